"""The best case: errors and evidence from the Fisher matrix of a fit that assumes white noise and no texture."""

from __future__ import annotations

import copy

import numpy as np
from scipy.optimize import brentq

from ..data.lightcurve import LightCurve
from ..data.profiles import LineProfiles
from ..inference.fitting.problem import TargetProblem
from ..models.target import RotatingTarget
from ..observations.options import Options
from .campaign import CLEAN_SNR, Campaign

_STEP = 0.002  # of a prior's range; well above the engines' rounding, and below any curvature
_UNIFORM_PRECISION = 12.0  # the inverse variance of a flat prior that is 1 wide
_RADII = (1.0, 4.0, 10.0, 20.0, 35.0, 50.0, 70.0)  # tried in turn, since past some size a spot's signal falls again
_RADIUS_TOLERANCE = 3e-3


class Forecast:
    """A target against one data set whose errors are ``gain`` times too large. Only its times and errors count."""

    def __init__(self, target: RotatingTarget, data: LineProfiles | LightCurve, gain: float) -> None:
        self._problem = TargetProblem(target, [data], Options(jitter=False))
        self.gain = gain
        self.names = self._problem.free
        self.start = np.array([getattr(target, name).value for name in self.names])
        null = self._problem.featureless()
        (self._blank,) = null.expected(np.array([getattr(target, name).value for name in null.free]))

    @classmethod
    def of(cls, target: RotatingTarget, campaign: Campaign) -> Forecast:
        """For a planned observation."""
        return cls(target, campaign.blank(target), campaign.snr / CLEAN_SNR)

    def scaled(self, factor: float) -> Forecast:
        """With so many times the signal-to-noise ratio."""
        other = copy.copy(self)
        other.gain = self.gain * factor
        return other

    def _signal(self, values: np.ndarray) -> np.ndarray:
        """What the features add to the data, in units of the noise."""
        (model,) = self._problem.expected(values)
        (observation,) = self._problem.observations
        changes = observation.whiten(model.varying - self._blank.varying).ravel()
        return self.gain * np.append(changes, (model.mean - self._blank.mean) * self._problem.absolute)

    def power(self, values: np.ndarray) -> float:
        """What the features add to the log likelihood, on average."""
        return 0.5 * float(np.sum(self._signal(values) ** 2))

    def _information(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Fisher matrix in units in which each prior is locally flat and 1 wide, and those units."""
        slopes = []
        widths = []
        for axis, dimension in enumerate(self._problem.space.dimensions):
            pair = np.tile(values, (2, 1))
            pair[:, axis] += np.array([-1, 1]) * _STEP * np.ptp(dimension.ends)
            if not dimension.wraps_at:
                pair[:, axis] = np.clip(pair[:, axis], *dimension.ends)
            share = np.diff(dimension.cdf(pair[:, axis]))[0] % 1 or _STEP
            slopes.append((self._signal(pair[1]) - self._signal(pair[0])) / share)
            widths.append(np.ptp(pair[:, axis]) / share)
        jacobian = np.array(slopes)
        return jacobian @ jacobian.T, np.array(widths)

    def errors(self) -> tuple[np.ndarray, np.ndarray]:
        """The standard errors, and each one's share of its prior's."""
        matrix, widths = self._information(self.start)
        spread = np.sqrt(np.diag(np.linalg.inv(matrix + _UNIFORM_PRECISION * np.eye(widths.size))))
        return spread * widths, spread * np.sqrt(_UNIFORM_PRECISION)

    def log_bayes_factor(self, values: np.ndarray) -> float:
        """Laplace's approximation, averaged over the noise."""
        matrix, _ = self._information(values)
        eigenvalues = np.maximum(np.linalg.eigvalsh(matrix), 0) / (2 * np.pi)
        return self.power(values) + 0.5 * float(np.sum(eigenvalues / (1 + eigenvalues) - np.log1p(eigenvalues)))

    def spot(self, radius: float, contrast: float) -> np.ndarray:
        """For a lone spot with all four parameters free: their values, at the target's place."""
        return np.array([*self.start[:2], radius, contrast])

    def smallest_radius(self, contrast: float, threshold: float) -> float:
        """For such a spot: the radius that reaches ``threshold``, or NaN."""

        def excess(radius: float) -> float:
            return self.log_bayes_factor(self.spot(radius, contrast)) - threshold

        low = 0.0
        for high in _RADII:
            if excess(high) > 0:
                return brentq(excess, low, high, rtol=_RADIUS_TOLERANCE)
            low = high
        return np.nan
