"""The orders (S2D) of ESPRESSO, and of NIRPS, HARPS and HARPS-N by the same pipeline."""

from typing import Any

import astropy.units as u

from ..raw import Raw, image, rows


def read_hdus(hdus: Any) -> Raw | None:
    """The orders, each slice on its own, or None."""
    wavelength, flux, quality = (image(hdus, name) for name in ("WAVEDATA_VAC_BARY", "SCIDATA", "QUALDATA"))
    if wavelength is None or flux is None:
        return None
    orders = rows(wavelength, flux, image(hdus, "ERRDATA"), None if quality is None else quality != 0)
    return Raw("ESPRESSO S2D", orders, u.AA, "vacuum", frame="barycentric")
