"""The random walk: new points within a contour of the likelihood, or under a power of it, for many walkers at once.

Half of the steps follow the difference between two other points (ter Braak 2006), which needs no model of
their shape. The others come from a `Mixture`, with a Metropolis-Hastings correction: a fresh draw crosses
between peaks, and a step within one component follows a curved valley. All but the tuned steps are taken in the
problem's flat coordinates.
"""

import math
from typing import NamedTuple

import numpy as np

from .mixture import Mixture, fit_mixture
from .problem import Problem

FIRST_SCALE = 0.5  # of the tuned steps, as a share of a difference; it is retuned after every walk
_ACCEPTANCE = 0.35  # aimed for by the tuned steps; between the optimal rates in one dimension and in many
_WHOLE_JUMPS = 0.15  # the share of wide steps that take a whole difference, which leads from one peak to another
_LOCAL_RENEWAL = (0.1, 0.9)  # the range of the new part of a local step, in widths of its component
_MOST_FITTED = 2000  # points for the mixture; more would only take longer
_KINDS = TUNED, FRESH, WIDE, LOCAL = range(4)  # of step, which take turns


class Proposal(NamedTuple):
    """Trial points, and the log of the Metropolis-Hastings factor; minus infinity outside the cube."""

    points: np.ndarray
    log_odds: np.ndarray


class Outcome(NamedTuple):
    """Of one step of all walkers: how many were ``accepted``, and the likelihood ``calls``."""

    accepted: int
    calls: int


class Target(NamedTuple):
    """What walkers sample: the prior above a ``contour`` of the likelihood, or without one a ``power`` of it."""

    contour: float | None = None
    power: float = 1.0

    def step(
        self, problem: Problem, cubes: np.ndarray, values: np.ndarray, proposal: Proposal, rng: np.random.Generator
    ) -> Outcome:
        """The Metropolis-Hastings rule, applied in place to ``cubes`` and their log-likelihoods ``values``."""
        hurdles = -rng.standard_exponential(len(cubes)) - proposal.log_odds
        rows = np.flatnonzero(np.isfinite(hurdles) if self.contour is None else hurdles < 0)
        trial_values = problem.log_likelihoods(problem.space(proposal.points[rows]))
        needed = values[rows] + hurdles[rows] / self.power if self.contour is None else self.contour
        passed = trial_values > needed
        cubes[rows[passed]] = proposal.points[rows[passed]]
        values[rows[passed]] = trial_values[passed]
        return Outcome(int(passed.sum()), rows.size)


def _log_inside(points: np.ndarray) -> np.ndarray:
    return np.where(np.all((points > 0) & (points < 1), axis=1), 0.0, -np.inf)


def _density(mixture: Mixture, opened: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log density at points of the opened cube, and the components' cumulative shares of it."""
    logs = mixture.heights[:, None] - mixture.half_squares(opened)
    largest = logs.max(axis=0)
    cumulative = np.cumsum(np.exp(logs - largest), axis=0)
    return largest + np.log(cumulative[-1]), cumulative / cumulative[-1]


class Walk:
    """Steps through the unit cube of a ``problem``, with proposals that the points ``others`` shape."""

    def __init__(self, problem: Problem, others: np.ndarray, scale: float, rng: np.random.Generator) -> None:
        self.problem = problem
        self.others = others
        self.scale = scale
        self.rng = rng
        self.acceptances: list[float] = []  # of the tuned steps
        self.flat_others = problem.flatten(others)[0]
        self.mixture = fit_mixture(self.flat_others[:_MOST_FITTED], problem.space.periodic, rng)

    def _along_difference(self, points: np.ndarray, others: np.ndarray, lengths: np.ndarray) -> Proposal:
        periodic = self.problem.space.periodic
        first, second = self.rng.integers(len(others), size=(2, len(points)))
        difference = others[first] - others[second]
        difference -= periodic * np.round(difference)
        trials = points + lengths[:, None] * difference
        trials -= periodic * np.floor(trials)
        return Proposal(trials, _log_inside(trials))

    def _from_mixture(self, points: np.ndarray, is_local: bool) -> Proposal:
        """A fresh draw, or a Crank-Nicolson step within one of the components that the point belongs to."""
        mixture = self.mixture
        opened = (points - mixture.origin) % 1
        log_before, memberships = _density(mixture, opened)
        shares = memberships if is_local else mixture.shares[:, None]
        components = np.sum(shares[:-1] < self.rng.random(len(points)), axis=0)
        renewal = self.rng.uniform(*_LOCAL_RENEWAL, (len(points), 1)) if is_local else 1.0
        centres = mixture.centres[components]
        fresh = mixture.offsets(components, self.rng.standard_normal(points.shape))
        moved = centres + np.sqrt(1 - renewal**2) * (opened - centres) + renewal * fresh
        log_odds = _log_inside(moved) + log_before - _density(mixture, moved)[0]
        return Proposal((moved + mixture.origin) % 1, log_odds)

    def _propose(self, cubes: np.ndarray, kind: int) -> Proposal:
        uniform = self.rng.random(len(cubes))
        if kind == TUNED:
            return self._along_difference(cubes, self.others, self.scale * (0.5 + uniform))
        flat, log_prior_before = self.problem.flatten(cubes)
        if kind == WIDE:
            lengths = np.where(uniform > 1 - _WHOLE_JUMPS, 1.0, 2 * uniform**2 / math.sqrt(cubes.shape[1]))
            proposal = self._along_difference(flat, self.flat_others, lengths)
        else:
            proposal = self._from_mixture(flat, is_local=kind == LOCAL)
        trials, log_prior = self.problem.flatten(np.clip(proposal.points, 1e-12, 1 - 1e-12), False)
        return Proposal(trials, proposal.log_odds + log_prior - log_prior_before)

    def run(self, cubes: np.ndarray, values: np.ndarray, steps: int, target: Target) -> int:
        """Move ``cubes`` and their log-likelihoods ``values`` in place. Returns the calls."""
        calls = 0
        for step in range(steps):
            kind = step % len(_KINDS)
            outcome = target.step(self.problem, cubes, values, self._propose(cubes, kind), self.rng)
            calls += outcome.calls
            if kind == TUNED:
                self.acceptances.append(outcome.accepted / len(cubes))
        return calls

    def retuned_scale(self) -> float:
        """The scale for the next walk, moved towards the acceptance that is aimed for."""
        return min(self.scale * math.exp((np.mean(self.acceptances) - _ACCEPTANCE) / _ACCEPTANCE / 2), 1.0)
