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
from ...linear.model import LinearGaussian
from ...linear.posterior import Mixture, Moments, Posterior
from ...linear.priors import Matern
from ...linear.shape import Shape
from ...observations.base import Observation, Rows
from ..surface import TEXTURE_DEGREES, geometries_at
from .gaussian import GaussianMethod
from .pixel_problem import PixelProblem
from .solution import MapGrid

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


def _smoothing(pixels: Pixels, grid: MapGrid) -> sparse.csr_array:
    """From the pixels to the places of a map, through a Gaussian one pixel wide."""
    places = Pixels(*np.reshape(np.meshgrid(grid.lon, grid.lat), (2, -1)))
    distance, index = KDTree(pixels.vectors()).query(places.vectors(), _NEIGHBOURS)
    weights = np.exp(-0.5 * distance**2 / pixels.area)
    weights /= weights.sum(axis=1, keepdims=True)
    starts = np.arange(len(index) + 1) * _NEIGHBOURS
    return sparse.csr_array((weights.ravel(), index.ravel(), starts), (len(index), pixels.lon.size))


@dataclass(frozen=True)
class MaxentMethod:
    """The ``pixels`` themselves are the unknowns."""

    pixels: Pixels

    def solve(self, observations: Sequence[Observation], numbers: np.ndarray) -> "MaxentSolution":
        """For the values ``numbers`` of all the target's parameters."""
        gaussian = GaussianMethod(Matern(), TEXTURE_DEGREES).solve(observations, numbers)
        pairs = zip(observations, geometries_at(observations, numbers), strict=True)
        blocks = [observation.pixel_blocks(geometry, self.pixels) for observation, geometry in pairs]
        return MaxentSolution(PixelProblem(gaussian, blocks), self.pixels)


class MaxentSolution:
    """The most probable map, with errors and evidence from a Gaussian approximation round it."""

    def __init__(self, problem: PixelProblem, pixels: Pixels) -> None:
        self._problem = problem
        self._pixels = pixels
        self._maximum = maximum_entropy(problem.block, problem.residuals)
        self.summary = problem.summary(self._maximum.log_evidence, {"alpha": self._maximum.alpha})
        self.measured = self._maximum.posterior.measured

    def signals(self) -> list[Rows]:
        """What the map adds to each observation."""
        return self._problem.signals(self._maximum.brightness - 1)

    def moments(self, grid: MapGrid, time: float | None = None) -> Mixture:
        """Latitudes x longitudes."""
        maximum = self._maximum
        smoothing = _smoothing(self._pixels, grid)

        def display(rows: np.ndarray) -> np.ndarray:
            return (rows @ smoothing.T).reshape(len(rows), grid.lat.size, grid.lon.size)

        removed = maximum.posterior.moments(display).removed
        density = maximum.posterior.moments(lambda rows: rows, density=True).density / self._pixels.area
        mean, density = display(np.array([maximum.brightness - 1, density]))
        prior_variance = (smoothing.power(2) @ maximum.brightness).reshape(mean.shape) / maximum.alpha
        return Mixture.of(Moments(mean, removed, density), prior_variance)

    def draws(self, grid: MapGrid, count: int, rng: np.random.Generator, time: float | None = None) -> np.ndarray:
        """Draws x latitudes x longitudes."""
        brightness = self._maximum.brightness
        errors = self._maximum.posterior.errors(rng.standard_normal((count, brightness.size)), rng)
        departures = np.maximum(brightness + errors, 0) - 1
        return (departures @ _smoothing(self._pixels, grid).T).reshape(count, grid.lat.size, grid.lon.size)

    def harmonics(self) -> None:
        """It has none."""
