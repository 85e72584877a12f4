"""The evidence of one row of white data, at a quarter of the cost of the eigenvectors that a posterior needs."""

import numpy as np
from scipy.linalg import lapack

_WORK_PER_ROW = 64  # LAPACK's usual block size


def log_gains_of_row(patterns: np.ndarray, data: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """At each amplitude, the log evidence over that without a surface, for whitened ``patterns`` as rows.

    Householder reflections turn the data into the first axis, and their covariance into a tridiagonal matrix.
    Eliminating its rows from the last to the first then gives the determinant and the chi-square together.
    """
    bordered = np.zeros((data.size + 1, data.size + 1), order="F")
    bordered[1:, 0] = data
    bordered[1:, 1:] = patterns.T @ patterns
    _, diagonal, below, _, _ = lapack.dsytrd(bordered, lower=1, lwork=_WORK_PER_ROW * len(bordered), overwrite_a=1)
    pivots = 1 + np.outer(diagonal[1:], amplitudes**2)
    couplings = np.outer(below[1:], amplitudes**2) ** 2
    for row in range(data.size - 2, -1, -1):
        pivots[row] = np.maximum(pivots[row] - couplings[row] / pivots[row + 1], 1)  # only rounding gives less
    return 0.5 * (data @ data * (1 - 1 / pivots[0]) - np.log(pivots).sum(axis=0))
