"""Holding a file's errors against the scatter of its own values."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from ...data.noise import robust_sigma

FEWEST_VALUES = 30  # the scatter of so many is known to about a quarter
# Resampling smooths real spectra, and unresolved lines roughen them, each by up to about 3 in real files.
# A flux, a variance or a ratio that is taken for the error is off by far more.
TOLERANCE = 5.0
_LAGS = (1, 2, 4, 8)  # pixels; noise that was smoothed by resampling shows again at the longer ones
_NOISELESS = 1e-6  # of the flux: a model, to the precision of 32 bits
_CLOSE = 1.5  # the factor within which values without a telling name must match the scatter, to pass for errors

# What an array of errors can hold, and how that gives standard errors with the flux.
MEANINGS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "uncertainty": lambda values, flux: values,
    "variance": lambda values, flux: np.sqrt(values),
    "inverse variance": lambda values, flux: values**-0.5,
    "relative uncertainty": lambda values, flux: values * np.abs(flux),
}


def standard_errors(values: np.ndarray, meaning: str, flux: np.ndarray) -> np.ndarray:
    """From values with one of the `MEANINGS`; NaN where they are not positive."""
    return MEANINGS[meaning](np.where(values > 0, values, np.nan), flux)


def white_noise(values: np.ndarray, order: int = 4, lag: int = 1) -> float:
    """The noise that would explain the differences of this ``order`` between values ``lag`` apart."""
    for _ in range(order):
        values = values[lag:] - values[:-lag]
    return float(robust_sigma(values)) / math.sqrt(math.comb(2 * order, order))


def _ratio(values: np.ndarray, errors: np.ndarray, lags: tuple[int, ...]) -> float:
    """The errors over the nearest noise that the values allow; NaN if they cannot tell."""
    usable = np.isfinite(values) & np.isfinite(errors) & (errors > 0)
    values = values[usable]
    if values.size < FEWEST_VALUES:
        return np.nan
    least = white_noise(values)
    if least <= _NOISELESS * np.median(np.abs(values)):
        return np.nan
    most = max(least, *(white_noise(values, 2, lag) for lag in lags))
    stated = float(np.median(errors[usable]))
    return stated / float(np.clip(stated, least, most))


def error_ratio(stretches: Iterable[tuple[np.ndarray, np.ndarray]], lags: tuple[int, ...] = _LAGS) -> float:
    """How many times too large the errors are, as the median over pairs of values and errors; NaN if unknown."""
    ratios = np.array([_ratio(values, errors, lags) for values, errors in stretches])
    ratios = ratios[np.isfinite(ratios)]
    return float(np.median(ratios)) if ratios.size else np.nan


def meaning_as_errors(values: np.ndarray, flux: np.ndarray) -> str | None:
    """The first of the `MEANINGS` in which ``values`` match the scatter along the rows of ``flux``, if any does."""
    rows = flux.reshape(-1, flux.shape[-1])
    for meaning in MEANINGS:
        errors = standard_errors(values, meaning, flux).reshape(rows.shape)
        lags = _LAGS if meaning == "uncertainty" else _LAGS[:2]  # the rarer meanings must match more closely
        if 1 / _CLOSE < error_ratio(zip(rows, errors, strict=True), lags) < _CLOSE:
            return meaning
    return None


def disagreement(ratio: float, too_small: float = TOLERANCE) -> str | None:
    """The end of a sentence about errors that are ``ratio`` times the scatter; None if they will do."""
    if ratio > TOLERANCE:
        return f"are {ratio:.3g} times larger than the scatter of the values"
    if ratio < 1 / too_small:
        return f"are {1 / ratio:.3g} times smaller than the scatter of the values"
    return None
