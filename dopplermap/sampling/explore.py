"""Finding the posterior's peaks and their shapes, to make a guide. A poor guide costs precision, not correctness."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from ..exceptions import DopplermapError
from . import steps
from .guide import Factor, Guided, Labelled
from .labels import arrange
from .peaks import Search
from .problem import Problem

_MOST_ANNEALED = 14  # parameters. With more, a cooling population freezes in the wrong peak.
_ROUNDS = 5
_POOR, _GOOD = 0.04, 0.25  # effective samples for each draw


class Guide(NamedTuple):
    """A guided problem, with the share of effective samples and the log evidence that a trial of it gave."""

    problem: Guided
    efficiency: float
    log_evidence: float
    calls: int


def effective_size(logs: np.ndarray) -> float:
    """How many equal weights these log weights are worth."""
    return float(1 / np.sum(softmax(logs) ** 2)) if np.isfinite(logs).any() else 0.0


def resample(logs: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Indices in proportion to the log weights, in random order."""
    marks = (rng.random() + np.arange(count)) / count * (1 - 1e-9)
    return rng.permutation(np.searchsorted(np.cumsum(softmax(logs)), marks, side="right"))


class _Population:
    """Walkers in the unit cube."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng, self.size = problem, rng, len(problem.space)
        self.labelled, self.scale, self.calls = Labelled(problem), 0.5, 0
        self.groups = list(problem.space.groups)
        if len(problem.parts) > 1:
            self.groups += [p.axes[None] for p in problem.parts if not any(p.axes[0] in each for each in self.groups)]

    def values(self, cubes: np.ndarray) -> np.ndarray:
        self.calls += len(cubes)
        return self.labelled.log_likelihoods(cubes)

    def move(self, cubes: np.ndarray, values: np.ndarray, count: int, power: float = 1.0) -> None:
        counts = steps.walk(self.labelled, cubes, values, cubes.copy(), count, self.scale, self.rng, power=power)
        self.scale, self.calls = steps.retuned(self.scale, counts, count), self.calls + int(counts[:, 4].sum())
        for group in self.groups:
            self._jump(cubes, values, group, power)

    def _jump(self, cubes: np.ndarray, values: np.ndarray, group: np.ndarray, power: float) -> None:
        """Move one of a group's parts to where other walkers have one, or anywhere, if the data do not need it."""
        pool = cubes[:, group].reshape(-1, group.shape[1])[:: len(cubes) * len(group) // 1500 + 1]
        known = Factor(np.arange(group.shape[1]), pool, self.problem.space.periodic[group[0]], self.rng, 16)
        for is_known in (True, True, False, True):
            trial, axes = cubes.copy(), group[self.rng.integers(len(group), size=len(cubes))]
            new, luck = self.rng.random(axes.shape), np.log(self.rng.random(len(cubes)))
            if is_known:
                new = known.place(new, self.rng.random(len(cubes)))
                luck += known.log_density(new) - known.log_density(np.take_along_axis(cubes, axes, 1))
            np.put_along_axis(trial, axes, new, 1)
            better = (found := self.values(trial)) > values + luck / power
            cubes[better], values[better] = trial[better], found[better]

    def anneal(self, count: int) -> np.ndarray:
        """Draws from the prior, cooled to the posterior."""
        values, power = self.values(cubes := self.rng.random((24 * count, self.size))), 0.0
        if np.isfinite(values).sum() < 3:
            return cubes[:0]
        cubes, values = cubes[np.isfinite(values)], values[np.isfinite(values)]
        while power < 1:

            def excess(log_step: float, values: np.ndarray = values) -> float:
                return effective_size(math.exp(log_step) * values) - 0.45 * min(count, len(values)) * (
                    3 if len(values) > 3 * count else 1
                )

            most = math.log(1 - power)
            step = 1 - power if excess(most) > 0 else math.exp(brentq(excess, -80, most, xtol=0.02))
            chosen, power = resample(step * values, count, self.rng), power + step if step < 1 - power else 1.0
            cubes, values = cubes[chosen], values[chosen]
            arrange(cubes, self.problem.space, cubes)
            self.move(cubes, values, 4 * (1 + self.size // 4) + 4 * (self.size < 4), power)
        return cubes


def explore(problem: Problem, nlive: int, rng: np.random.Generator, tell: Callable[[float], None]) -> Guide:
    """A guide for a compiled ``problem``. ``tell`` gets the share of the work that is done."""
    walkers, size = _Population(problem, rng), len(problem.space)
    count, starts = max(nlive, 40 * size, 100), []
    if problem.parts:
        peaks = (search := Search(problem, rng)).run()
        starts = [search.scatter(peak, count // 2 // len(peaks)) for peak in peaks]
    tell(0.2)
    if size <= _MOST_ANNEALED or not starts:
        starts.append(walkers.anneal(max(count // 2, 80)))
    if not len(cubes := np.vstack(starts)):
        raise DopplermapError("The likelihood is zero nearly everywhere in the priors. Check the bounds.")
    best: Guide | None = None
    weighty, drawn, ratios = cubes[:0], cubes[:0], np.empty(0)
    for round_ in range(_ROUNDS):
        tell(0.4 + 0.6 * round_ / _ROUNDS)
        walkers.labelled = Labelled(problem)
        values = walkers.values(cubes)
        cubes, values = cubes[order := np.argsort(-values)], values[order]
        # Walkers in a peak far below the highest would only waste parts of the guide.
        cubes = cubes[
            : max(np.sum(values > values[0] - 20 - 1.5 * size), min(np.isfinite(values).sum(), 3 * size + 10))
        ]
        if round_ < 2 and problem.adapt(problem.space(cubes[:: len(cubes) // 60 + 1])):
            best, drawn, ratios = None, drawn[:0], ratios[:0]
        cubes = cubes[np.append(0, rng.permutation(np.resize(rng.permutation(len(cubes)), count - 1)))]
        both = np.vstack([cubes, weighty])
        walkers.labelled, (cubes, weighty) = (
            Labelled(problem, arrange(both, problem.space, both)),
            np.split(both, [count]),
        )
        values, seen = walkers.values(cubes), []
        for _ in range(3):
            walkers.move(cubes, values, 4 + 4 * (size > 4))
            seen.append(cubes.copy())
        guided = Guided(walkers.labelled, np.unique(np.vstack([*seen, weighty]), axis=0), rng)
        logs = guided.log_likelihoods(points := rng.random((6 * count, len(guided.space))))
        walkers.calls += logs.size
        if not np.isfinite(logs).any():
            continue
        # One heavy draw is luck. It shows in the trial's evidence, and should not count twice.
        efficiency = effective_size(np.minimum(logs, np.sort(logs)[-min(3, np.isfinite(logs).sum())])) / logs.size
        guide = Guide(guided, efficiency, float(logsumexp(logs)) - math.log(logs.size), 0)
        settled = best is not None and abs(guide.log_evidence - best.log_evidence) < 0.3
        # A later guide that found more evidence has seen a peak that an efficient earlier one lacks.
        if best is None or guide.log_evidence > best.log_evidence + 0.3 or guide.efficiency > 0.7 * best.efficiency:
            best = guide
        if settled and best.efficiency > _GOOD / (1 + round_**2 / 2):
            break
        # The heaviest draws of all rounds show where a guide is thin, and keep a peak from being forgotten.
        drawn = np.vstack([drawn, guided.cubes(points[np.isfinite(logs)])])
        ratios = np.append(ratios, logs[np.isfinite(logs)])
        # A posterior that is hard to imitate has many peaks, so it gets more walkers and loses none.
        kept, count = (count, count * 3 // 2) if round_ and efficiency < _POOR else (count // 2, count)
        weighty = drawn[resample(np.minimum(ratios, np.sort(ratios)[-math.isqrt(ratios.size)]), 2 * count, rng)]
        cubes = np.vstack([rng.permutation(cubes)[:kept], weighty[: count - kept]])
    return (best or Guide(guided, 1e-3, -math.inf, 0))._replace(calls=walkers.calls)
