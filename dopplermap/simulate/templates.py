"""A made-up template, for when no model atmosphere is at hand."""

from __future__ import annotations

from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from .._units import KMS, LIGHT_SPEED, as_positive, as_value
from ..data.order import Order
from ..engines.velocity_bins import FWHM
from ..exceptions import DopplermapError
from ..lsd.design import position

if TYPE_CHECKING:
    from specutils import Spectrum

MOST_PIXELS = 20_000_000  # 160 MB an array
_FEWEST_PIXELS = 20
_PIXELS_PER_SIGMA = 4
_MEAN_OPACITY = 0.8  # a mixture of weak and saturated lines, as in a band of carbon monoxide
_LINE_SIGMAS = 6  # past which a line is below rounding


def template(
    wavelength: u.Quantity = (2.29, 2.33) * u.um,
    lines: int = 200,
    width: u.Quantity = 5 * KMS,
    seed: int | None = 0,
    depth_scatter: float = 0.0,
) -> Spectrum:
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
    sigma = as_positive(width, KMS, "width") / FWHM
    step = sigma / _PIXELS_PER_SIGMA
    if not _FEWEST_PIXELS < (high - low) / step < MOST_PIXELS:
        raise DopplermapError(
            f"The template would not have between {_FEWEST_PIXELS} and {MOST_PIXELS} pixels. Change its range."
        )
    rng = np.random.default_rng(seed)
    centres = rng.uniform(low, high, lines)
    strengths = rng.exponential(_MEAN_OPACITY, lines) * rng.lognormal(0, depth_scatter, lines)

    x = np.arange(low, high, step)
    opacity = np.zeros(x.size)
    for centre, strength in zip(centres, strengths, strict=True):
        near = slice(*np.searchsorted(x, [centre - _LINE_SIGMAS * sigma, centre + _LINE_SIGMAS * sigma]))
        opacity[near] += strength * np.exp(-0.5 * ((x[near] - centre) / sigma) ** 2)
    return Order.clean(np.exp(x / LIGHT_SPEED), np.exp(-opacity)).to_spectrum()
