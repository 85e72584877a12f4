"""Which columns of a table are a light curve's, and in what unit its values are."""

import re
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import Table

from ...data.lightcurve import FEWEST_POINTS, is_magnitude
from ...exceptions import DopplermapError, warn
from . import clock, columns
from .columns import Choice

_FLUX = (
    *("flux", "pdcsapflux", "fluxcorr", "correctedflux", "corrflux", "fcor", "detrendedflux"),
    *("normflux", "normalizedflux", "normalisedflux", "fluxnorm", "relflux", "relativeflux", "relfluxt1"),
    # The Quick-Look Pipeline's other fluxes are filtered, which removes the rotation.
    *("sapflux", "kspsapflux", "lcdata", "f", "counts"),
)
_MAGNITUDE = ("mag", "magnitude", "dmag", "deltamag", "diffmag")
BAND_NAMES = ("band", "filter", "passband", "bandpass", "filt", "filtercode", "filterid", "fid", "photfilter")
_LIKE_MAGNITUDES = (1.5, 25)  # a relative flux lies below these, and counts mostly above
_WIDEST_MAGNITUDES = 10  # no rotation spans so many, so they are thousandths
_CHANGES = (columns.PPM, columns.PPT, u.percent)
_LARGEST_ERROR = 0.5  # magnitudes; surveys keep no point that is less certain


class Roles(NamedTuple):
    """The names of a light curve's columns."""

    time: str
    flux: str
    uncertainty: str | None
    band: str | None


def _flux_column(table: Table) -> str | None:
    if name := columns.find(table, (*_FLUX, *_MAGNITUDE)):
        return name
    names = [n for n in table.colnames if re.search("mag|flux", n.lower()) or columns.unit_of(table, n) == u.mag]
    names = [name for name in names if not re.search("err|sig|^[el]_|unc|lim|zp|rms", name.lower())]
    return names[0] if len(names) == 1 else None


def _error_column(table: Table, flux: str) -> str | None:
    others = columns.without(table, flux)
    key = columns.key(flux)
    stem = "mag" if "mag" in key else "flux"
    twins = [
        key.replace(stem, stem + "err"),  # AstroImageJ's rel_flux_err_T1
        re.sub(r"^(ir|if)[ml](\d)$", r"\1e\2", key),  # CDIPS has IRE1 beside IRM1
        re.sub(r"^mag(\d)$", r"mer\1", key),  # ASAS has MER_4 beside MAG_4
        *("kspsapfluxerr", "detfluxerr"),  # the Quick-Look Pipeline has one error for all its fluxes
    ]
    has_other_fluxes = any(columns.key(name) in _FLUX + _MAGNITUDE for name in others.colnames)
    general = () if has_other_fluxes else (*columns.error_aliases(stem), *columns.ERRORS)
    return columns.find(others, (*columns.error_aliases(flux), *twins, *general))


def _channels(table: Table) -> str | None:
    """A column of a few wavelengths that each have many rows."""
    name = columns.find(table, ("wavelength",))
    return name if name and np.unique(np.asarray(table[name])).size <= len(table) // FEWEST_POINTS else None


def _by_position(table: Table, names: dict[str, str]) -> dict[str, str]:
    """For two or three unnamed columns, which any of text may follow: the time, the flux and its error."""
    numeric = table.colnames[:3] + [name for name in table.colnames[3:] if columns.is_numeric(table, name)]
    if len(numeric) not in (2, 3):
        return names
    unclaimed = [name for name in numeric if name not in names.values()]
    lacking = [role for role in ("time", "flux", "uncertainty") if role not in names]
    return names | dict(zip(lacking, unclaimed, strict=False))


def roles_of(table: Table, given: dict[str, Choice | None]) -> Roles:
    """The columns that were ``given``, and those that are recognised."""
    names = {role: columns.choose(table, choice, role) for role, choice in given.items() if choice is not None}
    is_named = columns.is_named(table)
    if not is_named:
        names = _by_position(table, names)
    time = names.get("time") or clock.find_time(table)
    flux = names.get("flux") or _flux_column(table)
    if time is None or flux is None:
        role = "time" if time is None else "flux"
        raise DopplermapError(
            f"no column is known as the {role}. Name it with {role}= (--{role}-column). {columns.listing(table)}"
        )
    band = names.get("band") or columns.find(table, BAND_NAMES) or _channels(table)
    return Roles(time, flux, names.get("uncertainty") or _error_column(table, flux), band)


def may_be_errors(table: Table, roles: Roles) -> bool:
    """Whether the column that was taken for the magnitudes could be their errors, which have the same unit.

    That is so if it has no errors of its own, and either its name says nothing or its values are those of errors.
    """
    name = roles.flux.lower()
    if roles.uncertainty is not None or not columns.is_named(table) or "flux" in name or columns.key(name) in _FLUX:
        return False
    if "mag" not in name:
        return True
    low, high = np.nanpercentile(columns.numbers(table, roles.flux), [0, 95])
    return bool(low > 0 and high < _LARGEST_ERROR)


def _are_magnitudes(name: str, unit: u.UnitBase | None, values: np.ndarray) -> bool:
    if is_magnitude(unit) or re.search(r"(?<!i)mag|imag(?!e)|^(ir|if|ep|tf)m?a?\d$", name.lower()):
        return True
    is_flux = unit is not None or columns.key(name) in _FLUX or re.search("flux|count|adu|intens", name.lower())
    if not is_flux and _LIKE_MAGNITUDES[0] < np.nanmedian(values) < _LIKE_MAGNITUDES[1]:
        raise DopplermapError(
            f"the values of {name}, near {np.nanmedian(values):.3g}, could be fluxes or magnitudes. Say which with "
            "magnitudes= (--magnitudes, --no-magnitudes)."
        )
    return False


def flux_unit(table: Table, name: str, usable: np.ndarray, magnitudes: bool | str | None) -> u.UnitBase:
    """The unit of a column's values, by what the user, its unit, its name and its ``usable`` values say."""
    unit = columns.unit_of(table, name)
    values = columns.numbers(table, name)[usable]
    if not np.isfinite(values).any():
        raise DopplermapError(f"the column {name} holds no usable values.")
    if not (_are_magnitudes(name, unit, values) if magnitudes is None else magnitudes):
        return u.one if unit is None or is_magnitude(unit) else unit
    if unit == u.mmag or magnitudes == "mmag" or "mmag" in name.lower():
        return u.mmag
    if unit is None and np.ptp(np.nanpercentile(values, [5, 95])) > _WIDEST_MAGNITUDES:
        warn("The magnitudes span over 10, so they are taken as millimagnitudes. Say so with magnitudes='mmag'.")
        return u.mmag
    return u.mag


def as_relative_flux(flux: u.Quantity) -> u.Quantity:
    """Values in ppm, ppt or per cent as a relative flux, with 1 added if they are changes. Others stay as they are."""
    if flux.unit not in _CHANGES:
        return flux
    relative = flux.to(u.one)
    return relative + 1 if np.nanmedian(relative.value) < 0.5 else relative
