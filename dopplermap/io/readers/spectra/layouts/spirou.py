"""The orders of SPIRou and NIRPS from APERO: intensity (e, t) and polarimetry (p)."""

from typing import Any

import astropy.units as u
import numpy as np

from ... import headers
from ..raw import Raw, image, rows


def read_hdus(hdus: Any) -> Raw | None:
    """The orders divided by their blaze, or None."""
    wavelength, flux = image(hdus, "WaveAB", "WaveA"), image(hdus, "StokesI", "FluxAB", "FluxA")
    if wavelength is None or flux is None:
        return None
    blaze, sigma = image(hdus, "BlazeAB", "BlazeA"), image(hdus, "StokesIErr")
    # A polarimetric product may have been divided by the blaze already.
    is_blazed = blaze is not None and (sigma is None or np.nanmedian(flux) > 10)
    scale = np.where(blaze > 0, blaze, np.nan) if is_blazed else np.ones(flux.shape)
    orders: list[Any] = rows(wavelength, flux / scale, None if sigma is None else sigma / scale, None)
    shares = [image(hdus, name) for name in ("Pol", "Null1", "PolErr")]  # of the intensity
    if all(share is not None for share in shares) and headers.is_stokes_v(headers.of(hdus[:2])):
        orders = [
            (*order, part) for order, part in zip(orders, np.swapaxes(shares * (flux / scale), 0, 1), strict=True)
        ]
    return Raw("SPIRou", orders, u.nm, "vacuum", frame="observer")
