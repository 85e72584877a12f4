"""The orders of HARPS and HARPS-N (e2ds): an image whose wavelengths are polynomials in the header."""

from typing import Any

import astropy.units as u
import numpy as np

from ... import headers
from ..raw import Raw, rows


def read_hdus(hdus: Any) -> Raw | None:
    """The orders, or None if the header has no such polynomials."""
    cards = headers.of(hdus[:1])
    prefix = next((name for name in ("ESO DRS", "TNG DRS", "OHP DRS") if f"{name} CAL TH COEFF LL0" in cards), None)
    if prefix is None or np.ndim(hdus[0].data) != 2 or str(cards.get("CTYPE1", "")).lower() == "km/s":
        return None
    flux, terms = np.array(hdus[0].data, float), int(cards[f"{prefix} CAL TH DEG LL"]) + 1
    coefficients = np.reshape([cards[f"{prefix} CAL TH COEFF LL{k}"] for k in range(terms * len(flux))], (-1, terms))
    wavelength = np.polynomial.polynomial.polyval(np.arange(flux.shape[1], dtype=float), coefficients.T)
    sigma = np.sqrt(np.abs(flux) + 6 * (headers.number(cards, f"{prefix} CCD SIGDET") or 5.0) ** 2)  # in electrons
    return Raw("HARPS e2ds", rows(wavelength, flux, sigma, flux == 0), u.AA, "air", frame="observer")
