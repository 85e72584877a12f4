"""The evidence again, by adaptive importance sampling from a finished run.

In many dimensions, walks of any affordable length leave the live points correlated, and the nested evidence
strays by several times its stated error. This estimate does not depend on how the run reached the posterior.
"""

import math
from typing import Any

import numpy as np
from scipy.special import gammaln, logsumexp

from .mixture import Mixture, fit_mixture
from .prior_draws import Weighted

_FREEDOM = 8  # of Student's t, whose tails keep the weights bounded
_PARTS = 40
_SHAPING = 6000  # points to which a proposal is fitted
_POWERS = (1.0, 0.5, 0.25)  # of the likelihood; the low ones keep modes in reach that the run let go
_ROUNDS = (1, 1, 1, 3)  # in relative draws; only the last counts, so that the estimate is unbiased


def _draw(mixture: Mixture, count: int, rng: np.random.Generator) -> np.ndarray:
    """Those of ``count`` draws that fall in the unit cube."""
    counts = rng.multinomial(count, np.diff(mixture.shares, prepend=0))
    white = rng.standard_normal((count, mixture.origin.size)) / np.sqrt(rng.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
    parts = zip(mixture.centres, mixture.roots, np.split(white, np.cumsum(counts)[:-1]), strict=True)
    places = np.vstack([centre + each @ root.T for centre, root, each in parts])
    return (places[np.all((places > 0) & (places < 1), axis=1)] + mixture.origin) % 1


def _log_density(mixture: Mixture, points: np.ndarray) -> np.ndarray:
    places, size = (points - mixture.origin) % 1, mixture.origin.size
    parts = zip(np.diff(mixture.shares, prepend=0), mixture.centres, mixture.inverses, strict=True)
    total = np.full(len(points), -np.inf)
    for share, centre, inverse in parts:
        white = (places - centre) @ inverse.T
        fall = 0.5 * (_FREEDOM + size) * np.log1p(np.einsum("ij,ij->i", white, white) / _FREEDOM)
        total = np.logaddexp(total, math.log(share) + np.log(np.diag(inverse)).sum() - fall)
    return total + gammaln((_FREEDOM + size) / 2) - gammaln(_FREEDOM / 2) - size / 2 * math.log(_FREEDOM * math.pi)


def _propose(problem: Any, shaping: np.ndarray, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Those of ``count`` draws that fall in the cube, from a density fitted to ``shaping``, and its logarithm there."""
    plain = fit_mixture(shaping, problem.space.periodic, rng, _PARTS)
    if not problem.has_flat_coordinates:
        return (cubes := _draw(plain, count, rng)), _log_density(plain, cubes)
    # The flat coordinates suit a feature that the data see, and the cube's own suit one that they do not.
    straight = fit_mixture(problem.flatten(shaping, True)[0], problem.space.periodic, rng, _PARTS)
    cubes, priors = problem.flatten(_draw(straight, count // 2, rng), False)
    cubes = np.vstack([cubes[np.isfinite(priors)], _draw(plain, count - count // 2, rng)])
    flat, priors = problem.flatten(cubes, True)
    return cubes, np.logaddexp(_log_density(plain, cubes), _log_density(straight, flat) - priors) - math.log(2)


def _pick(points: np.ndarray, logs: np.ndarray, count: int, rng: np.random.Generator, level: int = 1) -> np.ndarray:
    """A resampling by log weights, of which the highest ``level`` are made equal."""
    weights = np.exp(np.minimum(logs - np.sort(logs)[-level], 0.0))
    return points[rng.choice(len(points), count, p=weights / weights.sum())]


def importance_evidence(problem: Any, run: Weighted, draws: int, rng: np.random.Generator) -> tuple[float, float]:
    """The log evidence of a compiled ``problem`` and its error, which is infinite if the draws miss the posterior."""
    kept = run.values > -1e299  # dynesty's stand-in for a rejected point
    cubes, log_weights, values = run.cubes[kept], run.log_weights[kept], run.values[kept]
    points, logs = np.empty((0, cubes.shape[1])), np.empty(0)
    for share in _ROUNDS:
        count = round(draws * share / sum(_ROUNDS))
        learnt = [_pick(points, logs, 2 * _SHAPING // 3, rng, math.isqrt(logs.size))] if logs.size else []
        each = (_SHAPING - sum(map(len, learnt))) // len(_POWERS)
        tempered = [_pick(cubes, log_weights + (power - 1) * values, each, rng) for power in _POWERS]
        # A part of the mixture would collapse on to a repeated point.
        fresh, densities = _propose(problem, np.unique(np.vstack(learnt + tempered), axis=0), count, rng)
        ratios = problem.log_likelihoods(problem.space(fresh)) - densities
        if not (found := np.isfinite(ratios)).any():
            return -math.inf, math.inf
        points, logs = np.vstack([points, fresh[found]]), np.append(logs, ratios[found])
    total = logsumexp(ratios)
    return float(total - math.log(count)), math.sqrt(np.exp(2 * (ratios - total)).sum())
