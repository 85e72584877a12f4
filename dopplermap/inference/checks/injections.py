"""Fits of a surface that is put into the real data's own residuals."""

from dataclasses import dataclass

import numpy as np

from ...observations.base import Values
from ...sampling.labels import relabel, unwrap, wrap
from ...sampling.nested import Run
from ...sampling.problem import Sampling
from ..fitting.problem import TargetProblem
from ..fitting.runner import evidence_without_features, solve, turns_of


def quick_fit(problem: TargetProblem, nlive: int, seed: int) -> tuple[Run, float]:
    """The run, and its log Bayes factor."""
    rng = np.random.default_rng(seed)
    sampling = Sampling(nlive, seed, polish=False)
    run = solve(problem, rng, sampling)
    return run, run.log_evidence - evidence_without_features(problem, rng, sampling)[0]


def aligned(problem: TargetProblem, samples: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The target's free parameters minus ``reference``, with features labelled alike and angles in one piece."""
    offsets = relabel(np.vstack([reference, samples]), problem.space)[1:] - reference
    for column, turn in zip(offsets.T, turns_of(problem.target, problem.space), strict=True):
        if turn:
            column[:] = unwrap(column, turn)
            column -= np.median(column) - wrap(np.median(column), turn)
    return offsets[:, : len(problem.free)]


@dataclass
class Injections:
    """A problem and its best fit. ``log_searched`` is taken from each log Bayes factor."""

    problem: TargetProblem
    best: np.ndarray
    nlive: int
    log_searched: float = 0.0

    def moved(self, turn: float, factor: float) -> np.ndarray:
        """The best fit, turned by ``turn`` degrees and with ``factor`` times its contrasts, within the priors."""
        theta = self.best.copy()
        target = self.problem.target
        for axis, (name, dimension) in enumerate(zip(self.problem.free, self.problem.space.dimensions, strict=False)):
            origin = target.body.origins[name]
            if origin.role == "contrast":
                theta[axis] = np.clip(factor * theta[axis], *dimension.ends)
            elif origin.role in ("lon", "phase") and dimension.wraps_at:
                laps = getattr(target, f"wavenumber_{origin.feature}").value if origin.role == "phase" else 1
                theta[axis] = (theta[axis] + laps * turn - dimension.ends[0]) % 360 + dimension.ends[0]
        return theta

    def injection(self, truth: np.ndarray, seed: int) -> dict[str, float]:
        """Put the surface ``truth`` into the best fit's residuals, and fit again."""
        problem = self.problem
        values = []
        for observation, old, new in zip(
            problem.observations, problem.expected(self.best), problem.expected(truth), strict=True
        ):
            varying, mean = observation.values
            values.append(Values(varying - old.varying + new.varying, mean - old.mean + new.mean))
        run, log_bayes_factor = quick_fit(problem.holding(values), self.nlive, seed)
        low, high = np.percentile(aligned(problem, run.samples[1:], truth), [2.5, 97.5], axis=0)
        covered = float(np.mean((low <= 0) & (high >= 0)))
        return {"log_bayes_factor": log_bayes_factor - self.log_searched, "covered": covered}
