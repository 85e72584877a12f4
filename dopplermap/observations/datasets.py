"""From a user's data sets to observations. This is the one place that asks which kind a data set is."""

from collections.abc import Sequence

import astropy.units as u
import numpy as np
from astropy.time import Time

from .._units import days_since
from ..data.lightcurve import LightCurve
from ..data.profiles import LineProfiles
from ..exceptions import DopplermapError
from ..models.body import band_suffix
from ..models.target import RotatingTarget, as_target
from .base import Context, DataSet, Observation
from .compression import COARSE, compressed
from .curves import CurveObservation
from .options import Options
from .profiles import ProfileObservation

_BARYCENTRIC_DELAY = 500 / 86400  # days, at most
_SPECTRAL_PARAMETERS = ("vsini", "rv", "broadening")


def is_dataset(data: object) -> bool:
    """Whether this is one of our kinds of data, and not a bare array."""
    return isinstance(data, LineProfiles | LightCurve)


def profiles_in(data: Sequence[object]) -> list[LineProfiles]:
    """The data sets that are line profiles."""
    return [dataset for dataset in data if isinstance(dataset, LineProfiles)]


def curves_in(data: Sequence[object]) -> list[LightCurve]:
    """The data sets that are light curves."""
    return [dataset for dataset in data if isinstance(dataset, LightCurve)]


def idle_parameters(data: Sequence[DataSet]) -> tuple[str, ...]:
    """The target's parameters that these data do not depend on."""
    return () if profiles_in(data) else _SPECTRAL_PARAMETERS


def mean_line_sets_priors(data: Sequence[DataSet], options: Options) -> bool:
    """Whether the mean line informs vsini and the like through their priors, and not through the likelihood."""
    return options.mode != "absolute" and min(map(len, data)) > 1


def bands_of(dataset: DataSet) -> list[str | None]:
    """A data set's bands; None stands for one without a name."""
    return list(getattr(dataset, "bands", None) or [dataset.band])


def first_time(data: Sequence[DataSet]) -> Time | None:
    """The earliest date in any data set."""
    dates = [dataset.time.min() for dataset in data if isinstance(dataset.time, Time)]
    return min(dates) if dates else None


def all_days(data: Sequence[DataSet], target: RotatingTarget) -> np.ndarray:
    """The times of all the data sets, in days since the target's ``t0``."""
    return np.concatenate([days_since(dataset.time, target.t0) for dataset in data])


def check_data(target: RotatingTarget, data: Sequence[DataSet]) -> None:
    """Refuse data sets that cannot be fitted together."""
    if not data:
        raise DopplermapError("There are no data to fit. Give LineProfiles, a LightCurve, or several.")
    for dataset in data:
        if not is_dataset(dataset):
            raise DopplermapError(
                f"Data must be LineProfiles or a LightCurve, not {type(dataset).__name__}. "
                "Spectra become profiles through LSD(template)(series)."
            )
    if len({dataset.meta.get("time_offset") for dataset in data}) > 1:
        raise DopplermapError(
            "The data sets are in different time systems: one has times without a known zero point. "
            "Read it with time_format='btjd', 'bkjd', 'mjd' or 'jd'."
        )
    dated = [dataset for dataset in data if isinstance(dataset.time, Time)]
    if 0 < len(dated) < len(data) and target.t0 is None:
        raise DopplermapError(
            "The data sets are in different time systems: some have dates and some elapsed times. "
            "Give them all dates, or set the t0 that the elapsed times count from."
        )
    frames = {bool(dataset.meta.get("barycentric_times", dataset.time.scale == "tdb")) for dataset in dated}
    slip = 360 * _BARYCENTRIC_DELAY / target.period.quantity.to_value(u.day)
    if len(frames) > 1 and slip > 1:
        raise DopplermapError(
            f"The data sets are in different time systems: some are barycentric and some are not, which can "
            f"shift longitudes by {slip:.0f} deg. Convert one, such as with SpectralSeries.to_barycentric."
        )


def bare_target(target: RotatingTarget, data: Sequence[DataSet]) -> RotatingTarget:
    """The body without its features, for the exact engine, with a ``t0``; once the data are known to suit it."""
    check_data(target, data)
    target = as_target(target, features=False)
    target.engine = "exact"
    target.body.smoothing = 0.0
    if "temperature" not in target.param_names:
        target.body.bands = {}
    if target.t0 is None:
        target.t0 = first_time(data)
    return target


def thinned(dataset: DataSet, period: float, longest: float | None = None) -> DataSet:
    """A long light curve in fewer points, with at least 12 to a rotation of ``period`` days; other data unchanged.

    Its segments are those for the ``longest`` period, if several are to be tried.
    """
    return compressed(dataset, period, longest or period, COARSE) if isinstance(dataset, LightCurve) else dataset


def _labels(parts: Sequence[DataSet]) -> list[str]:
    """For data sets of one kind and one band each: endings that make their noise parameters' names differ."""
    if len(parts) == 1:
        return [""]
    bands = [band_suffix(bands_of(part)[0] or "") for part in parts]
    numbered = [f"{band}_{place}" if band else str(place) for place, band in enumerate(bands)]
    return [band if band and bands.count(band) == 1 else other for band, other in zip(bands, numbered, strict=True)]


def _curve_observation(curve: LightCurve, context: Context, label: str) -> CurveObservation:
    """A transit is far briefer than a rotation, so the curve of a target with a companion is left whole."""
    if any(name.startswith("companion_") for name in context.target.param_names):
        return CurveObservation(curve, context, label)
    binned = compressed(curve, context.span("period")[0], context.target.period.quantity.to_value(u.day))
    observation = CurveObservation(binned, context, label)
    observation.unbinned = None if binned is curve else curve
    return observation


def observations_of(data: Sequence[DataSet], context: Context) -> list[Observation]:
    """One observation for each data set and band. Long light curves are compressed."""
    parts: list[DataSet] = []
    for dataset in data:
        if isinstance(dataset, LightCurve) and dataset.bands:
            parts += [dataset[band] for band in dataset.bands]
        else:
            parts.append(dataset)
    curve_labels = iter(_labels(curves_in(parts)))
    profile_labels = iter(_labels(profiles_in(parts)))
    return [
        _curve_observation(part, context, next(curve_labels))
        if isinstance(part, LightCurve)
        else ProfileObservation(part, context, next(profile_labels))
        for part in parts
    ]
