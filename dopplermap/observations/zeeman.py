"""Stokes V as a linear system in the magnetic field, in the weak-field limit."""

from typing import Any

import astropy.units as u
import numpy as np
from scipy import sparse

from .._units import days_since
from ..data.localline import gaussian_sigma, line_shape
from ..data.overlay import ModelOverlay
from ..data.profiles import LineProfiles
from ..engines import layout as at
from ..engines.observe import velocity_reach
from ..engines.quadrature import exposure_instants
from ..engines.velocity_bins import FWHM, VelocityBins, residual_sigma
from ..exceptions import DopplermapError
from ..geometry.sphere import Pixels
from ..models.target import RotatingTarget
from .base import lag_correlation, own_settings
from .mean_line import fit_local_line
from .response import LinearSystem, spread_on, view

_MODEL_ERROR = 0.05  # of the signal: a local line is never exactly right


class StokesV:
    """One set of polarised profiles. ``speed`` is the Zeeman splitting in km/s for each gauss.

    Attributes
    ----------
    width, intrinsic_width : float
        The FWHM of the local line, with the instrument's and without.
    """

    def __init__(self, profiles: LineProfiles, target: RotatingTarget, speed: float) -> None:
        self.data, self.speed, self.days = profiles, speed, days_since(profiles.time, target.t0)
        self.line, self.sigma, self.strength = fit_local_line(profiles, target)
        if not self.strength > 0:
            raise DopplermapError("The mean profile shows no line where the target has it. Check rv and vsini.")
        offsets = np.linspace(-100, 100, 2001)
        shapes = (line_shape(self.line, offsets, sigma) for sigma in (self.sigma, max(gaussian_sigma(self.line), 0.5)))
        self.width, self.intrinsic_width = (0.1 * float(np.sum(shape > 0.5 * shape.max())) for shape in shapes)
        self.values, errors = (u.Quantity(each).value for each in (profiles.stokes_v, profiles.stokes_v_uncertainty))
        near = np.abs(profiles.velocity.value - target.rv.value) < 1.15 * target.vsini.value + 2.5 * self.width
        self.use = np.isfinite(self.values + errors) & near
        if not self.use.any():
            raise DopplermapError("Stokes V has no usable value within the line. Check rv and vsini.")
        signal = max(np.mean(self.values[self.use] ** 2 - errors[self.use] ** 2), 0)
        self.errors, self.noise = errors, np.sqrt(errors[self.use] ** 2 + _MODEL_ERROR**2 * signal)

    def matrix(self, target: RotatingTarget, pixels: Pixels, fields: np.ndarray, brightness: Any) -> np.ndarray:
        """Epochs x velocities x unknowns, for ``fields`` of components x pixels x unknowns."""
        params, own = (
            target.body.engine_params(target.parameters, self.data.band),
            own_settings(self.data, self.data.band),
        )
        params[list(own)] = list(own.values())
        reach, detail = params[at.VSINI] * velocity_reach(params), self.width / FWHM / 1.5
        bins = VelocityBins.covering(params[at.RV] - reach, params[at.RV] + reach, self.sigma / 1.5, detail)
        offset, blur = self.data.velocity.value[:, None] - bins.velocity, residual_sigma(self.sigma, bins.spacing)
        slope = np.diff(line_shape(self.line, offset + 0.05 * np.array([-1, 1])[:, None, None], blur), axis=0)[0] / 0.1
        exposure = np.zeros(self.days.size) if self.data.exposure is None else self.data.exposure.to_value(u.day)
        instants, weights = exposure_instants(self.days, exposure, params[at.PERIOD], 2 * detail / max(reach, detail))
        lon, lat = pixels.subdivided(int(np.clip(np.sqrt(pixels.area) * reach / detail + 0.5, 1, 4)))
        rate, tilt = 2 * np.pi / params[at.PERIOD] - params[at.SHEAR] * np.sin(lat) ** 2, params[at.INCLINATION]
        stacked, found = fields.reshape(-1, fields.shape[2]), []
        for times in instants[:, :, None, None]:
            velocity, flux = view(params, lon, lat, times)
            flux = flux * weights[:, None, None] * brightness
            seen = np.nonzero(flux)
            north, angle = lat[seen[1:]], (lon + rate * times)[seen]
            front = np.cos(angle) * np.sin(tilt)
            towards = [np.sin(north) * np.cos(tilt) + np.cos(north) * front, -np.sin(angle) * np.sin(tilt)]
            towards.append(np.cos(north) * np.cos(tilt) - np.sin(north) * front)
            places = np.tile(np.arange(north.size), 3), (seen[2] + pixels.lon.size * np.arange(3)[:, None]).ravel()
            owners = sparse.csr_array(((towards * flux[seen]).ravel() / flux.sum(), places), (north.size, len(stacked)))
            found.append(slope @ ((spread_on(bins, velocity[seen]).T @ owners) @ stacked))
        return self.speed * self.strength * np.array(found)

    def system(self, matrix: np.ndarray) -> LinearSystem:
        """The whitened system of a `matrix`."""
        data = self.values[self.use] / self.noise
        return LinearSystem(
            matrix[self.use] / self.noise[:, None], data, data @ data, data.size, -np.log(self.noise).sum()
        )

    def compare(self, model: np.ndarray) -> ModelOverlay:
        """The data beside a model. The chi-square is against the stated errors, over the whole profile."""
        scores = np.nan_to_num((self.values - model) / self.errors)
        chi2, size = float(np.sum(scores**2)), int(np.isfinite(self.values + self.errors).sum())
        arrays = self.days, self.values, model, self.errors
        return ModelOverlay(
            "stokes v", self.data.band or "", *arrays, chi2, size, lag_correlation(scores), self.data.velocity.value
        )
