"""Profiles and light curves at full accuracy from any engine, with broadening and exposure."""

from typing import Protocol

import numpy as np

from . import compiled
from . import layout as at
from .jit import Array
from .published import smoothing_rule
from .quadrature import exposure_instants
from .velocity_bins import FWHM, VelocityBins, broaden

_STEP = 0.02  # radians resolved by the quadratures of a light curve
_SHARP_STEP = 0.0005  # the same for an unbroadened profile, whose edges are not smoothed
_NARROWEST = 1 / 250  # sigma, in vsini, given to a profile that has no sharp form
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
    """How far from the systemic velocity any flux can lie, in units of vsini."""
    if params[at.ENGINE] == at.PUBLISHED:
        return 3.0  # its Gaussians have tails beyond the limb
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
    return instants.reshape(time.size, weights.size * offsets.size), np.outer(weights, smoothing).ravel()


def light_curve(engine: Engine, params: Array, time: Array, exposure: Array) -> Array:
    """Flux at the one-dimensional mid-exposure ``time``."""
    if exposure.size == 1 and not (exposure[0] or params[at.SMOOTHING]):  # a rule would cost as much as the flux
        return engine.light_curve(params, np.require(time, float, ["C", "W", "A"]).reshape(-1, 1), _ONE_INSTANT, _STEP)
    return engine.light_curve(params, *photometric_instants(params, time, exposure, params[at.PERIOD], _STEP), _STEP)


def line_profile(engine: Engine, params: Array, time: Array, velocity: Array, exposure: Array) -> Array:
    """The profile, per unit velocity, at the points that three equally long arrays give."""
    vsini, sigma = params[at.VSINI], params[at.BROADENING] / FWHM
    sharp = engine.has_sharp_form(params)
    if sharp and sigma < 1e-4 * vsini:
        # The grid engines are slower, and no more accurate than the coarser rule.
        step = _STEP / 20 if engine is compiled else _STEP
        instants, weights = exposure_instants(time, exposure, params[at.PERIOD], step)
        step = _SHARP_STEP if weights.size == 1 else _STEP / 4  # an exposure smooths the edges too
        values = engine.sharp_profile(params, instants.ravel(), np.repeat(velocity, weights.size), step)
        return values.reshape(instants.shape) @ weights

    sigma = sigma if sharp else max(sigma, _NARROWEST * vsini)
    reach = vsini * velocity_reach(params)
    detail = min(sigma, 0.1 * vsini) / 5
    bins = VelocityBins.covering(params[at.RV] - reach, params[at.RV] + reach, sigma / 4, detail)
    exposures, epoch = np.unique(time + 1j * exposure, return_inverse=True)
    out, rows = np.empty(time.size), max(_BINS_IN_MEMORY // bins.size, 1)
    for first in range(0, exposures.size, rows):
        some = exposures[first : first + rows]
        instants, weights = exposure_instants(some.real, some.imag, params[at.PERIOD], 2 * detail / vsini)
        flux = engine.binned_flux(params, bins, instants, weights)
        chosen = (epoch >= first) & (epoch < first + rows)
        out[chosen] = broaden(bins, flux[:-1] + flux[-1], epoch[chosen] - first, velocity[chosen], sigma)
    return out
