"""The prior on a magnetic field, and the field's posterior under it."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ...geometry.sphere import degrees_and_orders
from ...linear.block import Block
from ...linear.lattice import Place, explore_lattice
from ...linear.model import LinearGaussian, compressed
from ...linear.noise import LOG_ROOT_2PI, WhiteNoise
from ...linear.one_row import log_gains_of_row
from ...linear.shape import Shape
from ...linear.weights import apportion, log_mean, log_sum, normalised
from ...observations.zeeman import StokesV

AMPLITUDES = np.geomspace(0.1, 1e4, 81)  # the prior's rms radial field, in gauss; log-uniform
SLOPES = (1, 2, 3, 4, 5, 6)  # each coefficient's variance falls as its degree to this power
DEPARTURES = (0.003, 0.1, 1.0)  # variances of the non-potential field, against the potential one's
TOROIDAL = (0.001, 0.01, 0.1, 0.5, 2.0, 15.0)  # the same for the toroidal field
UNEVEN = (1.0, 0.1, 0.005)  # the variance of its other harmonics against that of its rings, which often prevail
USUAL_PLACE = (2, 1, 3, 0)  # in those four lists
SMOOTH_PLACE = (5, 0, 2, 0)  # nearly a dipole
DETAILED_PLACE = (0, 1, 3, 0)  # the same with the most fine detail
PRODUCT_PLACE = (1, 1, 3, 0)  # one step finer than the usual, as is the product of a field and its own splitting
# ZDIpy takes the radial, tangential and toroidal coefficients as independent. It weights the entropy of the real and
# the imaginary part of each by its degree, and that entropy is quadratic for a weak coefficient (Hobson & Lasenby 1998,
# as ZDIpy cites it). This place, off the lattice, stands for that quadratic limit.
CONVENTIONAL: Place = ()
_AXES = {"slope": SLOPES, "non_potential": DEPARTURES, "toroidal": TOROIDAL, "toroidal_unevenness": UNEVEN}
LATTICE = tuple(len(axis) for axis in _AXES.values())
# The field that the data cannot see need not be as strong as the rest. Its poloidal and toroidal parts each get a
# log-normal factor of this width, with a mean near 1. One ring can hold all the toroidal field, so that varies more.
_UNSEEN = np.array([0.55, 1.1])
_MOST_UNSEEN = 2.0  # widths; without a limit, a single strong draw would make the map of uncertainty
DRAWN_SHAPES = 8  # evenly spaced quantiles of the shapes, each of which costs an eigenproblem
_MARGIN = 10  # the patterns that are dropped then have under 0.3% of the noise's variance
_TRUST = 10  # the stated errors count as much as this many residuals


class FieldPrior(NamedTuple):
    """Harmonics up to ``lmax``, whose rms field is at most ``greatest`` gauss, or that have a given ``amplitude``."""

    lmax: int
    greatest: float = math.inf
    amplitude: float | None = None

    def amplitudes(self, place: Place) -> np.ndarray:
        """Those that are allowed at one place among the prior's shapes."""
        if self.amplitude is not None:
            return np.array([self.amplitude])
        allowed = np.count_nonzero(AMPLITUDES * self.rms_field(place) <= self.greatest)
        return AMPLITUDES[: max(allowed, 1)]

    def shape(self, place: Place) -> Shape:
        """With one amplitude past those allowed, since a solver drops the patterns that are faint at its last."""
        amplitudes = self.amplitudes(place)
        return replace(_field_shape(place, self.lmax), amplitudes=np.append(amplitudes, _MARGIN * amplitudes[-1]))

    def rms_field(self, place: Place) -> float:
        """Of all three components together, at an amplitude of 1."""
        degree, _ = degrees_and_orders(self.lmax)
        potential, extra, toroidal = np.split(_field_shape(place, self.lmax).variances, 3)
        tangential = extra if place == CONVENTIONAL else potential + extra
        energy = potential + degree / (degree + 1) * (tangential + toroidal)
        return math.sqrt(energy.sum() / (4 * np.pi))

    def unseen_factors(self, place: Place, amplitude: float, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draws x coefficients: by how much the field that the data cannot see is stronger than the rest."""
        scores = np.minimum(rng.standard_normal((count, 2)), _MOST_UNSEEN)
        headroom = max(self.greatest / (amplitude * self.rms_field(place)), 1)
        factors = np.minimum(np.exp(_UNSEEN * (scores - 0.5 * _UNSEEN)), headroom)
        return factors[:, [0, 0, 1]].repeat(self.lmax * (self.lmax + 2), axis=1)


@cache
def _field_shape(place: Place, lmax: int) -> Shape:
    """For the potential, the non-potential and the toroidal coefficients in turn."""
    degree, order = degrees_and_orders(lmax)
    if place == CONVENTIONAL:
        spectrum = np.where(order, 0.5, 1.0) / degree  # two of our real coefficients make a complex one
        return Shape(4 * np.pi * np.tile(spectrum / spectrum.sum(), 3), AMPLITUDES)
    hyperparameters = {name: float(values[index]) for (name, values), index in zip(_AXES.items(), place, strict=True)}
    slope, departure, toroidal, uneven = hyperparameters.values()
    spectrum = degree**-slope
    rings = spectrum * np.where(order, uneven, 1.0)
    parts = spectrum / spectrum.sum(), departure * spectrum / spectrum.sum(), toroidal * rings / rings.sum()
    return Shape(4 * np.pi * np.concatenate(parts), AMPLITUDES, hyperparameters)


def from_conventional(coefficients: np.ndarray) -> np.ndarray:
    """Radial, tangential and toroidal coefficients, along the last axis, as potential, non-potential and toroidal."""
    radial, tangential, toroidal = np.split(coefficients, 3, axis=-1)
    return np.concatenate([radial, tangential - radial, toroidal], axis=-1)


def noise_scale(chi2: float, freedom: int) -> float:
    """The factor on the errors that a chi-square asks for."""
    return math.sqrt((max(chi2, 0) + _TRUST) / (freedom + _TRUST))


def log_featureless(sets: Sequence[StokesV]) -> float:
    """The log evidence without a field, with the factor on the errors that suits that best."""
    scores = np.hstack([stokes.residuals for stokes in sets])
    chi2 = float(np.sum(scores**2))
    scale = noise_scale(chi2, scores.size)
    log_errors = sum(stokes.log_errors for stokes in sets)
    return -0.5 * chi2 / scale**2 - scores.size * (math.log(scale) + LOG_ROOT_2PI) - log_errors


class FieldProblem:
    """Some sets of Stokes V with their ``blocks``, as one block.

    Attributes
    ----------
    scale : float
        The factor on the noise. Unless it is given, it comes from the part of the data that no field could change.
    """

    def __init__(
        self, sets: Sequence[StokesV], blocks: Sequence[Block], prior: FieldPrior, scale: float | None = None
    ) -> None:
        self.prior = prior
        residuals = [stokes.residuals for stokes in sets]
        block, self.residuals = compressed(blocks, (0,) * len(sets), residuals)
        whitened = np.hstack([part.noise.whiten(0, rows) for part, rows in zip(blocks, residuals, strict=True)])
        rest_chi2 = float(np.sum(whitened**2) - np.sum(self.residuals**2))
        rest_size = whitened.size - block.size
        self.scale = noise_scale(rest_chi2, rest_size) if scale is None else scale
        log_rest = sum(part.noise.log_norm(0) for part in blocks) + block.size * LOG_ROOT_2PI
        log_rest -= 0.5 * rest_chi2 / self.scale**2 + rest_size * math.log(self.scale)
        log_rest -= sum(stokes.log_errors for stokes in sets)
        self.block = replace(block, noise=WhiteNoise(block.size, [self.scale], log_rest))

    def _block_for(self, place: Place) -> Block:
        if place != CONVENTIONAL:
            return self.block
        potential, extra, toroidal = np.split(self.block.response, 3)
        return replace(self.block, response=np.vstack([potential - extra, extra, toroidal]))

    def model(self, place: Place) -> LinearGaussian:
        """With one shape of the prior."""
        return LinearGaussian.of([self._block_for(place)], self.prior.shape(place))

    def with_amplitude(self, amplitude: float | None) -> "FieldProblem":
        """The same data under a prior with this amplitude, or with any."""
        other = copy.copy(self)
        other.prior = self.prior._replace(amplitude=amplitude)
        return other

    def log_evidences(self, place: Place) -> np.ndarray:
        """With one shape of the prior, at each amplitude that is allowed."""
        noise = self.block.noise
        roots = np.sqrt(self.prior.shape(place).variances)
        patterns = noise.whiten(0, roots[:, None] * self._block_for(place).response)
        whitened = noise.whiten(0, self.residuals)
        gains = log_gains_of_row(patterns, whitened[0], self.prior.amplitudes(place))
        return noise.log_probability(0, whitened) + gains

    def log_evidence(self, place: Place) -> float:
        """With one shape of the prior, over all its amplitudes."""
        return float(log_mean(self.log_evidences(place)))

    def smooth_field(self) -> np.ndarray:
        """The mean coefficients under a prior with little detail, which a misfit hardly inflates."""
        amplitude = self.prior.amplitudes(SMOOTH_PLACE)[self.log_evidences(SMOOTH_PLACE).argmax()]
        return self.model(SMOOTH_PLACE).condition([self.residuals], float(amplitude)).mean()


class FieldSolution:
    """The posterior over the prior's amplitudes, and over its shapes unless its ``start`` is the conventional one.

    Attributes
    ----------
    best : tuple
        The most likely shape's place.
    is_at_limit : bool
        Whether that shape's most likely amplitude is the greatest allowed.
    """

    def __init__(self, problem: FieldProblem, start: Place = USUAL_PLACE) -> None:
        self.problem = problem
        self._logs: dict[Place, np.ndarray] = {}
        if start == CONVENTIONAL:
            self.best = start
            self.log_evidence = self._log_evidence(start)
        else:
            tried, self.log_evidence = explore_lattice(self._log_evidence, LATTICE, start)
            self.best = max(tried, key=tried.__getitem__)
        shape = problem.prior.shape(self.best)
        level = self._logs[self.best].argmax()
        self.is_at_limit = problem.prior.amplitude is None and level == self._logs[self.best].size - 1
        self.hyperparameters = {"amplitude_gauss": float(shape.amplitudes[level]), **shape.hyperparameters}
        self.hyperparameters["noise_scale"] = problem.scale

    def _log_evidence(self, place: Place) -> float:
        logs = self.problem.log_evidences(place)
        self._logs[place] = logs - math.log(logs.size)
        return float(log_mean(logs))

    def _draws_at(self, place: Place, pairs: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
        """So many ``pairs`` of draws at each amplitude of one shape."""
        prior = self.problem.prior
        model = self.problem.model(place)
        draws = []
        for amplitude, count in zip(prior.amplitudes(place)[pairs > 0], pairs[pairs > 0], strict=True):
            posterior = model.condition([self.problem.residuals], float(amplitude))
            factors = prior.unseen_factors(place, amplitude, count, rng)
            errors = posterior.errors(factors * rng.standard_normal(factors.shape), rng)
            draws.append(posterior.mean() + np.stack([errors, -errors], axis=1).reshape(-1, posterior.size))
        return [from_conventional(rows) for rows in draws] if place == CONVENTIONAL else draws

    def draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Rows of coefficients, in pairs that mirror each other about their mean."""
        weights = normalised(np.array([log_sum(logs) for logs in self._logs.values()]))
        pairs = apportion(apportion(weights, DRAWN_SHAPES), count // 2)
        draws = []
        for (place, logs), number in zip(self._logs.items(), pairs, strict=True):
            if number:
                draws += self._draws_at(place, apportion(normalised(logs), number), rng)
        return np.vstack(draws)
