"""Robust estimates of Gaussian noise. NaNs are ignored."""

from typing import overload

import numpy as np

MAD_TO_SIGMA = 1.4826  # for a normal distribution


@overload
def robust_sigma(residuals: np.ndarray) -> float: ...
@overload
def robust_sigma(residuals: np.ndarray, *, axis: int | tuple[int, ...], keepdims: bool = False) -> np.ndarray: ...
def robust_sigma(
    residuals: np.ndarray, *, axis: int | tuple[int, ...] | None = None, keepdims: bool = False
) -> float | np.ndarray:
    """The standard deviation of residuals that centre on zero, in all or along an ``axis``."""
    return MAD_TO_SIGMA * np.nanmedian(np.abs(residuals), axis=axis, keepdims=keepdims)


def point_scatter(values: np.ndarray) -> float:
    """The noise on a smooth series, from its second differences."""
    return robust_sigma(np.diff(values, 2)) / np.sqrt(6)
