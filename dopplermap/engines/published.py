"""The analytical model of Plummer & Wang (2022), section 2.2.

A spot is a Gaussian in velocity. Its place and width are its viewing angle and its foreshortened
radius, both times vsini / 90 degrees. The paper's Euler-Rodrigues rotation about one axis by
90 degrees minus the inclination is the matrix that `~dopplermap.geometry.rotation.project` applies.
"""

import math

import numpy as np

from ..geometry.rotation import project
from . import layout as at
from .jit import Array, helper, inline
from .velocity_bins import VelocityBins, scatter

AREA_FACTOR = 2.28  # in the authors' code and figures, though not in the printed equations
_RIGHT_ANGLE = 0.5 * math.pi
_REACH = 5.0  # sigmas; 6e-7 of a Gaussian lies further out
_LEAST_POINTS = 12  # across that reach, which puts them under a sigma apart
_LEAST_SIGMA = 1e-9  # stands for a spot on the limb, whose width of zero would be divided by
_SMOOTHING_REACH = 4  # sigmas
_SMOOTHING_POINTS = 41  # five to a sigma


@inline
def _peak_area(params: Array, row: Array) -> float:
    return params[at.AREA_FACTOR] * (row[at.RADIUS] / _RIGHT_ANGLE) ** 2


@inline
def spot_gaussian(params: Array, row: Array, lon: float) -> tuple[float, float, float]:
    """Area, centre and sigma of a spot of unit contrast, the last two in units of vsini."""
    x, _, z = project(lon, row[at.LAT], params[at.INCLINATION])
    alpha = math.atan2(x, z)
    sigma = max(row[at.RADIUS] * math.cos(alpha) / _RIGHT_ANGLE, _LEAST_SIGMA)
    return _peak_area(params, row) * max(z, 0.0), alpha / _RIGHT_ANGLE, sigma  # z = cos(alpha) cos(beta)


@helper
def deposit_spot(params: Array, row: Array, bins: VelocityBins, lon: Array, weight: Array, out: Array) -> None:
    """Add a spot to each row of ``out``, summing over the instants in that row of ``lon`` and ``weight``."""
    scale = params[at.VSINI] / bins.spacing
    origin = (params[at.RV] - bins.start) / bins.spacing
    count = _LEAST_POINTS + int(_REACH * row[at.RADIUS] * params[at.VSINI] / bins.detail)
    work = np.empty((4, count))
    place = work[0]
    share = work[1]
    position = work[2]
    flux = work[3]
    for k in range(count):
        place[k] = _REACH * ((2 * k + 1) / count - 1)
        share[k] = math.exp(-0.5 * place[k] ** 2) * 2 * _REACH / count / math.sqrt(2 * math.pi)
    for epoch in range(lon.shape[0]):
        for instant in range(lon.shape[1]):
            area, centre, sigma = spot_gaussian(params, row, lon[epoch, instant])
            if area > 0.0:
                for k in range(count):
                    position[k] = origin + scale * (centre + sigma * place[k])
                    flux[k] = area * weight[epoch, instant] * share[k]
                scatter(out[epoch], position, flux)


def smoothing_rule(sigma: float) -> tuple[Array, Array]:
    """Offsets in rotation angle, and weights, of the Gaussian filter on the light curve."""
    offsets = np.linspace(-_SMOOTHING_REACH, _SMOOTHING_REACH, _SMOOTHING_POINTS)
    weights = np.exp(-0.5 * offsets**2)
    return sigma * offsets, weights / weights.sum()


@inline
def spot_flux(params: Array, row: Array, mu: float) -> float:
    """The light that a black spot at ``mu`` removes."""
    return _peak_area(params, row) * max(mu, 0.0)
