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

# These shape the guide, and so set the cost of a run and not its answer. They were tuned on Luhman 16B.
_PRIOR = 0.03  # the share of draws from the prior itself, which keeps every region in reach
_WIDE = 0.2  # the share from Gaussians that are wider than those fitted
_MOST_JOINT = 24  # Gaussians over all axes
_MOST_PER_PART = 8  # Gaussians over the axes of one part
_POINTS_PER_AXIS = 16  # that each Gaussian needs, beside those for its covariance

_MOST_LABELS = 12  # the cost of their weights doubles with each
_LABEL_BLOCK = 1000  # rows whose weights are found together, to bound the memory
_EDGE = 1e-15  # of the unit cube, where the probit is still finite


def _probit(cubes: np.ndarray) -> np.ndarray:
    return ndtri(np.clip(cubes, _EDGE, 1 - _EDGE))


class Labelled(Problem):
    """A problem on its unit cube, with only one of the identical peaks that exchangeable parts make."""

    is_compiled = True

    def __init__(self, problem: Problem, labels: Sequence[Labels] = ()) -> None:
        self.problem = problem
        self.space = UnitSpace(problem.space.periodic)
        self.labels = [group_labels for group_labels in labels if len(group_labels.group) <= _MOST_LABELS]

    def flatten(self, points: np.ndarray, forward: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """As the problem does."""
        return self.problem.flatten(points, forward)

    def log_weights(self, cubes: np.ndarray) -> np.ndarray:
        """What the labels add to the log-likelihood."""
        total = np.zeros(len(cubes))
        for labels in self.labels:
            for first in range(0, len(cubes), _LABEL_BLOCK):
                block = slice(first, first + _LABEL_BLOCK)
                total[block] += labels.log_weights(cubes[block])
        return total

    def log_likelihoods(self, thetas: np.ndarray) -> np.ndarray:
        """The log-likelihood of each row."""
        return self.problem.log_likelihoods(self.problem.space(thetas)) + self.log_weights(thetas)


class Factor:
    """At ``most`` so many Gaussians for some ``axes``, in coordinates in which the prior is a unit Gaussian."""

    def __init__(
        self, axes: np.ndarray, points: np.ndarray, periodic: np.ndarray, rng: np.random.Generator, most: int
    ) -> None:
        self.axes = axes
        self.stretch = 1 + 2 / math.sqrt(axes.size)  # of the wide Gaussians, whose draws then lie 2 sigma further out
        count = int(np.clip(len(points) // (axes.size**2 // 2 + _POINTS_PER_AXIS * axes.size), 1, most))
        self.mixture = fit_mixture(points[:, axes], periodic[axes], rng, count, _probit)

    def transform(self, uniform: np.ndarray, pick: np.ndarray) -> np.ndarray:
        """Draws, from uniform numbers. ``pick`` chooses each row's Gaussian."""
        mixture = self.mixture
        is_wide = pick < _WIDE
        pick = np.where(is_wide, pick / _WIDE, (pick - _WIDE) / (1 - _WIDE))
        components = np.searchsorted(mixture.shares[:-1], pick)
        normals = _probit(uniform) * np.where(is_wide, self.stretch, 1.0)[:, None]
        warped = mixture.centres[components] + mixture.offsets(components, normals)
        return (np.clip(ndtr(warped), _EDGE, 1 - _EDGE) + mixture.origin) % 1

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """The density of the rows' ``axes``, over the prior's."""
        mixture = self.mixture
        warped = _probit((points[:, self.axes] - mixture.origin) % 1)
        half_squares = mixture.half_squares(warped)
        log_scales = np.log(np.diagonal(mixture.inverses, axis1=1, axis2=2)).sum(axis=1)
        heights = (np.log(np.diff(mixture.shares, prepend=0)) + log_scales)[:, None]
        narrow = heights + math.log(1 - _WIDE) - half_squares
        wide = heights + math.log(_WIDE) - self.axes.size * math.log(self.stretch) - half_squares / self.stretch**2
        logs = np.vstack([narrow, wide])
        largest = logs.max(axis=0)
        terms = np.exp(np.maximum(logs - largest, -50))  # exp is slow where it underflows
        return np.log(terms.sum(axis=0)) + largest + 0.5 * np.sum(warped**2, axis=1)


class _Form(NamedTuple):
    """One way to imitate the posterior: a product of ``factors``, in the cube's coordinates or the flat ones."""

    is_flat: bool
    factors: list[Factor]


def _splits(problem: Problem) -> list[tuple[list[np.ndarray], int]]:
    """The ways to split the axes among factors, each with the most Gaussians of a factor."""
    all_axes = np.arange(len(problem.space))
    splits = [([all_axes], _MOST_JOINT)]
    if len(problem.parts) > 1:
        by_part = [part.axes for part in problem.parts]
        shared = np.setdiff1d(all_axes, np.concatenate(by_part))
        splits.append(([*by_part, shared] if shared.size else by_part, _MOST_PER_PART))
    return splits


class Guided(Problem):
    """``labelled`` over a guide that is fitted to ``cubes``. A point's extra coordinates pick among its Gaussians.

    The guide adds up several forms. The flat coordinates suit a part that the data see, and the cube's own suit one
    that they do not. A mixture over all axes follows parts that trade against each other, and a product of one
    mixture for each part follows those that have several places each.
    """

    is_compiled = True

    def __init__(self, labelled: Labelled, cubes: np.ndarray, rng: np.random.Generator) -> None:
        self.labelled = labelled
        self.size = cubes.shape[1]
        frames = {False: cubes}
        if labelled.problem.has_flat_coordinates:
            frames[True] = labelled.flatten(cubes)[0]
        self.forms = [
            _Form(is_flat, [Factor(axes, points, labelled.space.periodic, rng, most) for axes in split])
            for split, most in _splits(labelled.problem)
            for is_flat, points in frames.items()
        ]
        self.form_share = (1 - _PRIOR) / len(self.forms)
        self.space = UnitSpace(np.zeros(self.size + len(self.forms[-1].factors)))

    def cubes(self, points: np.ndarray) -> np.ndarray:
        """The places in the problem's own cube. Flat coordinates can lead outside it, where the prior is zero."""
        cubes = points[:, : self.size].copy()
        chosen_form, first_pick = np.divmod((points[:, self.size] - _PRIOR) / self.form_share, 1)
        picks = np.column_stack([first_pick, points[:, self.size + 1 :]])
        for index, form in enumerate(self.forms):
            rows = np.flatnonzero(chosen_form == index)
            places = cubes[rows]
            for factor, pick in zip(form.factors, picks[rows].T, strict=False):
                places[:, factor.axes] = factor.transform(places[:, factor.axes], pick)
            cubes[rows] = self.labelled.flatten(places, False)[0] if form.is_flat else places
        return cubes

    def log_density(self, cubes: np.ndarray) -> np.ndarray:
        """The guide's, on the problem's own cube."""
        total = np.full(len(cubes), math.log(_PRIOR))
        frames = {False: (cubes, np.zeros(1)), True: self.labelled.flatten(cubes)}
        for form in self.forms:
            points, log_prior = frames[form.is_flat]
            log_form = sum(factor.log_density(points) for factor in form.factors)
            total = np.logaddexp(total, math.log(self.form_share) + log_form - log_prior)
        return total

    def log_likelihoods(self, thetas: np.ndarray) -> np.ndarray:
        """The log of ``L / q`` for each row."""
        cubes = self.cubes(thetas)
        inside = np.all((cubes > 0) & (cubes < 1), axis=1)
        values = np.full(len(thetas), -np.inf)
        if inside.any():
            values[inside] = self.labelled.log_likelihoods(cubes[inside]) - self.log_density(cubes[inside])
        return np.nan_to_num(values, nan=-np.inf, neginf=-np.inf)
