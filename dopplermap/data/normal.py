"""The normal equations of a deconvolution: all that a fit needs to know of the spectra.

With design matrix ``M``, weights ``W`` and flux ``Y``, the chi-square of a profile ``z`` is
``z' M'WM z - 2 z' M'WY`` plus a constant, whatever regularisation is used to show ``z``.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import linalg, optimize, sparse

NUISANCE = ("level", "slope", "depth", "shift")
CONTINUUM = NUISANCE[:2]

Matrix: TypeAlias = np.ndarray | sparse.csr_array

_LOG_PENALTIES = (-25, 2)  # searched, from the largest eigenvalue: from no smoothing at all to nothing left
_RANK_TOLERANCE = 1e-10  # of the nuisance terms' correlation matrix; a line-free order has no depth or shift


@dataclass(frozen=True)
class Segment:
    """The usable pixels of one order in one epoch, modelled as ``signal = design @ z``."""

    position: np.ndarray  # velocity-like, in km/s, ascending
    design: Matrix  # pixels x bins
    signal: np.ndarray  # normalised flux minus 1
    weight: np.ndarray  # zero for a bad pixel; a matrix for correlated errors

    def weigh(self, columns: Matrix) -> Matrix:
        """``W @ columns``."""
        if self.weight.ndim == 2:
            return self.weight @ columns
        return sparse.diags_array(self.weight) @ columns if sparse.issparse(columns) else self.weight[:, None] * columns

    def gram(self) -> np.ndarray:
        """``M'WM``."""
        product = self.design.T @ self.weigh(self.design)
        return product if isinstance(product, np.ndarray) else product.toarray()

    def nuisance(self, profile: np.ndarray) -> np.ndarray:
        """The four nuisance vectors of a spectrum with this mean ``profile``."""
        lines = self.design @ profile
        ramp = (self.position - self.position.mean()) / np.ptp(self.position)
        return np.column_stack([np.ones(lines.size), ramp * (1 + lines), lines, np.gradient(lines, self.position)])


def roughness(size: int) -> np.ndarray:
    """The tridiagonal Toeplitz matrix that penalises first differences, with zeros beyond the ends."""
    return 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)


def best_penalty(matrix: np.ndarray, vectors: np.ndarray, bumps: int = 0) -> float:
    """The weight of `roughness` with the highest evidence, for profiles that share ``matrix``.

    It lets through at least ``bumps`` independent shapes, so that a weak signal is not smoothed out of sight.
    """
    eigenvalues, eigenvectors = linalg.eigh(matrix, roughness(len(matrix)))
    eigenvalues = np.maximum(eigenvalues, 0.0)
    power = np.mean((np.atleast_2d(vectors) @ eigenvectors) ** 2, axis=0)

    def cost(log_penalty: float) -> float:
        penalty = np.exp(log_penalty)
        return float(np.sum(np.log1p(eigenvalues / penalty) - power / (eigenvalues + penalty)))

    top = np.log(max(eigenvalues[-1], 1e-300))
    best = float(np.exp(optimize.minimize_scalar(cost, bounds=np.add(top, _LOG_PENALTIES), method="bounded").x))
    return min(best, eigenvalues[-bumps:][0] or best) if bumps else best


@dataclass(frozen=True)
class NormalEquations:
    """Products of the design ``M``, the nuisance vectors ``N`` and the data, for each epoch.

    The data are two columns: each spectrum minus the weighted mean of the epochs, and that mean.
    """

    matrix: np.ndarray  # M'WM summed over orders: epoch, bin, bin
    data: np.ndarray  # M'WY summed over orders: epoch, bin, 2
    cross: np.ndarray  # N'WM: epoch, order, term, bin
    gram: np.ndarray  # N'WN: epoch, order, term, term
    nuisance_data: np.ndarray  # N'WY: epoch, order, term, 2
    gain: float = 1.0  # z for a profile of one per km/s
    blur: float = 0.0  # variance, in (km/s)**2, that the design already holds
    penalty: float = 0.0  # the weight of `roughness` in plots; zero leaves it to the evidence

    def project(self, terms: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """``matrix`` and ``data`` once the nuisance ``terms`` of each epoch and order are marginalised."""
        chosen = [NUISANCE.index(term) for term in terms]
        if not chosen:
            return self.matrix, self.data
        gram = self.gram[:, :, chosen][:, :, :, chosen]
        cross = self.cross[:, :, chosen]
        norms = np.sqrt(np.maximum(np.einsum("eoii->eoi", gram), 1e-100))
        scale = norms[..., None] * norms[..., None, :]
        solved = np.linalg.pinv(gram / scale, rcond=_RANK_TOLERANCE, hermitian=True) / scale @ cross
        epochs, bins = self.data.shape[:2]
        left = solved.reshape(epochs, -1, bins).transpose(0, 2, 1)
        return (
            self.matrix - left @ cross.reshape(epochs, -1, bins),
            self.data - left @ self.nuisance_data[:, :, chosen].reshape(epochs, -1, 2),
        )


def _mean_signals(track: dict[int, Segment], profile: np.ndarray) -> dict[int, np.ndarray]:
    """The weighted mean of an order's epochs on each epoch's pixels.

    Only the residual from the mean profile is interpolated, so that lines are not blurred.
    """
    grid = next(iter(track.values())).position
    models = {epoch: segment.design @ profile for epoch, segment in track.items()}
    total = np.zeros(grid.size)
    weights = np.zeros(grid.size)
    for epoch, segment in track.items():
        weight = np.diag(segment.weight) if segment.weight.ndim == 2 else segment.weight
        total += np.interp(grid, segment.position, weight * (segment.signal - models[epoch]), left=0, right=0)
        weights += np.interp(grid, segment.position, weight, left=0, right=0)
    static = np.divide(total, weights, out=np.zeros(grid.size), where=weights > 0)
    return {epoch: models[epoch] + np.interp(track[epoch].position, grid, static) for epoch in track}


def _first_pass(tracks: Iterable[dict[int, Segment]], epochs: int, bins: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Each epoch's ``M'WM``, the mean profile with every segment's continuum free, and the number of orders."""
    matrix = np.zeros((epochs, bins, bins))
    pooled_matrix = np.zeros((bins, bins))
    pooled_data = np.zeros(bins)
    orders = 0
    for track in tracks:
        orders += 1
        for epoch, segment in track.items():
            gram = segment.gram()
            matrix[epoch] += gram
            columns = np.column_stack([segment.nuisance(np.zeros(bins))[:, :2], segment.signal])
            weighted = segment.weigh(columns)
            cross = segment.design.T @ weighted
            products = columns.T @ weighted
            solved = cross[:, :2] @ np.linalg.pinv(products[:2, :2], hermitian=True)
            pooled_matrix += gram - solved @ cross[:, :2].T
            pooled_data += cross[:, 2] - solved @ products[:2, 2]
    penalty = best_penalty(pooled_matrix, pooled_data)
    return matrix, np.linalg.solve(pooled_matrix + penalty * roughness(bins), pooled_data), orders


def accumulate(tracks: Iterable[dict[int, Segment]], epochs: int, bins: int, **settings: float) -> NormalEquations:
    """The normal equations of ``tracks``: for each order, a mapping from epoch to `Segment`.

    ``tracks`` is read twice, so it can make its segments one order at a time.
    """
    matrix, profile, orders = _first_pass(tracks, epochs, bins)
    terms = len(NUISANCE)
    data = np.zeros((epochs, bins, 2))
    cross = np.zeros((epochs, orders, terms, bins))
    gram = np.zeros((epochs, orders, terms, terms))
    nuisance_data = np.zeros((epochs, orders, terms, 2))
    for order, track in enumerate(tracks):
        for epoch, mean in _mean_signals(track, profile).items():
            segment = track[epoch]
            vectors = segment.nuisance(profile)
            weighted = segment.weigh(np.column_stack([vectors, segment.signal - mean, mean]))
            products = segment.design.T @ weighted
            data[epoch] += products[:, terms:]
            cross[epoch, order] = products[:, :terms].T
            gram[epoch, order], nuisance_data[epoch, order] = np.split(vectors.T @ weighted, [terms], axis=1)
    return NormalEquations(matrix, data, cross, gram, nuisance_data, **settings)
