"""A target's light curve as a model of its own."""

from collections.abc import Callable, Mapping

import astropy.units as u
import numpy as np
from astropy.modeling import CompoundModel, Model

from ..exceptions import DopplermapError
from .base import Value, has_units
from .rotator import Rotator, adopt, exposure_days
from .target import RotatingTarget, as_target


class LightCurveModel(Rotator):
    """Flux against time, as a fittable model with the parameters of a `RotatingTarget`.

    Parameters
    ----------
    target : `RotatingTarget`
        It is copied, with its constraints and priors.
    exposure : `~astropy.units.Quantity`, optional
        Average over exposures of this length.
    band : str, optional
        Whose contrasts to use.
    **kwargs
        ``fixed``, ``bounds``, ``tied``, ``prior`` and ``name``, as in astropy.
    """

    n_inputs = 1
    n_outputs = 1
    _input_homes = (u.day,)
    _bare_output = 1.0  # from a pure number to the unit of the data that one of astropy's fitters was given

    def __init__(
        self, target: RotatingTarget, exposure: u.Quantity | None = None, band: str | None = None, **kwargs: object
    ) -> None:
        if not isinstance(target, RotatingTarget):
            raise DopplermapError(f"LightCurveModel takes a RotatingTarget, not {type(target).__name__}.")
        exposure_days(exposure)
        adopt(self, target, True, **kwargs)
        self.inputs = ("time",)
        self.outputs = ("flux",)
        self.exposure = exposure
        self.band = self.body.resolve_band(band)

    @property
    def target(self) -> RotatingTarget:
        """A `RotatingTarget` with this model's present values."""
        return as_target(self)

    def evaluate(self, time: u.Quantity | np.ndarray, *parameters: Value) -> u.Quantity | np.ndarray:
        """The flux for the given parameter values."""
        flux = self._light_curve(self.body.scenes(self._numbers(parameters), self.band), time, self.exposure)
        return flux << u.one if has_units(self) else flux * self._bare_output

    @property
    def return_units(self) -> dict[str, u.UnitBase] | None:
        """The flux is a pure number; None while a fitter has stripped the model of units."""
        return {self.outputs[0]: u.one} if has_units(self) else None

    def output_units(self, **kwargs: object) -> dict[str, u.UnitBase]:
        """The unit of the flux, which astropy's fitters ask of each factor of a product."""
        if self.inputs[0] not in kwargs:  # a product has the names of its first factor
            raise DopplermapError(
                "astropy can fit a product with a LightCurveModel only if that comes first. "
                "Write LightCurveModel(target) * other."
            )
        self._require_input_units([getattr(kwargs[self.inputs[0]], "unit", u.one)])
        return super().output_units(**kwargs)

    def without_units_for_data(self, **kwargs: object) -> "LightCurveModel":
        """A copy without units, for astropy's fitters."""
        unit = getattr(kwargs.get(self.outputs[0]), "unit", u.one)
        if not unit.is_equivalent(u.one):
            raise DopplermapError(
                f"This model gives a relative flux, not one in {unit}. Multiply it by a Const1D in that unit."
            )
        model = super().without_units_for_data(**kwargs | {self.outputs[0]: None})
        model._bare_output = u.one.to(unit)
        return model

    def _parameter_units_for_data_units(
        self, inputs_unit: Mapping[str, u.UnitBase], outputs_unit: Mapping[str, u.UnitBase]
    ) -> dict[str, u.UnitBase]:
        # For a term of a sum, astropy asks only this, and gives the model no chance to rescale its flux.
        if has_units(self) and any(unit != u.one for unit in outputs_unit.values()):
            raise DopplermapError(
                "astropy can fit a sum with a LightCurveModel only to a relative flux. "
                "Give the flux as plain numbers near 1, or multiply the model by a Const1D in the flux's unit."
            )
        return super()._parameter_units_for_data_units(inputs_unit, outputs_unit)


def _operator(symbol: str) -> Callable[[LightCurveModel, Model], CompoundModel]:
    """Arithmetic that astropy can fit with units, for which both sides need the same names of input and output."""

    def combine(model: LightCurveModel, other: Model) -> CompoundModel:
        if isinstance(other, Model) and (other.n_inputs, other.n_outputs) == (1, 1) and other.inputs != model.inputs:
            model = model.copy()
            model.inputs = other.inputs
            model.outputs = other.outputs
        return CompoundModel(symbol, model, other)

    return combine


# astropy's metaclass replaces operators that are defined in the class.
LightCurveModel.__add__ = _operator("+")
LightCurveModel.__sub__ = _operator("-")
LightCurveModel.__mul__ = _operator("*")
LightCurveModel.__truediv__ = _operator("/")
