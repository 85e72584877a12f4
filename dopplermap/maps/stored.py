"""What every kind of map can do."""

from typing import Any, Self

from .._display import html_fields
from ..data import unified


class StoredMap:
    """A map that is kept as ASDF and exported as FITS."""

    target: Any

    @property
    def t0(self) -> Any:
        """When longitude 0 faces the observer, if known."""
        return None if self.target is None else self.target.t0

    def describe(self) -> dict[str, Any]:
        """What the map holds, by name."""
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return html_fields(self.describe())

    @classmethod
    def read(cls, path: Any) -> Self:
        """Read a map from ASDF.

        Parameters
        ----------
        path : path
            The file.
        """
        return unified.read(cls, path)

    def write(self, path: Any, overwrite: bool = False) -> None:
        """Write the map. Only ASDF keeps the target, the draws and the provenance.

        Parameters
        ----------
        path : path
            Ending in ``.asdf`` or ``.fits``.
        overwrite : bool, optional
            Whether an existing file may be replaced.
        """
        unified.write(self, path, None, overwrite=overwrite)
