"""Products of the CRIRES+ pipeline: a table a detector, with the columns ORDER_TRACE_{WL,SPEC,ERR}."""

import re
from typing import Any

import astropy.units as u
import numpy as np

from ..raw import Raw


def read_hdus(hdus: Any) -> Raw | None:
    """The orders of all detectors, or None if no table has such columns."""
    orders = []
    for hdu in hdus:
        names = [name.upper() for name in getattr(getattr(hdu, "columns", None), "names", ())]
        for stem in (name[:-3] for name in names if re.fullmatch(r"\d+_\d+_WL", name) and f"{name[:-3]}_SPEC" in names):
            wavelength, flux, sigma = (
                np.array(hdu.data[f"{stem}_{part}"], float) if f"{stem}_{part}" in names else None
                for part in ("WL", "SPEC", "ERR")
            )
            orders.append((wavelength, flux, sigma, flux == 0))  # zero marks a pixel that was not extracted
    roles = {"wavelength": "*_WL", "flux": "*_SPEC", "uncertainty": "*_ERR"}
    return Raw("CRIRES+", orders, u.nm, "vacuum", roles, frame="observer") if orders else None
