"""IRAF's images: multispec, whose orders have their dispersion functions in the WAT2 keywords, and equispec."""

import math
import re

import astropy.units as u
import numpy as np
from scipy.interpolate import BSpline

from .....exceptions import DopplermapError
from ... import headers
from ...conventions import ASSUMED, Fact, by_instrument, convention
from ...fits_file import FitsFile, Image
from ..raw import WAVELENGTH_NAMES, Raw, rows
from ..wcs import wcs_axis, wcs_unit

_CARD_WIDTH = 68  # characters of a WAT keyword, which has lost any spaces at its end
_POLYNOMIALS = {1: np.polynomial.chebyshev.chebval, 2: np.polynomial.legendre.legval}  # by IRAF's numbers
_SPLINE_DEGREES = {3: 3, 4: 1}


def _function(fields: list[float], pixel: np.ndarray) -> tuple[np.ndarray, list[float]]:
    """The first of a list of weighted functions, and the rest of the list."""
    weight, offset, kind, size, first, last, *terms = fields
    count = int(size)
    share = (pixel - first) / (last - first)
    if series := _POLYNOMIALS.get(int(kind)):
        return weight * (offset + series(2 * share - 1, terms[:count])), terms[count:]
    if (degree := _SPLINE_DEGREES.get(int(kind))) is None:
        raise DopplermapError(
            f"its dispersion is of IRAF's type {kind:g}, which is not read. Resample it with dispcor."
        )
    spline = BSpline(np.arange(-degree, count + degree + 1), terms[: count + degree], degree)
    return weight * (offset + math.factorial(degree) * spline(share * count)), terms[count + degree :]


def _axis(fields: list[float], pixel: np.ndarray) -> np.ndarray:
    """One order's wavelengths. Its kind is 0 if they are linear, 1 if logarithmic, and 2 for a sum of functions."""
    kind, start, step, _, redshift = fields[2:7]
    if kind < 0:
        raise DopplermapError("its orders have no wavelengths yet. Calibrate them first.")
    if kind < 2:
        linear = start + step * (pixel - 1)
        return (10**linear if kind == 1 else linear) / (1 + redshift)
    wavelength = np.zeros(pixel.size)
    functions = fields[9:]
    while functions:
        part, functions = _function(functions, pixel)
        wavelength += part
    return wavelength / (1 + redshift)


def _specifications(image: Image, orders: int) -> list[list[float]]:
    text = "".join(str(value).ljust(_CARD_WIDTH) for value in image.header["WAT2_*"].values())
    written = re.findall(r'spec\d+\s*=\s*"([^"]*)"', text)
    if len(written) != orders:
        raise DopplermapError(f"it has {orders} orders but wavelengths for {len(written)}. Write it again from IRAF.")
    return [[float(field) for field in fields.replace("D", "E").split()] for fields in written]


def _spectrum(layout: str, cards: headers.Cards, wavelength: np.ndarray, bands: np.ndarray, is_shifted: bool) -> Raw:
    """The first band, with the errors from a band called sigma."""
    names = [headers.text(cards, f"BANDID{number}").lower() for number in range(1, len(bands) + 1)]
    sigma = next((band for band, name in zip(bands, names, strict=True) if name.startswith("sigma")), None)
    raw = Raw(layout, rows(wavelength, bands[0], sigma), wcs_unit(cards) or u.AA, cards=cards)
    raw.medium = None if by_instrument(cards) else convention("air", layout)
    # dopcor takes out any velocity that it is given, so the frame is then unknown.
    is_shifted = is_shifted or any(keyword.startswith("DOPCOR") for keyword in cards)
    raw.frame = Fact(None, ASSUMED) if is_shifted else convention("observer", layout)
    if sigma is None:
        raw.unused_errors = [f"band {number}" for number, name in enumerate(names[1:], 2) if not name]
    return raw


def _multispec(file: FitsFile, image: Image, cards: headers.Cards) -> Raw:
    bands = np.array(file.read(image), ndmin=3)
    specifications = _specifications(image, bands.shape[1])
    pixel = np.arange(1, bands.shape[2] + 1) - (headers.number(cards, "LTV1") or 0)
    pixel = pixel / (headers.number(cards, "LTM1_1") or 1)
    wavelength = np.array([_axis(fields, pixel) for fields in specifications])
    return _spectrum("IRAF multispec", cards, wavelength, bands, any(fields[6] for fields in specifications))


def _equispec(file: FitsFile, image: Image, cards: headers.Cards) -> Raw | None:
    if (wavelength := wcs_axis(cards, image.data.shape[-1])) is None:
        return None
    if (apertures := image.data.shape[1]) > 1:
        raise DopplermapError(f"it holds {apertures} apertures. Write each to a file of its own, with scopy.")
    return _spectrum("IRAF equispec", cards, wavelength, file.read(image), False)


def read_hdus(file: FitsFile) -> Raw | None:
    """The orders of a multispec image, or the spectrum of an equispec image with bands; or None."""
    if any(image.key in WAVELENGTH_NAMES for image in file.images):  # IGRINS has both, and these are the better
        return None
    for image in file.images:
        cards = headers.merge([image.header, file.hdus[0].header])
        if headers.text(cards, "CTYPE1").startswith("MULTISPE"):
            return _multispec(file, image, cards)
        if image.data.ndim == 3 and ("BANDID1" in cards or "equispec" in headers.text(cards, "WAT0_001")):
            return _equispec(file, image, cards)
    return None
