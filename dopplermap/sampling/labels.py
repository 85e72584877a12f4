"""Consistent labels for exchangeable features, statistics that respect wrapping, and a count of peaks."""

import itertools
import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import linear_sum_assignment

from .space import Space

# Of the unit cube. At first, labels go mostly by the angles that wrap, since longitudes are measured best.
_FIRST_SPREAD = 0.15
_FIRST_WRAPPING_SPREAD = 0.03
_MATCHING_ROUNDS = 4  # after which the labels hardly change
# A label's likeness falls as a Student's t, whose tails let a member stray without losing its label.
_TAIL_POWER = 8
_TAIL_SCALE = 12
# A histogram's peak is clear if it stands out by this share of the highest, after smoothing over 5% of the range.
_BINS = 40
_SMOOTHING_BINS = 2
_PROMINENCE = 0.25


def unwrap(samples: np.ndarray, turn: float) -> np.ndarray:
    """Angles moved by whole turns to lie round their circular mean; unchanged if ``turn`` is zero."""
    if not turn:
        return samples
    mean = np.angle(np.mean(np.exp(2j * np.pi * samples / turn))) * turn / (2 * np.pi)
    return mean + wrap(samples - mean, turn)


def wrap(angles: np.ndarray, turn: float) -> np.ndarray:
    """Angles in [-turn / 2, turn / 2)."""
    return (angles + turn / 2) % turn - turn / 2


class Labels(NamedTuple):
    """Where each member of a ``group`` of exchangeable parts usually is in the unit cube."""

    group: np.ndarray
    wraps: np.ndarray
    centre: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(cls, cubes: np.ndarray, group: np.ndarray, wraps: np.ndarray) -> "Labels":
        """Labels that start from the first row's, and are refined to suit all rows."""
        spread = np.where(wraps, _FIRST_WRAPPING_SPREAD, _FIRST_SPREAD) * np.ones(group.shape)
        labels = cls(group, wraps, cubes[0, group], spread)
        for _ in range(_MATCHING_ROUNDS):
            order = labels.order(cubes)
            matched = np.take_along_axis(labels._offsets(cubes), order[:, :, None, None], axis=2)[:, :, 0]
            labels = cls(group, wraps, labels.centre + matched.mean(axis=0), matched.std(axis=0) + 1e-6)
        return labels

    def _offsets(self, cubes: np.ndarray) -> np.ndarray:
        offsets = cubes[:, self.group][:, None] - self.centre[None, :, None]
        return offsets - self.wraps * np.round(offsets)

    def _log_likeness(self, cubes: np.ndarray) -> np.ndarray:
        """Rows x labels x members: how like each label each member is."""
        squares = np.sum((self._offsets(cubes) / self.spread[:, None]) ** 2, axis=-1)
        return -_TAIL_POWER * np.log1p(squares / _TAIL_SCALE)

    def order(self, cubes: np.ndarray) -> np.ndarray:
        """For each row, the members in the order of the labels."""
        return np.array([linear_sum_assignment(costs)[1] for costs in -self._log_likeness(cubes)])

    def permute(self, cubes: np.ndarray, values: np.ndarray) -> None:
        """Put the members in ``values``, in place, into the order that the labels give to those in ``cubes``."""
        values[:, self.group] = np.take_along_axis(values[:, self.group], self.order(cubes)[:, :, None], axis=1)

    def log_weights(self, cubes: np.ndarray) -> np.ndarray:
        """A weight that favours rows in the labels' order, and averages to 1 over the orders of any row.

        Multiplied into a symmetric likelihood, it picks one of the identical peaks and keeps the evidence.
        """
        logs = self._log_likeness(cubes)
        logs -= logs.max(axis=2, keepdims=True)
        log_permanent = np.log(_permanents(np.exp(logs)) + 1e-300)
        return np.trace(logs, axis1=1, axis2=2) - log_permanent + math.lgamma(len(self.group) + 1)


def _permanents(matrices: np.ndarray) -> np.ndarray:
    """For each matrix, the sum over all orders of the product of one entry from each row."""
    sums = np.ones((1, len(matrices)))
    for row, (members, smaller) in zip(matrices.transpose(1, 2, 0), _subsets(matrices.shape[1]), strict=True):
        sums = np.einsum("smn,smn->sn", row[members], sums[smaller])
    return sums[0]


@cache
def _subsets(count: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each size, every subset's members, and the index of the smaller subset that lacks each of them."""
    layers = [list(itertools.combinations(range(count), size)) for size in range(count + 1)]
    index_of = {subset: index for layer in layers for index, subset in enumerate(layer)}

    def smaller(subset: tuple[int, ...]) -> list[int]:
        return [index_of[subset[:k] + subset[k + 1 :]] for k in range(len(subset))]

    return [(np.array(layer), np.array([smaller(subset) for subset in layer])) for layer in layers[1:]]


def labels_of(cubes: np.ndarray, space: Space) -> list[Labels]:
    """The labels of each group of exchangeable parts."""
    wraps = np.array([dimension.wraps_at > 0 for dimension in space.dimensions])
    return [Labels.of(cubes, group, wraps[group[0]]) for group in space.groups]


def arrange(cubes: np.ndarray, space: Space) -> list[Labels]:
    """Permute the exchangeable parts of ``cubes``, in place, so that each label stays with one part."""
    all_labels = labels_of(cubes, space)
    for labels in all_labels:
        labels.permute(cubes, cubes)
    return all_labels


def relabel(samples: np.ndarray, space: Space, like: np.ndarray | None = None) -> np.ndarray:
    """Samples whose exchangeable features keep the labels that they have in the first row of ``like``.

    By default, ``like`` is the samples themselves.
    """
    samples = samples.copy()
    if space.groups:
        cubes = space.cdf(samples)
        for labels in labels_of(cubes if like is None else space.cdf(like), space):
            labels.permute(cubes, samples)
    return samples


def count_peaks(values: np.ndarray) -> int:
    """How many clear peaks the smoothed histogram of ``values`` has."""
    from scipy.signal import find_peaks  # takes a second to import

    counts = np.histogram(values, _BINS, tuple(np.percentile(values, [0.5, 99.5])))[0]
    density = gaussian_filter1d(counts.astype(float), _SMOOTHING_BINS)
    return len(find_peaks(np.pad(density, 1), prominence=_PROMINENCE * density.max())[0])
