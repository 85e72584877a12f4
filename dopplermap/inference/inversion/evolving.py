"""A free-form map that changes: a Gaussian process on the sphere that forgets its past as ``exp(-lag / timescale)``."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...exceptions import DopplermapError
from ...linear.grid import Node
from ...linear.model import LinearGaussian
from ...linear.priors import SurfacePrior
from ...linear.weights import apportion, log_mean, log_sum, normalised
from ...observations.base import Observation
from ..surface import QuickEvidence, texture_shapes, turning_grid
from .gaussian import GaussianSolution
from .solution import Summary

MOST_NUMBERS = 3000  # in the data
_TIMESCALES = 13
_SHORTEST = 0.5  # rotations; quicker changes could not be told from noise
_LONGEST = 200  # times the data's span; slower ones could not be told from none
_PLAUSIBLE = 4.0  # a shape with this much less log evidence at a few timescales is not tried at the rest
_NODES = 4


@dataclass(frozen=True)
class EvolvingMethod:
    """A ``prior`` on the harmonics up to ``lmax``, that lasts ``timescale`` days or as long as the evidence says."""

    prior: SurfacePrior
    lmax: int
    timescale: float | None

    def solve(self, observations: Sequence[Observation], numbers: np.ndarray) -> "EvolvingSolution":
        """For the values ``numbers`` of all the target's parameters."""
        size = sum(observation.numbers for observation in observations)
        if size > MOST_NUMBERS:
            raise DopplermapError(
                f"An evolving map takes up to {MOST_NUMBERS} numbers, not {size}. Map the data in parts."
            )
        return EvolvingSolution(observations, numbers, self)


class EvolvingSolution(GaussianSolution):
    """Each shape at each timescale needs a solution of its own, so all share the noise that suits a texture best.

    Attributes
    ----------
    timescales : ndarray
        Those that were tried, in days. The last is infinite.
    """

    def __init__(self, observations: Sequence[Observation], numbers: np.ndarray, method: EvolvingMethod) -> None:
        super().__init__(observations, numbers, method.lmax)
        period = observations[0].geometry.period
        shapes = [replace(shape, band_correlation=1.0) for shape in texture_shapes(method.prior, observations, period)]
        texture = turning_grid(observations, numbers, shapes)
        evidence = texture.log_evidence(self.residuals.turning)
        self._blocks = texture.blocks
        self._settings = evidence.best.settings
        self._log_blank = float(evidence.blank[0])
        self._other_noises = evidence.log_other_noises

        span = max(float(np.ptp(np.concatenate([observation.days for observation in observations]))), period)
        lasting = np.geomspace(_SHORTEST * period, _LONGEST * span, _TIMESCALES)
        self.timescales = np.append(lasting if method.timescale is None else method.timescale, np.inf)
        self._shapes = method.prior.shapes(method.lmax)
        self._logs = self._weigh()

    def _model(self, shape: int, timescale: int) -> LinearGaussian:
        evolving = replace(self._shapes[shape], timescale=float(self.timescales[timescale]))
        return LinearGaussian.of(self._blocks, evolving, self._settings)

    def _weigh(self) -> np.ndarray:
        """Shapes x timescales x amplitudes: the log evidence."""
        count = self.timescales.size
        logs = np.full((len(self._shapes), count, self._shapes[0].amplitudes.size), -np.inf)

        def fill(shapes: Sequence[int], timescales: Sequence[int]) -> None:
            for shape in shapes:
                for timescale in timescales:
                    if np.isneginf(logs[shape, timescale]).all():
                        logs[shape, timescale] = self._model(shape, timescale).log_evidence(self.residuals.turning)[0]

        everything = range(len(self._shapes))
        fill(everything, [count - 1])
        fill([len(self._shapes) // 2], range(count))
        likeliest = int(log_sum(logs[len(self._shapes) // 2, :-1]).argmax())
        fill(everything, [likeliest])
        heights = log_sum(logs[:, likeliest])
        fill(np.flatnonzero(heights > heights.max() - _PLAUSIBLE).tolist(), range(count))
        return logs + self._other_noises

    @property
    def _by_timescale(self) -> np.ndarray:
        return log_sum(self._logs, (0, 2)) - math.log(self._logs[:, 0].size)

    @property
    def log_bayes_factor_of_change(self) -> float:
        """Against a surface that lasts for ever."""
        return float(log_mean(self._by_timescale[:-1]) - self._by_timescale[-1])

    def timescale_quantiles(self, levels: Sequence[float]) -> list[float]:
        """Of the timescale's posterior, in days."""
        centres = np.log(self.timescales[:-1])
        step = centres[1] - centres[0] if centres.size > 1 else 0.0
        edges = np.append(centres - 0.5 * step, centres[-1] + 0.5 * step)
        cumulative = np.append(0, np.cumsum(normalised(self._by_timescale[:-1])))
        return np.exp(np.interp(levels, cumulative, edges)).tolist()

    @cached_property
    def nodes(self) -> list[Node]:  # type: ignore[override]
        """The posteriors that stand for all, each at its rms amplitude; the most probable first."""
        counts = apportion(normalised(log_sum(self._logs[:, :-1])), _NODES)
        nodes = []
        for shape, timescale in np.argwhere(counts).tolist():
            model = self._model(shape, timescale)
            amplitude = math.sqrt(normalised(self._logs[shape, timescale]) @ model.shape.amplitudes**2)
            posterior = model.condition(self.residuals.turning, amplitude)
            nodes.append(Node(model, amplitude, posterior, int(counts[shape, timescale])))
        return sorted(nodes, key=lambda node: -node.weight)

    @property
    def quick_evidence(self) -> QuickEvidence:
        """A quick form of the evidence, for bodies like this one."""
        return QuickEvidence(self.observations, self.nodes[0].model.shape, self._settings)

    @cached_property
    def summary(self) -> Summary:
        """Its evidence, and its most likely settings."""
        summary = self.summarise(float(log_mean(self._by_timescale[:-1])), self._log_blank, self.nodes[0])
        (summary.hyperparameters["timescale_days"],) = self.timescale_quantiles([0.5])
        return summary
