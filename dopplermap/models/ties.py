"""Tied parameters for many points at once.

A tie is any function of the model. Setting an astropy model and asking it takes far longer than a likelihood, so the
function is shown a light stand-in, whose parameters are whole columns if it can take them.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import astropy.units as u
import numpy as np
from astropy.modeling import Model

from .base import vary
from .rotator import Rotator

Columns = dict[str, np.ndarray]
_EXAMPLES = 16  # points at which a faster way is checked; a tie that mixes up rows would fail at nearly all


class PriorTransform(Protocol):
    """From rows of the unit cube, which has so many axes, to rows of parameters."""

    def __len__(self) -> int: ...

    def __call__(self, cube: np.ndarray) -> np.ndarray:
        """The parameters."""


class _Plain(np.ndarray):
    """Values without a unit, which answer as a parameter does."""

    unit = None
    quantity = None

    @property
    def value(self) -> np.ndarray:
        return np.asarray(self)[()]


class _WithUnit(u.Quantity):
    """Values with a unit, which answer as a parameter does."""

    @property
    def quantity(self) -> u.Quantity:
        return u.Quantity(self)


class _StandIn:
    """Shows ``columns`` as a model's parameters. ``names`` leads from what a tie asks for to a column's name."""

    def __init__(self, ties: "Ties", columns: Columns, names: Mapping[str, str]) -> None:
        self._ties = ties
        self._columns = columns
        self._names = names

    @property
    def features(self) -> list["_StandIn"]:
        return [_StandIn(self._ties, self._columns, names) for names in self._ties.feature_names]

    def __getattr__(self, name: str) -> np.ndarray:
        if name not in self._names:
            raise AttributeError(name)
        values = np.array(self._columns[self._names[name]])
        unit = self._ties.units[self._names[name]]
        return values.view(_Plain) if unit is None else _WithUnit(values, unit)


def _feature_names(model: Model) -> list[dict[str, str]]:
    """For each feature of a target, the target's names of its parameters; contrasts are those of the first band."""
    if not isinstance(model, Rotator):
        return []
    names: list[dict[str, str]] = [{} for _ in model.body.features]
    for name, origin in model.body.origins.items():
        if origin.feature is not None:
            names[origin.feature].setdefault(origin.role, name)
    return names


class Ties:
    """All of a ``model``'s parameters as a function of its ``free`` ones.

    It takes the fastest way that agrees with the model itself at some points of the ``prior``.
    """

    def __init__(self, model: Model, free: Sequence[str], prior: PriorTransform) -> None:
        self.model = model.copy()
        self.free = list(free)
        self.units = {name: getattr(model, name).unit for name in model.param_names}
        self.feature_names = _feature_names(model)
        self.functions = {name: tie for name, tie in model.tied.items() if tie}
        self._start = model.parameters.copy()
        self._free_indices = [model.param_names.index(name) for name in free]
        self._names = {name: name for name in model.param_names}
        self._limits = np.transpose(
            [getattr(getattr(model, name), "limits", (-np.inf, np.inf)) for name in self._names]
        )
        self._is_tied = np.array([name in self.functions for name in self._names])
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self.way = "columns"
        if self.functions:
            examples = prior(np.random.default_rng(0).random((_EXAMPLES, len(prior))))
            self.way = self._fastest_way(examples)

    def _fastest_way(self, examples: np.ndarray) -> str:
        ways = {"columns": self._by_columns, "rows": self._by_rows}
        with np.errstate(all="ignore"):
            expected = self._by_model(examples)
            return next((name for name, way in ways.items() if _agrees(way, examples, expected)), "model")

    def __call__(self, thetas: np.ndarray) -> np.ndarray:
        """A row of all parameters for each row of ``thetas``, which begins with the free ones."""
        last = self._last  # a likelihood asks several times for the same rows
        if last is None or not np.array_equal(thetas, last[0]):
            with np.errstate(all="ignore"):
                last = self._last = thetas.copy(), self._evaluate(thetas)
        return last[1].copy()

    def are_possible(self, thetas: np.ndarray) -> np.ndarray:
        """For each row, whether every tied value is a number within its physical limits."""
        numbers = self(thetas)
        is_possible = np.isfinite(numbers) & (numbers >= self._limits[0]) & (numbers <= self._limits[1])
        return np.all(is_possible[:, self._is_tied], axis=1)

    def within_limits(self, thetas: np.ndarray) -> np.ndarray:
        """All parameters, with impossible tied values replaced by ones that the engines can take."""
        numbers = self(thetas)
        possible = np.clip(np.where(np.isfinite(numbers), numbers, self._start), *self._limits)
        return np.where(self._is_tied, possible, numbers)

    def _evaluate(self, thetas: np.ndarray) -> np.ndarray:
        if self.way != "model":
            try:
                return self._by_columns(thetas) if self.way == "columns" else self._by_rows(thetas)
            except (AttributeError, TypeError):  # a rare branch of a tie asks for more than the stand-in has
                pass
        return self._by_model(thetas)

    def _untied(self, thetas: np.ndarray) -> np.ndarray:
        numbers = np.tile(self._start, (len(thetas), 1))
        numbers[:, self._free_indices] = thetas[:, : len(self.free)]
        return numbers

    def _follow(self, numbers: np.ndarray) -> None:
        """Fill in the tied values of one row, or of many. One tie may rest on another that comes later."""
        columns = {name: numbers[..., index] for index, name in enumerate(self._names)}
        stand_in = _StandIn(self, columns, self._names)
        for _ in self.functions:
            for name, tie in self.functions.items():
                value = tie(stand_in)
                columns[name][...] = value.to_value(self.units[name] or u.one) if hasattr(value, "to_value") else value

    def _by_columns(self, thetas: np.ndarray) -> np.ndarray:
        numbers = self._untied(thetas)
        if self.functions:
            self._follow(numbers)
        return numbers

    def _by_rows(self, thetas: np.ndarray) -> np.ndarray:
        numbers = self._untied(thetas)
        for row in numbers:
            self._follow(row)
        return numbers

    def _by_model(self, thetas: np.ndarray) -> np.ndarray:
        rows = [vary(self.model, self.free, theta) for theta in thetas]
        return np.reshape(rows, (len(thetas), self._start.size))


def _agrees(way: Callable[[np.ndarray], np.ndarray], examples: np.ndarray, expected: np.ndarray) -> bool:
    try:
        return np.allclose(way(examples), expected, rtol=1e-12, atol=0, equal_nan=True)
    except Exception:  # the user's own code, which was written for the model itself
        return False
