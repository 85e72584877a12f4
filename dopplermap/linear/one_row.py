"""The evidence of a single row at every amplitude, for about a third of the cost of the eigenvectors."""

import numpy as np
from scipy.linalg.lapack import dsytrd

from ..engines.jit import kernel

_WORK_PER_ROW = 32  # LAPACK's usual block size


def log_gains_of_one(gram: np.ndarray, pulls: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """From the Gram matrix of the whitened patterns, and their products with the data.

    With the pulls as its border, the matrix becomes tridiagonal in a basis whose first vector lies along them. The
    evidence is then a continued fraction (Golub & Meurant 2010).
    """
    size = pulls.size + 1
    if size == 1:
        return np.zeros(amplitudes.size)
    bordered = np.zeros((size, size), order="F")
    bordered[1:, 0] = pulls
    bordered[1:, 1:] = gram.T
    _, diagonal, beside, _, _ = dsytrd(bordered, lower=1, lwork=_WORK_PER_ROW * size, overwrite_a=1)
    return _continued_fraction(diagonal[1:], beside**2, amplitudes**2)


@kernel
def _continued_fraction(diagonal: np.ndarray, couplings: np.ndarray, variances: np.ndarray) -> np.ndarray:
    gains = np.empty(variances.size)
    for place in range(variances.size):
        variance = variances[place]
        explained = 0.0
        log_determinant = 0.0
        for row in range(diagonal.size - 1, -1, -1):
            pivot = max(1 + variance * (diagonal[row] - explained), 1.0)  # less only by rounding
            log_determinant += np.log(pivot)
            explained = variance * couplings[row] / pivot
        gains[place] = 0.5 * (explained - log_determinant)
    return gains
