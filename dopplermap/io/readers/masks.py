"""Lists of lines: Donati's masks, VALD's lists, and the cross-correlation masks of pipelines."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import Table

from ...data.linemask import LineMask
from ...exceptions import DopplermapError
from .. import files
from . import columns, text
from .conventions import ASSUMED, GIVEN, Fact
from .spectra.one import check_options, guess_unit, to_vacuum
from .spectra.raw import WAVELENGTH_NAMES

_VALD_ROW = re.compile(r"^'(\w+) +\d+', *(\d.*)$", re.MULTILINE)
_WEIGHTS = ("depth", "contrast", "weight", "linedepth", "centraldepth")


class _Lines(NamedTuple):
    wavelength: np.ndarray
    weight: np.ndarray
    unit: Any
    medium: Fact
    lande: np.ndarray | None = None


def _vald(contents: str) -> _Lines:
    """The result of "extract stellar", short or long. Hydrogen's broad lines are left out."""
    rows = [
        row.split("'")[0].strip(" ,\r").split(",") for species, row in _VALD_ROW.findall(contents) if species != "H"
    ]
    axis = re.search(r"WL_(air|vac)\((\w+)\)", contents[:2000])
    if not rows or not axis or "depth" not in contents[:2000]:
        raise DopplermapError("this VALD list has no wavelengths with depths. Ask VALD for 'extract stellar'.")
    table = np.array(rows, float)
    lande = table[:, 8 if table.shape[1] > 10 else 7]
    medium = Fact("air" if axis[1] == "air" else "vacuum", f"the column {axis[0]}")
    return _Lines(table[:, 0], table[:, -1], columns.parse_unit(axis[2]), medium, np.where(lande < 90, lande, np.nan))


def _named(table: Table, pipeline: bool) -> _Lines | None:
    wavelength, weight = columns.find(table, WAVELENGTH_NAMES), columns.find(table, _WEIGHTS)
    if wavelength is None or weight is None or columns.find(table, ("flux",)):
        return None
    medium = Fact("air", "the convention of ESPRESSO's masks") if pipeline else Fact("vacuum", ASSUMED)
    if said := re.search("air|vac", wavelength.lower()):
        medium = Fact("air" if said[0] == "air" else "vacuum", f"the column {wavelength}")
    lande = columns.find(table, ("lande", "geff"))
    values = columns.numbers(table, wavelength), columns.numbers(table, weight)
    return _Lines(*values, columns.unit_of(table, wavelength), medium, columns.numbers(table, lande) if lande else None)


def _unnamed(table: Table, path: Path) -> _Lines | None:
    every = np.array([columns.numbers(table, name) for name in table.colnames])
    values = list(every[:, np.isfinite(every).all(axis=0)])  # a line with a missing value is left out
    if not values[0].size:
        return None
    if len(values) == 2 and np.all((values[1] > values[0]) & (values[1] < 1.001 * values[0])):
        raise DopplermapError("it has the starts and ends of a mask's lines, but no column of weights. Add one.")
    if len(values) == 6 and np.isin(values[5], (0, 1)).all() and np.all(values[1] >= 1):
        text.declared_rows(table)  # then wavelength, element, depth, excitation, Lande factor and a use flag
        wavelength, _, depth, _, lande, _ = np.array(values)[:, values[5] == 1]
        return _Lines(wavelength, depth, u.nm, Fact("air", "the convention of Donati's masks"), lande)
    if len(values) == 3 and np.all((values[1] > values[0]) & (values[1] < 1.001 * values[0])):
        is_optical = guess_unit(values[0][0]).to(u.um, np.median(values[0])) < 0.9
        medium = (
            Fact("air", "the convention of HARPS' masks")
            if is_optical
            else Fact("vacuum", "the convention of SPIRou's masks")
        )
        return _Lines(0.5 * (values[0] + values[1]), values[2], None, medium)
    steps = np.abs(np.diff(values[0])) + 1e-12
    # The pixels of a spectrum are evenly spaced, nearly everywhere. Lines are not.
    is_ragged = (
        steps.size > 8 and np.median(np.abs(np.diff(np.log(steps)))) > 0.4 and np.median(steps / values[0][1:]) > 2e-5
    )
    if len(values) == 2 and (is_ragged or path.suffix == ".mas"):
        source = "the convention of CARMENES' masks" if path.suffix == ".mas" else ASSUMED
        return _Lines(values[0], values[1], None, Fact("vacuum", source))
    return None


def _lines(path: Path) -> _Lines | None:
    if (container := files.container(path)) == "fits":
        with files.open_fits(path) as hdus:
            tables = [columns.from_hdu(hdu) for hdu in hdus[1:2] if hasattr(hdu, "columns") and hdu.data is not None]
            return _named(tables[0], "MASK" in str(hdus[0].header.get("ESO PRO CATG", ""))) if tables else None
    if container != "text" or ".spec.7" in path.name or path.name.startswith("lte"):
        return None
    if _VALD_ROW.search(files.head(path, 4000).decode("latin-1")):
        return _vald(text.decode(files.head(path, text.MOST_BYTES)))
    table = text.read_table(path)
    return _named(table, False) if columns.is_named(table) else _unnamed(table, path)


def read_mask(path: Path, wavelength_unit: Any = None, medium: str | None = None) -> LineMask | None:
    """The lines in a file, or None if it is something else."""
    given = check_options(wavelength_unit, medium)
    with files.reading(path):
        if (lines := _lines(path)) is None:
            return None
        fact, use = Fact(medium, GIVEN) if medium else lines.medium, lines.weight != 0
        unit = given or lines.unit or guess_unit(np.median(lines.wavelength))
        meta = {"inputs": [files.fingerprint(path)], "medium": fact.value, "medium_source": fact.source}
        microns = to_vacuum(lines.wavelength[use], unit, fact.value == "air")
        return LineMask(microns * u.um, lines.weight[use], meta, None if lines.lande is None else lines.lande[use])
