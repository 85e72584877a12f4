"""Classic maximum entropy (Gull 1989), solved in the data's singular space (Bryan 1990).

The brightness ``b`` maximises ``alpha * S - chi2 / 2``, where ``S = sum(b - 1 - b ln b)``. ``alpha`` is
lowered until the structure that the map holds, ``-2 alpha S``, equals the number of directions that the
data measure well, which is where the evidence peaks. Round that map the prior is a Gaussian of variance
``b / alpha``, so the linear model gives the errors.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ...geometry.sphere import Pixels
from ...linear.block import Block
from ...linear.model import LinearGaussian, compressed
from ...linear.posterior import Mixture, Moments, Posterior
from ...linear.priors import Matern
from ...linear.shape import Shape
from ...observations.base import Observation, Rows
from ..surface import TEXTURE_DEGREES, geometries_at
from .gaussian import GaussianMethod
from .solution import MapGrid, Summary, noise_record

_SPREADS = np.array([0.005, 2.0])  # limits on a pixel's prior deviation, 1 / sqrt(alpha); log-uniform
_FIRST_SPREAD = 0.05
_MOST_ROUNDS = 40
_SETTLED = 0.01  # a change of log(alpha)
_LONGEST_STEP = 10  # a factor on alpha
_NEWTON_STEPS = 60
_HALVINGS = 40
_NEGLIGIBLE_GAIN = 0.01  # in log-likelihood
_LARGEST_LOG = 50  # of a trial brightness
_NEIGHBOURS = 24


def _maximise(response: np.ndarray, data: np.ndarray, alpha: float, dual: np.ndarray) -> np.ndarray:
    """Newton's method on the convex dual problem, in which ``ln b = response @ dual``."""
    pull = data + response.sum(axis=0)

    def cost(trial: np.ndarray) -> float:
        return np.exp(np.minimum(response @ trial, _LARGEST_LOG)).sum() - trial @ pull + 0.5 * alpha * trial @ trial

    for _ in range(_NEWTON_STEPS):
        brightness = np.exp(response @ dual)
        gradient = brightness @ response - pull + alpha * dual
        step = np.linalg.solve((response.T * brightness) @ response + alpha * np.eye(dual.size), -gradient)
        gain = -alpha * gradient @ step
        before = cost(dual)
        for _ in range(_HALVINGS):
            if cost(dual + step) <= before:
                break
            step /= 2
        dual = dual + step
        if gain < _NEGLIGIBLE_GAIN:
            break
    return dual


@dataclass
class Maximum:
    """The most probable ``brightness``, with the Gaussian ``posterior`` round it and its evidence."""

    brightness: np.ndarray
    alpha: float
    posterior: Posterior
    log_evidence: float


def maximum_entropy(block: Block, residuals: np.ndarray) -> Maximum:
    """For one block of white noise, whose coefficients are the pixels' departures from a brightness of 1."""
    dual = np.zeros(block.size)
    wanted = _FIRST_SPREAD**-2
    for _ in range(_MOST_ROUNDS):
        alpha = wanted
        dual = _maximise(block.response, residuals[0], alpha, dual)
        brightness = np.exp(block.response @ dual)
        entropy = np.sum(brightness - 1 - brightness * (block.response @ dual))
        model = LinearGaussian.of([block], Shape(brightness, _SPREADS))
        posterior = model.condition([residuals], alpha**-0.5)
        wanted = float(np.clip(posterior.measured / max(-2 * entropy, 1e-30), *_SPREADS[::-1] ** -2))
        if abs(math.log(wanted / alpha)) < _SETTLED:
            break
        wanted = float(np.clip(wanted, alpha / _LONGEST_STEP, alpha * _LONGEST_STEP))
    misfit = residuals - (brightness - 1) @ block.response
    log_likelihood = float(block.noise.log_probability(0, misfit)[0])
    log_occam = 0.5 * np.log1p(-np.minimum(posterior.shrinkage, 1 - 1e-16)).sum()
    # Alpha is marginalised by the width of the evidence's peak.
    width = math.sqrt(4 * math.pi / max(np.sum(posterior.shrinkage**2), 1e-30))
    share = min(width / (2 * math.log(_SPREADS[1] / _SPREADS[0])), 1.0)
    return Maximum(brightness, alpha, posterior, float(log_likelihood + alpha * entropy + log_occam + math.log(share)))


class PixelProblem:
    """The data against the brightness of each pixel, as one block, under the noise that suits a Gaussian prior best.

    Attributes
    ----------
    block, residuals
        For the pixels' departures from a brightness of 1.
    """

    def __init__(self, observations: Sequence[Observation], numbers: np.ndarray, pixels: Pixels) -> None:
        self.observations = observations
        self.pixels = pixels
        self.gaussian = GaussianMethod(Matern(), TEXTURE_DEGREES).solve(observations, numbers)
        evidence = self.gaussian.evidence
        self._settings = evidence.best.settings
        self._other_noises = evidence.log_other_noises
        geometries = geometries_at(observations, numbers)
        self._blocks = [each.pixel_blocks(own, pixels) for each, own in zip(observations, geometries, strict=True)]
        turning_settings = iter(self._settings)
        settings = []
        residuals = []
        for observation in observations:
            turning, steady = observation.residuals(observation.packing.scenes(numbers))
            settings += [next(turning_settings) for _ in turning] + [0] * len(steady)
            residuals += turning + steady
        blocks = [block for own in self._blocks for block in own]
        self.block, self.residuals = compressed(blocks, tuple(settings), residuals)

    def summary(self, log_evidence: float, hyperparameters: dict[str, float]) -> Summary:
        """For a solution with this log evidence of the ``block``."""
        noise = noise_record(self.observations, self._settings)
        total = log_evidence + self._other_noises
        hyperparameters = hyperparameters | {"noise_scale": noise.get("noise_scale", [1.0])[0]}
        return Summary(total, self.gaussian.summary.log_featureless, hyperparameters, noise)

    def signals(self, departures: np.ndarray) -> list[Rows]:
        """What a surface adds to each observation."""
        signals = []
        for observation, blocks in zip(self.observations, self._blocks, strict=True):
            rows = [departures @ block.response for block in blocks]
            turning_count = observation.block_counts[0]
            signals.append(Rows(rows[:turning_count], rows[turning_count:]))
        return signals

    def smoothing(self, grid: MapGrid) -> sparse.csr_array:
        """From the pixels to the places of a map, through a Gaussian one pixel wide."""
        places = Pixels(*np.reshape(np.meshgrid(grid.lon, grid.lat), (2, -1)))
        distance, index = KDTree(self.pixels.vectors()).query(places.vectors(), _NEIGHBOURS)
        weights = np.exp(-0.5 * distance**2 / self.pixels.area)
        weights /= weights.sum(axis=1, keepdims=True)
        starts = np.arange(len(index) + 1) * _NEIGHBOURS
        return sparse.csr_array((weights.ravel(), index.ravel(), starts), (len(index), self.pixels.lon.size))


@dataclass(frozen=True)
class MaxentMethod:
    """The ``pixels`` themselves are the unknowns."""

    pixels: Pixels

    def solve(self, observations: Sequence[Observation], numbers: np.ndarray) -> "MaxentSolution":
        """For the values ``numbers`` of all the target's parameters."""
        return MaxentSolution(PixelProblem(observations, numbers, self.pixels))


class MaxentSolution:
    """The most probable map, with errors and evidence from a Gaussian approximation round it."""

    def __init__(self, problem: PixelProblem) -> None:
        self._problem = problem
        self._maximum = maximum_entropy(problem.block, problem.residuals)
        self.summary = problem.summary(self._maximum.log_evidence, {"alpha": self._maximum.alpha})
        self.measured = self._maximum.posterior.measured

    def signals(self) -> list[Rows]:
        """What the map adds to each observation."""
        return self._problem.signals(self._maximum.brightness - 1)

    def moments(self, grid: MapGrid, time: float | None = None) -> Mixture:
        """Latitudes x longitudes."""
        maximum = self._maximum
        smoothing = self._problem.smoothing(grid)

        def display(rows: np.ndarray) -> np.ndarray:
            return (rows @ smoothing.T).reshape(len(rows), grid.lat.size, grid.lon.size)

        removed = maximum.posterior.moments(display).removed
        density = maximum.posterior.moments(lambda rows: rows, density=True).density / self._problem.pixels.area
        mean, density = display(np.array([maximum.brightness - 1, density]))
        prior_variance = (smoothing.power(2) @ maximum.brightness).reshape(mean.shape) / maximum.alpha
        return Mixture.of(Moments(mean, removed, density), prior_variance)

    def draws(self, grid: MapGrid, count: int, rng: np.random.Generator, time: float | None = None) -> np.ndarray:
        """Draws x latitudes x longitudes."""
        brightness = self._maximum.brightness
        errors = self._maximum.posterior.errors(rng.standard_normal((count, brightness.size)), rng)
        departures = np.maximum(brightness + errors, 0) - 1
        return (departures @ self._problem.smoothing(grid).T).reshape(count, grid.lat.size, grid.lon.size)

    def harmonics(self) -> None:
        """It has none."""
