"""A planned observation, and mock data of it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import astropy.units as u
import numpy as np

from .._units import KMS
from ..data.deconvolver import unreported
from ..data.lightcurve import LightCurve
from ..data.profiles import LineProfiles
from ..data.series import SpectralSeries
from ..data.times import as_exposure
from ..lsd.operator import LSD, LineNotFoundError
from ..models.target import RotatingTarget, as_target
from . import observations
from .observations import Template

CLEAN_SNR = 1e4  # of the mock data that give the likelihood its shape, and whose noise does not matter
# Mock data have at most so many exposures, each as much better as they are fewer. These still sample a rotation more
# finely than a line or a light curve resolves it.
_MOST_SPECTRA = 40
_MOST_POINTS = 400


@dataclass(frozen=True, eq=False)
class Campaign:
    """Exposures at ``times``, each with this ``snr``: spectra if there is a ``template``, and otherwise photometry."""

    template: Template | None
    times: u.Quantity
    exposure: u.Quantity
    snr: float

    def thinned(self) -> Campaign:
        """Fewer exposures that hold as many photons. They are uneven, so that they cannot beat with the period."""
        count = _MOST_POINTS if self.template is None else _MOST_SPECTRA
        if len(self.times) <= count:
            return self
        rng = np.random.default_rng(0)
        rows = [rng.choice(group) for group in np.array_split(np.arange(len(self.times)), count)]
        return replace(self, times=self.times[rows], snr=self.snr * math.sqrt(len(self.times) / count))

    def blank(self, target: RotatingTarget) -> LineProfiles | LightCurve:
        """Data with the right times, and errors for `CLEAN_SNR`."""
        if self.template is None:
            return observations.light_curve(target, self.times, snr=CLEAN_SNR, exposure=self.exposure, seed=0)
        # Every epoch has the same normal equations, so one spectrum is deconvolved.
        featureless = as_target(target, features=False)
        series = observations.spectra(featureless, self.template, self.times[:1], snr=CLEAN_SNR, seed=0)
        with unreported():
            profiles = LSD(self.template, _window(target))(series)[np.zeros(len(self.times), int)]
        profiles.time = self.times
        profiles.exposure = as_exposure(self.exposure, len(self.times))
        return profiles

    def typical_pair(self, target: RotatingTarget, rng: np.random.Generator) -> list[LineProfiles | LightCurve]:
        """Two mock data sets, whose results average to about the median of many.

        Most of the scatter between observations comes from noise that resembles the signal. That part is taken out,
        and the rest enters the two with opposite signs (antithetic variates).
        """
        exposure = as_exposure(self.exposure, len(self.times))
        if self.template is None:
            flux = target.light_curve(self.times, exposure).value
            (noise,) = _noise_unlike([flux], rng)
            sigma = 1 / self.snr
            return [LightCurve(self.times, flux + sign * sigma * noise, sigma, exposure=exposure) for sign in (1, -1)]
        orders = observations.clean_orders(target, self.template, self.times, exposure, None)
        noises = _noise_unlike([order.flux / order.flux.mean() for order in orders], rng)
        series = (
            observations.with_noise(orders, [sign * noise for noise in noises], self.snr, self.times, exposure)
            for sign in (1, -1)
        )
        return [_deconvolved(spectra, self.template, target) for spectra in series]


def _window(target: RotatingTarget) -> u.Quantity:
    reach = 1.2 * target.vsini.value + 1.5 * target.broadening.value  # the line, and a little continuum
    return target.rv.quantity + np.array([-reach, reach]) * KMS


@unreported()
def _deconvolved(series: SpectralSeries, template: Template, target: RotatingTarget) -> LineProfiles:
    """As the ``fit`` command does it."""
    try:
        return LSD(template)(series)
    except LineNotFoundError:
        return LSD(template, _window(target))(series)


def _noise_unlike(fluxes: list[np.ndarray], rng: np.random.Generator) -> list[np.ndarray]:
    """Noise of unit variance for each array, orthogonal to how they all change along their first axis."""
    changes = [flux - flux.mean(axis=0) for flux in fluxes]
    noises = [rng.standard_normal(flux.shape) for flux in fluxes]
    power = sum(np.sum(change**2) for change in changes)
    overlap = sum(np.sum(change * noise) for change, noise in zip(changes, noises, strict=True))
    share = overlap / power if power else 0.0
    return [noise - share * change for change, noise in zip(changes, noises, strict=True)]
