"""Consistent labels for exchangeable features, statistics that respect wrapping, and a count of modes."""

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


def relabel(samples: np.ndarray, space: Space) -> np.ndarray:
    """Permute exchangeable features in each sample so that a label stays with one feature.

    Sorting while sampling is not enough: a spot astride longitude 180 is first in some samples and last
    in others. Each sample is matched to the features' means, scaled by their spreads, starting from the
    first sample, which keeps its labels' order.
    """
    samples = samples.copy()
    for group in space.groups:
        dimensions = [space.dimensions[k] for k in group[0]]
        wraps = np.array([dimension.wraps_at > 0 for dimension in dimensions])
        shares = np.stack([d.cdf(samples[:, group[:, j]]) for j, d in enumerate(dimensions)], axis=-1)
        centre, spread = shares[0], np.where(wraps, 0.03, 0.15) * np.ones(shares[0].shape)
        order = np.empty(shares.shape[:2], int)
        for _ in range(4):
            offset = shares[:, None] - centre[None, :, None]
            offset = np.where(wraps, wrap(offset, 1.0), offset)
            for row, cost in zip(order, np.sum((offset / spread[:, None]) ** 2, axis=-1), strict=True):
                row[:] = linear_sum_assignment(cost)[1]
            matched = np.take_along_axis(offset, order[:, :, None, None], axis=2)[:, :, 0]
            centre, spread = centre + matched.mean(axis=0), matched.std(axis=0) + 1e-6
        samples[:, group] = np.take_along_axis(samples[:, group], order[:, :, None], axis=1)
    return samples


def count_peaks(values: np.ndarray) -> int:
    """How many clear peaks the smoothed histogram of ``values`` has."""
    from scipy.signal import find_peaks  # takes a second to import

    density = gaussian_filter1d(np.histogram(values, 40, tuple(np.percentile(values, [0.5, 99.5])))[0].astype(float), 2)
    return len(find_peaks(np.pad(density, 1), prominence=0.25 * density.max())[0])
