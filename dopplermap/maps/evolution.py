"""A map through time."""

from typing import NamedTuple

import numpy as np


class Evolution(NamedTuple):
    """Maps at some ``days`` since t0, of a surface that forgets its past over ``timescale`` days.

    ``amplitude`` is the standard deviation of the brightness where nothing is known.
    """

    days: np.ndarray
    brightness: np.ndarray
    uncertainty: np.ndarray
    timescale: float
    amplitude: float

    def _correlation(self, lag: np.ndarray) -> np.ndarray:
        return np.exp(-np.abs(lag) / self.timescale)

    def at(self, day: float) -> tuple[np.ndarray, np.ndarray]:
        """The brightness and its uncertainty. Such a surface depends only on the nearest maps either side."""
        after = int(np.searchsorted(self.days, day))
        neighbours = np.unique(np.clip([after - 1, after], 0, self.days.size - 1))
        days = self.days[neighbours]
        correlation = self._correlation(days - day)
        weights = np.linalg.lstsq(self._correlation(days[:, None] - days), correlation, rcond=None)[0]

        departure = np.tensordot(weights, self.brightness[neighbours] - 1.0, 1)
        inherited_error = np.tensordot(weights, self.uncertainty[neighbours], 1)
        new_variance = self.amplitude**2 * max(1 - weights @ correlation, 0)
        return 1 + departure, np.sqrt(inherited_error**2 + new_variance)
