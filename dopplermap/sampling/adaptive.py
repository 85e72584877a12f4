"""Samples and evidence from a few hundred calls, for a slow likelihood with a few parameters and one peak."""

import math
from collections.abc import Callable

import numpy as np
import scipy  # its subpackages load on first use
from scipy.special import logsumexp, ndtr, softmax

from .explore import effective_size, resample


def _scan(log_posterior: Callable[[np.ndarray], float], point: np.ndarray, axis: int, reach: float) -> float:
    """Move ``point`` to the peak along one axis, closing in until the peak is resolved. Returns its width."""
    for _ in range(7):
        trials = np.tile(point, (7, 1))
        trials[:, axis] += reach * np.linspace(-1, 1, 7)
        values = np.array([log_posterior(trial) for trial in trials])
        point[:] = trials[values.argmax()]
        if np.sum(values > values.max() - 4) >= 3:
            break
        reach /= 1 if values.argmax() in (0, 6) else 3
    weights = softmax(values)
    point[axis] = weights @ trials[:, axis]
    return math.hypot(math.sqrt(weights @ (trials[:, axis] - point[axis]) ** 2), reach / 10)


def adaptive_sample(
    log_likelihood: Callable[[np.ndarray], float],
    start: np.ndarray,
    reach: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, float]:
    """``count`` samples in the unit cube, the best point, and the log evidence (Cornuet et al. 2012).

    ``start`` and ``reach`` say where to look first, in coordinates in which the prior is a unit Gaussian.
    """

    def log_posterior(point: np.ndarray) -> float:
        return log_likelihood(np.clip(ndtr(point), 1e-9, 1 - 1e-9)) - 0.5 * (
            point @ point + point.size * math.log(2 * math.pi)
        )

    centre, size = start.copy(), start.size
    widths = np.array([_scan(log_posterior, centre, axis, reach[axis]) for axis in range(size)])
    if size > 1:
        widths = np.array([_scan(log_posterior, centre, axis, 3 * widths[axis]) for axis in range(size)])
    covariance, proposals, points, values = np.diag(1.5 * widths**2), [], np.empty((0, size)), np.empty(0)
    for _ in range(8):
        proposals.append(scipy.stats.multivariate_t(centre, covariance, df=5))
        fresh = proposals[-1].rvs(20 + 10 * size, random_state=rng).reshape(-1, size)
        points, values = np.vstack([points, fresh]), np.append(values, [log_posterior(point) for point in fresh])
        logs = values - logsumexp([each.logpdf(points) for each in proposals], axis=0) + math.log(len(proposals))
        weights, effective = softmax(logs), effective_size(logs)
        centre, trust = weights @ points, effective / (effective + 2 * size)
        covariance = trust * ((points - centre).T * weights) @ (points - centre) + (1 - trust) * covariance
        if effective > 60:
            break
    # A little scatter fills the gaps between so few points.
    smear = 0.3 * rng.standard_normal((count, size)) @ np.linalg.cholesky(covariance).T
    cubes = np.clip(
        ndtr(np.vstack([points[values.argmax()], points[resample(logs, count, rng)] + smear])), 1e-9, 1 - 1e-9
    )
    return cubes[1:], cubes[0], float(logsumexp(logs) - math.log(logs.size))
