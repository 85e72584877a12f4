"""The likelihood of line profiles, reduced to a few dozen numbers an epoch.

The chi-square splits into the epochs' deviations from their weighted mean, with a static profile and the
nuisance terms marginalised, and that mean itself. The mean sets the strength of the lines; its shape
counts only in absolute mode.
"""

import copy
from collections.abc import Iterable
from typing import Any, Self

import astropy.units as u
import numpy as np

from ..data.localline import LocalLine, gaussian_sigma, line_shape
from ..data.normal import CONTINUUM, best_penalty, roughness
from ..data.overlay import ModelOverlay
from ..data.profiles import LineProfiles, normal_equations_of
from ..engines import layout as at
from ..engines.compiled import binned_flux, binned_fluxes
from ..engines.observe import Engine, velocity_reach
from ..engines.quadrature import exposure_instants
from ..engines.velocity_bins import FWHM, VelocityBins, residual_sigma, widen
from ..exceptions import DopplermapError, warn
from ..models.priors import LogUniformPrior
from ..models.target import RotatingTarget
from .base import Context, DataLikelihood, Engines, Free, Values, lag_correlation
from .mean_line import MEAN_LINE_PARAMETERS
from .whitening import Whitening, leading


def needs_mean(target: RotatingTarget, varied: Iterable[str]) -> bool:
    """Whether a varied feature shows only in the mean profile."""
    body = target.body
    steady_bands = [
        index
        for index, model in enumerate(body.features)
        if getattr(model, "kind", None) == at.BAND and "lifetime" not in model.param_names
    ]
    return any(body.origins[name].feature in steady_bands for name in varied)


class ProfileLikelihood(DataLikelihood):
    """Line profiles against a target.

    Attributes
    ----------
    response : ndarray
        The profile, in the unit of the normal equations, of unit flux in each of the engines' velocity bins.
    basis : ndarray
        From those bins to the components that a surface can change. In them the epochs' normal matrices add
        up to the identity.
    roots : ndarray
        The symmetric square root of each epoch's normal matrix, which whitens its components.
    white : ndarray
        The whitened data: the epochs' components in a row, and in absolute mode the mean's after them.
    unreachable : float
        The chi-square of the rest of the data, which no surface can change.
    mean_basis, mean_white : ndarray
        From bins to the whitened components of the mean profile, and the data in those.
    shares : ndarray
        Each epoch's weight in the mean.
    """

    def __init__(self, profiles: LineProfiles, context: Context, label: str = "") -> None:
        super().__init__(profiles, context, profiles.band, label)
        options = context.options
        if self.params[at.VSINI] <= 0:
            raise DopplermapError("Line profiles need a vsini. Give one to the RotatingTarget.")
        self.absolute = (
            needs_mean(context.target, context.varied)
            or (len(profiles) < 2 and any(name.startswith(MEAN_LINE_PARAMETERS) for name in context.varied))
            if options.mode is None
            else options.mode == "absolute"
        )
        if not self.absolute and np.unique(self.days).size < 2:
            raise DopplermapError("One epoch shows no change to map. Give more epochs, or use mode='absolute'.")
        self.equations = equations = normal_equations_of(profiles, diagonal=options.likelihood == "diagonal")

        self.matrix, data = equations.project(options.nuisance or ())
        self.total = Whitening.of(self.matrix.sum(axis=0))
        self.vector = self._centred(data[..., 0])
        self.each = [Whitening.of(matrix) for matrix in self.matrix]
        chi2 = np.sum(self.whiten(self.vector) ** 2)
        self.size = sum(each.values.size for each in self.each) - self.total.values.size

        mean_matrix, mean_data = equations.project(CONTINUUM)
        self.shares = np.trace(mean_matrix, axis1=1, axis2=2) / np.trace(mean_matrix.sum(axis=0))
        self.mean_whitening = Whitening.of(mean_matrix.sum(axis=0))
        self.mean_data = mean_data.sum(axis=(0, 2)) @ self.mean_whitening.inverse_root
        mean_chi2 = self.mean_data @ self.mean_data
        self.size += self.absolute * (self.mean_data.size - 1)

        # Quadrature errors must stay below the noise, so very good data get a finer model.
        signal = max(chi2 - self.size, self.absolute * mean_chi2 / 10, 1.0)
        fineness = float(np.clip((signal / 1e5) ** 0.25, 1, 3))
        self.built_in = self._lay_bins(context, fineness)
        tolerance = 0.02 / fineness**4
        columns, self.basis = leading(self.total.root.T @ self.response, tolerance)
        self.to_profile = self.total.inverse_root @ columns
        epochs = [Whitening.of(matrix) for matrix in self.to_profile.T @ self.matrix @ self.to_profile]
        self.roots = np.array([epoch.root @ epoch.vectors.T for epoch in epochs])
        self.inverse_roots = np.array([epoch.inverse_root @ epoch.vectors.T for epoch in epochs])
        self.mean_columns, self.mean_basis = leading(self.mean_whitening.root.T @ self.response, tolerance / 10)
        self._hold(Values(self.vector, self.mean_data))
        is_fixed = all(context.target.body.origins[name].feature is not None for name in context.varied)
        self.fixed_disk = self.disk(self.params) if is_fixed and context.target.body.is_compiled else np.empty(0)
        if options.noise_scale and not (options.texture or options.correlated_noise):  # else `LineNoise` finds it
            self.noise[at.NOISE_SCALE] = Free(self.noise_name("noise_scale"), u.one, prior=LogUniformPrior(0.3, 30))

    def _hold(self, values: Values) -> None:
        self.vector, self.mean_data = self._centred(values.varying), values.mean
        self.mean_white = values.mean @ self.mean_columns
        white = np.einsum("eij,ej->ei", self.inverse_roots, self.vector @ self.to_profile).ravel()
        self.white = np.append(white, self.mean_white) if self.absolute else white
        chi2 = np.sum(self.whiten(self.vector) ** 2) + self.absolute * values.mean @ values.mean
        self.unreachable = float(chi2 - self.white @ self.white)

    def disk(self, params: np.ndarray) -> np.ndarray:
        """The featureless profile on the bins."""
        return binned_flux(params, self.bins, self.instants[:0], self.weights)[-1]

    def _centred(self, vector: np.ndarray) -> np.ndarray:
        """Right-hand sides without the profile that all epochs share."""
        return vector - self.matrix @ self.total.solve(vector.sum(axis=0))

    def _lay_bins(self, context: Context, fineness: float) -> float:
        """Set the bins, instants and response; return the instrument's variance that the response holds."""
        velocity, line = self.data.velocity.value, self.data.local_line or LocalLine()
        own = at.BROADENING not in self.slots[:, 1]
        narrowest, widest = (self.params[at.BROADENING],) * 2 if own else context.span("broadening")
        (slowest, fastest), (bluest, reddest) = context.span("vsini"), context.span("rv")
        vsini, rv = 0.5 * (slowest + fastest), 0.5 * (bluest + reddest)
        if not (velocity[0] < reddest - 0.7 * slowest and velocity[-1] > bluest + 0.7 * slowest):
            raise DopplermapError(
                f"The profiles span {velocity[0]:.1f} to {velocity[-1]:.1f} km/s, which does not hold a line at "
                f"rv = {rv:.1f} km/s with vsini = {vsini:.1f} km/s. Check them with 'dopplermap measure'."
            )
        # A sum over bins stands for an integral only if the model is smooth on the scale of a bin.
        floor = np.median(np.diff(velocity)) * (0.5 if self.equations.blur or self.data.kind == "absorption" else 0.25)
        other = gaussian_sigma(line) ** 2 - self.equations.blur
        sigma = max(np.sqrt(max((narrowest / FWHM) ** 2 + other, 0)), floor, vsini / 150)

        extreme = self.params.copy()
        extreme[at.SHEAR], extreme[at.PERIOD] = np.abs(context.span("shear")).max(), context.span("period")[1]
        reach = fastest * velocity_reach(extreme) + 4 * np.sqrt(widest**2 - narrowest**2) / FWHM
        detail = min(sigma, 0.2 * max(slowest, 0.5 * vsini)) / fineness
        # Flux far outside the grid is never seen, and the end bins can gather it.
        low, high = (max(bluest - reach, velocity[0] - 5 * sigma), min(reddest + reach, velocity[-1] + 5 * sigma))
        self.bins = VelocityBins.covering(low, high, sigma / 1.5 / fineness, detail)
        self.instants, self.weights = exposure_instants(
            self.days, self.exposure, context.span("period")[0], detail / vsini
        )
        offset = velocity[:, None] - self.bins.velocity
        self.response = self.equations.gain * line_shape(line, offset, residual_sigma(sigma, self.bins.spacing))
        self.own_lines: np.ndarray | None = None
        spot_line = self.data.spot_line or line
        if self.data.spot_transfer is not None or spot_line is not line or self.data.spot_strength != 1:
            if not context.target.body.is_compiled or context.target.body.is_published:
                raise DopplermapError("Features with lines of their own need the exact engine.")
            width = np.sqrt(
                max(sigma**2 + gaussian_sigma(spot_line) ** 2 - gaussian_sigma(line) ** 2, (0.6 * sigma) ** 2)
            )
            second = self.data.spot_strength * line_shape(spot_line, offset, residual_sigma(width, self.bins.spacing))
            change = self.equations.gain * second - self.response
            change = change if self.data.spot_transfer is None else self.data.spot_transfer @ self.response
            # As flux on the bins that would look the same, so that everything downstream serves unchanged.
            self.own_lines = (np.linalg.pinv(self.response, 1e-3) @ change).T
        return sigma**2 - other

    def _fluxes(self, rows: np.ndarray, engines: Engines) -> tuple[np.ndarray, np.ndarray]:
        """For each parameter array, each epoch's profile minus the featureless one, and that one, on the bins."""
        if engines is None:
            flux = binned_fluxes(rows, self.bins, self.instants, self.weights, self.fixed_disk, self.general)
        else:
            pairs = zip(engines, rows, strict=True)
            flux = np.array([engine.binned_flux(row, self.bins, self.instants, self.weights) for engine, row in pairs])
        # A free broadening is built in at the least that it may have.
        if (extra := (rows[:, at.BROADENING] / FWHM) ** 2 - self.built_in).max() > 1e-9:
            widen(flux, np.maximum(extra, 0) / self.bins.spacing**2)
        changes, disk = flux[:, :-1], flux[:, -1]
        if self.params[at.ENGINE] == at.PUBLISHED:
            return changes, disk
        # A normalised spectrum does not show the total flux, so each profile is scaled to unit area.
        total = (changes @ np.ones(self.bins.size))[..., None]
        if self.own_lines is not None:  # the light that still comes from the features has their lines
            lit = rows.copy()
            lit[:, at.WAVELENGTH], lit[:, at.BODY_SIZE + at.CONTRAST :: at.ROW_SIZE] = 0.0, -1.0
            cover = binned_fluxes(lit, self.bins, self.instants, self.weights, self.fixed_disk, self.general)[:, :-1]
            changes += (cover + changes) @ self.own_lines
        changes -= total * disk[:, None]
        changes *= 1 / (1 + total)
        return changes, disk

    def whitened(self, components: np.ndarray) -> np.ndarray:
        """Models of epochs x components, whitened and without the profile that all epochs share, one a row."""
        white: np.ndarray = np.empty(components.shape)
        np.matmul(components.transpose(1, 0, 2), self.roots, out=white.transpose(1, 0, 2))
        white, static = white.reshape(len(white), -1), self.roots.reshape(-1, self.roots.shape[2])
        white -= (white @ static) @ static.T
        return white

    def residuals(self, rows: np.ndarray, engines: Engines = None) -> np.ndarray:
        """`white` minus the model of each parameter array in ``rows``."""
        changes, disk = self._fluxes(rows, engines)
        mean = (disk + self.shares @ changes) @ self.mean_basis
        strength = np.maximum(mean @ self.mean_white, 0) / np.maximum(np.einsum("ij,ij->i", mean, mean), 1e-300)
        model = self.whitened(changes @ self.basis)
        return self.white - strength[:, None] * (np.hstack([model, mean]) if self.absolute else model)

    def log_likelihoods(self, rows: np.ndarray, engines: Engines = None) -> np.ndarray:
        """The log-likelihood of each parameter array in ``rows``."""
        residuals, scale = self.residuals(rows, engines), rows[:, at.NOISE_SCALE]
        chi2 = self.unreachable + np.einsum("ij,ij->i", residuals, residuals)
        return -0.5 * chi2 / scale**2 - self.size * np.log(scale * np.sqrt(2 * np.pi))

    def as_varying(self, residual: np.ndarray) -> np.ndarray:
        """Whitened components as right-hand sides of the normal equations."""
        white = residual[: self.roots[..., 0].size].reshape(self.roots.shape[:2])
        return np.einsum(
            "eij,ej->ei", self.matrix, np.einsum("eij,ej->ei", self.inverse_roots, white) @ self.to_profile.T
        )

    def strength(self, mean_flux: np.ndarray) -> tuple[float, np.ndarray]:
        """The factor that best scales a mean profile on the bins to the data's, and the whitened misfit."""
        model = self.response @ mean_flux @ self.mean_whitening.root
        factor = max(model @ self.mean_data, 0) / (model @ model)
        return factor, self.mean_data - factor * model

    def _check_mean(self, misfit: np.ndarray) -> None:
        """Warn if the line is nothing like the target's, which a differential fit would not notice."""
        if (excess := (misfit @ misfit - misfit.size) / (self.mean_data @ self.mean_data)) > 0.3:
            warn(
                f"The model explains only {max(1 - excess, 0):.0%} of the mean line profile, so the map is not "
                "to be trusted. Check rv, vsini, the kind of profile, and air against vacuum wavelengths."
            )

    def mean_change(self, params: np.ndarray, engine: Engine) -> np.ndarray:
        """What the features add to the mean profile, in the unit of the normal equations."""
        deviations, disk = self._deviations(params, engine)
        return self.strength(disk + self.shares @ deviations)[0] * self.response @ (self.shares @ deviations)

    def _deviations(self, params: np.ndarray, engine: Engine) -> tuple[np.ndarray, np.ndarray]:
        changes, disk = self._fluxes(params[None], [engine])
        return changes[0], disk[0]

    def _expected(self, deviations: np.ndarray, disk: np.ndarray) -> Values:
        strength, misfit = self.strength(disk + self.shares @ deviations)
        model = np.einsum("eij,ej->ei", self.matrix, strength * deviations @ self.response.T)
        return Values(self._centred(model), self.mean_data - misfit)

    @property
    def values(self) -> Values:
        """The right-hand sides of the epochs' deviations, and the whitened mean."""
        return Values(self.vector, self.mean_data)

    def expected(self, params: np.ndarray, engine: Engine) -> Values:
        """The data without their noise, if the model is right."""
        return self._expected(*self._deviations(params, engine))

    def holding(self, values: Values) -> Self:
        """The same observation with other data."""
        other = copy.copy(self)
        other._hold(values)
        return other

    def whiten(self, varying: np.ndarray) -> np.ndarray:
        """Residuals in units of the stated noise, on the velocity bins."""
        return np.array(
            [each.vectors @ (row @ each.inverse_root) for row, each in zip(varying, self.each, strict=True)]
        )

    def colour(self, white: np.ndarray) -> np.ndarray:
        """The inverse of `whiten`."""
        return np.array([each.root @ (row @ each.vectors) for row, each in zip(white, self.each, strict=True)])

    def draw_noise(self, params: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Noise as the likelihood has it, fitted parts included."""
        return params[at.NOISE_SCALE] * self.colour(rng.standard_normal(self.vector.shape))

    def compare(self, params: np.ndarray, engine: Engine, texture: Any = 0.0) -> ModelOverlay:
        """The deviations from the mean profile, observed and modelled, through the same filter."""
        return self.compare_deviations(*self._deviations(params, engine), texture)

    def compare_deviations(self, deviations: np.ndarray, disk: np.ndarray, texture: Any = 0.0) -> ModelOverlay:
        """`compare` for a model given on the bins."""
        mean_flux = disk + self.shares @ deviations
        strength, misfit = self.strength(mean_flux)
        self._check_mean(misfit)
        model = self._expected(deviations, disk).varying + texture
        white = self.whiten(self.vector - model)
        # The ordinary deconvolution of spectra from which the nuisance terms have been subtracted.
        plain = self.equations.project(CONTINUUM)[0]
        penalty = self.equations.penalty or best_penalty(self.matrix.mean(axis=0), self.vector, bumps=3) / 2
        inverse = np.linalg.inv(plain + penalty * roughness(plain.shape[1]))
        scale = 1 / abs(self.equations.gain)
        return ModelOverlay(
            kind=self.data.kind,
            label=self.label,
            days=self.days,
            observed=np.einsum("eij,ej->ei", inverse, self.vector) * scale,
            model=np.einsum("eij,ej->ei", inverse, model) * scale,
            uncertainty=np.sqrt(np.abs(np.einsum("eii->ei", inverse @ self.matrix @ inverse))) * scale,
            chi2=float(np.sum(white**2) + self.absolute * misfit @ misfit),
            size=self.size,
            # Taking off the mean alone makes neighbours anticorrelated by one over the number of epochs.
            correlation=lag_correlation(white[np.argsort(self.days)]) + 1 / len(white),
            velocity=self.data.velocity.value,
            mean=strength * self.response @ mean_flux * scale + (self.data.kind == "absorption"),
            whole=self.data.values.value,
        )
