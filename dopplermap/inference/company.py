"""A companion in an inference: the priors and first values of its free parameters."""

from collections.abc import Sequence

import numpy as np

from ..data.profiles import LineProfiles
from ..models.companion import PREFIX
from ..models.target import RotatingTarget
from ..observations.base import Context, DataSet
from ..observations.curves import CurveObservation
from ..observations.datasets import all_days, bare_target, observations_of, thinned
from ..observations.options import Options
from ..observations.orbit_fit import measured_orbit
from ..observations.priors import prior_of
from ..observations.rest_frame import in_rest_frame, varies_velocity
from ..sampling.space import Dimension

_WORTH_NARROWING = 0.1  # of a prior's range: a measurement that is any wider leaves it alone
_GEOMETRY_OF_TRANSIT = (
    "radius",
    "distance",
    "inclination",
    "obliquity",
    "period",
    "conjunction",
    "eccentricity",
    "periastron",
)


def companion_priors(target: RotatingTarget, names: Sequence[str], data: Sequence[DataSet]) -> dict[str, Dimension]:
    """Those of the companion's parameters among ``names``, which move to where the epochs' velocities put them.

    A fit works in the frame of that first orbit. The velocities also narrow the priors, but only to several times
    their errors, so that the likelihood still decides.
    """
    names = [name for name in names if target.body.origins[name].is_companions]
    days = all_days(data, target) if names else np.empty(0)
    dimensions = {name: Dimension.of(*prior_of(target, name, data, days)) for name in names}
    for name, dimension in dimensions.items():
        low, high = dimension.ends
        if not low <= getattr(target, name).value <= high:
            getattr(target, name).value = float(dimension.ppf(np.array([0.5]))[0])
    ends = {name: dimension.ends for name, dimension in dimensions.items()}
    for name, (value, width) in measured_orbit(data, target, ends).items():
        getattr(target, name).value = value
        if width < _WORTH_NARROWING * np.ptp(ends[name]) and not dimensions[name].wraps_at:
            dimensions[name] = dimensions[name].times_normal(value, width, "the epochs' velocities")
    return dimensions


def with_measured_orbit(target: RotatingTarget, data: Sequence[DataSet]) -> RotatingTarget:
    """The target itself, with the free parameters of its orbit at the values that the epochs' velocities give."""
    free = [name for name in target.param_names if not (target.fixed[name] or target.tied[name])]
    if varies_velocity(target, free):
        companion_priors(target, free, data)
    return target


def at_rest(target: RotatingTarget, data: Sequence[DataSet]) -> list[DataSet]:
    """The data sets in the frame of the target's orbit, for work that will no longer have their spectra."""
    if target.body.ephemeris is None:
        return list(data)
    body = with_measured_orbit(bare_target(target, data), data)
    return [in_rest_frame(each, body) if isinstance(each, LineProfiles) else each for each in data]


def warn_of_thinned_transits(target: RotatingTarget, data: Sequence[DataSet]) -> None:
    """Look for transits in the light curves that `thinned` bins too coarsely to show them."""
    period = target.period.quantity.to_value("d")
    for observation in observations_of(
        [each for each in data if thinned(each, period) is not each], Context(target, Options())
    ):
        assert isinstance(observation, CurveObservation)
        observation.warn_of_transits(target)


def may_transit(target: RotatingTarget) -> bool:
    """Whether the companion has a disk, or can get one in a fit."""
    radius = getattr(target, PREFIX + "radius", None)
    return radius is not None and bool(radius.value or radius.tied or not radius.fixed)


def shapes_response(target: RotatingTarget, name: str) -> bool:
    """Whether one of the body's parameters changes how the data answer to a surface, and not only their model."""
    if not target.body.origins[name].is_companions:
        return name != "temperature"
    role = name.removeprefix(PREFIX)
    return role == "light" or (may_transit(target) and role in _GEOMETRY_OF_TRANSIT)
