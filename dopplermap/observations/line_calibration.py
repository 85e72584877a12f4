"""What is uncertain in how a feature shows in line profiles, beyond the feature itself.

``line_gain``
    A dark cap dims the disk, so every other feature takes a greater share of its light.
``line_shift``, ``line_blur``
    A local line that was fitted has an uncertain centre, in km/s, and an uncertain variance, in (km/s)**2.

Each is sampled only if the signal is strong enough for its error to matter.
"""

import math

import astropy.units as u
import numpy as np

from .._units import KMS
from ..engines.velocity_bins import FWHM
from ..geometry.sphere import harmonics
from ..geometry.view import Geometry
from ..linear.block import Block
from ..linear.grid import ModelGrid
from ..linear.priors import ZonalPrior, zonal_harmonics
from ..models.priors import NormalPrior
from .base import Own
from .line_fit import ZONAL_DEGREES, LineFit

_MATTERS = 1.0  # the change of the signal, over the noise, that one standard error must make
_SHAPE_ERROR = 0.04  # of the width: a line that is no Voigt profile acts as one this much wider or narrower
_SKEW_ERROR = 0.01  # of the width: a skewed line acts as one this much farther to the red or the blue
_RINGS = 60
_DRAWS = 40
_NODES = 12


def disk_dimming(geometry: Geometry, block: Block, residuals: np.ndarray) -> np.ndarray:
    """Draws of the share of the disk's light that bands and caps take, against the surface's median brightness."""
    prior = ZonalPrior(ZONAL_DEGREES)
    rows = [residuals[None]]
    grid = ModelGrid([Block(prior.to_harmonics @ block.response, block.noise, block.times)], prior.shapes())
    rng = np.random.default_rng(0)  # these make a prior, which must be the same in every run
    draws = []
    for node in grid.condition(rows, grid.log_evidence(rows), 1, _NODES):
        unit_draws = rng.standard_normal((node.weight * _DRAWS, node.posterior.size))
        draws.append(node.posterior.mean() + node.posterior.errors(unit_draws, rng))
    lat = np.arcsin((2 * np.arange(_RINGS) + 1) / _RINGS - 1)
    brightness = (
        np.vstack(draws)
        @ prior.to_harmonics
        @ harmonics(0 * lat, lat, ZONAL_DEGREES)[:, zonal_harmonics(ZONAL_DEGREES)].T
    )
    flux = geometry.alone.view(np.linspace(0, np.pi, _RINGS), lat[:, None], 0.0).flux.sum(axis=1)
    return np.median(brightness, axis=1) - brightness @ flux / flux.sum()


def calibration_priors(
    signal_to_noise: float, dimming: np.ndarray | None, fit: LineFit | None, width: float, is_rv_free: bool
) -> dict[str, tuple[u.UnitBase, NormalPrior]]:
    """The units and priors of those that matter. ``fit`` is that of an unknown local line, of FWHM ``width``."""
    priors = {}
    if dimming is not None:
        # The features themselves make some of that dimming, from none of it to all.
        mean = 0.5 * float(dimming.mean())
        error = math.hypot(float(dimming.std()), mean)
        if error * signal_to_noise > _MATTERS:
            priors["line_gain"] = u.one, NormalPrior(1 + mean, error)
    if fit is not None:
        sigma = width / FWHM
        shift = math.hypot(fit.rv_error, _SKEW_ERROR * width)
        if not is_rv_free and shift / sigma * signal_to_noise > _MATTERS:
            priors["line_shift"] = KMS, NormalPrior(0 * KMS, shift * KMS)
        relative = math.hypot(fit.width_error / width, _SHAPE_ERROR)
        if relative * signal_to_noise > _MATTERS:
            priors["line_blur"] = KMS**2, NormalPrior(0 * KMS**2, 2 * relative * sigma**2 * KMS**2)
    return priors


def calibrated(changes: np.ndarray, own: Own, spacing: float) -> np.ndarray:
    """Scenes x epochs x bins, shifted, blurred and scaled by each scene's ``own`` values. All are small."""
    if "line_shift" in own or "line_blur" in own:
        shift = np.reshape(own.get("line_shift", 0.0), (-1, 1, 1)) / spacing
        variance = np.reshape(own.get("line_blur", 0.0), (-1, 1, 1)) / spacing**2 + shift**2
        moved = changes * (1 - variance)
        moved[..., 1:] += changes[..., :-1] * (0.5 * (variance + shift))
        moved[..., :-1] += changes[..., 1:] * (0.5 * (variance - shift))
        changes = moved
    return changes * own["line_gain"][:, None, None] if "line_gain" in own else changes
