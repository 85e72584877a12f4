"""Products of the CRIRES+ pipeline: a table a detector, with the columns ORDER_TRACE_{WL,SPEC,ERR}."""

import re

import astropy.units as u
from astropy.table import Table

from ... import columns
from ...fits_file import FitsFile
from ..raw import Raw, RawOrder


def _orders(table: Table) -> list[RawOrder]:
    names = {name.upper(): name for name in table.colnames}
    orders = []
    for trace in (name.removesuffix("_WL") for name in names if re.fullmatch(r"\d+_\d+_WL", name)):
        if f"{trace}_SPEC" in names:
            wavelength, flux = (columns.numbers(table, names[f"{trace}_{part}"]) for part in ("WL", "SPEC"))
            sigma = columns.numbers(table, names[f"{trace}_ERR"]) if f"{trace}_ERR" in names else None
            orders.append(RawOrder(wavelength, flux, sigma, flux == 0))  # zero marks a pixel that was not extracted
    return orders


def read_hdus(file: FitsFile) -> Raw | None:
    """The orders of all detectors, or None if no table has such columns."""
    orders = [order for hdu in file.hdus if columns.is_table(hdu) for order in _orders(columns.from_hdu(hdu))]
    if not orders:
        return None
    raw = Raw.of_pipeline("CRIRES+", orders, u.nm, "vacuum")
    raw.columns = {"wavelength": "*_WL", "flux": "*_SPEC", "uncertainty": "*_ERR"}
    return raw
