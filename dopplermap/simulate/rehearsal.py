"""The default analysis, run on mock data. It allows for drifts and unseen clouds, so it does worse than a best case."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import astropy.units as u
import numpy as np

from ..exceptions import recording
from ..inference.checks.verdict import STRONG
from ..inference.fitting.fitter import DynestyFitter
from ..inference.fitting.result import FitResult
from ..models.target import RotatingTarget
from .campaign import Campaign
from .fisher import Forecast

_LIVE_POINTS = 100  # gives the log evidence to 0.4, which is well under the scatter between mock data sets
EFFORT_ON_ERRORS = 3  # times the fits; errors scatter more than evidence, since a second peak comes and goes
_MOST_EFFORT = 4  # times those fits, if the errors scatter widely
_SETTLED = 1.3  # the ratio of the ends of a median's 68% interval, which is then good to 15%
_LEAST_EFFICIENCY = 0.05  # keeps one unlucky pair of fits from sending the search far astray


class Limit(NamedTuple):
    """The smallest detectable ``radius`` in degrees, and the share of the signal's power that the analysis uses."""

    radius: float
    efficiency: float


def errors_of(results: list[FitResult], name: str) -> list[float]:
    """One parameter's error in each of the results that have it."""
    rows = [row for result in results for row in result.summary() if row["parameter"] == name]
    return [0.5 * (row["minus"] + row["plus"]) for row in rows]


def _are_settled(results: list[FitResult]) -> bool:
    """Whether the median of each free parameter's error is well known."""
    model = results[0].model
    reach = 0.5 / math.sqrt(len(results))  # the standard error of the median's rank
    for name in model.param_names:
        if errors := errors_of(results, name):
            low, high = np.quantile(errors, [0.5 - reach, 0.5 + reach])
            if high > _SETTLED * low:
                return False
    return True


class Rehearsal:
    """Fits ``pairs`` of mock data sets for each question. ``tick`` is called after each pair."""

    def __init__(self, campaign: Campaign, pairs: int, seed: int, tick: Callable[[], object]) -> None:
        self._campaign = campaign.thinned()
        self._pairs = pairs
        self._rng = np.random.default_rng(seed)
        self._tick = tick

    def _fit_pair(self, target: RotatingTarget) -> list[FitResult]:
        results = []
        with recording(muted=True):
            for data in self._campaign.typical_pair(target, self._rng):
                fitter = DynestyFitter(_LIVE_POINTS, int(self._rng.integers(2**31)), progress=False)
                fitter(target, data)
                results.append(fitter.result)
        self._tick()
        return results

    def fits(self, target: RotatingTarget) -> list[FitResult]:
        """Default fits of mock observations of this target; more of them while the median of an error is unsettled."""
        fewest = EFFORT_ON_ERRORS * self._pairs
        results = [result for _ in range(fewest) for result in self._fit_pair(target)]
        for _ in range(fewest * (min(self._pairs, _MOST_EFFORT) - 1)):
            if _are_settled(results):
                break
            results += self._fit_pair(target)
        return results

    def limit(self, lone: RotatingTarget, best: Forecast, contrast: float, efficiency: float) -> Limit:
        """The radius at which the default fit of the one spot of ``lone`` reaches the threshold half of the time.

        The log Bayes factor is taken to be ``efficiency`` times the signal's power, less the best case's Occam
        penalty. Each pair of fits is made at the radius that this predicts, and corrects the efficiency.
        """
        spotted = lone.copy()
        spotted.contrast_0 = contrast
        used = 0.0
        offered = 0.0
        for weight in range(1, self._pairs + 1):  # later trials are nearer the answer
            radius = best.scaled(math.sqrt(efficiency)).smallest_radius(contrast, STRONG)
            if math.isnan(radius):
                break
            spotted.radius_0 = radius * u.deg
            values = best.spot(radius, contrast)
            penalty = efficiency * best.power(values) - STRONG
            achieved = np.mean([result.log_bayes_factor for result in self._fit_pair(spotted)])
            used += weight * (achieved + penalty)
            offered += weight * best.power(values)
            efficiency = max(used / offered, _LEAST_EFFICIENCY * efficiency)
        return Limit(best.scaled(math.sqrt(efficiency)).smallest_radius(contrast, STRONG), efficiency)
