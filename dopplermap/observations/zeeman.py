"""Stokes V as a block of the linear model in the magnetic field, in the weak-field limit."""

import astropy.units as u
import numpy as np

from .._units import days_since
from ..data.localline import gaussian_sigma, line_shape
from ..data.overlay import ModelOverlay
from ..data.profiles import LineProfiles, normal_equations_of
from ..engines.quadrature import exposure_instants
from ..engines.velocity_bins import FWHM, VelocityBins, residual_sigma
from ..exceptions import DopplermapError
from ..geometry.sphere import Pixels
from ..geometry.view import Geometry
from ..linear.block import Block
from ..linear.noise import WhiteNoise
from ..models.target import RotatingTarget
from .base import lag_correlation, packing_for
from .line_fit import fit_line, full_width
from .line_model import LineModel
from .points import Exposure
from .rest_frame import in_rest_frame

_MODEL_ERROR = 0.05  # of the signal: a local line is never exactly right
_OFFSETS = np.linspace(-100, 100, 2001)  # km/s, on which the local line's width is measured
_LEAST_SIGMA = 0.5  # km/s, of a line without the instrument
_BINS_PER_SIGMA = 1.5
_SLOPE_STEP = 0.05  # km/s


class StokesV:
    """One set of polarised profiles. ``speed`` is the Zeeman splitting in km/s for each gauss.

    Attributes
    ----------
    width, intrinsic_width : float
        The FWHM of the local line, with the instrument's and without.
    strength : float
        Its equivalent width.
    """

    def __init__(self, profiles: LineProfiles, target: RotatingTarget, speed: float) -> None:
        self.data = profiles = in_rest_frame(profiles, target)
        self.speed = speed
        self.days = days_since(profiles.time, target.t0)
        self.exposure = np.zeros(self.days.size) if profiles.exposure is None else profiles.exposure.to_value(u.day)
        self.packing = packing_for(profiles, target, profiles.band)
        geometry = self.packing.scenes(target.parameters).geometry
        model = LineModel(profiles.velocity.value, normal_equations_of(profiles))
        fit = fit_line(model, geometry, profiles.local_line)
        self.line = fit.line
        self.sigma = model.sigma(geometry, fit.line)
        self.strength = fit.strength / abs(model.gain)
        if not self.strength > 0:
            raise DopplermapError("The mean profile shows no line where the target has it. Check rv and vsini.")
        self.width = full_width(_OFFSETS, line_shape(self.line, _OFFSETS, self.sigma))
        own_sigma = max(gaussian_sigma(self.line), _LEAST_SIGMA)
        self.intrinsic_width = full_width(_OFFSETS, line_shape(self.line, _OFFSETS, own_sigma))

        self.values = u.Quantity(profiles.stokes_v).value
        self.errors = u.Quantity(profiles.stokes_v_uncertainty).value
        in_line = np.abs(profiles.velocity.value - geometry.rv) < 1.15 * geometry.vsini + 2.5 * self.width
        self._used = np.isfinite(self.values + self.errors) & in_line
        if not self._used.any():
            raise DopplermapError("Stokes V has no usable value within the line. Check rv and vsini.")
        signal = max(np.mean(self.values[self._used] ** 2 - self.errors[self._used] ** 2), 0)
        self._noise = np.sqrt(self.errors[self._used] ** 2 + _MODEL_ERROR**2 * signal)
        self.residuals = (self.values[self._used] / self._noise)[None]

    def response(self, geometry: Geometry, pixels: Pixels, fields: np.ndarray, brightness: np.ndarray) -> np.ndarray:
        """Unknowns x epochs x velocities, for ``fields`` of components x pixels x unknowns."""
        reach = geometry.reach
        detail = self.width / FWHM / _BINS_PER_SIGMA
        bins = VelocityBins.covering(geometry.rv - reach, geometry.rv + reach, self.sigma / _BINS_PER_SIGMA, detail)
        offset = self.data.velocity.value - bins.velocity[:, None]
        blur = residual_sigma(self.sigma, bins.spacing)
        ahead, behind = (line_shape(self.line, offset + step, blur) for step in (_SLOPE_STEP, -_SLOPE_STEP))
        slope = self.speed * self.strength * (ahead - behind) / (2 * _SLOPE_STEP)
        step = 2 * detail / max(reach, detail)
        instants, weights = exposure_instants(self.days, self.exposure, geometry.pace, step)
        response = np.empty((fields.shape[2], *self.values.shape))
        for epoch, times in enumerate(instants):
            exposure = Exposure.of(geometry, pixels, bins, times, weights)
            pairs = zip(exposure.view.line_of_sight(), fields, strict=True)
            binned = np.sum([exposure.binned(bins, towards * brightness).T @ field for towards, field in pairs], axis=0)
            response[:, epoch] = binned.T @ slope / np.sum(exposure.flux * brightness)
        return response

    def block(self, response: np.ndarray, scale: float = 1.0) -> Block:
        """For the `residuals`, with a factor ``scale`` on their errors."""
        times = np.broadcast_to(self.days[:, None], self._used.shape)[self._used]
        noise = WhiteNoise(times.size, [scale], -float(np.log(self._noise).sum()))
        return Block(response[:, self._used] / self._noise, noise, times)

    def compare(self, model: np.ndarray) -> ModelOverlay:
        """The data beside a model. The chi-square is against the stated errors, over the whole profile."""
        scores = np.nan_to_num((self.values - model) / self.errors)
        return ModelOverlay(
            kind="stokes v",
            label=self.data.band or "",
            days=self.days,
            observed=self.values,
            model=model,
            uncertainty=self.errors,
            chi2=float(np.sum(scores**2)),
            size=int(np.isfinite(self.values + self.errors).sum()),
            correlation=lag_correlation(scores),
            velocity=self.data.velocity.value,
        )
