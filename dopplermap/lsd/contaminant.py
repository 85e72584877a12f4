"""A second source's light in the spectra, such as that of a planet's host star."""

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.interpolate import CubicSpline

from ..data.order import to_orders
from ..exceptions import DopplermapError
from .design import stretches

# Speckles change over about 1% of the wavelength at 30 diffraction widths from the star. This allows for twice as fast.
_SHARE_LENGTH = 750.0  # km/s for each degree of the polynomial that gives its share
_LEAST_DEGREE = 2
_EDGE = 10.0  # km/s that the spectra may reach beyond its ends, as drifts and barycentric corrections make them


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
        degree = max(round(np.ptp(x) / _SHARE_LENGTH), _LEAST_DEGREE)
        shares = legvander(2 * (x - x[0]) / np.ptp(x) - 1, degree)
        return np.column_stack([shares * spline(inside)[:, None], spline(inside, 1), spline(inside, 2)])
