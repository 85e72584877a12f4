"""Writing maps as FITS: plate carree images and HEALPix tables."""

import math
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from ..._files import writing
from ...exceptions import import_extra
from ...maps.surface import SurfaceMap
from ...models.pixels import interpolate
from .result_trees import CONVENTIONS


def _describe(surface: SurfaceMap, header: fits.Header) -> None:
    """What another reader needs to place the map in time."""
    if "object" in surface.meta:
        header["OBJECT"] = "".join(c if " " <= c <= "~" else "?" for c in str(surface.meta["object"]))[:68]
    if surface.target is not None:
        header["PERIOD"] = surface.target.period.quantity.to_value(u.day), "[d] at the equator"
        header["INCLIN"] = surface.target.inclination.value, "[deg]"
    if surface.t0 is not None:
        header["T0"], header["TIMESYS"] = (
            (surface.t0.mjd, "[MJD] longitude 0 faces the observer"),
            surface.t0.scale.upper(),
        )
    for keyword, value in (("LOGZ", surface.log_evidence), ("LOGBF", surface.log_bayes_factor)):
        if math.isfinite(value):
            header[keyword] = value
    for name, text in CONVENTIONS.items():
        header.add_comment(f"{name}: {text}")


def _layers(surface: SurfaceMap) -> dict[str, np.ndarray]:
    layers = {"BRIGHTNESS": surface.brightness, "UNCERTAINTY": surface.uncertainty}
    return {name: values for name, values in layers.items() if values is not None}


def write_image(surface: SurfaceMap, path: Any, overwrite: bool = False) -> None:
    """The brightness as the primary image, and the uncertainty as an extension."""
    hdus = fits.HDUList()
    for name, values in _layers(surface).items():
        hdus.append(fits.ImageHDU(values, surface.wcs.to_header(), name=name))
    _describe(surface, hdus[0].header)
    with writing(path, overwrite) as temporary:
        hdus.writeto(temporary)


def write_healpix(surface: SurfaceMap, path: Any, overwrite: bool = False) -> None:
    """A ring-ordered HEALPix table with at least as many pixels as the map."""
    nside = 2 ** max(math.ceil(0.5 * math.log2(surface.brightness.size / 12)), 0)
    sphere = import_extra("astropy_healpix", "A HEALPix map").HEALPix(nside)
    lon, lat = (angle.deg for angle in sphere.healpix_to_lonlat(np.arange(sphere.npix)))
    layers = {n: interpolate(surface.lon.value, surface.lat.value, v, lon, lat) for n, v in _layers(surface).items()}
    table = fits.BinTableHDU.from_columns([fits.Column(name, "D", array=values) for name, values in layers.items()])
    table.header.update(
        PIXTYPE="HEALPIX", ORDERING="RING", NSIDE=nside, INDXSCHM="IMPLICIT", FIRSTPIX=0, LASTPIX=sphere.npix - 1
    )
    _describe(surface, table.header)
    with writing(path, overwrite) as temporary:
        fits.HDUList([fits.PrimaryHDU(), table]).writeto(temporary)
