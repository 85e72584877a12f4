"""The orders of KPF at level 1: two detectors, with three slices of each order."""

import itertools
from typing import Any

import astropy.units as u

from ..raw import Raw, from_variance, image, rows


def read_hdus(hdus: Any) -> Raw | None:
    """Every slice as an order of its own, or None."""
    orders = []
    for chip, number in itertools.product(("GREEN", "RED"), "123"):
        wavelength, flux, variance = (image(hdus, f"{chip}_SCI_{name}{number}") for name in ("WAVE", "FLUX", "VAR"))
        if wavelength is not None and flux is not None and flux.size:
            orders += rows(wavelength, flux, None if variance is None else from_variance(variance, 0.5), None)
    return Raw("KPF", orders, u.AA, "vacuum", frame="observer") if orders else None
