"""What every dopplermap model shares: parameters that keep their unit and their physical range."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import astropy.units as u
import numpy as np
from astropy.modeling import FittableModel, Model, Parameter

from .._units import as_value
from ..exceptions import DopplermapError
from .astropy_internals import values_of

Value: TypeAlias = u.Quantity | float
_CONSTRAINTS = ("fixed", "tied", "bounds", "prior")
_ROUNDING = 1e-9  # by which a value may pass its physical limit, as after a change of units


class Physical(Parameter):
    """A parameter that converts what it is given to its own unit, so that its bounds keep their meaning.

    ``limits`` is the physically possible range, in that unit; the bounds are the user's choice within it.
    """

    def __init__(self, *args: object, limits: tuple[float, float] = (-math.inf, math.inf), **kwargs: object) -> None:
        super().__init__(*args, **kwargs)
        self.limits = limits
        self.home = self.unit  # outlives the stripping of units by astropy's fitters

    def _range_in_words(self) -> str:
        low, high = self.limits
        unit = f" {self.home}" if self.home else ""
        if low == -math.inf:
            return f"at most {high:g}{unit}"
        if high == math.inf:
            return f"at least {low:g}{unit}"
        return f"between {low:g} and {high:g}{unit}"

    def convert(self, value: Value | Parameter) -> float:
        """One checked number in this parameter's unit."""
        if isinstance(value, Parameter):
            value = current(value)
        is_bare = self.unit is None and not isinstance(value, u.Quantity)
        number = as_value(value, u.one if is_bare else self.home or u.one, self.name)
        if number.size != 1 or not np.isfinite(number).all():
            raise DopplermapError(f"{self.name} must be one finite number, not {value}.")
        low, high = self.limits
        if not low - _ROUNDING <= number.item() <= high + _ROUNDING:
            raise DopplermapError(f"{self.name} must be {self._range_in_words()}, not {value}.")
        return min(max(number.item(), low), high)

    def _set_quantity(self, quantity: u.Quantity) -> None:
        self.value = self.convert(quantity)

    def _set_bounds(self, bounds: Iterable[Value | None]) -> None:
        name = f"A bound of {self.name}"
        unit = self.home or u.one
        ends = (float(as_value(end, unit, name)) if isinstance(end, u.Quantity) else end for end in bounds)
        Parameter.bounds.fset(self, tuple(ends))

    quantity = property(Parameter.quantity.fget, _set_quantity, doc="The value with its unit.")
    bounds = property(Parameter.bounds.fget, _set_bounds, doc="Bounds, as numbers in the parameter's unit.")


def copy_constraints(source: Parameter, target: Parameter) -> None:
    """Give ``target`` the constraints and prior of ``source``, which has the same unit."""
    for name in _CONSTRAINTS:
        setattr(target, name, getattr(source, name))


def as_physical(source: Parameter) -> Physical:
    """A copy of any astropy parameter, with its constraints."""
    if isinstance(source, Physical):
        return copy.deepcopy(source)
    parameter = Physical(default=source.default or 0.0, unit=source.unit)
    copy_constraints(source, parameter)
    return parameter


def current(parameter: Parameter) -> u.Quantity:
    """A parameter's value, which is a plain number in place of a Quantity if it has no unit."""
    return parameter.value if parameter.unit is None else parameter.quantity


def has_units(model: Model) -> bool:
    """Whether any parameter has a unit. astropy's fitters strip them all while they work."""
    return any(getattr(model, name).unit is not None for name in model.param_names)


def vary(model: Model, names: Sequence[str], values: Iterable[float]) -> np.ndarray:
    """Set some parameters of any model, follow its ties, and return all its values."""
    for name, value in zip(names, values, strict=False):
        getattr(model, name).value = value
    parameters = [getattr(model, name) for name in model.param_names]
    tied = [parameter for parameter in parameters if parameter.tied]
    for _ in tied:  # one tie may rest on another that comes later
        for parameter in tied:
            _follow_tie(parameter, model)
    return np.array([parameter.value for parameter in parameters])


def _follow_tie(parameter: Parameter, model: Model) -> None:
    value = parameter.tied(model)
    if isinstance(value, Parameter):
        value = current(value)
    parameter.value = value.to_value(parameter.unit or u.one) if isinstance(value, u.Quantity) else value


class PhysicalModel(FittableModel):
    """A fittable model whose parameters are `Physical`, and may differ between instances."""

    _input_homes: tuple[u.UnitBase, ...] = ()
    standard_broadcasting = True

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.param_names:
            parameter = self.__dict__[name]
            parameter.value = parameter.convert(value)
        else:
            super().__setattr__(name, value)

    def _values(self) -> np.ndarray:
        """The same as ``parameters``, which takes astropy longer than a light curve takes the engine."""
        return values_of([self.__dict__[name] for name in self.param_names])

    def _numbers(self, parameters: Sequence[Value | np.ndarray]) -> np.ndarray:
        """What astropy passes to ``evaluate``, as one number a parameter in that parameter's unit."""
        numbers = []
        for name, value in zip(self.param_names, parameters, strict=True):
            bare = value.to_value(getattr(self, name).home or u.one) if isinstance(value, u.Quantity) else value
            numbers.append(np.ravel(bare)[0])
        return np.array(numbers)

    @property
    def input_units(self) -> dict[str, u.UnitBase] | None:
        """Units of the inputs; None while a fitter has stripped the model of units."""
        is_stripped = self.param_names and not has_units(self)
        return None if is_stripped else dict(zip(self.inputs, self._input_homes, strict=True))

    @property
    def input_units_strict(self) -> dict[str, bool]:
        """True for each input: ``evaluate`` gets it in exactly the unit of `input_units`."""
        return dict.fromkeys(self.inputs, True)

    @property
    def return_units(self) -> dict[str, u.UnitBase] | None:
        """None: ``evaluate`` attaches the unit itself."""
        return None

    def _parameter_units_for_data_units(
        self, inputs_unit: Mapping[str, u.UnitBase], outputs_unit: Mapping[str, u.UnitBase]
    ) -> dict[str, u.UnitBase]:
        """The hook that astropy documents for fitting with units."""
        homes = {name: getattr(self, name).home for name in self.param_names}
        return {name: home for name, home in homes.items() if home is not None}


def _constrain(parameter: Physical, kind: str, setting: object, given: Value) -> None:
    """Set one constraint. Bare bounds are in the unit that the value was ``given`` in."""
    if kind == "bounds" and isinstance(given, u.Quantity) and isinstance(setting, Iterable):
        setting = [end if end is None or isinstance(end, u.Quantity) else end * given.unit for end in setting]
    setattr(parameter, kind, setting)


def initialize(
    model: PhysicalModel, parameters: Mapping[str, Physical], values: Mapping[str, Value], **kwargs: object
) -> None:
    """Set up a model with ``parameters``; ``kwargs`` are astropy's ``fixed``, ``bounds`` and so on."""
    model.__dict__["param_names"] = tuple(parameters)
    given = {}
    for name, parameter in parameters.items():
        parameter.__set_name__(type(model), name)  # as Python does for a parameter that a class declares
        parameter.model = model
        model.__dict__[name] = parameter
        number = parameter.convert(values[name])
        given[name] = number if parameter.unit is None else number * parameter.unit
    constraints = {kind: kwargs.pop(kind, None) or {} for kind in _CONSTRAINTS}
    FittableModel.__init__(model, **given, **kwargs)
    for kind, settings in constraints.items():
        if not isinstance(settings, Mapping):
            raise DopplermapError(f"{kind} must be a dict from parameters' names to settings, not {settings!r}.")
        for name, setting in settings.items():
            if name not in parameters:
                raise DopplermapError(f"{kind} names '{name}', but the parameters are {', '.join(parameters)}.")
            _constrain(parameters[name], kind, setting, values[name])
