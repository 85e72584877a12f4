"""Errors and evidence from the Fisher matrix of the likelihood that a fit would use."""

from typing import Any

import numpy as np
from scipy.optimize import brentq

from ..inference.fitting.problem import TargetProblem
from ..models.target import RotatingTarget
from ..observations.options import Options

_STEP = 0.002  # of a prior's range


class Forecast:
    """A target against one data set whose errors are ``gain`` times too large. Only its times and errors count."""

    def __init__(self, target: RotatingTarget, data: Any, gain: float) -> None:
        self.problem, self.gain = TargetProblem(target, [data], Options(jitter=False)), gain
        self.start = np.array([getattr(target, name).value for name in self.problem.free])
        null = self.problem.featureless()
        (self.blank,) = null.expected(np.array([getattr(target, name).value for name in null.free]))

    def signal(self, theta: np.ndarray) -> np.ndarray:
        """What the features add to the data, in units of the noise."""
        (model,) = self.problem.expected(theta)
        (observation,) = self.problem.observations
        changes = observation.whiten(model.varying - self.blank.varying).ravel()
        return self.gain * np.append(changes, (model.mean - self.blank.mean) * self.problem.absolute)

    def _information(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Fisher matrix in units in which each prior is locally flat and 1 wide, and those units."""
        slopes, widths = [], []
        for axis, dimension in enumerate(self.problem.space.dimensions):
            step, pair = _STEP * np.ptp(dimension.ends), np.tile(theta, (2, 1))
            pair[:, axis] += -step, step
            if not dimension.wraps_at:
                pair[:, axis] = np.clip(pair[:, axis], *dimension.ends)
            share = np.diff(dimension.cdf(pair[:, axis]))[0] % 1 or _STEP
            slopes.append((self.signal(pair[1]) - self.signal(pair[0])) / share)
            widths.append(np.ptp(pair[:, axis]) / share)
        return np.array(slopes) @ np.array(slopes).T, np.array(widths)

    def errors(self) -> tuple[np.ndarray, np.ndarray]:
        """The standard errors, and each one's share of its prior's."""
        matrix, widths = self._information(self.start)
        spread = np.sqrt(np.diag(np.linalg.inv(matrix + 12 * np.eye(widths.size))))
        return spread * widths, spread * np.sqrt(12)

    def log_bayes_factor(self, theta: np.ndarray) -> float:
        """Laplace's approximation, averaged over the noise."""
        values = np.maximum(np.linalg.eigvalsh(self._information(theta)[0]), 0) / (2 * np.pi)
        return 0.5 * float(np.sum(self.signal(theta) ** 2) + np.sum(values / (1 + values) - np.log1p(values)))

    def smallest_radius(self, contrast: float, threshold: float) -> float:
        """For a lone spot with all four parameters free: the radius that reaches ``threshold``, or NaN."""

        def excess(radius: float) -> float:
            return self.log_bayes_factor(np.array([*self.start[:2], radius, contrast])) - threshold

        low = 0.0
        for high in (1.0, 4.0, 10.0, 20.0, 35.0, 50.0, 70.0):  # past some size a spot's signal falls again
            if excess(high) > 0:
                return brentq(excess, low, high, rtol=3e-3)
            low = high
        return np.nan
