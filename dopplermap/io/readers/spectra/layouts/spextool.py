"""Spextool's spectra, of SpeX and iSHELL: for each order, rows of wavelength, flux, error and perhaps flags."""

import astropy.units as u
import numpy as np

from .....exceptions import DopplermapError
from ... import columns, headers
from ...fits_file import FitsFile
from ..raw import Raw, rows


def read_hdus(file: FitsFile) -> Raw | None:
    """The orders, or None."""
    if file.primary is None or "XUNITS" not in file.cards or file.primary.data.shape[-2:-1] not in ((3,), (4,)):
        return None
    if (apertures := headers.number(file.cards, "NAPS") or 1) > 1:
        raise DopplermapError(f"it holds {apertures:.0f} apertures. Combine them, or write each to a file of its own.")
    unit = columns.parse_unit(file.cards["XUNITS"])
    if unit is None or not unit.is_equivalent(u.um, u.spectral()):
        raise DopplermapError(f"its XUNITS is {file.cards['XUNITS']!r}, which is no wavelength. Calibrate it first.")
    wavelength, flux, sigma, *flags = np.moveaxis(file.read(file.primary), -2, 0)
    orders = rows(wavelength, flux, sigma, flags[0] != 0 if flags else None)
    return Raw.of_pipeline("Spextool", orders, unit, "vacuum", None)
