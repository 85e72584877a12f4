"""Robust estimates of Gaussian noise. NaNs are ignored."""

from typing import Any

import numpy as np

MAD_TO_SIGMA = 1.4826


def robust_sigma(residuals: np.ndarray, **kwargs: Any) -> Any:
    """The standard deviation of residuals that centre on zero; ``kwargs`` go to the median."""
    return MAD_TO_SIGMA * np.nanmedian(np.abs(residuals), **kwargs)


def point_scatter(values: np.ndarray) -> float:
    """The noise on a smooth series, from its second differences."""
    return robust_sigma(np.diff(values, 2)) / np.sqrt(6)
