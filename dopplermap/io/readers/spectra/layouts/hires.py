"""HIRES spectra of the California Planet Search: unnamed images of the flux, its relative error and wavelengths."""

import astropy.units as u
import numpy as np

from ... import headers
from ...fits_file import FitsFile
from ..raw import Raw, is_axis, rows


def read_hdus(file: FitsFile) -> Raw | None:
    """The orders, or None."""
    if not headers.text(file.cards, "INSTRUME").startswith("HIRES") or len(file.images) != 3:
        return None
    if [image.name for image in file.images] != ["PRIMARY", "", ""] or not is_axis(file.images[2].data):
        return None
    flux, relative_error, wavelength = (file.read(image) for image in file.images)
    raw = Raw.of_pipeline("HIRES by CPS", rows(wavelength, flux, relative_error * np.abs(flux)), u.AA, "air")
    raw.columns = {"wavelength": "extension 2", "flux": "PRIMARY", "uncertainty": "extension 1, times the flux"}
    return raw
