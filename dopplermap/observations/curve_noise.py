"""A light curve's noise beyond its stated errors: jitter, and drifts that forget their past."""

import math
from typing import NamedTuple

import astropy.units as u
import numpy as np

from ..data.noise import point_scatter
from ..linear.markov import Drift, DriftFilter, Process
from ..linear.noise import LOG_ROOT_2PI, NoiseParts
from .base import DataNoise
from .options import Options
from .segments import Segments

_NO_DRIFT = 0.25  # its prior probability
_TIMESCALES = (0.03, 0.2, 1.5)  # in rotations: between neighbouring points, within a rotation, and across several
_FINEST_STEP = 0.02  # in the log of the white noise; finer steps would not change any error bar
_COARSEST_STEP = 0.2
_MOST_HARMONICS = 4
_MOST_REMEMBERED = 2_000_000  # points in the whiteners that are kept


class _Setting(NamedTuple):
    """White ``jitter``, and a drift of standard deviation ``sigma`` that lasts ``timescale`` days."""

    jitter: float
    sigma: float = 0.0
    timescale: float = 0.0


class _Whitener(NamedTuple):
    """One setting's filter, if it has a drift; its white errors; and its orthonormal trends."""

    drift: DriftFilter | None
    errors: np.ndarray
    trends: np.ndarray
    log_norm: float


def greatest_jitter(segments: Segments) -> float:
    """The upper end of the jitter's prior."""
    return 3 * max(segments.error, float(segments.flux.std()))


def harmonic_misfit(segments: Segments, period: float, harmonics: int = _MOST_HARMONICS) -> float:
    """The variance of the fluxes round the Fourier series that fits them best."""
    waves = np.exp(2j * np.pi * np.outer(segments.days / period, np.arange(harmonics + 1)))
    design = np.hstack([waves.real, waves.imag[:, 1:]])
    residual = segments.flux - design @ np.linalg.lstsq(design, segments.flux, rcond=None)[0]
    return float(residual @ residual) / max(residual.size - design.shape[1], 1)


def _least_jitter(segments: Segments, period: float) -> float:
    """What the scatter between neighbours, or round a smooth curve, leaves unexplained."""
    variance = harmonic_misfit(segments, period, min(_MOST_HARMONICS, segments.days.size // 5))
    if segments.days.size > 2:
        variance = min(variance, point_scatter(segments.flux) ** 2)
    return math.sqrt(max(variance - segments.error**2, 0))


def _jitter_grid(segments: Segments) -> tuple[np.ndarray, np.ndarray]:
    """Jitters about as far apart as the data can tell, and each one's share of `extra_noise_prior`."""
    error = segments.error
    most = greatest_jitter(segments)
    step = float(np.clip(1 / math.sqrt(segments.days.size), _FINEST_STEP, _COARSEST_STEP))
    logs = np.arange(0, math.log(math.hypot(error, most) / error), step)
    edges = np.append(0, error * np.sqrt(np.expm1(2 * logs + step)))
    masses = np.diff(np.log1p(edges / error))
    return error * np.sqrt(np.expm1(2 * logs)), masses / masses.sum()


class CurveNoise(DataNoise):
    """For residuals in units of the usual stated error. Each segment's polynomial is marginalised."""

    def __init__(self, segments: Segments, period: float, options: Options) -> None:
        self.segments = segments
        self.options = options
        jitters, priors = _jitter_grid(segments) if options.jitter else (np.zeros(1), np.ones(1))
        self.settings = [_Setting(jitter) for jitter in jitters.tolist()]
        families = [range(len(self.settings))]
        self.least_jitter = _least_jitter(segments, period) if options.jitter else 0.0
        if options.correlated_noise and options.curves_drift:
            white = math.hypot(segments.error, self.least_jitter)
            # From a drift too faint to matter to one far above the whole variation.
            sigmas = white * 2 ** np.arange(-2.5, math.log2(max(10 * segments.flux.std() / white, 8)), 0.5)
            for rotations in _TIMESCALES:
                families.append(range(len(self.settings), len(self.settings) + sigmas.size))
                self.settings += [_Setting(self.least_jitter, sigma, rotations * period) for sigma in sigmas.tolist()]
            drifts = len(self.settings) - priors.size
            priors = np.append(_NO_DRIFT * priors, np.full(drifts, (1 - _NO_DRIFT) / drifts))
        self.families = families
        self.log_priors = np.log(priors)
        self._whiteners: dict[int, _Whitener] = {}

    def _whitener(self, index: int) -> _Whitener:
        if index not in self._whiteners:
            if len(self._whiteners) * self.segments.days.size > _MOST_REMEMBERED:
                self._whiteners.clear()
            self._whiteners[index] = self._make_whitener(self.settings[index])
        return self._whiteners[index]

    def _trends(self) -> np.ndarray:
        # The level is a plain constant. Along the flux, an offset in a model could pass for any signal.
        segments = self.segments
        return np.vstack([segments.trends[:1], segments.trends[1:] * segments.flux])

    def _make_whitener(self, setting: _Setting) -> _Whitener:
        segments = self.segments
        variance = segments.variance + setting.jitter**2
        drift = None
        log_spread = 0.5 * float(np.log(variance).sum())
        if setting.sigma:
            sizes = np.full((variance.size, 1), setting.sigma)
            drift = DriftFilter(Drift(setting.timescale), np.arange(variance.size), segments.lags, variance, sizes)
            log_spread = drift.log_spread
        errors = np.sqrt(variance)
        trends, log_volume = segments.orthonormal(_filtered(drift, errors, self._trends()))
        return _Whitener(drift, errors, trends, -log_spread - log_volume - segments.freedom * LOG_ROOT_2PI)

    def whiten(self, setting: int, rows: np.ndarray) -> np.ndarray:
        """Rows of residuals as independent numbers of unit variance, without the segments' polynomials."""
        drift, errors, trends, _ = self._whitener(setting)
        return self.segments.without(trends, _filtered(drift, errors, rows * self.segments.error))

    def log_norm(self, setting: int) -> float:
        """The log-likelihood of residuals that are all zero."""
        return self._whitener(setting).log_norm

    def parts(self, setting: int) -> NoiseParts:
        """The same noise in the form that a Kalman filter takes. Each segment has a drift of its own."""
        segments = self.segments
        jitter, sigma, timescale = self.settings[setting]
        members = np.repeat(np.eye(segments.counts.size), segments.counts, axis=0)
        nuisance = np.hstack([members * trend[:, None] for trend in self._trends()])
        drifts = [Process(Drift(timescale), sigma / segments.error * members)] if sigma else []
        return NoiseParts((segments.variance + jitter**2) / segments.error**2, nuisance, drifts)

    def draw(self, setting: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """Rows of noise."""
        return self.colour(setting, rng.standard_normal((count, self.segments.days.size)))

    def colour(self, setting: int, whitened: np.ndarray) -> np.ndarray:
        """The inverse of `whiten`, but for the segments' polynomials."""
        drift, errors, *_ = self._whitener(setting)
        noise = whitened * errors if drift is None else drift.colour(whitened[..., None])[..., 0]
        return noise / self.segments.error

    def scrambled(self, row: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Copies of one row of residuals with its points shuffled."""
        errors = np.sqrt(self.segments.variance + self.least_jitter**2)
        return errors * np.array([rng.permutation(row / errors) for _ in range(count)])

    def parameters(self, settings: np.ndarray, rng: np.random.Generator) -> dict[str, u.Quantity]:
        """The values of the grid that were drawn."""
        jitter, sigma, timescale = np.array(self.settings)[settings].T
        columns = {"jitter": jitter * u.one} if self.options.jitter else {}
        if self.options.reports_noise:
            columns["gp_sigma"] = sigma * u.one
            columns["gp_timescale"] = timescale * u.day
        return columns

    def description(self, setting: int) -> dict[str, list[float]]:
        """What a map records of one setting."""
        return {"jitter": [self.settings[setting].jitter]}


def _filtered(drift: DriftFilter | None, errors: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return rows / errors if drift is None else drift.whiten(rows[..., None])[..., 0]
