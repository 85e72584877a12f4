"""Walkers that spread over the posterior, from which a guide is made."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from .guide import Labelled
from .jumps import Jumps, jumping_groups
from .labels import arrange
from .problem import Problem
from .steps import FIRST_SCALE, Target, Walk
from .weights import effective_size, resample

# These set how thoroughly the posterior is explored. They were tuned on Luhman 16B and on five simulated spots.
_PRIOR_DRAWS = 24  # for each walker that is annealed
_KEPT_SHARE = 0.45  # of the walkers that stay effective at each stage of the annealing
_FIRST_STAGE_SURPLUS = 3  # times as many stay effective among the prior's draws, which are plentiful


def _next_step(values: np.ndarray, room: float, wanted: float) -> float:
    """The rise in the likelihood's power, of at most ``room``, that leaves the ``wanted`` effective walkers."""

    def excess(log_step: float) -> float:
        return effective_size(math.exp(log_step) * values) - wanted

    if excess(math.log(room)) > 0:
        return room
    return math.exp(brentq(excess, -80, math.log(room), xtol=0.02))


class Population:
    """Moves walkers through the unit cube of a ``problem``, and counts the likelihood ``calls``.

    It reports that count to ``on_move`` after each move.
    """

    def __init__(self, problem: Problem, rng: np.random.Generator, on_move: Callable[[int], None]) -> None:
        self._on_move = on_move
        self.problem = problem
        self.rng = rng
        self.labelled = Labelled(problem)
        self.scale = FIRST_SCALE
        self.calls = 0

    def log_likelihoods(self, cubes: np.ndarray) -> np.ndarray:
        """Of each walker, with the weights of the present labels."""
        self.calls += len(cubes)
        return self.labelled.log_likelihoods(cubes)

    def move(self, cubes: np.ndarray, values: np.ndarray, steps: int, power: float = 1.0) -> None:
        """Move ``cubes`` and their log-likelihoods ``values``, in place, under a ``power`` of the likelihood."""
        target = Target(power=power)
        walk = Walk(self.labelled, cubes.copy(), self.scale, self.rng)
        self.calls += walk.run(cubes, values, steps, target)
        self.scale = walk.retuned_scale()
        for group in jumping_groups(self.problem):
            self.calls += Jumps(self.labelled, group, cubes, self.rng).run(cubes, values, target)
        self._on_move(self.calls)

    def anneal(self, count: int) -> np.ndarray:
        """Draws from the prior, cooled to the posterior by sequential Monte Carlo; none if too few are possible."""
        size = len(self.problem.space)
        cubes = self.rng.random((_PRIOR_DRAWS * count, size))
        values = self.log_likelihoods(cubes)
        cubes = cubes[np.isfinite(values)]
        values = values[np.isfinite(values)]
        if len(cubes) < 3:
            return cubes[:0]
        steps = 4 * max(1 + size // 4, 2)  # whole turns of the four kinds of step
        room = 1.0  # between the likelihood's power and 1
        while room > 0:
            wanted = _KEPT_SHARE * min(count, len(values))
            if len(values) > _FIRST_STAGE_SURPLUS * count:
                wanted *= _FIRST_STAGE_SURPLUS
            step = _next_step(values, room, wanted)
            room -= step
            chosen = resample(step * values, count, self.rng)
            cubes = cubes[chosen]
            values = values[chosen]
            arrange(cubes, self.problem.space)
            self.move(cubes, values, steps, max(1 - room, step))
        return cubes
