"""Cross-correlation profiles."""

import numpy as np

from .operator import LSD


class CCF(LSD):
    """Cross-correlation with a template or mask, as an alternative to `LSD`, with the same arguments.

    The profile is ``M' S^2 Y``, divided by the area of the central lobe of the template's own
    autocorrelation. It is the broadening function blurred by that autocorrelation, side lobes included.
    It carries the same normal equations as `LSD`, so the default fit allows for the blur.
    """

    def _filter(self, matrix: np.ndarray, penalty: float) -> np.ndarray:
        bins = matrix.shape[1]
        right = matrix[:, bins // 2, bins // 2 :]
        area = 2 * np.sum(right * np.logical_and.accumulate(right > 0, axis=1), axis=1) - right[:, 0]
        return np.eye(bins) / area[:, None, None]
