"""A periodogram for any kind of data: a rough log Bayes factor for a rotating surface at each frequency.

It keeps the surface's first few orders, and counts part of the signal as noise. So its peaks are about as wide as the
data's span allows, however good the data are, and a grid can resolve them. The exact evidence then ranks the peaks.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..linear.solver import log_gain_of_each

ORDERS = 4  # harmonics of the rotation
STEPS_PER_CYCLE = 12  # frequencies for each extra turn within the span: three across the fourth order's peak
_SHAPES_PER_ORDER = 3
_UNMODELLED = 0.1  # the share of the signal's variance that counts as noise
_OVERSAMPLING = 4  # of the FFT's grid in time, which keeps its errors under 2%
_MOST_EXACT = 20_000  # frequencies that are scored exactly
_FEWEST_EXACT = 30  # which hold the top of several peaks
_MOST_PRODUCTS = 10_000_000  # of those frequencies and the epochs
_BATCH = 400_000  # numbers in memory together


@dataclass(frozen=True)
class Series:
    """Data at some ``days``, with the shapes that rotation gives them.

    Attributes
    ----------
    whitened : ndarray
        Epochs x components, with unit noise.
    weights : ndarray
        Each epoch's share of the information. They add up to 1.
    waves : sequence of ndarray
        For each order ``m`` from 1, independent causes x components: a cause adds the real part of
        ``wave * exp(-i m phase)``, times a complex random number, to the data before their weights.
    """

    days: np.ndarray
    whitened: np.ndarray
    weights: np.ndarray
    waves: Sequence[np.ndarray]


class Shapes(NamedTuple):
    """A few shapes for each order of a series, which together are as strong as its signal.

    Attributes
    ----------
    orders, vectors : ndarray
        Each shape's order, and shapes x components.
    reached : ndarray
        Orthonormal rows that span most of those shapes.
    centred : ndarray
        The whitened data without their mean.
    excess : float
        Their chi-square along the rows ``reached``, beyond that of noise.
    """

    orders: np.ndarray
    vectors: np.ndarray
    reached: np.ndarray
    centred: np.ndarray
    excess: float

    @classmethod
    def of(cls, series: Series, highest: int = ORDERS) -> "Shapes":
        """Those that its ``waves`` make strongest, up to the ``highest`` order."""
        orders = []
        shapes = []
        for order, waves in enumerate(series.waves[:highest], 1):
            _, sizes, directions = np.linalg.svd(waves, full_matrices=False)
            count = min(_SHAPES_PER_ORDER, int(np.sum(sizes > 0.01 * sizes[0])))
            shapes += list(sizes[:count, None] * directions[:count])
            orders += [order] * count
        roots = np.sqrt(series.weights)[:, None]
        centred = series.whitened - roots * (roots.T @ series.whitened)
        vectors = np.reshape(shapes, (len(orders), centred.shape[1]))
        reached = np.linalg.svd(np.vstack([vectors.real, vectors.imag]), full_matrices=False)[2][: 2 * highest]
        count = max(len(centred) - 1, 1) * len(reached)
        excess = max(np.sum((centred @ reached.T) ** 2) - count, np.sqrt(8 * count))
        vectors = vectors * np.sqrt(excess / max(np.sum(np.abs(vectors) ** 2), np.finfo(float).tiny))
        return cls(np.array(orders, int), vectors, reached, centred, float(excess))


class _Scorer:
    """One series, reduced to its products with its `Shapes`."""

    def __init__(self, series: Series) -> None:
        self.orders, vectors, reached, centred, excess = Shapes.of(series)
        self.days = series.days - series.days.min()
        self.weights = series.weights
        noise = np.sqrt(1 + _UNMODELLED * excess / (max(len(centred) - 1, 1) * len(reached)))
        vectors = vectors / noise
        self.products = (np.sqrt(series.weights)[:, None] * centred / noise) @ vectors.T  # epochs x shapes
        self.with_conjugate = vectors @ vectors.conj().T
        self.with_itself = vectors @ vectors.T

    def approximate(self, step: float, indices: np.ndarray) -> np.ndarray:
        """Orders x the frequencies ``step * indices``, as if the shapes were orthogonal over the epochs."""
        total = np.zeros((ORDERS, indices.size))
        size = fft.next_fast_len(_OVERSAMPLING * (int(indices[-1]) + 1))
        smoothing = np.sinc(indices / size) ** 2  # of sharing each epoch between two cells
        for shape, order in enumerate(self.orders):
            cell, share = np.divmod(order * self.days * step * size, 1)
            cells = cell.astype(int) % size
            grid = np.zeros(size, np.complex64)
            np.add.at(grid, cells, (self.products[:, shape] * (1 - share)).astype(grid.dtype))
            np.add.at(grid, (cells + 1) % size, (self.products[:, shape] * share).astype(grid.dtype))
            pulls = fft.fft(grid, overwrite_x=True)[indices] / smoothing
            precision = 1 + 0.5 * self.with_conjugate[shape, shape].real
            total[order - 1] += 0.5 * np.abs(pulls) ** 2 / precision - np.log(precision)
        return total

    def exact(self, frequencies: np.ndarray) -> np.ndarray:
        """At any frequencies."""
        batches = frequencies.size * (self.days.size + 4 * self.orders.size**2) // _BATCH + 1
        return np.concatenate([self._exact(some) for some in np.array_split(frequencies, batches)])

    def _exact(self, frequencies: np.ndarray) -> np.ndarray:
        orders = self.orders
        turn = np.exp(-2j * np.pi * np.outer(frequencies, self.days))
        turned = np.ones(turn.shape, complex)
        window = np.ones((frequencies.size, 2 * ORDERS + 1), complex)
        pulls = np.zeros((frequencies.size, orders.size), complex)
        for order in range(1, 2 * ORDERS + 1):
            turned *= turn
            window[:, order] = turned @ self.weights
            pulls[:, orders == order] = turned @ self.products[:, orders == order]

        # The shapes' products over the epochs, without the mean of each, follow from the window function.
        means = window[:, orders]
        differences = orders[:, None] - orders
        beats = np.where(differences >= 0, window[:, np.abs(differences)], window[:, np.abs(differences)].conj())
        with_conjugate = self.with_conjugate * (beats - means[:, :, None] * means[:, None].conj())
        with_itself = self.with_itself * (window[:, orders[:, None] + orders] - means[:, :, None] * means[:, None])
        mixed = (with_itself - with_conjugate).imag
        gram = 0.5 * np.block(
            [[(with_conjugate + with_itself).real, mixed], [mixed.swapaxes(1, 2), (with_conjugate - with_itself).real]]
        )
        return log_gain_of_each(gram, np.hstack([pulls.real, pulls.imag]))


def scores_at(series: Sequence[Series], frequencies: np.ndarray) -> np.ndarray:
    """The periodogram of all the ``series`` together, at a few frequencies in turns a day."""
    return np.sum([_Scorer(each).exact(frequencies) for each in series], axis=0)


class Periodogram(NamedTuple):
    """The ``scores`` at some ``frequencies``, and approximate ones for the first order alone."""

    frequencies: np.ndarray
    scores: np.ndarray
    first_order: np.ndarray


def periodogram(series: Sequence[Series], low: float, high: float) -> Periodogram:
    """At frequencies from ``low`` to ``high`` that resolve every peak.

    Of very many, only the most promising are scored exactly. The rest get an approximate score, which is held below.
    """
    span = max(float(np.ptp(each.days)) for each in series)
    step = min(1 / (STEPS_PER_CYCLE * span), (high - low) / 40)
    indices = np.arange(np.ceil(low / step), np.floor(high / step) + 1).astype(int)
    frequencies = step * indices
    scorers = [_Scorer(each) for each in series]
    by_order = np.sum([scorer.approximate(step, indices) for scorer in scorers], axis=0)
    affordable = int(np.clip(_MOST_PRODUCTS / sum(each.days.size for each in series), _FEWEST_EXACT, _MOST_EXACT))
    scores = by_order.sum(axis=0)
    chosen = np.argpartition(-scores, affordable)[:affordable] if scores.size > affordable else np.arange(scores.size)
    exact = np.sum([scorer.exact(frequencies[chosen]) for scorer in scorers], axis=0)
    scores = np.minimum(scores, np.median(exact))
    scores[chosen] = exact
    return Periodogram(frequencies, scores, by_order[0])


def peaks_of(frequencies: np.ndarray, scores: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies and scores of the ``count`` highest peaks, the highest first."""
    padded = np.pad(scores, 1, constant_values=-np.inf)
    tops = np.flatnonzero((scores >= padded[:-2]) & (scores > padded[2:]))
    tops = tops[np.argsort(-scores[tops], kind="stable")][:count]
    return frequencies[tops], scores[tops]
