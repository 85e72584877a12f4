"""The BT-Settl models as their authors give them: Angstroms, and the flux's logarithm in Fortran's notation."""

import re
from pathlib import Path

import astropy.units as u
import numpy as np

from .....exceptions import DopplermapError
from .... import files
from ... import text
from ..raw import Raw, RawOrder

_ROW = re.compile(r"^ *(\d+\.\d*(?:[DE][+-]\d\d)?) *(-?\d*\.\d+(?:[DE][+-]\d\d)?)", re.MULTILINE)


def read_text(path: Path) -> Raw | None:
    """The model, or None if the file's name is not of that kind. Its columns can run into each other."""
    if not re.search(r"\.spec\.7|^lte.*\.7(\.\w+)?$", path.name):
        return None
    numbers = _ROW.findall(text.decode(files.head(path, text.MOST_BYTES)))
    if len(numbers) < 2:
        raise DopplermapError("it is named like a BT-Settl model, but holds no rows of one. Rename it.")
    wavelength, logarithm = np.char.replace(numbers, "D", "E").astype(float).T
    flux = 10 ** (logarithm - logarithm.max())
    return Raw.of_pipeline("BT-Settl", [RawOrder(wavelength, flux)], u.AA, "vacuum", None)
