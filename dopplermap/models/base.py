"""What every dopplermap model shares: parameters that keep their unit and their physical range."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import FittableModel, Model, Parameter

from .._units import as_value
from ..exceptions import DopplermapError


class Physical(Parameter):
    """A parameter that converts what it is given to its own unit, so that its bounds keep their meaning.

    ``limits`` is the physically possible range, in that unit; the bounds are the user's choice within it.
    """

    def __init__(self, *args: Any, limits: tuple[float, float] = (-math.inf, math.inf), **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.limits = limits
        self.home = self.unit  # outlives the stripping of units by astropy's fitters

    def convert(self, value: Any) -> float:
        """One checked number in this parameter's unit."""
        if isinstance(value, Parameter):
            value = current(value)
        bare = self.unit is None and not isinstance(value, u.Quantity)
        number = as_value(value, u.one if bare else self.home or u.one, self.name)
        if number.size != 1 or not np.isfinite(number).all():
            raise DopplermapError(f"{self.name} must be one finite number, not {value}.")
        low, high = self.limits
        if not low - 1e-9 <= number.item() <= high + 1e-9:
            unit = f" {self.home}" if self.home else ""
            allowed = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
            allowed = f"at most {high:g}" if low == -math.inf else allowed
            raise DopplermapError(f"{self.name} must be {allowed}{unit}, not {value}.")
        return min(max(number.item(), low), high)

    def _set_quantity(self, quantity: u.Quantity) -> None:
        self.value = self.convert(quantity)

    def _set_bounds(self, bounds: tuple[Any, Any]) -> None:
        name, unit = f"A bound of {self.name}", self.home or u.one
        ends = (float(as_value(end, unit, name)) if isinstance(end, u.Quantity) else end for end in bounds)
        Parameter.bounds.fset(self, tuple(ends))

    quantity = property(Parameter.quantity.fget, _set_quantity, doc="The value with its unit.")
    bounds = property(Parameter.bounds.fget, _set_bounds, doc="Bounds, as numbers in the parameter's unit.")


def copy_constraints(source: Parameter, target: Parameter) -> None:
    """Give ``target`` the constraints and prior of ``source``, which has the same unit."""
    for name in ("fixed", "tied", "bounds", "prior"):
        setattr(target, name, getattr(source, name))


def as_physical(source: Parameter) -> Physical:
    """A copy of any astropy parameter, with its constraints."""
    if isinstance(source, Physical):
        return copy.deepcopy(source)
    parameter = Physical(default=source.default or 0.0, unit=source.unit)
    copy_constraints(source, parameter)
    return parameter


def current(parameter: Parameter) -> Any:
    """A parameter's value, as a Quantity if it has a unit."""
    return parameter.value if parameter.unit is None else parameter.quantity


def vary(model: Model, names: Sequence[str], values: Any) -> np.ndarray:
    """Set some parameters of any model, follow its ties, and return all its values."""
    for name, value in zip(names, values, strict=False):
        getattr(model, name).value = value
    parameters = [getattr(model, name) for name in model.param_names]
    for parameter in parameters:
        if parameter.tied:
            value = parameter.tied(model)
            value = current(value) if isinstance(value, Parameter) else value
            parameter.value = value.to_value(parameter.unit or u.one) if isinstance(value, u.Quantity) else value
    return np.array([parameter.value for parameter in parameters])


class PhysicalModel(FittableModel):
    """A fittable model whose parameters are `Physical`, and may differ between instances."""

    _input_homes: tuple[u.UnitBase, ...] = ()
    _input_units_strict = True
    standard_broadcasting = True

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.param_names:
            parameter = self.__dict__[name]
            parameter.value = parameter.convert(value)
        else:
            super().__setattr__(name, value)

    def _values(self) -> np.ndarray:
        """The same as ``parameters``, which takes astropy longer than a light curve takes the engine."""
        return np.array([self.__dict__[name]._value.item() for name in self.param_names])

    def _numbers(self, parameters: tuple[Any, ...]) -> np.ndarray:
        """What astropy passes to ``evaluate``, as one number a parameter in that parameter's unit."""
        homes = (getattr(self, name).home for name in self.param_names)
        pairs = zip(parameters, homes, strict=True)
        return np.array([np.ravel(p.to_value(h or u.one) if hasattr(p, "unit") else p)[0] for p, h in pairs])

    @property
    def input_units(self) -> dict[str, u.UnitBase] | None:
        """Units of the inputs; None while a fitter has stripped the model of units."""
        stripped = self.param_names and not self._has_units
        return None if stripped else dict(zip(self.inputs, self._input_homes, strict=True))

    @property
    def return_units(self) -> None:
        """None: ``evaluate`` attaches the unit itself."""
        return None

    def _parameter_units_for_data_units(self, inputs_unit: Any, outputs_unit: Any) -> dict[str, u.UnitBase]:
        return {name: home for name in self.param_names if (home := getattr(self, name).home) is not None}


def initialize(model: PhysicalModel, parameters: dict[str, Physical], values: dict[str, Any], **kwargs: Any) -> None:
    """Set up a model with ``parameters``; ``kwargs`` are astropy's ``fixed``, ``bounds`` and so on."""
    model.__dict__["param_names"] = tuple(parameters)
    for name, parameter in parameters.items():
        parameter._name, parameter.model = name, model
        model.__dict__[name] = parameter
    constraints = {kind: kwargs.pop(kind, None) or {} for kind in ("fixed", "tied", "bounds", "prior")}
    numbers = {name: parameters[name].convert(values[name]) for name in parameters}
    given = {n: numbers[n] if p.unit is None else numbers[n] * p.unit for n, p in parameters.items()}
    FittableModel.__init__(model, **given, **kwargs)
    for kind, settings in constraints.items():
        for name, setting in settings.items():
            if name not in parameters:
                raise DopplermapError(f"{kind} names '{name}', but the parameters are {', '.join(parameters)}.")
            if kind == "bounds" and isinstance(values[name], u.Quantity):
                # Bare bounds are in the unit that the value came in.
                unit = values[name].unit
                setting = [e if e is None or isinstance(e, u.Quantity) else e * unit for e in setting]
            setattr(parameters[name], kind, setting)
