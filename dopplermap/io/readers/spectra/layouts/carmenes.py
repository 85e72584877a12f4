"""The orders of CARMENES from CARACAL."""

import astropy.units as u

from ... import headers
from ...fits_file import FitsFile
from ..raw import Raw, rows


def read_hdus(file: FitsFile) -> Raw | None:
    """The orders, or None."""
    if "CARMENES" not in headers.text(file.cards, "INSTRUME"):
        return None
    wavelength, flux, sigma = (file.image(name) for name in ("WAVE", "SPEC", "SIG"))
    if wavelength is None or flux is None:
        return None
    return Raw.of_pipeline("CARMENES", rows(wavelength, flux, sigma), u.AA, "vacuum")
