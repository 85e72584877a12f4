"""The few patterns of a surface that the data can see."""

from collections.abc import Sequence

import numpy as np

from .block import Block
from .shape import Modulation, Shape

# A pattern is dropped if, at the prior's greatest amplitude, its variance in the data is under this share of the
# noise's. At usual amplitudes it would then move the log evidence by less than 0.01.
_FAINTEST = 0.3
_ROUNDING = 1e-12  # of the largest eigenvalue
_COLUMNS = 8192  # that are taken to double precision together


def leading_eigenvectors(matrix: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues of a covariance that exceed ``least``, and their eigenvectors as columns."""
    values, vectors = np.linalg.eigh(matrix)
    keep = values > max(least, _ROUNDING * values.max(initial=0.0))
    return values[keep], vectors[:, keep]


def principal_directions(
    parts: Sequence[np.ndarray], size: int, least: float, factors: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The squared singular values above ``least`` of ``parts`` side by side, and the left singular vectors as rows.

    Each part has up to ``size`` rows, which may count with ``factors``. The eigenproblem is solved on whichever side
    is smaller.
    """
    factors = np.ones(size) if factors is None else factors
    if sum(part.shape[1] for part in parts) < size:
        matrix = factors[:, None] * np.hstack([np.pad(part, ((0, size - len(part)), (0, 0))) for part in parts])
        values, vectors = leading_eigenvectors(matrix.T @ matrix, least)
        return values, (matrix @ (vectors / np.sqrt(values))).T
    used = max(map(len, parts))
    gram = np.zeros((used, used))
    for part in parts:
        for first in range(0, part.shape[1], _COLUMNS):
            columns = np.asarray(part[:, first : first + _COLUMNS], float)
            gram[: len(part), : len(part)] += columns @ columns.T
    values, vectors = leading_eigenvectors(gram * np.outer(factors[:used], factors[:used]), least)
    return values, np.pad(vectors.T, ((0, 0), (0, size - used)))


def _least_variance(shape: Shape) -> float:
    return _FAINTEST / shape.amplitudes.max() ** 2


class Basis:
    """Vectors that span what some shapes can add to the data: for each block, vectors x numbers.

    They are orthogonal, and the sums of their ``squares`` rise.
    """

    def __init__(self, vectors: Sequence[np.ndarray], squares: np.ndarray) -> None:
        self.vectors = vectors
        self.squares = squares
        self._leading: dict[int, Basis] = {}

    def leading(self, count: int) -> "Basis":
        """Only its strongest vectors."""
        if count not in self._leading:
            self._leading[count] = Basis([part[-count:] for part in self.vectors], self.squares[-count:])
        return self._leading[count]


class SharedBasis(Basis):
    """One basis for all the fixed surfaces of a prior, so that a noise setting whitens it only once."""

    def __init__(self, blocks: Sequence[Block], shapes: Sequence[Shape]) -> None:
        self.shapes = shapes
        size = max(shape.variances.size for shape in shapes)
        greatest = [
            np.pad(shape.variances, (0, size - shape.variances.size)) / _least_variance(shape) for shape in shapes
        ]
        self.envelope = np.sqrt(np.max(greatest, axis=0))
        responses = [block.response[:size] for block in blocks]
        squares, self.directions = principal_directions(responses, size, 1.0, self.envelope)
        weights = self.directions * self.envelope
        super().__init__([weights[:, : len(response)] @ response for response in responses], squares)


class Patterns:
    """A fixed surface of one shape, as the independent patterns that the data see.

    At unit amplitude, patterns of strengths ``z``, which have unit variance, add ``z @ loading @ vectors`` to the data.

    Attributes
    ----------
    basis : Basis
        Holds those ``vectors``.
    loading : ndarray or None
        Patterns x vectors. None stands for the identity.
    root : ndarray
        The standard deviation of each coefficient at unit amplitude.
    """

    def __init__(self, basis: SharedBasis, shape: Shape) -> None:
        self.basis: Basis = basis
        self.root = np.sqrt(np.pad(shape.variances, (0, basis.envelope.size - shape.variances.size)))
        share = np.divide(self.root, basis.envelope, out=np.zeros(self.root.size), where=basis.envelope > 0)
        to_basis = (basis.directions * share).T
        self._directions = basis.directions
        if len(basis.shapes) > 1:  # or the basis is this shape's own already
            seen = to_basis * np.sqrt(basis.squares)
            _, self._directions = principal_directions([seen], self.root.size, _least_variance(shape))
        self.loading: np.ndarray | None = self._directions @ to_basis

    def signals(self) -> list[np.ndarray]:
        """For each block, patterns x numbers."""
        return [vectors if self.loading is None else self.loading @ vectors for vectors in self.basis.vectors]

    def directions(self, time: float | None, band: int) -> np.ndarray:
        """The covariance of the patterns' strengths with the coefficients over their ``root``."""
        return self._directions

    def leftover(self, time: float | None, band: int) -> np.ndarray | None:
        """The root of the strengths' covariance once those coefficients are known; None if they fix them."""
        return None


class LeadingPatterns(Patterns):
    """What ``whole`` patterns add along their ``count`` strongest vectors. It serves the evidence, but gives no map.

    Attributes
    ----------
    left_out : ndarray
        The variance in the data along each of the other vectors, at unit amplitude.
    """

    def __init__(self, whole: Patterns, count: int) -> None:
        self.basis = whole.basis.leading(count)
        self.loading = None
        self.left_out = whole.basis.squares[:-count]
        if whole.loading is not None:
            self.loading = np.linalg.qr(whole.loading[:, -count:]).R
            self.left_out = self.left_out * np.sum(whole.loading[:, :-count] ** 2, axis=0)


class ModulatedPatterns(Patterns):
    """The same for a surface that changes with time, or differs between bands."""

    def __init__(self, basis: SharedBasis, shape: Shape, blocks: Sequence[Block]) -> None:
        super().__init__(basis, shape)
        self._fixed = np.hstack(self.signals())
        times = np.concatenate([block.times for block in blocks])
        self.middle = float(np.median(times))
        self._modulation = Modulation(shape, times, 1 + max(block.band for block in blocks))
        self._weights = np.vstack([self._modulation.weights(block.times, block.band) for block in blocks])
        self._squares, self._vectors = self._decompose(_least_variance(shape))
        edges = np.cumsum([block.size for block in blocks])[:-1]
        self.basis = Basis(np.split(self._vectors, edges, axis=1), self._squares)
        self.loading = None
        self._leftovers: dict[tuple[float | None, int], np.ndarray] = {}

    def _decompose(self, least: float) -> tuple[np.ndarray, np.ndarray]:
        """The variances of the signal's principal components, and the components as rows of that size."""
        numbers, surfaces = self._weights.shape
        if numbers < surfaces * len(self._fixed):
            covariance = (self._weights @ self._weights.T) * (self._fixed.T @ self._fixed)
            values, vectors = leading_eigenvectors(covariance, least)
            return values, (vectors * np.sqrt(values)).T
        design = (self._weights.T[:, None] * self._fixed).reshape(-1, numbers)
        values, vectors = leading_eigenvectors(design @ design.T, least)
        return values, vectors.T @ design

    def _with_fixed(self, time: float | None, band: int) -> np.ndarray:
        """The covariance of the strengths with those of the fixed patterns that make the surface at one time."""
        own = self._modulation.weights(np.array([self.middle if time is None else time]), band)[0]
        return (self._vectors * (self._weights @ own)) @ self._fixed.T / self._squares[:, None]

    def directions(self, time: float | None, band: int) -> np.ndarray:
        """The covariance of the patterns' strengths with the coefficients over their ``root``."""
        return self._with_fixed(time, band) @ self._directions

    def leftover(self, time: float | None, band: int) -> np.ndarray | None:
        """The root of the strengths' covariance once those coefficients are known."""
        if (time, band) not in self._leftovers:
            explained = self._with_fixed(time, band)
            values, vectors = leading_eigenvectors(explained.T @ explained, _ROUNDING)
            axes = explained @ (vectors / np.sqrt(values))
            removed = 1 - np.sqrt(np.maximum(1 - values, 0))
            self._leftovers[time, band] = np.eye(len(axes)) - (axes * removed) @ axes.T
        return self._leftovers[time, band]
