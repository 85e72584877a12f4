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

    def at(self, day: float) -> tuple[np.ndarray, np.ndarray]:
        """The brightness and its uncertainty. Such a surface depends only on the nearest maps either side."""
        after = int(np.searchsorted(self.days, day))
        near = np.unique(np.clip([after - 1, after], 0, self.days.size - 1))
        kept = np.exp(-np.abs(self.days[near] - day) / self.timescale)
        weights = np.linalg.lstsq(
            np.exp(-np.abs(self.days[near, None] - self.days[near]) / self.timescale), kept, rcond=None
        )[0]
        known = np.tensordot(weights, self.uncertainty[near], 1)
        variance = known**2 + self.amplitude**2 * max(1 - weights @ kept, 0)
        return 1 + np.tensordot(weights, self.brightness[near] - 1.0, 1), np.sqrt(variance)
