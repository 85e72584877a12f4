"""Smooth continua and outliers of spectral orders."""

from dataclasses import replace

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.ndimage import median_filter

from .noise import robust_sigma
from .order import Order

_BLAZE_FLOOR = 0.1  # of the continuum's peak; below it an order's ends are mostly noise


def normalize(order: Order, degree: int) -> Order:
    """Divide by a polynomial through the upper envelope of the flux."""
    wavelength, flux = order.wavelength[order.good], order.flux[order.good]
    if flux.size < 10 * (degree + 1):
        return order.masked(order.good)
    smooth, use = median_filter(flux, 7, mode="nearest"), np.ones(flux.size, bool)
    for _ in range(8):
        fit = Chebyshev.fit(wavelength, smooth, degree, w=np.where(use, 1.0, 0.02))
        residual = smooth - fit(wavelength)
        spread = robust_sigma(residual[use])
        use = (residual >= -1.5 * spread) & (residual <= 4 * spread)
    continuum = fit(order.wavelength)
    return order.divided(continuum).masked(continuum < _BLAZE_FLOOR * np.median(continuum[order.good]))


def scaled(order: Order) -> Order:
    """The order divided by its median, with its errors stated."""
    return replace(order, sigma=order.noise()).divided(np.median(order.flux[order.good]))


def outliers(track: dict[int, Order], sigma: float) -> dict[int, np.ndarray]:
    """Pixels of one order that stand out from their neighbours, once the epochs' median is taken off."""
    orders = {epoch: scaled(order) for epoch, order in track.items()}
    orders = {epoch: order for epoch, order in orders.items() if order.good.any()}
    found = {}
    grid = next(iter(track.values())).wavelength
    stack = [np.interp(grid, order.wavelength[order.good], order.flux[order.good]) for order in orders.values()]
    typical = np.median(stack, axis=0) if len(stack) >= 3 else np.zeros(grid.size)
    for epoch, order in orders.items():
        residual = (order.flux - np.interp(order.wavelength, grid, typical))[order.good]
        score = (residual - median_filter(residual, 11, mode="mirror")) / order.noise()[order.good]
        found[epoch] = np.zeros(order.good.size, bool)
        found[epoch][order.good] = np.abs(score) > sigma * max(1.0, robust_sigma(score))
    return found
