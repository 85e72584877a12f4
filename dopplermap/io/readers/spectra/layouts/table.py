"""Spectra in tables, whether text or FITS."""

import re

import astropy.units as u
import numpy as np
from astropy.table import Table

from .....data.order import air_to_vacuum
from .....exceptions import DopplermapError, warn
from ... import columns, lookalikes, text
from ...conventions import Fact, convention, guess, medium_in_name
from ...doubts import Doubt
from ...fits_file import FitsFile
from .. import raw
from ..options import guess_unit
from ..raw import Choices, Raw, RawOrder

RANK = 1
_OTHER_ROLES = {
    "variance": raw.VARIANCE_NAMES,
    "inverse variance": raw.INVERSE_VARIANCE_NAMES,
    "mask": raw.MASK_NAMES,
    "order": ("order", "echelleorder", "ord"),
    "detector": ("detector", "chip", "det"),
}
_NO_WAVELENGTHS = (*raw.FLUX_NAMES, "time", "velocity", "order", "pixel")  # as the name of a first column
# By the number of columns in Donati's format, the one that holds the error: of intensity, polarimetry and star+sky.
_DONATI_ERROR = {3: 2, 6: 5, 7: 4}
_POLARISED = (2, 3, 5)  # the columns of Stokes V, the first null and the error
_MOST_POLARISED = 0.05  # of the intensity, as the median; more than any star has
_REDDEST_OPTICAL = 1100  # nm; ESPaDOnS and Narval end before this, and SPIRou reaches 2500
_MOSTLY_BAD = 0.6  # of the pixels, beyond which a mask probably marks the good ones
_SAME_WAVELENGTH = 3e-6  # about 1 km/s; formulas for the refraction of air differ by less


def _is_polarised(table: Table) -> bool:
    """Whether these are the six unnamed columns of Donati's format: three near zero, and then a positive error."""
    if columns.is_named(table) or len(table.columns) != 6:
        return False
    if text.declared_rows(table):
        return True
    if not all(columns.is_numeric(table, name) for name in table.colnames):
        return False
    _, flux, *degrees, sigma = (np.nanmedian(columns.numbers(table, name)) for name in table.colnames)
    return bool(0 < sigma < flux and np.all(np.abs(degrees) < _MOST_POLARISED * flux))


def _roles_by_position(table: Table) -> dict[str, str]:
    names = table.colnames
    if columns.is_named(table) and ("preamble" not in table.meta or columns.key(names[0]) in _NO_WAVELENGTHS):
        return {}
    if len(names) == 2:
        return {"wavelength": names[0], "flux": names[1]}
    # Line profiles have seven columns too, of which the first passes through zero.
    has_sky = len(names) == 7 and text.declared_rows(table) and np.all(columns.numbers(table, names[0]) > 0)
    if len(names) == 3 or has_sky or _is_polarised(table):
        return {"wavelength": names[0], "flux": names[1], "uncertainty": names[_DONATI_ERROR[len(names)]]}
    return {}


def _roles(table: Table, choices: Choices) -> dict[str, str] | None:
    """Which column holds what. No column gets two roles."""
    roles = {role: columns.choose(table, choice, role) for role, choice in choices.items()}

    def find(role: str, aliases: tuple[str, ...]) -> None:
        if role not in roles and (name := columns.find(columns.without(table, *roles.values()), aliases)):
            roles[role] = name

    find("wavelength", raw.WAVELENGTH_NAMES)
    find("flux", raw.FLUX_NAMES)
    if "wavelength" not in roles:
        for role, name in _roles_by_position(table).items():
            if name not in roles.values() and not (role == "uncertainty" and _is_named_otherwise(name)):
                roles.setdefault(role, name)
    elif len(table.columns) in (2, 3) and table.colnames[0] == roles["wavelength"]:
        second = table.colnames[1]
        if second not in roles.values() and _could_be_flux(second):
            roles.setdefault("flux", second)
    if "wavelength" not in roles or "flux" not in roles:
        return None
    if "variance" not in roles:
        twin = columns.key(roles["flux"]).replace("flux", "err")  # ERR_REDUCED beside FLUX_REDUCED
        aliases = (*columns.error_aliases(roles["flux"]), *columns.error_aliases("flux"), twin, *columns.ERRORS)
        find("uncertainty", aliases)
    for role, names in _OTHER_ROLES.items():
        find(role, names)
    return roles


def _is_named_otherwise(name: str) -> bool:
    return any(columns.key(name) in aliases for aliases in _OTHER_ROLES.values())


def _could_be_flux(name: str) -> bool:
    is_other = lookalikes.is_error_name(name) or re.search("cont|blaze|sky|bkg|backg", name.lower())
    return not is_other and not _is_named_otherwise(name)


def _errors(table: Table, roles: dict[str, str]) -> np.ndarray | None:
    if "uncertainty" in roles:
        sigma = columns.numbers(table, roles["uncertainty"])
        unit, flux_unit = (columns.unit_of(table, roles[role]) for role in ("uncertainty", "flux"))
        if unit is not None and flux_unit is not None and unit.is_equivalent(flux_unit):
            sigma = unit.to(flux_unit, sigma)
        if np.any(sigma > 0):  # else it is an archive's placeholder
            return sigma
    if "variance" in roles:
        return raw.from_variance(columns.numbers(table, roles["variance"]))
    if "inverse variance" in roles:
        return raw.from_inverse_variance(columns.numbers(table, roles["inverse variance"]))
    return None


def _mask(table: Table, name: str | None) -> np.ndarray | None:
    if name is None:
        return None
    mask = columns.flags(table, name)
    if _MOSTLY_BAD < mask.mean() < 1:
        warn(f"The column {name} marks {mask.mean():.0%} of the pixels as bad. Good ones must be 0.")
    return mask


def _orders(table: Table, roles: dict[str, str]) -> list[RawOrder]:
    wavelength, flux = (columns.numbers(table, roles[role]) for role in ("wavelength", "flux"))
    whole = RawOrder(wavelength, flux, _errors(table, roles), _mask(table, roles.get("mask")))
    if flux.ndim > 1:
        return raw.rows(wavelength, flux, whole.sigma, whole.mask)
    if _is_polarised(table):
        whole = whole._replace(polarised=np.array([columns.numbers(table, table.colnames[k]) for k in _POLARISED]))
    labels = [np.asarray(table[roles[role]]).astype(str) for role in ("order", "detector") if role in roles]
    if not labels:
        return [whole.part(pixels) for pixels in raw.pieces(wavelength)]
    group = np.unique(labels, axis=1, return_inverse=True)[1].reshape(-1)
    return [whole.part(np.flatnonzero(group == label)) for label in range(group.max() + 1)]


def _wavelength_unit(table: Table, name: str) -> u.UnitBase | None:
    unit = columns.unit_of(table, name)
    if unit is not None and not unit.is_equivalent(u.um, u.spectral()):
        raise DopplermapError(f"the column {name} is in '{unit}', which is no wavelength. Mend its unit.")
    if unit is None and columns.key(name) in ("wavenumber", "frequency"):
        raise DopplermapError(f"the column {name} has no unit. Put it in the name, as in [cm-1].")
    return unit


def _medium_by_twin(table: Table, name: str) -> Fact | None:
    """The medium of a column of wavelengths, if another column holds the same ones in the other medium."""
    wavelength = columns.numbers(table, name)
    valid = np.isfinite(wavelength) & (wavelength > 0)
    if not valid.any():
        return None
    to_microns = guess_unit(np.median(wavelength[valid])).to(u.um)
    microns = wavelength[valid] * to_microns
    for other in table.colnames:
        if table[other].dtype.kind != "f" or table[other].shape != wavelength.shape:
            continue
        twin = columns.numbers(table, other)[valid] * to_microns
        if np.allclose(twin, microns, rtol=_SAME_WAVELENGTH, atol=0) or not np.allclose(
            twin, microns, rtol=1e-3, atol=0
        ):
            continue
        for medium, in_air, in_vacuum in (("vacuum", twin, microns), ("air", microns, twin)):
            if np.allclose(air_to_vacuum(in_air), in_vacuum, rtol=_SAME_WAVELENGTH, atol=0):
                return Fact(medium, f"the column {other} beside it")
    return None


def _in_donati_format(orders: list[RawOrder], roles: dict[str, str], has_header: bool) -> Raw:
    """Libre-ESpRIT writes air. The same format holds SPIRou's spectra in vacuum, and anything without its header."""
    spectrum = Raw("Libre-ESpRIT", orders, u.nm, columns=roles)
    reddest = max(np.nanmax(order.wavelength) for order in orders)
    if guess_unit(reddest) != u.nm:
        return Raw("text table", orders, columns=roles)
    if reddest > _REDDEST_OPTICAL:
        spectrum.medium = guess("vacuum", "SPIRou's spectra")
        spectrum.frame = guess("barycentric", "SPIRou's spectra")
    else:
        known_as = convention if has_header else guess
        spectrum.medium = known_as("air", "Libre-ESpRIT")
        spectrum.frame = known_as("heliocentric", "Libre-ESpRIT")
    return spectrum


def from_table(table: Table, layout: str, choices: Choices) -> Raw | None:
    """The spectrum in a table, or None if its columns are not those of one."""
    roles = _roles(table, choices)
    if roles is None:
        return None
    orders = _orders(table, roles)
    unit = _wavelength_unit(table, roles["wavelength"])
    has_header = unit is None and text.declared_rows(table) is not None
    if has_header or _is_polarised(table):
        return _in_donati_format(orders, roles, has_header)
    medium = medium_in_name(roles["wavelength"]) or _medium_by_twin(table, roles["wavelength"])
    spectrum = Raw(layout, orders, unit, medium, columns=roles)
    used = list(roles.values())
    spectrum.unused_errors = lookalikes.unused_errors(table, used, roles["flux"], orders[0].sigma is not None)
    spectrum.unused_flags = lookalikes.unused_flags(table, used, roles["flux"])
    is_flux_guessed = "flux" not in choices and columns.key(roles["flux"]) not in raw.FLUX_NAMES
    if is_flux_guessed and columns.is_named(table) and len(table.columns) > 2:
        finding = f"has no column that is known as the flux, so {roles['flux']} is read. {columns.listing(table)}"
        spectrum.doubts.append(Doubt(finding, f"{raw.HOW_TO_NAME}."))
    return spectrum


def _has_all(table: Table, choices: Choices) -> bool:
    try:
        return all(columns.choose(table, choice, role) for role, choice in choices.items())
    except DopplermapError:
        return False


def read_hdus(file: FitsFile, choices: Choices | None = None) -> Raw | None:
    """The spectra in all of a FITS file's tables."""
    choices = choices or {}
    tables = [columns.from_hdu(hdu) for hdu in file.hdus if columns.is_table(hdu)]
    candidates = (from_table(table, "FITS table", choices) for table in tables if _has_all(table, choices))
    spectra = [spectrum for spectrum in candidates if spectrum is not None]
    if not spectra:
        return None
    first, *others = spectra
    for other in others:
        if other.unit != first.unit or other.columns["wavelength"] != first.columns["wavelength"]:
            raise DopplermapError("its tables have wavelengths of different names or units. Give them all the same.")
        first.orders += other.orders
    return first
