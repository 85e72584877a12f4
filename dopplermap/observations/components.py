"""The epochs' deviations from their mean line, reduced to a few dozen numbers an epoch."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np

from ..data.normal import NormalEquations
from .whitening import Whitening, leading, project_out


class Deviations:
    """The normal equations of the epochs, with a static profile and the nuisance terms marginalised.

    Attributes
    ----------
    matrix, vector : ndarray
        Each epoch's normal matrix and right-hand side.
    size : int
        How many independent numbers they hold.
    """

    def __init__(self, equations: NormalEquations, nuisance: Sequence[str]) -> None:
        self.matrix, data = equations.project(nuisance)
        self.total = Whitening.of(self.matrix.sum(axis=0))
        self.vector = self.centred(data[..., 0])
        self._epochs = [Whitening.of(matrix) for matrix in self.matrix]
        self.size = sum(epoch.values.size for epoch in self._epochs) - self.total.values.size

    def centred(self, vector: np.ndarray) -> np.ndarray:
        """Right-hand sides without the profile that all epochs share."""
        return vector - self.matrix @ self.total.solve(vector.sum(axis=0))

    def of_profiles(self, profiles: np.ndarray) -> np.ndarray:
        """The right-hand sides that one profile for each epoch would give."""
        return self.centred(np.einsum("eij,ej->ei", self.matrix, profiles))

    def whiten(self, vector: np.ndarray) -> np.ndarray:
        """Right-hand sides in units of the stated noise, on the velocity grid."""
        pairs = zip(vector, self._epochs, strict=True)
        return np.array([epoch.vectors @ (row @ epoch.inverse_root) for row, epoch in pairs])

    def colour(self, whitened: np.ndarray) -> np.ndarray:
        """The inverse of `whiten`."""
        pairs = zip(whitened, self._epochs, strict=True)
        return np.array([epoch.root @ (row @ epoch.vectors) for row, epoch in pairs])


class Components:
    """The part of some `Deviations` that a surface can change.

    Parameters
    ----------
    response : ndarray
        The profile of unit flux in each of the engines' velocity bins.
    shares : ndarray
        Each epoch's weight in the mean.
    tolerance : float
        A component is dropped if it answers this much more weakly than the first.

    Attributes
    ----------
    basis : ndarray
        From those bins to the components, in which the epochs' normal matrices add up to the identity.
    roots : ndarray
        The symmetric square root of each epoch's normal matrix, which whitens its components.
    whitened : ndarray
        The data: the epochs' whitened components in a row.
    unreachable : float
        The chi-square of the rest of the data, which no surface can change.
    """

    def __init__(self, deviations: Deviations, response: np.ndarray, shares: np.ndarray, tolerance: float) -> None:
        self.deviations = deviations
        self.shares = shares
        self.size = deviations.size
        columns, self.basis = leading(deviations.total.root.T @ response, tolerance)
        self.to_profile = deviations.total.inverse_root @ columns
        epochs = [Whitening.of(matrix) for matrix in self.to_profile.T @ deviations.matrix @ self.to_profile]
        self.roots = np.array([epoch.root @ epoch.vectors.T for epoch in epochs])
        self._inverse_roots = np.array([epoch.inverse_root @ epoch.vectors.T for epoch in epochs])
        self.shape = self.roots.shape[:2]
        self.unreachable_size = max(self.size - (self.shape[0] - 1) * self.shape[1], 0)
        self._hold(deviations.vector)

    def _hold(self, vector: np.ndarray) -> None:
        self.vector = self.deviations.centred(vector)
        self.whitened = np.einsum("eij,ej->ei", self._inverse_roots, self.vector @ self.to_profile).ravel()
        self.unreachable = float(np.sum(self.deviations.whiten(self.vector) ** 2) - self.whitened @ self.whitened)

    def holding(self, vector: np.ndarray) -> Self:
        """The same with other right-hand sides."""
        other = copy.copy(self)
        other._hold(vector)
        return other

    def whiten(self, models: np.ndarray) -> np.ndarray:
        """Models x epochs x components, as rows like `whitened`."""
        rows = np.empty(models.shape)
        np.matmul(models.transpose(1, 0, 2), self.roots, out=rows.transpose(1, 0, 2))
        return rows.reshape(len(rows), -1)

    def centred(self, rows: np.ndarray, factor: float = 1.0) -> np.ndarray:
        """Rows like `whitened`, times a ``factor``, without the profile that all epochs share."""
        return project_out(self.roots.reshape(-1, self.shape[1]), factor * rows)

    def as_vector(self, row: np.ndarray) -> np.ndarray:
        """One row like `whitened`, as right-hand sides."""
        components = np.einsum("eij,ej->ei", self._inverse_roots, row.reshape(self.shape))
        return self.deviations.of_profiles(components @ self.to_profile.T)
