"""Wavelengths from the keywords of an image's first axis, as the FITS standard and IRAF write them."""

import re

import astropy.units as u
import numpy as np

from .. import columns, headers
from ..headers import Cards

_KINDS = r"(WAVE|AWAV)(-LOG)?|WAVELENGTH.*|LINEAR|LOG-?LIN(EAR)?|LAMBDA|ANGSTROMS?|NM|"


def wcs_axis(cards: Cards, size: int) -> np.ndarray | None:
    """Wavelengths from a linear or logarithmic axis; None for any other."""
    kind = headers.text(cards, "CTYPE1").upper()
    start = headers.number(cards, "CRVAL1")
    step = headers.number(cards, "CD1_1", "CDELT1")
    if start is None or step is None or not re.fullmatch(_KINDS, kind):
        return None
    if "CD1_1" not in cards:
        step *= headers.number(cards, "PC1_1") or 1.0
    reference = headers.number(cards, "CRPIX1")
    offset = step * (np.arange(1, size + 1) - (1.0 if reference is None else reference))
    if headers.number(cards, "DC-FLAG") == 1 or kind.startswith("LOG"):
        return 10 ** (start + offset)
    return start * np.exp(offset / start) if kind.endswith("-LOG") else start + offset


def wcs_unit(cards: Cards) -> u.UnitBase | None:
    """The unit of those wavelengths, if it is stated."""
    iraf = re.search(r"units=(\w+)", headers.text(cards, "WAT1_001"))
    written = cards.get("CUNIT1") or (iraf and iraf[1]) or headers.text(cards, "CTYPE1").split(" ")[-1]
    unit = columns.parse_unit(written)
    return unit if unit is not None and unit.is_equivalent(u.um) else None
