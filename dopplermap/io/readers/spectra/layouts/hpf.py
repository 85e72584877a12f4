"""The orders of HPF, from the Goldilocks pipeline or the instrument team."""

from typing import Any

import astropy.units as u

from ..raw import Raw, from_variance, image, rows


def read_hdus(hdus: Any) -> Raw | None:
    """The science fibre's orders, or None."""
    wavelength, flux, sigma = (image(hdus, f"Sci {name}") for name in ("Wavl", "Flux", "Error"))
    if wavelength is None or flux is None:
        return None
    if sigma is None and (variance := image(hdus, "Sci Variance")) is not None:
        sigma = from_variance(variance, 0.5)
    return Raw("HPF", rows(wavelength, flux, sigma, flux == 0), u.AA, "vacuum", frame="observer")
