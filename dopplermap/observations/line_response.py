"""From the flux of scenes to the line profiles that a spectrograph would record."""

import math
from typing import NamedTuple

import numpy as np

from ..data.localline import LocalLine, gaussian_sigma, line_shape
from ..data.normal import NormalEquations
from ..data.profiles import LineProfiles
from ..engines.packing import Packing
from ..engines.quadrature import exposure_instants
from ..engines.scenes import Scenes
from ..engines.shift import TAPS
from ..engines.velocity_bins import FWHM, VelocityBins, residual_sigma, widen
from ..exceptions import DopplermapError
from ..geometry.view import Geometry
from .base import Context
from .phases import Stencil
from .rest_frame import frame_of, varies_velocity

_HELD = 0.7  # the grid must hold this share of the line's half width
_BINS_PER_SIGMA = 1.5  # a sum over such bins gives the integral to better than 1e-4
_WINGS = 5  # sigmas past the grid, beyond which flux is never seen
_MOST_SIGMAS = 150  # in vsini, which bounds the number of bins
_NARROWEST_SPOT_LINE = 0.6  # of the photosphere's, which the bins can still resolve
_ORBIT_ROOM = 0.3  # of vsini: how far the orbits that a fit tries may put the line from the first one
_SPOT_LINE_TOLERANCE = 1e-3
_LEAST_SAVING = 1.5  # instants for each of those phases, from which it pays to compute the phases instead


class Fluxes(NamedTuple):
    """Scenes x profiles x bins of ``changes``, from which the ``stencil`` makes the epochs'; and each scene's disk."""

    changes: np.ndarray
    stencil: Stencil
    disk: np.ndarray

    @property
    def at_epochs(self) -> np.ndarray:
        """Scenes x epochs x bins."""
        return self.stencil.at_epochs(self.changes)


def _check_window(velocity: np.ndarray, context: Context) -> None:
    slowest, fastest = context.span("vsini")
    bluest, reddest = context.span("rv")
    if not (velocity[0] < reddest - _HELD * slowest and velocity[-1] > bluest + _HELD * slowest):
        raise DopplermapError(
            f"The profiles span {velocity[0]:.1f} to {velocity[-1]:.1f} km/s, which does not hold a line at "
            f"rv = {0.5 * (bluest + reddest):.1f} km/s with vsini = {0.5 * (slowest + fastest):.1f} km/s. "
            "Check them with 'dopplermap measure'."
        )


def check_line(profiles: LineProfiles, context: Context) -> None:
    """Refuse a target whose line is not on the profiles' grid."""
    if context.target.vsini.value <= 0:
        raise DopplermapError("Line profiles need a vsini. Give one to the RotatingTarget.")
    _check_window(profiles.velocity.value, context)


class LineResponse:
    """Velocity bins wide and fine enough for every value that the fit can try, and the local line on them.

    Parameters
    ----------
    line : LocalLine
        The photosphere's, whose centre lies ``shift`` km/s from the target's rv.
    fineness : float
        A factor on the usual number of bins.

    Attributes
    ----------
    sigma : float
        Of the Gaussian blur that ``matrix`` holds, in km/s.
    matrix : ndarray
        The profile, in the unit of the normal equations, of unit flux in each bin.
    own_lines : ndarray or None
        Bins x bins: the flux that would look like the change from the photosphere's line to the features', if any.
    """

    def __init__(
        self,
        profiles: LineProfiles,
        equations: NormalEquations,
        context: Context,
        packing: Packing,
        times: tuple[np.ndarray, np.ndarray],
        line: LocalLine,
        shift: float,
        fineness: float,
    ) -> None:
        target = context.target
        scene = packing.scenes(target.parameters)
        velocity = profiles.velocity.value
        slowest, fastest = context.span("vsini")
        vsini = 0.5 * (slowest + fastest)
        broadenings = (scene.geometry.broadening,) * 2
        narrowest, widest = context.span("broadening") if profiles.broadening is None else broadenings

        # A sum over bins stands for an integral only if the model is smooth on the scale of a bin.
        is_sampled_line = equations.blur or profiles.kind == "absorption"
        floor = float(np.median(np.diff(velocity))) * (0.5 if is_sampled_line else 0.25)
        other_variance = gaussian_sigma(line) ** 2 - equations.blur
        self.sigma = max(math.sqrt(max((narrowest / FWHM) ** 2 + other_variance, 0)), floor, vsini / _MOST_SIGMAS)
        self._instrument_variance = self.sigma**2 - other_variance

        shortest, longest = context.span("period")
        reach = fastest * scene.reach_factor(float(np.abs(context.span("shear")).max()), longest)
        reach += 4 * math.sqrt(widest**2 - narrowest**2) / FWHM
        self._frame = frame_of(profiles, times[0])
        orbit = scene.geometry.companion
        if orbit is not None and (orbit.moves or varies_velocity(target, context.varied)):
            reach += 0.5 * orbit.greatest_acceleration * times[1].max() + 0.5 * TAPS * self.sigma / _BINS_PER_SIGMA
            reach += _ORBIT_ROOM * vsini * varies_velocity(target, context.varied)
        bluest, reddest = context.span("rv")
        low = max(bluest - reach, velocity[0] - _WINGS * self.sigma)
        high = min(reddest + reach, velocity[-1] + _WINGS * self.sigma)
        detail = min(self.sigma, 0.2 * max(slowest, 0.5 * vsini)) / fineness
        self.bins = VelocityBins.covering(low, high, self.sigma / _BINS_PER_SIGMA / fineness, detail)
        self.instants, self.weights = exposure_instants(*times, min(shortest, scene.geometry.pace), detail / vsini)
        # With so many, the error is 1e-7 of the chi-square of a large spot, and 2e-5 of that of a tiny one.
        self._phase_count = math.ceil(math.tau * reach / detail)

        offset = velocity[:, None] - self.bins.velocity - shift
        self.matrix = equations.gain * line_shape(line, offset, residual_sigma(self.sigma, self.bins.spacing))
        self.own_lines = self._spot_lines(profiles, equations.gain, line, offset)
        if self.own_lines is not None and (scene.is_published or not scene.is_compiled):
            raise DopplermapError("Features with lines of their own need the exact engine.")

        self._shared_disk = None
        origins = [target.body.origins[name] for name in context.varied]
        if scene.is_compiled and all(origin.feature is not None or origin.is_companions for origin in origins):
            self._shared_disk = scene.binned_flux(self.bins, self.instants[:0], self.weights)[1][0]

    def _spot_lines(
        self, profiles: LineProfiles, gain: float, line: LocalLine, offset: np.ndarray
    ) -> np.ndarray | None:
        """Bins x bins: the flux that would look like the change from the photosphere's line to the features'."""
        if profiles.spot_transfer is not None:
            change = profiles.spot_transfer @ self.matrix
        elif profiles.spot_line is not None or profiles.spot_strength != 1:
            spot_line = profiles.spot_line or line
            variance = self.sigma**2 + gaussian_sigma(spot_line) ** 2 - gaussian_sigma(line) ** 2
            sigma = math.sqrt(max(variance, (_NARROWEST_SPOT_LINE * self.sigma) ** 2))
            shape = line_shape(spot_line, offset, residual_sigma(sigma, self.bins.spacing))
            change = gain * profiles.spot_strength * shape - self.matrix
        else:
            return None
        return (np.linalg.pinv(self.matrix, _SPOT_LINE_TOLERANCE) @ change).T

    def _extra_variances(self, broadening: np.ndarray) -> np.ndarray:
        """In squared bins. A free broadening is built into the matrix at the least that it may have."""
        return np.maximum((broadening / FWHM) ** 2 - self._instrument_variance, 0) / self.bins.spacing**2

    def widened(self, flux: np.ndarray, broadening: np.ndarray) -> np.ndarray:
        """Scenes x rows x bins, blurred by what each scene's broadening adds to the matrix."""
        variances = self._extra_variances(broadening)
        if variances.max() > 1e-9:
            flux = np.array(flux, order="C")
            widen(flux, variances)
        return flux

    def disk(self, geometry: Geometry) -> np.ndarray:
        """The featureless profile on the bins, before it is `widened`."""
        return Scenes.of(geometry).binned_flux(self.bins, self.instants[:0], self.weights)[1][0]

    def goes_by_phase(self, scenes: Scenes) -> bool:
        """Whether `fluxes` computes these scenes at evenly spaced phases, and not at the epochs."""
        return self.instants.size > _LEAST_SAVING * self._phase_count and scenes.only_turn

    def fluxes(self, scenes: Scenes) -> Fluxes:
        """For each scene, each epoch's profile minus the featureless one, and that one, on the bins."""
        if self.goes_by_phase(scenes):
            stencil = Stencil.of_phases(scenes.periods, self.instants, self.weights, self._phase_count)
            scenes = scenes.by_phase()
            when = np.arange(self._phase_count)[:, None] / self._phase_count, np.ones(1)
        else:
            stencil = Stencil.direct(len(scenes), len(self.instants))
            when = self.instants, self.weights
        changes, disk = scenes.binned_flux(self.bins, *when, self._shared_disk, self._frame)
        if not scenes.is_published:
            # A normalised spectrum does not show the total flux, so each profile is scaled to unit area.
            total = scenes.light_changes((changes @ np.ones(self.bins.size))[..., None], *when)
            if self.own_lines is not None:  # the light that still comes from the features has their lines
                changes += (scenes.cover(self.bins, *when, self._shared_disk, self._frame) + changes) @ self.own_lines
            changes -= total * disk[:, None]
            stencil = stencil._replace(factors=stencil.factors / (1 + stencil.at_epochs(total)))
        disk = self.widened(disk[:, None], scenes.broadening)[:, 0]
        return Fluxes(self.widened(changes, scenes.broadening), stencil, disk)
