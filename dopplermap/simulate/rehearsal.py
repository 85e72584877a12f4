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
_LEAST_EFFICIENCY = 0.05  # keeps one unlucky pair of fits from sending the search far astray


class Limit(NamedTuple):
    """The smallest detectable ``radius`` in degrees, and the share of the signal's power that the analysis uses."""

    radius: float
    efficiency: float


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
        """Default fits of mock observations of this target."""
        return [result for _ in range(EFFORT_ON_ERRORS * self._pairs) for result in self._fit_pair(target)]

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
