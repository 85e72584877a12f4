"""The evidence of a single row at every amplitude, for about a third of the cost of the eigenvectors."""

import numpy as np
from scipy.linalg.lapack import dsytrd

from ..engines.jit import kernel

_WORK_PER_ROW = 32  # LAPACK's usual block size


def solved(gram: np.ndarray, vector: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each matrix ``1 + variance * gram``: its inverse between two of ``vector``, and its log-determinant.

    With the vector as its border, the matrix becomes tridiagonal in a basis whose first axis lies along it. Both
    numbers then come from a continued fraction (Golub & Meurant 2010).
    """
    size = vector.size + 1
    if size == 1:
        return np.zeros(variances.size), np.zeros(variances.size)
    bordered = np.zeros((size, size), order="F")
    bordered[1:, 0] = vector
    bordered[1:, 1:] = gram.T
    _, diagonal, beside, _, _ = dsytrd(bordered, lower=1, lwork=_WORK_PER_ROW * size, overwrite_a=1)
    return _continued_fraction(diagonal[1:], beside**2, variances)


def log_gains_of_one(gram: np.ndarray, pulls: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """The log evidence over that without a surface, from the whitened patterns' Gram matrix and their ``pulls``."""
    products, log_determinants = solved(gram, pulls, amplitudes**2)
    return 0.5 * (amplitudes**2 * products - log_determinants)


def log_gains_of_row(patterns: np.ndarray, data: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """The same from the whitened ``patterns`` as rows, worked out among them or among the data, whichever are fewer."""
    if len(patterns) < data.size:
        return log_gains_of_one(patterns @ patterns.T, patterns @ data, amplitudes)
    chi2, log_determinants = solved(patterns.T @ patterns, data, amplitudes**2)
    return 0.5 * (data @ data - chi2 - log_determinants)


@kernel
def _continued_fraction(
    diagonal: np.ndarray, couplings: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    products = np.zeros(variances.size)
    log_determinants = np.zeros(variances.size)
    for place in range(variances.size):
        variance = variances[place]
        for row in range(diagonal.size - 1, -1, -1):
            pivot = max(1 + variance * (diagonal[row] - variance * products[place]), 1.0)  # less only by rounding
            log_determinants[place] += np.log(pivot)
            products[place] = couplings[row] / pivot
    return products, log_determinants
