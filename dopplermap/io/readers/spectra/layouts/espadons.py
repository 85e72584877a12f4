"""CFHT's products of ESPaDOnS: an image whose rows are Libre-ESpRIT's columns, named by COL1, COL2 and so on."""

import re
from typing import Any

import astropy.units as u
import numpy as np

from ... import headers
from ..raw import Raw, pieces


def read_hdus(hdus: Any) -> Raw | None:
    """The first of its spectra, which is normalised and corrected with telluric lines, or None."""
    header = hdus[0].header
    names = [str(header.get(f"COL{k}", "")).strip().lower() for k in range(1, 7)]
    if names[:2] != ["wavelength", "intensity"] or "errorbar" not in names or np.ndim(hdus[0].data) != 2:
        return None
    data, error = np.array(hdus[0].data, float), names.index("errorbar")
    polarised = error == 5 and headers.is_stokes_v(headers.merge([header]))
    orders = [(*data[[0, 1, error]][:, k], None, data[[2, 3, 5]][:, k] if polarised else None) for k in pieces(data[0])]
    # The keywords are those of the first exposure of a sequence. The comments describe all of it.
    comments, cards = "\n".join(map(str, header.get("COMMENT", ()))), {}
    for keyword, words in (("JD-MID", r"Geocentric Julian date \(UTC\)"), ("TELAPSE", "Total exposure time")):
        if error == 5 and (found := re.search(rf"{words}\s*:\s*([\d.]+)", comments)):
            cards[keyword] = float(found[1])
    return Raw("ESPaDOnS", orders, u.nm, "air", cards=cards, frame="heliocentric")
