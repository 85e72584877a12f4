"""Independent draws from the prior of a compiled problem, which give dynesty its first points."""

import math
from typing import NamedTuple

import numpy as np

from ..exceptions import DopplermapError
from .problem import Problem

_BLOCK = 2000  # points that are evaluated together; the guide's arrays for them stay in the processor's cache
_RAREST = 1e-3  # the smallest share of the prior with a likelihood above zero for which drawing is not hopeless


class Draws(NamedTuple):
    """Points of the unit cube in the order drawn, and their log-likelihoods."""

    cubes: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, problem: Problem, count: int, rng: np.random.Generator) -> "Draws":
        """So many draws."""
        cubes = rng.random((count, len(problem.space)))
        blocks = np.array_split(cubes, math.ceil(count / _BLOCK))
        return cls(cubes, np.concatenate([problem.log_likelihoods(problem.space(block)) for block in blocks]))

    @classmethod
    def with_possible(cls, problem: Problem, count: int, possible: int, rng: np.random.Generator) -> "Draws":
        """At least ``count`` draws, of which at least so many are ``possible``: their likelihood is above zero."""
        draws = cls.of(problem, count, rng)
        while np.isfinite(draws.values).sum() < possible:
            if draws.values.size * _RAREST > possible:
                raise DopplermapError("The likelihood is zero nearly everywhere in the priors. Check the bounds.")
            more = cls.of(problem, draws.values.size, rng)
            draws = cls(np.vstack([draws.cubes, more.cubes]), np.append(draws.values, more.values))
        return draws

    @property
    def possible_share(self) -> float:
        """The share of the draws whose likelihood is above zero."""
        return float(np.isfinite(self.values).mean())

    def split(self, nlive: int) -> tuple["Draws", "Draws"]:
        """The first ``nlive`` possible draws, and all that follow them."""
        live = np.flatnonzero(np.isfinite(self.values))[:nlive]
        rest = slice(live[-1] + 1, None)
        return Draws(self.cubes[live], self.values[live]), Draws(self.cubes[rest], self.values[rest])
