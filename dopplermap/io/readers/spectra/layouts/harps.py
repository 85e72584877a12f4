"""The orders of HARPS and HARPS-N (e2ds): an image whose wavelengths are polynomials in the header."""

import astropy.units as u
import numpy as np

from .....exceptions import DopplermapError
from ... import headers
from ...fits_file import FitsFile
from ..raw import Raw, rows

_PREFIXES = ("ESO DRS", "TNG DRS", "OHP DRS")
_PIXELS_ACROSS = 6  # an order, each of which adds its read noise
_READ_NOISE = 5.0  # electrons, which is usual for HARPS, if the header does not say


def read_hdus(file: FitsFile) -> Raw | None:
    """The orders, or None if the header has no such polynomials."""
    cards = file.cards
    prefix = next((name for name in _PREFIXES if f"{name} CAL TH DEG LL" in cards), None)
    is_correlation = headers.text(cards, "CTYPE1").lower() == "km/s"
    if prefix is None or file.primary is None or file.primary.data.ndim != 2 or is_correlation:
        return None
    flux = file.read(file.primary)  # in electrons
    terms = int(cards[f"{prefix} CAL TH DEG LL"]) + 1
    keywords = [f"{prefix} CAL TH COEFF LL{index}" for index in range(terms * len(flux))]
    if lacking := [keyword for keyword in keywords if keyword not in cards]:
        raise DopplermapError(f"its header lacks {lacking[0]}, which the wavelengths need. Get a fresh copy.")
    coefficients = np.array([cards[keyword] for keyword in keywords], float).reshape(-1, terms)
    wavelength = np.polynomial.polynomial.polyval(np.arange(flux.shape[1], dtype=float), coefficients.T)
    read_noise = headers.number(cards, f"{prefix} CCD SIGDET") or _READ_NOISE
    sigma = np.sqrt(np.abs(flux) + _PIXELS_ACROSS * read_noise**2)
    return Raw.of_pipeline("HARPS e2ds", rows(wavelength, flux, sigma, flux == 0), u.AA, "air")
