"""Stokes V as a block of the linear model in the magnetic field.

A shallow Zeeman triplet that is split by ``splitting`` gives ``speed * B_los`` times the difference of the local line
across the splitting, over twice the splitting. For one typical splitting that is linear in the field, and as the
splitting vanishes it becomes the line's slope: the weak-field limit.
"""

import math
from typing import NamedTuple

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
from ..linear.patterns import principal_directions
from ..models.target import RotatingTarget
from .base import lag_correlation, packing_for
from .line_fit import fit_line, full_width
from .line_model import LineModel
from .points import Exposure
from .rest_frame import in_rest_frame
from .zeeman_noise import NEGLIGIBLE, MisfitNoise

_OFFSETS = np.linspace(-100, 100, 2001)  # km/s, on which the local line's width is measured
_LEAST_SIGMA = 0.5  # km/s, of a line without the instrument; less than any thermal width
_BINS_PER_SIGMA = 1.5
_LEAST_SPLITTING = 0.05  # km/s; the difference across this is the slope
_TRIPLET_VARIANCE = 2 / 3  # of the splitting squared, over random directions of the field
_LEAST_UNSPLIT = 0.5  # of the fitted line's sigma, that is left once its Zeeman broadening is taken out
_FITTED_REACH = 1.15, 2.5  # times vsini and the local FWHM: room for an error of either
_LINE_REACH = 1.5  # local FWHM past vsini, where a Gaussian line has fallen to 0.2%
_BLURRED = 4.0  # vsini over the local FWHM, past which that width cannot be told from the field's own scales
_LEAST_LINE_ERROR = 0.08  # of the signal, as the fit of Stokes I allows a line's core
_LINE_OVER_MISFIT = 2.0  # where the local line shows, most of a misfit is its fault, and is shared by the epochs
_WIDTH_STEP = 0.02  # of the log width, for a difference that is its slope to a few per cent
_WIDTH_SIGMAS = 2  # errors by which the local line may be wider than its fit


class LocalV(NamedTuple):
    """How the local Stokes V departs from the slope of the local line. Its first moment stays the same.

    ``stretch`` is a factor on its width. ``splitting``, in km/s, is that of the ``filling_factor`` of the surface
    that holds the field.
    """

    stretch: float = 1.0
    splitting: float = 0.0
    filling_factor: float = 1.0


class BinnedField(NamedTuple):
    """The flux-weighted field towards us, as unknowns x epochs x ``bins`` of velocity."""

    values: np.ndarray
    bins: VelocityBins


class StokesV:
    """One set of polarised profiles. ``speed`` is the Zeeman splitting in km/s for each gauss.

    Attributes
    ----------
    width, intrinsic_width : float
        The FWHM of the local line, with the instrument's and without.
    strength : float
        Its equivalent width.
    velocity, values, errors : ndarray
        The part of the data that is fitted. A gap has a value of zero and an infinite error.
    residuals : ndarray
        Those values over their errors, as one row.
    """

    def __init__(self, profiles: LineProfiles, target: RotatingTarget, speed: float) -> None:
        profiles = in_rest_frame(profiles, target)
        self.data = profiles
        self.speed = speed
        self.days = days_since(profiles.time, target.t0)
        self.exposure = np.zeros(self.days.size) if profiles.exposure is None else profiles.exposure.to_value(u.day)
        self.packing = packing_for(profiles, target, profiles.band)
        self.geometry = self.packing.scenes(target.parameters).geometry
        self._fit_local_line()
        self._select_data()
        self._noises: dict[float, MisfitNoise] = {}

    def _fit_local_line(self) -> None:
        self._model = LineModel(self.data.velocity.value, normal_equations_of(self.data))
        self._fit = fit_line(self._model, self.geometry, self.data.local_line)
        self.line = self._fit.line
        self.sigma = self._model.sigma(self.geometry, self.line)
        self.strength = self._fit.strength / abs(self._model.gain)
        if not self.strength > 0:
            raise DopplermapError("The mean profile shows no line where the target has it. Check rv and vsini.")
        self.width = full_width(_OFFSETS, line_shape(self.line, _OFFSETS, self.sigma))
        own_sigma = max(gaussian_sigma(self.line), _LEAST_SIGMA)
        self.intrinsic_width = full_width(_OFFSETS, line_shape(self.line, _OFFSETS, own_sigma))

    def _select_data(self) -> None:
        velocity = self.data.velocity.value
        self._all_values = u.Quantity(self.data.stokes_v).value
        self._all_errors = u.Quantity(self.data.stokes_v_uncertainty).value
        usable = np.isfinite(self._all_values + self._all_errors)
        distance = np.abs(velocity - self.geometry.rv)
        self._in_line = usable & (distance < self.geometry.vsini + _LINE_REACH * self.width)
        if not self._in_line.any():
            raise DopplermapError("Stokes V has no usable value within the line. Check rv and vsini.")
        self.columns = distance < np.dot(_FITTED_REACH, [self.geometry.vsini, self.width])
        self.velocity = velocity[self.columns]
        self.used = usable[:, self.columns]
        self.values = np.where(usable, self._all_values, 0.0)[:, self.columns]
        self.errors = np.where(usable, self._all_errors, np.inf)[:, self.columns]
        self.residuals = (self.values / self.errors)[self.used][None]

    @property
    def is_blurred(self) -> bool:
        """Whether rotation hides the width of the local line."""
        return self.geometry.vsini > _BLURRED * self.width

    @property
    def signal_to_noise(self) -> float:
        """The rms of Stokes V over its errors, without the noise's own part."""
        return math.sqrt(max(np.mean(self.residuals**2) - 1, 0))

    def greatest_field(self) -> float:
        """The rms field, in gauss, whose Zeeman broadening alone would make Stokes I as wide as it is."""
        if self.data.local_line is not None and self.is_blurred:
            width = self.geometry.vsini  # a wider local line would show plainly in the wings
        else:
            fit = self._fit if self.data.local_line is None else fit_line(self._model, self.geometry, None)
            width = full_width(self._model.offsets, self._model.shape(self.geometry, fit.line))
            width += _WIDTH_SIGMAS * fit.width_error
        sigma = math.sqrt(max(width**2 - self.geometry.broadening**2, 0)) / FWHM
        return max(sigma, _LEAST_SIGMA) / math.sqrt(_TRIPLET_VARIANCE) / self.speed

    def log_widening(self, local: LocalV) -> float:
        """How far a local Stokes V is in width from the line's slope, as a log, by its stretch and its splitting."""
        box_variance = local.splitting**2 / 3
        return abs(math.log(local.stretch)) + 0.5 * math.log1p(box_variance * (FWHM / self.width) ** 2)

    def _bins(self, geometry: Geometry) -> VelocityBins:
        detail = self.width / FWHM / _BINS_PER_SIGMA
        ends = geometry.rv - geometry.reach, geometry.rv + geometry.reach
        return VelocityBins.covering(*ends, self.sigma / _BINS_PER_SIGMA, detail)

    def binned(
        self,
        geometry: Geometry,
        pixels: Pixels,
        fields: np.ndarray,
        brightness: np.ndarray,
        at_start: bool = False,
        origins: np.ndarray | None = None,
    ) -> BinnedField:
        """For ``fields`` of components x pixels x unknowns: in each exposure, or only in the instant ``at_start``.

        Shear winds the field up from t0, or from the nearest of the days ``origins``.
        """
        bins = self._bins(geometry)
        step = 2 * bins.detail / max(geometry.reach, bins.detail)
        days = np.zeros(1) if at_start else self.days
        lengths = np.zeros(1) if at_start else self.exposure
        starts = self._nearest(origins) if origins is not None and geometry.shear else np.zeros(days.size)
        if starts.any() and geometry.companion is not None:
            raise DopplermapError("An evolving field cannot have both shear and a companion. Set the shear to 0.")
        instants, weights = exposure_instants(days, lengths, geometry.pace, step)
        values = np.zeros((fields.shape[2], days.size, bins.size))
        for epoch, times in enumerate(instants):
            turned = pixels._replace(lon=pixels.lon + geometry.equatorial_rate * starts[epoch])
            exposure = Exposure.of(geometry, turned, bins, times - starts[epoch], weights)
            shares = brightness / np.sum(exposure.flux * brightness)
            for towards, field in zip(exposure.view.line_of_sight(), fields, strict=True):
                values[:, epoch] += (exposure.binned(bins, towards * shares).T @ field).T
        return BinnedField(values, bins)

    def profiles(self, binned: BinnedField, local: LocalV) -> np.ndarray:
        """Stokes V, as unknowns x epochs x all the data's velocities."""
        sigma = self.sigma
        if self.data.local_line is None:  # the fitted line holds the Zeeman broadening already
            zeeman_variance = _TRIPLET_VARIANCE * local.filling_factor * local.splitting**2
            sigma = math.sqrt(max(sigma**2 - zeeman_variance, (_LEAST_UNSPLIT * sigma) ** 2))
        blur = residual_sigma(sigma, binned.bins.spacing / local.stretch)
        offset = self.data.velocity.value - binned.bins.velocity[:, None]
        splitting = max(local.splitting, _LEAST_SPLITTING)
        ahead = line_shape(self.line, (offset + splitting) / local.stretch, blur)
        behind = line_shape(self.line, (offset - splitting) / local.stretch, blur)
        kernel = self.speed * self.strength * (ahead - behind) / (2 * splitting * local.stretch)
        return (binned.values.reshape(-1, len(kernel)) @ kernel).reshape(*binned.values.shape[:2], -1)

    def _nearest(self, origins: np.ndarray) -> np.ndarray:
        """For each epoch, the nearest of some days."""
        return origins[np.abs(self.days[:, None] - origins).argmin(axis=1)]

    def uneven_width(
        self, binned: BinnedField, local: LocalV, variances: np.ndarray, unevenness: float, origins: np.ndarray
    ) -> np.ndarray:
        """Independent errors x epochs x fitted velocities, if the local width's log varies by ``unevenness``.

        The field times that log is a second field, which shows through the change of the local Stokes V with its
        width. Its unknowns have these relative ``variances``, and its strength follows from the signal's. The epochs
        near each of the days ``origins`` have such a field of their own.
        """
        wider = local._replace(stretch=local.stretch * math.exp(_WIDTH_STEP))
        weights = np.sqrt(variances)[:, None, None] / self.errors
        plain = weights * self.profiles(binned, local)[:, :, self.columns]
        slopes = (weights * self.profiles(binned, wider)[:, :, self.columns] - plain) / _WIDTH_STEP
        nearest = self._nearest(origins)
        rows = [np.zeros((0, *self.values.shape))]
        for origin in np.unique(nearest):
            own = self.used & (nearest == origin)[:, None]
            signal_power = np.sum((self.values / self.errors)[own] ** 2 - 1)
            if signal_power > 0:
                scaled = unevenness * math.sqrt(signal_power / np.sum(plain[:, own] ** 2)) * slopes[:, own]
                squares, directions = principal_directions([scaled.T], scaled.shape[1], NEGLIGIBLE)
                rows.append(np.zeros((squares.size, *self.values.shape)))
                rows[-1][:, own] = np.sqrt(squares)[:, None] * directions * self.errors[own]
        return np.concatenate(rows)

    def _noise(self, misfit: float, further: np.ndarray | None) -> MisfitNoise:
        if further is None and misfit in self._noises:
            return self._noises[misfit]
        line_error = _LEAST_LINE_ERROR if self.is_blurred else max(_LEAST_LINE_ERROR, _LINE_OVER_MISFIT * misfit)
        noise = MisfitNoise(self.velocity, self.values, self.errors, self.width, misfit, line_error, further)
        if further is None:
            self._noises[misfit] = noise
        return noise

    def block(self, profiles: np.ndarray, misfit: float, further: np.ndarray | None = None) -> Block:
        """For the `residuals`, given the `profiles` of each unknown.

        ``misfit`` and the ``further`` errors are as for `MisfitNoise`. Without a misfit the noise is white.
        """
        times = np.broadcast_to(self.days[:, None], self.used.shape)[self.used]
        response = profiles[:, :, self.columns][:, self.used] / self.errors[self.used]
        return Block(response, self._noise(misfit, further) if misfit else WhiteNoise(times.size), times)

    @property
    def log_errors(self) -> float:
        """The sum of the logs of the errors, by which the `residuals` were divided."""
        return float(np.log(self.errors[self.used]).sum())

    def compare(self, model: np.ndarray) -> ModelOverlay:
        """The data beside a model. The chi-square is against the stated errors, within the line."""
        scores = np.nan_to_num((self._all_values - model) / self._all_errors)
        return ModelOverlay(
            kind="stokes v",
            label=self.data.band or "",
            days=self.days,
            observed=self._all_values,
            model=model,
            uncertainty=self._all_errors,
            chi2=float(np.sum(scores[self._in_line] ** 2)),
            size=int(self._in_line.sum()),
            correlation=lag_correlation(scores),
            velocity=self.data.velocity.value,
        )
