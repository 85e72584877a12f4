"""Samples and evidence from a few hundred calls, for a slow likelihood with a few parameters.

This is adaptive multiple importance sampling (Cornuet et al. 2012). The prior is a unit Gaussian.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # its subpackages load on first use
from scipy.special import logsumexp, softmax

from .explore import effective_size, resample

_SCAN_POINTS = 7
_MOST_SCANS = 7
_RESOLVED = 4.0  # a fall of the log posterior, within which three points must lie
_MOST_ROUNDS = 12
_ENOUGH = 60  # effective samples
_TAILS = 5  # degrees of freedom of the proposals


class AdaptiveRun(NamedTuple):
    """Equally weighted ``samples``, which repeat, with their ``log_likelihoods``; and the most probable point."""

    samples: np.ndarray
    log_likelihoods: np.ndarray
    best: np.ndarray
    log_evidence: float
    effective_size: float


def _log_prior(points: np.ndarray) -> np.ndarray:
    return -0.5 * (np.sum(points**2, axis=-1) + points.shape[-1] * math.log(2 * math.pi))


def _scan(log_likelihood: Callable[[np.ndarray], float], point: np.ndarray, axis: int, reach: float) -> float:
    """Move ``point`` to the peak along one axis, closing in until the peak is resolved. Returns its width."""
    for _ in range(_MOST_SCANS):
        trials = np.tile(point, (_SCAN_POINTS, 1))
        trials[:, axis] += reach * np.linspace(-1, 1, _SCAN_POINTS)
        values = np.array([log_likelihood(trial) for trial in trials]) + _log_prior(trials)
        point[:] = trials[values.argmax()]
        if np.sum(values > values.max() - _RESOLVED) >= 3:
            break
        if 0 < values.argmax() < _SCAN_POINTS - 1:
            reach /= 3
    weights = softmax(values)
    point[axis] = weights @ trials[:, axis]
    return math.hypot(math.sqrt(weights @ (trials[:, axis] - point[axis]) ** 2), reach / 10)


def adaptive_sample(
    log_likelihood: Callable[[np.ndarray], float],
    start: np.ndarray,
    reach: np.ndarray,
    is_broad: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> AdaptiveRun:
    """``start`` and ``reach`` say where to look first. An axis that ``is_broad`` has several peaks across its prior."""
    size = start.size
    centre = start.copy()
    widths = np.array([_scan(log_likelihood, centre, axis, reach[axis]) for axis in range(size)])
    if size > 1:
        widths = np.array([_scan(log_likelihood, centre, axis, 3 * widths[axis]) for axis in range(size)])
    covariance = np.diag(1.5 * widths**2)
    across_prior = scipy.stats.multivariate_t(
        np.where(is_broad, 0, centre), np.diag(np.where(is_broad, 1, 1.5 * widths**2)), df=_TAILS
    )

    proposals = []
    points = np.empty((0, size))
    values = np.empty(0)
    for _ in range(_MOST_ROUNDS):
        latest = [scipy.stats.multivariate_t(centre, covariance, df=_TAILS)]
        latest += [across_prior] if is_broad.any() else []
        fresh = np.vstack([each.rvs(20 + 10 * size, random_state=rng).reshape(-1, size) for each in latest])
        proposals += latest
        points = np.vstack([points, fresh])
        values = np.append(values, [log_likelihood(point) for point in fresh])
        log_proposal = logsumexp([each.logpdf(points) for each in proposals], axis=0) - math.log(len(proposals))
        logs = values + _log_prior(points) - log_proposal
        effective = effective_size(logs)
        if effective > _ENOUGH:
            break
        weights = softmax(logs)
        centre = weights @ points
        trust = effective / (effective + 2 * size)
        covariance = trust * ((points - centre).T * weights) @ (points - centre) + (1 - trust) * covariance
    chosen = resample(logs, count, rng)
    best = points[np.argmax(values + _log_prior(points))]
    return AdaptiveRun(points[chosen], values[chosen], best, float(logsumexp(logs) - math.log(logs.size)), effective)
