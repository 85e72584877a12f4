"""Spectra in tables, whether text or FITS."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Table

from .....exceptions import DopplermapError, warn
from ... import columns, text
from .. import raw
from ..raw import Raw

RANK = 1


def _roles(table: Table) -> dict[str, str | None] | None:
    names = table.colnames
    wavelength = columns.find(table, raw.WAVELENGTH_NAMES) if columns.is_named(table) else None
    if wavelength is None:
        if "preamble" not in table.meta and columns.is_named(table):
            return None
        # Donati's polarised spectra have the error last.
        if len(names) not in (2, 3) and not (len(names) == 6 and text.declared_rows(table)):
            return None
        if columns.is_named(table) and columns.key(names[0]) in (*raw.FLUX_NAMES, "time", "velocity", "order", "pixel"):
            return None
        return {"wavelength": names[0], "flux": names[1], "uncertainty": names[-1] if len(names) > 2 else None}
    flux = columns.find(table, raw.FLUX_NAMES)
    if flux is None and len(names) in (2, 3) and names[0] == wavelength:
        flux = names[1]
    if flux is None:
        return None
    return {
        "wavelength": wavelength,
        "flux": flux,
        "uncertainty": columns.find(
            table,
            (
                *columns.error_aliases(flux),
                *columns.error_aliases("flux"),
                columns.key(flux).replace("flux", "err"),
                *columns.ERRORS,
            ),
        ),
        "variance": columns.find(table, raw.VARIANCE_NAMES),
        "inverse variance": columns.find(table, ("ivar", "invvar", "fluxivar")),
        "mask": columns.find(table, raw.MASK_NAMES),
        "order": columns.find(table, ("order", "echelleorder", "ord")),
        "detector": columns.find(table, ("detector", "chip", "det")),
    }


def from_table(table: Table, layout: str) -> Raw | None:
    """The spectrum in a table, or None if its columns are not those of one."""
    roles = _roles(table)
    if roles is None:
        return None
    found = {role: name for role, name in roles.items() if name is not None}
    wavelength, flux = (columns.numbers(table, found[role]) for role in ("wavelength", "flux"))
    sigma: Any = None
    if "uncertainty" in found:
        sigma = columns.numbers(table, found["uncertainty"])
        units = [columns.unit_of(table, found[role]) for role in ("uncertainty", "flux")]
        if units[0] is not None and units[1] is not None and units[0].is_equivalent(units[1]):
            sigma = units[0].to(units[1], sigma)
        sigma = sigma if np.any(sigma > 0) else None  # an archive's placeholder
    for role, power in (("variance", 0.5), ("inverse variance", -0.5)):
        if role in found and sigma is None:
            sigma = raw.from_variance(columns.numbers(table, found[role]), power)
    mask = columns.flags(table, found["mask"]) if "mask" in found else None
    if mask is not None and 0.6 < mask.mean() < 1:
        warn(f"The column {found['mask']} marks {mask.mean():.0%} of the pixels as bad. Good ones must be 0.")
    orders: list[Any]
    if flux.ndim > 1:
        orders = raw.rows(wavelength, flux, sigma, mask)
    else:
        labels = [np.asarray(table[found[role]]).astype(str) for role in ("order", "detector") if role in found]
        if labels:
            group = np.unique(labels, axis=1, return_inverse=True)[1].reshape(-1)
            pieces = [np.flatnonzero(group == label) for label in range(group.max() + 1)]
        else:
            pieces = raw.pieces(wavelength)
        orders = [(wavelength[k], flux[k], *(None if a is None else a[k] for a in (sigma, mask))) for k in pieces]
        if len(table.colnames) == 6 and not columns.is_named(table):
            polarised = np.array([columns.numbers(table, table.colnames[k]) for k in (2, 3, 5)])
            orders = [(*order, polarised[:, k]) for order, k in zip(orders, pieces, strict=True)]
    unit = columns.unit_of(table, found["wavelength"])
    if unit is not None and not unit.is_equivalent(u.um, u.spectral()):
        raise DopplermapError(
            f"the column {found['wavelength']} is in '{unit}', which is no wavelength. Mend its unit."
        )
    if unit is None and columns.key(found["wavelength"]) in ("wavenumber", "frequency"):
        raise DopplermapError(f"the column {found['wavelength']} has no unit. Put it in the name, as in [cm-1].")
    if unit is None and text.declared_rows(table):
        return Raw("Libre-ESpRIT", orders, u.nm, "air", found, frame="heliocentric")
    return Raw(layout, orders, unit, columns=found)


def read_hdus(hdus: Any) -> Raw | None:
    """The spectra in all of a FITS file's tables."""
    tables = (columns.from_hdu(hdu) for hdu in hdus if hasattr(hdu, "columns") and hdu.data is not None)
    found = [part for table in tables if (part := from_table(table, "FITS table")) is not None]
    for part in found[1:]:
        if (part.unit, part.columns["wavelength"]) != (found[0].unit, found[0].columns["wavelength"]):
            raise DopplermapError("its tables have wavelengths of different names or units. Give them all the same.")
        found[0].orders += part.orders
    return found[0] if found else None
