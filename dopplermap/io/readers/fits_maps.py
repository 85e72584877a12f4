"""Maps in FITS: plate carree images and HEALPix tables."""

import math
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.time import Time
from astropy.wcs import WCS

from ...exceptions import DopplermapError, import_extra
from ...maps.surface import MOST_PIXELS, SurfaceMap, grid
from ...models.target import RotatingTarget
from .. import files
from . import columns, headers


def _described(cards: headers.Cards) -> dict[str, Any]:
    period, inclination, t0 = (headers.number(cards, keyword) for keyword in ("PERIOD", "INCLIN", "T0"))
    found: dict[str, Any] = {"meta": {"object": cards["OBJECT"]} if "OBJECT" in cards else {}}
    if period and inclination is not None:
        date = None if t0 is None else Time(t0, format="mjd", scale=str(cards.get("TIMESYS", "utc")).lower())
        found["target"] = RotatingTarget(None, inclination=inclination * u.deg, period=period * u.day, t0=date)
    return found | {"log_evidence": cards.get("LOGZ", math.nan), "log_bayes_factor": cards.get("LOGBF", math.nan)}


def _from_healpix(hdu: Any) -> SurfaceMap:
    table, cards = columns.from_hdu(hdu), headers.merge([hdu.header])
    index = None
    if str(cards.get("INDXSCHM", "")).strip().upper() == "EXPLICIT":
        index = np.ravel(table.columns.pop(table.colnames[0]))
    names = [table.colnames[0], columns.find(table, columns.ERRORS)]
    layers = [columns.numbers(table, name).ravel() for name in names if name is not None]
    nside, ordering = int(cards.get("NSIDE", 0)), str(cards.get("ORDERING", "")).strip().lower()
    if index is not None:
        is_whole = np.array_equal(np.sort(index), np.arange(index.size))
        layers = [layer[np.argsort(index)] if is_whole else layer[:0] for layer in layers]
    if ordering not in ("ring", "nested", "nest") or layers[0].size != 12 * nside**2 or np.any(layers[0] < -1e30):
        raise DopplermapError("a HEALPix map needs NSIDE, ORDERING and a value for every pixel of the sphere.")
    sphere = import_extra("astropy_healpix", "A HEALPix map").HEALPix(nside, "ring" if ordering == "ring" else "nested")
    rows = int(np.clip(3 * nside, 36, 1440))
    lon, lat = np.meshgrid(*grid(rows, 2 * rows)) * u.deg
    values = [sphere.interpolate_bilinear_lonlat(lon % (360 * u.deg), lat, layer) for layer in layers]
    return SurfaceMap(values[0], uncertainty=values[1] if values[1:] else None, **_described(cards))


def read_fits(path: Path) -> SurfaceMap:
    """A HEALPix table, or the first image, which must have a plate carree WCS."""
    with files.open_fits(path) as hdus:
        for hdu in hdus:
            if str(hdu.header.get("PIXTYPE", "")).strip().upper() == "HEALPIX":
                return _from_healpix(hdu)
        image = next((hdu for hdu in hdus if hdu.is_image and len(hdu.shape) == 2), None)
        if image is None or math.prod(image.shape) > MOST_PIXELS:
            raise DopplermapError(f"it holds neither a HEALPix table nor an image of at most {MOST_PIXELS} pixels.")
        wcs = WCS(image.header, naxis=2)
        if not (wcs.has_celestial and wcs.wcs.lng == 0 and wcs.wcs.ctype[0].endswith("CAR") and wcs.wcs.crval[1] == 0):
            raise DopplermapError(
                "its image has no plate carree WCS with longitude first. Give the array and its coordinates "
                "to SurfaceMap(brightness, lon, lat)."
            )
        steps, reference = wcs.pixel_scale_matrix, wcs.wcs.crpix
        if steps[0, 1] or steps[1, 0]:
            raise DopplermapError("its WCS is rotated. Reproject it.")
        lon = wcs.wcs.crval[0] + steps[0, 0] * (np.arange(image.shape[1]) + 1 - reference[0])
        lat = steps[1, 1] * (np.arange(image.shape[0]) + 1 - reference[1])
        # LONPOLE and LATPOLE can turn the sphere over, or tilt it.
        east, north = wcs.wcs_pix2world([reference - 1 + 10 / np.diag(steps)], 0)[0]
        sign = np.sign(north)
        if abs(north - 10 * sign) + abs((east - wcs.wcs.crval[0] - 10 * sign + 180) % 360 - 180) > 1e-3:
            raise DopplermapError("its LONPOLE or LATPOLE tilts the grid against the equator. Reproject it.")
        lon, lat = wcs.wcs.crval[0] + sign * (lon - wcs.wcs.crval[0]), sign * lat
        errors = next((hdu.data for hdu in hdus if hdu.is_image and columns.key(hdu.name) in columns.ERRORS), None)
        return SurfaceMap(image.data, lon * u.deg, lat * u.deg, errors, **_described(headers.merge([image.header])))
