"""A density that resembles the posterior, and the problem that dynesty solves with it in the prior's place.

With a guide ``q`` for a prior, the likelihood becomes ``L / q``. The evidence and the posterior are unchanged
(Chen et al. 2019), but that likelihood is nearly flat, so little of the run is spent on the way to the peak.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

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


class Factor:
    """At ``most`` so many Gaussians for some ``axes``, in coordinates in which the prior is a unit Gaussian."""

    def __init__(
        self, axes: np.ndarray, places: np.ndarray, periodic: np.ndarray, rng: np.random.Generator, most: int
    ) -> None:
        self.axes, self.stretch = axes, 1 + 2 / math.sqrt(axes.size)
        count = int(np.clip(len(places) // (axes.size**2 // 2 + 16 * axes.size), 1, most))
        self.mixture = fit_mixture(places[:, axes], periodic[axes], rng, count, _probit)

    def place(self, uniform: np.ndarray, pick: np.ndarray) -> np.ndarray:
        """Draws, from uniform numbers. ``pick`` chooses each row's Gaussian."""
        mixture, wide = self.mixture, pick < _WIDE
        part = np.searchsorted(mixture.shares[:-1], np.where(wide, pick / _WIDE, (pick - _WIDE) / (1 - _WIDE)))
        white = _probit(uniform) * np.where(wide, self.stretch, 1.0)[:, None]
        white = mixture.centres[part] + np.einsum("nij,nj->ni", mixture.roots[part], white)
        return (np.clip(ndtr(white), 1e-15, 1 - 1e-15) + mixture.origin) % 1

    def log_density(self, places: np.ndarray) -> np.ndarray:
        """The density of the rows' ``axes``, over the prior's."""
        mixture = self.mixture
        warped = _probit((places[:, self.axes] - mixture.origin) % 1)
        white = (warped - mixture.centres[:, None]) @ mixture.inverses.transpose(0, 2, 1)
        fall = 0.5 * np.einsum("kni,kni->kn", white, white)
        scales = np.log(np.diagonal(mixture.inverses, axis1=1, axis2=2)).sum(axis=1)
        heights = (np.log(np.diff(mixture.shares, prepend=0)) + scales)[:, None]
        wide = math.log(_WIDE) - self.axes.size * math.log(self.stretch) - fall / self.stretch**2
        logs = np.vstack([heights + math.log(1 - _WIDE) - fall, heights + wide])
        return np.log(np.exp(logs - (top := logs.max(axis=0))).sum(axis=0)) + top + 0.5 * np.sum(warped**2, axis=1)


class _Form(NamedTuple):
    """One way to imitate the posterior: a product of ``factors``, in the cube's coordinates or the flat ones."""

    share: float
    is_flat: bool
    factors: list[Factor]


class Guided(Problem):
    """``labelled`` over a guide that is fitted to ``cubes``. A point's extra coordinates pick among its Gaussians.

    The guide adds up several forms. The flat coordinates suit a part that the data see, and the cube's own suit one
    that they do not. A mixture over all axes follows parts that trade against each other, and a product of one
    mixture for each part follows those that have several places each.
    """

    is_compiled = True

    def __init__(self, labelled: Labelled, cubes: np.ndarray, rng: np.random.Generator) -> None:
        self.labelled, self.size, problem = labelled, cubes.shape[1], labelled.problem
        splits = [[np.arange(self.size)]]
        if len(problem.parts) > 1:
            own = [part.axes for part in problem.parts]
            shared = np.setdiff1d(splits[0][0], np.concatenate(own))
            splits.append(own + [shared] * bool(shared.size))
        frames = [cubes] + ([labelled.flatten(cubes)[0]] if problem.has_flat_coordinates else [])
        share = (1 - _PRIOR) / (len(splits) * len(frames))
        self.forms = [
            _Form(share, is_flat > 0, [Factor(axes, places, labelled.space.periodic, rng, most) for axes in split])
            for split, most in zip(splits, (24, 8), strict=False)
            for is_flat, places in enumerate(frames)
        ]
        self.space = UnitSpace(np.zeros(self.size + len(splits[-1])))

    def cubes(self, points: np.ndarray) -> np.ndarray:
        """The places in the problem's own cube; NaN outside its prior."""
        cubes, start = points[:, : self.size].copy(), _PRIOR
        for form in self.forms:
            first, start = (points[:, self.size] - start) / form.share, start + form.share
            rows = np.flatnonzero((first >= 0) & (first < 1))
            places = cubes[rows]
            for factor, pick in zip(form.factors, [first[rows], *points[rows, self.size + 1 :].T], strict=False):
                places[:, factor.axes] = factor.place(places[:, factor.axes], pick)
            if form.is_flat:
                places, density = self.labelled.flatten(places, False)
                places[~np.isfinite(density)] = np.nan
            cubes[rows] = places
        return cubes

    def log_density(self, cubes: np.ndarray) -> np.ndarray:
        """The guide's, on the problem's own cube."""
        total, frames = np.full(len(cubes), math.log(_PRIOR)), [(cubes, np.zeros(1))]
        if any(form.is_flat for form in self.forms):
            frames.append(self.labelled.flatten(cubes))
        for form in self.forms:
            places, prior = frames[form.is_flat]
            own = sum(factor.log_density(places) for factor in form.factors)
            total = np.logaddexp(total, math.log(form.share) + own - prior)
        return total

    def log_likelihoods(self, thetas: np.ndarray) -> np.ndarray:
        """The log of ``L / q`` for each row."""
        values, cubes = np.full(len(thetas), -np.inf), self.cubes(thetas)
        if (inside := np.isfinite(cubes[:, 0])).any():
            values[inside] = self.labelled.log_likelihoods(cubes[inside]) - self.log_density(cubes[inside])
        return np.nan_to_num(values, nan=-np.inf, neginf=-np.inf)
