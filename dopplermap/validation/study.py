"""What a study is."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure

Choice = TypeVar("Choice")
Case = dict[str, Any]  # of numbers and text, so that it can be stored


@dataclass(frozen=True)
class Settings:
    """A user's choices for a study."""

    small: bool = False
    seeds: int | None = None
    data: str | None = None

    def repeats(self, usual: int) -> range:
        """The seeds of a study that usually has this many."""
        return range(1, 1 + (self.seeds or (1 if self.small else usual)))

    def pick(self, values: tuple[Choice, ...]) -> tuple[Choice, ...]:
        """All of ``values``, or the first for a small run."""
        return values[:1] if self.small else values


@dataclass(frozen=True)
class Study:
    """Independent cases, each of which gives a row, and the table and figure made of those rows."""

    title: str
    cases: Callable[[Settings], list[Case]]
    run: Callable[[Case], Case]
    summarize: Callable[[Table], Table]
    draw: Callable[[Table, Figure], object]


def combinations(**values: Iterable[object]) -> list[Case]:
    """One case for each combination of the values."""
    return [dict(zip(values, chosen, strict=True)) for chosen in itertools.product(*values.values())]


def grouped(table: Table, keys: list[str], **columns: Callable[[Table], object]) -> Table:
    """One row for each combination of ``keys``, with a statistic for each of ``columns``."""
    groups = table.group_by(keys).groups
    return Table([{key: group[key][0] for key in keys} | {n: f(group) for n, f in columns.items()} for group in groups])


def where(table: Table, **values: object) -> Table:
    """The rows that have these values."""
    return table[np.all([table[name] == value for name, value in values.items()], axis=0)]
