"""What every kind of map can do."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import astropy.units as u
from astropy.table import QTable
from astropy.time import Time

from .._display import html_fields
from ..data import unified
from ..data.meta import Meta
from ..data.overlay import ModelOverlay
from ..models.target import RotatingTarget


class StoredMap:
    """A map that is kept as ASDF and exported as FITS."""

    lon: u.Quantity
    lat: u.Quantity
    target: Any  # a `RotatingTarget`; None only in a map that is not a result of ours
    log_evidence: float
    log_bayes_factor: float
    meta: Meta

    @property
    def t0(self) -> Time | None:
        """When longitude 0 faces the observer, if known."""
        return None if self.target is None else self.target.t0

    def describe(self) -> dict[str, object]:
        """What the map holds, by name."""
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return html_fields(self.describe())

    @classmethod
    def read(cls, path: str | Path) -> Self:
        """Read a map from ASDF.

        Parameters
        ----------
        path : path
            The file.
        """
        return unified.read(cls, path)

    def write(self, path: str | Path, overwrite: bool = False) -> None:
        """Write the map. Only ASDF keeps the target, the draws and the provenance.

        Parameters
        ----------
        path : path
            Ending in ``.asdf`` or ``.fits``.
        overwrite : bool, optional
            Whether an existing file may be replaced.
        """
        unified.write(self, path, None, overwrite=overwrite)


class SampledMap(StoredMap):
    """A map of one surface, with its harmonics, its posterior's samples and its fit to the data."""

    def __init__(
        self,
        *,
        coefficients: QTable | None,
        target: RotatingTarget | None,
        samples: QTable | None,
        log_evidence: float,
        log_bayes_factor: float,
        comparisons: Sequence[ModelOverlay],
        meta: Meta | None,
    ) -> None:
        self.coefficients = coefficients
        self.target = target
        self.samples = samples
        self.log_evidence = float(log_evidence)
        self.log_bayes_factor = float(log_bayes_factor)
        self.comparisons = list(comparisons)
        self.meta = dict(meta or {})


def inclination_of(surface: StoredMap) -> float:
    """In degrees; equator-on for a map without a target."""
    return 90.0 if surface.target is None else float(surface.target.inclination.value)
