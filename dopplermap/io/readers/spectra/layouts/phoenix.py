"""The PHOENIX HiRes models, whose wavelengths are in another file of the same download."""

from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from .....exceptions import DopplermapError
from .... import files
from ..raw import Raw

_WAVE = "WAVE_PHOENIX-ACES-AGSS-COND-2011.fits"


def read_hdus(hdus: Any) -> Raw | None:
    """The model on the wavelengths of the file beside it or up to two folders above, or None."""
    if "PHXTEFF" not in hdus[0].header or "CRVAL1" in hdus[0].header:
        return None
    folders = Path(hdus.filename()).absolute().parents[:3]
    path = next((folder / _WAVE for folder in folders if (folder / _WAVE).is_file()), None)
    if path is None:
        raise DopplermapError(f"a PHOENIX model holds no wavelengths. Download {_WAVE} and put it beside this file.")
    with files.open_fits(files.existing(path)) as others:
        wavelength = np.array(others[0].data, float)
    if wavelength.shape != hdus[0].data.shape:
        raise DopplermapError(
            f"it has {hdus[0].data.size} fluxes, and {path} {wavelength.size} wavelengths. Fetch both again."
        )
    return Raw("PHOENIX", [(wavelength, np.array(hdus[0].data, float), None, None)], u.AA, "vacuum")
