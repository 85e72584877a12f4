"""The way from ``.read`` and ``.write`` to `dopplermap.io`, through astropy's registry."""

from importlib import import_module
from typing import Any

from astropy.io import registry

from ..exceptions import DopplermapError

DEFAULT_FORMAT = "dopplermap"  # recognises the layout from the contents


def _lookup(getter: Any, cls: type, format: str | None) -> Any:
    import_module("dopplermap.io.formats")  # registers the readers; `io` is above this layer
    try:
        return getter(format or DEFAULT_FORMAT, cls)
    except registry.IORegistryError as error:
        raise DopplermapError(f"{cls.__name__} has no format {format!r}. Leave format out.") from error


def read(cls: type, source: Any, format: str | None = None, **kwargs: Any) -> Any:
    """Read an instance of ``cls``."""
    return _lookup(registry.get_reader, cls, format)(source, **kwargs)


def write(data: Any, path: Any, format: str | None = None, **kwargs: Any) -> None:
    """Write ``data``."""
    _lookup(registry.get_writer, type(data), format)(data, path, **kwargs)
