"""Consistent labels for exchangeable features, statistics that respect wrapping, and a count of modes."""

import itertools
import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import linear_sum_assignment

from .space import Space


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
    def of(cls, cubes: np.ndarray, group: np.ndarray, wraps: np.ndarray) -> tuple["Labels", np.ndarray]:
        """Labels that start from the first row's, and for each row the members in the order of those labels."""
        shares = cubes[:, group]
        labels = cls(group, wraps, shares[0], np.where(wraps, 0.03, 0.15) * np.ones(group.shape))
        for _ in range(4):
            offset = labels._offsets(cubes)
            order = np.array([linear_sum_assignment(-row)[1] for row in labels._logs(offset)])
            matched = np.take_along_axis(offset, order[:, :, None, None], axis=2)[:, :, 0]
            labels = labels._replace(centre=labels.centre + matched.mean(axis=0), spread=matched.std(axis=0) + 1e-6)
        return labels, order

    def _offsets(self, cubes: np.ndarray) -> np.ndarray:
        offset = cubes[:, self.group][:, None] - self.centre[None, :, None]
        return offset - self.wraps * np.round(offset)

    def _logs(self, offset: np.ndarray) -> np.ndarray:
        """Rows x labels x members: how like each label each member is."""
        return -8 * np.log1p(np.sum((offset / self.spread[:, None]) ** 2, axis=-1) / 12)

    def log_weights(self, cubes: np.ndarray) -> np.ndarray:
        """A weight that favours rows in the labels' order, and averages to 1 over the orders of any row.

        Multiplied into a symmetric likelihood, it picks one of the identical peaks and keeps the evidence.
        """
        logs, count = self._logs(self._offsets(cubes)), len(self.group)
        logs -= logs.max(axis=2, keepdims=True)
        likeness, sums = np.exp(logs).transpose(1, 2, 0), np.ones((1, len(cubes)))
        for row, (members, smaller) in zip(likeness, _subsets(count), strict=True):  # the permanent
            sums = np.einsum("smn,smn->sn", row[members], sums[smaller])
        return np.trace(logs, axis1=1, axis2=2) - np.log(sums[0] + 1e-300) + math.lgamma(count + 1)


@cache
def _subsets(count: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each size, every subset's members, and the index of the smaller subset that lacks each of them."""
    layers = [list(itertools.combinations(range(count), size)) for size in range(count + 1)]
    places = {subset: index for layer in layers for index, subset in enumerate(layer)}
    return [
        (np.array(layer), np.array([[places[each[:k] + each[k + 1 :]] for k in range(len(each))] for each in layer]))
        for layer in layers[1:]
    ]


def arrange(cubes: np.ndarray, space: Space, values: np.ndarray) -> list[Labels]:
    """Permute the exchangeable parts of ``values``, in place, so that a label stays with one part of ``cubes``."""
    found = []
    for group in space.groups:
        labels, order = Labels.of(cubes, group, np.array([space.dimensions[k].wraps_at > 0 for k in group[0]]))
        values[:, group] = np.take_along_axis(values[:, group], order[:, :, None], axis=1)
        found.append(labels)
    return found


def relabel(samples: np.ndarray, space: Space) -> np.ndarray:
    """Samples with exchangeable features permuted so that each keeps the label that it has in the first."""
    samples = samples.copy()
    if space.groups:
        arrange(
            np.transpose([d.cdf(column) for d, column in zip(space.dimensions, samples.T, strict=True)]), space, samples
        )
    return samples


def count_peaks(values: np.ndarray) -> int:
    """How many clear peaks the smoothed histogram of ``values`` has."""
    from scipy.signal import find_peaks  # takes a second to import

    density = gaussian_filter1d(np.histogram(values, 40, tuple(np.percentile(values, [0.5, 99.5])))[0].astype(float), 2)
    return len(find_peaks(np.pad(density, 1), prominence=0.25 * density.max())[0])
