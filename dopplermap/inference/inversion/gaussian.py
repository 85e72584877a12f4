"""Maps under a Gaussian prior, for which the linear model gives the posterior in closed form."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ...geometry.sphere import harmonics, synthesize
from ...linear.grid import Evidence, ModelGrid, Node
from ...linear.posterior import Mixture
from ...linear.priors import SurfacePrior
from ...linear.weights import apportion
from ...observations.base import Observation, Rows
from ..surface import (
    SteadySurface,
    blank_residuals,
    fixed_shapes,
    sees_steady_surface,
    split_signal,
    turning_grid,
    with_blank,
)
from .solution import MapGrid, Summary, noise_record

# Patches that lie at random make bands too, with about this share of their own standard deviation.
BANDS_OF_PATCHES = 0.5
_STEADY_NODES = 24


@dataclass(frozen=True)
class GaussianMethod:
    """A ``prior`` on the harmonics up to ``lmax``."""

    prior: SurfacePrior
    lmax: int

    def solve(self, observations: Sequence[Observation], numbers: np.ndarray) -> "FixedSolution":
        """For the values ``numbers`` of all the target's parameters."""
        grid = turning_grid(observations, numbers, fixed_shapes(self.prior, self.lmax, observations))
        return FixedSolution(observations, numbers, self.lmax, grid)


class GaussianSolution:
    """A turning surface, of which subclasses give the ``nodes`` and the ``summary``, and its bands and caps."""

    nodes: list[Node]

    def __init__(self, observations: Sequence[Observation], numbers: np.ndarray, lmax: int) -> None:
        self.observations = observations
        self.numbers = numbers
        self.lmax = lmax
        self.residuals = blank_residuals(observations, numbers)

    def steady_for(self, amplitude: float) -> SteadySurface | None:
        """The bands and caps of a turning surface of this amplitude, unless they are part of it."""
        if sees_steady_surface(self.observations):
            return None
        return SteadySurface(self.observations, self.numbers, self.lmax, BANDS_OF_PATCHES * amplitude)

    def summarise(self, turning: float, blank: float, best: Node) -> Summary:
        """From the turning part's log evidence with a surface and without, and its most likely node."""
        steady = self.steady_for(0.0)
        without, with_bands = (0.0, 0.0) if steady is None else np.ravel(steady.log_evidence(self.residuals))
        noise = noise_record(self.observations, best.model.settings)
        hyperparameters = {"amplitude": best.amplitude, "noise_scale": noise.get("noise_scale", [1.0])[0]}
        hyperparameters |= best.model.shape.hyperparameters
        log_evidence = turning + float(with_blank(without, with_bands))
        return Summary(log_evidence, blank + float(without), hyperparameters, noise)

    @cached_property
    def _steady(self) -> tuple[SteadySurface | None, list[Node]]:
        steady = self.steady_for(float(_average(self.nodes, [node.amplitude for node in self.nodes])))
        if steady is None:
            return None, []
        rows = steady.rows(self.residuals)
        return steady, steady.grid.condition(rows, steady.grid.log_evidence(rows), 1, _STEADY_NODES)

    @property
    def measured(self) -> float:
        """How many numbers of the turning surface the data measure."""
        return float(_average(self.nodes, [node.posterior.measured for node in self.nodes]))

    def signals(self) -> list[Rows]:
        """What the mean surface adds to each observation."""
        steady, steady_nodes = self._steady
        return split_signal(self.observations, _mean_signal(self.nodes), _mean_signal(steady_nodes) if steady else [])

    def harmonics(self) -> np.ndarray:
        """The mean surface's harmonics from degree 1."""
        mean = _average(self.nodes, [self._padded(node.posterior.mean()[None])[0] for node in self.nodes])
        steady, nodes = self._steady
        if steady is None:
            return mean
        return mean + steady.harmonics(_average(nodes, [node.posterior.mean() for node in nodes])[None])[0]

    def _padded(self, coefficients: np.ndarray) -> np.ndarray:
        return np.pad(coefficients, ((0, 0), (0, (self.lmax + 1) ** 2 - 1 - coefficients.shape[1])))

    def _steady_moments(self, on_meridian: np.ndarray) -> Mixture | None:
        steady, nodes = self._steady
        if steady is None:
            return None
        to_rings = steady.harmonics(np.eye(nodes[0].posterior.size)) @ on_meridian.T
        parts = []
        for node in nodes:
            moments = node.posterior.moments(lambda rows: (rows @ to_rings)[..., None])
            parts.append(Mixture.of(moments, node.amplitude**2 * (node.model.shape.variances @ to_rings**2)[:, None]))
        return Mixture.average(parts, [node.weight for node in nodes])

    def moments(self, grid: MapGrid, time: float | None = None) -> Mixture:
        """Latitudes x longitudes. The resolution is worked out only if no ``time`` is given."""
        on_meridian = harmonics(np.zeros(grid.lat.size), grid.lat, self.lmax)
        display = partial(synthesize, lon=grid.lon, lat=grid.lat)
        parts = []
        for node in self.nodes:
            shape = node.model.shape
            variance = on_meridian[:, : shape.variances.size] ** 2 @ shape.variances + shape.unresolved
            moments = node.posterior.moments(display, time, density=time is None)
            parts.append(Mixture.of(moments, node.amplitude**2 * variance[:, None]))
        turning = Mixture.average(parts, [node.weight for node in self.nodes])
        steady = self._steady_moments(on_meridian)
        return turning if steady is None else turning + steady

    def draws(self, grid: MapGrid, count: int, rng: np.random.Generator, time: float | None = None) -> np.ndarray:
        """Draws x latitudes x longitudes. Detail finer than the harmonics is independent from pixel to pixel."""
        rows, owners = _draw_coefficients(self.nodes, count, rng, time)
        coefficients = np.vstack([self._padded(some) for some in rows])
        steady, nodes = self._steady
        if steady is not None:
            coefficients += rng.permutation(steady.harmonics(np.vstack(_draw_coefficients(nodes, count, rng)[0])))
        maps = synthesize(coefficients, grid.lon, grid.lat)
        unresolved = np.array([node.amplitude * np.sqrt(node.model.shape.unresolved) for node in owners])
        return maps + unresolved[:, None, None] * rng.standard_normal(maps.shape)


class FixedSolution(GaussianSolution):
    """A surface that never changes, averaged over a ``grid`` of its prior and noise."""

    def __init__(self, observations: Sequence[Observation], numbers: np.ndarray, lmax: int, grid: ModelGrid) -> None:
        super().__init__(observations, numbers, lmax)
        self.grid = grid
        self.evidence: Evidence = grid.log_evidence(self.residuals.turning)

    @cached_property
    def nodes(self) -> list[Node]:  # type: ignore[override]
        """The posteriors that stand for the whole grid's."""
        return self.grid.condition(self.residuals.turning, self.evidence)

    @cached_property
    def summary(self) -> Summary:
        """Its evidence, and its most likely settings."""
        best = self.grid.most_likely(self.residuals.turning, self.evidence.best.settings)
        return self.summarise(float(self.evidence.surface[0]), float(self.evidence.blank[0]), best)


def _average(nodes: Sequence[Node], values: Sequence[np.ndarray | float]) -> np.ndarray:
    return np.average(np.array(values), 0, [node.weight for node in nodes])


def _mean_signal(nodes: Sequence[Node]) -> list[np.ndarray]:
    return [_average(nodes, block) for block in zip(*(node.posterior.signal for node in nodes), strict=True)]


def _draw_coefficients(
    nodes: Sequence[Node], count: int, rng: np.random.Generator, time: float | None = None
) -> tuple[list[np.ndarray], list[Node]]:
    """Rows of coefficients from each node, and the node behind each row."""
    rows = []
    owners = []
    for node, share in zip(nodes, apportion(np.array([node.weight for node in nodes]), count), strict=True):
        posterior = node.posterior
        rows.append(posterior.mean(time) + posterior.errors(rng.standard_normal((share, posterior.size)), rng, time))
        owners += [node] * share
    return rows, owners
