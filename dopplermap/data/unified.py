"""The way from ``.read`` and ``.write`` to `dopplermap.io`, through astropy's registry."""

from collections.abc import Callable
from importlib import import_module
from typing import TypeVar

from astropy.io import registry

from .._files import FilePath
from ..exceptions import DopplermapError
from .meta import Keyword

Data = TypeVar("Data")

DEFAULT_FORMAT = "dopplermap"  # recognises the layout from the contents


def _lookup(getter: Callable[[str, type], Callable[..., Data]], cls: type, format: str | None) -> Callable[..., Data]:
    import_module("dopplermap.io.formats")  # registers the readers; `io` is above this layer
    try:
        return getter(format or DEFAULT_FORMAT, cls)
    except registry.IORegistryError as error:
        raise DopplermapError(f"{cls.__name__} has no format {format!r}. Leave format out.") from error


def read(cls: type[Data], source: object, format: str | None = None, **kwargs: Keyword) -> Data:
    """Read an instance of ``cls``."""
    return _lookup(registry.get_reader, cls, format)(source, **kwargs)


def write(data: object, path: FilePath, format: str | None = None, **kwargs: Keyword) -> None:
    """Write ``data``."""
    _lookup(registry.get_writer, type(data), format)(data, path, **kwargs)
