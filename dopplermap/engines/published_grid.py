"""The numerical model of Plummer & Wang (2022), section 2.3.

The visible hemisphere is a flat disk of radius 90 degrees in the two viewing angles, and each column of
cells has one velocity. As in the authors' code, spots are bivariate Gaussians that are neither limb
darkened nor cut at the edge of the disk.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from ..geometry.limb import intensity
from . import layout as at
from .jit import Array
from .limb import limb_law
from .surface import LEAST_SIGMA, envelope, peak_contrast, spin_rate
from .velocity_bins import VelocityBins, bin_pieces

_CELLS = 500  # in longitude, as in the authors' code; half as many in latitude
_ALPHA = np.pi * ((2 * np.arange(_CELLS) + 1) / _CELLS - 1)
_BETA = _ALPHA[_CELLS // 4 : -_CELLS // 4]
_COLUMN = _ALPHA / (0.5 * np.pi)  # velocity in units of vsini


def viewing_angles(lon: float, lat: float, inclination: float) -> tuple[float, float]:
    """A spot's longitudinal and latitudinal viewing angle, by the Euler-Rodrigues parameters."""
    half = 0.5 * (0.5 * np.pi - inclination)
    turn = Rotation.from_quat([0.0, np.sin(half), 0.0, np.cos(half)])
    x, y, z = turn.apply([np.cos(lon) * np.cos(lat), np.sin(lon) * np.cos(lat), np.sin(lat)])
    return np.arctan2(y, x), np.arcsin(np.clip(z, -1, 1))


def _disk_columns(params: Array) -> Array:
    mu_squared = 1 - (_ALPHA[:, None] ** 2 + _BETA**2) / (0.5 * np.pi) ** 2
    law = limb_law(params)
    return np.sum(intensity(law, np.sqrt(np.abs(mu_squared))) * (mu_squared > 0), axis=1) / intensity(law, 1.0)


def _spot_columns(params: Array, time: float) -> Array:
    columns = np.zeros(_CELLS)
    for index in range(at.count_features(params)):
        row = at.feature_row(params, index)
        lon = row[at.LON] + spin_rate(params, row) * time
        alpha, beta = viewing_angles(lon, row[at.LAT], params[at.INCLINATION])
        if abs(alpha) < 0.5 * np.pi:
            across = np.exp(-0.5 * ((_ALPHA - alpha) / (row[at.RADIUS] * np.cos(alpha) + LEAST_SIGMA)) ** 2)
            along = np.exp(-0.5 * ((_BETA - beta) / (row[at.RADIUS] * np.cos(beta) + LEAST_SIGMA)) ** 2)
            columns -= peak_contrast(params, row) * envelope(row, time) * across * along.sum()
    return columns


def binned_flux(params: Array, bins: VelocityBins, instants: Array, weights: Array) -> Array:
    """What the spots add to the featureless disk in each exposure; the last row is that disk."""
    disk = _disk_columns(params)
    rows = [weights @ [_spot_columns(params, time) for time in times] for times in instants]
    out = np.zeros((len(rows) + 1, bins.size))
    for columns, row in zip([*rows, disk], out, strict=True):
        bin_pieces(bins, params[at.RV] + params[at.VSINI] * _COLUMN, columns / disk.sum(), row)
    return out


def has_sharp_form(params: Array) -> bool:
    """Whether `sharp_profile` applies."""
    return True


def sharp_profile(params: Array, time: Array, velocity: Array, step: float) -> Array:
    """The unbroadened profile, per unit velocity, at each pair of ``time`` and ``velocity``."""
    disk = _disk_columns(params)
    out = np.empty(time.size)
    x = (velocity - params[at.RV]) / params[at.VSINI]
    for instant in np.unique(time):
        now = time == instant
        out[now] = np.interp(x[now], _COLUMN, disk + _spot_columns(params, instant), left=0, right=0)
    return out / (disk.sum() * (_COLUMN[1] - _COLUMN[0]) * params[at.VSINI])


def light_curve(params: Array, instants: Array, weights: Array, step: float) -> Array:
    """Flux in each exposure, relative to a featureless disk."""
    dips = np.reshape([_spot_columns(params, time).sum() for time in instants.ravel()], instants.shape)
    return 1 + dips @ weights / _disk_columns(params).sum()
