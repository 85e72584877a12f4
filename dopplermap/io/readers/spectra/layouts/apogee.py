"""APOGEE's apVisit and apStar files, whose extensions are told apart only by BUNIT."""

import astropy.units as u
import numpy as np

from ... import headers
from ...doubts import Doubt
from ...fits_file import FitsFile, Image
from ..raw import Raw, rows
from ..wcs import wcs_axis

# Bad, hit by a cosmic ray, saturated, unfixable, without a dark, flat, error or sky, or without enough of the PSF.
# The other bits only caution.
_BAD_BITS = 0b0100_0000_1111_1111


def _image(file: FitsFile, *keys: str) -> Image | None:
    return next((image for image in file.images if not image.name and image.key in keys), None)


def _combined(file: FitsFile, flux: np.ndarray, sigma: np.ndarray, mask: np.ndarray) -> Raw | None:
    """The first row of an apStar file, which is the sum of the visits, moved to the star's rest frame."""
    wavelength = wcs_axis(file.cards, flux.shape[-1])
    if wavelength is None:
        return None
    raw = Raw.of_pipeline("APOGEE apStar", rows(wavelength, flux, sigma, mask)[:1], u.AA, "vacuum", None)
    if (visits := headers.number(file.cards, "NVISITS") or 1) > 1:
        finding = f"holds {visits:.0f} visits, of which only the sum is read."
        raw.doubts.append(Doubt(finding, "For a time series, give the apVisit files."))
    return raw


def read_hdus(file: FitsFile) -> Raw | None:
    """The three detectors of a visit, or the sum of all visits; or None."""
    images = [_image(file, "flux"), _image(file, "fluxerror", "error", "err"), _image(file, "flagmask")]
    if None in images:
        return None
    flux, sigma, bits = (file.read(image) for image in images if image)
    mask = (bits.astype(np.int64) & _BAD_BITS != 0) | (flux == 0)
    if (axis := _image(file, "wavelength")) is None:
        return _combined(file, flux, sigma, mask)
    return Raw.of_pipeline("APOGEE apVisit", rows(file.read(axis), flux, sigma, mask), u.AA, "vacuum")
