"""The orders of CARMENES from CARACAL."""

from typing import Any

import astropy.units as u

from ..raw import Raw, image, rows


def read_hdus(hdus: Any) -> Raw | None:
    """The orders, or None."""
    wavelength, flux, sigma = (image(hdus, name) for name in ("WAVE", "SPEC", "SIG"))
    if wavelength is None or flux is None or sigma is None or "CARMENES" not in str(hdus[0].header.get("INSTRUME")):
        return None
    return Raw("CARMENES", rows(wavelength, flux, sigma, None), u.AA, "vacuum", frame="observer")
