"""The errors of our model of Stokes V, as noise.

Some harmonics of a field hardly show in the data. If a misfit counted as signal, they would fit it with kilogauss.
"""

import math

import numpy as np

from ..linear.markov import Drift, Process
from ..linear.noise import LOG_ROOT_2PI, Noise, NoiseParts
from ..linear.patterns import principal_directions

_CORRELATION_LENGTH = 0.4  # local FWHM, which is the scale of the local Stokes V's own lobes
_ROUGH_SHARE = 0.04  # of an error's variance that is not smooth, as at the edges of a saturated line
NEGLIGIBLE = 0.01  # of the noise's variance
# A wrong local line changes every profile alike, so its error follows the signal's own course in time.
_COURSES = 3  # a slow rotator shows little more than its longitudinal field, its crossover and its strength


def _line_errors(velocity: np.ndarray, values: np.ndarray, errors: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """Independent errors x epochs x velocities: shapes as large as the signal, times its main courses in time.

    No local line changes the area or the first moment of Stokes V, so these errors have neither. They then cannot
    stand in for the signal, from which their size comes.
    """
    courses, sizes, shapes = np.linalg.svd(values, full_matrices=False)
    noise_edge = np.median(errors[np.isfinite(errors)]) * np.sqrt(values.shape).sum()  # the most that noise gives
    sizes = np.sqrt(np.maximum(sizes**2 - noise_edge**2, 0))
    root = np.linalg.cholesky(correlation).T
    rows = [np.zeros((0, *values.shape))]
    for course, size, shape in zip(courses.T[:_COURSES], sizes, shapes, strict=False):
        if size:
            wiggles = root * np.sqrt(shape**2 @ correlation / correlation.sum(axis=0))
            moments = wiggles @ np.vander(velocity - velocity.mean(), 2)
            wiggles -= moments @ np.linalg.pinv(moments) @ wiggles
            rows.append(size * course[:, None] * wiggles[:, None])
    return np.concatenate(rows)


class MisfitNoise(Noise):
    """The stated errors of Stokes V, and two errors of its model that grow with the signal.

    One is smooth across the line and differs between epochs, as from spots or saturation. Its rms is ``misfit`` times
    the signal's. The other, of rms ``line_error`` times the signal's, is that of a wrong local line. Rows are the
    usable values over their ``errors``, which are infinite at gaps. ``width`` is the local line's FWHM.
    Any ``further`` independent errors come as errors x epochs x velocities.

    Attributes
    ----------
    shared : ndarray
        Independent errors x numbers: those that span the epochs, as they stand after `whiten_epochs`.
    """

    def __init__(
        self,
        velocity: np.ndarray,
        values: np.ndarray,
        errors: np.ndarray,
        width: float,
        misfit: float,
        line_error: float,
        further: np.ndarray | None = None,
    ) -> None:
        self._used = np.isfinite(errors)
        excess = np.where(self._used, values**2 - errors**2, 0).sum(axis=0) / np.maximum(self._used.sum(axis=0), 1)
        correlation = np.exp(-0.5 * ((velocity[:, None] - velocity) / (_CORRELATION_LENGTH * width)) ** 2)
        correlation += _ROUGH_SHARE * np.eye(velocity.size)
        envelope = np.sqrt(np.maximum(excess @ correlation / correlation.sum(axis=0), 0))
        sizes = misfit * envelope / errors
        self._roots = np.linalg.cholesky(np.eye(velocity.size) + sizes[:, :, None] * correlation * sizes[:, None])
        self._inverse_roots = np.linalg.inv(self._roots)
        self._smooth_loadings = (sizes[:, :, None] * np.linalg.cholesky(correlation))[self._used]
        shared = line_error * _line_errors(velocity, values, errors, correlation)
        if further is not None:
            shared = np.concatenate([shared, further])
        shared = self.whiten_epochs((shared / errors)[:, self._used])
        variances, self._directions = principal_directions([shared.T], shared.shape[1], NEGLIGIBLE)
        self._widths = np.sqrt(1 + variances)
        self.shared = np.sqrt(variances)[:, None] * self._directions

    def _by_epoch(self, matrices: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Rows, with each epoch's profile multiplied by its own matrix."""
        profiles = np.zeros((*self._used.shape, len(rows)))
        profiles[self._used] = rows.T
        return (matrices @ profiles)[self._used].T

    def _along_shared(self, rows: np.ndarray, factors: np.ndarray) -> np.ndarray:
        return rows + (rows @ self._directions.T * (factors - 1)) @ self._directions

    def whiten_epochs(self, rows: np.ndarray) -> np.ndarray:
        """Rows of residuals whose noise is white, but for the `shared` errors. Each number stays in its epoch."""
        return self._by_epoch(self._inverse_roots, rows)

    @property
    def log_spread_of_epochs(self) -> float:
        """Half the log-determinant of the covariance that `whiten_epochs` takes out."""
        return float(np.log(np.einsum("eii->ei", self._roots)).sum())

    def whiten(self, setting: int, rows: np.ndarray) -> np.ndarray:
        """Rows of residuals as independent numbers of unit variance."""
        return self._along_shared(self.whiten_epochs(rows), 1 / self._widths)

    def colour(self, setting: int, whitened: np.ndarray) -> np.ndarray:
        """The inverse of `whiten`."""
        return self._by_epoch(self._roots, self._along_shared(whitened, self._widths))

    def parts(self, setting: int) -> NoiseParts:
        """The same noise in the form that a Kalman filter takes."""
        epochs, _ = np.nonzero(self._used)
        processes = [Process(Drift(0.0), self._smooth_loadings, epochs)]
        if len(self.shared):
            processes.append(Process(Drift(math.inf), self._by_epoch(self._roots, self.shared).T))
        return NoiseParts(np.ones(epochs.size), np.empty((epochs.size, 0)), processes)

    def log_norm(self, setting: int) -> float:
        """The log-likelihood of residuals that are all zero."""
        log_determinant = self.log_spread_of_epochs + np.log(self._widths).sum()
        return -float(log_determinant + self._used.sum() * LOG_ROOT_2PI)

    def draw(self, setting: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """Rows of noise."""
        return self.colour(setting, rng.standard_normal((count, self._used.sum())))
