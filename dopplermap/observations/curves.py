"""One band of a light curve against a target."""

import copy
from collections.abc import Collection
from dataclasses import replace
from typing import Self

import astropy.units as u
import numpy as np

from ..data.lightcurve import LightCurve
from ..data.overlay import ModelOverlay
from ..engines.scenes import Scenes
from ..exceptions import DopplermapError
from ..geometry.sphere import Pixels
from ..geometry.view import Geometry
from ..linear.block import Block
from ..models.target import RotatingTarget
from . import causes
from .base import (
    NONE_SAMPLED,
    Context,
    Finding,
    Free,
    Observation,
    Own,
    Rows,
    SpotResponse,
    Values,
    exceeds,
    extra_noise_prior,
    lag_correlation,
    too_confident,
)
from .company_checks import Curve, warn_of_dips, warn_of_second_period
from .crossing import take_hidden
from .curve_kernel import curve_log_likelihoods
from .curve_noise import CurveNoise, greatest_jitter, harmonic_misfit
from .curve_phases import PHASES, PhaseTable
from .periodogram import ORDERS, Series
from .points import check_size
from .rings import RingResponse, typical_waves
from .segments import Segments

_STEP = 0.3  # radians of rotation over which a light curve is smooth
_FINEST_DEGREE = 10  # finer harmonics change the flux by under 1% of what the first does
_FEWEST_BY_PHASE = 8 * PHASES  # instants, from which a table of one rotation is quicker
_MOST_INSTANTS_BY_PHASE = 2  # in an exposure; that table is then as accurate as they are
_POINTS_IN_MEMORY = 2_000_000
_FEWEST_FOR_A_PERIOD = 30  # points
_RIVAL_REACH = 2.3  # a factor on the period, which takes in its half and its double
_POOR_CHI2 = 1.5  # reduced
_POOR_CORRELATION = 0.5  # between neighbouring residuals, which makes the true errors about twice those of white noise
_CAUSES = (causes.PERIOD, causes.EVOLUTION, causes.TOO_FEW_FEATURES, causes.DRIFTS, causes.FLARES, causes.TRANSITS)


class CurveObservation(Observation):
    """A light curve. Its residuals are in units of its usual stated error."""

    name = "light curve"
    resolves_disk = False
    data: LightCurve
    unbinned: LightCurve | None = None  # if the data are a compressed form of it

    def __init__(self, curve: LightCurve, context: Context, label: str = "") -> None:
        super().__init__(curve, context, curve.bands[0] if curve.bands else None, label)
        self.data = curve
        self.segments = segments = Segments.of(curve, self.days, self.geometry.period, self.options.trend)
        self.days = segments.days
        self.exposure = self.exposure[segments.rows]
        self.size = segments.freedom
        self.numbers = self.days.size
        scene = self.packing.scenes(context.target.parameters)
        shortest_period = context.span("period")[0]
        self._instants, self._weights = scene.photometric_instants(self.days, self.exposure, shortest_period, _STEP)
        self.work = self._instants.size
        self._table: PhaseTable | None = None
        if self.work > _FEWEST_BY_PHASE and self._weights.size <= _MOST_INSTANTS_BY_PHASE and not scene.is_published:
            self._table = PhaseTable(self.days, self.exposure, shortest_period, _STEP)
        self._edges = np.append(segments.starts, self.days.size).astype(float)
        self._noise: CurveNoise | None = None
        if self.options.jitter and not self.options.weighs_noise:
            prior = extra_noise_prior(segments.error, greatest_jitter(segments))
            self.sampled_noise["jitter"] = Free(self.noise_name("jitter"), u.one, prior=prior)

    @property
    def noise(self) -> CurveNoise:
        """Jitter and drifts."""
        if self._noise is None:
            self._noise = CurveNoise(self.segments, self.geometry.period, self.options)
        return self._noise

    def _models(self, scenes: Scenes) -> np.ndarray:
        if self._table is not None and scenes.only_turn:
            return self._table.light_curves(scenes)
        return scenes.light_curves(self._instants, self._weights, _STEP)

    def residuals(self, scenes: Scenes, own: Own = NONE_SAMPLED) -> Rows:
        """The fluxes minus each model, both over their segments' means."""
        segments = self.segments
        return Rows([(segments.flux - segments.normalised(self._models(scenes))) / segments.error], [])

    def _block(self, changes: np.ndarray, geometry: Geometry) -> Block:
        if geometry.companion is not None:  # its light dilutes the changes, and its transits lower each segment's mean
            (model,) = self._models(Scenes.of(geometry))
            means = self.segments.sums(model) / self.segments.sums(np.ones(model.size))
            changes = (
                geometry.own_share * (changes - model * self.segments.sums(changes) / self.segments.sums(model)) / means
            )
        changes /= self.segments.error
        return Block(changes, self.noise, self.days)

    def blocks(self, geometry: Geometry, lmax: int, backwards: bool = False) -> list[Block]:
        """How the residuals answer to harmonics up to ``lmax``."""
        rings = RingResponse(geometry, min(lmax, _FINEST_DEGREE))
        changes = rings.changes(-self.days if backwards else self.days, self.exposure)
        take_hidden(changes, geometry, self._instants, self._weights, backwards=backwards)
        return [self._block(changes[..., 0], geometry)]

    def pixel_blocks(self, geometry: Geometry, pixels: Pixels) -> list[Block]:
        """How the residuals answer to the brightness of each pixel."""
        check_size(self.days.size, pixels.lon.size)
        batches = np.array_split(self._instants, self._instants.size * pixels.lon.size // _POINTS_IN_MEMORY + 1)
        size = np.sqrt(pixels.area)
        changes = [self._weights @ geometry.view(*pixels, instants[:, :, None], size).flux for instants in batches]
        return [self._block(pixels.area * np.concatenate(changes).T, geometry)]

    def spot_response(self, geometry: Geometry, pixels: Pixels, estimate: np.ndarray) -> SpotResponse:
        """The `pixel_blocks` for large departures, less each segment's mean, which the divisor has taken out."""
        response = super().spot_response(geometry, pixels, estimate)
        (block,) = response.blocks
        means = self.segments.sums(block.response) / self.segments.sums(np.ones(block.size))
        return response._replace(blocks=[replace(block, response=block.response - means)])

    def log_likelihoods(self, scenes: Scenes, own: Own) -> np.ndarray:
        """For scenes whose features are the whole surface, each with its jitter."""
        segments = self.segments
        jitters = np.array(own["jitter"]) if own else np.zeros(len(scenes))
        models = self._models(scenes)
        return curve_log_likelihoods(jitters, models, segments.flux, segments.variance, segments.trends, self._edges)

    def misfits(self, scenes: Scenes, own: Own) -> np.ndarray:
        """Each scene's residuals, in units of the stated errors."""
        return self.whiten(self.residuals(scenes).turning[0] * self.segments.error)

    def _without_transits(self, scene: Scenes) -> np.ndarray:
        """The fluxes, less what the companion does to a featureless body."""
        if scene.geometry.companion is None:
            return self.segments.flux
        return self.segments.flux + 1 - self.segments.normalised(self._models(scene.featureless())[0])

    def plain_curve(self, target: RotatingTarget) -> Curve:
        """The fluxes without the target's transits, as the searches for company take them."""
        scene = self.packing.scenes(target.parameters)
        return Curve(self.days, self._without_transits(scene), self.segments.error, scene.geometry.period)

    def warn_of_transits(self, target: RotatingTarget) -> bool:
        """Warn of any that the target lacks. Returns whether there are some."""
        if self.unbinned is not None:  # the bins can be longer than a transit
            return CurveObservation(self.unbinned, Context(target, self.options)).warn_of_transits(target)
        return warn_of_dips(*self.plain_curve(target), self.geometry.is_transited)

    def warn_of_mistakes(self, target: RotatingTarget, free: Collection[str], has_features: bool) -> None:
        """Warn of transits that the target lacks, and of a second period."""
        if not self.warn_of_transits(target):
            warn_of_second_period(*self.plain_curve(target))

    def series(self) -> Series:
        """The data in the form that a periodogram takes."""
        segments = self.segments
        weights = 1 / segments.variance
        trends, _ = segments.orthonormal(self.whiten(segments.trends))
        whitened = segments.without(trends, self.whiten(self._without_transits(Scenes.of(self.geometry))))
        waves = typical_waves(RingResponse(self.geometry, 2 * ORDERS))
        return Series(self.days, whitened[:, None], weights / weights.sum(), waves)

    def rival_period(self, period: float) -> float | None:
        """The periodogram's period, if a few harmonics of it fit clearly better."""
        span = np.ptp(self.days)
        if span < 2 * period or self.days.size < _FEWEST_FOR_A_PERIOD:
            return None
        longest = min(_RIVAL_REACH * period, span / 1.5)
        try:
            rival = float(self.data.find_period(period / _RIVAL_REACH * u.day, longest * u.day).to_value(u.day))
        except DopplermapError:
            return None
        # A period that is too long by a whole factor is not contradicted: two features can be opposite each other.
        clearly = 1.5 + 2 * _FEWEST_FOR_A_PERIOD / self.days.size
        is_better = harmonic_misfit(self.segments, period) > clearly * harmonic_misfit(self.segments, rival)
        return rival if is_better else None

    @property
    def values(self) -> Values:
        """The normalised fluxes."""
        return Values(self.segments.flux, np.empty(0))

    def _fitted(self, model: np.ndarray) -> np.ndarray:
        """A model, times the polynomials that suit the data best."""
        segments = self.segments
        errors = np.sqrt(segments.variance)
        trends, _ = segments.orthonormal(segments.trends * model / errors)
        return segments.flux - errors * segments.without(trends, segments.flux / errors)

    def expected(self, scene: Scenes, own: Own) -> Values:
        """The model times its best polynomials."""
        return Values(self._fitted(self._models(scene)[0]), np.empty(0))

    def holding(self, values: Values) -> Self:
        """The same observation with other data."""
        other = copy.copy(self)
        other.segments = replace(self.segments, flux=values.varying)
        other._noise = None
        return other

    def as_values(self, signal: Rows) -> Values:
        """What a signal in the residuals adds to the fluxes."""
        return Values(signal.turning[0] * self.segments.error, np.empty(0))

    def whiten(self, varying: np.ndarray) -> np.ndarray:
        """Fluxes in units of the stated errors."""
        return varying / np.sqrt(self.segments.variance)

    def draw_noise(self, own: Own, rng: np.random.Generator) -> np.ndarray:
        """Noise on the fluxes, with this jitter."""
        jitter = own["jitter"] if own else self.noise.least_jitter
        return rng.standard_normal(self.days.size) * np.sqrt(self.segments.variance + jitter**2)

    def compare(self, scenes: Scenes, signal: Rows | None = None, own: Own = NONE_SAMPLED) -> ModelOverlay:
        """The data, with the fitted normalisation taken out, beside the model. Chi-square is for the stated errors."""
        model = self._models(scenes[0])[0]
        if signal is not None:
            model = model + self.as_values(signal).varying
        fitted = self._fitted(model)
        residual = self.whiten(self.segments.flux - fitted)
        restored = model / fitted
        interval = None
        if len(scenes) > 1 and signal is None:
            draws = [self._fitted(draw) for draw in self._models(scenes[1:])]
            interval = np.percentile(draws, [2.5, 97.5], axis=0) * restored
        return ModelOverlay(
            kind="light curve",
            label=self.label or self.band or "",
            days=self.days,
            observed=self.segments.flux * restored,
            model=model,
            uncertainty=np.sqrt(self.segments.variance) * restored,
            chi2=float(residual @ residual),
            size=self.size,
            correlation=lag_correlation(residual),
            interval=interval,
        )

    def findings(self, overlay: ModelOverlay) -> list[Finding]:
        """A misfit that the noise model does not allow for."""
        if not exceeds(overlay, _POOR_CHI2):
            return []
        ratio = overlay.chi2 / max(overlay.size, 1)
        name = f"{self.name} {overlay.label}".strip()
        allows_drifts = self.options.correlated_noise and self.options.curves_drift
        if overlay.correlation > _POOR_CORRELATION and not allows_drifts:
            text = (
                f"The {name} has a reduced chi-square of {ratio:.1f}, and its residuals follow each other with a "
                f"correlation of {overlay.correlation:.2f}, so they are not noise."
            )
            return [Finding(text, _CAUSES)]
        if self.options.jitter or allows_drifts:
            return []
        return [too_confident(ratio, "jitter (--jitter)")]
