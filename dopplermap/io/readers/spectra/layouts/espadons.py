"""CFHT's products of ESPaDOnS: an image whose rows are Libre-ESpRIT's columns, named by COL1, COL2 and so on."""

import re

import astropy.units as u

from ... import headers
from ...fits_file import FitsFile, Image
from ..raw import Raw, RawOrder, pieces

_POLARISED_ERROR = 5  # its row, after the intensity, the Stokes parameter and two nulls
_COMMENTS = {"JD-MID": r"Geocentric Julian date \(UTC\)", "TELAPSE": "Total exposure time"}


def _sequence_cards(primary: Image) -> headers.Cards:
    """The keywords are those of a polarimetric sequence's first exposure. The comments describe all of it."""
    comments = "\n".join(map(str, primary.header.get("COMMENT", ())))
    matches = {keyword: re.search(rf"{words}\s*:\s*([\d.]+)", comments) for keyword, words in _COMMENTS.items()}
    return {keyword: float(match[1]) for keyword, match in matches.items() if match}


def read_hdus(file: FitsFile) -> Raw | None:
    """The first of its spectra, which is normalised and corrected with telluric lines, or None.

    In the mode star+sky, that is the star without the sky, whose error is the first of three.
    """
    names = [headers.text(file.cards, f"COL{row}").lower() for row in range(1, 8)]
    error = next((row for row, name in enumerate(names) if name.startswith("errorbar")), None)
    if file.primary is None or error is None or names[0] != "wavelength" or names[1] not in ("intensity", "star"):
        return None
    data = file.read(file.primary)
    is_sequence = error == _POLARISED_ERROR
    polarised = data[[2, 3, error]] if is_sequence and headers.is_stokes_v(file.cards) else None
    whole = RawOrder(data[0], data[1], data[error], polarised=polarised)
    raw = Raw.of_pipeline("ESPaDOnS", [whole.part(pixels) for pixels in pieces(data[0])], u.nm, "air", "heliocentric")
    if is_sequence:
        raw.cards = _sequence_cards(file.primary)
    return raw
