"""What the checks found."""

import copy
import textwrap
from dataclasses import dataclass, field

from astropy.table import QTable

from ..._display import html_list, html_table
from ..._drawing import Drawn, draw
from ...data.meta import Keyword
from ...exceptions import DopplermapError
from ...maps.field import FieldMap
from ...maps.surface import SurfaceMap
from ..fitting.result import FitResult
from .verdict import Record


@dataclass(eq=False)
class CheckResult:
    """The outcome of `check`. Printing it gives a few plain sentences.

    Attributes
    ----------
    fit : `FitResult`, `SurfaceMap` or `FieldMap`
        The fit, or the free-form map, that was checked.
    record : dict
        All the numbers, as a map stores them.
    """

    fit: FitResult | SurfaceMap | FieldMap
    record: Record = field(repr=False)

    def _table(self, name: str) -> QTable:
        table = QTable(rows=self.record[name] or None)
        for column in table.itercols():
            column.format = ".4g" if column.dtype.kind == "f" else None
        return table

    @property
    def verdict(self) -> str:
        """One of "detected", "doubtful" and "not detected"."""
        return self.record["verdict"]

    @property
    def sentences(self) -> list[str]:
        """The verdict and its grounds."""
        return list(self.record["sentences"])

    @property
    def warnings(self) -> list[str]:
        """On phase coverage, priors, modes, convergence, and what could not be tested."""
        return list(self.record["warnings"])

    @property
    def false_alarm_probability(self) -> float:
        """(k + 1) / (n + 1) where k of n null trials did as well as the data, by the less favourable method."""
        return self.record["false_alarm_probability"]

    @property
    def false_alarm_resolution(self) -> float:
        """The least probability that this many trials can show."""
        return self.record["false_alarm_resolution"]

    @property
    def errors(self) -> QTable:
        """Each parameter's ``median``, ``statistical`` and ``systematic`` errors, and the latter's parts."""
        return self._table("errors")

    @property
    def null_trials(self) -> QTable:
        """Each trial's ``method`` and ``log_bayes_factor``."""
        return self._table("null_trials")

    @property
    def refits(self) -> QTable:
        """Each refit's ``change``, ``log_bayes_factor`` and medians."""
        return self._table("refits")

    @property
    def injections(self) -> QTable:
        """Each one's ``turn`` in degrees, ``factor`` on the contrasts, evidence, and share of truths ``covered``."""
        return self._table("injections")

    @property
    def residual_tests(self) -> QTable:
        """The posterior-predictive ``p_value`` of each ``test``; a small one is a failure."""
        return self._table("residual_tests")

    def surface_map(self, **kwargs: Keyword) -> SurfaceMap:
        """The fit's map, with all of the above in ``meta["check"]``.

        Parameters
        ----------
        **kwargs
            As for `FitResult.surface_map`.
        """
        if isinstance(self.fit, FieldMap):
            raise DopplermapError("This is the check of a magnetic field, whose map is its attribute fit.")
        surface = copy.copy(self.fit) if isinstance(self.fit, SurfaceMap) else self.fit.surface_map(**kwargs)
        surface.meta = surface.meta | {"check": copy.deepcopy(self.record), "detection": self.record["detection"]}
        return surface

    def plot(self, **kwargs: object) -> Drawn:
        """Draw the null trials, refits and injections; see `dopplermap.plotting.plot_check`."""
        return draw(self, "check", (), **kwargs)

    def __repr__(self) -> str:
        lines = [*self.sentences, *(f"Warning: {text}" for text in self.warnings)]
        return "\n".join(textwrap.fill(line, 100, subsequent_indent="  ") for line in lines)

    def _repr_html_(self) -> str:
        warnings = [f"Warning: {text}" for text in self.warnings]
        return html_list(self.sentences + warnings) + html_table(self.record["errors"])
