"""A table of radial velocities."""

import astropy.units as u
import numpy as np

from ..._files import FilePath
from ..._units import KMS
from ...data.times import Times, elapsed
from ...exceptions import DopplermapError
from .. import files
from . import clock, columns, text

_NAMES = ("rv", "velocity", "vrad", "radialvelocity", "vr")


def read_velocities(source: FilePath, time_format: str | None, time_scale: str | None) -> tuple[Times, u.Quantity]:
    """The times and the velocities. A column that states no unit is in km/s."""
    path = files.existing(source)
    with files.reading(path):
        table = text.read_table(path)
        time_column = clock.find_time(table)
        column = columns.find(table, _NAMES)
        if time_column is None or column is None:
            raise DopplermapError(
                f"it needs a column called jd, mjd or time, and one called rv. {columns.listing(table)}"
            )
        unit = columns.unit_of(table, column) or KMS
        if not unit.is_equivalent(KMS):
            raise DopplermapError(f"the column {column} is in {unit}, which is no velocity.")
        times, _ = clock.column_times(table, time_column, time_format, time_scale)
        speeds = columns.numbers(table, column)
        if (empty := np.flatnonzero(~np.isfinite(speeds + elapsed(times)))).size:
            raise DopplermapError(f"{columns.place_of(table, empty[0])} lacks its time or its velocity. Fill it in.")
        return times, (speeds * unit).to(KMS)
