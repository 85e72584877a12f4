"""Registers the readers and writers with astropy. Each is imported only when it is used."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TypeAlias

from astropy.io import registry

from .._files import FilePath
from ..data.lightcurve import LightCurve
from ..data.profiles import LineProfiles
from ..data.series import SpectralSeries
from ..data.unified import DEFAULT_FORMAT
from ..exceptions import DopplermapError
from ..maps.field import FieldMap
from ..maps.spectral import SpectralMap
from ..maps.surface import SurfaceMap
from . import files

AnyMap: TypeAlias = SurfaceMap | FieldMap | SpectralMap


def _lazy(name: str, **fixed: object) -> Callable[..., object]:
    """The function ``module:function``, with some arguments ``fixed``."""
    module, function = name.split(":")

    def call(*args: object, **kwargs: object) -> object:
        return getattr(import_module(f"{__package__}.{module}"), function)(*args, **fixed, **kwargs)

    return call


def _read_map(source: FilePath) -> SurfaceMap:
    from .readers.fits_maps import read_fits
    from .store.asdf_files import read_object

    path = files.existing(source)
    with files.reading(path):
        container = files.container(path)
        if container == "text":
            raise DopplermapError("it is neither ASDF nor FITS, so it is damaged or no map.")
        return read_fits(path) if container == "fits" else read_object(path, SurfaceMap)


def read_any_map(source: FilePath, kinds: tuple[type[AnyMap], ...] = (SurfaceMap, FieldMap, SpectralMap)) -> AnyMap:
    """A map of one of these ``kinds``. Only a `SurfaceMap` is read from FITS."""
    from .store.asdf_files import read_object

    path = files.existing(source)
    if files.container(path) == "asdf":
        return read_object(path, kinds)
    if SurfaceMap in kinds:
        return _read_map(path)
    raise DopplermapError(f"{path} is not ASDF. A {kinds[0].__name__} is exported to FITS, and read from ASDF.")


_READERS: dict[type, Callable[..., object]] = {
    SpectralSeries: _lazy("readers.spectra.series:read_series"),
    LineProfiles: _lazy("readers.profiles:read_profiles"),
    LightCurve: _lazy("readers.lightcurves:read_light_curve"),
    SurfaceMap: _read_map,
    **{kind: partial(read_any_map, kinds=(kind,)) for kind in (FieldMap, SpectralMap)},
}
_WRITERS: dict[type, dict[str, Callable[..., object]]] = {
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


def _write_by_ending(data: object, path: FilePath, **kwargs: object) -> None:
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
