"""Quadrature along rays from a feature's centre, each ending exactly at the limb or the feature's edge.

This covers what the closed forms do not: ellipses, waves, differential rotation, half powers of mu, and
flattened bodies. Bands and waves spread out from the north pole.
"""

import math

import numpy as np

from ..geometry.limb import intensity
from ..geometry.rotation import shear_drift, tilt
from ..geometry.spheroid import flattened_intensity, squeezed_axis
from . import kinds, trig
from . import layout as at
from .caps import spot_reach
from .jit import Array, helper
from .limb import is_flattened, limb_law
from .quadrature import panel_rule, whole_panels
from .surface import LEAST_SIGMA, ellipse_edge, is_zonal, zone_limits
from .velocity_bins import VelocityBins, scatter

_FINEST_STEP = 0.003  # radians; bounds the cost at two million points an instant
_LEAST_RAYS = 8  # round a circle that is smaller than the step; an ellipse gets more for its thinness
_RAYS_A_CREST = 4  # twice the Nyquist rate of a wave
_THINNEST = 0.05  # the least axis ratio that an ellipse may have
_GAUSSIAN_POINTS = 8  # more along each ray, for the fall of a Gaussian that is smaller than the step
_TINY = 1e-300  # keeps a ray that runs along the limb from dividing by zero

# The rows of a table with one column for each ray.
(
    _NORTH,  # its direction at the centre
    _EAST,
    _EDGE,  # its distance to the feature's edge
    _SHARE,  # its weight
    _START,  # the stretch of it that is in view
    _LENGTH,
    _SKY_X,  # its direction on the sky
    _SKY_Z,
    _POSITION,  # of one point on it, in bins
    _FLUX,
) = range(10)
_FIELDS = _FLUX + 1


@helper
def _lay_rays(row: Array, outer: float, step: float) -> Array:
    """The table of rays, with the rows that do not change with time filled in."""
    is_ellipse = row[at.KIND] == kinds.ELLIPSE
    girth = 2 * math.pi * math.sin(min(outer, 0.5 * math.pi))
    thinness = 1 / max(row[at.AXIS_RATIO], _THINNEST) if is_ellipse else 1.0
    count = whole_panels(_LEAST_RAYS * thinness + _RAYS_A_CREST * row[at.WAVENUMBER] + girth / step)
    table = np.empty((_FIELDS, count))
    for k in range(count):
        azimuth = 2 * math.pi * (k + 0.5) / count
        phase = row[at.WAVENUMBER] * (math.pi - azimuth) - row[at.LON] if is_zonal(row) else 0.0
        table[_NORTH, k] = trig.cos(azimuth)
        table[_EAST, k] = trig.sin(azimuth)
        table[_EDGE, k] = min(ellipse_edge(row, azimuth), math.pi) if is_ellipse else outer
        table[_SHARE, k] = trig.cos(phase) * 2 * math.pi / count
    return table


@helper
def deposit_rays(
    params: Array, row: Array, bins: VelocityBins, step: float, lon: Array, weight: Array, out: Array
) -> None:
    """Add a feature to each row of ``out``, summing over the instants in that row of ``lon`` and ``weight``.

    A wave's ``lon`` is the angle through which it has turned since ``t0``.
    """
    step = max(step, _FINEST_STEP)
    is_gaussian = row[at.KIND] == kinds.GAUSSIAN
    inner, outer = zone_limits(row) if is_zonal(row) else (0.0, spot_reach(row))
    points = whole_panels((outer - inner) / step + (_GAUSSIAN_POINTS if is_gaussian else 0))
    table = _lay_rays(row, outer, step)
    north = table[_NORTH]
    east = table[_EAST]
    edge = table[_EDGE]
    share = table[_SHARE]
    start = table[_START]
    length = table[_LENGTH]
    ray_x = table[_SKY_X]
    ray_z = table[_SKY_Z]
    position = table[_POSITION]
    flux = table[_FLUX]
    rays = table.shape[1]

    law = limb_law(params)
    lat = 0.5 * math.pi if is_zonal(row) else row[at.LAT]
    sin_lat = math.sin(lat)
    cos_lat = math.cos(lat)
    oblateness = params[at.OBLATENESS]
    sin_i, cos_i, height = squeezed_axis(params[at.INCLINATION], oblateness)
    scale = params[at.VSINI] / bins.spacing
    origin = (params[at.RV] - bins.start) / bins.spacing
    relative_shear = params[at.SHEAR] * params[at.PERIOD] / (2 * math.pi)

    for epoch in range(lon.shape[0]):
        for instant in range(lon.shape[1]):
            sin_lon = trig.sin(lon[epoch, instant])
            cos_lon = trig.cos(lon[epoch, instant])
            sx = cos_lat * sin_lon
            _, sz = tilt(cos_lat * cos_lon, sin_lat, sin_i, cos_i)
            if outer < 0.5 * math.pi and sz <= -math.sin(outer):
                continue
            for k in range(rays):
                front = -east[k] * sin_lon - north[k] * sin_lat * cos_lon
                ray_x[k] = east[k] * cos_lon - north[k] * sin_lat * sin_lon
                _, ray_z[k] = tilt(front, north[k] * cos_lat, sin_i, cos_i)
                rise = trig.clip(ray_z[k] / math.sqrt(sz * sz + ray_z[k] * ray_z[k] + _TINY))
                limb = trig.acos(-rise if sz > 0.0 else rise)
                start[k] = inner if sz > 0.0 else max(inner, limb)
                end = min(edge[k], limb) if sz > 0.0 else edge[k]
                length[k] = max(end - start[k], 0.0)
            for point in range(points):
                place, size = panel_rule(point, points)
                size *= weight[epoch, instant]
                for k in range(rays):
                    distance = start[k] + place * length[k]
                    along = trig.cos(distance)
                    across = trig.sin(distance)
                    x = sx * along + ray_x[k] * across
                    mu = max(sz * along + ray_z[k] * across, 0.0)
                    up = sin_lat * along + north[k] * cos_lat * across
                    position[k] = origin + scale * x * (1.0 + shear_drift(relative_shear, up))
                    flux[k] = size * share[k] * length[k] * across * mu * intensity(law, mu)
                if is_flattened(params):  # apart, since a power would keep the loop above from vectorising
                    for k in range(rays):
                        distance = start[k] + place * length[k]
                        along = trig.cos(distance)
                        across = trig.sin(distance)
                        mu = max(sz * along + ray_z[k] * across, 0.0)
                        up = sin_lat * along + north[k] * cos_lat * across
                        shine = flattened_intensity(law, mu, up, oblateness, params[at.GRAVITY_DARKENING], height)
                        flux[k] = size * share[k] * length[k] * across * mu * shine / params[at.FLATTENED_FLUX]
                if is_gaussian:
                    for k in range(rays):
                        distance = start[k] + place * length[k]
                        flux[k] *= math.exp(-0.5 * (distance / (row[at.RADIUS] + LEAST_SIGMA)) ** 2)
                scatter(out[epoch], position, flux)
