"""Two rotating targets in one aperture."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass

import astropy.units as u
import numpy as np
from astropy.modeling import Model
from astropy.time import Time

from .._units import days_since
from ..exceptions import DopplermapError
from .base import Physical, PhysicalModel, copy_constraints, current, initialize
from .target import RotatingTarget

MEMBERS = ("first", "second")  # each starts the names of its target's parameters


@dataclass
class _TieOnMember:
    """A tie written for one of the targets."""

    tie: Callable[[Model], u.Quantity | float]
    member: str

    def __call__(self, blend: Blend) -> u.Quantity | float:
        return self.tie(getattr(blend, self.member))


class Blend(PhysicalModel):
    """The light curve of two targets that are not resolved: ``share * first + (1 - share) * second``.

    The targets' parameters keep their constraints, and are named ``first_lon_0``, ``second_period`` and so on.
    `DynestyFitter` fits a blend to light curves, and `FitResult.split` gives each target's result and map.

    Parameters
    ----------
    first, second : `RotatingTarget`
        They are copied. They share one ``t0``.
    share : float, optional
        The first's share of the light, if both were featureless. It starts fixed, since a light curve cannot tell
        it from the features' contrasts.
    **kwargs
        ``fixed``, ``bounds``, ``tied``, ``prior`` and ``name``, as in astropy.
    """

    n_inputs = 1
    n_outputs = 1
    _input_homes = (u.day,)

    def __init__(self, first: RotatingTarget, second: RotatingTarget, share: float = 0.5, **kwargs: object) -> None:
        if not (isinstance(first, RotatingTarget) and isinstance(second, RotatingTarget)):
            raise DopplermapError(
                f"Blend takes two RotatingTarget, not {type(first).__name__} and {type(second).__name__}."
            )
        if first.t0 is not None and second.t0 is not None and first.t0 != second.t0:
            raise DopplermapError("The targets of a blend share one t0, but these have two. Give both the same.")
        self._targets = dict(zip(MEMBERS, (first.copy(), second.copy()), strict=True))
        parameters = {}
        for member, target in self._targets.items():
            for name in target.param_names:
                # The memo keeps each parameter from taking its whole model along.
                parameter = copy.deepcopy(getattr(target, name), {id(target): None})
                parameter.tied = parameter.tied and _TieOnMember(parameter.tied, member)
                parameters[f"{member}_{name}"] = parameter
        values = {name: current(parameter) for name, parameter in parameters.items()} | {"share": share}
        parameters["share"] = Physical(default=0.5, fixed=True, bounds=(0.0, 1.0), limits=(0, 1))
        initialize(self, parameters, values, **kwargs)
        self.t0 = second.t0 if first.t0 is None else first.t0

    def _default_inputs_outputs(self) -> None:
        self._inputs = ("time",)
        self._outputs = ("flux",)

    @property
    def t0(self) -> Time | None:
        """The moment at which longitude 0 of both targets faces the observer."""
        return self._targets["first"].t0

    @t0.setter
    def t0(self, value: Time | None) -> None:
        for target in self._targets.values():
            target.t0 = value

    def ties_within_target(self, name: str) -> bool:
        """Whether a parameter has a tie that came with its target."""
        return isinstance(getattr(self, name).tied, _TieOnMember)

    def _member(self, member: str) -> RotatingTarget:
        target = self._targets[member].copy()
        for name in target.param_names:
            source = getattr(self, f"{member}_{name}")
            parameter = getattr(target, name)
            copy_constraints(source, parameter)
            parameter.value = source.value
            parameter.std = source.std
            parameter.tied = isinstance(source.tied, _TieOnMember) and source.tied.tie
        return target

    @property
    def first(self) -> RotatingTarget:
        """A copy of the first target with its present values."""
        return self._member("first")

    @property
    def second(self) -> RotatingTarget:
        """A copy of the second target with its present values."""
        return self._member("second")

    def light_curve(
        self, time: Time | u.Quantity, exposure: u.Quantity | None = None, band: str | None = None
    ) -> u.Quantity:
        """The flux, relative to that of a featureless pair. The arguments are those of `RotatingTarget.light_curve`."""
        first, second = (target.light_curve(time, exposure, band) for target in (self.first, self.second))
        return self.share.value * first + (1 - self.share.value) * second

    def prepare_inputs(self, *inputs: Time | u.Quantity, **kwargs: object) -> tuple[list[u.Quantity], tuple]:
        """Turn a `~astropy.time.Time` into the time since ``t0``, which astropy can broadcast."""
        time = days_since(inputs[0], self.t0) * u.day if self._has_units else inputs[0]
        return super().prepare_inputs(time, *inputs[1:], **kwargs)

    def evaluate(self, time: u.Quantity, *parameters: u.Quantity | float) -> u.Quantity:
        """The flux for the given parameter values."""
        days = u.Quantity(time, u.day).value
        numbers = self._numbers(parameters)
        own_numbers = np.split(numbers[:-1], [len(self._targets["first"].param_names)])
        first, second = (
            target.body.scenes(own).light_curve(np.ravel(days), np.zeros(1)).reshape(np.shape(days))
            for target, own in zip(self._targets.values(), own_numbers, strict=True)
        )
        flux = numbers[-1] * first + (1 - numbers[-1]) * second
        return flux * u.one if self._has_units else flux
