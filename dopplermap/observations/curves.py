"""The likelihood of one band of a light curve."""

import copy
import itertools
from typing import Any, Self

import astropy.units as u
import numpy as np

from ..data.lightcurve import LightCurve
from ..data.overlay import ModelOverlay
from ..engines import layout as at
from ..engines.compiled import light_curves
from ..engines.observe import Engine, photometric_instants
from ..exceptions import DopplermapError, import_extra
from ..models.priors import LogUniformPrior
from .base import Context, DataLikelihood, Engines, Free, Values, extra_noise_prior, lag_correlation
from .curve_kernel import curve_log_likelihoods

_STEP = 0.3  # radians of rotation over which a light curve is smooth
_DAYTIME = 0.25  # days without data that end a night


def _segments(curve: LightCurve, days: np.ndarray, period: float) -> np.ndarray:
    """Labels of the stretches with a normalisation of their own."""
    if curve.segment is not None:
        return np.unique(curve.segment, return_inverse=True)[1]
    steps = np.diff(days)
    nights = np.append(0, np.cumsum(steps > max(_DAYTIME, 10 * np.median(steps))))
    spans = np.bincount(nights[1:], np.where(np.diff(nights), 0, steps))
    # Nights much shorter than a rotation would lose the signal to their normalisations.
    return nights if np.median(spans[nights]) >= 0.5 * period else np.zeros(days.size, int)


class LightCurveLikelihood(DataLikelihood):
    """A light curve against a target.

    Attributes
    ----------
    flux, variance : ndarray
        Normalised to each segment's mean.
    trends : ndarray
        One row for each Legendre polynomial over the point's segment.
    edges : ndarray
        Where each segment starts, and the last one ends.
    """

    def __init__(self, curve: LightCurve, context: Context, label: str = "") -> None:
        super().__init__(curve, context, curve.bands[0] if curve.bands else None, label)
        options, period = context.options, self.params[at.PERIOD]
        segment = _segments(curve, self.days, period)
        # A segment no longer than its polynomial says nothing.
        rows = np.flatnonzero(np.bincount(segment)[segment] > options.trend + 1)
        if not rows.size:
            raise DopplermapError("Every segment of the light curve is too short for its normalisation and trend.")
        rows = rows[np.argsort(segment[rows], kind="stable")]
        self.days, self.exposure = self.days[rows], self.exposure[rows]
        self.edges = np.flatnonzero(np.diff(segment[rows], prepend=-1, append=-1)).astype(float)
        self.parts = [slice(*ends) for ends in itertools.pairwise(self.edges.astype(int))]
        self.flux, self.variance = np.empty((2, rows.size))
        self.trends = np.empty((1 + options.trend, rows.size))
        for part in self.parts:
            flux, days = curve.flux.value[rows[part]], self.days[part]
            self.flux[part], self.variance[part] = (
                flux / flux.mean(),
                (curve.uncertainty.value[rows[part]] / flux.mean()) ** 2,
            )
            x = 2 * (days - days[0]) / max(np.ptp(days), 1e-12) - 1
            self.trends[:, part] = np.polynomial.legendre.legvander(x, options.trend).T
        self.size = rows.size - len(self.parts) * (options.trend + 1)
        self.instants, self.weights = photometric_instants(
            self.params, self.days, self.exposure, context.span("period")[0], _STEP
        )

        error = np.sqrt(np.median(self.variance))
        amplitude = extra_noise_prior(error, 3 * max(error, self.flux.std()))
        # With texture, `CurveNoise` takes the place of sampled noise parameters.
        if options.jitter and not options.texture:
            self.noise[at.JITTER] = Free(self.noise_name("jitter"), u.one, prior=amplitude)
        self.correlated = bool(options.correlated_noise and options.reports_noise and not options.texture)
        if self.correlated:
            import_extra("celerite2", "correlated_noise")
            cadence = np.median(np.diff(np.unique(self.days)))
            # Longer timescales would imitate the rotation itself.
            timescale = LogUniformPrior(cadence, max(0.5 * period, 3 * cadence))
            self.noise[at.GP_SIGMA] = Free(self.noise_name("gp_sigma"), u.one, prior=amplitude)
            self.noise[at.GP_TIMESCALE] = Free(self.noise_name("gp_timescale"), u.day, prior=timescale)

    def models(self, rows: np.ndarray, engines: Engines = None) -> np.ndarray:
        """The light curve of each parameter array in ``rows``."""
        if engines is None:
            return light_curves(rows, self.instants, self.weights, _STEP, self.general)
        pairs = zip(engines, rows, strict=True)
        return np.array([engine.light_curve(row, self.instants, self.weights, _STEP) for engine, row in pairs])

    def log_likelihoods(self, rows: np.ndarray, engines: Engines = None) -> np.ndarray:
        """The log-likelihood of each parameter array in ``rows``."""
        models = self.models(rows, engines)
        if not self.correlated:
            jitters = rows[:, at.JITTER].copy()
            return curve_log_likelihoods(jitters, models, self.flux, self.variance, self.trends, self.edges)
        pairs = zip(rows, models, strict=True)
        return np.array([sum(self._fit_segment(*pair, part)[1] for part in self.parts) for pair in pairs])

    def residuals(self, rows: np.ndarray, engines: Engines = None) -> np.ndarray:
        """The fluxes minus each model, both over their segments' means."""
        models, starts = self.models(rows, engines), self.edges[:-1].astype(int)
        counts = np.diff(self.edges).astype(int)
        return self.flux - models * np.repeat(counts / np.add.reduceat(models, starts, axis=1), counts, axis=1)

    def _process(self, params: np.ndarray, part: slice) -> Any:
        celerite2 = import_extra("celerite2", "correlated_noise")
        kernel = celerite2.terms.Matern32Term(sigma=params[at.GP_SIGMA], rho=params[at.GP_TIMESCALE])
        return celerite2.GaussianProcess(kernel, self.days[part], diag=self.variance[part] + params[at.JITTER] ** 2)

    def _fit_segment(self, params: np.ndarray, model: np.ndarray, part: slice) -> tuple[np.ndarray, float]:
        """The model times its best polynomial, and with correlated noise the marginal log-likelihood."""
        flux, design = self.flux[part], (self.trends[:, part] * model[part] / model[part].mean()).T
        if self.correlated:
            process = self._process(params, part)
            weighted = process.apply_inverse(design)
        else:
            weighted = design / (self.variance[part, None] + params[at.JITTER] ** 2)
        gram = design.T @ weighted
        fitted = design @ np.linalg.solve(gram, flux @ weighted)
        if not self.correlated:
            return fitted, np.nan
        return fitted, process.log_likelihood(flux - fitted) - 0.5 * np.linalg.slogdet(gram / (2 * np.pi))[1]

    def compare(self, params: np.ndarray, engine: Engine, texture: Any = 0.0) -> ModelOverlay:
        """The data beside the model. The chi-square is against the stated errors alone."""
        return self.compare_flux(params, engine.light_curve(params, self.instants, self.weights, _STEP) + texture)

    def compare_flux(self, params: np.ndarray, model: np.ndarray) -> ModelOverlay:
        """`compare` for a model given as fluxes. The data are shown with the fitted normalisation taken out."""
        fitted = np.concatenate([self._fit_segment(params, model, part)[0] for part in self.parts])
        error = np.sqrt(self.variance)
        residual = (self.flux - fitted) / error
        return ModelOverlay(
            kind="light curve",
            label=self.label or self.band or "",
            days=self.days,
            observed=self.flux * model / fitted,
            model=model,
            uncertainty=error * model / fitted,
            chi2=float(residual @ residual),
            size=self.size,
            correlation=lag_correlation(residual),
        )

    @property
    def values(self) -> Values:
        """The normalised fluxes."""
        return Values(self.flux, np.empty(0))

    def expected(self, params: np.ndarray, engine: Engine) -> Values:
        """The model times its best polynomial."""
        model = engine.light_curve(params, self.instants, self.weights, _STEP)
        return Values(np.concatenate([self._fit_segment(params, model, part)[0] for part in self.parts]), np.empty(0))

    def holding(self, values: Values) -> Self:
        """The same observation with other data."""
        other = copy.copy(self)
        other.flux = values.varying
        return other

    def whiten(self, varying: np.ndarray) -> np.ndarray:
        """Residuals in units of the stated errors."""
        return varying / np.sqrt(self.variance)

    def colour(self, white: np.ndarray) -> np.ndarray:
        """The inverse of `whiten`."""
        return white * np.sqrt(self.variance)

    def draw_noise(self, params: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Noise as the likelihood has it, fitted parts included."""
        white = rng.standard_normal(self.days.size)
        if self.correlated:
            return np.concatenate([self._process(params, part).dot_tril(white[part]) for part in self.parts])
        return white * np.sqrt(self.variance + params[at.JITTER] ** 2)
