"""A Gaussian evidence and posterior, from the eigenvectors of the whitened patterns.

Once the noise is whitened, the patterns are turned into components that the data measure independently. A component
whose variance in the data is ``eigenvalue`` at unit amplitude, and whose product with the data is ``pull``, adds
``(pull**2 / precision - log(precision * amplitude**2)) / 2`` to the log evidence, where
``precision = eigenvalue + amplitude**-2``. So every amplitude is cheap (MacKay 1992).
"""

import copy
import math
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from .block import Block, Residuals, Settings
from .one_row import log_gains_of_one
from .patterns import Basis, LeadingPatterns, ModulatedPatterns, Patterns, SharedBasis
from .posterior import Display, Moments, Posterior
from .shape import Shape

_MOST_REMEMBERED = 12_000_000  # numbers in each cache, which is 100 MB
_NEGLIGIBLE = 1e-4  # a share of a component's variance that the data remove
_EDGE = 8  # vectors, the weakest that are kept, whose whitening stands for that of the rest


class Solver(Protocol):
    """The algebra for some blocks and shapes. Residuals come whitened under the given ``settings``."""

    def log_gains(self, settings: Settings, shapes: Sequence[int], whitened: Residuals) -> list[np.ndarray]:
        """For each of ``shapes``, rows x amplitudes: the log evidence over that without any surface."""

    def condition(self, settings: Settings, shape: int, amplitude: float, whitened: Residuals) -> Posterior:
        """The posterior, given one row of residuals."""


SolverType = Callable[[Sequence[Block], Sequence[Shape]], Solver]


class _Cache:
    """Keeps the most recently used results, each a tuple of arrays: at least ``fewest``, and more if they are small."""

    def __init__(self, fewest: int) -> None:
        self._fewest = fewest
        self._results: OrderedDict[Hashable, tuple[np.ndarray, ...]] = OrderedDict()
        self._size = 0

    def get(self, key: Hashable, make: Callable[[], tuple[np.ndarray, ...]]) -> tuple[np.ndarray, ...]:
        if key not in self._results:
            self._make_room()
            self._results[key] = make()
            self._size += sum(array.size for array in self._results[key])
        self._results.move_to_end(key)
        return self._results[key]

    def _make_room(self) -> None:
        while self._size > _MOST_REMEMBERED and len(self._results) >= self._fewest:
            self._size -= sum(array.size for array in self._results.popitem(last=False)[1])

    def __contains__(self, key: Hashable) -> bool:
        return key in self._results

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return _Cache, (self._fewest,)  # a worker recomputes faster than it is sent


class EigenSolver:
    """A `Solver` for surfaces that the data see as up to a few thousand patterns."""

    def __init__(self, blocks: Sequence[Block], shapes: Sequence[Shape]) -> None:
        self._blocks = blocks
        self._shapes = shapes
        self._patterns: dict[int, Patterns] = {}
        self.release()
        self._grams = _Cache(fewest=2 * len(blocks))
        self._components = _Cache(fewest=len(shapes))
        self._first_rows: dict[tuple[Settings, int], tuple[np.ndarray, np.ndarray]] = {}

    def leading(self, count: int) -> "LeadingEigenSolver":
        """The same with only the ``count`` strongest vectors of each basis."""
        return LeadingEigenSolver(self._blocks, self._shapes, self._patterns_of, count)

    def release(self) -> None:
        """Free the memory of the whitened vectors, which are made again if they are needed."""
        self._whitened = _Cache(fewest=2 * len(self._blocks) - 1)

    def apart(self) -> Self:
        """The same, with whitened vectors of its own. Those of a long series are so large that few are kept."""
        other = copy.copy(self)
        other.release()
        return other

    @cached_property
    def _shared(self) -> SharedBasis:
        return SharedBasis(self._blocks, self._shapes)

    def _patterns_of(self, index: int) -> Patterns:
        if index not in self._patterns:
            shape = self._shapes[index]
            if shape.is_one_surface:
                self._patterns[index] = Patterns(self._shared, shape)
            else:
                self._patterns[index] = ModulatedPatterns(self._shared, shape, self._blocks)
        return self._patterns[index]

    def _whitened_basis(self, basis: Basis, block: int, setting: int) -> np.ndarray:
        """One block's whitened vectors."""
        noise = self._blocks[block].noise
        return self._whitened.get((basis, block, setting), lambda: (noise.whiten(setting, basis.vectors[block]),))[0]

    def _gram_of_block(self, basis: Basis, block: int, setting: int) -> np.ndarray:
        """Of one block's whitened vectors. For a long series it is far smaller than they are, and is kept longer."""

        def make() -> tuple[np.ndarray, ...]:
            vectors = self._whitened_basis(basis, block, setting)
            return (vectors @ vectors.T,)

        return self._grams.get((basis, block, setting), make)[0]

    def _gram(self, settings: Settings, shape: int) -> np.ndarray:
        """Of the whitened patterns."""
        patterns = self._patterns_of(shape)
        first, *others = (self._gram_of_block(patterns.basis, *pair) for pair in enumerate(settings))
        gram = sum(others, first)
        return gram if patterns.loading is None else patterns.loading @ gram @ patterns.loading.T

    def _components_of(self, settings: Settings, shape: int) -> tuple[np.ndarray, ...]:
        """The eigenvalues; the eigenvectors among the patterns and in the basis; and terms for each amplitude."""

        def make() -> tuple[np.ndarray, ...]:
            loading = self._patterns_of(shape).loading
            eigenvalues, eigenvectors = np.linalg.eigh(self._gram(settings, shape))
            eigenvalues = np.maximum(eigenvalues, 0)
            in_basis = eigenvectors if loading is None else loading.T @ eigenvectors
            variances = self._shapes[shape].amplitudes ** 2
            ratios = eigenvalues[:, None] * variances
            return eigenvalues, eigenvectors, in_basis, variances / (1 + ratios), np.log1p(ratios).sum(axis=0)

        return self._components.get((settings, shape), make)

    def _products(self, basis: Basis, settings: Settings, whitened: Residuals) -> np.ndarray:
        """Rows x vectors: the products of the data with the basis."""
        products = whitened[0] @ self._whitened_basis(basis, 0, settings[0]).T
        for block in range(1, len(settings)):
            products += whitened[block] @ self._whitened_basis(basis, block, settings[block]).T
        return products

    def log_gains(self, settings: Settings, shapes: Sequence[int], whitened: Residuals) -> list[np.ndarray]:
        """For each of ``shapes``, rows x amplitudes: the log evidence over that without any surface."""
        products: dict[Basis, np.ndarray] = {}
        gains = []
        for shape in shapes:
            basis = self._patterns_of(shape).basis
            if basis not in products:
                products[basis] = self._products(basis, settings, whitened)
            gains.append(self._log_gains_of(settings, shape, products[basis]))
        return gains

    def _log_gains_of(self, settings: Settings, shape: int, products: np.ndarray) -> np.ndarray:
        """Most models only ever meet one row, which needs no eigenvectors. They are found for the second."""
        if len(products) == 1 and (settings, shape) not in self._components:
            if (settings, shape) not in self._first_rows:
                loading = self._patterns_of(shape).loading
                pulls = products[0] if loading is None else loading @ products[0]
                gains = log_gains_of_one(self._gram(settings, shape), pulls, self._shapes[shape].amplitudes)
                self._first_rows[settings, shape] = products, gains[None]
            first, gains = self._first_rows[settings, shape]
            if np.array_equal(first, products):
                return gains
        _, _, in_basis, inverse_precisions, log_determinants = self._components_of(settings, shape)
        return 0.5 * ((products @ in_basis) ** 2 @ inverse_precisions - log_determinants)

    def condition(self, settings: Settings, shape: int, amplitude: float, whitened: Residuals) -> "EigenPosterior":
        """The posterior, given one row of residuals."""
        patterns = self._patterns_of(shape)
        eigenvalues, eigenvectors, in_basis, *_ = self._components_of(settings, shape)
        pulls = self._products(patterns.basis, settings, whitened)[0] @ in_basis
        ratios = amplitude**2 * eigenvalues
        strengths = amplitude * pulls / (1 + ratios)
        return EigenPosterior(patterns, amplitude, eigenvectors, ratios / (1 + ratios), eigenvectors @ strengths)


class LeadingEigenSolver(EigenSolver):
    """The evidence from only the ``count`` strongest vectors of the ``whole`` patterns of each shape."""

    def __init__(
        self, blocks: Sequence[Block], shapes: Sequence[Shape], whole: Callable[[int], Patterns], count: int
    ) -> None:
        super().__init__(blocks, shapes)
        self._whole = whole
        self._count = count
        self._leading: dict[int, LeadingPatterns] = {}

    def _patterns_of(self, index: int) -> LeadingPatterns:
        if index not in self._leading:
            self._leading[index] = LeadingPatterns(self._whole(index), self._count)
        return self._leading[index]

    def is_much_smaller(self, shape: int) -> bool:
        """Whether it leaves out at least half of the vectors."""
        return 2 * self._count <= self._whole(shape).basis.squares.size

    def neglected(self, settings: Settings, shape: int) -> np.ndarray:
        """For each amplitude, the scatter that the other vectors would add to the log evidence of noise."""
        patterns = self._patterns_of(shape)
        grams = [self._gram_of_block(patterns.basis, *pair) for pair in enumerate(settings)]
        whitening = sum(gram.diagonal()[:_EDGE].sum() for gram in grams) / patterns.basis.squares[:_EDGE].sum()
        return self._shapes[shape].amplitudes ** 2 * whitening * np.linalg.norm(patterns.left_out) / math.sqrt(2)


@dataclass(eq=False)
class EigenPosterior:
    """The `Posterior` of an `EigenSolver`.

    Attributes
    ----------
    eigenvectors : ndarray
        Patterns x components.
    shrinkage : ndarray
        The share of each component's variance that the data remove.
    strengths : ndarray
        The patterns' mean strengths.
    """

    patterns: Patterns
    amplitude: float
    eigenvectors: np.ndarray
    shrinkage: np.ndarray
    strengths: np.ndarray

    @property
    def size(self) -> int:
        """How many coefficients the surface has."""
        return self.patterns.root.size

    @property
    def measured(self) -> float:
        """How many numbers of the surface the data measure."""
        return float(self.shrinkage.sum())

    @cached_property
    def signal(self) -> list[np.ndarray]:
        """What the mean surface adds to each block."""
        loading = self.patterns.loading
        in_basis = self.amplitude * (self.strengths if loading is None else self.strengths @ loading)
        return [in_basis @ vectors for vectors in self.patterns.basis.vectors]

    @property
    def _root(self) -> np.ndarray:
        return self.amplitude * self.patterns.root

    def mean(self, time: float | None = None, band: int = 0) -> np.ndarray:
        """The mean of the coefficients."""
        return self._root * (self.strengths @ self.patterns.directions(time, band))

    def moments(self, display: Display, time: float | None = None, density: bool = False) -> Moments:
        """The posterior at the places of a ``display``."""
        root = self._root
        directions = self.patterns.directions(time, 0)
        keep = self.shrinkage > _NEGLIGIBLE
        learnt = (self.eigenvectors[:, keep] * np.sqrt(self.shrinkage[keep])).T @ directions
        shown = display(learnt * root)
        mean = display((root * (self.strengths @ directions))[None])[0]
        peaks = np.zeros(mean.shape)
        if density:  # what a component measures of the true map, times the component, is the resolution kernel's peak
            duals = display(np.divide(learnt, root, out=np.zeros(learnt.shape), where=root > 0))
            peaks = np.einsum("i...,i...->...", shown, duals)
        return Moments(mean, np.einsum("i...,i...->...", shown, shown), peaks)

    def errors(
        self, unit_draws: np.ndarray, rng: np.random.Generator, time: float | None = None, band: int = 0
    ) -> np.ndarray:
        """Draws of the coefficients' departure from their `mean`, one for each row of unit Gaussian numbers.

        Each is a draw of the prior, less the estimate of it from simulated data (Matheron's rule).
        """
        directions = self.patterns.directions(time, band)
        strengths = unit_draws @ directions.T
        if (leftover := self.patterns.leftover(time, band)) is not None:
            strengths += rng.standard_normal(strengths.shape) @ leftover
        count = self.shrinkage.size
        noise = np.sqrt(self.shrinkage * (1 - self.shrinkage)) * rng.standard_normal((len(strengths), count))
        estimates = (strengths @ self.eigenvectors * self.shrinkage + noise) @ self.eigenvectors.T
        return self._root * (unit_draws - estimates @ directions)


def log_gain_of_each(grams: np.ndarray, products: np.ndarray) -> np.ndarray:
    """The gain in log evidence at unit amplitude, for many small problems at once.

    Each has the Gram matrix of its whitened patterns, and their products with the data.
    """
    precisions = grams + np.eye(grams.shape[-1])
    means = np.linalg.solve(precisions, products[..., None])[..., 0]
    return 0.5 * (np.sum(means * products, axis=-1) - np.linalg.slogdet(precisions)[1])
