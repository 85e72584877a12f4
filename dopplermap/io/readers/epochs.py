"""The times of a series of files: as given, from a table of epochs, or from their headers."""

import os
import re
from pathlib import Path
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import Table
from astropy.time import Time

from ..._files import FilePath
from ...data.meta import Meta
from ...data.times import Times, elapsed
from ...exceptions import DopplermapError, warn
from .. import files
from . import clock, columns, text
from .doubts import warn_of_files
from .exposure import Timing, timing
from .headers import Cards


class Epochs(NamedTuple):
    """Mid-exposure times, any exposure times, and what a data set's ``meta`` should record of them."""

    times: Times
    exposure: u.Quantity | None
    meta: Meta


def _base_name(path: str) -> str:
    return re.split(r"[/\\]", path.strip())[-1].lower()


def _rows_of(table: Table, paths: list[Path]) -> tuple[list[int] | None, str | None]:
    """The row that names each of ``paths``, with or without its ending, and the column that does; or None twice."""
    for name in table.colnames:
        if isinstance(table[name], Time) or table[name].dtype.kind not in "US":
            continue
        listed = np.array([_base_name(cell) for cell in np.asarray(table[name]).astype(str)])
        matches = [np.flatnonzero(np.isin(listed, (path.name.lower(), path.stem.lower()))) for path in paths]
        if any(rows.size for rows in matches) or columns.key(name) in ("file", "filename", "path", "name"):
            for path, rows in zip(paths, matches, strict=True):
                if rows.size != 1:
                    raise DopplermapError(f"it has {rows.size} rows for {path.name}. Give it exactly one.")
            return [int(rows[0]) for rows in matches], name
    return None, None


def from_table(source: FilePath, paths: list[Path], time_format: str | None, time_scale: str | None) -> Epochs:
    """The epochs of ``paths`` from a table, matched by name or else by order."""
    path = files.existing(source)
    with files.reading(path):
        table = text.read_table(path)
        rows, name_column = _rows_of(table, paths)
        if rows is None and len(table) != len(paths):
            raise DopplermapError(
                f"it has {len(table)} times for {len(paths)} files. Give one each, or name the files."
            )
        others = [name for name in table.colnames if name != name_column]
        column = clock.find_time(table) or (others[0] if len(others) == 1 else None)
        if column is None:
            raise DopplermapError(f"no column is known as time; call one jd, mjd or time. {columns.listing(table)}")
        times, meta = clock.column_times(table, column, time_format, time_scale)
        chosen = np.arange(len(table)) if rows is None else np.array(rows)
        if (undated := chosen[~np.isfinite(elapsed(times[chosen]))]).size:
            raise DopplermapError(f"{columns.place_of(table, undated[0])} has no time. Fill it in.")
        exposure = clock.exposure_column(table)
        return Epochs(times[chosen], None if exposure is None else exposure[chosen], meta)


def _timings(paths: list[Path], headers: list[Cards]) -> list[Timing]:
    timings = []
    for path, cards in zip(paths, headers, strict=True):
        with files.reading(path):
            timings.append(timing(cards))
    return timings


def _header_times(paths: list[Path], timings: list[Timing]) -> clock.Clock:
    warn_of_files(paths, [each.doubts for each in timings])
    clocks = [each.middle for each in timings if each.middle is not None]
    if not clocks and len(paths) == 1:
        return clock.Clock([0] * u.day, {})
    for path, (middle, *_) in zip(paths, timings, strict=True):
        if middle is None:
            raise DopplermapError(
                f"{path} has no time in a header, such as MJD-AVG, MJD-OBS or DATE-OBS. "
                "Give the times, or a table of file names and times (--times)."
            )
    if len({each.meta["barycentric_times"] for each in clocks}) > 1:
        raise DopplermapError("Some headers have barycentric times and some do not. Give a table of times.")
    times = Time([each.times for each in clocks])
    if len(paths) > 1 and times.min() == times.max():
        raise DopplermapError("All headers have the same time. Give the times, or a table of them (--times).")
    return clock.Clock(times, clocks[0].meta)


def _header_exposures(paths: list[Path], timings: list[Timing]) -> u.Quantity | None:
    seconds = [each.seconds for each in timings]
    if all(length is None for length in seconds):
        return None
    if None in seconds:
        warn(f"{paths[seconds.index(None)]} has no exposure time, unlike the others. It is taken as instantaneous.")
    return [length or 0.0 for length in seconds] * u.s


def epochs_of(
    paths: list[Path],
    headers: list[Cards],
    times: Times | FilePath | None,
    exposure: u.Quantity | None,
    time_format: str | None,
    time_scale: str | None,
) -> Epochs:
    """The user's ``times`` and ``exposure``, with what they leave out from the files' ``headers``."""
    timings = _timings(paths, headers)
    meta: Meta = {}
    if isinstance(times, str | os.PathLike):
        times, listed, meta = from_table(times, paths, time_format, time_scale)
        exposure = listed if exposure is None else exposure
    elif times is None:
        times, meta = _header_times(paths, timings)
    return Epochs(times, _header_exposures(paths, timings) if exposure is None else exposure, meta)
