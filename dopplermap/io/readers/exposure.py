"""The middle and the length of an exposure, from a header whose keywords are held against each other."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.time import Time

from .clock import Clock, is_jd, is_mjd, parse_dates
from .doubts import Doubt
from .headers import Cards, number, text

_MIDDLE = (
    *("MJDCEN", "MJD-AVG", "DATE-AVG", "MJD-MID", "MJDMID", "MJD_MID"),
    *("JD-MID", "JDMID", "JD_MID", "DATE-MID", "TMID", "AVE_MJD"),
)
_BARYCENTRIC = ("BJD_TDB", "BJD-TDB", "BJD", "ESO DRS BJD", "ESO QC BJD", "TNG DRS BJD", "TNG QC BJD", "HJD")
_START = (
    *("MJD-BEG", "MJD-OBS", "MJD_OBS", "JD-OBS", "UTMJD", "MJDATE", "JD-START", "MJD", "JD"),
    *("DATE-BEG", "DATE-OBS", "DATE_OBS"),
)
_HOURS = ("TIME-OBS", "TIME_OBS", "UT", "UTC", "UTSTART", "UT-OBS", "UTC-OBS")
_END = ("MJD-END", "JD-END", "DATE-END")
# Those of a whole sequence come first. HPF's ITIME can be that of one read, and EXPLNDR is that of the ramp.
_LENGTH = (
    *("TELAPSE", "ELAPSED_TIME", "ELAPTIME", "EXPLNDR", "EXPTOT", "EXPTIME", "XPOSURE", "EXPOSURE", "TEXPTIME"),
    *("ITIME", "EXP_TIME", "EXPOSED"),
)
# An exposure meter's flux-weighted middle, as a share of the exposure: HARPS, ESPRESSO and HARPS-N.
_WEIGHTED_SHARE = (
    *("ESO INS DET1 TMMEAN", "ESO OCS EM OBJ3 TMMEAN", "ESO OCS EM OBJ0 TMMEAN"),
    "TNG EXP_METER_A EXP CENTROID",
)
_SCALE_ALIASES = {"tdt": "tt", "et": "tt", "iat": "tai"}
_SLACK = 60.0  # seconds, for the readout, rounded dates and the difference between time scales
_LIGHT_TIME = 600.0  # seconds: the most by which a barycentric date differs from the observatory's, with TDB - UTC


class Timing(NamedTuple):
    """The mid-exposure time, and the ``seconds`` from the first light to the last. Either may be unknown."""

    middle: Clock | None
    seconds: float | None
    doubts: list[Doubt]


def _date(cards: Cards, keyword: str, scale: str) -> Time | None:
    date = text(cards, keyword)
    if len(date) == len("2000-01-01") and keyword.endswith("OBS"):
        date += next((f"T{text(cards, name)}" for name in _HOURS if ":" in text(cards, name)), "")
    return parse_dates([date], scale)[0] if re.match(r"\d{4}-\d\d-\d\d.\d", date) else None


def _time(cards: Cards, keywords: Iterable[str], scale: str) -> Time | None:
    """The first of ``keywords`` that holds a date."""
    for keyword in keywords:
        if keyword.startswith("DATE"):
            if (date := _date(cards, keyword, scale)) is not None:
                return date
        elif (value := number(cards, keyword)) is not None:
            if is_jd(value):
                return Time(value, format="jd", scale=scale)
            if re.search("MJD|TMID", keyword) and is_mjd(value):
                return Time(value, format="mjd", scale=scale)
    return None


def _is_crires(cards: Cards) -> bool:
    return "CRIRES" in text(cards, "INSTRUME") and number(cards, "ESO DET SEQ1 DIT") is not None


def _stated_length(cards: Cards) -> float | None:
    if not _is_crires(cards):
        return number(cards, *_LENGTH)
    # A nodded product sums several frames, and its EXPTIME is that of one integration.
    product = text(cards, "ESO PRO CATG")
    frames = number(cards, "ESO PRO DATANCOM") or 1
    if re.search("NODDING_EXTRACT[AB]$", product):
        frames = max(frames / 2, 1)  # DATANCOM counts both positions
    elif "COMB" not in product:
        frames = 1
    return (number(cards, "ESO DET SEQ1 DIT") or 0) * (number(cards, "ESO DET NDIT") or 1) * frames


def _stated_middle(cards: Cards, scale: str) -> Time | None:
    if "COMB" in text(cards, "ESO PRO CATG") and (middle := _time(cards, ["ESO DRS TMID"], scale)) is not None:
        return middle
    by_order = [number(cards, keyword) or 0 for keyword in cards if re.fullmatch(r"JD_FW\d+", keyword)]  # HPF
    if dates := [date for date in by_order if is_jd(date)]:
        return Time(np.median(dates), format="jd", scale=scale)
    return _time(cards, _MIDDLE, scale)


def _share_at_middle(cards: Cards, seconds: float) -> float:
    shares = [number(cards, keyword) for keyword in _WEIGHTED_SHARE]
    if seconds:
        shares.append((number(cards, "CARACAL TMEAN") or 0) / seconds)
    return next((share for share in shares if share and 0 < share < 1), 0.5)


def _checked_length(
    cards: Cards, start: Time, middle: Time | None, end: Time | None, doubts: list[Doubt]
) -> float | None:
    """The stated length, or the span of the header's dates where that is longer."""
    stated = _stated_length(cards)
    seconds = stated or 0.0
    # IGRINS repeats the start, or another frame's time, as its end.
    span = 0.0 if end is None else max(float((end - start).to_value(u.s)), 0.0)
    has_end = span > 0
    if not has_end and middle is not None:
        span = 2 * float((middle - start).to_value(u.s))
    is_longer = span > 2 * seconds + _SLACK  # a flux-weighted middle can lie anywhere within the exposure
    is_shorter = span < 0.5 * seconds - _SLACK if has_end else span < -2 * _SLACK
    if is_shorter or (is_longer and stated and not _is_crires(cards)):
        finding = f"states an exposure of {seconds:.4g} s, but its dates span {span:.4g} s. The longer is used."
        doubts.append(
            Doubt(finding, "Check the header, and give a table of times and exposures with times= (--times).")
        )
    return span if is_longer or (span > 0.99 * seconds and (has_end or stated is None)) else stated


def _check_against_barycentric(cards: Cards, middle: Time, seconds: float) -> list[Doubt]:
    barycentric = _time(cards, _BARYCENTRIC, middle.scale)
    if barycentric is not None and (apart := abs((barycentric - middle).to_value(u.s))) > _LIGHT_TIME + seconds:
        finding = f"has a barycentric date {apart / 60:.0f} min from its other dates, which are used."
        return [Doubt(finding, "Check the header, and give times= (--times).")]
    return []


def timing(cards: Cards) -> Timing:
    """When a file was exposed. A pipeline's own middle wins over the start plus half the length."""
    scale = text(cards, "TIMESYS").lower()
    scale = scale if scale in Time.SCALES else _SCALE_ALIASES.get(scale, "utc")
    doubts: list[Doubt] = []
    start = _time(cards, _START, scale)
    middle = _stated_middle(cards, scale)
    if start is None:
        seconds = _stated_length(cards)
    else:
        seconds = _checked_length(cards, start, middle, _time(cards, _END, scale), doubts)
    if middle is None and start is not None:
        if seconds is None:
            finding = "has a start but no exposure time, so the start is taken as its middle."
            doubts.append(Doubt(finding, "Add EXPTIME to the header, or give times= (--times)."))
        middle = start + _share_at_middle(cards, seconds or 0) * (seconds or 0) * u.s
    if middle is not None:
        doubts += _check_against_barycentric(cards, middle, seconds or 0)
        is_barycentric = "BARYCENT" in text(cards, "TREFPOS").upper()
        return Timing(Clock(middle, {"barycentric_times": is_barycentric}), seconds, doubts)
    middle = _time(cards, _BARYCENTRIC, "tdb")
    return Timing(None if middle is None else Clock(middle, {"barycentric_times": True}), seconds, doubts)
