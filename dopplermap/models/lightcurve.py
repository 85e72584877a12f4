"""A target's light curve as a model of its own."""

from typing import Any

import astropy.units as u
from astropy.modeling import Fittable1DModel

from ..exceptions import DopplermapError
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
        self, target: RotatingTarget, exposure: u.Quantity | None = None, band: str | None = None, **kwargs: Any
    ) -> None:
        if not isinstance(target, RotatingTarget):
            raise DopplermapError(f"LightCurveModel takes a RotatingTarget, not {type(target).__name__}.")
        exposure_days(exposure)
        adopt(self, target, **kwargs)
        self.exposure, self.band = exposure, self.body.resolve_band(band)

    def _default_inputs_outputs(self) -> None:
        self._inputs, self._outputs = ("time",), ("flux",)

    @property
    def target(self) -> RotatingTarget:
        """A `RotatingTarget` with this model's present values."""
        return as_target(self)

    def evaluate(self, time: Any, *parameters: Any) -> Any:
        """The flux for the given parameter values."""
        flux = self._light_curve(self.body.scenes(self._numbers(parameters), self.band), time, self.exposure)
        return flux << u.one if self._has_units else flux * self._bare_output

    @property
    def return_units(self) -> dict[str, u.UnitBase] | None:  # type: ignore[override]
        """The flux is a pure number; None while a fitter has stripped the model of units."""
        return {self.outputs[0]: u.one} if self._has_units else None

    def output_units(self, **kwargs: Any) -> Any:
        """The unit of the flux, which astropy's fitters ask of each factor of a product."""
        if self.inputs[0] not in kwargs:  # a product has the names of its first factor
            raise DopplermapError(
                "astropy can fit a product with a LightCurveModel only if that comes first. "
                "Write LightCurveModel(target) * other."
            )
        return super().output_units(**kwargs)

    def without_units_for_data(self, **kwargs: Any) -> "LightCurveModel":
        """A copy without units, for astropy's fitters."""
        model, unit = super().without_units_for_data(**kwargs), getattr(kwargs.get(self.outputs[0]), "unit", u.one)
        if not unit.is_equivalent(u.one):
            raise DopplermapError(
                f"This model gives a relative flux, not one in {unit}. Multiply it by a Const1D in that unit."
            )
        model._bare_output = u.one.to(unit)
        return model


def _times(model: LightCurveModel, other: Any) -> Any:
    """A product that astropy can fit with units, for which both sides need the same names of input and output."""
    if isinstance(other, Fittable1DModel):
        other = other.copy()
        other.inputs, other.outputs = model.inputs, model.outputs
    return Fittable1DModel.__mul__(model, other)


LightCurveModel.__mul__ = _times  # astropy's metaclass replaces an operator that is defined in the class
