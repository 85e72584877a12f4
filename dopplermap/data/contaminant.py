"""A second source's light in the spectra, such as that of a planet's host star."""

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from ..exceptions import DopplermapError
from .noise import robust_sigma
from .order import Order, to_orders
from .stack import FEWEST_PIXELS, position, stretches

# Speckles change over about 1% of the wavelength at 30 diffraction widths from the star. This allows for twice as fast.
_SHARE_LENGTH = 750.0  # km/s for each degree of the polynomial that gives its share
_LEAST_DEGREE = 2
_NARROW = 6.0  # pixels: its lines are sought in what is left of a spectrum once it is smoothed over so many
_ROBUST_ROUNDS = 4
_LEAST_IMPRINT = 0.05
_EDGE = 10.0  # km/s that the spectra may reach beyond its ends, as drifts and barycentric corrections make them


def _shares(x: np.ndarray) -> np.ndarray:
    """The polynomials, as columns, of which a share of an order's light is made."""
    degree = max(round(np.ptp(x) / _SHARE_LENGTH), _LEAST_DEGREE)
    return legvander(2 * (x - x[0]) / np.ptp(x) - 1, degree)


def _narrow_part(values: np.ndarray) -> np.ndarray:
    return values - gaussian_filter1d(values, _NARROW, axis=0, mode="nearest")


class Contaminant:
    """A spectrum that is added to the target's, with a share that changes smoothly with wavelength."""

    def __init__(self, spectrum: object) -> None:
        parts = [part for order in to_orders(spectrum, "The contaminant") for part in stretches(order)]
        if not parts:
            raise DopplermapError("The contaminant has no stretch of usable, positive flux.")
        self._splines = [CubicSpline(x, flux / np.median(flux)) for x, flux in parts]

    def covers(self, x: np.ndarray) -> np.ndarray:
        """Which of an order's positions it is known at."""
        grid = self._spline(x).x
        return (x > grid[0] - _EDGE) & (x < grid[-1] + _EDGE)

    def _spline(self, x: np.ndarray) -> CubicSpline:
        overlaps = [min(spline.x[-1], x[-1]) - max(spline.x[0], x[0]) for spline in self._splines]
        return self._splines[int(np.argmax(overlaps))]

    def columns(self, x: np.ndarray) -> np.ndarray:
        """The spectra that it can add to an order: its own times polynomials, and a small shift and blur of it."""
        spline = self._spline(x)
        inside = np.clip(x, spline.x[0], spline.x[-1])
        return np.column_stack([_shares(x) * spline(inside)[:, None], spline(inside, 1), spline(inside, 2)])

    def imprint(self, order: Order) -> np.ndarray:
        """The factor by which its lines dim an order that also has lines of other kinds, which count as outliers."""
        x = position(order.wavelength)
        spline = self._spline(x)
        used = order.good & self.covers(x)
        lines = (spline(np.clip(x, spline.x[0], spline.x[-1])) - 1)[:, None] * _shares(x)
        if used.sum() < FEWEST_PIXELS:
            return np.ones(x.size)
        flux = np.interp(x, x[used], order.flux[used])
        logs = np.log(np.maximum(flux / np.median(flux), _LEAST_IMPRINT))
        sizes = np.zeros(lines.shape[1])
        weight = used.astype(float)
        for _ in range(_ROBUST_ROUNDS):
            factor = np.maximum(1 + lines @ sizes, _LEAST_IMPRINT)
            slopes = _narrow_part(lines / factor[:, None])
            misfit = _narrow_part(logs - np.log(factor))
            step = np.linalg.lstsq(slopes * weight[:, None], misfit * weight, rcond=None)[0]
            sizes += step
            misfit -= slopes @ step
            weight = used / np.hypot(robust_sigma(misfit[used]) + np.finfo(float).eps, misfit)
        return np.maximum(1 + lines @ sizes, _LEAST_IMPRINT)
