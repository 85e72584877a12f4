"""What FITS headers say about an observation."""

import re
from collections.abc import Iterable
from typing import Any

import astropy.units as u
from astropy.time import Time

from .clock import Clock, parse_dates

_MIDDLE = ("MJD-AVG", "DATE-AVG", "MJD-MID", "MJDMID", "MJD_MID", "JD-MID", "JDMID", "JD_MID", "DATE-MID")
_BARYCENTRIC = ("BJD_TDB", "BJD-TDB", "BJD", "ESO DRS BJD", "ESO QC BJD", "HJD")
_START = ("MJD-BEG", "MJD-OBS", "MJD_OBS", "JD-OBS", "MJD", "JD", "DATE-BEG", "DATE-OBS")
_END = ("MJD-END", "JD-END", "DATE-END")
_EXPOSURE = ("TELAPSE", "EXPTIME", "XPOSURE", "EXPOSURE", "TEXPTIME", "ITIME")
# Longitude, latitude and height of sites whose headers give only a name.
_SITES = {"mcdonald": (-104.0217, 30.6717, 2075.0), "gemini south": (-70.7367, -30.2407, 2722.0)}

Cards = dict[str, Any]


def merge(headers: Iterable[Any]) -> Cards:
    """The keywords that have a value; the earliest header wins."""
    cards: Cards = {}
    for header in headers:
        for card in header.cards:
            try:
                value = card.value
            except Exception:  # an unparsable card should not cost the rest
                continue
            if isinstance(value, str | int | float) and str(value).strip():
                cards.setdefault(card.keyword.upper(), value)
    return cards


def number(cards: Cards, *keywords: str) -> float | None:
    """The first of ``keywords`` that holds a number, even as text."""
    for keyword in keywords:
        try:
            return float(cards[keyword])
        except (KeyError, ValueError):
            continue
    return None


def _time(cards: Cards, keywords: Iterable[str], scale: str) -> Time | None:
    for keyword in keywords:
        if keyword.startswith("DATE") and keyword in cards:
            date = str(cards[keyword]).strip()
            hours = (cards.get(name, "") for name in ("TIME-OBS", "UT", "UTC", "UTSTART", "UT-OBS", "UTC-OBS"))
            if len(date) == 10 and keyword == "DATE-OBS":
                date += next((f"T{str(hour).strip()}" for hour in hours if ":" in str(hour)), "")
            if re.match(r"\d{4}-\d\d-\d\d.\d", date):
                return parse_dates([date], scale)[0]
        elif (value := number(cards, keyword)) is not None:
            if 2.3e6 < value < 2.6e6:
                return Time(value, format="jd", scale=scale)
            if keyword.startswith("MJD") and 15_000 < value < 100_000:
                return Time(value, format="mjd", scale=scale)
    return None


def timing(cards: Cards) -> tuple[Clock | None, float | None]:
    """The mid-exposure time, and the seconds from the first light to the last."""
    scale = str(cards.get("TIMESYS", "utc")).strip().lower()
    scale = scale if scale in Time.SCALES else {"tdt": "tt", "et": "tt", "iat": "tai"}.get(scale, "utc")
    start, end = _time(cards, _START, scale), _time(cards, _END, scale)
    seconds = number(cards, *_EXPOSURE)
    if (dit := number(cards, "ESO DET SEQ1 DIT")) is not None and "CRIRES" in str(cards.get("INSTRUME")):
        # A nodded product sums several frames, and its EXPTIME is that of one integration.
        frames = number(cards, "ESO PRO DATANCOM") if "COMB" in str(cards.get("ESO PRO CATG")) else 1
        seconds = dit * (number(cards, "ESO DET NDIT") or 1) * (frames or 1)
    if start is not None and end is not None and (span := (end - start).to_value(u.s)) > max(0.99 * (seconds or 0), 0):
        seconds = float(span)
    middle, barycentric = _time(cards, _MIDDLE, scale), "BARYCENT" in str(cards.get("TREFPOS", "")).upper()
    if middle is None and start is not None:
        middle = start + 0.5 * (seconds or 0) * u.s
    if middle is None:
        middle, barycentric = _time(cards, _BARYCENTRIC, "tdb"), True
    return None if middle is None else Clock(middle, {"barycentric_times": barycentric}), seconds


def is_air(cards: Cards) -> bool:
    """Whether the header says that wavelengths are in air."""
    words = (str(cards.get(k, "")).lower() for k in ("CTYPE1", "AIRORVAC", "WAVEMED", "MEDIUM", "TUCD1"))
    return cards.get("VACUUM") is False or any(re.match(r"awav|air|em.wl;obs.atmos", word) for word in words)


def context(cards: Cards) -> dict[str, Any]:
    """The target's name and position, and the site, as far as they are given."""
    meta: dict[str, Any] = {"object": str(cards["OBJECT"]).strip()} if "OBJECT" in cards else {}
    ra, dec = number(cards, "RA_OBJ", "OBJRA", "RA"), number(cards, "DEC_OBJ", "OBJDEC", "DEC")
    pair = next(((cards[a], cards.get(d)) for a, d in (("OBJRA", "OBJDEC"), ("RA", "DEC")) if a in cards), ("", ""))
    if ra is not None and dec is not None:
        meta["coord"] = [ra, dec]
    elif all(re.fullmatch(r"[+-]?\d+[: ]\d+[: ][\d.]+", str(part).strip()) for part in pair):
        from astropy.coordinates import Angle

        meta["coord"] = [float(Angle(pair[0], u.hourangle).deg), float(Angle(pair[1], u.deg).deg)]
    for keywords in (("ESO TEL GEOLON", "ESO TEL GEOLAT", "ESO TEL GEOELEV"), ("OBSGEO-L", "OBSGEO-B", "OBSGEO-H")):
        if None not in (site := [number(cards, keyword) for keyword in keywords]):
            meta["site"] = site
    name = str(cards.get("OBSERVAT", "")).lower().replace("-", " ")
    return next(({"site": list(site)} for known, site in _SITES.items() if known in name), {}) | meta
