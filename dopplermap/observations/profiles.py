"""Line profiles against a target.

Their chi-square splits into the epochs' deviations from their weighted mean, and that mean. The mean gives the lines'
strength and the local line. What else is made of it depends on the mode:

"marginalised"
    It shows bands and caps, as far as they cannot be taken for another featureless line or a template's errors.
"absolute"
    The target's own line is taken on trust, and the mean sees the whole surface.
"differential"
    It is not used, and neither is a local line that was not given.
"""

import copy
import math
from collections.abc import Collection, Iterable
from typing import Self

import astropy.units as u
import numpy as np

from ..data.localline import LocalLine, gaussian_sigma
from ..data.normal import CONTINUUM, best_penalty, roughness
from ..data.overlay import ModelOverlay
from ..data.profiles import LineProfiles, learned_template_of, normal_equations_of
from ..engines.scenes import Scenes
from ..engines.velocity_bins import FWHM
from ..exceptions import DopplermapError, warn
from ..geometry.sphere import Pixels
from ..geometry.view import Geometry
from ..linear.block import Block
from ..linear.noise import LOG_ROOT_2PI, WhiteNoise
from ..linear.priors import degree_of
from ..models.priors import LogUniformPrior
from ..models.target import RotatingTarget
from . import line_checks
from .base import NONE_SAMPLED, Context, Finding, Free, Observation, Own, Rows, SpotResponse, Values, lag_correlation
from .company_checks import range_of_motion, warn_of_motion, warn_of_overlap
from .components import Components, Deviations
from .crossing import take_hidden
from .line_calibration import calibrated, calibration_priors, disk_dimming
from .line_fit import ZONAL_DEGREES, LineFit, fit_line, full_width, lacks_local_line
from .line_model import LineModel
from .line_noise import LEAST_SCALE, LineNoise, error_scale
from .line_response import Fluxes, LineResponse, check_line
from .mean_line import MEAN_LINE_PARAMETERS
from .mean_rows import MeanRows
from .periodogram import ORDERS, Series, peaks_of, periodogram, scores_at
from .points import Exposure, check_size, spread_on
from .rest_frame import RestProfiles, in_rest_frame, varies_velocity
from .rings import RingResponse, rings_for, typical_waves, zonal_flux

_GREATEST_SCALE = 30  # on the errors
_USUAL_SIGNAL = 1e5  # a chi-square up to which the usual bins keep the quadrature's errors below the noise
_MOST_FINENESS = 3
_TOLERANCE = 0.02  # components that answer this weakly hold under 1e-3 of any surface's signal
_DEGREES_PER_SIGMA = 2.8  # in vsini; the blur weakens finer harmonics by over 50 times
_FEWEST_DEGREES = 10
_MOST_SHIFT = 0.15  # of the local line's FWHM: a bisector or a blend moves its centre this far, and rv does the rest
_SHOWN_BUMPS = 3
_LEAST_LIGHT = 0.01  # that is left in a total eclipse, which keeps the response finite
_FEWEST_BY_PHASE = 64  # scenes in a batch, whose cost is then that of reading each epoch's matrix from memory
_EPOCHS_IN_MEMORY = 200
_RIVAL_REACH = 2.5  # a factor on the period, which takes in its half and its double
_RIVAL_MARGIN = 2.0  # in the periodogram's score


def needs_mean(target: RotatingTarget, varied: Iterable[str]) -> bool:
    """Whether a varied feature shows only in the mean profile."""
    steady = target.body.steady_features()
    return any(target.body.origins[name].feature in steady for name in varied)


def mode_for(profiles: LineProfiles, context: Context) -> str:
    """The mode that was asked for, or that suits the data and the target."""
    is_learned = bool(learned_template_of(profiles))
    if is_learned and context.options.mode != "absolute":
        return "differential"  # with the template marginalised, nothing of the mean line is left
    if is_learned:
        warn(
            "This template was learned from spectra, so their mean line cannot show caps or bands, and the map would "
            "deny them too firmly. Leave the mode at its default."
        )
    if context.options.mode is not None:
        return context.options.mode
    if len(profiles) < 2 and any(name.startswith(MEAN_LINE_PARAMETERS) for name in context.varied):
        return "absolute"
    has_steady_features = needs_mean(context.target, context.varied)
    if has_steady_features and (len(profiles) < 2 or context.target.body.is_published):
        return "absolute"
    # Without texture, bands that the features lack would pull on them through the mean line.
    return "marginalised" if context.options.texture or has_steady_features else "differential"


class ProfileObservation(Observation):
    """Line profiles. Their first block is the epochs' whitened components, and their second the mean line's.

    Attributes
    ----------
    response : LineResponse
        From scenes to flux on velocity bins, and from there to profiles.
    components : Components
        The epochs' deviations.
    to_mean : ndarray
        From those bins to the whitened mean line.
    """

    name = "profiles"
    resolves_disk = True
    data: LineProfiles

    def __init__(self, profiles: LineProfiles, context: Context, label: str = "") -> None:
        super().__init__(profiles, context, profiles.band, label)
        self.data = profiles = in_rest_frame(profiles, context.target)
        check_line(profiles, context)
        self.mode = mode_for(profiles, context)
        self.sees_steady_surface = self.uses_featureless_line = is_absolute = self.mode == "absolute"
        if not is_absolute and np.unique(self.days).size < 2:
            raise DopplermapError("One epoch shows no change to map. Give more epochs, or use mode='absolute'.")
        self._equations = normal_equations_of(profiles, diagonal=self.options.likelihood == "diagonal")
        fits_orbit = varies_velocity(context.target, context.varied)  # which a free shift of each epoch would hide
        nuisance = [term for term in self.options.nuisance or () if not (term == "shift" and fits_orbit)]
        deviations = Deviations(self._equations, nuisance)
        self._mean = LineModel(profiles.velocity.value, self._equations)
        self.size = deviations.size + is_absolute * (self._mean.data.size - 1)

        self._fits_line = lacks_local_line(profiles) and self.options.mode != "differential"
        self.line = profiles.local_line or LocalLine()
        self._fit: LineFit | None = None
        if self._fits_line or self.mode == "marginalised":
            self._fit = fit_line(self._mean, self.geometry, None if self._fits_line else self.line)
            self.line = self._fit.line

        excess = np.sum(deviations.whiten(deviations.vector) ** 2) - self.size
        signal = max(excess, is_absolute * self._mean.data @ self._mean.data / 10, 1.0)
        fineness = float(np.clip((signal / _USUAL_SIGNAL) ** 0.25, 1, _MOST_FINENESS))
        times = self.days, self.exposure
        shift = self._line_shift(context)
        self.response = LineResponse(
            profiles, self._equations, context, self.packing, times, self.line, shift, fineness
        )
        self.work = self.days.size * self.response.bins.size
        if self.response.goes_by_phase(self.packing.scenes(context.target.parameters)):
            self.fewest_scenes = _FEWEST_BY_PHASE

        tolerance = _TOLERANCE / fineness**4
        self.components = Components(deviations, self.response.matrix, self._mean.shares, tolerance)
        self.to_mean = self.response.matrix.T @ self._mean.root * np.sign(self._equations.gain)
        self._mean_rows = self._rows_of_mean(tolerance / 10)
        self._hold_mean(self._mean.data)
        self.numbers = self.components.whitened.size
        self.block_counts = (2, 0) if is_absolute else (1, int(self._mean_rows is not None))
        if self.options.noise_scale and not self.options.weighs_noise:
            prior = LogUniformPrior(LEAST_SCALE, _GREATEST_SCALE)
            self.sampled_noise["noise_scale"] = Free(self.noise_name("noise_scale"), u.one, prior=prior)
        varies_features = any(context.target.body.origins[name].feature is not None for name in context.varied)
        if varies_features or self.geometry.is_transited:
            self._sample_calibration(context, math.sqrt(max(excess, 0)))

    def _sample_calibration(self, context: Context, signal_to_noise: float) -> None:
        """Let a fit of features sample whatever is too uncertain, for so strong a signal, in how they show."""
        dimming = None
        if self.mode == "marginalised" and self.options.texture:
            (block,) = self.steady_blocks(self.geometry, ZONAL_DEGREES)
            dimming = disk_dimming(self.geometry, block, self._mean_components)
        fit = self._fit if self._fits_line else None
        priors = calibration_priors(signal_to_noise, dimming, fit, self._local_width(), "rv" in context.varied)
        for name, (unit, prior) in priors.items():
            self.sampled_calibration[name] = Free(self.noise_name(name), unit, prior=prior)

    def _line_shift(self, context: Context) -> float:
        """How far a fitted local line's centre lies from a fixed rv."""
        if self._fit is None or not self._fits_line or "rv" in context.varied:
            return 0.0
        most = _MOST_SHIFT * self._local_width()
        return float(np.clip(self._fit.geometry.rv - self.geometry.rv, -most, most))

    def _local_width(self) -> float:
        return full_width(self._mean.offsets, self._mean.shape(self.geometry, self.line))

    def _rows_of_mean(self, tolerance: float) -> MeanRows | None:
        if self.mode == "absolute":
            return MeanRows.absolute(self.to_mean.T, self._mean.data, self._fit, tolerance)
        if self.mode == "marginalised" and self._fit is not None:
            return MeanRows.marginalised(self.to_mean.T, self._fit, tolerance)
        return None

    def _hold_mean(self, data: np.ndarray) -> None:
        self._mean_data = data
        self._noise: LineNoise | None = None
        if self._mean_rows is not None:
            self._mean_components, self._mean_unreachable = self._mean_rows.split(data)

    @property
    def noise(self) -> LineNoise:
        """That of the epochs' deviations."""
        if self._noise is None:
            chi2 = self.components.unreachable
            freedom = self.components.unreachable_size
            if self._mean_rows is not None and self.mode == "absolute":
                chi2 += self._mean_unreachable
                freedom += self._mean_rows.unreachable_size
            scale = error_scale(chi2, freedom, self.options)
            disk = self.response.disk(self.geometry)
            self._noise = LineNoise(self.components, self.days, self.geometry.period, disk, scale, self.options)
        return self._noise

    def _strengths(self, mean_flux: np.ndarray) -> np.ndarray:
        """For rows of mean profiles on the bins, the factor that best scales each to the data's."""
        lines = mean_flux @ self.to_mean
        return np.maximum(lines @ self._mean_data, 0) / np.maximum(np.einsum("ij,ij->i", lines, lines), 1e-300)

    def _by_mode(self, deviations: np.ndarray, mean: np.ndarray | None) -> Rows:
        if mean is None:
            return Rows([deviations], [])
        return Rows([deviations, mean], []) if self.mode == "absolute" else Rows([deviations], [mean])

    def _fluxes(self, scenes: Scenes, own: Own) -> Fluxes:
        fluxes = self.response.fluxes(scenes)
        return fluxes._replace(changes=calibrated(fluxes.changes, own, self.response.bins.spacing))

    def residuals(self, scenes: Scenes, own: Own = NONE_SAMPLED) -> Rows:
        """The data minus the model of each scene."""
        components = self.components
        changes, stencil, disk = self._fluxes(scenes, own)
        mean_change = stencil.mean(changes, components.shares)
        strengths = self._strengths(disk + mean_change)[:, None]
        deviations = components.whiten(stencil.at_epochs(-strengths[..., None] * (changes @ components.basis)))
        deviations += components.whitened
        if self._mean_rows is None:
            return self._by_mode(deviations, None)
        compared = disk + mean_change if self.mode == "absolute" else mean_change
        return self._by_mode(deviations, self._mean_components - strengths * (compared @ self._mean_rows.basis))

    def _scaled_basis(self, geometry: Geometry, basis: np.ndarray) -> np.ndarray:
        """Bins x components: the line of unit flux in each bin, at the data's strength and broadening."""
        disk = self.response.disk(geometry)
        broadening = np.array([geometry.broadening])
        (strength,) = self._strengths(self.response.widened(disk[None, None], broadening)[0])
        if not strength > 0:
            raise DopplermapError(
                "The mean profile shows no line where the target has it. Check rv and the kind of profile."
            )
        return strength * self.response.widened(basis.T[None], broadening)[0].T  # the blur is symmetric

    def _linear_basis(self, geometry: Geometry, basis: np.ndarray) -> np.ndarray:
        """Bins x components: what extra flux in each bin does to a normalised line, to first order."""
        scaled = self._scaled_basis(geometry, basis)
        return scaled - geometry.own_share * self.response.disk(geometry) @ scaled

    def _rings(self, geometry: Geometry, lmax: int, basis: np.ndarray) -> RingResponse:
        bins = self.response.bins
        linear = self._linear_basis(geometry, basis)
        finest = max(int(_DEGREES_PER_SIGMA * geometry.vsini / self.response.sigma), _FEWEST_DEGREES)
        rings = rings_for(geometry, bins.detail)
        return RingResponse(geometry, min(lmax, finest), lambda velocity: spread_on(bins, velocity) @ linear, rings)

    def _mean_block(self, response: np.ndarray) -> Block:
        assert self._mean_rows is not None
        scale = self.noise.scale if self.mode == "absolute" else 1.0
        noise: WhiteNoise = self._mean_rows.noise(self._mean_unreachable, scale)
        return Block(response, noise, np.full(response.shape[1], self.days.mean()))

    def _blocks_of(self, changes: np.ndarray) -> list[Block]:
        """From unknowns x epochs x the deviations' components, and perhaps the mean's after them."""
        components = self.components
        deviations, mean = np.split(changes, [components.shape[1]], axis=2)
        blocks = [Block(components.whiten(deviations), self.noise, np.repeat(self.days, components.shape[1]))]
        return [*blocks, self._mean_block(components.shares @ mean)] if mean.size else blocks

    def _basis(self, with_mean: bool) -> np.ndarray:
        if with_mean and self._mean_rows is not None:
            return np.hstack([self.components.basis, self._mean_rows.basis])
        return self.components.basis

    def blocks(self, geometry: Geometry, lmax: int, backwards: bool = False) -> list[Block]:
        """How the turning residuals answer to harmonics up to ``lmax``."""
        rings = self._rings(geometry, lmax, self._basis(self.mode == "absolute"))
        check_size(self.components.whitened.size, (rings.lmax + 1) ** 2)
        changes = rings.changes(-self.days if backwards else self.days, self.exposure)
        if geometry.is_transited:
            when = self.response.instants, self.response.weights
            fluxes = RingResponse(geometry, rings.lmax).changes(-self.days if backwards else self.days, self.exposure)
            take_hidden(changes, geometry, *when, rings.spread, backwards)
            take_hidden(fluxes, geometry, *when, None, backwards)
            changes = self._about_shadow(changes, fluxes, geometry, self._basis(self.mode == "absolute"))
        return self._blocks_of(changes)

    def _about_shadow(
        self, changes: np.ndarray, fluxes: np.ndarray, geometry: Geometry, basis: np.ndarray
    ) -> np.ndarray:
        """``changes`` that add these ``fluxes``, in lines that are normalised with a transit's shadow in them."""
        scene = Scenes.of(geometry)
        alone = self.response.fluxes(scene)
        (shadow,) = alone.at_epochs
        (disk,) = alone.disk
        unshadowed, strength = self._strengths(np.array([disk, disk + self.components.shares @ shadow]))
        (left,) = scene.light_curves(self.response.instants, self.response.weights, 1.0)
        changes = changes / unshadowed - geometry.own_share * fluxes * (shadow @ basis)
        return strength * changes / np.maximum(left, _LEAST_LIGHT)[:, None]

    def steady_blocks(self, geometry: Geometry, lmax: int) -> list[Block]:
        """How the mean line answers to the zonal harmonics up to ``lmax``."""
        if self._mean_rows is None or self.mode == "absolute":
            return []
        flux = zonal_flux(geometry, lmax, self.response.bins)
        return [self._mean_block(flux @ self._linear_basis(geometry, self._mean_rows.basis))]

    def _on_pixels(self, geometry: Geometry, pixels: Pixels, *matrices: np.ndarray) -> list[np.ndarray]:
        """For each matrix of bins x columns, pixels x epochs x columns: its product with each pixel's flux."""
        check_size(self.components.whitened.size, pixels.lon.size)
        response = self.response
        products = [np.empty((pixels.lon.size, self.days.size, matrix.shape[1])) for matrix in matrices]
        for epoch, instants in enumerate(response.instants):
            flux = Exposure.of(geometry, pixels, response.bins, instants, response.weights).binned(response.bins)
            for product, matrix in zip(products, matrices, strict=True):
                product[:, epoch] = flux @ matrix
        return products

    def pixel_blocks(self, geometry: Geometry, pixels: Pixels) -> list[Block]:
        """How the deviations, and then the mean line, answer to the brightness of each pixel."""
        basis = self._basis(with_mean=True)
        total = np.ones((len(basis), 1))
        changes, fluxes = self._on_pixels(geometry, pixels, self._linear_basis(geometry, basis), total)
        if geometry.is_transited:
            changes = self._about_shadow(changes, fluxes, geometry, basis)
        return self._blocks_of(changes)

    def spot_response(self, geometry: Geometry, pixels: Pixels, estimate: np.ndarray) -> SpotResponse:
        """The `pixel_blocks` for large departures, given a linear ``estimate`` of them that fits the data.

        All the epochs share one divisor. What each one's own differs by is multiplied by the estimate's change, and
        moved to the numerator. The error is the light curve's amplitude times the estimate's misfit.
        """
        basis = self._basis(with_mean=True)
        shares = self.components.shares
        # The lines' strength comes from a featureless line, so whatever deepens the mean line acts as more light.
        featureless = self.response.disk(geometry) @ self.to_mean
        deepening = (self.to_mean @ featureless / (featureless @ featureless))[:, None]
        matrices = [self._linear_basis(geometry, basis), np.ones(deepening.shape), deepening]
        if (own_lines := self.response.own_lines) is not None:  # they change the lines, and not the light
            matrices += [own_lines @ self._scaled_basis(geometry, basis), own_lines @ deepening]
        changes, fluxes, depths, *own = self._on_pixels(geometry, pixels, *matrices)
        if geometry.is_transited:
            changes = self._about_shadow(changes, fluxes, geometry, basis)
        estimated = np.tensordot(estimate, changes, 1)
        changes -= geometry.own_share * (fluxes - (shares @ fluxes)[:, None]) * estimated
        response = SpotResponse(self._blocks_of(changes), (shares @ depths)[:, 0])
        if not own:
            return response
        own_changes, own_depths = own
        if geometry.is_transited:
            own_changes = self._about_shadow(own_changes, np.zeros(fluxes.shape), geometry, basis)
        return response._replace(own_lines=self._blocks_of(own_changes - (shares @ own_depths)[:, None] * estimated))

    def misfits(self, scenes: Scenes, own: Own) -> np.ndarray:
        """Each scene's residuals in one row, in units of the stated errors."""
        turning, steady = self.residuals(scenes, own)
        deviations = self.components.centred(turning[0])
        return deviations if self._mean_rows is None else np.hstack([deviations, *turning[1:], *steady])

    def log_likelihoods(self, scenes: Scenes, own: Own) -> np.ndarray:
        """For scenes whose features are the whole surface, each with its factor on the errors."""
        scale = own.get("noise_scale", 1.0)
        misfits = self.misfits(scenes, own)
        chi2 = self.components.unreachable + np.einsum("ij,ij->i", misfits, misfits)
        size = self.components.size
        rest: np.ndarray | float = 0.0
        if self._mean_rows is not None:
            size += self._mean_rows.size
            rest = self._mean_rows.log_rest(self._mean_unreachable, scale)
        return rest - 0.5 * chi2 / scale**2 - size * (np.log(scale) + LOG_ROOT_2PI)

    def series(self) -> Series:
        """The data in the form that a periodogram takes."""
        components = self.components
        waves = typical_waves(self._rings(self.geometry, 2 * ORDERS, components.basis))
        whitened = components.whitened
        if self.geometry.companion is not None:
            whitened = components.centred(self.residuals(Scenes.of(self.geometry)).turning[0])
        whitened = whitened.reshape(components.shape) / self.noise.scale
        return Series(self.days, whitened, components.shares, waves)

    def rival_period(self, period: float) -> float | None:
        """The periodogram's highest peak near the given period or a multiple of it, if that is clearly higher."""
        if self.days.size <= 3:
            return None
        series = [self.series()]
        frequencies, scores, _ = periodogram(series, 1 / (_RIVAL_REACH * period), _RIVAL_REACH / period)
        (frequency,), (score,) = peaks_of(frequencies, scores, 1)
        (given,) = scores_at(series, np.array([1 / period]))
        return float(1 / frequency) if score > max(given, 0) + _RIVAL_MARGIN else None

    @property
    def values(self) -> Values:
        """The right-hand sides of the epochs' deviations, and the whitened mean."""
        return Values(self.components.vector, self._mean_data)

    def _scaled_fluxes(self, scene: Scenes, own: Own = NONE_SAMPLED) -> tuple[np.ndarray, np.ndarray]:
        """Each epoch's change and the featureless disk, on the bins, at the strength that suits the data."""
        fluxes = self._fluxes(scene, {name: values[:1] for name, values in own.items()})
        (changes,) = fluxes.at_epochs
        (disk,) = fluxes.disk
        (strength,) = self._strengths((disk + self.components.shares @ changes)[None])
        return strength * changes, strength * disk

    def expected(self, scene: Scenes, own: Own) -> Values:
        """The data without their noise, if the model is right."""
        changes, disk = self._scaled_fluxes(scene, own)
        varying = self.components.deviations.of_profiles(changes @ self.response.matrix.T)
        return Values(varying, (disk + self.components.shares @ changes) @ self.to_mean)

    def holding(self, values: Values) -> Self:
        """The same observation with other data."""
        other = copy.copy(self)
        other.components = self.components.holding(values.varying)
        other._hold_mean(values.mean)
        return other

    def as_values(self, signal: Rows) -> Values:
        """What a signal in the residuals adds to the values."""
        deviations, *mean = [*signal.turning, *signal.steady]
        mean_change = np.zeros(self._mean_data.size)
        if mean and self._mean_rows is not None:
            mean_change = self._mean_rows.as_data(mean[0])
        return Values(self.components.as_vector(deviations), mean_change)

    def whiten(self, varying: np.ndarray) -> np.ndarray:
        """Right-hand sides in units of the stated noise, on the velocity grid."""
        return self.components.deviations.whiten(varying)

    def draw_noise(self, own: Own, rng: np.random.Generator) -> np.ndarray:
        """Noise on the right-hand sides, with this factor on the errors."""
        scale = own.get("noise_scale", 1.0)
        return scale * self.components.deviations.colour(rng.standard_normal(self.components.vector.shape))

    def residual_statistics(self, residual: np.ndarray) -> dict[str, float]:
        """Of right-hand sides minus a model: numbers that are large if the model is wrong."""
        components = self.components
        # Each component counts as much as it shows a change of the line, which is where noise imitates spots.
        in_line = residual @ components.to_profile * np.linalg.norm(components.basis, axis=0)
        return super().residual_statistics(residual) | {"noise in the line": float(np.sum(in_line**2))}

    def findings(self, overlay: ModelOverlay) -> list[Finding]:
        """A mean line that is nothing like the target's, and changes that the model does not follow."""
        assert overlay.mean is not None
        line = (overlay.mean - (self.data.kind == "absorption")) * self._equations.gain @ self._mean.root
        whole_chi2 = float(np.sum(self.whiten(self.components.vector) ** 2))
        is_noise_free = self.options.weighs_noise or self.options.noise_scale
        scale = max(self.noise.scale, 1.0) if is_noise_free else None  # a fit within the stated errors is not poor
        return [
            *line_checks.judge_mean_line(self._mean_data, line),
            *line_checks.judge_changes(overlay, whole_chi2, scale),
        ]

    def compare(self, scenes: Scenes, signal: Rows | None = None, own: Own = NONE_SAMPLED) -> ModelOverlay:
        """The deviations from the mean profile, observed and modelled, through the same filter."""
        equations = self._equations
        deviations = self.components.deviations
        observed = self.components.vector
        varying, mean = self.expected(scenes[0], own)
        if signal is not None:
            added = self.as_values(signal)
            varying = varying + added.varying
            mean = mean + added.mean
        whitened = self.whiten(observed - varying)
        chi2 = float(np.sum(whitened**2))
        if self.mode == "absolute":
            misfit = self._mean_data - mean * (mean @ self._mean_data) / max(mean @ mean, 1e-300)
            chi2 += float(misfit @ misfit)

        # The ordinary deconvolution of spectra from which the nuisance terms have been subtracted.
        plain = equations.project(CONTINUUM)[0]
        penalty = equations.penalty or best_penalty(deviations.matrix.mean(axis=0), observed, _SHOWN_BUMPS) / 2
        inverse = np.linalg.inv(plain + penalty * roughness(plain.shape[1])) / abs(equations.gain)
        changes, disk = self._scaled_fluxes(scenes[0])
        mean_line = self.response.matrix @ (disk + self.components.shares @ changes) / abs(equations.gain)
        return ModelOverlay(
            kind=self.data.kind,
            label=self.label,
            days=self.days,
            observed=np.einsum("eij,ej->ei", inverse, observed),
            model=np.einsum("eij,ej->ei", inverse, varying),
            uncertainty=np.sqrt(np.abs(np.einsum("eii->ei", inverse @ deviations.matrix @ inverse))),
            chi2=chi2,
            size=self.size,
            # Taking off the mean alone makes neighbours anticorrelated by one over the number of epochs.
            correlation=lag_correlation(whitened[np.argsort(self.days)]) + 1 / len(whitened),
            velocity=self.data.velocity.value,
            mean=mean_line + (self.data.kind == "absorption"),
            whole=self.data.values.value,
        )

    def warn_of_mistakes(self, target: RotatingTarget, free: Collection[str], has_features: bool) -> None:
        """Warn where the mean line contradicts vsini or rv, and of epochs that stand out."""
        features = None
        if has_features:
            changes, _ = self._scaled_fluxes(self.packing.scenes(target.parameters))
            features = (self.components.shares @ changes) @ self.to_mean
        is_own_mean = self.options.likelihood == "full" or self.data.normal_equations is None
        if self._fit is not None and self._fits_line:
            is_absorbed = abs(self._fit.geometry.rv - self.geometry.rv) < _MOST_SHIFT * self._local_width()
            free = [*free, "rv"] if is_absorbed else free  # the fitted line's own centre has taken it up
        line_checks.check_mean_line(self.data, target, free, self.days, features if is_own_mean else None)
        warn_of_motion(self.data, isinstance(self.data, RestProfiles))
        if isinstance(self.data, RestProfiles) and self.data.lines_overlap:
            warn_of_overlap()
        if "cleaning" not in self.data.meta:
            line_checks.check_noise_of_epochs(self.components)

    def offset_of_nights(self, harmonics: np.ndarray | None = None) -> float:
        """How far the nights' lines lie apart, once a surface with these ``harmonics`` is taken out.

        It is zero for a line that moves as a whole, which has its own warning and a better measure.
        """
        if range_of_motion(self.data):
            return 0.0
        values = self.data.values.value
        if harmonics is not None:
            to_profile = self.response.matrix.T / abs(self._equations.gain)
            rings = self._rings(self.geometry, degree_of(harmonics.size), to_profile)
            values = values.copy()
            for some in np.array_split(np.arange(len(values)), len(values) // _EPOCHS_IN_MEMORY + 1):
                changes = rings.changes(self.days[some], self.exposure[some])
                values[some] -= np.tensordot(harmonics[: len(changes)], changes, 1)
        return line_checks.offset_of_nights(self.data, values, self.days, self.geometry)

    def record(self) -> dict[str, float]:
        """The local line, if it was fitted."""
        if not self._fits_line:
            return {}
        return {
            "gaussian_kms": gaussian_sigma(self.line) * FWHM,
            "lorentzian_kms": float(self.line.lorentzian.value),
            "fwhm_with_instrument_kms": self._local_width(),
        }
