"""Turning normal equations into independent numbers of unit variance."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dgemm


class Whitening(NamedTuple):
    """The eigenvectors that a normal matrix constrains: ``matrix = root @ root.T``."""

    vectors: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, matrix: np.ndarray) -> "Whitening":
        """Decompose ``matrix``."""
        values, vectors = np.linalg.eigh(matrix)
        keep = values > 1e-9 * values[-1]
        return cls(vectors[:, keep], values[keep])

    @property
    def root(self) -> np.ndarray:
        """Turns a profile, from the right, into whitened numbers."""
        return self.vectors * np.sqrt(self.values)

    @property
    def inverse_root(self) -> np.ndarray:
        """Turns ``M'WY``, from the right, into whitened numbers."""
        return self.vectors / np.sqrt(self.values)

    def solve(self, vector: np.ndarray) -> np.ndarray:
        """The least-squares profile."""
        return self.inverse_root @ (self.inverse_root.T @ vector)


def project_out(columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """``rows`` less their part along orthonormal ``columns``. They are overwritten, since a copy costs as much."""
    if not rows.size:
        return rows
    table = np.atleast_2d(rows)
    rest = dgemm(-1.0, columns.T, (table @ columns).T, 1.0, table.T, trans_a=True, overwrite_c=True)
    return rest.T.reshape(rows.shape)


def leading(matrix: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """``matrix`` as ``left @ right.T`` with ``left`` orthonormal, less what a model barely reaches."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    keep = int(np.sum(values > tolerance * values[0]))
    return left[:, :keep], right[:keep].T * values[:keep]
