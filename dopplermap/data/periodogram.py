"""The rotation period of a light curve, by a Lomb-Scargle search. Times are in days."""

import numpy as np

from ..exceptions import DopplermapError

# Stretches that each have a level of their own, such as a mission's sectors. A night is too short for one, since its
# level holds the rotation.
_SHORTEST_GAP = 1.0  # days
_GAP_STEPS = 8  # typical steps, which a gap must also exceed
_SHORTEST_STRETCH = 8.0  # days
_STEPS_A_PERIOD = 4  # the fewest typical steps in a period that is searched by default
_OVERSAMPLING = 10  # frequencies across a peak
_FREQUENCIES = (100, 2_000_000)  # the fewest and the most; the second bounds the memory
_NEAR_PEAK = np.linspace(-0.3, 0.3, 61)  # in widths of a peak
_CLEARLY_BETTER = 0.8  # of the variance left at the peak; twice the period always fits about as well


def long_stretches(days: np.ndarray) -> np.ndarray:
    """A label for each point's stretch between gaps; one for all, unless every stretch is long."""
    steps = np.diff(days, prepend=days[0])
    is_gap = steps > max(_SHORTEST_GAP, _GAP_STEPS * np.median(steps))
    labels = np.cumsum(is_gap)
    lengths = np.bincount(labels, np.where(is_gap, 0, steps))
    return labels if lengths.min() > _SHORTEST_STRETCH else np.zeros_like(labels)


def rotation_period(
    days: np.ndarray, flux: np.ndarray, error: np.ndarray, shortest: float | None, longest: float | None
) -> float:
    """The period of the highest peak, or twice that if a fit with one harmonic is clearly better there."""
    from astropy.timeseries import LombScargle

    span = np.ptp(days)
    low = 1 / (longest or span)
    high = 1 / (shortest or _STEPS_A_PERIOD * np.median(np.diff(np.unique(days))))
    if not low < high:
        raise DopplermapError("The range of periods to search is empty. Give shortest and longest.")
    frequency = np.linspace(low, high, int(np.clip(_OVERSAMPLING * span * (high - low), *_FREQUENCIES)))
    peak = frequency[np.argmax(LombScargle(days, flux, error).power(frequency))]
    with_harmonic = LombScargle(days, flux, error, nterms=2)

    def refined(centre: float) -> tuple[float, float]:
        """The best frequency near ``centre``, and the share of the variance that is left there."""
        near = np.clip(centre + _NEAR_PEAK / span, low, high)
        power = np.nan_to_num(with_harmonic.power(near))
        return near[power.argmax()], 1 - power.max()

    at_peak, left_at_peak = refined(peak)
    at_half, left_at_half = refined(peak / 2)
    is_double = peak / 2 > low and left_at_half < _CLEARLY_BETTER * left_at_peak
    return 1 / (at_half if is_double else at_peak)
