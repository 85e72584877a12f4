"""One random surface under all the observations.

It has two independent parts. The *turning* part is all that rotation carries across the disk. The *steady* part is its
bands and polar caps, which only a mean line profile can see.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..geometry.view import Geometry
from ..linear.block import Block, Residuals, Settings
from ..linear.grid import Evidence, Member, ModelGrid
from ..linear.model import LinearGaussian, log_terms_of_row
from ..linear.noise import WhiteNoise
from ..linear.priors import SurfacePrior, ZonalPrior, degree_of, with_zonal_factor, zonal_harmonics
from ..linear.shape import Shape, knots_of
from ..linear.solver import EigenSolver, SolverType
from ..linear.weights import log_mean
from ..observations.base import Observation, Rows

TEXTURE_DEGREES = 22  # finer detail acts on a fit like noise, which the line noise already allows for
BLANK = 0.25  # the prior probability that a part of the surface is featureless
_STRONG_BANDS = 25.0  # a factor on the variance of bands and caps, where they are part of the turning surface
_BAND_CORRELATION = 0.8  # bands see the same clouds, but at other depths, with other contrasts and small shifts
_EVOLVING_DEGREES = 10
_COARSER_DEGREES = (8, 14)
_SAME_EVIDENCE = 1.0  # detail that adds less than this to the log evidence cannot make it depend much on the geometry
_FEWEST_ROTATIONS = 3  # over which a texture may change
_MOST_EVOLVING = 1200  # patterns
_MOST_EVOLVING_ENTRIES = 20_000_000  # in their response, of which each setting of the noise makes a copy


def blank_residuals(observations: Sequence[Observation], numbers: np.ndarray) -> Rows:
    """One row: the data less a featureless body, for the values ``numbers`` of all the target's parameters."""
    return Rows.joined([each.residuals(each.packing.scenes(numbers).featureless()) for each in observations])


def geometries_at(observations: Sequence[Observation], numbers: np.ndarray) -> list[Geometry]:
    """Each observation's geometry, for the values ``numbers`` of all the target's parameters."""
    return [observation.packing.scenes(numbers).geometry for observation in observations]


def band_indices(observations: Sequence[Observation]) -> list[int]:
    """A number for each observation's band. One without a name goes with the first."""
    names = list(dict.fromkeys(observation.band for observation in observations if observation.band))
    return [names.index(observation.band) if observation.band else 0 for observation in observations]


def sees_steady_surface(observations: Sequence[Observation]) -> bool:
    """Whether bands and caps are part of the turning surface, which then has no steady part beside it."""
    return any(observation.sees_steady_surface for observation in observations)


def fixed_shapes(prior: SurfacePrior, lmax: int, observations: Sequence[Observation]) -> list[Shape]:
    """The shapes of a turning surface that never changes."""
    shapes = prior.shapes(lmax)
    if sees_steady_surface(observations):
        return [with_zonal_factor(shapes[len(shapes) // 2], _STRONG_BANDS), *shapes]
    return [with_zonal_factor(shape, 0.0) for shape in shapes]


def _evolving_shapes(prior: SurfacePrior, observations: Sequence[Observation], period: float) -> list[Shape]:
    """Coarse textures that change within a few rotations, or within the data, as far as they are affordable."""
    days = np.concatenate([observation.days for observation in observations])
    span = float(np.ptp(days))
    if span <= _FEWEST_ROTATIONS * period:
        return []
    shapes = prior.shapes(_EVOLVING_DEGREES)
    coarse = shapes[len(shapes) // 2]
    resolves_disk = any(observation.resolves_disk for observation in observations)
    patterns = coarse.variances.size if resolves_disk else 2 * _EVOLVING_DEGREES
    numbers = sum(observation.numbers for observation in observations)
    affordable = []
    for timescale in sorted({1.5 * period, max(span / 4, _FEWEST_ROTATIONS * period)}):
        shape = replace(coarse, timescale=timescale, changes_smoothly=True)
        unknowns = patterns * knots_of(shape, days).size
        if min(unknowns, numbers) <= _MOST_EVOLVING and unknowns * numbers < _MOST_EVOLVING_ENTRIES:
            affordable.append(shape)
    return affordable


def texture_shapes(
    prior: SurfacePrior, observations: Sequence[Observation], period: float, lmax: int = TEXTURE_DEGREES
) -> list[Shape]:
    """Every kind of texture that a fit or a detection allows for."""
    shapes = fixed_shapes(prior, lmax, observations) + _evolving_shapes(prior, observations, period)
    if max(band_indices(observations)):
        return [replace(shape, band_correlation=_BAND_CORRELATION) for shape in shapes]
    return shapes


def turning_blocks(
    observations: Sequence[Observation], geometries: Sequence[Geometry], lmax: int, backwards: bool = False
) -> list[Block]:
    """The blocks of all the observations, in the order of their turning residuals."""
    return [
        replace(block, band=band)
        for observation, geometry, band in zip(observations, geometries, band_indices(observations), strict=True)
        for block in observation.blocks(geometry, lmax, backwards)
    ]


def turning_grid(
    observations: Sequence[Observation], numbers: np.ndarray, shapes: Sequence[Shape], backwards: bool = False
) -> ModelGrid:
    """The linear model of the turning surface, for the values ``numbers`` of all the target's parameters."""
    lmax = degree_of(max(shape.variances.size for shape in shapes))
    return ModelGrid(turning_blocks(observations, geometries_at(observations, numbers), lmax, backwards), shapes)


def split_signal(
    observations: Sequence[Observation], turning: Sequence[np.ndarray], steady: Sequence[np.ndarray]
) -> list[Rows]:
    """Each observation's own part of a signal in all the blocks."""
    turning_parts = iter(turning)
    steady_parts = iter(steady)
    return [
        Rows([next(turning_parts) for _ in range(turning_count)], [next(steady_parts) for _ in range(steady_count)])
        for turning_count, steady_count in (observation.block_counts for observation in observations)
    ]


def with_blank(blank: np.ndarray | float, surface: np.ndarray | float, blank_prior: float = BLANK) -> np.ndarray:
    """The log evidence for a part of the surface that may be featureless."""
    with np.errstate(divide="ignore"):
        return np.logaddexp(blank + np.log(blank_prior), surface + np.log1p(-blank_prior))


class SteadySurface:
    """The bands and caps under all the mean lines. Without any, its posterior is its prior."""

    def __init__(
        self, observations: Sequence[Observation], numbers: np.ndarray, lmax: int, least_bands: float = 0.0
    ) -> None:
        self.lmax = lmax
        prior = ZonalPrior(lmax)
        self._to_zonal = prior.to_harmonics
        blocks = [
            replace(block, response=self._to_zonal @ block.response)
            for observation, geometry in zip(observations, geometries_at(observations, numbers), strict=True)
            for block in observation.steady_blocks(geometry, lmax)
        ]
        self.is_seen = bool(blocks)
        nothing = Block(np.empty((len(self._to_zonal), 0)), WhiteNoise(0), np.empty(0))
        self.grid = ModelGrid(blocks or [nothing], prior.shapes(least_bands))
        self.settings: Settings = (0,) * len(self.grid.blocks)

    def rows(self, residuals: Rows) -> Residuals:
        """Its own residuals."""
        return residuals.steady or [np.empty((len(residuals.turning[0]), 0))]

    def log_evidence(self, residuals: Rows) -> tuple[np.ndarray, np.ndarray]:
        """Each row's, without bands or caps and with them."""
        if not self.is_seen:
            return (np.zeros(len(residuals.turning[0])),) * 2
        return self.grid.log_evidence_at(residuals.steady, self.settings)

    def harmonics(self, coefficients: np.ndarray) -> np.ndarray:
        """Rows of its own coefficients, as rows of all the harmonics."""
        harmonics = np.zeros((len(coefficients), (self.lmax + 1) ** 2 - 1))
        harmonics[:, zonal_harmonics(self.lmax)] = coefficients @ self._to_zonal
        return harmonics


@dataclass(frozen=True)
class QuickEvidence:
    """The evidence for a turning surface of one shape under one noise, as a function of the body's properties."""

    observations: Sequence[Observation]
    shape: Shape
    settings: Settings
    solver: SolverType = EigenSolver

    @classmethod
    def of(cls, observations: Sequence[Observation], grid: ModelGrid, member: Member) -> QuickEvidence:
        """With one member of a grid."""
        return cls(observations, grid.shapes[member.shape], member.settings)

    def model(self, geometries: Sequence[Geometry]) -> LinearGaussian:
        """For these geometries of the observations."""
        blocks = turning_blocks(self.observations, geometries, degree_of(self.shape.variances.size))
        return LinearGaussian.of(blocks, self.shape, self.settings, self.solver)

    def log_terms(self, geometries: Sequence[Geometry], residuals: Residuals) -> tuple[float, float]:
        """For one row of turning residuals: the log evidence without a surface, and what a surface adds to it."""
        model = self.model(geometries)
        if self.shape.is_one_surface and any(observation.resolves_disk for observation in self.observations):
            blank, gains = log_terms_of_row(model.blocks, self.shape, self.settings, residuals)
        else:  # a light curve sees so few patterns that it pays to find them first
            blank, gains = model.log_terms(residuals)
        return float(blank[0]), float(log_mean(gains)[0])

    def coarsened(self, geometries: Sequence[Geometry], residuals: Residuals) -> QuickEvidence:
        """The same without the fine detail, if that hardly changes the evidence of this row."""
        _, whole = self.log_terms(geometries, residuals)
        for lmax in _COARSER_DEGREES:
            coarse = replace(self, shape=replace(self.shape, variances=self.shape.variances[: (lmax + 1) ** 2 - 1]))
            if abs(coarse.log_terms(geometries, residuals)[1] - whole) < _SAME_EVIDENCE:
                return coarse
        return self

    def __call__(self, numbers: np.ndarray) -> float:
        """For a body without features, with the values ``numbers`` of all the target's parameters."""
        residuals = blank_residuals(self.observations, numbers).turning
        return math.fsum(self.log_terms(geometries_at(self.observations, numbers), residuals))


def weigh_blank(
    observations: Sequence[Observation], numbers: np.ndarray, shapes: Sequence[Shape]
) -> tuple[Evidence, QuickEvidence]:
    """The evidence for a turning surface alone, and a quick form of it that is good for bodies like this one."""
    grid = turning_grid(observations, numbers, shapes)
    evidence = grid.log_evidence(blank_residuals(observations, numbers).turning)
    return evidence, QuickEvidence.of(observations, grid, evidence.best)
