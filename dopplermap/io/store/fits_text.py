"""Names for FITS headers, which hold only printable ASCII."""

import unicodedata
from urllib.parse import quote

from ..readers.headers import FULL_NAME

_LONGEST = 68  # characters of a value on one card


def _plain_character(character: str) -> str:
    if " " <= character <= "~":
        return character
    words = unicodedata.name(character, "").split()
    if unicodedata.combining(character) or not words:
        return ""
    if words[0] == "GREEK":
        return words[-1].lower() if "SMALL" in words else words[-1].title()
    if words[0] == "LATIN" and "LETTER" in words:  # such as O WITH STROKE, or SHARP S
        letter = min(words[words.index("LETTER") + 1 :], key=len)
        return letter.lower() if "SMALL" in words else letter
    if "QUOTATION" in words:
        return "'"
    return "-" if {"DASH", "MINUS", "HYPHEN"} & set(words) else ascii(character)[1:-1]


def plain_name(name: str) -> str:
    """A name without its accents, and with Greek letters spelt out. Other scripts are escaped as in Python."""
    return "".join(map(_plain_character, unicodedata.normalize("NFKD", name)))[:_LONGEST]


def name_cards(name: object) -> dict[str, str]:
    """OBJECT; and the exact name, which our readers prefer, if OBJECT cannot hold it."""
    exact = str(name)
    plain = plain_name(exact)
    return {"OBJECT": plain} if plain == exact else {"OBJECT": plain, FULL_NAME: quote(exact, errors="replace")}
