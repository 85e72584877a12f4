"""The orders of SPIRou and NIRPS from APERO: intensity (e, t) and polarimetry (p)."""

import astropy.units as u
import numpy as np

from ... import headers
from ...conventions import ASSUMED, Fact, convention
from ...doubts import Doubt
from ...fits_file import FitsFile
from ..raw import Raw, rows


def _intensity(file: FitsFile, wavelength: np.ndarray) -> Raw | None:
    """The orders divided by their blaze."""
    if (flux := file.image("FluxAB", "FluxA")) is None:
        return None
    blaze = file.image("BlazeAB", "BlazeA")
    scale = 1.0 if blaze is None else np.where(blaze > 0, blaze, np.nan)
    raw = Raw.of_pipeline("SPIRou", rows(wavelength, flux / scale), u.nm, "vacuum")
    raw.blaze = scale
    if blaze is None:
        finding = "has no extension with the blaze, so its orders still have that shape."
        raw.doubts.append(Doubt(finding, "Remove it with normalize() (--normalize)."))
    return raw


def _polarimetric_frame(file: FitsFile) -> Fact:
    """By default, APERO moves the exposures of a sequence to the barycentre before it combines them."""
    corrected = headers.text(headers.of(file.hdus), "CORRBERV").lower()
    if not corrected:
        return Fact(None, ASSUMED)
    return Fact("barycentric" if corrected in ("true", "t", "1") else "observer", "the keyword CORRBERV")


def _polarimetry(file: FitsFile, wavelength: np.ndarray) -> Raw | None:
    """The orders of Stokes I, which the pipeline has divided by the blaze already, with any Stokes V."""
    if (flux := file.image("StokesI")) is None:
        return None
    orders = rows(wavelength, flux, file.image("StokesIErr"))
    degrees = [file.image(name) for name in ("Pol", "Null1", "PolErr")]  # as shares of the intensity
    if all(degree is not None for degree in degrees) and headers.is_stokes_v(file.cards):
        polarised = np.swapaxes(np.array(degrees) * flux, 0, 1)
        orders = [order._replace(polarised=part) for order, part in zip(orders, polarised, strict=True)]
    return Raw("SPIRou", orders, u.nm, convention("vacuum", "SPIRou"), _polarimetric_frame(file))


def read_hdus(file: FitsFile) -> Raw | None:
    """The orders, or None."""
    if (wavelength := file.image("WaveAB", "WaveA")) is None:
        return None
    return _polarimetry(file, wavelength) or _intensity(file, wavelength)
