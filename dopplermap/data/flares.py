"""Flares, found against the rotation's own curve.

A running median cuts through the peaks of any curve that turns within a few of its windows. So the rotation is fitted
first, as harmonics that change slowly, and the median runs over what that leaves.
"""

import numpy as np
from scipy.ndimage import binary_dilation, median_filter

from .noise import robust_sigma

_ROUNDS = 4  # of finding flares and fitting without them
_SLOW = 30  # windows; a running median follows a sinusoid this long to 0.2% of its amplitude
_HARMONICS = 16  # of twice the periodogram's period, since opposite spots halve that
_CHANGING = 6  # harmonics whose amplitudes may drift within a stretch
_CYCLES = 3.0  # of twice that period in one stretch: enough that one flare is not taken for the curve
_POINTS_PER_TERM = 6  # with fewer, the fit would follow a flare
_TWO_SIGMA = 2.275  # percent of Gaussian noise lies below it
_MOST_FREQUENCIES = 200_000


def _running_median(days: np.ndarray, values: np.ndarray, window: float) -> np.ndarray:
    size = max(int(window / np.median(np.diff(np.unique(days)))), 5) | 1
    stretches = np.split(values, np.flatnonzero(np.diff(days) > window / 2) + 1)
    return np.concatenate([median_filter(part, min(size, part.size | 1), mode="nearest") for part in stretches])


def _strongest_period(days: np.ndarray, flux: np.ndarray, window: float) -> float:
    """Among those that a running median of this ``window`` cannot follow."""
    from astropy.timeseries import LombScargle

    span = np.ptp(days)
    cadence = np.median(np.diff(np.unique(days)))
    changes = flux - _running_median(days, flux, _SLOW * window)
    changes = np.clip(changes, *np.percentile(changes, [2, 98]))
    lowest = 1 / min(_SLOW * window, span)
    highest = max(1 / (4 * cadence), 2 * lowest)
    frequency = np.linspace(lowest, highest, int(np.clip(10 * span * (highest - lowest), 100, _MOST_FREQUENCIES)))
    return float(1 / frequency[np.nanargmax(LombScargle(days, changes).power(frequency))]) if np.ptp(changes) else span


def _terms(days: np.ndarray, period: float, count: int) -> np.ndarray:
    """Up to ``count`` shapes of a rotation curve, the most important first."""
    ramp = (days - days.mean()) / (np.ptp(days) or 1.0)
    terms = [np.ones(days.size), ramp]
    # The even harmonics are those of the periodogram's own period.
    for harmonic in sorted(range(1, _HARMONICS + 1), key=lambda k: k + 3 * (k % 2)):
        wave = np.exp(2j * np.pi * harmonic * days / period)
        terms += [wave.real, wave.imag] + [wave.real * ramp, wave.imag * ramp] * (harmonic <= _CHANGING)
    return np.array(terms[:count]).T


def _rotation_curve(days: np.ndarray, flux: np.ndarray, quiet: np.ndarray, period: float) -> np.ndarray:
    """Fits to the ``quiet`` points of overlapping stretches, blended."""
    most_terms = 2 + 2 * _HARMONICS + 2 * _CHANGING
    size = _POINTS_PER_TERM * most_terms
    half = 0.5 * max(_CYCLES * period, size * np.median(np.diff(np.unique(days))))
    total = np.zeros(days.size)
    weights = np.zeros(days.size)
    halves = np.unique(np.floor((days - days[0]) / half))
    for centre in days[0] + half * np.union1d(halves, halves + 1):
        distance = np.abs(days - centre)
        # Beside a gap or an end, the stretch reaches further the other way.
        near = distance <= max(half, np.partition(distance, min(size, days.size) - 1)[min(size, days.size) - 1])
        use = quiet[near]
        if not use.any():
            continue
        terms = _terms(days[near], period, max(use.sum() // _POINTS_PER_TERM, 1))
        curve = terms @ np.linalg.lstsq(terms[use], flux[near][use], rcond=1e-4)[0]
        blend = np.maximum(1 - distance[near] / half, 0)
        total[near] += blend * curve
        weights[near] += blend
    return np.divide(total, weights, out=np.full(days.size, np.median(flux)), where=weights > 0)


def find_flares(days: np.ndarray, flux: np.ndarray, error: np.ndarray, window: float, sigma: float) -> np.ndarray:
    """Which points belong to a brightening that peaks ``sigma`` above the rotation's curve. ``days`` ascend."""
    period = 2 * _strongest_period(days, flux, window)
    flares = np.zeros(days.size, bool)
    for _ in range(_ROUNDS):
        rest = flux - _rotation_curve(days, flux, ~flares, period)
        excess = rest - _running_median(days, np.interp(days, days[~flares], rest[~flares]), window)
        # Flares only brighten, so the dips show how far the curve strays without them.
        noise = np.maximum(max(robust_sigma(excess), -np.percentile(excess, _TWO_SIGMA) / 2), error)
        flares = binary_dilation(excess > sigma * noise, iterations=0, mask=excess > noise)
    return flares
