"""A free-form map that changes: a Gaussian process on the sphere that forgets its past as ``exp(-lag / timescale)``."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...linear.priors import SurfacePrior
from ...linear.weights import log_mean
from ...observations.base import Observation
from ..surface import QuickEvidence, texture_shapes, turning_grid
from .gaussian import GaussianSolution
from .solution import Summary
from .timescales import PeakSearch, timescale_grid, timescale_quantiles, weigh_all

_MOST_DENSE = 600  # numbers in the data; about here the two solvers take the same time
_TIMESCALES = 13


@dataclass(frozen=True)
class EvolvingMethod:
    """A ``prior`` on the harmonics up to ``lmax``, that lasts ``timescale`` days or as long as the evidence says."""

    prior: SurfacePrior
    lmax: int
    timescale: float | None

    def solve(self, observations: Sequence[Observation], numbers: np.ndarray) -> "EvolvingSolution":
        """For the values ``numbers`` of all the target's parameters."""
        return EvolvingSolution(observations, numbers, self)


class EvolvingSolution(GaussianSolution):
    """A surface that changes, averaged over how long it lasts."""

    def __init__(self, observations: Sequence[Observation], numbers: np.ndarray, method: EvolvingMethod) -> None:
        super().__init__(observations, numbers, method.lmax)
        period = observations[0].geometry.period
        span = max(float(np.ptp(np.concatenate([observation.days for observation in observations]))), period)
        days = timescale_grid(period, span, _TIMESCALES)
        days = days if method.timescale is None else np.array([method.timescale])
        shapes = method.prior.shapes(method.lmax)
        rows = self.residuals.turning

        is_short = sum(observation.numbers for observation in observations) <= _MOST_DENSE
        textures = texture_shapes(method.prior, observations, period) if is_short else shapes
        grid = turning_grid(observations, numbers, [replace(shape, band_correlation=1.0) for shape in textures])
        evidence = grid.log_evidence(rows)
        self._log_blank = float(evidence.blank[0])
        blocks = grid.blocks
        if is_short:
            self._lasting = weigh_all(blocks, rows, shapes, days, evidence)
        else:
            logs = grid.log_amplitudes(rows, evidence.best.settings)
            start = [float(shape.amplitudes[each.argmax()]) for shape, each in zip(shapes, logs, strict=True)]
            del grid  # its caches are large
            self._lasting = PeakSearch(blocks, rows, shapes, days).run(evidence, start, math.sqrt(period * span))
        self.nodes = self._lasting.nodes

    @property
    def log_bayes_factor_of_change(self) -> float:
        """Against a surface that lasts for ever."""
        return float(log_mean(self._lasting.logs)) - self._lasting.log_fixed

    def timescale_quantiles(self, levels: Sequence[float]) -> list[float]:
        """Of the timescale's posterior, in days."""
        return timescale_quantiles(self._lasting.days, self._lasting.logs, levels)

    @property
    def quick_evidence(self) -> QuickEvidence:
        """A quick form of the evidence, for bodies like this one."""
        model = self.nodes[0].model
        return QuickEvidence(self.observations, model.shape, model.settings, self._lasting.solver)

    @cached_property
    def summary(self) -> Summary:
        """Its evidence, and its most likely settings."""
        summary = self.summarise(float(log_mean(self._lasting.logs)), self._log_blank, self.nodes[0])
        (summary.hyperparameters["timescale_days"],) = self.timescale_quantiles([0.5])
        return summary
