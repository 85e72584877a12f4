"""Whether wavelengths are in air or vacuum, and in which frame; and how each is known."""

import re
from typing import NamedTuple

from .headers import Cards

GIVEN, ASSUMED = "as given", "assumed"
FRAMES = ("observer", "heliocentric", "barycentric")
_SPECSYS = {"TOPOCENT": "observer", "GEOCENTR": "observer", "HELIOCEN": "heliocentric", "BARYCENT": "barycentric"}
# What pipelines do whose merged spectra are plain images or tables.
_INSTRUMENTS = {
    "HARPS|HARPN|FEROS|SOPHIE": ("air", "barycentric"),
    "UVES|X?SHOOT": ("air", "observer"),
    "ESPRESSO|NIRPS": ("vacuum", "barycentric"),
    "CRIRES|IGRINS|SPIROU|CARMENES|HPF|NEID|KPF": ("vacuum", "observer"),
}


class Fact(NamedTuple):
    """A ``value``, and the ``source`` of it in words."""

    value: str | None
    source: str


def _by_pipeline(cards: Cards, layout: str, own: str | None, index: int) -> Fact | None:
    instrument = str(cards.get("INSTRUME", "")).strip().upper()
    known = next((facts[index] for names, facts in _INSTRUMENTS.items() if re.match(names, instrument)), None)
    if str(cards.get("TELESCOP", "")).strip() == "JWST":
        known = ("vacuum", "barycentric")[index]
    if own and not (known and layout.startswith("IRAF") and index == 0):
        return Fact(own, f"the convention of {layout}")
    return Fact(known, f"the convention of {instrument}") if known else None


def medium_of(cards: Cards, layout: str, own: str | None, column: str = "") -> Fact:
    """From the wavelength ``column``'s name, a keyword, or else what the layout implies as its ``own``."""
    if found := re.search(r"air|awav|vac", column.lower()):
        return Fact("vacuum" if found[0] == "vac" else "air", f"the column {column}")
    if isinstance(cards.get("VACUUM"), bool):
        return Fact("vacuum" if cards["VACUUM"] else "air", "the keyword VACUUM")
    for keyword in ("CTYPE1", "AIRORVAC", "WAVEMED", "MEDIUM", "TUCD1"):
        word = str(cards.get(keyword, "")).strip().lower()
        if re.match(r"awav|air|em.wl;obs.atmos", word) or re.match(r"vac|em.wl($|;meta)", word):
            return Fact("air" if re.match(r"awav|air|em.wl;obs", word) else "vacuum", f"the keyword {keyword}")
    if known := _by_pipeline(cards, layout, own, 0):
        return known
    is_standard = re.fullmatch(r"WAVE(-\w+)?", str(cards.get("CTYPE1", "")).strip())
    return Fact("vacuum", "the keyword CTYPE1" if is_standard else ASSUMED)


def frame_of(cards: Cards, layout: str, own: str | None) -> Fact:
    """The frame that the wavelengths are in; None if nothing says."""
    if frame := _SPECSYS.get(str(cards.get("SPECSYS", "")).strip().upper()[:8]):
        return Fact(frame, "the keyword SPECSYS")
    return _by_pipeline(cards, layout, own, 1) or Fact(None, ASSUMED)
