"""What FITS headers say about an observation."""

import re
from collections.abc import Iterable
from typing import Any

import astropy.units as u
from astropy.time import Time

from .clock import Clock, parse_dates

_MIDDLE = (
    "MJDCEN",
    "MJD-AVG",
    "DATE-AVG",
    "MJD-MID",
    "MJDMID",
    "MJD_MID",
    "JD-MID",
    "JDMID",
    "JD_MID",
    "DATE-MID",
    "TMID",
)
_BARYCENTRIC = ("BJD_TDB", "BJD-TDB", "BJD", "ESO DRS BJD", "ESO QC BJD", "HJD")
_START = ("MJD-BEG", "MJD-OBS", "MJD_OBS", "JD-OBS", "UTMJD", "MJDATE", "JD-START", "MJD", "JD", "DATE-BEG", "DATE-OBS")
_END = ("MJD-END", "JD-END", "DATE-END")
_EXPOSURE = ("TELAPSE", "ELAPSED_TIME", "EXPTIME", "XPOSURE", "EXPOSURE", "TEXPTIME", "ITIME", "EXP_TIME", "EXPOSED")
_CORRECTIONS = (
    "ESO DRS BERV",
    "TNG DRS BERV",
    "ESO QC BERV",
    "TNG QC BERV",
    "CARACAL BERV",
    "ESO QC VRAD BARYCOR",
    "BERV",
)
_PLACES = (
    *(("RA_DEG", "DEC_DEG"), ("RA_OBJ", "DEC_OBJ"), ("TARG_RA", "TARG_DEC"), ("QRA", "QDEC"), ("TARGRA", "TARGDEC")),
    *(("OBJRA", "OBJDEC"), ("MEANRA", "MEANDEC"), ("RA", "DEC")),
)
_GEODETIC = (
    *((f"{p} GEOLON", f"{p} GEOLAT", f"{p} GEOELEV") for p in ("CAHA TEL", *(f"ESO TEL{k}" for k in ("", 1, 2, 3, 4)))),
    *(("OBSGEO-L", "OBSGEO-B", "OBSGEO-H"), ("LONG_OBS", "LAT_OBS", "ALT_OBS")),
)
# Longitude, latitude and height of sites whose headers give only a name, or a longitude of uncertain sign.
_SITES = {
    "mcdonald|het": (-104.0217, 30.6717, 2075.0),
    "gemini south|ctio": (-70.7367, -30.2407, 2722.0),
    "cfht|keck|subaru|irtf|gemini north": (-155.4718, 19.8250, 4200.0),
    "tls|tautenburg": (11.7112, 50.9801, 341.0),
    "tng|not|mercator|lapalma": (-17.8892, 28.7540, 2387.0),
    "kpno|wiyn": (-111.6006, 31.9580, 2091.0),
    "lowell|dct|ldt": (-111.4223, 34.7444, 2360.0),
    "ohp": (5.7133, 43.9308, 650.0),
    "apo": (-105.8203, 32.7803, 2788.0),
    "lco|magellan": (-70.6926, -29.0146, 2380.0),
}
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


def of(hdus: Any) -> Cards:
    """`merge` for the headers of some HDUs."""
    return merge(hdu.header for hdu in hdus)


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
            if ("MJD" in keyword or keyword == "TMID") and 15_000 < value < 100_000:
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


def is_stokes_v(cards: Cards) -> bool:
    """Whether polarimetry is circular, as it is unless the header names another Stokes parameter."""
    return not any(re.match(r"[QU]\b", str(cards.get(name, "")).strip().upper()) for name in ("STOKES", "CMMTSEQ"))


def correction(cards: Cards) -> float | None:
    """The pipeline's barycentric correction in km/s, whether or not it was applied."""
    return number(cards, *_CORRECTIONS)


def _place(cards: Cards) -> list[float] | None:
    for names in _PLACES:
        ra, dec = (number(cards, name) for name in names)
        if ra is not None and dec is not None and abs(dec) <= 90:
            in_hours = names[0] == "RA" and ra <= 24 and "IRAF" in str(cards.get("ORIGIN", ""))
            return [ra * (15 if in_hours else 1), dec]
        parts = [
            re.fullmatch(r"([+-]?)(\d+)[: ](\d+)[: ](\d+\.?\d*)", str(cards.get(name, "")).strip()) for name in names
        ]
        angles = [float(f"{p[1]}1") * (int(p[2]) + int(p[3]) / 60 + float(p[4]) / 3600) for p in parts if p]
        if len(angles) == 2 and abs(angles[1]) <= 90:
            return [15 * angles[0], angles[1]]
    return None


def _site(cards: Cards) -> list[Any] | None:
    for keywords in _GEODETIC:
        if None not in (site := [number(cards, keyword) for keyword in keywords]):
            return site
    if None not in (xyz := [number(cards, f"OBSGEO-{axis}") for axis in "XYZ"]):
        from astropy.coordinates import EarthLocation

        return [float(part.value) for part in EarthLocation.from_geocentric(*xyz, unit=u.m).geodetic]
    name = " ".join(str(cards.get(keyword, "")) for keyword in ("OBSERVAT", "TELESCOP")).lower().replace("-", " ")
    if known := next((site for names, site in _SITES.items() if re.search(rf"\b({names})\b", name)), None):
        return list(known)
    site = [number(cards, "LONGITUD", "SITELONG"), number(cards, "LATITUDE", "SITELAT"), 0.0]
    return None if None in site else site


def context(cards: Cards) -> dict[str, Any]:
    """The target's name and position, and the site, as far as they are given."""
    name = next((str(cards[key]).strip() for key in ("ESO OBS TARG NAME", "OBJECT", "TARGPROP") if key in cards), None)
    found = {"object": name, "coord": _place(cards), "site": _site(cards)}
    return {key: value for key, value in found.items() if value is not None}
