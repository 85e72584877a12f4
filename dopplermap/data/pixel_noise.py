"""Noise that neighbouring pixels share, as an autoregressive filter that whitens it.

Resampling correlates a few pixels; fringes and flat-field errors correlate many. To reach both with few numbers,
distant lags share one coefficient for each octave.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse
from scipy.ndimage import convolve1d, correlate1d

from .normal import Segment

_LAG_GROUPS = (1, 2, 3, 4, 5, 9, 17, 33, 65)  # the first lag of each group, and the end of the last
LAGS = _LAG_GROUPS[-1]
_WHITE_FLOOR = 0.1  # of the variance; resampled noise has no power at the finest scale, where models are poorest
_CLEAR = 5.0  # sigma
_QUIETEST = 0.2  # of the stated variance; residuals below it are a model's small errors, not noise
_MATTERS = 0.1  # a change of the noise's power, at any frequency, that moves an error bar by 5%


def autocovariance(scores: list[np.ndarray], used: list[np.ndarray], smooth_terms: int) -> np.ndarray:
    """Of rows of residuals over their errors, at lags of 0 to `LAGS` - 1 pixels.

    The power that a fit of ``smooth_terms`` polynomials took out of each row is put back.
    """
    products = np.zeros(LAGS)
    for score, good in zip(scores, used, strict=True):
        spectrum = np.fft.rfft(np.where(good, score, 0.0), score.size + LAGS)
        products += np.fft.irfft(np.abs(spectrum) ** 2, score.size + LAGS)[:LAGS]
    count = sum(np.count_nonzero(good) for good in used)
    lost_share = smooth_terms * len(scores) / count
    return (products + products[0] * lost_share * np.sinc(lost_share * np.arange(LAGS))) / count


def _predictor(covariance: np.ndarray, groups: int) -> tuple[np.ndarray, float]:
    """The prediction-error filter with this many groups of lags, and its error's variance (Yule-Walker)."""
    edges = _LAG_GROUPS[: groups + 1]
    lags = np.arange(1, edges[-1])
    members = np.array([(lags >= first) & (lags < end) for first, end in pairwise(edges)], float)
    matrix = members @ linalg.toeplitz(covariance[: lags.size]) @ members.T
    coefficients = np.linalg.solve(matrix, members @ covariance[lags]) @ members
    return np.append(1.0, -coefficients), float(covariance[0] - coefficients @ covariance[lags])


def whitening_filter(covariance: np.ndarray, count: int) -> np.ndarray | None:
    """The filter that whitens noise of this autocovariance, measured on ``count`` pixels; None if it is as stated.

    Its length is chosen by the Bayesian information criterion. Errors that are white and too large are left alone.
    """
    floored = covariance.copy()
    floored[1:] *= 1 - _WHITE_FLOOR
    is_noisier = covariance[0] > 1 + _CLEAR * np.sqrt(2 / count)
    best = np.array([covariance[0] ** -0.5 if is_noisier else 1.0])
    lowest = count * np.log(max(floored[0], _QUIETEST))
    for groups in range(1, len(_LAG_GROUPS)) if covariance[0] > _QUIETEST else ():
        taps, variance = _predictor(floored, groups)
        if variance > 0 and (criterion := count * np.log(variance) + groups * np.log(count)) < lowest:
            best = taps / np.sqrt(variance)
            lowest = criterion
    power = np.abs(np.fft.rfft(best, 8 * LAGS)) ** 2
    return best if np.abs(np.log(power)).max() > _MATTERS else None


def _dense(columns: np.ndarray | sparse.sparray) -> np.ndarray:
    return columns.toarray() if isinstance(columns, sparse.sparray) else columns


@dataclass(frozen=True)
class FilteredSegment(Segment):
    """A segment whose noise the filter ``taps`` whitens, and whose ``marginalised`` columns have free amplitudes."""

    taps: np.ndarray | None = None
    marginalised: np.ndarray | None = None

    def weigh(self, columns: np.ndarray | sparse.sparray) -> np.ndarray | sparse.sparray:
        """``W @ columns``, where ``W`` is the inverse of the noise's covariance."""
        weighted = self._precision(columns)
        if self.marginalised is None:
            return weighted
        weighted = _dense(weighted)
        free = self._precision(self.marginalised)
        inverse = np.linalg.pinv(self.marginalised.T @ free, rcond=1e-12, hermitian=True)
        return weighted - free @ (inverse @ (self.marginalised.T @ weighted))

    def _precision(self, columns: np.ndarray | sparse.sparray) -> np.ndarray | sparse.sparray:
        if self.taps is None:
            return super().weigh(columns)
        root = np.sqrt(self.weight)[:, None]
        causal = -(self.taps.size // 2)
        white = convolve1d(root * _dense(columns), self.taps, axis=0, mode="constant", origin=causal)
        return root * correlate1d(white * (root > 0), self.taps, axis=0, mode="constant", origin=causal)
