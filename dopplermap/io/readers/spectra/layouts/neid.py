"""The orders of NEID, at levels 1 and 2."""

from typing import Any

import astropy.units as u
import numpy as np

from ..raw import Raw, from_variance, image, rows


def read_hdus(hdus: Any) -> Raw | None:
    """The science fibre's orders, divided by the blaze if the file has it, or None."""
    wavelength, flux, variance, blaze = (image(hdus, f"SCI{name}") for name in ("WAVE", "FLUX", "VAR", "BLAZE"))
    if wavelength is None or flux is None or variance is None:
        return None
    scale = 1.0 if blaze is None else np.where(blaze > 0, blaze, np.nan)
    orders = rows(wavelength, flux / scale, from_variance(variance, 0.5) / scale, None)
    return Raw("NEID", orders, u.AA, "vacuum", frame="observer")
