"""The orders of NEID, at levels 1 and 2."""

import astropy.units as u
import numpy as np

from ...fits_file import FitsFile
from ..raw import Raw, from_variance, rows


def read_hdus(file: FitsFile) -> Raw | None:
    """The science fibre's orders, divided by the blaze if the file has it, or None."""
    wavelength, flux, variance, blaze = (file.image(f"SCI{name}") for name in ("WAVE", "FLUX", "VAR", "BLAZE"))
    if wavelength is None or flux is None:
        return None
    scale = 1.0 if blaze is None else np.where(blaze > 0, blaze, np.nan)
    sigma = None if variance is None else from_variance(variance) / scale
    raw = Raw.of_pipeline("NEID", rows(wavelength, flux / scale, sigma), u.AA, "vacuum")
    raw.blaze = scale
    return raw
