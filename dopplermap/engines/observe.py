"""Profiles and light curves at full accuracy from any engine, with broadening and exposure."""

from typing import Protocol

import numpy as np

from . import compiled
from . import layout as at
from .jit import Array
from .published import smoothing_rule
from .quadrature import exposure_instants
from .velocity_bins import FWHM, VelocityBins, broaden

# The steps and the fineness of the bins keep a profile within 2e-4 of its height; the tests hold them to that.
_STEP = 0.02  # radians resolved by the quadratures of a light curve
_SHARP_STEP = 0.0005  # the same for an unbroadened profile, whose edges are not smoothed
_EXPOSED_STEP = 0.005  # the same if an exposure smooths those edges
_SHARP_EXPOSURE_STEP = 0.001  # radians of rotation resolved within such an exposure
_BINS_A_SIGMA = 4
_DETAILS_A_SIGMA = 5
_WIDEST_SIGMA = 0.1  # in vsini; a broader instrument does not make the disk's pieces any coarser

_NEGLIGIBLE_SIGMA = 1e-4  # in vsini; below this a profile counts as unbroadened
_NARROWEST_SIGMA = 1 / 250  # in vsini; given to a profile that has no sharp form
_PUBLISHED_REACH = 3.0  # in vsini; the published engines' Gaussians have tails beyond the limb
_BINS_IN_MEMORY = 4_000_000
_ONE_INSTANT = np.ones(1)


class Engine(Protocol):
    """What an engine offers. A module with these functions will do."""

    def binned_flux(self, params: Array, bins: VelocityBins, instants: Array, weights: Array) -> Array:
        """What the features add to the featureless disk in each exposure; the last row is that disk."""

    def has_sharp_form(self, params: Array) -> bool:
        """Whether `sharp_profile` applies."""

    def sharp_profile(self, params: Array, time: Array, velocity: Array, step: float) -> Array:
        """The unbroadened profile, per unit velocity, at each pair of ``time`` and ``velocity``."""

    def light_curve(self, params: Array, instants: Array, weights: Array, step: float) -> Array:
        """Flux in each exposure, relative to a featureless disk."""


def velocity_reach(params: Array) -> float:
    """A bound on how far from the systemic velocity any flux can lie, in units of vsini."""
    if params[at.ENGINE] == at.PUBLISHED:
        return _PUBLISHED_REACH
    return 1.0 + abs(params[at.SHEAR]) * params[at.PERIOD] / (2 * np.pi)


def photometric_instants(
    params: Array, time: Array, exposure: Array, period: float, step: float
) -> tuple[Array, Array]:
    """Instants and weights that integrate over the exposure and the published engines' smoothing."""
    instants, weights = exposure_instants(time, exposure, period, step)
    if not params[at.SMOOTHING]:
        return instants, weights
    offsets, smoothing = smoothing_rule(params[at.SMOOTHING])
    instants = instants[:, :, None] + offsets * params[at.PERIOD] / (2 * np.pi)
    weights = np.outer(weights, smoothing).ravel()
    return instants.reshape(time.size, weights.size), weights


def profile_instants(params: Array, time: Array, exposure: Array, period: float) -> tuple[Array, Array]:
    """Instants and weights that integrate a profile which changes as fast as a rotation of ``period`` changes it."""
    sigma = np.clip(params[at.BROADENING] / FWHM / params[at.VSINI], _NARROWEST_SIGMA, _WIDEST_SIGMA)
    return exposure_instants(time, exposure, period, 2 * sigma / _DETAILS_A_SIGMA)


def light_curve(engine: Engine, params: Array, time: Array, exposure: Array, period: float) -> Array:
    """Flux at the one-dimensional mid-exposure ``time``. It changes as fast as a rotation of ``period`` changes it."""
    if exposure.size == 1 and not (exposure[0] or params[at.SMOOTHING]):  # a rule would cost as much as the flux
        instants = np.require(time, float, ["C", "W", "A"]).reshape(-1, 1)
        return engine.light_curve(params, instants, _ONE_INSTANT, _STEP)
    instants, weights = photometric_instants(params, time, exposure, period, _STEP)
    return engine.light_curve(params, instants, weights, _STEP)


def line_profile(engine: Engine, params: Array, time: Array, velocity: Array, exposure: Array) -> Array:
    """The profile, per unit velocity, at the points that three equally long arrays give."""
    vsini = params[at.VSINI]
    sigma = params[at.BROADENING] / FWHM
    if not engine.has_sharp_form(params):
        sigma = max(sigma, _NARROWEST_SIGMA * vsini)
    if sigma < _NEGLIGIBLE_SIGMA * vsini:
        return _unbroadened_profile(engine, params, time, velocity, exposure)
    return _broadened_profile(engine, params, time, velocity, exposure, sigma)


def _unbroadened_profile(engine: Engine, params: Array, time: Array, velocity: Array, exposure: Array) -> Array:
    # The grid engines are slower, and no more accurate than the coarser rule.
    exposure_step = _SHARP_EXPOSURE_STEP if engine is compiled else _STEP
    instants, weights = exposure_instants(time, exposure, params[at.PERIOD], exposure_step)
    step = _SHARP_STEP if weights.size == 1 else _EXPOSED_STEP
    values = engine.sharp_profile(params, instants.ravel(), np.repeat(velocity, weights.size), step)
    return values.reshape(instants.shape) @ weights


def _broadened_profile(
    engine: Engine, params: Array, time: Array, velocity: Array, exposure: Array, sigma: float
) -> Array:
    vsini = params[at.VSINI]
    reach = vsini * velocity_reach(params)
    detail = min(sigma, _WIDEST_SIGMA * vsini) / _DETAILS_A_SIGMA
    bins = VelocityBins.covering(params[at.RV] - reach, params[at.RV] + reach, sigma / _BINS_A_SIGMA, detail)
    exposures, epoch = np.unique(time + 1j * exposure, return_inverse=True)  # the distinct pairs
    block_size = max(_BINS_IN_MEMORY // bins.size, 1)
    out = np.empty(time.size)
    for first in range(0, exposures.size, block_size):
        block = exposures[first : first + block_size]
        instants, weights = exposure_instants(block.real, block.imag, params[at.PERIOD], 2 * detail / vsini)
        flux = engine.binned_flux(params, bins, instants, weights)
        chosen = (epoch >= first) & (epoch < first + block_size)
        out[chosen] = broaden(bins, flux[:-1] + flux[-1], epoch[chosen] - first, velocity[chosen], sigma)
    return out
