"""A solver for rows that are mostly noise, in which only a surface's strongest patterns could show."""

from collections.abc import Sequence

import numpy as np

from .block import Residuals, Settings
from .posterior import Posterior
from .solver import EigenSolver, Solver

_COUNTS = (48, 144, 432)  # of vectors; each solution costs a tenth of the next or less
_TOLERANCE = 0.1  # on the scatter of the log evidence that the other vectors would add


class LeadingSolver:
    """A `Solver` that takes no more of a ``whole`` one's vectors than the likely amplitudes need."""

    def __init__(self, whole: EigenSolver) -> None:
        self._whole = whole
        self._tiers = [whole.leading(count) for count in _COUNTS]

    def log_gains(self, settings: Settings, shapes: Sequence[int], whitened: Residuals) -> list[np.ndarray]:
        """For each of ``shapes``, rows x amplitudes: the log evidence over that without any surface."""
        gains = {}
        pending = list(shapes)
        for tier in self._tiers:
            tried = [shape for shape in pending if tier.is_much_smaller(shape)]
            for shape, logs in zip(tried, tier.log_gains(settings, tried, whitened), strict=True):
                weights = np.exp(logs - logs.max(axis=1, keepdims=True))
                errors = weights @ np.minimum(tier.neglected(settings, shape), 1) / weights.sum(axis=1)
                if errors.mean() < _TOLERANCE:
                    gains[shape] = logs
                    pending.remove(shape)
        gains.update(zip(pending, self._whole.log_gains(settings, pending, whitened), strict=True))
        return [gains[shape] for shape in shapes]

    def tiers_for(self, shape: int) -> list[Solver]:
        """The solvers that take fewer vectors of one shape, the quickest first."""
        return [tier for tier in self._tiers if tier.is_much_smaller(shape)]

    def condition(self, settings: Settings, shape: int, amplitude: float, whitened: Residuals) -> Posterior:
        """The posterior, given one row of residuals."""
        return self._whole.condition(settings, shape, amplitude, whitened)
