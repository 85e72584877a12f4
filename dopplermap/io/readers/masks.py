"""Lists of lines: Donati's masks, VALD's lists, and the cross-correlation masks of pipelines."""

import re
from pathlib import Path
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import Table

from ...data.linemask import LineMask
from ...exceptions import DopplermapError, warn
from .. import files
from . import columns, headers, known_lines, text
from .conventions import ASSUMED, GIVEN, Fact, convention, guess, medium_in_name
from .spectra import checks
from .spectra.options import Options, guess_unit, to_vacuum
from .spectra.raw import WAVELENGTH_NAMES

_VALD_ROW = re.compile(r"^'(\w+) +\d+', *(\d.*)$", re.MULTILINE)
_VALD_HEADER = 2000  # characters, within which its columns are named
_WEIGHTS = ("depth", "contrast", "weight", "linedepth", "centraldepth")
_INFRARED = 0.9  # microns; masks that lie mostly beyond are made for spectrographs that work in vacuum
_BLUEST_CARMENES = 0.5  # microns; its orders start at 0.52
_WIDEST_LINE = 1e-3  # of its wavelength, from its start to its end
# The pixels of a spectrum are evenly spaced, nearly everywhere. The steps between lines change by e**0.4 or more
# from one to the next, and exceed 6 km/s.
_RAGGED = 0.4
_SPARSE = 2e-5
_FEWEST_STEPS = 9  # from which that can be told


class _Lines(NamedTuple):
    wavelength: np.ndarray
    weight: np.ndarray
    unit: u.UnitBase | None
    medium: Fact
    lande: np.ndarray | None = None


def _microns(wavelength: np.ndarray) -> np.ndarray:
    return guess_unit(np.median(wavelength)).to(u.um, wavelength)


def _vald(contents: str) -> _Lines:
    """The result of "extract stellar", short or long. Hydrogen's broad lines are left out."""
    rows = [row.split("'")[0].strip(" ,\r") for species, row in _VALD_ROW.findall(contents) if species != "H"]
    header = contents[:_VALD_HEADER]
    axis = re.search(r"WL_(air|vac)\((\w+)\)", header)
    if not rows or not axis or "depth" not in header:
        raise DopplermapError("this VALD list has no wavelengths with depths. Ask VALD for 'extract stellar'.")
    table = np.array([row.split(",") for row in rows], float)
    is_long = table.shape[1] > 10
    medium = Fact("air" if axis[1] == "air" else "vacuum", f"the column {axis[0]}")
    return _Lines(table[:, 0], table[:, -1], columns.parse_unit(axis[2]), medium, table[:, 8 if is_long else 7])


def _apero(table: Table) -> _Lines | None:
    if not {"ll_mask_s", "ll_mask_e", "w_mask"} <= set(table.colnames):
        return None
    start, end, weight = (columns.numbers(table, name) for name in ("ll_mask_s", "ll_mask_e", "w_mask"))
    weight = columns.numbers(table, "depth") if "depth" in table.colnames else weight
    return _Lines(0.5 * (start + end), np.where(weight > 0, weight, 0), u.nm, convention("vacuum", "APERO"))


def _named(table: Table, usual: Fact) -> _Lines | None:
    wavelength = columns.find(table, WAVELENGTH_NAMES)
    weight = columns.find(table, _WEIGHTS)
    if wavelength is None or weight is None or columns.find(table, ("flux",)):
        return _apero(table)
    lande = columns.find(table, ("lande", "geff"))
    return _Lines(
        columns.numbers(table, wavelength),
        columns.numbers(table, weight),
        columns.unit_of(table, wavelength),
        medium_in_name(wavelength) or usual,
        columns.numbers(table, lande) if lande else None,
    )


def _donati(table: Table, values: np.ndarray) -> _Lines:
    """Its columns are wavelength, element, depth, excitation, Lande factor and whether to use the line."""
    text.declared_rows(table, spare=1)  # some of APERO's count that line too
    wavelength, _, depth, _, lande, _ = values[:, values[5] == 1]
    is_infrared = np.median(_microns(values[0])) > _INFRARED
    medium = guess("vacuum", "APERO's masks") if is_infrared else guess("air", "the masks of LSDpy")
    return _Lines(wavelength, depth, u.nm, medium, lande)


def _is_ragged(wavelength: np.ndarray) -> bool:
    steps = np.abs(np.diff(wavelength)) + 1e-12
    if steps.size < _FEWEST_STEPS:
        return False
    return bool(np.median(np.abs(np.diff(np.log(steps)))) > _RAGGED and np.median(steps / wavelength[1:]) > _SPARSE)


def _centres_and_weights(values: np.ndarray, path: Path) -> _Lines | None:
    if path.suffix != ".mas":
        return _Lines(values[0], values[1], None, Fact("vacuum", ASSUMED)) if _is_ragged(values[0]) else None
    is_blue = _microns(values[0]).min() < _BLUEST_CARMENES
    medium = guess("air", "the masks of ESPRESSO and KPF") if is_blue else guess("vacuum", "CARMENES' masks")
    return _Lines(values[0], values[1], None, medium)


def _unnamed(table: Table, path: Path) -> _Lines | None:
    if len(table.columns) not in (2, 3, 6) or not columns.is_numeric(table, table.colnames[-1]):
        return None
    values = np.array([columns.numbers(table, name) for name in table.colnames])
    values = values[:, np.isfinite(values).all(axis=0)]  # a line with a missing value is left out
    if not values.size:
        return None
    if len(values) == 6:
        return _donati(table, values) if np.isin(values[5], (0, 1)).all() and np.all(values[1] >= 1) else None
    has_ends = np.all((values[1] > values[0]) & (values[1] < (1 + _WIDEST_LINE) * values[0]))
    if len(values) == 2:
        if has_ends:
            raise DopplermapError("it has the starts and ends of a mask's lines, but no column of weights. Add one.")
        return _centres_and_weights(values, path)
    if not has_ends:
        return None
    is_infrared = np.median(_microns(values[0])) > _INFRARED
    medium = guess("vacuum", "SPIRou's masks") if is_infrared else guess("air", "HARPS' masks")
    return _Lines(0.5 * (values[0] + values[1]), values[2], None, medium)


def _from_fits(path: Path) -> _Lines | None:
    with files.open_fits(path) as hdus:
        if len(hdus) < 2 or not columns.is_table(hdus[1]):
            return None
        is_espresso = "MASK" in headers.text(headers.of(hdus[:1]), "ESO PRO CATG")
        usual = convention("air", "ESPRESSO's masks") if is_espresso else Fact("vacuum", ASSUMED)
        return _named(columns.from_hdu(hdus[1]), usual)


def _lines(path: Path) -> _Lines | None:
    container = files.container(path)
    if container == "fits":
        return _from_fits(path)
    if container != "text" or ".spec.7" in path.name or path.name.startswith("lte"):
        return None
    if _VALD_ROW.search(files.head(path, 2 * _VALD_HEADER).decode("latin-1")):
        return _vald(text.decode(files.head(path, text.MOST_BYTES)))
    table = text.read_table(path)
    return _named(table, Fact("vacuum", ASSUMED)) if columns.is_named(table) else _unnamed(table, path)


def is_mask(path: Path) -> bool:
    """Whether a file is a list of lines."""
    return _lines(path) is not None


def warn_of_guess(path: Path, medium: Fact) -> None:
    """Warn if nothing settles the medium of a template or a mask."""
    if medium.is_guess:
        warn(
            f"{path.name} does not state its medium, so it is assumed to have {medium.value} wavelengths. A wrong "
            "guess moves every line by 83 km/s. Give medium= (--template-medium)."
        )


def read_mask(path: Path, options: Options) -> LineMask | None:
    """The lines in a file, or None if it is something else."""
    with files.reading(path):
        if options.columns or (lines := _lines(path)) is None:
            return None
        used = lines.weight != 0
        unit = options.unit or lines.unit or guess_unit(np.median(lines.wavelength))
        as_written = to_vacuum(lines.wavelength, unit, "vacuum")
        medium = Fact(options.medium, GIVEN) if options.medium else lines.medium
        medium = checks.medium_of_mask(path, medium, known_lines.medium_of_mask(as_written[as_written > 0]))
        meta = {"inputs": [files.fingerprint(path)], "medium": medium.value, "medium_source": medium.source}
        microns = to_vacuum(lines.wavelength[used], unit, medium.value)
        mask = LineMask(microns * u.um, lines.weight[used], meta, None if lines.lande is None else lines.lande[used])
    warn_of_guess(path, medium)
    return mask
