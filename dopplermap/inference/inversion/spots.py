"""Maps in which each place is photosphere or spot."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...exceptions import warn
from ...geometry.sphere import Pixels, harmonics
from ...linear.block import Block
from ...linear.grid import ModelGrid
from ...linear.posterior import Mixture
from ...observations.base import Observation, Rows, SpotResponse
from ..checks.verdict import STRONG
from ..surface import fixed_shapes, geometries_at, turning_blocks, with_blank
from .annealing import anneal
from .bodies import Bodies
from .gaussian import FixedSolution, GaussianMethod
from .pixel_problem import PixelProblem
from .solution import MapGrid
from .spot_chain import Model, filling
from .temperatures import Temperatures, band_of

# A component of the data is dropped if a pattern of unit length changes it by less than this. Spots, whose patterns
# are shorter still on such fine scales, then move it by under a tenth of its noise.
_FAINTEST = 0.3
_CONTRASTS = 0.02, 1.0  # the limits of a uniform prior
_INTERVAL = 0.025, 0.975


def _places(pixels: Pixels) -> np.ndarray:
    return np.ascontiguousarray(pixels.vectors().T)


def _black_spot(response: SpotResponse, light: np.ndarray, estimate: np.ndarray) -> list[np.ndarray]:
    """For each block, what a black spot on each pixel adds, once that is divided by the ``light`` that is left.

    One divisor serves all the observations. What this one's own differs by is worked out round an ``estimate``.
    """
    return [np.outer(response.light - light, estimate @ block.response) - block.response for block in response.blocks]


def _own_lines(response: SpotResponse) -> list[np.ndarray]:
    if response.own_lines is None:
        return [np.zeros(block.response.shape) for block in response.blocks]
    return [block.response for block in response.own_lines]


def _with_free_contrast(responses: Sequence[SpotResponse], estimate: np.ndarray) -> list[list[Block]]:
    """The unknowns are how dark each pixel is, and then, for any lines of the spots' own, how much they shine."""
    has_own_lines = any(response.own_lines is not None for response in responses)
    blocks = []
    for response in responses:
        matrices = _black_spot(response, responses[0].light, estimate)
        if has_own_lines:
            matrices = [np.vstack(pair) for pair in zip(matrices, _own_lines(response), strict=True)]
        blocks.append([replace(old, response=new) for old, new in zip(response.blocks, matrices, strict=True)])
    return blocks


def _with_contrasts(
    responses: Sequence[SpotResponse], contrasts: Sequence[float], estimate: np.ndarray
) -> list[list[Block]]:
    """The unknowns are the spotted shares of the pixels."""
    blocks = []
    for response, contrast in zip(responses, contrasts, strict=True):
        ratio = contrast / contrasts[0]
        black = _black_spot(response, responses[0].light / ratio, ratio * estimate)
        pairs = zip(black, _own_lines(response), strict=True)
        matrices = [contrast * dimming + (1 - contrast) * lines for dimming, lines in pairs]
        blocks.append([replace(old, response=new) for old, new in zip(response.blocks, matrices, strict=True)])
    return blocks


@dataclass(frozen=True)
class SpotsMethod:
    """Two states on these ``pixels``. The ``gaussian`` method weighs the noise, and is the rival in the evidence."""

    pixels: Pixels
    gaussian: GaussianMethod
    temperatures: Temperatures | None
    seed: int

    def _gaussian_for(
        self, observations: Sequence[Observation], numbers: np.ndarray, ratios: np.ndarray
    ) -> FixedSolution:
        """With each observation's contrast over the first's, or else the colour of the spots would count as noise."""
        lmax = self.gaussian.lmax
        blocks = turning_blocks(observations, geometries_at(observations, numbers), lmax)
        factors = np.repeat(ratios, [observation.block_counts[0] for observation in observations])
        scaled = [replace(each, response=factor * each.response) for each, factor in zip(blocks, factors, strict=True)]
        grid = ModelGrid(scaled, fixed_shapes(self.gaussian.prior, lmax, observations))
        return FixedSolution(observations, numbers, lmax, grid)

    def solve(self, observations: Sequence[Observation], numbers: np.ndarray) -> "SpotsSolution":
        """For the values ``numbers`` of all the target's parameters."""
        given = self.temperatures
        contrasts = [1.0 if given is None else given.contrast(band_of(observation)) for observation in observations]
        ratios = np.array(contrasts) / contrasts[0]
        gaussian = self._gaussian_for(observations, numbers, ratios)
        estimate = harmonics(*self.pixels, gaussian.lmax) @ gaussian.harmonics()
        responses = [
            observation.spot_response(geometry, self.pixels, ratio * estimate)
            for observation, geometry, ratio in zip(
                observations, geometries_at(observations, numbers), ratios, strict=True
            )
        ]
        if given is None:
            problem = PixelProblem(gaussian, _with_free_contrast(responses, estimate))
            return SpotsSolution(problem, self.pixels, responses[0].light, None, self.seed)
        problem = PixelProblem(gaussian, _with_contrasts(responses, contrasts, estimate))
        return SpotsSolution(problem, self.pixels, contrasts[0] * responses[0].light, contrasts[0], self.seed)


class SpotsSolution:
    """Draws of a surface of two states, whose photosphere has a brightness of 1.

    ``light`` is the share of the disk's light that each unknown pixel takes. A given ``contrast`` is already part of
    that, and of the ``problem``.

    Attributes
    ----------
    contrasts, shares : ndarray
        For each draw: the spots' contrast, and their share of the whole surface.
    log_bayes_factors : ndarray
        Over the Gaussian process: the estimate, and the least and the most that it may be.
    """

    def __init__(
        self, problem: PixelProblem, pixels: Pixels, light: np.ndarray, contrast: float | None, seed: int
    ) -> None:
        self._problem = problem
        self._light = light
        block = problem.block
        is_seen = np.linalg.norm(block.response, axis=0) > _FAINTEST
        parts = np.split(block.response[:, is_seen], len(block.response) // light.size)
        table = np.ascontiguousarray(np.column_stack([*parts, light]), np.float32)
        data = problem.residuals[0, is_seen]
        limits = _CONTRASTS if contrast is None else (1.0, 1.0)
        self._model = Model(_places(pixels), math.sqrt(pixels.area), table, data, limits)
        self._annealed = annealed = anneal(self._model, np.random.default_rng([seed, 1]))

        self._fillings = self._filled(self._model.places)
        self.shares = self._fillings.mean(axis=1)
        self.contrasts = np.array([contrast or surface.contrast for surface in annealed.surfaces])
        log_rest = float(block.noise.log_probability(0, problem.residuals[:, ~is_seen])[0])
        medians = {"contrast": float(np.median(self.contrasts)), "spotted_share": float(np.median(self.shares))}
        self.summary = problem.summary(log_rest + annealed.log_evidence, medians)
        shifts = np.array([annealed.log_evidence, *annealed.log_evidence_range]) - annealed.log_evidence
        # The spots' prior includes a featureless surface, so the rival's must too.
        rival = with_blank(self.summary.log_featureless, self._gaussian.summary.log_evidence)
        self.log_bayes_factors = self.summary.log_evidence - rival + shifts

    @property
    def _gaussian(self) -> FixedSolution:
        return self._problem.gaussian

    @property
    def measured(self) -> float:
        """How many numbers of a surface the data measure, as the Gaussian process counts them."""
        return self._gaussian.measured

    def _filled(self, places: np.ndarray) -> np.ndarray:
        """Draws x places."""
        return np.array([filling(places, self._model.width, surface.discs) for surface in self._annealed.surfaces])

    def _departures(self, grid: MapGrid) -> np.ndarray:
        places = _places(Pixels(*np.reshape(np.meshgrid(grid.lon, grid.lat), (2, -1))))
        return -(self.contrasts[:, None] * self._filled(places)).reshape(-1, grid.lat.size, grid.lon.size)

    def signals(self) -> list[Rows]:
        """What the draws add to each observation, on average."""
        contrasts = np.array([surface.contrast for surface in self._annealed.surfaces])
        weights = 1 / (1 - contrasts * (self._fillings @ self._light)) / contrasts.size
        unknowns = np.array([contrasts * weights, (1 - contrasts) * weights]) @ self._fillings
        return self._problem.signals(unknowns.ravel()[: len(self._problem.block.response)])

    def moments(self, grid: MapGrid, time: float | None = None) -> Mixture:
        """Latitudes x longitudes. The sensitivity and the resolution are the Gaussian process's."""
        departures = self._departures(grid)
        # A state that no draw has at some place may still have a probability of about one over their number.
        unsampled = np.mean(self.contrasts**2) / len(departures)
        gaussian = self._gaussian.moments(grid)
        return replace(gaussian, mean=departures.mean(axis=0), variance=departures.var(axis=0) + unsampled)

    def draws(self, grid: MapGrid, count: int, rng: np.random.Generator, time: float | None = None) -> np.ndarray:
        """Draws x latitudes x longitudes, spread evenly over the chains."""
        departures = self._departures(grid)
        return departures[((np.arange(count) + rng.random()) * len(departures) / count).astype(int)]

    def harmonics(self) -> None:
        """It has none."""


def _preference(least: float, most: float) -> str:
    if least > STRONG:
        return "spots"
    return "gp" if most < -STRONG else "undecided"


def spots_record(bodies: Bodies, temperatures: Temperatures | None) -> Mapping[str, object]:
    """What a map of spots adds to its ``meta``."""
    assert isinstance(bodies.best, SpotsSolution)
    solutions = [solution for solution in bodies.solutions if isinstance(solution, SpotsSolution)]
    record: dict[str, object] = {}
    for name, values in (
        ("spotted_share", np.concatenate([solution.shares for solution in solutions])),
        ("spot_contrast", np.concatenate([solution.contrasts for solution in solutions])),
    ):
        record[name] = float(np.median(values))
        record[f"{name}_interval"] = np.quantile(values, _INTERVAL).tolist()
    estimate, least, most = bodies.best.log_bayes_factors.tolist()
    record["log_bayes_factor_over_gp"] = estimate
    record["log_bayes_factor_over_gp_range"] = [least, most]
    record["preferred_method"] = _preference(least, most)
    if record["preferred_method"] == "gp":
        warn(
            f"The data prefer the Gaussian process to dark spots, by over {-most:.0f} in log evidence. The surface may "
            "have bright or smooth features, so do not trust the spots' errors or their share. Use method='gp'."
        )
    if temperatures is not None:
        record["temperatures_k"] = [temperatures.photosphere, temperatures.spot]
    return record
