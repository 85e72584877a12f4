"""The random walk: new points within a contour of the likelihood, or under a power of it, for many walkers at once.

Half of the steps follow the difference between two live points (ter Braak 2006), which needs no model of
their shape. The others come from a `Mixture`, with a Metropolis-Hastings correction: a fresh draw crosses
between peaks, and a step within one part follows a curved valley. All but the tuned steps are taken in the
problem's flat coordinates.
"""

import math

import numpy as np

from .mixture import Mixture, fit_mixture
from .problem import Problem

_ACCEPTANCE = 0.35
Array = np.ndarray
TUNED, FRESH, WIDE, LOCAL = range(4)  # the kinds of step, which take turns


def _density(mixture: Mixture, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log density, the parts' cumulative shares of it, and the points in the mixture's frame."""
    place = (points - mixture.origin) % 1
    white = (place - mixture.centres[:, None]) @ mixture.inverses.transpose(0, 2, 1)
    logs = mixture.heights[:, None] - 0.5 * np.einsum("kni,kni->kn", white, white)
    parts = np.cumsum(np.exp(logs - (top := logs.max(axis=0))), axis=0)
    return top + np.log(parts[-1]), parts / parts[-1], place


def _inside(points: np.ndarray) -> np.ndarray:
    return np.where(np.all((points > 0) & (points < 1), axis=1), 0.0, -np.inf)


def _from_mixture(mixture: Mixture, points: Array, is_local: bool, draw: Array, normal: Array) -> tuple[Array, Array]:
    before, parts, place = _density(mixture, points)
    part = np.sum((parts if is_local else mixture.shares[:, None])[:-1] < draw[:, 0], axis=0)
    new = 0.1 + 0.8 * draw[:, 1:2] if is_local else 1.0
    centre = mixture.centres[part]
    moved = centre + np.sqrt(1 - new**2) * (place - centre) + new * np.einsum("nij,nj->ni", mixture.roots[part], normal)
    trial = (moved + mixture.origin) % 1
    return trial, _inside(moved) + before - _density(mixture, trial)[0]


def _difference(points: Array, live: Array, length: Array, periodic: Array, draw: Array) -> tuple[Array, Array]:
    first, second = (draw[:, :2] * len(live)).astype(int).T
    move = live[first] - live[second]
    trial = points + length[:, None] * (move - periodic * np.floor(move + 0.5))
    trial -= periodic * np.floor(trial)
    return trial, _inside(trial)


def walk(
    problem: Problem,
    cubes: Array,
    values: Array,
    others: Array,
    steps: int,
    scale: float,
    rng: np.random.Generator,
    contour: float | None = None,
    power: float = 1.0,
) -> Array:
    """Move ``cubes`` and their ``values`` in place, with proposals that the points ``others`` shape.

    They stay above a ``contour``, or without one follow a ``power`` of the likelihood. Returns for each walker its
    accepted steps of each kind, and its likelihood calls.
    """
    live, flat_live = others, problem.flatten(others)[0]
    mixture = fit_mixture(flat_live[:2000], problem.space.periodic, rng)
    counts, size = np.zeros((len(cubes), 5)), cubes.shape[1]
    for step in range(steps):
        kind, draw = step % 4, rng.random((len(cubes), 4))
        start, density = (cubes, 0.0) if kind == TUNED else problem.flatten(cubes)
        if kind % 2:
            trial, odds = _from_mixture(mixture, start, kind == LOCAL, draw, rng.standard_normal(cubes.shape))
        else:
            wide = np.where(draw[:, 2] > 0.85, 1.0, 2 * draw[:, 2] ** 2 / np.sqrt(size))
            length = wide if kind == WIDE else scale * (0.5 + draw[:, 2])
            trial, odds = _difference(start, flat_live if kind == WIDE else live, length, problem.space.periodic, draw)
        if kind != TUNED:
            trial, new = problem.flatten(np.clip(trial, 1e-12, 1 - 1e-12), False)
            odds = odds + new - density
        luck = np.log(draw[:, 3] + 1e-300) - odds
        rows = np.flatnonzero(np.isfinite(luck) if contour is None else luck < 0)
        found = problem.log_likelihoods(problem.space(trial[rows]))
        counts[rows, 4] += 1
        better = found > (values[rows] + luck[rows] / power if contour is None else contour)
        rows, found = rows[better], found[better]
        cubes[rows], values[rows] = trial[rows], found
        counts[rows, kind] += 1
    return counts


def retuned(scale: float, counts: Array, steps: int) -> float:
    """The scale of the tuned steps after a `walk`, moved towards the acceptance that is aimed for."""
    accepted = counts[:, TUNED].mean() / math.ceil(steps / 4)
    return min(scale * math.exp((accepted - _ACCEPTANCE) / _ACCEPTANCE / 2), 1.0)
