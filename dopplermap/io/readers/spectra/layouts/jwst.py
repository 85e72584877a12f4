"""JWST's time series (x1dints): one extension, or one row, for each integration and order."""

import astropy.units as u
import numpy as np
from astropy.io.fits import BinTableHDU

from .....exceptions import DopplermapError
from ... import columns, headers
from ...fits_file import FitsFile
from ..raw import Integration, Raw, RawOrder, rows

_DO_NOT_USE = 1  # the bit of DQ


def _middles(hdu: BinTableHDU, listed: dict[int, float]) -> np.ndarray:
    """The MJD of each integration in an extension, from itself or from those ``listed`` by number."""
    has_rows = hdu.data["FLUX"].ndim == 2
    source = hdu.data if has_rows else hdu.header
    if "MJD-AVG" in (hdu.columns.names if has_rows else hdu.header):
        middles = np.ravel(source["MJD-AVG"])
    else:
        middles = np.array([listed.get(number, np.nan) for number in np.ravel(source["INT_NUM"])])
    if not np.all(middles > 0):
        raise DopplermapError("an integration has no time. Run it through a newer version of the pipeline.")
    return middles


def _orders(hdu: BinTableHDU) -> list[RawOrder]:
    wavelength, flux, sigma = (np.array(hdu.data[name], float) for name in ("WAVELENGTH", "FLUX", "FLUX_ERROR"))
    return rows(wavelength, flux, sigma if np.any(sigma > 0) else None, hdu.data["DQ"] & _DO_NOT_USE != 0)


def read_hdus(file: FitsFile) -> Raw | None:
    """Every integration with its time, or None for any other product."""
    tables = [hdu for hdu in file.hdus if hdu.name == "EXTRACT1D" and columns.is_table(hdu)]
    if not tables or not (tables[0].data["FLUX"].ndim == 2 or "INT_NUM" in tables[0].header):
        return None
    listed = {}
    if "INT_TIMES" in file.hdus and (times := file.hdus["INT_TIMES"].data) is not None:
        listed = dict(zip(times["integration_number"], times["int_mid_MJD_UTC"], strict=True))
    by_time: dict[float, list[RawOrder]] = {}
    for hdu in tables:
        for middle, order in zip(_middles(hdu, listed), _orders(hdu), strict=True):
            by_time.setdefault(float(middle), []).append(order)
    seconds = headers.number(file.cards, "EFFINTTM") or 0.0
    integrations = [Integration(middle, seconds, orders) for middle, orders in by_time.items()]
    raw = Raw.of_pipeline("JWST x1dints", integrations[0].orders, u.um, "vacuum", "barycentric")
    raw.integrations = integrations
    return raw
