"""Any kind of map as a list of images, each with its errors, so that one piece of code can average or compare them."""

from typing import NamedTuple

import numpy as np


class Layer(NamedTuple):
    """One image, on pixel centres in degrees. ``errors`` are draws from the posterior, less their mean."""

    name: str
    lon: np.ndarray
    lat: np.ndarray
    mean: np.ndarray
    uncertainty: np.ndarray | None
    errors: np.ndarray | None

    def sums(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Weighted sums of the pixels, and their errors. The last two axes of ``weights`` are the image's.

        Without draws the pixels' errors are taken to be fully correlated, which gives an upper limit.
        """
        values = np.tensordot(weights, self.mean, 2)
        if self.errors is not None:
            return values, np.tensordot(weights, self.errors, ((-2, -1), (1, 2))).std(axis=-1, ddof=1)
        if self.uncertainty is not None:
            return values, np.tensordot(np.abs(weights), self.uncertainty, 2)
        return values, np.full(values.shape, np.nan)


def centred(draws: np.ndarray | None) -> np.ndarray | None:
    """Draws less their mean; None if they are too few to show a scatter."""
    return None if draws is None or len(draws) < 2 else draws - draws.mean(axis=0)
