"""Each epoch's profile as a weighted sum of a few computed ones.

A surface that only turns looks the same in every rotation. So for a long series it is computed at a few hundred
evenly spaced phases, and a cubic through the nearest four gives it at any time.
"""

from typing import NamedTuple

import numpy as np

from ..engines.jit import kernel

_NEIGHBOURS = np.arange(-1, 3)  # of the phase before an instant
# Lagrange's cubics for those neighbours, as coefficients of the powers of the distance from that phase.
_CUBICS = np.linalg.inv(np.vander(_NEIGHBOURS.astype(float), increasing=True))


class Stencil(NamedTuple):
    """Scenes x epochs x terms: the ``places`` of the computed profiles that make up each epoch's, and their factors."""

    places: np.ndarray
    factors: np.ndarray

    @classmethod
    def direct(cls, scenes: int, epochs: int) -> "Stencil":
        """For profiles that were computed at the epochs themselves."""
        return cls(np.tile(np.arange(epochs), (scenes, 1))[..., None], np.ones((scenes, epochs, 1)))

    @classmethod
    def of_phases(cls, periods: np.ndarray, instants: np.ndarray, weights: np.ndarray, count: int) -> "Stencil":
        """For profiles at ``count`` phases from zero. Each epoch is a row of ``instants`` with these ``weights``."""
        return cls(*_cubic_terms(periods, instants, weights, count))

    def at_epochs(self, values: np.ndarray) -> np.ndarray:
        """From scenes x computed profiles x columns, to scenes x epochs x columns."""
        return _weighted_sums(np.ascontiguousarray(values), self.places, self.factors)

    def mean(self, values: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Scenes x columns: the mean of `at_epochs`, in which the epochs have these ``shares``."""
        scenes, count, _ = values.shape
        places = self.places + count * np.arange(scenes)[:, None, None]
        weights = np.bincount(places.ravel(), (self.factors * shares[:, None]).ravel(), scenes * count)
        return (weights.reshape(scenes, 1, count) @ values)[:, 0]


@kernel
def _cubic_terms(
    periods: np.ndarray, instants: np.ndarray, weights: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    shape = periods.size, len(instants), weights.size * _NEIGHBOURS.size
    places = np.empty(shape, np.int64)
    factors = np.empty(shape)
    for scene in range(periods.size):
        for epoch in range(len(instants)):
            for instant in range(weights.size):
                turns = instants[epoch, instant] / periods[scene]
                position = count * (turns - np.floor(turns))
                before = int(position)
                x = position - before
                for k in range(_NEIGHBOURS.size):
                    term = instant * _NEIGHBOURS.size + k
                    cubic = _CUBICS[0, k] + x * (_CUBICS[1, k] + x * (_CUBICS[2, k] + x * _CUBICS[3, k]))
                    places[scene, epoch, term] = (before + _NEIGHBOURS[k]) % count
                    factors[scene, epoch, term] = weights[instant] * cubic
    return places, factors


@kernel
def _weighted_sums(values: np.ndarray, places: np.ndarray, factors: np.ndarray) -> np.ndarray:
    scenes, epochs, terms = places.shape
    sums = np.zeros((scenes, epochs, values.shape[2]))
    for scene in range(scenes):
        for epoch in range(epochs):
            for term in range(terms):
                row = values[scene, places[scene, epoch, term]]
                factor = factors[scene, epoch, term]
                for column in range(row.size):
                    sums[scene, epoch, column] += factor * row[column]
    return sums
