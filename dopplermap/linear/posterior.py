"""The surface once the data are known."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

Display = Callable[[np.ndarray], np.ndarray]  # from rows of coefficients to rows of values at some places


class Moments(NamedTuple):
    """At some places: the ``mean``, and the variance that the data have ``removed`` from the prior's.

    ``density``, if it was asked for, is how many numbers the data measure in each steradian. It takes the
    coefficients' basis to be orthonormal.
    """

    mean: np.ndarray
    removed: np.ndarray
    density: np.ndarray


class Posterior(Protocol):
    """A Gaussian posterior. ``time`` and ``band`` matter only for a surface that depends on them."""

    @property
    def size(self) -> int:
        """How many coefficients the surface has."""

    @property
    def shrinkage(self) -> np.ndarray:
        """For each independent component, the share of its variance that the data remove."""

    @property
    def measured(self) -> float:
        """How many numbers of the surface the data measure."""

    @property
    def signal(self) -> list[np.ndarray]:
        """What the mean surface adds to each block."""

    def mean(self, time: float | None = None, band: int = 0) -> np.ndarray:
        """The mean of the coefficients."""

    def moments(self, display: Display, time: float | None = None, density: bool = False) -> Moments:
        """The posterior at the places of a ``display``."""

    def errors(
        self, unit_draws: np.ndarray, rng: np.random.Generator, time: float | None = None, band: int = 0
    ) -> np.ndarray:
        """Draws of the coefficients' departure from their `mean`, one for each row of unit Gaussian numbers."""


@dataclass
class Mixture:
    """The mean, variance and so on of several posteriors together, at some places."""

    mean: np.ndarray
    variance: np.ndarray
    prior_variance: np.ndarray
    removed: np.ndarray
    density: np.ndarray

    @classmethod
    def of(cls, moments: Moments, prior_variance: np.ndarray | float) -> "Mixture":
        """A single posterior."""
        prior_variance = np.broadcast_to(prior_variance, moments.mean.shape)
        removed = np.minimum(moments.removed, prior_variance)
        return cls(moments.mean, prior_variance - removed, prior_variance, removed, moments.density)

    @classmethod
    def average(cls, parts: Sequence["Mixture"], weights: Sequence[float]) -> "Mixture":
        """Alternatives, of which each is true with a probability in proportion to its weight."""
        means = {name: np.average([vars(part)[name] for part in parts], 0, weights) for name in vars(parts[0])}
        means["variance"] += np.average([(part.mean - means["mean"]) ** 2 for part in parts], 0, weights)
        return cls(**means)

    def __add__(self, other: "Mixture") -> "Mixture":
        """The sum of two independent parts of a surface."""
        return Mixture(**{name: value + vars(other)[name] for name, value in vars(self).items()})

    @property
    def sensitivity(self) -> np.ndarray:
        """The share of the prior's variance that the data remove."""
        return self.removed / np.maximum(self.prior_variance, np.finfo(float).tiny)
