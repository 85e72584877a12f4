"""What FITS headers say about an observation."""

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, TypeAlias
from urllib.parse import unquote

import astropy.units as u
import numpy as np

from ...data.meta import Meta

if TYPE_CHECKING:
    from astropy.io.fits import HDUList, Header

Cards: TypeAlias = dict[str, str | int | float]

FULL_NAME = "OBJ-UTF8"  # our keyword for a name that is not ASCII, escaped as in a URL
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


def merge(headers: Iterable["Header"]) -> Cards:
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


def of(hdus: "HDUList") -> Cards:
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


def text(cards: Cards, keyword: str) -> str:
    """A keyword's value as bare text; empty if there is none."""
    return str(cards.get(keyword, "")).strip()


def from_meta(meta: Meta) -> Cards:
    """The entries of a table's ``meta`` that could be keywords."""
    return {str(keyword).upper(): value for keyword, value in meta.items() if np.isscalar(value)}  # type: ignore[misc]


def is_stokes_v(cards: Cards) -> bool:
    """Whether polarimetry is circular, as it is unless the header names another Stokes parameter."""
    return not any(re.match(r"[QU]\b", text(cards, name).upper()) for name in ("STOKES", "CMMTSEQ"))


def correction(cards: Cards) -> float | None:
    """The pipeline's barycentric correction in km/s, whether or not it was applied."""
    return number(cards, *_CORRECTIONS)


def _sexagesimal(written: str) -> float | None:
    match = re.fullmatch(r"([+-]?)(\d+)[: ](\d+)[: ](\d+\.?\d*)", written)
    if match is None:
        return None
    size = int(match[2]) + int(match[3]) / 60 + float(match[4]) / 3600
    return -size if match[1] == "-" else size


def _place(cards: Cards) -> list[float] | None:
    for names in _PLACES:
        ra, dec = (number(cards, name) for name in names)
        if ra is not None and dec is not None and abs(dec) <= 90:
            in_hours = names[0] == "RA" and ra <= 24 and "IRAF" in text(cards, "ORIGIN")
            return [15 * ra if in_hours else ra, dec]
        hours, dec = (_sexagesimal(text(cards, name)) for name in names)
        if hours is not None and dec is not None and abs(dec) <= 90:
            return [15 * hours, dec]
    return None


def _site(cards: Cards) -> list[float | None] | None:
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


def target_name(cards: Cards) -> str | None:
    """The target's name, if the header has one."""
    if FULL_NAME in cards:
        return unquote(text(cards, FULL_NAME))
    return next((text(cards, key) for key in ("ESO OBS TARG NAME", "OBJECT", "TARGPROP") if key in cards), None)


def context(cards: Cards) -> Meta:
    """The target's name and position, and the site, as far as they are given."""
    entries = {"object": target_name(cards), "coord": _place(cards), "site": _site(cards)}
    return {key: value for key, value in entries.items() if value is not None}
