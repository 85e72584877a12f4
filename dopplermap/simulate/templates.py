"""A made-up template, for when no model atmosphere is at hand."""

from typing import Any

import astropy.units as u
import numpy as np

from .._units import KMS, LIGHT_SPEED, as_positive, as_value
from ..data.order import Order
from ..engines.velocity_bins import FWHM
from ..exceptions import DopplermapError
from ..lsd.design import position

MOST_PIXELS = 20_000_000


def template(
    wavelength: u.Quantity = (2.29, 2.33) * u.um,
    lines: int = 200,
    width: u.Quantity = 5 * KMS,
    seed: int | None = 0,
    depth_scatter: float = 0.0,
) -> Any:
    """A spectrum of Gaussian lines with random places and strengths. It describes no real atmosphere.

    Parameters
    ----------
    wavelength : `~astropy.units.Quantity`, optional
        The two ends.
    lines : int, optional
        How many lines.
    width : `~astropy.units.Quantity`, optional
        The FWHM of each line's opacity.
    seed : int, optional
        Picks the lines.
    depth_scatter : float, optional
        Multiplies each line's opacity by a log-normal factor with this sigma, to imitate a wrong model.

    Returns
    -------
    specutils spectrum
    """
    low, high = position(np.sort(as_value(wavelength, u.um, "wavelength")))
    sigma, rng = as_positive(width, KMS, "width") / FWHM, np.random.default_rng(seed)
    if not 20 < (high - low) / sigma * 4 < MOST_PIXELS:
        raise DopplermapError(f"The template would not have between 20 and {MOST_PIXELS} pixels. Change its range.")
    x = np.arange(low, high, sigma / 4)
    centres, strengths = rng.uniform(low, high, lines), rng.exponential(0.8, lines)
    opacity = np.zeros(x.size)
    for centre, strength in zip(centres, strengths * rng.lognormal(0, depth_scatter, lines), strict=True):
        near = slice(*np.searchsorted(x, [centre - 6 * sigma, centre + 6 * sigma]))
        opacity[near] += strength * np.exp(-0.5 * ((x[near] - centre) / sigma) ** 2)
    return Order.clean(np.exp(x / LIGHT_SPEED), np.exp(-opacity)).to_spectrum()
