"""The evidence without sampling, for a likelihood that is a product of one peaked factor a parameter."""

import math

import numpy as np
from scipy.special import logsumexp

from .problem import Problem

_NODES = 100
_RESOLVED = 30  # nodes under the peak, with which the midpoint rule is exact to many digits
_NEGLIGIBLE = 20  # below the peak, in log-likelihood
_MOST_ZOOMS = 8  # each narrows the range at least threefold, and mostly thirtyfold


def _log_integral(problem: Problem, centre: np.ndarray, axis: int) -> float:
    """Along one axis of the unit cube through ``centre``, closing in on the peak until the rule resolves it."""
    edges = np.linspace(0, 1, _NODES + 1)
    cubes = np.tile(centre, (_NODES, 1))
    for _ in range(_MOST_ZOOMS):
        cubes[:, axis] = 0.5 * (edges[1:] + edges[:-1])
        spacing = edges[1] - edges[0]
        values = problem.log_likelihoods(problem.space(cubes))
        peak = np.flatnonzero(values > values.max() - _NEGLIGIBLE)
        if peak.size > _RESOLVED:
            break
        edges = np.linspace(edges[max(peak[0] - 1, 0)], edges[min(peak[-1] + 2, _NODES)], _NODES + 1)
    return float(logsumexp(values)) + math.log(spacing)


def separable_evidence(problem: Problem) -> float:
    """The log evidence, by the midpoint rule along each axis."""
    centre = np.full(len(problem.space), 0.5)
    reference = problem(problem.space(centre))
    return reference + sum(_log_integral(problem, centre, axis) - reference for axis in range(centre.size))
