"""Fits of mock data that are built from the real data's own noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engines import layout as at
from ..fitting.problem import TargetProblem
from ..fitting.runner import featureless_evidence, turns_of
from ..likelihood.base import DataLikelihood, Values
from ..sampling.labels import relabel, unwrap, wrap
from ..sampling.nested import sample
from ..sampling.problem import Sampling

METHODS = ("shuffled", "resampled")


def quick_fit(problem: TargetProblem, null: TargetProblem, nlive: int, seed: int) -> tuple[Any, float]:
    """The run, and its log Bayes factor."""
    rng, sampling = np.random.default_rng(seed), Sampling(nlive, seed, polish=False)
    run = sample(problem, rng, sampling, "sampling")
    return run, run.log_evidence - featureless_evidence(null, rng, sampling)


def aligned(problem: TargetProblem, samples: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The target's free parameters minus ``reference``, with features labelled alike and angles in one piece."""
    offsets = relabel(np.vstack([reference, samples]), problem.space)[1:] - reference
    for column, turn in zip(offsets.T, turns_of(problem.target, problem.space), strict=True):
        if turn:
            column[:] = unwrap(column, turn)
            column -= np.median(column) - wrap(np.median(column), turn)
    return offsets[:, : len(problem.free)]


def _in_blocks(white: np.ndarray, likelihood: DataLikelihood, rng: np.random.Generator) -> np.ndarray:
    """Rows moved and flipped in blocks of a quarter of a rotation, which keeps noise that drifts over that time."""
    order = np.argsort(likelihood.days, kind="stable")
    cadence = max(np.median(np.diff(likelihood.days[order])), 1e-12) if order.size > 1 else np.inf
    length = int(np.clip(0.25 * likelihood.params[at.PERIOD] / cadence, 1, max(order.size // 4, 1)))
    blocks = np.array_split(np.roll(white[order], rng.integers(order.size), axis=0), order.size // length)
    mixed = np.empty_like(white)
    mixed[order] = np.concatenate([rng.choice([-1, 1]) * blocks[k] for k in rng.permutation(len(blocks))])
    # Profiles lose their mean over the epochs for a second time.
    return mixed * (np.sqrt(order.size / max(order.size - 1, 1)) if white.ndim == 2 else 1)


@dataclass
class Trials:
    """A problem, its featureless twin and its best fit."""

    problem: TargetProblem
    null: TargetProblem
    best: np.ndarray
    nlive: int

    def _fit(self, values: list[Values], seed: int) -> tuple[Any, float]:
        return quick_fit(self.problem.holding(values), self.null.holding(values), self.nlive, seed)

    def null_trial(self, method: str, seed: int) -> float:
        """The log Bayes factor of data without a rotating pattern: ``shuffled`` epochs or ``resampled`` residuals."""
        rng, values = np.random.default_rng([seed, 1]), []
        blanks = self.null.expected(self.null.space(np.full(len(self.null.space), 0.5)))
        for likelihood, blank, model in zip(
            self.problem.likelihoods, blanks, self.problem.expected(self.best), strict=True
        ):
            if method == "shuffled":
                white = rng.permutation(likelihood.whiten(likelihood.values.varying - blank.varying))
            else:
                white = _in_blocks(likelihood.whiten(likelihood.values.varying - model.varying), likelihood, rng)
            values.append(Values(blank.varying + likelihood.colour(white), likelihood.values.mean))
        return self._fit(values, seed)[1]

    def moved(self, turn: float, factor: float) -> np.ndarray:
        """The best fit, turned by ``turn`` degrees and with ``factor`` times its contrasts, within the priors."""
        theta, target = self.best.copy(), self.problem.target
        for axis, (name, dimension) in enumerate(zip(self.problem.free, self.problem.space.dimensions, strict=False)):
            origin = target.body.origins[name]
            if origin.role == "contrast":
                theta[axis] = np.clip(factor * theta[axis], *dimension.ends)
            elif origin.role in ("lon", "phase") and dimension.wraps_at:
                laps = getattr(target, f"wavenumber_{origin.feature}").value if origin.role == "phase" else 1
                theta[axis] = (theta[axis] + laps * turn - dimension.ends[0]) % 360 + dimension.ends[0]
        return theta

    def injection(self, truth: np.ndarray, seed: int) -> dict[str, Any]:
        """Put the surface ``truth`` into the best fit's residuals, and fit again."""
        likelihoods = (likelihood.values for likelihood in self.problem.likelihoods)
        parts = zip(likelihoods, self.problem.expected(self.best), self.problem.expected(truth), strict=True)
        values = [Values(*(data - old + new for data, old, new in zip(*part, strict=True))) for part in parts]
        run, bayes = self._fit(values, seed)
        low, high = np.percentile(aligned(self.problem, run.samples[1:], truth), [2.5, 97.5], axis=0)
        return {"log_bayes_factor": bayes, "covered": float(np.mean((low <= 0) & (high >= 0)))}
