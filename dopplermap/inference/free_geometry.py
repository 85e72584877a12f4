"""The body's free properties: their priors, and their posterior with the surface marginalised."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import astropy.units as u
import numpy as np
from scipy.special import ndtr, ndtri

from ..exceptions import warn
from ..linear.weights import log_sum
from ..models.base import vary
from ..models.target import RotatingTarget
from ..observations.base import DataSet, Observation
from ..observations.datasets import all_days, idle_parameters, profiles_in
from ..observations.mean_line import measured_by_mean_line
from ..observations.periodogram import STEPS_PER_CYCLE, peaks_of, periodogram
from ..observations.priors import prior_of
from ..sampling.adaptive import adaptive_sample
from ..sampling.space import Dimension, Space
from .company import companion_priors
from .period_peaks import Peak, refine_peak

LogEvidence = Callable[[np.ndarray], float]  # of the values of all the target's parameters
EvidenceNear = Callable[[np.ndarray], LogEvidence]  # for such values, a log evidence that is good near them

_MOST_PERIODS = 400  # tried on a grid, for data without a periodogram
_PEAKS = 4
_RIVAL_SHARE = 0.05  # of the posterior, in other peaks of the period
_PRIOR_REACH = 2.0  # standard deviations of the prior
_FLAT = 0.7  # a range of log evidence that hardly changes a prior
_FEWEST_EFFECTIVE = 20
_EDGE = 0.05  # of a prior's range


def priors_of(
    target: RotatingTarget, names: Sequence[str], data: Sequence[DataSet], uses_mean_line: bool
) -> list[Dimension]:
    """The priors of some free parameters. The body's own move to their medians, so that no start is remembered.

    The mean line informs vsini and the like through their priors, so that its errors cannot become features.
    """
    days = all_days(data, target)
    companions = companion_priors(target, names, data)  # first, since the mean line needs the orbit
    dimensions = [companions.get(name) or Dimension.of(*prior_of(target, name, data, days)) for name in names]
    measured = measured_by_mean_line(data, target, names) if uses_mean_line else {}
    for axis, name in enumerate(names):
        if name in measured:
            dimensions[axis] = dimensions[axis].times_normal(*measured[name], "the mean line")
        if target.body.origins[name].feature is None and name not in companions:
            getattr(target, name).value = float(dimensions[axis].ppf(np.array([0.5]))[0])
    return dimensions


def at_edge(dimensions: Sequence[Dimension], samples: np.ndarray) -> list[str]:
    """The parameters of which most ``samples`` crowd into one end of the prior."""
    names = []
    for dimension, column in zip(dimensions, samples.T, strict=False):
        low, high = dimension.ends
        distance = min(np.median(column) - low, high - np.median(column))
        if distance <= min(_EDGE * (high - low), 2 * column.std()):
            names.append(dimension.name)
    return names


@dataclass
class GeometrySamples:
    """The posterior of the free properties.

    Attributes
    ----------
    best : ndarray
        Their most probable values.
    samples, log_evidences : ndarray
        Equally weighted rows of values, and the log evidence at each.
    log_evidence, log_share : float
        The log evidence with them marginalised; and that, less the one at the best.
    is_flat : bool
        Whether the evidence hardly depends on them.
    doubts : list of str
        Why their errors may not hold.
    """

    best: np.ndarray
    samples: np.ndarray
    log_evidences: np.ndarray
    log_evidence: float
    log_share: float
    is_flat: bool
    doubts: list[str]

    def warn(self) -> None:
        """Pass the doubts on to the user."""
        for doubt in self.doubts:
            warn(doubt)


class FreeGeometry:
    """Some free parameters of a ``target``, with the priors ``dimensions``, for data that ``span`` so many days.

    The parameters named ``unweighed`` keep their priors: the evidence is taken at their medians.
    """

    def __init__(
        self, target: RotatingTarget, dimensions: Sequence[Dimension], span: float, unweighed: Collection[str] = ()
    ) -> None:
        self.target = target.copy()
        self.space = Space(list(dimensions))
        self.names = [dimension.name for dimension in dimensions]
        self.varied: dict[str, np.ndarray | None] = {dimension.name: dimension.ends for dimension in dimensions}
        self._span = span
        self._is_unweighed = np.array([name in unweighed for name in self.names], bool)
        self._scratch = target.copy()

    @classmethod
    def of(cls, target: RotatingTarget, data: Sequence[DataSet], uses_mean_line: bool) -> FreeGeometry:
        """All the free parameters of a featureless target that the data depend on."""
        target = target.copy()
        idle = ("temperature", *idle_parameters(data))
        names = [name for name in target.param_names if not (target.fixed[name] or target.tied[name] or name in idle)]
        # A surface of random patches prefers the vsini that a lone spot's track would fill, which is too low.
        unweighed = ["vsini"] if uses_mean_line and profiles_in(data) else []
        dimensions = priors_of(target, names, data, uses_mean_line)
        return cls(target, dimensions, float(np.ptp(all_days(data, target))), unweighed)

    def numbers(self, values: np.ndarray) -> np.ndarray:
        """The values of all the target's parameters."""
        return vary(self._scratch, self.names, values)

    def fitted(self, sampled: GeometrySamples) -> RotatingTarget:
        """A copy of the target at the best values, with their errors."""
        target = self.target.copy()
        vary(target, self.names, sampled.best)
        for name, column in zip(self.names, sampled.samples.T, strict=True):
            getattr(target, name).std = float(column.std())
        return target

    def columns(self, samples: np.ndarray) -> dict[str, u.Quantity]:
        """Rows of values as named columns."""
        return {each.name: column * each.unit for each, column in zip(self.space.dimensions, samples.T, strict=True)}

    def _period_peaks(
        self, evidence_near: EvidenceNear, observations: Sequence[Observation]
    ) -> tuple[list[Peak], tuple[float, float]]:
        """The evidence's peaks along the frequency, with the prior's density, the heaviest first; and its range."""
        axis = self.names.index("period")
        dimension = self.space.dimensions[axis]
        scale = self.target.body.origins["period"].scale
        high, low = (1 / (dimension.ends * scale)).tolist()
        values = self.space(np.full(len(self.names), 0.5))

        def numbers_at(frequency: float) -> np.ndarray:
            values[axis] = 1 / (frequency * scale)
            return self.numbers(values)

        def log_density(frequency: float) -> float:
            step = 1e-3 * (high - low)
            edges = np.clip(frequency + np.array([step, -step]), low, high)
            return math.log(max(float(np.diff(dimension.cdf(1 / (edges * scale)))[0] / np.ptp(edges)), 1e-300))

        if observations:
            grid, scores, _ = periodogram([observation.series() for observation in observations], low, high)
        else:
            count = int(np.clip(STEPS_PER_CYCLE * self._span * (high - low), 7, _MOST_PERIODS))
            grid = np.linspace(low, high, count)
            log_evidence = evidence_near(numbers_at(0.5 * (low + high)))
            scores = np.array([log_evidence(numbers_at(frequency)) for frequency in grid])
        starts, _ = peaks_of(
            grid, scores + np.log(np.abs(np.gradient(dimension.cdf(1 / (grid * scale)))) + 1e-300), _PEAKS
        )
        log_evidence = evidence_near(numbers_at(starts[0]))
        peaks: list[Peak] = []
        for start in starts.tolist():
            peak = refine_peak(lambda frequency: log_evidence(numbers_at(frequency)), start, self._span, (low, high))
            if all(abs(peak.frequency - known.frequency) > 2 * known.width for known in peaks):
                peaks.append(peak._replace(height=peak.height + log_density(peak.frequency)))
        return sorted(peaks, key=lambda peak: -peak.log_area), (low, high)

    def _start(
        self, evidence_near: EvidenceNear, observations: Sequence[Observation]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[float]]:
        """In normal scores of the priors: where to look, how far, and which axes are broad. Also the rival periods."""
        centre = np.zeros(len(self.names))
        reach = np.full(len(self.names), _PRIOR_REACH)
        is_broad = np.zeros(len(self.names), bool)
        if "period" not in self.names:
            return centre, reach, is_broad, []
        # Its evidence has many peaks, one for each whole turn more or less.
        (best, *others), ends = self._period_peaks(evidence_near, observations)
        axis = self.names.index("period")
        frequencies = np.clip(best.frequency + 3 * best.width * np.array([1, 0, -1]), *ends)
        levels = self.space.dimensions[axis].cdf(1 / (frequencies * self.target.body.origins["period"].scale))
        scores = ndtri(np.clip(levels, 1e-4, 1 - 1e-4))
        centre[axis] = scores[1]
        reach[axis] = max(0.5 * np.ptp(scores), 1e-6)
        total = log_sum(np.array([peak.log_area for peak in (best, *others)]))
        rivals = [1 / peak.frequency for peak in others if peak.log_area > total + math.log(_RIVAL_SHARE)]
        is_broad[axis] = bool(rivals)
        return centre, reach, is_broad, rivals

    def sample(
        self, evidence_near: EvidenceNear, observations: Sequence[Observation], count: int, rng: np.random.Generator
    ) -> GeometrySamples:
        """Draw ``count`` samples. The periodogram of the ``observations``, if there are any, guides the period."""
        centre, reach, is_broad, rivals = self._start(evidence_near, observations)
        at_centre = self.space(ndtr(centre))
        log_evidence = evidence_near(self.numbers(at_centre))

        def at(scores: np.ndarray) -> float:
            scores = np.where(self._is_unweighed, 0.0, scores)
            return log_evidence(self.numbers(self.space(np.clip(ndtr(scores), 1e-9, 1 - 1e-9))))

        probes = 0.75 * _PRIOR_REACH * np.eye(centre.size)
        heights = np.array([at(centre), *map(at, probes), *map(at, -probes)])
        if np.ptp(heights) < _FLAT:
            samples = self.space(rng.random((count, centre.size)))
            level = float(heights.mean())
            return GeometrySamples(at_centre, samples, np.zeros(count), level, level - heights[0], True, [])

        run = adaptive_sample(at, centre, reach, is_broad, count, rng)
        doubts = []
        if run.effective_size < _FEWEST_EFFECTIVE:
            periods = ", ".join(f"{(days * u.day).to(self.target.period.unit):.4g}" for days in rivals)
            cause = f"The periods {periods} fit about as well as the best. " if rivals else ""
            doubts.append(
                f"The sampling of {', '.join(self.names)} did not settle: it has only {run.effective_size:.0f} "
                f"effective samples, so their errors are rough. {cause}Narrow their bounds, or fix one."
            )
        samples = self.space(np.clip(ndtr(run.samples), 1e-9, 1 - 1e-9))
        best = self.space(np.clip(ndtr(run.best), 1e-9, 1 - 1e-9))
        log_share = run.log_evidence - at(run.best)
        return GeometrySamples(best, samples, run.log_likelihoods, run.log_evidence, log_share, False, doubts)
