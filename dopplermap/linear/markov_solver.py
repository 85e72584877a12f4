"""The algebra for a surface that forgets its past exponentially, in time that grows with the data.

The surface's patterns and the noise's drifts are together the state of one Kalman filter. The nuisance terms, whose
priors are flat, pass through that filter beside the data and are then projected out.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .block import Block, Residuals, Settings
from .exponential import correlated_sums
from .kalman import KalmanFilter, Smoother
from .markov import Drift, Process
from .noise import NoiseParts
from .patterns import Patterns, SharedBasis
from .posterior import Display, Moments
from .shape import Shape
from .solver import EigenPosterior

_NUDGE = 1e-3  # of the log amplitude, for a central difference that is good to 1e-6


class _Seen(NamedTuple):
    """A shape's ``patterns``; numbers x patterns, their ``signals``; and the sum of each one's ``squares``."""

    patterns: Patterns
    signals: np.ndarray
    squares: np.ndarray


def _without_nuisance(whitened: np.ndarray, log_spread: float, count: int) -> np.ndarray:
    """The log-likelihood, but for a constant, of the first ``count`` columns. The others are the nuisance terms."""
    data = whitened[:, :count]
    basis, triangle = np.linalg.qr(whitened[:, count:])
    chi2 = np.sum((data - basis @ (basis.T @ data)) ** 2, axis=0)
    return -0.5 * chi2 - log_spread - np.log(np.abs(triangle.diagonal())).sum()


class MarkovSolver:
    """A `Solver` whose cost is the number of data times the square of the number of patterns, for each amplitude.

    Parameters
    ----------
    blocks, shapes
        As for any solver. The shapes must change exponentially, and be the same in all bands.
    faintest : float
        A pattern is left at its prior if its variance in the data is under this share of the noise's. That moves
        the log evidence by about a quarter of the share's square.
    """

    def __init__(self, blocks: Sequence[Block], shapes: Sequence[Shape], faintest: float = 0.0) -> None:
        if any(shape.changes_smoothly or shape.band_correlation < 1 for shape in shapes):
            raise ValueError("A MarkovSolver takes one surface for all bands, with an exponential correlation in time.")
        self._blocks = blocks
        self._shapes = shapes
        self._faintest = faintest
        times = np.concatenate([block.times for block in blocks])
        self._order = np.argsort(times, kind="stable")
        self._times = times[self._order]
        self._edges = np.cumsum([0] + [block.size for block in blocks])
        # The latest of each is kept, since one can take hundreds of megabytes.
        self._seen: dict[int, _Seen] = {}
        self._noises: dict[Settings, tuple[NoiseParts, float]] = {}

    @cached_property
    def _shared(self) -> SharedBasis:
        return SharedBasis(self._blocks, self._shapes)

    def _seen_of(self, shape: int) -> _Seen:
        if shape not in self._seen:
            self._seen.clear()
            patterns = Patterns(self._shared, self._shapes[shape])
            signals = np.hstack(patterns.signals()).T[self._order]
            self._seen[shape] = _Seen(patterns, signals, np.einsum("ij,ij->j", signals, signals))
        return self._seen[shape]

    def _among_all(self, block: int, process: Process) -> Process:
        """A process of one block, for all the numbers in the order of time."""
        padding = self._edges[block], self._edges[-1] - self._edges[block + 1]
        epochs = None if process.epochs is None else np.pad(process.epochs, padding)[self._order]
        return Process(process.drift, np.pad(process.loadings, (padding, (0, 0)))[self._order], epochs)

    def _noise(self, settings: Settings) -> tuple[NoiseParts, float]:
        """The noise of all the blocks, and the log-likelihood that it gives to residuals that are all zero."""
        if settings not in self._noises:
            parts = [block.noise.parts(setting) for block, setting in zip(self._blocks, settings, strict=True)]
            noise = NoiseParts(
                np.concatenate([part.variance for part in parts])[self._order],
                block_diag(*(part.nuisance for part in parts))[self._order],
                [self._among_all(block, each) for block, part in enumerate(parts) for each in part.processes],
            )
            no_surface = Process(Drift(math.inf), np.zeros((self._times.size, 1)))
            kalman = KalmanFilter(self._times, noise.variance, [no_surface, *noise.processes])
            columns = np.column_stack([np.zeros(self._times.size), noise.nuisance])
            self._noises = {settings: (noise, float(_without_nuisance(*kalman.whiten(columns), 1)[0]))}
        return self._noises[settings]

    def _kept(self, shape: int, amplitude: float, timescale: float) -> np.ndarray:
        """The patterns that matter. One that is renewed often has its variance spread over all its lives."""
        squares = self._seen_of(shape).squares
        lives = np.unique(self._times // timescale).size if math.isfinite(timescale) else 1
        return np.flatnonzero(amplitude**2 * squares >= self._faintest * math.sqrt(lives))

    def _filter(
        self, settings: Settings, shape: int, amplitude: float, timescale: float, kept: np.ndarray
    ) -> KalmanFilter:
        noise, _ = self._noise(settings)
        loadings = self._seen_of(shape).signals.take(kept, axis=1)
        loadings *= amplitude
        return KalmanFilter(self._times, noise.variance, [Process(Drift(timescale), loadings), *noise.processes])

    def _columns(self, settings: Settings, whitened: Residuals) -> np.ndarray:
        """Numbers x the rows of data and then the nuisance terms."""
        triples = zip(self._blocks, settings, whitened, strict=True)
        rows = np.hstack([block.noise.colour(setting, values) for block, setting, values in triples])
        return np.hstack([rows.T[self._order], self._noise(settings)[0].nuisance])

    def log_gain(
        self, settings: Settings, shape: int, amplitude: float, timescale: float, whitened: Residuals
    ) -> np.ndarray:
        """For each row, with any ``amplitude`` and ``timescale``: the log evidence over that without a surface."""
        kalman = self._filter(settings, shape, amplitude, timescale, self._kept(shape, amplitude, timescale))
        with_surface = _without_nuisance(*kalman.whiten(self._columns(settings, whitened)), len(whitened[0]))
        chi2 = sum(np.einsum("ij,ij->i", rows, rows) for rows in whitened)
        return with_surface - (self._noise(settings)[1] - 0.5 * chi2)

    def log_gains(self, settings: Settings, shapes: Sequence[int], whitened: Residuals) -> list[np.ndarray]:
        """For each of ``shapes``, rows x amplitudes: the log evidence over that without any surface."""
        gains = []
        for index in shapes:
            shape = self._shapes[index]
            columns = [self.log_gain(settings, index, each, shape.timescale, whitened) for each in shape.amplitudes]
            gains.append(np.column_stack(columns))
        return gains

    def condition(
        self, settings: Settings, shape: int, amplitude: float, whitened: Residuals, timescale: float | None = None
    ) -> "MarkovPosterior":
        """The posterior, given one row of residuals; perhaps with another ``timescale`` than the shape's."""
        timescale = timescale or self._shapes[shape].timescale
        kept = self._kept(shape, amplitude, timescale)
        kalman = self._filter(settings, shape, amplitude, timescale, kept)
        places = np.split(np.argsort(self._order), self._edges[1:-1])
        patterns = self._seen_of(shape).patterns
        return MarkovPosterior(patterns, kept, amplitude, kalman, self._columns(settings, whitened), places)


@dataclass(eq=False)
class MarkovPosterior:
    """The `Posterior` of a `MarkovSolver`. At any one time it is that of a fixed surface.

    Attributes
    ----------
    kept : ndarray
        Those of the ``patterns`` that are the lanes of the filter's first process.
    columns : ndarray
        Numbers x the data and then the nuisance terms.
    places : list of ndarray
        For each block, where its numbers are.
    """

    patterns: Patterns
    kept: np.ndarray
    amplitude: float
    kalman: KalmanFilter
    columns: np.ndarray
    places: list[np.ndarray]

    @property
    def size(self) -> int:
        """How many coefficients the surface has."""
        return self.patterns.root.size

    @cached_property
    def _solved(self) -> tuple[np.ndarray, np.ndarray]:
        """The inverse covariance times the data less their nuisance terms, and times those terms, made orthonormal."""
        solved = self.kalman.solve(self.columns)
        nuisance = self.columns[:, 1:]
        factor = np.linalg.cholesky(nuisance.T @ solved[:, 1:])
        inverse_root = np.linalg.inv(factor).T
        terms = solved[:, 1:] @ inverse_root
        return solved[:, 0] - terms @ (terms.T @ self.columns[:, 0]), terms

    @cached_property
    def _smoother(self) -> Smoother:
        return Smoother(self.kalman)

    @cached_property
    def measured(self) -> float:
        """How many numbers of the surface the data measure: the slope of the Occam factor in the log amplitude."""
        surface, *drifts = self.kalman.processes
        columns = np.column_stack([np.zeros(len(self.columns)), self.columns[:, 1:]])
        logs = []
        for nudge in (-_NUDGE, _NUDGE):
            nudged = surface._replace(loadings=math.exp(nudge) * surface.loadings)
            kalman = KalmanFilter(self.kalman.times, self.kalman.variance, [nudged, *drifts])
            logs.append(_without_nuisance(*kalman.whiten(columns), 1)[0])
        return float(logs[0] - logs[1]) / (2 * _NUDGE)

    @cached_property
    def signal(self) -> list[np.ndarray]:
        """What the mean surface adds to each block."""
        drift, loadings, _ = self.kalman.processes[0]
        epochs, starts, epoch_of = np.unique(self.kalman.times, return_index=True, return_inverse=True)
        pulls = np.add.reduceat(loadings * self._solved[0][:, None], starts)
        sums = correlated_sums(drift.correlation(np.diff(epochs)), pulls)
        signal = np.einsum("ij,ij->i", loadings, sums[epoch_of])
        return [signal[places] for places in self.places]

    def _time(self, time: float | None) -> float:
        return float(np.median(self.kalman.times)) if time is None else time

    def _with_patterns(self, columns: np.ndarray, time: float) -> np.ndarray:
        """Columns x kept patterns: their products with the numbers' covariance with the patterns at one time."""
        drift, loadings, _ = self.kalman.processes[0]
        return (columns.T * drift.correlation(self.kalman.times - time)) @ loadings

    def _strengths(self, time: float) -> np.ndarray:
        strengths = np.zeros(len(self.patterns.directions(time, 0)))
        strengths[self.kept] = self._with_patterns(self._solved[0], time)
        return strengths

    def _at(self, time: float) -> EigenPosterior:
        lost = self._with_patterns(self._solved[1], time)
        shrinkage, vectors = np.linalg.eigh(self._smoother.removed(time) - lost.T @ lost)
        strengths = self._strengths(time)
        eigenvectors = np.zeros((strengths.size, self.kept.size))
        eigenvectors[self.kept] = vectors
        return EigenPosterior(self.patterns, self.amplitude, eigenvectors, np.clip(shrinkage, 0, 1), strengths)

    @property
    def shrinkage(self) -> np.ndarray:
        """For each component of the surface at the middle time, the share of its variance that the data remove."""
        return self._at(self._time(None)).shrinkage

    def mean(self, time: float | None = None, band: int = 0) -> np.ndarray:
        """The mean of the coefficients."""
        strengths = self._strengths(self._time(time))
        return self.amplitude * self.patterns.root * (strengths @ self.patterns.directions(time, band))

    def moments(self, display: Display, time: float | None = None, density: bool = False) -> Moments:
        """The posterior at the places of a ``display``."""
        return self._at(self._time(time)).moments(display, density=density)

    def errors(
        self, unit_draws: np.ndarray, rng: np.random.Generator, time: float | None = None, band: int = 0
    ) -> np.ndarray:
        """Draws of the coefficients' departure from their `mean`, one for each row of unit Gaussian numbers."""
        return self._at(self._time(time)).errors(unit_draws, rng)
