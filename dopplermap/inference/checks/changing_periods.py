"""The period of a surface that changes within the data.

Spots that come and go make the phase wander. A fixed surface then fits best at some side peak, or at twice the period,
and its peak is far narrower than the true error.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from ..._progress import each_of
from ...observations.periodogram import Series, peaks_of
from ...observations.wandering import LEAST_UNMODELLED, Wandering, WanderingModel
from ..period_peaks import refine_peak

FEWEST_TURNS = 5.0  # within which a change can be told from the shape of the light curve
_CLUSTER = 0.06  # in the log of the frequency: the width of a peak that lasts a few rotations
_NARROW_PEAK = 8.0  # rotations in a lifetime; smooth noise without a period has imitated up to three
_WIDEST_PEAK = 0.15  # of its frequency
_FLANK = 0.2, 0.8  # of that frequency: where the power of any flicker is measured
_MOST_CLUSTERS = 3
_WEAKEST_CLUSTER = 0.25  # of the strongest one's power
_SHORTEST_LIFE = 1.0  # rotations; a pattern that is renewed faster gives no period
_APERIODIC_LIFE = 0.25  # rotations, for noise that is smooth but does not return
_FOR_EVER = 1e4  # times the data's span
_LIFETIME_STEP = 5.0  # a factor
_HINT = 1.0  # a gain in log-likelihood; enough for a change that is so slow that it only widens the error
_CLEAR = 8.0  # the same for a quicker change, or for a peak
_GAP = 10.0  # usual steps between epochs, beyond which the target counts as unwatched
_RIVAL = 30.0, 0.03  # how far below the best a start may lie and still be fitted: at least, and for each number
_VARIANCES = math.log(1e-3), math.log(10.0)  # the logs of the ends of their range
_DETAILS = 0.1, 30.0  # the ends of its range
_START_DETAILS = 1.0, 8.0  # of broad patches, and of small spots
_START_LIFE = 10.0  # rotations
_MOST_STARTS = 3  # that are followed further
_MOST_STEPS = 25  # of each fit
_FEWEST_STRETCHES = 5  # of the data, from whose scatter an error can be had
# Spots grow and fade smoothly, so the phase runs further than the model's random walk does; most of all if it runs one
# way throughout the data. These were chosen on other draws of the study "changing_periods".
_INFLATION = 1.2
_SLOW_INFLATION = 1.8


class ChangingPeak(NamedTuple):
    """A frequency in turns a day with its error, the pattern's ``lifetime`` in days, and the ``gain`` from rotation."""

    frequency: float
    error: float
    lifetime: float
    gain: float  # in log-likelihood, over variations that have no period

    @property
    def is_broad(self) -> bool:
        """Whether flicker could have made it."""
        return self.lifetime * self.frequency < _NARROW_PEAK

    @property
    def width(self) -> float:
        """Half of that over which its power is spread."""
        return max(1 / (math.tau * self.lifetime), self.error)


def strong_frequencies(frequencies: np.ndarray, scores: np.ndarray, span: float) -> list[float]:
    """The highest peaks that lie well apart, and those of the clusters that hold the most power."""
    is_used = frequencies * span >= FEWEST_TURNS
    frequencies = frequencies[is_used]
    power = np.maximum(scores[is_used], 0)
    if not power.any():
        return []
    cells = (np.log(frequencies / frequencies[0]) / _CLUSTER).astype(int)
    highest = np.zeros(cells[-1] + 1)
    np.maximum.at(highest, cells, power)
    found = []
    for strengths in (highest, np.convolve(np.bincount(cells, power), [0.5, 1, 0.5])[1:-1]):
        tops, heights = peaks_of(np.arange(strengths.size), strengths, _MOST_CLUSTERS)
        for top in tops[heights > _WEAKEST_CLUSTER * heights[0]]:
            near = slice(*np.searchsorted(cells, [top - 1, top + 2]))
            found.append(float(frequencies[near][power[near].argmax()]))
    return found


def stands_out(frequency: float, width: float, frequencies: np.ndarray, scores: np.ndarray, span: float) -> bool:
    """Whether there is clearly more power within ``width`` of a ``frequency`` than below it, as in no flicker.

    Each independent frequency's power is taken as exponentially distributed (Whittle 1953).
    """
    power = scores - scores.min()
    width = min(max(width, 1 / span), _WIDEST_PEAK * frequency)
    low, high = np.multiply(_FLANK, frequency)
    parts = power[np.abs(frequencies - frequency) < width], power[(frequencies > low) & (frequencies < high)]
    if not all(part.size for part in parts):
        return True  # the user has left no other periods to compare with
    counts = span * (frequencies[1] - frequencies[0]) * np.array([part.size for part in parts])
    means = np.array([part.mean() for part in parts])
    return bool(means[0] > means[1] and counts @ np.log(np.average(means, weights=counts) / means) > _CLEAR)


class ChangingSearch:
    """For some ``series`` that ``span`` so many days, and frequencies between two ``ends``."""

    def __init__(self, series: Sequence[Series], span: float, ends: tuple[float, float]) -> None:
        self._models = [WanderingModel(each) for each in series]
        self._days = np.concatenate([model.days for model in self._models])
        self._span = span
        self._ends = ends

    def _log_terms(self, trial: Wandering) -> np.ndarray:
        return np.concatenate([model.log_terms(trial) for model in self._models])

    def _log_likelihood(self, trial: Wandering) -> float:
        return float(self._log_terms(trial).sum())

    def _width(self, lifetime: float) -> float:
        """About that of a peak, in turns a day."""
        return 1 / (math.tau * math.sqrt(lifetime * self._span))

    def _likely_starts(self, frequencies: Sequence[float]) -> list[Wandering]:
        logs = {}
        for frequency in frequencies:
            plain = Wandering(frequency, _START_LIFE / frequency, drift_time=1 / frequencies[0])
            tried = {start: self._log_likelihood(start) for start in (plain._replace(detail=d) for d in _START_DETAILS)}
            best = max(tried, key=tried.__getitem__)
            logs[best] = tried[best]
        return sorted(logs, key=logs.__getitem__, reverse=True)[:_MOST_STARTS]

    def _fixed(self, start: Wandering) -> Wandering:
        """With a pattern that lasts for ever, at the top of the nearest peak."""
        trial = start._replace(lifetime=_FOR_EVER * self._span)

        def log_likelihood(frequency: float) -> float:
            return self._log_likelihood(trial._replace(frequency=frequency))

        return trial._replace(frequency=refine_peak(log_likelihood, start.frequency, self._span, self._ends).frequency)

    def _best_lifetime(self, start: Wandering) -> Wandering:
        lifetimes = np.exp(np.arange(-math.log(start.frequency / 2), math.log(start.lifetime), np.log(_LIFETIME_STEP)))
        return max((start._replace(lifetime=each) for each in lifetimes.tolist()), key=self._log_likelihood)

    def _fitted(self, start: Wandering, lives: tuple[float, float], reach: float) -> Wandering:
        """The best lifetime within ``lives`` days, frequency within ``reach`` of the start's, and variances."""
        width = self._width(min(max(start.lifetime, lives[0]), lives[1]))
        lowest, highest = np.clip(start.frequency + np.array([-reach, reach]), *self._ends) - start.frequency
        bounds: list[ArrayLike] = [
            (lowest / width, highest / width),
            np.log(lives),
            *[_VARIANCES] * 3,
            np.log(_DETAILS),
            np.log(np.array([0.1, max(self._span * start.frequency, 1.0)]) / start.frequency),
            (math.log(LEAST_UNMODELLED), _VARIANCES[1]),
        ]

        def trial_at(point: np.ndarray) -> Wandering:
            return Wandering(start.frequency + width * float(point[0]), *np.exp(point[1:]).tolist())

        best = minimize(
            lambda point: -self._log_likelihood(trial_at(point)),
            np.clip(np.append(0.0, np.log(start[1:])), *np.array(bounds).T),
            method="L-BFGS-B",
            bounds=bounds,
            options={"maxiter": _MOST_STEPS, "eps": 1e-4, "ftol": 0.02 / self._days.size},
        )
        return trial_at(best.x)

    def _error(self, best: Wandering) -> float:
        """From the peak's curvature, or from how far stretches of the data disagree if that is more (White 1982)."""
        step = self._width(best.lifetime)
        below, middle, above = (
            self._log_terms(best._replace(frequency=best.frequency + offset)) for offset in (-step, 0.0, step)
        )
        bend = np.sum(2 * middle - below - above)
        if not bend > 0:
            return math.inf
        count = max(int(self._span / best.lifetime), _FEWEST_STRETCHES)
        stretches = np.minimum((count * (self._days - self._days.min()) / np.ptp(self._days)).astype(int), count - 1)
        slopes = np.bincount(stretches, 0.5 * (above - below))
        steps = np.diff(np.unique(self._days))
        watched = np.minimum(steps, _GAP * np.median(steps)).sum()
        inflation = _INFLATION + _SLOW_INFLATION * math.sqrt(min(best.lifetime / watched, 1))
        return inflation * step * math.sqrt(max(bend, count * slopes.var(ddof=1))) / bend

    def _log_aperiodic(self, best: Wandering) -> float:
        """Of drifts, and of smooth variations that die away within a rotation."""
        lifetime = _APERIODIC_LIFE / best.frequency
        start = best._replace(lifetime=lifetime, higher=math.exp(_VARIANCES[0]))
        return self._log_likelihood(self._fitted(start, (lifetime / 10, lifetime), best.frequency))

    def run(self, frequencies: Sequence[float]) -> list[ChangingPeak]:
        """The peaks near these ``frequencies``, the best first; none unless the surface clearly changes."""
        fixed = [self._fixed(start) for start in self._likely_starts(frequencies)]
        starts = [self._best_lifetime(each) for each in fixed]
        steadiest = max(fixed, key=self._log_likelihood)
        logs = np.array([self._log_likelihood(start) for start in starts])
        if logs.max() < self._log_likelihood(steadiest) + _HINT:
            return []

        for_ever = _FOR_EVER * self._span
        is_rival = logs > logs.max() - max(_RIVAL[0], _RIVAL[1] * self._days.size)
        fits = [
            self._fitted(start, (_SHORTEST_LIFE / start.frequency, for_ever), 2 * _CLUSTER * start.frequency)
            for start in each_of([starts[index] for index in np.flatnonzero(is_rival)], "following a changing pattern")
        ]
        fits.sort(key=self._log_likelihood, reverse=True)
        steadiest = self._fitted(steadiest, (for_ever, for_ever), 1 / self._span)
        needed = _HINT if fits[0].lifetime > self._span else _CLEAR
        if self._log_likelihood(fits[0]) < self._log_likelihood(steadiest) + needed:
            return []
        aperiodic = self._log_aperiodic(fits[0])
        peaks = (
            ChangingPeak(fit.frequency, self._error(fit), fit.lifetime, self._log_likelihood(fit) - aperiodic)
            for fit in fits
        )
        return [peak for peak in peaks if math.isfinite(peak.error)]
