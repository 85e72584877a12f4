"""Steps that move one whole part, and so pass between peaks that differ in where that part is."""

import numpy as np

from .guide import Factor
from .problem import Problem
from .steps import Proposal, Target

_TO_KNOWN_PLACE = (True, True, False, True)  # for each jump of a turn; the others go anywhere
# Enough to follow a few places of each part. More would only take longer.
_MOST_PLACES = 1500
_COMPONENTS = 16


def jumping_groups(problem: Problem) -> list[np.ndarray]:
    """Rows of the axes of parts that share their places. A part without a twin is a group of its own."""
    groups = list(problem.space.groups)
    if len(problem.parts) > 1:
        groups += [part.axes[None] for part in problem.parts if not any(part.axes[0] in group for group in groups)]
    return groups


class Jumps:
    """Moves one part of a ``group`` to where the points ``others`` have one, or anywhere, if it is not needed."""

    def __init__(self, problem: Problem, group: np.ndarray, others: np.ndarray, rng: np.random.Generator) -> None:
        self.problem = problem
        self.group = group
        self.rng = rng
        places = others[:, group].reshape(-1, group.shape[1])
        places = places[:: len(places) // _MOST_PLACES + 1]
        self.known = Factor(np.arange(group.shape[1]), places, problem.space.periodic[group[0]], rng, _COMPONENTS)

    def run(self, cubes: np.ndarray, values: np.ndarray, target: Target) -> int:
        """One turn of jumps of ``cubes`` and their log-likelihoods ``values``, in place. Returns the calls."""
        calls = 0
        for to_known_place in _TO_KNOWN_PLACE:
            axes = self.group[self.rng.integers(len(self.group), size=len(cubes))]
            places = self.rng.random(axes.shape)
            log_odds = np.zeros(len(cubes))
            if to_known_place:
                places = self.known.transform(places, self.rng.random(len(cubes)))
                log_odds = self.known.log_density(np.take_along_axis(cubes, axes, 1)) - self.known.log_density(places)
            trials = cubes.copy()
            np.put_along_axis(trials, axes, places, 1)
            calls += target.step(self.problem, cubes, values, Proposal(trials, log_odds), self.rng).calls
        return calls
