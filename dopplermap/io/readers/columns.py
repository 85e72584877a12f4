"""Recognising a table's columns, and getting numbers and units out of them."""

import re
import unicodedata
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, TypeAlias

import astropy.units as u
import numpy as np
from astropy.table import Table

from ...exceptions import DopplermapError

if TYPE_CHECKING:
    from astropy.io.fits import BinTableHDU

Choice: TypeAlias = str | int  # a column or an extension, by its name or by its position from 0

MISSING = (
    *("", "--", "-", "...", "NA", "N/A", "n/a", "na", "null", "NULL", "None", "none", "INDEF"),
    *("#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!"),
)
ERRORS = (
    *("uncertainty", "error", "err", "sigma", "unc", "noise", "errors", "uncertainties"),
    *("std", "stddev", "sig", "dflux", "ferr", "yerr", "merr", "lcerr", "e"),
)
_ERROR_AFFIXES = ("err", "error", "errs", "unc", "uncertainty", "sigma", "sig", "std", "e", "rms", "d", "noise")
_MOST_LISTED = 40  # names in a message
_LONGEST_UNIT = 60  # characters; astropy's parser is slow on longer text

PPM = u.def_unit("ppm", 1e-6 * u.one)
PPT = u.def_unit("ppt", 1e-3 * u.one)
_UNIT_WORDS = {
    u.AA: "a aa ang angstrom angstroms angstroem angstroems \u00e5 \u00e5ngstr\u00f6m",
    u.nm: "nm nanometer nanometers nanometre nanometres",
    u.um: "um micron microns micrometer micrometers micrometre micrometres \u00b5m \u03bcm",
    u.day: "d day days",
    u.h: "h hr hrs hour hours",
    u.min: "min mins minute minutes",
    u.s: "s sec secs second seconds",
    u.km / u.s: "kms km/s kmps km/sec",
    u.m / u.s: "m/s",
    u.deg: "deg degree degrees",
    u.mag: "mag mags",
    u.mmag: "mmag",
    PPM: "ppm",
    PPT: "ppt",
}
_UNITS = {word: unit for unit, words in _UNIT_WORDS.items() for word in words.split()}
_BRACKETED = re.compile(r"[(\[]([^)\]]*)[)\]]")


def parse_unit(written: object) -> u.UnitBase | None:
    """A unit as people write it; None if it is none that is known."""
    text = str(written or "").strip().strip("()[]")
    if text.lower() in _UNITS:
        return _UNITS[text.lower()]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        unit = u.Unit(text, parse_strict="silent") if 0 < len(text) < _LONGEST_UNIT else None
    return None if isinstance(unit, u.UnrecognizedUnit) else unit


def _is_variant(words: list[str]) -> bool:
    """Whether the last word of a name such as flux_d tells columns apart, since no flux is in days."""
    return bool(re.search("flux|mag|err", "".join(words[:-1]))) and not re.search("mag|pp[mt]", words[-1])


def _split(name: str) -> tuple[str, u.UnitBase | None]:
    """A column's name as bare lower-case letters and digits, and the unit written in it."""
    # Wide letters and ligatures, as some keyboards and PDFs give them. Superscripts must stay as they are.
    name = re.sub("[\ufb00-\ufb06\uff01-\uff5e]", lambda match: unicodedata.normalize("NFKC", match[0]), name)
    bracket = _BRACKETED.search(name)
    words = re.findall(r"[^\W_]+", _BRACKETED.sub(" ", re.sub(r"(?i)km[/_ ]s$", "kms", name)).lower())
    if len(words) > 1 and words[-1] in _UNITS and not bracket and not _is_variant(words):
        return "".join(words[:-1]), _UNITS[words[-1]]
    return "".join(words), parse_unit(bracket[1]) if bracket else None


def key(name: str) -> str:
    """A name without case, punctuation or unit."""
    return _split(name)[0]


def unit_in_name(name: str) -> u.UnitBase | None:
    """The unit in a name such as "wavelength (nm)"."""
    return _split(name)[1]


def unit_of(table: Table, name: str) -> u.UnitBase | None:
    """A column's own unit, or else the one in its name."""
    unit = getattr(table[name], "unit", None)
    if unit is None or unit == u.one:
        return unit_in_name(name)
    return parse_unit(unit) if isinstance(unit, u.UnrecognizedUnit) or unit == u.A else unit


def find(table: Table, aliases: Iterable[str]) -> str | None:
    """The column that has the earliest of ``aliases`` as its `key`."""
    keys = [key(name) for name in table.colnames]
    for alias in aliases:
        matches = [name for name, bare in zip(table.colnames, keys, strict=True) if bare == alias]
        if len(matches) > 1:
            raise DopplermapError(f"the columns {' and '.join(matches)} could both be meant. Rename or name one.")
        if matches:
            return matches[0]
    return None


def choose(table: Table, given: Choice, role: str) -> str:
    """The column that a user named or numbered."""
    names = table.colnames
    matches = [name for name in names if name == given] or [n for n in names if n.lower() == str(given).lower()]
    matches = matches or [name for name in names if key(name) == key(str(given))]
    if len(matches) == 1:
        return matches[0]
    if str(given).isdigit() and int(given) < len(names):
        return names[int(given)]
    raise DopplermapError(f"there is no one column {given!r} for the {role}. {listing(table)}")


def error_aliases(flux: str) -> list[str]:
    """The names that the errors of the column ``flux`` go by."""
    stem = key(flux)
    return [alias for affix in _ERROR_AFFIXES for alias in (stem + affix, affix + stem)]


def without(table: Table, *names: str | None) -> Table:
    """A view of the other columns, so that none is found for two roles."""
    return Table({name: table[name] for name in table.colnames if name not in names}, copy=False)


def listed(names: list[str]) -> str:
    """Names for a message, cut short if they are many."""
    return ", ".join(names[:_MOST_LISTED]) + (", ..." if len(names) > _MOST_LISTED else "")


def listing(table: Table) -> str:
    """The columns, for an error message."""
    if not is_named(table):
        return f"Its {len(table.colnames)} columns have no names, and count from 0."
    return f"The columns are {listed(table.colnames)}."


def place_of(table: Table, row: int) -> str:
    """Where a row is in the file, for a message."""
    return f"line {table.meta['lines'][row]}" if "lines" in table.meta else f"row {row + 1}"


def is_numeric(table: Table, name: str) -> bool:
    """Whether `numbers` can read a column."""
    try:
        numbers(table, name)
    except (ValueError, TypeError):
        return False
    return True


def words_of(table: Table, name: str) -> np.ndarray:
    """A column as lower-case text; empty where a cell is missing."""
    cells = np.ma.filled(np.ma.asarray(table[name]).astype(str), "")
    return np.char.lower(np.char.strip(np.asarray(cells)))


def is_named(table: Table) -> bool:
    """Whether the columns have names of their own."""
    return bool(table.meta.get("named", True)) and table.colnames[0] not in ("col0", "col1")


def _number(cell: str, decimal_comma: bool) -> float:
    cell = cell.strip().lower().replace("d", "e")
    if re.match(r"[<>]=? ?[\d.+-]", cell):  # a limit is no measurement
        return np.nan
    if re.fullmatch(r"[+-]?\d{1,3}([ ']\d{3})+([.,]\d+)?", cell):
        return float(re.sub("[ ']", "", cell).replace(",", "."))
    if "," in cell and "." in cell:
        grouped = r"[+-]?\d{1,3}(,\d{3})+\.\d*|[+-]?\d{1,3}(\.\d{3})+,\d*"
        if not re.fullmatch(grouped, cell):
            raise ValueError(cell)
        cell = cell.replace("," if cell.rindex(".") > cell.rindex(",") else ".", "")
    elif "," in cell and not decimal_comma and re.fullmatch(r"[+-]?[1-9]\d{0,2}(,\d{3})+", cell):
        raise ValueError(cell)  # among decimal points, 1,234 could be either
    if "_" in cell:
        raise ValueError(cell)
    return float(cell.replace(",", "."))


def numbers(table: Table, name: str) -> np.ndarray:
    """A column as floats, with NaN for what is missing."""
    column = table[name]
    mask = np.asarray(getattr(column, "mask", False))
    values = np.asarray(getattr(column, "unmasked", column))
    if values.dtype.kind in "fiub":
        with np.errstate(invalid="ignore"):
            return np.where(mask, np.nan, values.astype(float))
    if values.dtype.kind == "O" and len(values) == 1:  # a variable-length array
        return np.asarray(values[0], float)
    parsed = np.full(len(values), np.nan)
    mask = np.broadcast_to(mask, len(values))
    for row, cell in enumerate(values.astype(str).tolist()):
        try:
            if not mask[row] and cell.strip() not in MISSING:
                parsed[row] = _number(cell, table.meta.get("decimal_comma", True))
        except ValueError:
            raise DopplermapError(
                f"{place_of(table, row)} has {cell[:40]!r} in the column {name}, which is no plain number. Mend it."
            ) from None
    return parsed


def flags(table: Table, name: str) -> np.ndarray:
    """A column of booleans, numbers or words as booleans. A missing flag is true."""
    if table[name].dtype.kind in "US":
        words = words_of(table, name)
        is_true = np.isin(words, ("true", "t", "yes", "y"))
        if np.all(is_true | np.isin(words, ("false", "f", "no", "n"))):
            return is_true
    return numbers(table, name) != 0


def _without_lone_axes(cells: np.ndarray) -> np.ndarray:
    """Cells of the shape N x 1, as MATLAB and IDL write them, as plain rows."""
    if cells.ndim < 3:
        return cells
    return cells.reshape(len(cells), *(size for size in cells.shape[1:] if size != 1))


def is_table(hdu: object) -> bool:
    """Whether an HDU is a table with data."""
    return hasattr(hdu, "columns") and getattr(hdu, "data", None) is not None


def from_hdu(hdu: "BinTableHDU") -> Table:
    """A FITS table with each column's unit as written, since pipelines' units are seldom standard."""
    table = Table({column.name: _without_lone_axes(np.array(hdu.data[column.name])) for column in hdu.columns})
    table.meta["units"] = {column.name: column.unit or "" for column in hdu.columns}
    for name, unit in table.meta["units"].items():
        table[name].unit = parse_unit(unit)
    return table
