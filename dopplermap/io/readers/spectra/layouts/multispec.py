"""IRAF's multispec images, whose orders have their dispersion functions in the WAT2 keywords."""

import math
import re
from typing import Any

import astropy.units as u
import numpy as np
from scipy.interpolate import BSpline

from .....exceptions import DopplermapError
from ... import columns, headers
from ..raw import Raw, rows


def _function(fields: list[float], pixel: np.ndarray) -> tuple[np.ndarray, list[float]]:
    """The first of a list of weighted functions, and the rest of the list."""
    weight, offset, kind, count, first, last, *terms = fields
    count, share = int(count), (pixel - first) / (last - first)
    if kind in (1, 2):
        series = np.polynomial.chebyshev.chebval if kind == 1 else np.polynomial.legendre.legval
        return weight * (offset + series(2 * share - 1, terms[:count])), terms[count:]
    if kind not in (3, 4):
        raise DopplermapError(
            f"its dispersion is of IRAF's type {kind:g}, which is not read. Resample it with dispcor."
        )
    degree = 3 if kind == 3 else 1
    spline = BSpline(np.arange(-degree, count + degree + 1), terms[: count + degree], degree)
    return weight * (offset + math.factorial(degree) * spline(share * count)), terms[count + degree :]


def _axis(fields: list[float], pixel: np.ndarray) -> np.ndarray:
    kind, start, step, _, redshift = fields[2:7]
    if kind < 0:
        raise DopplermapError("its orders have no wavelengths yet. Calibrate them first.")
    wavelength, rest = (start + step * (pixel - 1)) * (kind < 2), fields[9:] if kind == 2 else []
    while rest:
        part, rest = _function(rest, pixel)
        wavelength = wavelength + part
    return (10**wavelength if kind == 1 else wavelength) / (1 + redshift)


def read_hdus(hdus: Any) -> Raw | None:
    """The orders of the first plane, with the errors from a plane called sigma; or None."""
    hdu = next((hdu for hdu in hdus if str(hdu.header.get("CTYPE1", "")).startswith("MULTISPE")), None)
    if hdu is None:
        return None
    cards, data = headers.merge([hdu.header]), np.array(hdu.data, float, ndmin=3)
    # Each card holds 68 characters, and has lost any spaces at its end.
    text = "".join(str(value).ljust(68) for value in hdu.header["WAT2_*"].values())
    specs = [list(map(float, spec.replace("D", "E").split())) for spec in re.findall(r'spec\d+\s*=\s*"([^"]*)"', text)]
    if len(specs) != data.shape[1]:
        raise DopplermapError(
            f"it has {data.shape[1]} orders but wavelengths for {len(specs)}. Write it again from IRAF."
        )
    pixel = (np.arange(1, data.shape[2] + 1) - (headers.number(cards, "LTV1") or 0)) / (
        headers.number(cards, "LTM1_1") or 1
    )
    planes = [str(cards.get(f"BANDID{k + 1}", "")).lower() for k in range(len(data))]
    sigma = next((plane for plane, name in zip(data, planes, strict=True) if name.startswith("sigma")), None)
    named = re.search(r"units=(\w+)", str(cards.get("WAT1_001", "")))
    orders = rows(np.array([_axis(spec, pixel) for spec in specs]), data[0], sigma, None)
    # dopcor takes out any velocity that it is given, so the frame is then unknown.
    frame = None if any(spec[6] for spec in specs) or any(key.startswith("DOPCOR") for key in cards) else "observer"
    return Raw("IRAF multispec", orders, (named and columns.parse_unit(named[1])) or u.AA, "air", frame=frame)
