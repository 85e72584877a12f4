"""The mean line as a block of the linear model."""

import numpy as np
from scipy.linalg import solve_triangular

from ..linear.noise import LOG_ROOT_2PI, WhiteNoise
from .line_fit import LineFit
from .whitening import leading

_STRENGTH_WIDTH = 0.5  # of the prior on the line's strength, over that strength


class MeanRows:
    """The whitened mean line with its nuisance terms marginalised, in the few components that a surface can change.

    Parameters
    ----------
    response : ndarray
        The whitened mean of unit flux in each of the engines' bins.
    covariance : ndarray
        Of the whitened mean, with all that is marginalised.
    centre : ndarray
        What is taken from the data before they are compared with a model.
    """

    def __init__(self, response: np.ndarray, covariance: np.ndarray, centre: np.ndarray, tolerance: float) -> None:
        self._factor = np.linalg.cholesky(covariance)
        self._centre = centre
        self._columns, self.basis = leading(solve_triangular(self._factor, response, lower=True), tolerance)
        self.size = self.basis.shape[1]
        self.unreachable_size = centre.size - self.size

    @classmethod
    def marginalised(cls, response: np.ndarray, fit: LineFit, tolerance: float) -> "MeanRows":
        """For what a surface adds to a featureless line of which nothing is taken on trust."""
        columns = np.vstack([fit.body_columns, fit.line_columns, _STRENGTH_WIDTH * fit.centre])
        return cls(response, fit.errors + columns.T @ columns, fit.centre, tolerance)

    @classmethod
    def absolute(cls, response: np.ndarray, data: np.ndarray, fit: LineFit | None, tolerance: float) -> "MeanRows":
        """For the whole line, at the target's own vsini, rv and limb darkening. A ``fit`` stands for a local line."""
        covariance = np.eye(data.size) if fit is None else fit.errors + fit.line_columns.T @ fit.line_columns
        return cls(response, covariance + _STRENGTH_WIDTH**2 * np.outer(data, data), np.zeros(data.size), tolerance)

    def split(self, data: np.ndarray) -> tuple[np.ndarray, float]:
        """The components of a whitened mean, and the chi-square of the rest of it."""
        whitened = solve_triangular(self._factor, data - self._centre, lower=True)
        components = whitened @ self._columns
        return components, float(whitened @ whitened - components @ components)

    def as_data(self, components: np.ndarray) -> np.ndarray:
        """What a signal in the components adds to the whitened mean."""
        return self._factor @ (self._columns @ components)

    def log_rest(self, unreachable: float, scale: np.ndarray | float) -> np.ndarray:
        """The log-likelihood of all but the components, with a factor ``scale`` on the errors."""
        log_spread = float(np.log(np.diag(self._factor)).sum())
        return -0.5 * unreachable / scale**2 - self.unreachable_size * (np.log(scale) + LOG_ROOT_2PI) - log_spread

    def noise(self, unreachable: float, scale: float = 1.0) -> WhiteNoise:
        """That of the components."""
        return WhiteNoise(self.size, [scale], float(self.log_rest(unreachable, scale)))
