"""The prior on a magnetic field, and the field's posterior under it."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from ...geometry.sphere import degrees_and_orders
from ...linear.block import Block
from ...linear.lattice import Place, explore_lattice
from ...linear.model import LinearGaussian, compressed, whiten_all
from ...linear.shape import Shape
from ...linear.weights import apportion, log_mean, normalised
from ...observations.zeeman import StokesV

AMPLITUDES = np.geomspace(0.1, 1e4, 81)  # the prior's rms radial field, in gauss; log-uniform
SLOPES = (1, 2, 3, 4, 5, 6)  # each coefficient's variance falls as its degree to this power
DEPARTURES = (0.003, 0.1, 1.0)  # variances of the non-potential field, against the potential one's
TOROIDAL = (0.001, 0.01, 0.1, 0.5, 2.0, 15.0)  # the same for the toroidal field
UNEVEN = (1.0, 0.1, 0.005)  # the variance of its other harmonics against that of its rings, which often prevail
USUAL_PLACE = (2, 1, 3, 0)  # in those four lists
_AXES = {"slope": SLOPES, "non_potential": DEPARTURES, "toroidal": TOROIDAL, "toroidal_unevenness": UNEVEN}
# The field that the data cannot see need not be as strong as the rest. Its poloidal and toroidal parts each get a
# log-normal factor of this width, with a mean near 1. One ring can hold all the toroidal field, so that varies more.
_UNSEEN = np.array([0.55, 1.1])
_MOST_UNSEEN = 2.0  # widths; without a limit, a single strong draw would make the map of uncertainty
_TRUST = 10  # the stated errors count as much as this many residuals


@cache
def field_shape(place: Place, lmax: int) -> Shape:
    """For the potential, the non-potential and the toroidal coefficients in turn."""
    hyperparameters = {name: float(values[index]) for (name, values), index in zip(_AXES.items(), place, strict=True)}
    slope, departure, toroidal, uneven = hyperparameters.values()
    degree, order = degrees_and_orders(lmax)
    spectrum = degree**-slope
    rings = spectrum * np.where(order, uneven, 1.0)
    parts = spectrum / spectrum.sum(), departure * spectrum / spectrum.sum(), toroidal * rings / rings.sum()
    return Shape(4 * np.pi * np.concatenate(parts), AMPLITUDES, hyperparameters)


class FieldProblem:
    """Some sets of Stokes V with their ``responses`` to harmonics up to ``lmax``, as one block.

    Attributes
    ----------
    scale : float
        The factor on the errors, from the part of the data that no field could change.
    log_featureless : float
        The log evidence without a field, with the factor on the errors that suits that best.
    """

    def __init__(
        self, sets: Sequence[StokesV], responses: Sequence[np.ndarray], lmax: int, scale: float | None = None
    ) -> None:
        self.lmax = lmax
        residuals = [each.residuals for each in sets]
        settings = (0,) * len(sets)

        def blocks(scale: float) -> list[Block]:
            return [each.block(response, scale) for each, response in zip(sets, responses, strict=True)]

        chi2 = sum(float(np.sum(rows**2)) for rows in residuals)
        size = sum(rows.size for rows in residuals)
        if scale is None:
            _, reachable = compressed(blocks(1.0), settings, residuals)
            scale = math.sqrt((max(chi2 - np.sum(reachable**2), 0) + _TRUST) / (size - reachable.size + _TRUST))
        self.scale = scale
        self.block, self.residuals = compressed(blocks(scale), settings, residuals)
        blank_scale = math.sqrt((chi2 + _TRUST) / (size + _TRUST))
        self.log_featureless = float(whiten_all(blocks(blank_scale), settings, residuals)[1][0])

    def model(self, place: Place) -> LinearGaussian:
        """With one shape of the prior."""
        return LinearGaussian.of([self.block], field_shape(place, self.lmax))

    def log_evidences(self, place: Place) -> np.ndarray:
        """With one shape of the prior, at each amplitude."""
        return self.model(place).log_evidence([self.residuals])[0]


class FieldSolution:
    """The posterior over the prior's shapes and amplitudes.

    Attributes
    ----------
    best : tuple
        The most likely shape's place.
    """

    def __init__(self, problem: FieldProblem, start: Place = USUAL_PLACE) -> None:
        self.problem = problem
        self._logs: dict[Place, np.ndarray] = {}
        tried, self.log_evidence = explore_lattice(self._log_evidence, [len(axis) for axis in _AXES.values()], start)
        self.best = max(tried, key=tried.__getitem__)
        self.hyperparameters = {"amplitude_gauss": float(AMPLITUDES[self._logs[self.best].argmax()])}
        self.hyperparameters |= field_shape(self.best, problem.lmax).hyperparameters
        self.hyperparameters["noise_scale"] = problem.scale

    def _log_evidence(self, place: Place) -> float:
        self._logs[place] = self.problem.log_evidences(place)
        return float(log_mean(self._logs[place]))

    def draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Rows of coefficients, in pairs that mirror each other about their mean."""
        counts = apportion(normalised(np.array(list(self._logs.values()))), count // 2)
        draws = []
        for place, pairs in zip(self._logs, counts, strict=True):
            if not pairs.any():
                continue
            model = self.problem.model(place)
            for level in np.flatnonzero(pairs):
                posterior = model.condition([self.problem.residuals], float(AMPLITUDES[level]))
                scores = np.minimum(rng.standard_normal((pairs[level], 2)), _MOST_UNSEEN)
                factors = np.exp(_UNSEEN * (scores - 0.5 * _UNSEEN))[:, [0, 0, 1]].repeat(posterior.size // 3, axis=1)
                errors = posterior.errors(factors * rng.standard_normal(factors.shape), rng)
                draws.append(posterior.mean() + np.stack([errors, -errors], axis=1).reshape(-1, posterior.size))
        return np.vstack(draws)
