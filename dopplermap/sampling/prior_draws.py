"""Plain draws, which cover the first stretch of a run and give dynesty its live points.

While a contour still holds a few percent of the prior, a fresh draw is cheaper than a walk, and is independent.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

_MOST_NUMBERS = 20_000_000


class Weighted(NamedTuple):
    """Samples whose weights add up to the evidence, which has a relative ``error``."""

    cubes: np.ndarray
    thetas: np.ndarray
    values: np.ndarray
    log_weights: np.ndarray
    error: float


@dataclass
class PriorDraws:
    """Draws from the prior in rising order of likelihood. The last ``nlive`` start the nested run."""

    cubes: np.ndarray
    thetas: np.ndarray
    values: np.ndarray
    nlive: int

    @classmethod
    def of(cls, problem: Any, nlive: int, draws: int, rng: np.random.Generator) -> "PriorDraws":
        """Evaluate a compiled ``problem`` at up to ``draws`` points."""
        size = len(problem.space)
        cubes = rng.random((max(min(draws, _MOST_NUMBERS // size), 2 * nlive), size))
        thetas = problem.space(cubes)
        values = np.concatenate(list(map(problem.log_likelihoods, np.array_split(thetas, len(cubes) // 4000 + 1))))
        order = np.argsort(values, kind="stable")
        return cls(cubes[order], thetas[order], values[order], nlive)

    @property
    def live_points(self) -> list[np.ndarray]:
        """As dynesty takes them."""
        return [array[-self.nlive :].copy() for array in (self.cubes, self.thetas, self.values)]

    def join(self, nested: Weighted) -> Weighted:
        """The samples of the whole prior, given those of the nested run."""
        count, rest = self.values.size, slice(-self.nlive)
        inner, outer = nested.log_weights + math.log(self.nlive / count), self.values[rest] - math.log(count)
        total = np.logaddexp.reduce(np.append(outer, inner))
        share = np.exp(inner - total).sum()
        # The evidence is a mean over the draws, in which each live point stands for the nested run's result.
        variance = np.exp(2 * (outer - total)).sum() + share**2 / self.nlive - 1 / count + (share * nested.error) ** 2
        return Weighted(
            np.vstack([self.cubes[rest], nested.cubes]),
            np.vstack([self.thetas[rest], nested.thetas]),
            np.append(self.values[rest], nested.values),
            np.append(outer, inner),
            math.sqrt(max(variance, 0)),
        )
