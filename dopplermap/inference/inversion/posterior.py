"""What any method gives back, and the mixing of several such answers."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Protocol

import numpy as np

from ...geometry.sphere import Pixels
from ...observations.response import LinearSystem


@dataclass
class Posterior:
    """The departure from a brightness of 1, at the points of the output map."""

    mean: np.ndarray
    variance: np.ndarray
    sensitivity: np.ndarray  # the share of the prior's variance that the data remove
    density: np.ndarray  # numbers measured for each steradian
    draws: np.ndarray
    unknowns: np.ndarray  # the mean, in the method's own basis

    @classmethod
    def mixture(cls, parts: Sequence["Posterior"], weights: np.ndarray) -> "Posterior":
        """The weighted mixture. The parts' draws must already be in proportion."""
        means = {
            f.name: np.average([getattr(p, f.name) for p in parts], 0, weights)
            for f in fields(cls)
            if f.name != "draws"
        }
        means["variance"] += np.average([(part.mean - means["mean"]) ** 2 for part in parts], 0, weights)
        return cls(**means, draws=np.concatenate([part.draws for part in parts]))


def apportion(weights: np.ndarray, count: int) -> np.ndarray:
    """``count`` split into whole numbers in proportion to ``weights``, in their shape."""
    edges = np.round(count * np.cumsum(weights) / np.sum(weights))
    return np.diff(edges, prepend=0).astype(int).reshape(np.shape(weights))


class Solution(Protocol):
    """A solved system."""

    log_evidence: float
    settings: dict[str, float]  # the hyperparameters with the highest evidence
    unknowns: np.ndarray  # the best solution

    def posterior(self, draws: int, rng: np.random.Generator) -> Posterior:
        """The posterior on the output map, with this many draws."""


class Method(Protocol):
    """A prior, with the unknowns that suit it."""

    pixels: Pixels
    to_pixels: np.ndarray  # from unknowns to pixels

    def solve(self, system: LinearSystem, fit_scale: bool) -> Solution:
        """Find the evidence and the best hyperparameters."""
