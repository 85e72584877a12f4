"""What the sampler asks of a problem, and the settings of a run."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeVar

import numpy as np

if TYPE_CHECKING:
    from .space import Space

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")


class Pool(Protocol):
    """Workers, such as those of `multiprocessing` or `concurrent.futures`."""

    def map(self, function: Callable[[_Item], _Answer], items: Iterable[_Item], /) -> Iterable[_Answer]:
        """The function's value for each item, in order."""


class Part(NamedTuple):
    """The ``axes`` of one of the parts that a model adds up. It vanishes when its ``linear`` axes are at ``zero``."""

    axes: np.ndarray
    linear: np.ndarray
    zero: np.ndarray


class Problem:
    """A log-likelihood over the parameters of a ``space``. If it ``is_compiled``, many points at once are cheap."""

    space: "Space"
    is_compiled = False
    has_flat_coordinates = False
    parts: Sequence[Part] = ()

    def __call__(self, theta: np.ndarray) -> float:
        """The log-likelihood."""
        return float(self.log_likelihoods(np.asarray(theta, float)[None])[0])

    def log_likelihoods(self, thetas: np.ndarray) -> np.ndarray:
        """The log-likelihood of each row."""
        return np.array([self(theta) for theta in thetas])

    def full_log_likelihoods(self, thetas: np.ndarray) -> np.ndarray:
        """The same without any approximation that `log_likelihoods` makes for the sampler's sake."""
        return self.log_likelihoods(thetas)

    def flatten(self, points: np.ndarray, forward: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Points of the unit cube in coordinates that straighten the posterior, or back.

        Also returns the prior's log density in those coordinates, which is minus infinity outside the prior.
        """
        return points, np.zeros(len(points))

    def misfits(self, thetas: np.ndarray) -> np.ndarray:
        """For a model with `parts`: each row's residuals, in units of the stated errors."""
        raise NotImplementedError

    def allowed(self, thetas: np.ndarray) -> np.ndarray:
        """Which rows are not ruled out."""
        return np.ones(len(thetas), bool)

    def adapt(self, thetas: np.ndarray) -> bool:
        """Let an approximate likelihood suit itself to these samples. Returns whether it changed."""
        return False

    def allowed_share(self, rng: np.random.Generator) -> float:
        """The share of the prior that is not ruled out, by which the evidence is renormalised."""
        return 1.0


@dataclass(frozen=True)
class Sampling:
    """The sampler's settings, as `DynestyFitter` documents them."""

    nlive: int
    seed: int
    dynamic: bool = False
    pool: Pool | None = None
    progress: bool = False
    checkpoint: Path | None = None
    resume: bool = False
    seed_is_drawn: bool = False
    polish: bool = True  # whether the best sample is refined
    guide: bool = True
    maxiter: int | None = None
