"""What makes a fit's errors less trustworthy, whatever the verdict."""

import math
from collections.abc import Iterator

import numpy as np

from ...sampling.labels import count_peaks
from ..consistency import phase_gap
from ..fitting.problem import TargetProblem
from ..fitting.result import FitResult
from .refits import Refit

_WIDEST_GAP = 0.25 + 1e-6  # of a rotation; four even epochs pass
_FEWEST_SAMPLES = 200
_EVIDENCE_SIGMAS = 3.5  # by which two seeds may differ
_LARGEST_SHIFT = 0.2  # of a median between seeds, as a share of the posterior: half a standard deviation


def _disagreement(result: FitResult, offsets: np.ndarray, repeat: Refit) -> Iterator[str]:
    change = abs(repeat["log_evidence"] - result.log_evidence)
    # The rank of a median is steady even where it falls between two modes.
    shift = np.abs(np.mean(offsets < repeat["offsets"], axis=0) - 0.5).max()
    if change > _EVIDENCE_SIGMAS * math.hypot(repeat["error"], result.log_evidence_error) or shift > _LARGEST_SHIFT:
        yield (
            f"The run has not converged: another seed moves the log evidence by {change:.1f}, and a median by "
            f"{100 * shift:.0f} percentiles. Raise nlive."
        )


def cautions(problem: TargetProblem, result: FitResult, offsets: np.ndarray, repeat: Refit | None) -> Iterator[str]:
    """Sentences on coverage, priors, modes and convergence. ``repeat`` is a refit with another seed."""
    gap = phase_gap(problem.observations, result.model.period.quantity.to_value("d"))
    if gap > _WIDEST_GAP:
        yield f"The phase coverage is poor: {gap:.0%} of the rotation passes without data. Add data at those phases."
    if names := [row["parameter"] for row in result.summary() if "edge" in row["note"]]:
        yield f"The posterior lies against its prior's edge in {', '.join(names)}. The bounds set that part of it."
    peaks = zip(problem.free, map(count_peaks, offsets.T), result.summary()["constrained"], strict=False)
    if names := [name for name, count, constrained in peaks if count > 1 and constrained]:
        yield f"The posterior has several modes in {', '.join(names)}, which a median and an error do not describe."
    if result.meta["effective_samples"] < _FEWEST_SAMPLES:
        yield f"The run has only {result.meta['effective_samples']:.0f} effective samples. Raise nlive."
    if repeat is not None:
        yield from _disagreement(result, offsets, repeat)
