"""Maps in FITS: plate carree images and HEALPix tables."""

import math
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.io.fits import BinTableHDU, ImageHDU
from astropy.time import Time
from astropy.wcs import WCS

from ...data.meta import Meta
from ...exceptions import DopplermapError, import_extra
from ...maps.grids import MOST_PIXELS, grid
from ...maps.surface import SurfaceMap
from ...models.target import RotatingTarget
from .. import files
from . import columns, headers

_UNSEEN = -1e30  # HEALPix marks a pixel without data by a number below this
_ROWS = (36, 1440)  # of the image that a HEALPix map becomes: from 5 deg to the limit of a map's size
_PROBE = 10.0  # deg from the reference point, at which the WCS is compared with a plain grid


def _described(cards: headers.Cards) -> Meta:
    """The arguments of `SurfaceMap` that a header gives."""
    name = headers.target_name(cards)
    arguments: Meta = {
        "meta": {"object": name} if name else {},
        "log_evidence": cards.get("LOGZ", math.nan),
        "log_bayes_factor": cards.get("LOGBF", math.nan),
    }
    period, inclination, t0 = (headers.number(cards, keyword) for keyword in ("PERIOD", "INCLIN", "T0"))
    if period and inclination is not None:
        date = None if t0 is None else Time(t0, format="mjd", scale=str(cards.get("TIMESYS", "utc")).lower())
        arguments["target"] = RotatingTarget(None, inclination=inclination * u.deg, period=period * u.day, t0=date)
    return arguments


def _healpix_layers(hdu: BinTableHDU, cards: headers.Cards) -> list[np.ndarray]:
    """The brightness and any uncertainty, in the order of the pixels; empty if some pixel is not listed."""
    table = columns.from_hdu(hdu)
    is_indexed = headers.text(cards, "INDXSCHM").upper() == "EXPLICIT"
    index = np.ravel(table.columns.pop(table.colnames[0])) if is_indexed else None
    names = [table.colnames[0], columns.find(table, columns.ERRORS)]
    layers = [columns.numbers(table, name).ravel() for name in names if name is not None]
    if index is None:
        return layers
    is_whole = np.array_equal(np.sort(index), np.arange(index.size))
    return [layer[np.argsort(index)] if is_whole else layer[:0] for layer in layers]


def _from_healpix(hdu: BinTableHDU) -> SurfaceMap:
    cards = headers.merge([hdu.header])
    layers = _healpix_layers(hdu, cards)
    nside = int(cards.get("NSIDE", 0))
    ordering = headers.text(cards, "ORDERING").lower()
    if ordering not in ("ring", "nested", "nest") or layers[0].size != 12 * nside**2 or np.any(layers[0] < _UNSEEN):
        raise DopplermapError("a HEALPix map needs NSIDE, ORDERING and a value for every pixel of the sphere.")
    sphere = import_extra("astropy_healpix", "A HEALPix map").HEALPix(nside, "ring" if ordering == "ring" else "nested")
    rows = int(np.clip(3 * nside, *_ROWS))
    lon, lat = np.meshgrid(*grid(rows, 2 * rows)) * u.deg
    brightness, *errors = (sphere.interpolate_bilinear_lonlat(lon % (360 * u.deg), lat, layer) for layer in layers)
    return SurfaceMap(brightness, uncertainty=errors[0] if errors else None, **_described(cards))


def _coordinates(image: ImageHDU) -> tuple[np.ndarray, np.ndarray]:
    """The longitudes of an image's columns and the latitudes of its rows, in degrees."""
    wcs = WCS(image.header, naxis=2)
    if not (wcs.has_celestial and wcs.wcs.lng == 0 and wcs.wcs.ctype[0].endswith("CAR") and wcs.wcs.crval[1] == 0):
        raise DopplermapError(
            "its image has no plate carree WCS with longitude first. Give the array and its coordinates "
            "to SurfaceMap(brightness, lon, lat)."
        )
    steps = wcs.pixel_scale_matrix
    if steps[0, 1] or steps[1, 0]:
        raise DopplermapError("its WCS is rotated. Reproject it.")
    reference = wcs.wcs.crpix
    central = wcs.wcs.crval[0]
    # LONPOLE and LATPOLE can turn the sphere over, or tilt it.
    east, north = wcs.wcs_pix2world([reference - 1 + _PROBE / np.diag(steps)], 0)[0]
    sign = np.sign(north)
    if abs(north - _PROBE * sign) + abs((east - central - _PROBE * sign + 180) % 360 - 180) > 1e-3:
        raise DopplermapError("its LONPOLE or LATPOLE tilts the grid against the equator. Reproject it.")
    lon = central + sign * steps[0, 0] * (np.arange(image.shape[1]) + 1 - reference[0])
    lat = sign * steps[1, 1] * (np.arange(image.shape[0]) + 1 - reference[1])
    return lon, lat


def read_fits(path: Path) -> SurfaceMap:
    """A HEALPix table, or the first image, which must have a plate carree WCS."""
    with files.open_fits(path) as hdus:
        for hdu in hdus:
            if str(hdu.header.get("PIXTYPE", "")).strip().upper() == "HEALPIX":
                return _from_healpix(hdu)
        image = next((hdu for hdu in hdus if hdu.is_image and len(hdu.shape) == 2), None)
        if image is None or math.prod(image.shape) > MOST_PIXELS:
            raise DopplermapError(f"it holds neither a HEALPix table nor an image of at most {MOST_PIXELS} pixels.")
        lon, lat = _coordinates(image)
        errors = next((hdu.data for hdu in hdus if hdu.is_image and columns.key(hdu.name) in columns.ERRORS), None)
        return SurfaceMap(image.data, lon * u.deg, lat * u.deg, errors, **_described(headers.merge([image.header])))
