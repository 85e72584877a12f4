"""Registers the readers and writers with astropy. Each is imported only when it is used."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from astropy.io import registry

from ..data.lightcurve import LightCurve
from ..data.profiles import LineProfiles
from ..data.series import SpectralSeries
from ..data.unified import DEFAULT_FORMAT
from ..exceptions import DopplermapError
from ..maps.field import FieldMap
from ..maps.spectral import SpectralMap
from ..maps.surface import SurfaceMap
from . import files


def _lazy(name: str, **fixed: Any) -> Callable[..., Any]:
    module, function = name.split(":")
    return lambda *args, **kwargs: getattr(import_module(f"{__package__}.{module}"), function)(*args, **fixed, **kwargs)


def _read_map(source: Any) -> SurfaceMap:
    path = files.existing(source)
    with files.reading(path):
        container = files.container(path)
        if container == "text":
            raise DopplermapError("it is neither ASDF nor FITS, so it is damaged or no map.")
        return (
            _lazy("readers.fits_maps:read_fits")(path)
            if container == "fits"
            else _lazy("store.asdf_files:read_object")(path, SurfaceMap)
        )


def read_any_map(source: Any, kinds: Any = (SurfaceMap, FieldMap, SpectralMap)) -> Any:
    """A map of one of these ``kinds``. Only a `SurfaceMap` is read from FITS."""
    path = files.existing(source)
    if SurfaceMap in kinds and files.container(path) != "asdf":
        return _read_map(path)
    if files.container(path) != "asdf":
        raise DopplermapError(f"{path} is not ASDF. A {kinds[0].__name__} is exported to FITS, and read from ASDF.")
    return _lazy("store.asdf_files:read_object")(path, kinds)


_READERS: dict[type, Any] = {
    SpectralSeries: _lazy("readers.spectra.series:read_series"),
    LineProfiles: _lazy("readers.profiles:read_profiles"),
    LightCurve: _lazy("readers.lightcurves:read_light_curve"),
    SurfaceMap: _read_map,
    **{kind: partial(read_any_map, kinds=(kind,)) for kind in (FieldMap, SpectralMap)},
}
_WRITERS: dict[type, dict[str, Callable[..., Any]]] = {
    LineProfiles: {
        "asdf": _lazy("store.asdf_files:write_object"),
        "ecsv": _lazy("store.profile_text:write_ecsv"),
        "donati": _lazy("store.profile_text:write_directory", donati=True),
        "columns": _lazy("store.profile_text:write_directory"),
    },
    FieldMap: {"asdf": _lazy("store.asdf_files:write_object"), "fits": _lazy("store.fits_maps:write_field")},
    SpectralMap: {"asdf": _lazy("store.asdf_files:write_object"), "fits": _lazy("store.fits_maps:write_cube")},
    SurfaceMap: {
        "asdf": _lazy("store.asdf_files:write_object"),
        "fits": _lazy("store.fits_maps:write_image"),
        "healpix": _lazy("store.fits_maps:write_healpix"),
    },
}


def _write_by_ending(data: Any, path: Any, **kwargs: Any) -> None:
    writers = _WRITERS[type(data)]
    writer = writers.get(Path(path).suffix.lower().lstrip("."))
    if writer is None:
        raise DopplermapError(f"The ending of {path} names no format. Give one as format=: {', '.join(writers)}.")
    writer(data, path, **kwargs)


for _cls, _reader in _READERS.items():
    for _format in (DEFAULT_FORMAT, *_WRITERS.get(_cls, ())):
        registry.register_reader(_format, _cls, _reader)
for _cls, _writers in _WRITERS.items():
    for _format, _writer in (_writers | {DEFAULT_FORMAT: _write_by_ending}).items():
        registry.register_writer(_format, _cls, _writer)
