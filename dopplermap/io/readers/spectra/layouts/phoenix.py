"""The PHOENIX HiRes models, whose wavelengths are in another file of the same download."""

from pathlib import Path

import astropy.units as u
import numpy as np

from .....exceptions import DopplermapError
from .... import files
from ...fits_file import FitsFile
from ..raw import Raw, RawOrder

_WAVE = "WAVE_PHOENIX-ACES-AGSS-COND-2011.fits"


def read_hdus(file: FitsFile) -> Raw | None:
    """The model on the wavelengths of the file beside it or up to two folders above, or None."""
    if file.primary is None or "PHXTEFF" not in file.cards or "CRVAL1" in file.cards:
        return None
    folders = Path(file.hdus.filename()).absolute().parents[:3]
    path = next((folder / _WAVE for folder in folders if (folder / _WAVE).is_file()), None)
    if path is None:
        raise DopplermapError(f"a PHOENIX model holds no wavelengths. Download {_WAVE} and put it beside this file.")
    with files.open_fits(files.existing(path)) as others:
        wavelength = np.array(others[0].data, float)
    flux = file.read(file.primary)
    if wavelength.shape != flux.shape:
        raise DopplermapError(f"it has {flux.size} fluxes, and {path} {wavelength.size} wavelengths. Fetch both again.")
    return Raw.of_pipeline("PHOENIX", [RawOrder(wavelength, flux)], u.AA, "vacuum", None)
