"""Smooth continua and outliers of spectral orders."""

from dataclasses import replace

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.ndimage import median_filter

from .noise import robust_sigma
from .order import Order

_BLAZE_FLOOR = 0.1  # of the continuum's peak; below it an order's ends are mostly noise
_PIXELS_PER_TERM = 10  # the fewest for a polynomial to follow the continuum and not the noise
_SMOOTHING = 7  # pixels of a running median, which removes cosmic rays and keeps lines
_ROUNDS = 8  # of clipping; the envelope has settled by then
# The pixels that count as continuum, in standard deviations from the fit. Lines pull down, so the lower end is tight.
_BELOW = 1.5
_ABOVE = 4.0
_CLIPPED_WEIGHT = 0.02  # not zero, so that the polynomial stays tame across a wide band
_NEIGHBOURS = 11  # pixels of a running median that an outlier must stand out from
_FEWEST_EPOCHS = 3  # for their median to be free of one epoch's outlier


def normalize(order: Order, degree: int) -> Order:
    """Divide by a polynomial through the upper envelope of the flux."""
    wavelength = order.wavelength[order.good]
    flux = order.flux[order.good]
    if flux.size < _PIXELS_PER_TERM * (degree + 1):
        return order.masked(order.good)
    smooth = median_filter(flux, _SMOOTHING, mode="nearest")
    use = np.ones(flux.size, bool)
    for _ in range(_ROUNDS):
        fit = Chebyshev.fit(wavelength, smooth, degree, w=np.where(use, 1.0, _CLIPPED_WEIGHT))
        residual = smooth - fit(wavelength)
        spread = robust_sigma(residual[use])
        use = (residual >= -_BELOW * spread) & (residual <= _ABOVE * spread)
    continuum = fit(order.wavelength)
    return order.divided(continuum).masked(continuum < _BLAZE_FLOOR * np.median(continuum[order.good]))


def scaled(order: Order) -> Order:
    """The order divided by its median, with its errors stated."""
    return replace(order, sigma=order.noise()).divided(np.median(order.flux[order.good]))


def outliers(track: dict[int, Order], sigma: float) -> dict[int, np.ndarray]:
    """Pixels of one order that stand out from their neighbours, once the epochs' median is taken off."""
    orders = {epoch: scaled(order) for epoch, order in track.items()}
    orders = {epoch: order for epoch, order in orders.items() if order.good.any()}
    bad = {}
    grid = next(iter(track.values())).wavelength
    stack = [np.interp(grid, order.wavelength[order.good], order.flux[order.good]) for order in orders.values()]
    typical = np.median(stack, axis=0) if len(stack) >= _FEWEST_EPOCHS else np.zeros(grid.size)
    for epoch, order in orders.items():
        residual = (order.flux - np.interp(order.wavelength, grid, typical))[order.good]
        score = (residual - median_filter(residual, _NEIGHBOURS, mode="mirror")) / order.noise()[order.good]
        bad[epoch] = np.zeros(order.good.size, bool)
        bad[epoch][order.good] = np.abs(score) > sigma * max(1.0, robust_sigma(score))
    return bad
