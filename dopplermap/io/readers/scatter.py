"""Holding a file's errors against the scatter of its own values."""

import math
from collections.abc import Iterable

import numpy as np

from ...data.noise import robust_sigma

FEWEST_VALUES = 40  # the scatter of so many is known to about a fifth
# Resampling smooths real spectra, and unresolved lines roughen them, each by up to about 3 in real files.
# A flux, a variance or a ratio that is taken for the error is off by far more.
TOLERANCE = 5.0
_LAGS = (1, 2, 4, 8)  # pixels; noise that was smoothed by resampling shows again at the longer ones
_NOISELESS = 1e-6  # of the flux: a model, to the precision of 32 bits


def white_noise(values: np.ndarray, order: int = 4, lag: int = 1) -> float:
    """The noise that would explain the differences of this ``order`` between values ``lag`` apart."""
    for _ in range(order):
        values = values[lag:] - values[:-lag]
    return float(robust_sigma(values)) / math.sqrt(math.comb(2 * order, order))


def _ratio(values: np.ndarray, errors: np.ndarray) -> float:
    """The errors over the nearest noise that the values allow; NaN if they cannot tell."""
    usable = np.isfinite(values) & np.isfinite(errors) & (errors > 0)
    values = values[usable]
    if values.size < FEWEST_VALUES:
        return np.nan
    least = white_noise(values)
    if least <= _NOISELESS * np.median(np.abs(values)):
        return np.nan
    most = max(least, *(white_noise(values, 2, lag) for lag in _LAGS))
    stated = float(np.median(errors[usable]))
    return stated / float(np.clip(stated, least, most))


def error_ratio(stretches: Iterable[tuple[np.ndarray, np.ndarray]]) -> float:
    """How many times too large the errors are, as the median over pairs of values and errors; NaN if unknown."""
    ratios = np.array([_ratio(values, errors) for values, errors in stretches])
    ratios = ratios[np.isfinite(ratios)]
    return float(np.median(ratios)) if ratios.size else np.nan


def disagreement(ratio: float, too_small: float = TOLERANCE) -> str | None:
    """The end of a sentence about errors that are ``ratio`` times the scatter; None if they will do."""
    if ratio > TOLERANCE:
        return f"are {ratio:.3g} times larger than the scatter of the values"
    if ratio < 1 / too_small:
        return f"are {1 / ratio:.3g} times smaller than the scatter of the values"
    return None
