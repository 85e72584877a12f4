"""The compiled likelihood of a light curve."""

import math

import numpy as np

from ..engines.jit import Array, helper, kernel

_LOG_2PI = math.log(2 * math.pi)


@helper
def _eliminate(gram: Array) -> tuple[float, float]:
    """Gaussian elimination on an upper triangle: its last pivot, and the log-determinant of the rest."""
    last = gram.shape[0] - 1
    log_det = 0.0
    for pivot in range(last):
        log_det += math.log(gram[pivot, pivot])
        for row in range(pivot + 1, last + 1):
            factor = gram[pivot, row] / gram[pivot, pivot]
            for column in range(row, last + 1):
                gram[row, column] -= factor * gram[pivot, column]
    return gram[last, last], log_det


@helper
def _one(jitter: float, model: Array, flux: Array, variance: Array, trends: Array, edges: Array) -> float:
    terms = trends.shape[0]
    gram = np.empty((terms + 1, terms + 1))
    work = np.empty((terms + 2, model.size))
    total = 0.0
    for segment in range(edges.size - 1):
        first = np.uint64(edges[segment])
        stop = np.uint64(edges[segment + 1])
        level = 0.0
        for k in range(first, stop):
            level += model[k]
        scale = (stop - first) / level
        for k in range(first, stop):
            work[terms + 1, k] = 1.0 / (variance[k] + jitter * jitter)
            work[terms, k] = flux[k] - scale * model[k]  # small, so the elimination loses no digits
        for term in range(terms):
            for k in range(first, stop):
                work[term, k] = scale * model[k] * trends[term, k]
        for row in range(terms + 1):
            for column in range(row, terms + 1):
                product = 0.0
                for k in range(first, stop):
                    product += work[row, k] * work[column, k] * work[terms + 1, k]
                gram[row, column] = product
        chi2, log_det = _eliminate(gram)
        total += chi2 + log_det + (stop - first - terms) * _LOG_2PI
        for start in range(int(first), int(stop), 12):  # one logarithm for a dozen weights
            product = 1.0
            for j in range(start, min(start + 12, int(stop))):
                product *= work[terms + 1, j]
            total -= math.log(product)
    return -0.5 * total


@kernel
def curve_log_likelihoods(
    jitters: Array, models: Array, flux: Array, variance: Array, trends: Array, edges: Array
) -> Array:
    """One for each model. Each segment's polynomial, which multiplies it, is marginalised under a flat prior."""
    out = np.empty(len(models))
    for index in range(len(models)):
        out[index] = _one(jitters[index], models[index], flux, variance, trends, edges)
    return out
