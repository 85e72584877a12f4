"""Times from columns and from tables of files."""

import itertools
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import Table
from astropy.time import Time

from ...data.times import Times
from ...exceptions import DopplermapError, warn
from .. import files
from . import columns, text

TIME_NAMES = (
    *("time", "bjdtdb", "bjd", "btjd", "bkjd", "bmjd", "hjd", "mjd", "jd", "mjdate", "mjdobs", "mjdavg", "mjdmid"),
    *("jdutc", "mjdutc", "bjdutc", "hjdutc", "jdmid", "juliandate", "times", "t", "datetime", "dateobs", "isot"),
    *("date", "utc", "timestamp", "obstime", "epoch", "hours", "days"),
)
_ZEROS = {"btjd": 2457000.0, "bkjd": 2454833.0, "mjd": 2400000.5, "jd": 0.0}
_SCALES = ("tdb", "tai", "tcb", "utc", "ut1", "tt")


class Clock(NamedTuple):
    """Times, and what a data set's ``meta`` should record of them."""

    times: Times
    meta: dict[str, Any]


def parse_dates(dates: Any, scale: str) -> Time:
    """ISO dates, also with a space or a hyphen before the hour, or a final Z."""
    tidy = [re.sub(r"^(\d{4}-\d\d-\d\d)[ -]", r"\1T", str(date).strip()).rstrip("Zz") for date in dates]
    tidy = [date.removesuffix("+00:00").replace(",", ".") for date in tidy]
    for date in tidy:
        if not re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d?:\d\d(:\d\d(\.\d*)?)?", date):
            raise DopplermapError(f"{date[:40]!r} is not a date and time. Write it as 2013-05-05T01:23:45, in UTC.")
    return Time(tidy, format="isot", scale=scale)


def find_time(table: Table) -> str | None:
    """The column of times, by its name."""
    keys = {name: columns.key(name) for name in table.colnames}
    dated = [
        name
        for name, key in keys.items()
        if re.search(r"^(time|tmid|t|obs|mid)?([bhm]|bt|bk|bm)?jd(?!.*(corr|err|ref))", key)
    ]
    dated.sort(key=lambda name: "bjd" not in keys[name])
    dated += [name for name, key in keys.items() if isinstance(table[name], Time) or re.match(r"time24\d+", key)]
    exact = (columns.find(table, (alias,)) for alias in TIME_NAMES)
    # An archive's export has every column, filled or not.
    filled = (
        name for name in itertools.chain(exact, dated) if name and not np.all(getattr(table[name], "mask", False))
    )
    return next(filled, None)


def _zero_point(label: str, header: Mapping[str, Any], typical: float) -> float | None:
    """The Julian date that the numbers count from, if the file says."""
    if offset := re.search(r"-\s*(24\d{5}(\.\d*)?)", label):
        return float(offset[1])
    for prefix, zero in (("BJDREF", 0.0), ("JDREF", 0.0), ("MJDREF", _ZEROS["mjd"])):
        parts = [header.get(prefix + "I"), header.get(prefix + "F")] if prefix + "I" in header else [header.get(prefix)]
        if parts[0] and typical < 2.3e6 and label.startswith("time"):
            return zero + sum(float(part or 0) for part in parts)
    if 2.3e6 < typical < 2.6e6:
        return 0.0
    named = next((zero for name, zero in _ZEROS.items() if name in label and zero), None)
    return named if named != _ZEROS["mjd"] or 15_000 < typical < 100_000 else None


def header_unit(header: Mapping[str, Any]) -> u.UnitBase:
    """The unit of a header's times."""
    unit = columns.parse_unit(header.get("TIMEUNIT"))
    return unit if unit is not None and unit.is_equivalent(u.day) else u.day


def column_times(
    table: Table, name: str, time_format: str | None = None, time_scale: str | None = None, header: Any = None
) -> Clock:
    """The times in a column, by what the user, the column's name and unit, the header or their size say."""
    column, header = table[name], header or {}
    if isinstance(column, Time):
        return Clock(column, {"barycentric_times": bool(header.get("BARYCENTRIC_TIMES", column.scale == "tdb"))})
    time_format = None if time_format is None else str(time_format).lower()
    label = f"{name} {table.meta.get('units', {}).get(name, '')} {time_format or ''}".lower()
    barycentric = bool(re.search(r"[bh][tkm]?jd", label)) or str(header.get("TIMEREF", "")).upper() == "SOLARSYSTEM"
    barycentric = barycentric or str(header.get("TREFPOS", "")).upper().startswith(("BARY", "HELIO"))
    scale = time_scale or next((s for s in _SCALES if re.search(rf"(\b|_|jd){s}\b", label)), header.get("TIMESYS"))
    scale = str(scale or ("tdb" if barycentric and "hjd" not in label else "utc")).lower()
    if scale not in Time.SCALES:
        raise DopplermapError(f"the time scale must be one of {', '.join(_SCALES)}, not {scale!r}.")
    meta = {
        "barycentric_times": barycentric
        or (scale == "tdb" and not str(header.get("TREFPOS", "")).upper().startswith("TOPO"))
    }
    unit = None if hasattr(column, "jd") else columns.unit_of(table, name) or columns.parse_unit(name)
    if hasattr(column, "jd"):  # a TimeDelta
        return Clock(column.to(u.day), {})
    if time_format in ("iso", "isot") or (
        column.dtype.kind in "US" and re.search(r"\d[-/:]\d", str(column[len(column) // 2]))
    ):
        return Clock(parse_dates(np.asarray(column).astype(str), scale), meta)

    values, own = columns.numbers(table, name), header_unit(header)
    values = values.sum(axis=1) if values.shape[1:] == (2,) else values  # a Julian date in two parts
    unit = unit or (own if "TIMEUNIT" in header else None)
    # TIMEPIXR is the share of an exposure that has passed at its time stamp.
    to_middle = (0.5 - float(header.get("TIMEPIXR", 0.5))) * float(header.get("TIMEDEL") or 0)
    offset = float(header.get("TIMEZERO") or 0) + float(header.get("TIMEOFFS") or 0) + to_middle
    values = values + (own.to(unit, offset) if unit is not None and unit.is_equivalent(own) else offset)
    if not np.isfinite(values).any():
        raise DopplermapError(f"the column {name} holds no times.")
    typical, zero = float(np.median(values[np.isfinite(values)])), None
    if time_format is None:
        unit = unit if unit is not None and unit.is_equivalent(u.day) else None
        zero = _zero_point(label, header, typical * (unit or u.day).to(u.day))
        unnamed = zero is None and unit in (None, u.day) and "jd" not in label
        # Smaller numbers could as well be a spreadsheet's dates.
        if unnamed and 50_000 < np.nanmin(values) <= np.nanmax(values) < 70_000:
            zero = _ZEROS["mjd"]
    elif (stem := re.sub(r"^[bh](m?jd)$", r"\1", time_format)) in _ZEROS:
        zero, unit = _ZEROS[stem], u.day
        if not 2.3e6 < zero + typical < 2.6e6:
            raise DopplermapError(f"times near {typical:.6g} cannot be {time_format.upper()}. Check time_format.")
    elif (unit := columns.parse_unit(time_format)) is None or not unit.is_equivalent(u.day):
        raise DopplermapError(f"time_format must be {', '.join(_ZEROS)}, iso or a unit of time, not {time_format!r}.")
    if zero is not None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="erfa")  # leap seconds are not yet known for planned dates
            days = np.ma.masked_invalid(values * (unit or u.day).to(u.day))
            return Clock(Time(zero, days if days.mask.any() else days.data, format="jd", scale=scale), meta)
    if unit is None and "jd" not in label:
        warn(f"The times in {name} have no unit and are taken as days. Say what they are with time_format.")
    first = float(np.nanmin(values))
    if first > np.nanmax(values) - first:  # dates with an unknown zero point
        return Clock((values - first) * (unit or u.day), {"time_offset": first})
    return Clock(values * (unit or u.day), {})


def _rows_of(table: Table, paths: list[Path]) -> tuple[list[int] | None, str | None]:
    """The rows that name each of ``paths``, and the column that does; None if the table has no names."""

    def stems(name: str) -> tuple[str, str]:
        base = re.split(r"[/\\]", name.strip())[-1].lower()
        return base, base.rsplit(".", 1)[0]

    for name in table.colnames:
        if isinstance(table[name], Time) or table[name].dtype.kind not in "US":
            continue
        listed = [stems(cell)[0] for cell in np.asarray(table[name]).astype(str)]
        rows = [[k for k, cell in enumerate(listed) if cell in stems(path.name)] for path in paths]
        if any(rows) or columns.key(name) in ("file", "filename", "path", "name"):
            for path, found in zip(paths, rows, strict=True):
                if len(found) != 1:
                    raise DopplermapError(f"it has {len(found)} rows for {path.name}. Give it exactly one.")
            return [found[0] for found in rows], name
    return None, None


def table_times(
    source: Any, paths: list[Path], time_format: str | None, time_scale: str | None
) -> tuple[Clock, u.Quantity | None]:
    """Mid-exposure times, and any exposure times, for ``paths`` from a table matched by name or by order."""
    path = files.existing(source)
    with files.reading(path):
        table = text.read_table(path)
        rows, names = _rows_of(table, paths)
        if rows is None and len(table) != len(paths):
            raise DopplermapError(
                f"it has {len(table)} times for {len(paths)} files. Give one each, or name the files."
            )
        others = [name for name in table.colnames if name != names]
        column = find_time(table) or (others[0] if len(others) == 1 else None)
        if column is None:
            raise DopplermapError(f"no column is known as time; call one jd, mjd or time. {columns.listing(table)}")
        times, meta = column_times(table, column, time_format, time_scale)
        chosen = slice(None) if rows is None else rows
        exposure = exposure_column(table)
        return Clock(times[chosen], meta), None if exposure is None else exposure[chosen]


def exposure_column(table: Table) -> u.Quantity | None:
    """Exposure times, in seconds unless the column says otherwise."""
    name = columns.find(table, ("exposure", "exptime", "texp", "exposuretime"))
    return None if name is None else columns.numbers(table, name) * (columns.unit_of(table, name) or u.s)
