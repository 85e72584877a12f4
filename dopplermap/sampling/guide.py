"""A density that resembles the posterior, and the problem that dynesty solves with it in the prior's place.

With a guide ``q`` for a prior, the likelihood becomes ``L / q``. The evidence and the posterior are unchanged
(Chen et al. 2019), but that likelihood is nearly flat, so little of the run is spent on the way to the peak.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from .labels import Labels
from .mixture import fit_mixture
from .problem import Problem
from .space import UnitSpace

_PRIOR = 0.03  # the share of draws from the prior itself, which keeps every region in reach
_WIDE = 0.2  # the share from Gaussians that are wider than those fitted
_MOST_LABELS = 12


def _probit(cubes: np.ndarray) -> np.ndarray:
    return ndtri(np.clip(cubes, 1e-15, 1 - 1e-15))


class Labelled(Problem):
    """A problem on its unit cube, with only one of the identical peaks that exchangeable parts make."""

    is_compiled = True

    def __init__(self, problem: Problem, labels: Sequence[Labels] = ()) -> None:
        self.problem, self.space = problem, UnitSpace(problem.space.periodic)
        self.labels = [each for each in labels if len(each.group) <= _MOST_LABELS]

    def flatten(self, points: np.ndarray, forward: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """As the problem does."""
        return self.problem.flatten(points, forward)

    def log_weights(self, cubes: np.ndarray) -> np.ndarray:
        """What the labels add to the log-likelihood."""
        blocks = np.array_split(cubes, len(cubes) // 1000 + 1)
        return np.concatenate([sum((each.log_weights(b) for each in self.labels), np.zeros(len(b))) for b in blocks])

    def log_likelihoods(self, thetas: np.ndarray) -> np.ndarray:
        """The log-likelihood of each row."""
        return self.problem.log_likelihoods(self.problem.space(thetas)) + self.log_weights(thetas)


class Guided(Problem):
    """``labelled`` over a guide that is fitted to ``cubes``. A point's last coordinate picks one of its Gaussians.

    They lie in coordinates in which the prior is a unit Gaussian. The flat coordinates suit a part that the data
    see, and the cube's own suit one that they do not, so each gets half.
    """

    is_compiled = True

    def __init__(self, labelled: Labelled, cubes: np.ndarray, rng: np.random.Generator) -> None:
        self.labelled, size, periodic = labelled, cubes.shape[1], labelled.space.periodic
        self.space, self.stretch = UnitSpace(np.zeros(size + 1)), 1 + 2 / math.sqrt(size)
        parts = int(np.clip(len(cubes) // (size * size // 2 + 16 * size), 1, 24))
        frames = [cubes] + ([labelled.flatten(cubes)[0]] if labelled.problem.has_flat_coordinates else [])
        self.mixtures = [fit_mixture(frame, periodic, rng, parts, _probit) for frame in frames]

    def cubes(self, points: np.ndarray) -> np.ndarray:
        """The places in the problem's own cube; NaN outside its prior."""
        cubes, pick = points[:, :-1].copy(), (points[:, -1] - _PRIOR) / (1 - _PRIOR) * len(self.mixtures)
        for frame, mixture in enumerate(self.mixtures):
            rows = np.flatnonzero((pick >= frame) & (pick < frame + 1))
            wide = (share := pick[rows] - frame) < _WIDE
            part = np.searchsorted(mixture.shares[:-1], np.where(wide, share / _WIDE, (share - _WIDE) / (1 - _WIDE)))
            white = _probit(cubes[rows]) * np.where(wide, self.stretch, 1.0)[:, None]
            for index in np.unique(part):
                white[part == index] = mixture.centres[index] + white[part == index] @ mixture.roots[index].T
            cubes[rows] = (np.clip(ndtr(white), 1e-15, 1 - 1e-15) + mixture.origin) % 1
            if frame:
                back, density = self.labelled.flatten(cubes[rows], False)
                cubes[rows] = np.where(np.isfinite(density)[:, None], back, np.nan)
        return cubes

    def log_density(self, cubes: np.ndarray) -> np.ndarray:
        """The guide's, on the problem's own cube."""
        total, size = np.full(len(cubes), math.log(_PRIOR)), cubes.shape[1]
        for frame, mixture in enumerate(self.mixtures):
            places, prior = self.labelled.flatten(cubes) if frame else (cubes, 0.0)
            warped = _probit((places - mixture.origin) % 1)
            fall = (
                np.array(
                    [
                        np.sum(((warped - c) @ i.T) ** 2, axis=1)
                        for c, i in zip(mixture.centres, mixture.inverses, strict=True)
                    ]
                )
                / 2
            )
            shares = np.diff(mixture.shares, prepend=0) * (1 - _PRIOR) / len(self.mixtures)
            heights = np.log(shares) + np.log(np.diagonal(mixture.inverses, axis1=1, axis2=2)).sum(axis=1)
            wide = math.log(_WIDE) - size * math.log(self.stretch) - fall / self.stretch**2
            logs = np.vstack([heights[:, None] + math.log(1 - _WIDE) - fall, heights[:, None] + wide])
            own = np.log(np.exp(logs - (top := logs.max(axis=0))).sum(axis=0)) + top
            total = np.logaddexp(total, own + 0.5 * np.sum(warped**2, axis=1) - prior)
        return total

    def log_likelihoods(self, thetas: np.ndarray) -> np.ndarray:
        """The log of ``L / q`` for each row."""
        values, cubes = np.full(len(thetas), -np.inf), self.cubes(thetas)
        if (inside := np.isfinite(cubes[:, 0])).any():
            values[inside] = self.labelled.log_likelihoods(cubes[inside]) - self.log_density(cubes[inside])
        return np.nan_to_num(values, nan=-np.inf, neginf=-np.inf)
