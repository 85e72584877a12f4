"""Whether wavelengths are in air or vacuum, and in which frame; and how each is known."""

import re
from typing import NamedTuple

from .headers import Cards

GIVEN = "as given"
ASSUMED = "assumed"
FRAMES = ("observer", "heliocentric", "barycentric")
MEDIA = ("air", "vacuum")

_SPECSYS = {"TOPOCENT": "observer", "GEOCENTR": "observer", "HELIOCEN": "heliocentric", "BARYCENT": "barycentric"}
# What pipelines do whose merged spectra are plain images or tables.
_INSTRUMENTS = {
    "HARPS|HARPN|FEROS|SOPHIE": ("air", "barycentric"),
    "UVES|X?SHOOT": ("air", "observer"),
    "ESPRESSO|NIRPS": ("vacuum", "barycentric"),
    "CRIRES|IGRINS|SPIROU|CARMENES|HPF|NEID|KPF": ("vacuum", "observer"),
}
_NEWER_PIPELINE = ("ESO QC BERV", "TNG QC BERV")  # ESPRESSO's, which now also reduces HARPS and HARPS-N


class Fact(NamedTuple):
    """A ``value``, and the ``source`` of it in words."""

    value: str | None
    source: str

    @property
    def is_guess(self) -> bool:
        """Whether nothing in the file, and no pipeline's rule, says so."""
        return self.source.startswith(ASSUMED)

    @property
    def is_stated(self) -> bool:
        """Whether the user or the file itself says so."""
        return self.source.startswith((GIVEN, "the keyword", "the column"))

    def __str__(self) -> str:
        return f"{self.value} ({self.source})"


def convention(value: str, pipeline: str) -> Fact:
    """What a pipeline always does."""
    return Fact(value, f"the convention of {pipeline}")


def guess(value: str, example: str) -> Fact:
    """What is usual in files that look like this one."""
    return Fact(value, f"{ASSUMED}, as in {example}")


def other_medium(medium: str | None) -> str:
    """Air for vacuum, and vacuum for air."""
    return "vacuum" if medium == "air" else "air"


def medium_in_name(column: str) -> Fact | None:
    """What the name of a column of wavelengths says."""
    match = re.search(r"air|awav|vac", column.lower())
    return None if match is None else Fact("vacuum" if match[0] == "vac" else "air", f"the column {column}")


def _medium_in_keywords(cards: Cards) -> Fact | None:
    if isinstance(cards.get("VACUUM"), bool):
        return Fact("vacuum" if cards["VACUUM"] else "air", "the keyword VACUUM")
    for keyword in ("CTYPE1", "AIRORVAC", "WAVEMED", "MEDIUM", "TUCD1"):
        word = str(cards.get(keyword, "")).strip().lower()
        if re.match(r"awav|air|em.wl;obs.atmos", word):
            return Fact("air", f"the keyword {keyword}")
        if re.match(r"vac|em.wl($|;meta)", word):
            return Fact("vacuum", f"the keyword {keyword}")
    return None


def by_instrument(cards: Cards) -> tuple[Fact, Fact] | None:
    """The medium and the frame of the pipeline of the instrument that a header names."""
    instrument = str(cards.get("INSTRUME", "")).strip().upper()
    if str(cards.get("TELESCOP", "")).strip() == "JWST":
        return convention("vacuum", "JWST"), convention("barycentric", "JWST")
    if instrument.startswith("HARP") and any(keyword in cards for keyword in _NEWER_PIPELINE):
        return convention("vacuum", "ESPRESSO's pipeline"), convention("barycentric", "ESPRESSO's pipeline")
    if instrument.startswith("HARP") and not any(" DRS " in keyword for keyword in cards):
        return guess("air", "HARPS' first pipeline"), convention("barycentric", instrument)
    for names, (medium, frame) in _INSTRUMENTS.items():
        if re.match(names, instrument):
            return convention(medium, instrument), convention(frame, instrument)
    return None


def medium_of(cards: Cards, implied: Fact | None) -> Fact:
    """From what the file states, or else what its layout has ``implied``, or else its instrument."""
    if implied is not None and implied.is_stated:
        return implied
    if fact := _medium_in_keywords(cards) or implied:
        return fact
    if facts := by_instrument(cards):
        return facts[0]
    is_standard = re.fullmatch(r"WAVE(-\w+)?", str(cards.get("CTYPE1", "")).strip())
    return Fact("vacuum", "the keyword CTYPE1" if is_standard else ASSUMED)


def frame_of(cards: Cards, implied: Fact | None) -> Fact:
    """The frame that the wavelengths are in; its value is None if nothing says."""
    if frame := _SPECSYS.get(str(cards.get("SPECSYS", "")).strip().upper()[:8]):
        return Fact(frame, "the keyword SPECSYS")
    if implied is not None:
        return implied
    facts = by_instrument(cards)
    return facts[1] if facts else Fact(None, ASSUMED)
