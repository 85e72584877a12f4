"""Gaia's epoch photometry."""

import numpy as np
from astropy.table import Table, vstack

from . import columns

TIME_FORMAT = "bjd(tcb) - 2455197.5"  # its times count from 2010 January 1
# The archive's newer tables have a row a transit, with these columns for each band.
_BY_TRANSIT = {
    "G": ("g_transit_time", "g_transit_flux", "g_transit_flux_error", "variability_flag_g_reject"),
    "BP": ("bp_obs_time", "bp_flux", "bp_flux_error", "variability_flag_bp_reject"),
    "RP": ("rp_obs_time", "rp_flux", "rp_flux_error", "variability_flag_rp_reject"),
}


def is_epoch_photometry(table: Table) -> bool:
    """Whether a table has Gaia's row for each transit and band."""
    keys = {columns.key(name) for name in table.colnames}
    return {"band", "time"} <= keys and bool({"transitid", "rejectedbyvariability"} & keys)


def by_band(table: Table) -> Table:
    """A table with a row a transit as one with a row for each transit and band. Any other is returned as it is."""
    parts = []
    for band, (time, flux, error, rejected) in _BY_TRANSIT.items():
        if {time, flux, error} <= set(table.colnames):
            part = Table(
                [columns.numbers(table, name) for name in (time, flux, error)], names=("time", "flux", "error")
            )
            part["band"] = band
            has_flags = rejected in table.colnames
            part["rejected_by_variability"] = columns.flags(table, rejected) if has_flags else False
            parts.append(part[np.isfinite(part["time"])])
    return vstack(parts) if parts else table
