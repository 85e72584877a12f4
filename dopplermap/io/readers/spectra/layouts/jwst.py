"""JWST's time series (x1dints): one extension, or one row, for each integration and order."""

from typing import Any

import astropy.units as u
import numpy as np

from .....exceptions import DopplermapError
from ... import headers
from ..raw import Raw, rows


def read_hdus(hdus: Any) -> Raw | None:
    """Every integration with its time, or None for any other product."""
    tables = [hdu for hdu in hdus if hdu.name == "EXTRACT1D" and hdu.data is not None]
    if not tables or not (tables[0].data["FLUX"].ndim == 2 or "INT_NUM" in tables[0].header):
        return None
    listed = hdus["INT_TIMES"].data if "INT_TIMES" in hdus else None
    times = {} if listed is None else dict(zip(listed["integration_number"], listed["int_mid_MJD_UTC"], strict=True))
    seconds, epochs = headers.number(headers.of(hdus[:1]), "EFFINTTM") or 0.0, dict[float, list[Any]]()
    for hdu in tables:
        own = hdu.data if (is_rows := hdu.data["FLUX"].ndim == 2) else hdu.header
        wavelength, flux, sigma = (np.array(hdu.data[name], float) for name in ("WAVELENGTH", "FLUX", "FLUX_ERROR"))
        orders = rows(wavelength, flux, sigma if np.any(sigma > 0) else None, hdu.data["DQ"] % 2 == 1)  # DO_NOT_USE
        has_times = "MJD-AVG" in (hdu.columns.names if is_rows else hdu.header)
        middles = own["MJD-AVG"] if has_times else [times.get(number, np.nan) for number in np.ravel(own["INT_NUM"])]
        for middle, order in zip(np.ravel(middles), orders, strict=True):
            if not middle > 0:
                raise DopplermapError("an integration has no time. Run it through a newer version of the pipeline.")
            epochs.setdefault(float(middle), []).append(order)
    found = [(middle, seconds, orders) for middle, orders in epochs.items()]
    return Raw("JWST x1dints", found[0][2], u.um, "vacuum", frame="barycentric", epochs=found)
