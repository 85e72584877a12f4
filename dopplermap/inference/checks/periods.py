"""The period, from the evidence for a rotating surface."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import astropy.units as u
import numpy as np
from scipy.special import softmax

from ..._progress import each_of
from ...data.times import elapsed
from ...linear.priors import Matern
from ...models.target import RotatingTarget
from ...observations.base import Context, DataSet, Observation
from ...observations.compression import report_compression
from ...observations.datasets import observations_of, profiles_in, thinned
from ...observations.options import Options
from ...observations.periodogram import Periodogram, Series, peaks_of, periodogram
from ...observations.zeeman_rotation import PolarisedRotation
from ..judgement import Judgement
from ..period_peaks import Peak, refine_peak, with_period
from ..surface import (
    TEXTURE_DEGREES,
    QuickEvidence,
    blank_residuals,
    fixed_shapes,
    texture_shapes,
    turning_grid,
    weigh_blank,
)
from .changing_periods import FEWEST_TURNS, ChangingPeak, ChangingSearch, stands_out, strong_frequencies
from .verdict import STRONG

_SHORTEST = 0.8 / 24  # days: a brown dwarf would break up at about this period, and a star at a longer one
_SHORTEST_SAMPLED = 0.02  # days, where the data come three to a rotation
_LONGEST = 2.5  # times the data's span
_SOLAR_RADIUS = 695_700 / 86_400  # in km/s times days
# R sin(i), in solar radii, is log-uniform from Jupiter's to a subgiant's. It is less only for a body seen from near
# its pole, and more only for a giant.
_USUAL_RADII = 0.08, 10.0
_SMALLEST_RADIUS = 0.02  # Jupiter seen 12 degrees from its pole, where rotation changes almost nothing
_LARGEST_RADIUS = 200.0
_TILTS = (35.0, 60.0, 80.0)  # degrees, for an unknown inclination
_MOST_PEAKS = 14  # of the periodogram, that are refined
_MOST_CANDIDATES = 6  # of those, that get the full evidence
_ROUGH_MARGIN = 12.0, 0.3  # how far below the best a peak may lie, in the periodogram: at least, and as a share
_QUICK_MARGIN = 10.0, 0.1  # the same in the quick evidence
_DENSE_CURVE = 20_000  # points; so many follow a quick rotation closely, and the periodogram cannot miss it
_NO_SIGNAL = -3.0  # the rough log Bayes factor of such a curve, over all periods
_EVEN = 0.01  # the relative scatter of the steps of an even cadence
_MOSTLY = 0.9  # of the steps; the rest may be gaps
_FAR_FASTER = 8.0  # times the best frequency, which is twice its last harmonic
_QUICK_DEGREES = 12
_QUICK_CURVE_DEGREES = 6  # finer harmonics hold a thousandth of the variance of a light curve
_FEW_TURNS = 2.5
_MOST_SHOWN = 3000  # points of the periodogram that are kept for its figure


class Candidate(NamedTuple):
    """A peak of the evidence: its frequency in turns a day, that one's error, and the peak's height and mass."""

    frequency: float
    error: float
    log_bayes_factor: float
    log_mass: float  # the marginal Bayes factor from this peak
    lifetime: float = math.inf  # of the pattern, in days


@dataclass(frozen=True)
class PeriodPrior:
    """Frequencies from ``low`` to ``high``: uniform in their log, but for what a known ``vsini`` makes unlikely."""

    low: float
    high: float
    vsini: float | None

    @classmethod
    def of(
        cls, data: Sequence[DataSet], vsini: float | None, shortest: float | None, longest: float | None
    ) -> "PeriodPrior":
        """Between the periods given, in days, or else over all that the data and the physics allow."""
        days = [np.unique(elapsed(dataset.time)) for dataset in data]
        steps = [float(np.quantile(np.diff(each), 0.2)) for each in days if each.size > 3]
        exposures = [0.0 if each.exposure is None else float(np.median(each.exposure.to_value(u.day))) for each in data]
        if shortest is None:
            # Rotation is smeared out within an exposure of half a period.
            shortest = max(float(np.clip(3 * min(steps, default=0), _SHORTEST_SAMPLED, _SHORTEST)), 2 * min(exposures))
            shortest = shortest if steps else math.inf
        if longest is None:
            longest = _LONGEST * max(float(np.ptp(each)) for each in days) or 1.0
            if vsini:
                longest = min(longest, 2 * math.pi * _LARGEST_RADIUS * _SOLAR_RADIUS / vsini)
        return cls(1 / longest, 1 / shortest, vsini)

    def _radius(self, frequencies: np.ndarray | float) -> np.ndarray:
        """R sin(i), in solar radii."""
        return np.divide(self.vsini or math.inf, 2 * np.pi * frequencies * _SOLAR_RADIUS)

    def needs_tiny_radius(self, frequency: float) -> bool:
        """Whether vsini rules this frequency out."""
        return bool(self._radius(frequency) < _SMALLEST_RADIUS)

    def _log_weights(self, frequencies: np.ndarray) -> np.ndarray:
        if not self.vsini:
            return np.zeros(np.shape(frequencies))
        radius = self._radius(frequencies)
        smallest, largest = _USUAL_RADII
        return 2 * np.log(np.minimum(radius / smallest, 1)) - np.log(np.maximum(radius / largest, 1))

    def log_density(self, frequencies: np.ndarray) -> np.ndarray:
        """For each turn a day."""
        mean_weight = np.exp(self._log_weights(np.geomspace(self.low, self.high, 200))).mean()
        return self._log_weights(frequencies) - np.log(frequencies * mean_weight * math.log(self.high / self.low))


def _nyquist_frequency(dataset: DataSet) -> float:
    """Above which an even cadence only repeats the lower frequencies; infinite for an uneven one."""
    steps = np.diff(np.unique(elapsed(dataset.time)))
    if not steps.size:
        return 0.0
    cadence = float(np.median(steps))
    return 0.5 / cadence if np.mean(np.abs(steps / cadence - 1) < _EVEN) > _MOSTLY else math.inf


def _within(values: np.ndarray, margin: tuple[float, float], level: float) -> np.ndarray:
    """Which values are near enough to the best, which stands ``level`` above no signal."""
    least, share = margin
    return values > values.max() - max(least, share * level)


def _thinned_scan(frequencies: np.ndarray, scores: np.ndarray) -> dict[str, object]:
    """The periodogram for a figure: the highest point in each of some equal steps of the log of the period."""
    steps = (np.log(frequencies / frequencies[0]) / np.log(frequencies[-1] / frequencies[0]) * _MOST_SHOWN).astype(int)
    starts = np.flatnonzero(np.diff(steps, prepend=-1))
    kept = starts + np.array([part.argmax() for part in np.split(scores, starts[1:])])
    return {
        "name": "score of the rough scan",
        "days": (1 / frequencies[kept]).tolist(),
        "score": scores[kept].round(2).tolist(),
    }


class PeriodSearch:
    """A periodogram finds the peaks, a quick evidence refines them, and the full evidence ranks the best.

    ``target`` has no features. Its inclination is ``tilt`` degrees, or is chosen from a few if that is None.
    Once it has found its `fixed_peaks`, its ``judgement`` is that of the best period.
    """

    def __init__(
        self, target: RotatingTarget, data: Sequence[DataSet], options: Options, prior: PeriodPrior, tilt: float | None
    ) -> None:
        self.target = target = target.copy()
        self.prior = prior
        self.judgement = Judgement()
        self._flickers = False
        self.epochs = sum(map(len, data))
        self._data = data
        self._options = options
        self._tilts = _TILTS if tilt is None else (tilt,)
        self.span = max(float(np.ptp(elapsed(dataset.time))) for dataset in data)
        target.inclination = self._tilts[len(self._tilts) // 2] * u.deg
        # Under so long a period, the nights of a light curve share one normalisation at every period tried.
        target.period = max(self.span / 2, 1 / prior.high) * u.day
        self._polarised = PolarisedRotation(target, data)

    def _log_evidence(self, quick: QuickEvidence, frequency: float) -> float:
        """Of the brightness, with what Stokes V adds."""
        return quick(with_period(self.target, 1 / frequency)) + self._polarised.log_bayes_factor(frequency)

    def _observe(self, shortest: float) -> list[Observation]:
        ends = np.array([shortest, 1 / self.prior.low]) / self.target.body.origins["period"].scale
        context = Context(self.target, self._options, {"period": ends})
        period = self.target.period.quantity.to_value(u.day)
        return observations_of([thinned(dataset, shortest, period) for dataset in self._data], context)

    def _starts(self, frequencies: np.ndarray, scores: np.ndarray) -> np.ndarray:
        peaks, heights = peaks_of(frequencies, scores + self.prior.log_density(frequencies), _MOST_PEAKS)
        # Two features that lie opposite each other, or one alone, can make the true period half or twice the peak's.
        relatives = peaks[0] * np.array([0.5, 2.0])
        relatives = relatives[(relatives > self.prior.low) & (relatives < self.prior.high)]
        is_close = _within(heights, _ROUGH_MARGIN, scores.max())
        if max(map(len, self._data), default=0) > _DENSE_CURVE:
            # An even cadence gives weaker aliases at far shorter periods, which would keep the curve from being binned.
            is_close &= (peaks < _FAR_FASTER * peaks[0]) | _within(heights, _ROUGH_MARGIN, 0.0)
            if heights[0] - math.log(self.span) < _NO_SIGNAL:  # these peaks are all noise, and each takes seconds
                return peaks[:1]
        return np.append(peaks[is_close], relatives)

    def _refine(self, quick: QuickEvidence, start: float) -> Peak:
        ends = self.prior.low, self.prior.high
        return refine_peak(lambda frequency: self._log_evidence(quick, frequency), start, self.span, ends)

    def _choose_tilt(self, quick: QuickEvidence, frequency: float) -> None:
        evidences = []
        for tilt in self._tilts:
            self.target.inclination = tilt * u.deg
            evidences.append(quick(with_period(self.target, 1 / frequency)))
        self.target.inclination = self._tilts[int(np.argmax(evidences))] * u.deg

    def _quick_peaks(self, observations: Sequence[Observation], starts: np.ndarray) -> list[Peak]:
        """The peaks that deserve the full evidence."""
        observations = [observation.at_period(1 / starts[0]) for observation in observations]
        lmax = _QUICK_DEGREES if profiles_in(self._data) else _QUICK_CURVE_DEGREES
        shapes = fixed_shapes(Matern(), lmax, observations)
        evidence, quick = weigh_blank(observations, with_period(self.target, 1 / starts[0]), shapes)
        first = self._refine(quick, float(starts[0]))
        self._choose_tilt(quick, first.frequency)
        peaks: list[Peak] = []
        for start in each_of([first.frequency, *starts[1:].tolist()], "refining periods"):
            peak = self._refine(quick, start)
            if all(abs(peak.frequency - known.frequency) > 2 * max(peak.width, known.width) for known in peaks):
                peaks.append(peak)
        masses = np.array([peak.log_area + self.prior.log_density(np.array(peak.frequency)) for peak in peaks])
        is_close = _within(masses, _QUICK_MARGIN, masses.max() - float(evidence.blank[0]))
        return [peaks[index] for index in np.argsort(-masses)[:_MOST_CANDIDATES] if is_close[index]]

    def _spread(self, quick: QuickEvidence, frequency: float) -> float:
        """With few phases repeated, a sharp peak can stand on broad shoulders."""
        if self.span * frequency >= _FEW_TURNS:
            return 0.0
        offsets = 0.04 * frequency * np.arange(-6, 7)
        weights = softmax([self._log_evidence(quick, frequency + offset) for offset in offsets])
        return math.sqrt(weights @ offsets**2)

    def _candidate(self, observations: Sequence[Observation], start: Peak) -> tuple[Candidate, float]:
        """With the log evidence in place of the log Bayes factor; and the log evidence without a surface."""
        observations = [observation.at_period(1 / start.frequency) for observation in observations]
        shapes = fixed_shapes(Matern(), TEXTURE_DEGREES, observations)
        numbers = with_period(self.target, 1 / start.frequency)
        evidence, quick = weigh_blank(observations, numbers, shapes)
        peak = self._refine(quick, start.frequency)
        height = float(evidence.surface[0]) + peak.height - quick(numbers)
        log_share = peak.log_area - peak.height + float(self.prior.log_density(np.array(peak.frequency)))
        error = math.hypot(peak.width, self._spread(quick, peak.frequency))
        return Candidate(peak.frequency, error, height, height + min(log_share, 0.0)), float(evidence.blank[0])

    def _judge(self, observations: Sequence[Observation], period: float) -> Judgement:
        """A surface that changes is allowed for only if a fixed one fails, since it costs far more."""
        observations = [observation.at_period(period) for observation in observations]
        numbers = with_period(self.target, period)
        residuals = blank_residuals(observations, numbers).turning
        fixed = fixed_shapes(Matern(), TEXTURE_DEGREES, observations)[1:2]
        for shapes in (fixed, texture_shapes(Matern(), observations, period)):
            grid = turning_grid(observations, numbers, shapes)
            judgement = Judgement.of_texture(observations, numbers, grid, grid.log_evidence(residuals))
            if judgement.is_sound:
                break
        return judgement

    @cached_property
    def _observations(self) -> list[Observation]:
        return self._observe(1 / self.prior.high)

    def _series(self, observations: Sequence[Observation]) -> list[Series]:
        return [each.series() for each in observations] + self._polarised.series

    @cached_property
    def _periodogram(self) -> Periodogram:
        return periodogram(self._series(self._observations), self.prior.low, self.prior.high)

    def scan(self) -> dict[str, object]:
        """The periodogram, for a figure."""
        return _thinned_scan(self._periodogram.frequencies, self._periodogram.scores)

    def _with_slower(self, starts: list[float], divisors: Sequence[int]) -> list[float]:
        """The distinct ``starts``, and the slower rotations whose harmonics they might be."""
        if not starts:
            return []
        highest = float(self._periodogram.frequencies[self._periodogram.scores.argmax()])
        slower = [starts[0] / divisor for divisor in divisors] + [highest] * (highest < starts[0])
        distinct: list[float] = []
        for start in starts + slower:
            if start >= self.prior.low and all(abs(start - known) * self.span > 0.5 for known in distinct):
                distinct.append(start)
        return distinct

    @cached_property
    def strong_frequencies(self) -> list[float]:
        """Those from which a search for a changing surface starts, the strongest first."""
        frequencies, scores, first_order = self._periodogram
        is_distinct = frequencies < max(map(_nyquist_frequency, self._data))
        starts = strong_frequencies(frequencies, first_order * is_distinct, self.span)
        if not profiles_in(self._data):
            return self._with_slower(starts, [2])
        # In line profiles, the first order need not be the strongest.
        starts = strong_frequencies(frequencies, scores * is_distinct, self.span) + starts
        return self._with_slower(starts, [2, 3, 4])

    def changing_near(self, candidate: Candidate) -> list[Candidate]:
        """The `changing_peaks` from a fixed surface's peak, unless the `strong_frequencies` have covered that."""
        is_covered = any(abs(candidate.frequency - start) * self.span < 1 for start in self.strong_frequencies)
        if is_covered or candidate.frequency * self.span < FEWEST_TURNS:
            return []
        return self.changing_peaks(self._with_slower([candidate.frequency], [2]))

    def changing_peaks(self, starts: Sequence[float]) -> list[Candidate]:
        """The likely frequencies for a surface that changes, the best first; none unless it clearly does, and turns."""
        if not starts:
            return []
        observations = self._observations if profiles_in(self._data) else self._observe(1 / max(starts))
        peaks = ChangingSearch(self._series(observations), self.span, (self.prior.low, self.prior.high)).run(starts)
        # In line profiles a rotation also has a direction, which flicker lacks.
        could_be_flicker = peaks and peaks[0].is_broad and not profiles_in(self._data)
        if could_be_flicker and not self._stands_out(peaks[0].frequency, peaks[0].width):
            self._flickers = True
            return []
        candidates = sorted(map(self._changing_candidate, peaks), key=lambda candidate: -candidate.log_mass)
        if not candidates or candidates[0].log_mass < STRONG or candidates[0].frequency * self.span < FEWEST_TURNS:
            return []
        report_compression(observations)
        return candidates

    def _changing_candidate(self, peak: ChangingPeak) -> Candidate:
        log_share = math.log(math.sqrt(math.tau) * peak.error) + float(self.prior.log_density(np.array(peak.frequency)))
        return Candidate(peak.frequency, peak.error, peak.gain, peak.gain + min(log_share, 0.0), peak.lifetime)

    def _stands_out(self, frequency: float, width: float) -> bool:
        return stands_out(frequency, width, self._periodogram.frequencies, self._periodogram.first_order, self.span)

    def is_flicker(self, candidate: Candidate) -> bool:
        """Whether the data vary smoothly without any period, and neither of a peak's first orders rises above that."""
        return self._flickers and not any(self._stands_out(order * candidate.frequency, 0.0) for order in (1, 2))

    def fixed_peaks(self) -> list[Candidate]:
        """The likely frequencies for a surface that never changes, the best first."""
        observations = self._observations
        frequencies, scores, _ = self._periodogram
        starts = self._starts(frequencies, scores)
        if not profiles_in(self._data):
            observations = self._observe(1 / starts.max())
        peaks = self._quick_peaks(observations, starts)
        if not profiles_in(self._data):
            observations = self._observe(1 / max(peak.frequency for peak in peaks))
        report_compression(observations)
        pairs = [self._candidate(observations, peak) for peak in each_of(peaks, "weighing periods")]
        pairs.sort(key=lambda pair: -pair[0].log_mass)
        blank = pairs[0][1]
        candidates: list[Candidate] = []
        for candidate, _ in pairs:
            if all(abs(candidate.frequency - known.frequency) > 2 * known.error for known in candidates):
                logs = {"log_bayes_factor": candidate.log_bayes_factor - blank, "log_mass": candidate.log_mass - blank}
                candidates.append(candidate._replace(**logs))
        self.judgement = self._judge(observations, 1 / candidates[0].frequency)
        return candidates
