"""The orders (S2D) of ESPRESSO, and of NIRPS, HARPS and HARPS-N by the same pipeline."""

import astropy.units as u

from ...fits_file import FitsFile
from ..raw import Raw, rows


def read_hdus(file: FitsFile) -> Raw | None:
    """The orders, each slice on its own, or None."""
    for name, medium in (("WAVEDATA_VAC_BARY", "vacuum"), ("WAVEDATA_AIR_BARY", "air")):
        if (wavelength := file.image(name)) is not None and (flux := file.image("SCIDATA")) is not None:
            quality = file.image("QUALDATA")
            orders = rows(wavelength, flux, file.image("ERRDATA"), None if quality is None else quality != 0)
            return Raw.of_pipeline("ESPRESSO S2D", orders, u.AA, medium, "barycentric")
    return None
