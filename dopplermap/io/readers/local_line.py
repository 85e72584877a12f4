"""A tabulated local line."""

import numpy as np
from astropy.table import Table

from ..._files import FilePath
from ..._units import KMS
from ...data.localline import LocalLine
from ...exceptions import DopplermapError
from .. import files
from . import columns
from .text import read_table

_VELOCITIES = ("velocity", "vel", "v", "rv", "dv", "offset")
_VALUES = ("depth", "intensity", "flux", "i", "stokesi", "profile")
_FEWEST_ROWS = 5
_LEVEL_TOLERANCE = 0.1  # of the continuum from 1
_MOST_IN_WINGS = 0.2  # of the line's depth


def _column_names(table: Table) -> tuple[str, str]:
    if not columns.is_named(table) and len(table.colnames) == 2:
        return table.colnames[0], table.colnames[1]
    velocity = columns.find(table, _VELOCITIES)
    values = columns.find(table, _VALUES)
    if velocity is None or values is None:
        raise DopplermapError(
            "a local line needs two columns without names, or ones called velocity and either depth or intensity. "
            + columns.listing(table)
        )
    return velocity, values


def _finite(table: Table, name: str) -> np.ndarray:
    values = columns.numbers(table, name)
    if (bad := np.flatnonzero(~np.isfinite(values))).size:
        raise DopplermapError(f"{columns.place_of(table, bad[0])} has no number in the column {name}. Mend it.")
    return values


def _depth(values: np.ndarray) -> np.ndarray:
    """From a depth, which falls to 0 at both ends, or from an intensity, which rises to 1."""
    ends = values[[0, -1]]
    is_intensity = np.all(np.abs(ends - 1) < _LEVEL_TOLERANCE) and 1 - values.min() > values.max() - 1
    depth = 1 - values if is_intensity else values
    if not np.abs(depth[[0, -1]]).max() < _MOST_IN_WINGS * depth.max():
        raise DopplermapError(
            "the line does not reach its continuum at both ends. Give a depth that falls to 0, or an intensity that "
            "rises to 1."
        )
    return depth


def read_local_line(path: FilePath) -> LocalLine:
    """Read a table of velocities from the line's centre, by default in km/s, and depths or intensities."""
    path = files.existing(path)
    with files.reading(path):
        table = read_table(path)
        velocity_name, value_name = _column_names(table)
        unit = columns.unit_of(table, velocity_name) or KMS
        if not unit.is_equivalent(KMS):
            raise DopplermapError(f"the column {velocity_name} is in {unit}. Give velocities from the line's centre.")
        velocity, order = np.unique(_finite(table, velocity_name), return_index=True)
        if velocity.size < max(len(table), _FEWEST_ROWS):
            raise DopplermapError(f"a local line needs at least {_FEWEST_ROWS} rows, and no velocity twice.")
        depth = _depth(_finite(table, value_name)[order])
        core = velocity[depth > _MOST_IN_WINGS * depth.max()]
        if not core[0] <= 0 <= core[-1]:
            raise DopplermapError(
                f"the line lies at {velocity[depth.argmax()]:.6g}, and not at 0. Give velocities from its centre."
            )
        return LocalLine(velocity=(velocity * unit).to(KMS), depth=depth)
