"""What every kind of map can do."""

from __future__ import annotations

from pathlib import Path
from typing import Any, Self

import astropy.units as u
from astropy.time import Time

from .._display import html_fields
from ..data import unified
from ..data.meta import Meta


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


def inclination_of(surface: StoredMap) -> float:
    """In degrees; equator-on for a map without a target."""
    return 90.0 if surface.target is None else float(surface.target.inclination.value)
