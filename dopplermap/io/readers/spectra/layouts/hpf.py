"""The orders of HPF, from the Goldilocks pipeline or the instrument team."""

import astropy.units as u
import numpy as np

from ...fits_file import FitsFile
from ..raw import Raw, from_variance, is_axis, rows


def _wavelengths(file: FitsFile, shape: tuple[int, ...]) -> np.ndarray | None:
    """The team's older files leave the extension without a name. The science fibre's comes first."""
    if (wavelength := file.image("Sci Wavl")) is not None:
        return wavelength
    if any("wavl" in image.key for image in file.images):  # then an unnamed one may be any fibre's
        return None
    unnamed = [image for image in file.unread(shape) if not image.name and is_axis(image.data)]
    return file.read(unnamed[0]) if unnamed else None


def read_hdus(file: FitsFile) -> Raw | None:
    """The science fibre's orders, or None."""
    flux = file.image("Sci Flux")
    if flux is None or (wavelength := _wavelengths(file, flux.shape)) is None:
        return None
    sigma = file.image("Sci Error")
    if sigma is None and (variance := file.image("Sci Variance")) is not None:
        sigma = from_variance(variance)
    return Raw.of_pipeline("HPF", rows(wavelength, flux, sigma, flux == 0), u.AA, "vacuum")
