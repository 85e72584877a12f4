"""Times from the columns of a table."""

import itertools
import re
import warnings
from collections.abc import Iterable
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import Table
from astropy.time import Time

from ...data.meta import Meta
from ...data.times import Times
from ...exceptions import DopplermapError, warn
from . import columns, headers
from .headers import Cards

TIME_NAMES = (
    *("time", "bjdtdb", "bjd", "btjd", "bkjd", "bmjd", "hjd", "mjd", "jd", "mjdate", "mjdobs", "mjdavg", "mjdmid"),
    *("jdutc", "mjdutc", "bjdutc", "hjdutc", "jdmid", "juliandate", "times", "t", "datetime", "dateobs", "isot"),
    *("date", "utc", "timestamp", "obstime", "epoch", "hours", "days"),
)
_ZEROS = {"btjd": 2457000.0, "bkjd": 2454833.0, "mjd": 2400000.5, "jd": 0.0}
_SCALES = ("tdb", "tai", "tcb", "utc", "ut1", "tt")
_OFFSET = r"\s*-\s*(24\d{5}(?:\.\d*)?)"  # as in BJD - 2457000
_BARE_MJD = (50_000, 70_000)  # 1995 to 2050; smaller numbers could as well be a spreadsheet's dates
_CENTURY = 36_525  # days; dates so far apart within one file are a slip of the keyboard


class Clock(NamedTuple):
    """Times, and what a data set's ``meta`` should record of them."""

    times: Times
    meta: Meta


def is_jd(number: float) -> bool:
    """Whether this could be the Julian date of an observation: 1585 to 2406."""
    return 2.3e6 < number < 2.6e6


def is_mjd(number: float) -> bool:
    """Whether this could be the modified Julian date of an observation: 1900 to 2132."""
    return 15_000 < number < 100_000


def parse_dates(dates: Iterable[str], scale: str) -> Time:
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
    julian = r"^(time|tmid|t|obs|mid)?([bhm]|bt|bk|bm)?jd(?!.*(corr|err|ref))"
    dated = [name for name, key in keys.items() if re.search(julian, key)]
    dated.sort(key=lambda name: "bjd" not in keys[name])
    dated += [name for name, key in keys.items() if isinstance(table[name], Time) or re.match(r"time24\d+", key)]
    exact = (columns.find(table, (alias,)) for alias in TIME_NAMES)
    for name in itertools.chain(exact, dated):
        if name and not np.all(getattr(table[name], "mask", False)):  # an archive's export has empty columns too
            return name
    return None


def header_unit(cards: Cards) -> u.UnitBase:
    """The unit of a header's times."""
    unit = columns.parse_unit(cards.get("TIMEUNIT"))
    return unit if unit is not None and unit.is_equivalent(u.day) else u.day


def _label(table: Table, name: str, time_format: str | None) -> str:
    """All that is said of a column of times: its name, its unit as written, an offset in the notes, and the format."""
    unit = table.meta.get("units", {}).get(name, "")
    notes = "\n".join(table.meta.get("preamble", ()))
    offset = re.search(rf"(?i)\b{re.escape(name)}{_OFFSET}", notes)
    return f"{name} {unit} {offset[0] if offset else ''} {time_format or ''}".lower()


def _scale(label: str, cards: Cards, given: str | None) -> tuple[str, bool]:
    """The time scale, and whether the times are those at the barycentre or the Sun."""
    position = headers.text(cards, "TREFPOS").upper()
    is_barycentric = (
        re.search(r"[bh][tkm]?jd", label) is not None
        or headers.text(cards, "TIMEREF").upper() == "SOLARSYSTEM"
        or position.startswith(("BARY", "HELIO"))
    )
    named = next((scale for scale in _SCALES if re.search(rf"(\b|_|jd){scale}\b", label)), None)
    usual = "tdb" if is_barycentric and "hjd" not in label else "utc"
    scale = str(given or named or headers.text(cards, "TIMESYS") or usual).lower()
    if scale not in Time.SCALES:
        raise DopplermapError(f"the time scale must be one of {', '.join(_SCALES)}, not {scale!r}.")
    return scale, is_barycentric or (scale == "tdb" and not position.startswith("TOPO"))


def _mid_exposure_numbers(table: Table, name: str, cards: Cards) -> tuple[np.ndarray, u.UnitBase | None]:
    """A column's numbers with the header's offsets added, and their unit if any is stated."""
    values = columns.numbers(table, name)
    if values.shape[1:] == (2,):  # a Julian date in two parts
        values = values.sum(axis=1)
    if not np.isfinite(values).any():
        raise DopplermapError(f"the column {name} holds no times.")
    unit = columns.unit_of(table, name) or columns.parse_unit(name)
    if unit is None and "TIMEUNIT" in cards:
        unit = header_unit(cards)
    if unit is not None and not unit.is_equivalent(u.day):
        unit = None
    # TIMEPIXR is the share of an exposure that has passed at its time stamp.
    to_middle = (0.5 - float(cards.get("TIMEPIXR", 0.5))) * float(cards.get("TIMEDEL") or 0)
    offset = float(cards.get("TIMEZERO") or 0) + float(cards.get("TIMEOFFS") or 0) + to_middle
    return values + (offset if unit is None else header_unit(cards).to(unit, offset)), unit


def _stated_zero(label: str, cards: Cards, typical: float) -> float | None:
    """The Julian date that days near ``typical`` count from, if the file says."""
    if is_jd(typical):
        return 0.0
    if offset := re.search(_OFFSET, label):
        return float(offset[1])
    for prefix, zero in (("BJDREF", 0.0), ("JDREF", 0.0), ("MJDREF", _ZEROS["mjd"])):
        keywords = (prefix + "I", prefix + "F") if prefix + "I" in cards else (prefix,)
        if cards.get(keywords[0]) and label.startswith("time"):
            return zero + sum(float(cards.get(keyword) or 0) for keyword in keywords)
    named = next((zero for name, zero in _ZEROS.items() if name in label and zero), None)
    return named if named != _ZEROS["mjd"] or is_mjd(typical) else None


def _found_zero(values: np.ndarray, unit: u.UnitBase | None, label: str, cards: Cards) -> float | None:
    """The zero point by what the file says, or else by the size of its numbers."""
    zero = _stated_zero(label, cards, np.nanmedian(values) * (unit or u.day).to(u.day))
    is_bare = zero is None and unit in (None, u.day) and "jd" not in label
    if is_bare and _BARE_MJD[0] < np.nanmin(values) <= np.nanmax(values) < _BARE_MJD[1]:
        return _ZEROS["mjd"]
    return zero


def _given_zero(time_format: str, typical: float) -> tuple[float | None, u.UnitBase]:
    """The zero point and the unit that a user's ``time_format`` stands for."""
    stem = re.sub(r"^[bh](m?jd)$", r"\1", time_format)
    if offset := re.fullmatch(rf"[bh]?jd(?:[ _(]*[a-z]{{2,3}}\)?)?{_OFFSET}", time_format):
        zero = float(offset[1])
    elif stem in _ZEROS:
        zero = _ZEROS[stem]
    elif (unit := columns.parse_unit(time_format)) is not None and unit.is_equivalent(u.day):
        return None, unit
    else:
        raise DopplermapError(
            f"time_format must be {', '.join(_ZEROS)}, iso, a date with an offset such as 'HJD - 2456000', "
            f"or a unit of time, not {time_format!r}."
        )
    if not is_jd(zero + typical):
        raise DopplermapError(f"times near {typical:.6g} cannot be {time_format.upper()}. Check time_format.")
    return zero, u.day


def _check_span(table: Table, name: str, days: np.ndarray) -> None:
    typical = np.nanmedian(days)
    if (strays := np.flatnonzero(np.abs(days - typical) > _CENTURY)).size:
        raise DopplermapError(
            f"{columns.place_of(table, strays[0])} has the time {days[strays[0]]:.10g} in the column {name}, over a "
            f"century from most others ({typical:.10g}). Mend or remove the {strays.size} such rows."
        )


def _dates(zero: float, days: np.ndarray, scale: str) -> Time:
    masked = np.ma.masked_invalid(days)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="erfa")  # leap seconds are not yet known for planned dates
        return Time(zero, masked if masked.mask.any() else days, format="jd", scale=scale)


def _elapsed(values: np.ndarray, unit: u.UnitBase | None, name: str, label: str, is_given: bool) -> Clock:
    """Times without a date. Those that count from an unknown one are counted from the first."""
    first = float(np.nanmin(values))
    has_offset = first > np.nanmax(values) - first
    if not is_given and ("jd" in label or (has_offset and unit == u.day)):
        warn(
            f"The times in {name} look like dates, but their zero point is unknown, so they are taken as elapsed days. "
            "Give it with time_format (--time-format), such as 'HJD - 2450000'."
        )
    elif unit is None:
        warn(f"The times in {name} have no unit and are taken as days. Name it with time_format (--time-format).")
    if has_offset:
        return Clock((values - first) * (unit or u.day), {"time_offset": first})
    return Clock(values * (unit or u.day), {})


def column_times(
    table: Table, name: str, time_format: str | None = None, time_scale: str | None = None, cards: Cards | None = None
) -> Clock:
    """The times in a column, by what the user, the column's name and unit, the header or their size say."""
    column = table[name]
    cards = cards or {}
    if isinstance(column, Time):
        return Clock(column, {"barycentric_times": bool(cards.get("BARYCENTRIC_TIMES", column.scale == "tdb"))})
    if hasattr(column, "jd"):  # a TimeDelta
        return Clock(column.to(u.day), {})
    time_format = None if time_format is None else str(time_format).strip().lower().replace("\u2212", "-")
    label = _label(table, name, time_format)
    scale, is_barycentric = _scale(label, cards, time_scale)
    meta = {"barycentric_times": is_barycentric}
    is_calendar = column.dtype.kind in "US" and re.search(r"\d[-/:]\d", str(column[len(column) // 2]))
    if is_calendar or time_format in ("iso", "isot"):
        return Clock(parse_dates(np.asarray(column).astype(str), scale), meta)

    values, unit = _mid_exposure_numbers(table, name, cards)
    values = np.where(np.isfinite(values), values, np.nan)
    if time_format is None:
        zero = _found_zero(values, unit, label, cards)
    else:
        zero, unit = _given_zero(time_format, float(np.nanmedian(values)))
    days = values * (unit or u.day).to(u.day)
    if zero is not None or "jd" in label:
        _check_span(table, name, days)
    if zero is None:
        return _elapsed(values, unit, name, label, is_given=time_format is not None)
    return Clock(_dates(zero, days, scale), meta)


def exposure_column(table: Table) -> u.Quantity | None:
    """Exposure times, in seconds unless the column says otherwise."""
    name = columns.find(table, ("exposure", "exptime", "texp", "exposuretime"))
    if name is None or not np.isfinite(lengths := columns.numbers(table, name)).any():
        return None
    return lengths * (columns.unit_of(table, name) or u.s)
