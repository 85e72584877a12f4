"""What makes a fit's errors less trustworthy, whatever the verdict."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...observations.consistency import phase_gap
from ...sampling.labels import count_peaks
from ..fitting.problem import TargetProblem
from ..fitting.result import FitResult

_WIDEST_GAP = 0.25  # of a rotation
_FEWEST_SAMPLES = 200


def cautions(problem: TargetProblem, result: FitResult, offsets: np.ndarray, repeat: Any) -> Iterator[str]:
    """Sentences on coverage, priors, modes and convergence. ``repeat`` is a refit with another seed."""
    if (gap := phase_gap(problem.likelihoods, result.model.period.quantity.to_value("d"))) > _WIDEST_GAP + 1e-6:
        yield f"The phase coverage is poor: {gap:.0%} of the rotation passes without data. Add data at those phases."
    if names := [row["parameter"] for row in result.summary() if "edge" in row["note"]]:
        yield f"The posterior lies against its prior's edge in {', '.join(names)}. The bounds set that part of it."
    peaks = zip(problem.free, map(count_peaks, offsets.T), result.summary()["constrained"], strict=False)
    if names := [name for name, count, constrained in peaks if count > 1 and constrained]:
        yield f"The posterior has several modes in {', '.join(names)}, which a median and an error do not describe."
    if (size := result.meta["effective_samples"]) < _FEWEST_SAMPLES:
        yield f"The run has only {size:.0f} effective samples. Raise nlive."
    if repeat is not None:
        change = abs(repeat["log_evidence"] - result.log_evidence)
        # The rank of a median is steady even where it falls between two modes.
        rank = np.abs(np.mean(offsets < repeat["offsets"], axis=0) - 0.5).max()
        if change > 3.5 * math.hypot(repeat["error"], result.log_evidence_error) or rank > 0.2:
            yield (
                f"The run has not converged: another seed moves the log evidence by {change:.1f}, and a median by "
                f"{100 * rank:.0f} percentiles. Raise nlive."
            )
