"""What the two views of a rotating body share."""

import copy
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import astropy.units as u
import numpy as np
from astropy.modeling import Model
from astropy.time import Time

from .._units import as_value, days_since
from ..engines.scenes import Scenes
from ..exceptions import DopplermapError
from .base import PhysicalModel, copy_constraints, current, has_units, initialize
from .body import Body

Times: TypeAlias = Time | u.Quantity | np.ndarray
_BLOCK = 32_768  # times of a long light curve that are converted to days together, and stay in the cache


def exposure_days(exposure: u.Quantity | None) -> np.ndarray:
    """Checked exposure times in days; zero for none."""
    if exposure is None:
        return np.zeros(())
    days = as_value(exposure, u.day, "exposure")
    if not np.all((days >= 0) & np.isfinite(days)):
        raise DopplermapError(f"exposure must be finite and not negative, not {exposure}.")
    return days


class Rotator(PhysicalModel):
    """A model whose parameters are those of a `~dopplermap.models.body.Body`."""

    body: Body

    @property
    def t0(self) -> Time | None:
        """The moment at which longitude 0 faces the observer."""
        return self.body.t0

    @t0.setter
    def t0(self, value: Time | None) -> None:
        if value is not None and not (isinstance(value, Time) and value.isscalar):
            raise DopplermapError(f"t0 must be one astropy Time, such as Time(56417, format='mjd'), not {value!r}.")
        self.body.t0 = value

    @property
    def engine(self) -> str:
        """The name of the engine."""
        return self.body.engine

    @engine.setter
    def engine(self, value: str) -> None:
        body = copy.copy(self.body)
        body.engine = value
        body.check_engine()
        self.body = body

    @property
    def bands(self) -> tuple[str, ...]:
        """The bands that have contrasts of their own."""
        return tuple(self.body.bands)

    @property
    def features(self) -> list[Model]:
        """Copies of the features with their present values; contrasts are those of the first band."""
        features = copy.deepcopy(self.body.features)
        for name, origin in reversed(self.body.origins.items()):
            if origin.feature is not None and origin.role in features[origin.feature].param_names:
                source = getattr(self, name)
                parameter = getattr(features[origin.feature], origin.role)
                parameter.value = source.value
                copy_constraints(source, parameter)
        return features

    def _light_curve(self, scenes: Scenes, time: Times, exposure: u.Quantity | None) -> np.ndarray:
        if isinstance(time, u.Quantity) and time.ndim == 1 and time.size > _BLOCK and not getattr(exposure, "ndim", 0):
            # Fresh memory for all the days at once would cost a third as much as the flux.
            flux = np.empty(time.size)
            for first in range(0, time.size, _BLOCK):
                flux[first : first + _BLOCK] = self._light_curve(scenes, time[first : first + _BLOCK], exposure)
            return flux
        days = days_of(self, time)
        length = exposure_days(exposure)
        if length.ndim:
            days, length = np.broadcast_arrays(days, length)
        return scenes.light_curve(days.ravel(), length.ravel()).reshape(days.shape)

    def prepare_inputs(self, *inputs: Times, **kwargs: object) -> tuple[list[np.ndarray], object]:
        """Turn a `~astropy.time.Time` into the time since ``t0``, which astropy can broadcast."""
        time = days_of(self, inputs[0]) * u.day if has_units(self) else inputs[0]
        return super().prepare_inputs(time, *inputs[1:], **kwargs)

    def _require_input_units(self, units: Sequence[u.UnitBase]) -> None:
        """The fitters of astropy cannot carry a Time, and would pass bare numbers on as days and km/s."""
        for unit, home in zip(units, self._input_homes, strict=False):
            if unit.is_equivalent(home):
                continue
            if home == u.day:
                raise DopplermapError(
                    "astropy's fitters need the time since t0 as a Quantity, not a Time or bare numbers. "
                    "Give them (time - t0).to(u.h), or numbers times their unit."
                )
            raise DopplermapError(f"astropy's fitters need the velocity as a Quantity, such as one in {home}.")

    def _parameter_units_for_data_units(
        self, inputs_unit: Mapping[str, u.UnitBase], outputs_unit: Mapping[str, u.UnitBase]
    ) -> dict[str, u.UnitBase]:
        if len(inputs_unit) == self.n_inputs:
            self._require_input_units(list(inputs_unit.values()))
        return super()._parameter_units_for_data_units(inputs_unit, outputs_unit)


def days_of(model: Rotator, time: Times) -> np.ndarray:
    """Days since ``t0``. Bare numbers come only from a fitter that has stripped the units."""
    days = days_since(time, model.t0) if has_units(model) else np.asarray(u.Quantity(time, u.day).value)
    if not np.isfinite(days).all():
        raise DopplermapError("time holds NaN or infinite values. Remove them.")
    return days


def adopt(model: Rotator, other: Rotator, features: bool = True, **kwargs: object) -> None:
    """Initialise with the values, constraints and settings of ``other``."""
    model.body = copy.deepcopy(other.body)
    if not features:
        model.body.features = []
        model.body.origins = {name: origin for name, origin in model.body.origins.items() if origin.feature is None}
    # The memo keeps each parameter from taking its whole model along.
    parameters = {name: copy.deepcopy(getattr(other, name), {id(other): None}) for name in model.body.origins}
    values = {name: current(parameter) for name, parameter in parameters.items()}
    inherited = {"name": other.name, "meta": copy.deepcopy(other.meta)}
    if features:
        inherited |= {"eqcons": list(other.eqcons), "ineqcons": list(other.ineqcons)}
    initialize(model, parameters, values, **inherited | kwargs)
