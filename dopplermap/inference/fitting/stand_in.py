"""Cheap likelihoods that follow the full one where the posterior lies. Samples drawn under them are reweighted."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...linear.block import Residuals
from ...linear.grid import Evidence, Member, ModelGrid
from ...linear.model import LinearGaussian
from ...linear.weights import log_mean, log_sum
from ..surface import with_blank

_MOST_MEMBERS = 3
_CANDIDATES = 24
_CLOSE_ENOUGH = 0.1  # the variance of the log weights, which then cost a tenth of the samples
_ROUGH_ENOUGH = 0.03  # the part of that variance which may come from leaving patterns out
_SLIGHT = 3.0  # a member with this much less log evidence than the best cannot stand in
_RIDGE = 0.05  # keeps a quadratic defined by few points


def _log_member(model: LinearGaussian, residuals: Residuals, blank_prior: float) -> np.ndarray:
    blank, gains = model.log_terms(residuals)
    return with_blank(blank, blank + log_mean(gains), blank_prior)


def _quickest(grid: ModelGrid, member: Member, residuals: Residuals, blank_prior: float) -> LinearGaussian:
    """One member, with no more of its patterns than it needs to tell these rows apart."""
    whole = grid.model(member)
    logs = _log_member(whole, residuals, blank_prior)
    for model in grid.rough_models(member):
        errors = _log_member(model, residuals, blank_prior) - logs
        if errors.var() < _ROUGH_ENOUGH and abs(errors.mean()) < _SLIGHT:
            return model
    return whole


@dataclass(frozen=True)
class FewMembers:
    """A sum over two or three members of a grid, in place of the hundred that it has."""

    models: Sequence[LinearGaussian]
    log_weights: Sequence[float]
    blank_prior: float

    def __call__(self, residuals: Residuals) -> np.ndarray:
        """The log-likelihood of each row."""
        pairs = zip(self.models, self.log_weights, strict=True)
        logs = [_log_member(model, residuals, self.blank_prior) + weight for model, weight in pairs]
        return logs[0] if len(logs) == 1 else log_sum(np.array(logs), 0)

    @classmethod
    def at_start(cls, grid: ModelGrid, evidence: Evidence, blank_prior: float) -> FewMembers:
        """From the ``evidence`` without features: its best member, and the quiet one that features may leave."""
        best = evidence.best
        members = dict.fromkeys([best, Member((0,) * len(best.settings), best.shape)])
        return cls([grid.model(member).apart() for member in members], [0.0] * len(members), blank_prior)

    @classmethod
    def following(cls, grid: ModelGrid, residuals: Residuals, evidence: Evidence, blank_prior: float) -> FewMembers:
        """The members whose sum follows the full ``evidence`` most closely over these rows."""
        full = with_blank(evidence.blank, evidence.surface, blank_prior)
        ranked = sorted(evidence.members, key=lambda member: -float(log_sum(evidence.members[member] - full)))
        without_surface = Member(evidence.best_blank_settings, ranked[0].shape)
        members = list(dict.fromkeys([*ranked[:_CANDIDATES], without_surface]))
        shares = np.array([_log_member(grid.model(member), residuals, blank_prior) - full for member in members])
        masses = log_mean(shares)
        total = np.full(full.size, -np.inf)
        chosen = []
        for _ in range(_MOST_MEMBERS):
            trials = np.logaddexp(total, shares - masses[:, None])
            best = int(np.argmin(np.where(masses > masses.max() - _SLIGHT, trials.var(axis=1), np.inf)))
            chosen.append(best)
            total = trials[best]
            if total.var() < _CLOSE_ENOUGH:
                break
        models = [_quickest(grid, members[index], residuals, blank_prior).apart() for index in chosen]
        masses = np.array([log_mean(_log_member(model, residuals, blank_prior) - full) for model in models])
        return cls(models, (-masses - math.log(len(chosen))).tolist(), blank_prior)


@dataclass(frozen=True)
class Quadratic:
    """A hill through some values of a slow function, which never rises much above the highest of them."""

    centre: np.ndarray
    spread: np.ndarray
    level: float
    slope: np.ndarray
    curvature: np.ndarray
    ceiling: float

    @classmethod
    def through(cls, points: np.ndarray, values: np.ndarray) -> Quadratic:
        """By least squares."""
        centre = points.mean(axis=0)
        spread = np.maximum(points.std(axis=0), np.finfo(float).eps * (1 + np.abs(centre)))
        scores = (points - centre) / spread
        size = centre.size
        pairs = list(itertools.combinations_with_replacement(range(size), 2))
        design = np.column_stack([np.ones(len(scores)), scores, *(scores[:, i] * scores[:, j] for i, j in pairs)])
        terms = np.linalg.solve(design.T @ design + _RIDGE * np.eye(design.shape[1]), (values - values.mean()) @ design)
        curvature = np.zeros((size, size))
        curvature[tuple(np.transpose(pairs))] = terms[1 + size :]
        eigenvalues, vectors = np.linalg.eigh(0.5 * (curvature + curvature.T))
        curvature = (vectors * np.minimum(eigenvalues, 0)) @ vectors.T
        slope = terms[1 : 1 + size]
        level = float(np.mean(values - scores @ slope - np.sum(scores @ curvature * scores, axis=1)))
        return cls(centre, spread, level, slope, curvature, float(values.max()) + 1)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """At rows of points."""
        scores = (points - self.centre) / self.spread
        values = self.level + scores @ self.slope + np.sum(scores @ self.curvature * scores, axis=1)
        return np.minimum(values, self.ceiling)
