"""The orders of KPF at level 1: two detectors, with three slices of each order."""

import itertools

import astropy.units as u

from ...fits_file import FitsFile
from ..raw import Raw, from_variance, rows


def read_hdus(file: FitsFile) -> Raw | None:
    """Every slice as an order of its own, or None."""
    orders = []
    for chip, number in itertools.product(("GREEN", "RED"), "123"):
        wavelength, flux, variance = (file.image(f"{chip}_SCI_{name}{number}") for name in ("WAVE", "FLUX", "VAR"))
        if wavelength is not None and flux is not None:
            orders += rows(wavelength, flux, None if variance is None else from_variance(variance))
    return Raw.of_pipeline("KPF", orders, u.AA, "vacuum") if orders else None
