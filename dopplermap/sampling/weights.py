"""What importance weights are worth. All weights are given as logarithms, and need not be normalised."""

import math

import numpy as np
from scipy.special import softmax

_FEWEST_IN_TAIL = 5  # as in Vehtari et al. (2024); a shape cannot be fitted to fewer
_PRIOR_COUNT = 10  # their weak prior on the shape, which is worth this many weights at 0.5


def effective_size(log_weights: np.ndarray) -> float:
    """How many equal weights these are worth: Kish's effective sample size."""
    if not np.isfinite(log_weights).any():
        return 0.0
    # Equal weights can round to a little more than their number.
    return min(float(1 / np.sum(softmax(log_weights) ** 2)), float(log_weights.size))


def resample(log_weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Indices in proportion to the weights, in random order, by systematic resampling."""
    cumulative = np.cumsum(softmax(log_weights))
    marks = (rng.random() + np.arange(count)) / count * (1 - 1e-9)
    return rng.permutation(np.searchsorted(cumulative, marks, side="right"))


def pareto_k(log_weights: np.ndarray) -> float:
    """The shape of a generalised Pareto distribution fitted to the largest weights (Vehtari et al. 2024).

    Below 0.5 the weights have a finite variance. Above 0.7 their plain mean cannot be trusted.
    """
    count = log_weights.size
    tail_size = math.ceil(min(count / 5, 3 * math.sqrt(count)))
    largest = np.exp(np.sort(log_weights)[-tail_size - 1 :] - log_weights.max())
    excess = largest[largest > largest[0]] - largest[0]
    if excess.size < _FEWEST_IN_TAIL:
        return math.inf
    return (excess.size * _pareto_shape(excess) + _PRIOR_COUNT * 0.5) / (excess.size + _PRIOR_COUNT)


def _pareto_shape(excess: np.ndarray) -> float:
    """The estimate of Zhang & Stephens (2009) from sorted values: a mean over a grid of minus shape over scale."""
    grid_size = 30 + math.isqrt(excess.size)
    quartile = excess[int(excess.size / 4 + 0.5) - 1]
    ratios = 1 / excess[-1] + (1 - np.sqrt(grid_size / (np.arange(grid_size) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-ratios[:, None] * excess).mean(axis=1)
    profile_likelihood = excess.size * (np.log(-ratios / shapes) - shapes - 1)
    ratio = softmax(profile_likelihood) @ ratios
    return float(np.log1p(-ratio * excess).mean())
