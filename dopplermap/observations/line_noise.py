"""Changes of the line's shape from epoch to epoch that are not rotation: at random, or as drifts.

None of them has a direction in time, which is what tells them from a rotating surface.
"""

import math
from functools import cached_property
from typing import NamedTuple

import astropy.units as u
import numpy as np
from scipy.sparse.linalg import eigsh

from ..linear.markov import Drift, DriftFilter, Process
from ..linear.noise import LOG_ROOT_2PI, NoiseParts
from .base import DataNoise
from .components import Components
from .options import Options
from .whitening import project_out

_QUIET = 0.25  # the prior probability of no extra noise
_TRUST = 10  # the stated errors count as much as this many residuals
LEAST_SCALE = 0.3  # of the errors, where that is fitted
_SMOOTH_SHARE = 0.9  # of a drift; the rest is a random walk
_AMPLITUDES = 2 ** np.arange(-0.5, 11, 0.5)  # of the strongest change, in units of the stated noise
_FAMILIES = (("line", 0.0), ("line", 0.3), ("line", 2.0), ("focus", 0.3), ("focus", 2.0))  # with rotations they last
_OFF_LINE = 0.03  # telluric lines and fringes do not follow the line, so every component gets this share
_BESIDE_FOCUS = 0.05  # the share of other changes that comes with a change of focus
_MOST_DENSE = 64  # epochs
_CACHED = 50_000  # numbers that are whitened together, which then stay in the processor's cache
_MOST_REMEMBERED = 4_000_000  # numbers in the whiteners that are kept


class _Setting(NamedTuple):
    """Noise of one ``kind`` across the line, whose changes last for ``timescale`` days."""

    kind: str
    timescale: float
    amplitude: float


class _Whitener(NamedTuple):
    """One setting's turn into independent lanes, its filter, and an orthonormal basis of the whitened mean line."""

    lanes: np.ndarray
    drift: DriftFilter
    static: np.ndarray
    log_spread: float


def error_scale(chi2: float, freedom: int, options: Options) -> float:
    """The factor on the errors, from the part of the data that no surface could change. So no signal inflates it."""
    if not (options.weighs_noise or options.noise_scale):
        return 1.0
    scale = math.sqrt((max(chi2, 0) + _TRUST) / (max(freedom, 0) + _TRUST))
    return max(scale, LEAST_SCALE if options.noise_scale else 1.0)


class LineNoise(DataNoise):
    """For the epochs' whitened components. The profile that all epochs share is marginalised.

    Parameters
    ----------
    components : Components
        The data.
    disk : ndarray
        The featureless profile on the engines' bins.
    scale : float
        The factor on the errors.
    """

    def __init__(
        self, components: Components, days: np.ndarray, period: float, disk: np.ndarray, scale: float, options: Options
    ) -> None:
        self.components = components
        self.days = days
        self.scale = scale
        self.options = options
        self._disk = disk
        self.settings = [_Setting("none", 0.0, 0.0)]
        if options.correlated_noise and days.size > 1:
            self.families = [range(1)]
            for kind, rotations in _FAMILIES:
                self.families.append(range(len(self.settings), len(self.settings) + _AMPLITUDES.size))
                self.settings += [_Setting(kind, rotations * period, amplitude) for amplitude in _AMPLITUDES.tolist()]
            others = len(self.settings) - 1
            self.log_priors = np.log([_QUIET] + [(1 - _QUIET) / others] * others)
        self._whiteners: dict[int, _Whitener] = {}
        self._strongest_changes: dict[float, float] = {}

    @cached_property
    def _across_line(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """For each kind, the eigenvalues and eigenvectors of its covariance between components."""
        basis = self.components.basis
        line = (basis.T * self._disk) @ basis
        line = line / np.linalg.norm(line, 2) + _OFF_LINE * np.eye(len(line))
        curvature = np.gradient(np.gradient(self._disk)) @ basis
        focus = np.outer(curvature, curvature) / max(curvature @ curvature, np.finfo(float).tiny)
        return {"line": np.linalg.eigh(line), "focus": np.linalg.eigh(focus + _BESIDE_FOCUS * line)}

    def _strongest_change(self, drift: Drift) -> float:
        """The variance of a unit drift's strongest pattern in time, once its mean is taken out."""
        if drift.timescale not in self._strongest_changes:
            roots = np.sqrt(self.components.shares)
            if drift.timescale:
                covariance = drift.correlation(self.days[:, None] - self.days) * np.outer(roots, roots)
            else:
                covariance = np.diag(roots**2)
            covariance -= np.outer(roots, roots @ covariance)
            covariance -= np.outer(covariance @ roots, roots)
            if roots.size <= _MOST_DENSE:
                top = np.linalg.eigvalsh(covariance)[-1]
            else:
                top = eigsh(covariance, 1, v0=np.cos(np.arange(roots.size)), tol=1e-3, return_eigenvectors=False)[0]
            self._strongest_changes[drift.timescale] = max(float(top), np.finfo(float).eps)
        return self._strongest_changes[drift.timescale]

    def _whitener(self, index: int) -> _Whitener:
        if index not in self._whiteners:
            if len(self._whiteners) * self.components.roots.size > _MOST_REMEMBERED:
                self._whiteners.clear()
            self._whiteners[index] = self._make_whitener(self.settings[index])
        return self._whiteners[index]

    def _drift(self, setting: _Setting) -> tuple[Drift, np.ndarray, np.ndarray]:
        """Its process in time; components x independent lanes; and epochs x lanes, its standard deviation."""
        process = Drift(setting.timescale, _SMOOTH_SHARE)
        strengths, lanes = self._across_line[setting.kind]
        variances = np.outer(self.components.shares / self._strongest_change(process), np.maximum(strengths, 0))
        return process, lanes, setting.amplitude * np.sqrt(variances)

    def _make_whitener(self, setting: _Setting) -> _Whitener:
        process, lanes, sizes = self._drift(setting)
        order = np.argsort(self.days, kind="stable")
        lags = np.diff(self.days[order], prepend=-np.inf)
        drift = DriftFilter(process, order, lags, np.ones(order.size), sizes)
        shared = drift.whiten(self.components.roots.transpose(1, 0, 2) @ lanes).reshape(len(lanes), -1)
        factor = np.linalg.cholesky(shared @ shared.T)
        static = shared.T @ np.linalg.inv(factor).T
        return _Whitener(lanes, drift, static, drift.log_spread + float(np.log(np.diag(factor)).sum()))

    def whiten(self, setting: int, rows: np.ndarray) -> np.ndarray:
        """Rows of residuals as independent numbers of unit variance, without the profile that all epochs share."""
        if not setting:
            return self.components.centred(rows, 1 / self.scale)
        lanes, drift, static, _ = self._whitener(setting)
        to_lanes = lanes / self.scale
        whitened = np.empty((len(rows), *self.components.shape))
        step = _CACHED // rows.shape[1] + 1
        for first in range(0, len(rows), step):
            some = whitened[first : first + step]
            np.matmul(rows[first : first + step].reshape(-1, len(lanes)), to_lanes, out=some.reshape(-1, len(lanes)))
            drift.whiten_in_place(some)
        return project_out(static, whitened.reshape(rows.shape))

    def log_norm(self, setting: int) -> float:
        """The log-likelihood of residuals that are all zero."""
        components = self.components
        unreachable = -0.5 * components.unreachable / self.scale**2
        log_spread = self._whitener(setting).log_spread if setting else 0.0
        return unreachable - components.size * (math.log(self.scale) + LOG_ROOT_2PI) - log_spread

    def parts(self, setting: int) -> NoiseParts:
        """The same noise in the form that a Kalman filter takes."""
        epochs, components = self.components.shape
        white = NoiseParts(np.full(epochs * components, self.scale**2), self.components.roots.reshape(-1, components))
        if not setting:
            return white
        drift, lanes, sizes = self._drift(self.settings[setting])
        loadings = self.scale * (sizes[:, None] * lanes).reshape(-1, components)
        labels = None if drift.timescale else np.repeat(np.arange(epochs), components)
        return white._replace(processes=[Process(drift, loadings, labels)])

    def draw(self, setting: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """Rows of noise."""
        return self.colour(setting, rng.standard_normal((count, self.components.whitened.size)))

    def colour(self, setting: int, whitened: np.ndarray) -> np.ndarray:
        """The inverse of `whiten`, but for the profile that all epochs share."""
        noise = whitened.reshape(len(whitened), *self.components.shape)
        if setting:
            lanes, drift, *_ = self._whitener(setting)
            noise = drift.colour(noise) @ lanes.T
        return self.scale * noise.reshape(whitened.shape)

    def scrambled(self, row: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Copies of one row of residuals with the epochs shuffled and their signs flipped."""
        epochs = row.reshape(self.components.shape)
        shuffled = np.array([rng.permutation(epochs) for _ in range(count)])
        return (shuffled * rng.choice([-1, 1], (count, len(epochs), 1))).reshape(count, -1)

    def parameters(self, settings: np.ndarray, rng: np.random.Generator) -> dict[str, u.Quantity]:
        """The amplitudes of the grid that were drawn, and draws from the posterior of the factor on the errors."""
        columns = {}
        if self.options.noise_scale:
            freedom = self.components.unreachable_size + _TRUST
            columns["noise_scale"] = self.scale * np.sqrt(freedom / rng.chisquare(freedom, settings.size)) * u.one
        if self.options.reports_noise:
            columns["line_noise"] = np.array([setting.amplitude for setting in self.settings])[settings] * u.one
        return columns

    def description(self, setting: int) -> dict[str, list[float]]:
        """What a map records of one setting."""
        return {"noise_scale": [self.scale], "line_noise": [self.settings[setting].amplitude]}
