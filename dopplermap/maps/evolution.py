"""A map through time."""

from typing import NamedTuple

import numpy as np


def _bridge(days: np.ndarray, day: float, timescale: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Which of ``days`` bear on ``day``, their weights, and the share of the prior's variance that they leave.

    A surface that forgets its past exponentially depends only on the nearest times either side.
    """
    after = int(np.searchsorted(days, day))
    neighbours = np.unique(np.clip([after - 1, after], 0, days.size - 1))
    known = days[neighbours]
    correlation = np.exp(-np.abs(known - day) / timescale)
    weights = np.linalg.lstsq(np.exp(-np.abs(known[:, None] - known) / timescale), correlation, rcond=None)[0]
    return neighbours, weights, max(1 - weights @ correlation, 0)


class Evolution(NamedTuple):
    """Maps at some ``days`` since t0, of a surface that forgets its past over ``timescale`` days.

    ``amplitude`` is the standard deviation of the brightness where nothing is known.
    """

    days: np.ndarray
    brightness: np.ndarray
    uncertainty: np.ndarray
    timescale: float
    amplitude: float

    def at(self, day: float) -> tuple[np.ndarray, np.ndarray]:
        """The brightness and its uncertainty."""
        neighbours, weights, new_share = _bridge(self.days, day, self.timescale)
        departure = np.tensordot(weights, self.brightness[neighbours] - 1.0, 1)
        inherited_error = np.tensordot(weights, self.uncertainty[neighbours], 1)
        return 1 + departure, np.sqrt(inherited_error**2 + new_share * self.amplitude**2)


class FieldEvolution(NamedTuple):
    """Draws of a magnetic field's whole history, in pairs that mirror each other about their mean.

    Attributes
    ----------
    days : ndarray
        Since t0, rising.
    coefficients : ndarray
        Days x draws x coefficients, in gauss.
    timescales : ndarray
        For each draw, the days over which it forgets its past.
    spreads : ndarray
        Draws x coefficients: their standard deviation where nothing is known.
    """

    days: np.ndarray
    coefficients: np.ndarray
    timescales: np.ndarray
    spreads: np.ndarray

    def at(self, day: float) -> np.ndarray:
        """Draws x coefficients. What is new since the nearest ``days`` is random, but the same at every call."""
        count, size = self.spreads.shape
        scores = np.random.default_rng(0).standard_normal((count // 2, size))
        draws = self.spreads * np.stack([scores, -scores], axis=1).reshape(count, size)
        for timescale in np.unique(self.timescales):
            rows = self.timescales == timescale
            neighbours, weights, new_share = _bridge(self.days, day, timescale)
            inherited = np.tensordot(weights, self.coefficients[neighbours][:, rows], 1)
            draws[rows] = inherited + np.sqrt(new_share) * draws[rows]
        return draws
