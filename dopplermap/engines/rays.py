"""Quadrature along rays from a feature's centre, each ending exactly at the limb or the feature's edge.

This covers what the closed forms do not: ellipses, waves, differential rotation and half powers of mu.
Bands and waves spread out from the north pole.
"""

import math

import numpy as np

from . import layout as at
from . import trig
from .caps import spot_reach
from .jit import Array, helper
from .limb import intensity, limb_law
from .quadrature import panel_rule, whole_panels
from .surface import ellipse_edge, zone_limits
from .velocity_bins import VelocityBins, scatter

_FINEST = 0.003  # radians


@helper
def deposit_rays(
    params: Array, row: Array, bins: VelocityBins, step: float, lon: Array, weight: Array, out: Array
) -> None:
    """Add a feature to each row of ``out``, summing over the instants in that row of ``lon`` and ``weight``.

    A wave's ``lon`` is the angle through which it has turned since ``t0``.
    """
    law, kind, step = limb_law(params), row[at.KIND], max(step, _FINEST)
    zonal = kind >= at.BAND
    inner, outer = zone_limits(row) if zonal else (0.0, spot_reach(row))
    lat = 0.5 * math.pi if zonal else row[at.LAT]
    sin_lat, cos_lat = math.sin(lat), math.cos(lat)
    sin_i, cos_i = math.sin(params[at.INCLINATION]), math.cos(params[at.INCLINATION])
    scale, origin = params[at.VSINI] / bins.spacing, (params[at.RV] - bins.start) / bins.spacing
    lag = params[at.SHEAR] * params[at.PERIOD] / (2 * math.pi)

    girth = 2 * math.pi * math.sin(min(outer, 0.5 * math.pi))
    thin = 1 / max(row[at.AXIS_RATIO], 0.05) if kind == at.ELLIPSE else 1.0
    rays = whole_panels(8 * thin + 4 * row[at.WAVENUMBER] + girth / step)
    points = whole_panels((outer - inner) / step + (8 if kind == at.GAUSSIAN else 0))
    work = np.empty((10, rays))
    north, east, edge, share, start, length = work[0], work[1], work[2], work[3], work[4], work[5]
    ray_x, ray_z, position, flux = work[6], work[7], work[8], work[9]
    for k in range(rays):
        azimuth = 2 * math.pi * (k + 0.5) / rays
        north[k], east[k] = trig.cos(azimuth), trig.sin(azimuth)
        edge[k] = min(ellipse_edge(row, azimuth), math.pi) if kind == at.ELLIPSE else outer
        phase = row[at.WAVENUMBER] * (math.pi - azimuth) - row[at.LON] if zonal else 0.0
        share[k] = trig.cos(phase) * 2 * math.pi / rays

    for epoch in range(lon.shape[0]):
        for instant in range(lon.shape[1]):
            sin_lon, cos_lon = trig.sin(lon[epoch, instant]), trig.cos(lon[epoch, instant])
            sx, sz = cos_lat * sin_lon, sin_lat * cos_i + cos_lat * cos_lon * sin_i
            if outer < 0.5 * math.pi and sz <= -math.sin(outer):
                continue
            for k in range(rays):
                ray_x[k] = east[k] * cos_lon - north[k] * sin_lat * sin_lon
                ray_z[k] = north[k] * (cos_lat * cos_i - sin_lat * cos_lon * sin_i) - east[k] * sin_lon * sin_i
                tilt = trig.clip(ray_z[k] / math.sqrt(sz * sz + ray_z[k] * ray_z[k] + 1e-300))
                limb = trig.acos(-tilt if sz > 0.0 else tilt)
                start[k] = inner if sz > 0.0 else max(inner, limb)
                length[k] = max((min(edge[k], limb) if sz > 0.0 else edge[k]) - start[k], 0.0)
            for point in range(points):
                place, size = panel_rule(point, points)
                size *= weight[epoch, instant]
                for k in range(rays):
                    distance = start[k] + place * length[k]
                    along, across = trig.cos(distance), trig.sin(distance)
                    mu = max(sz * along + ray_z[k] * across, 0.0)
                    up = sin_lat * along + north[k] * cos_lat * across
                    position[k] = origin + scale * (sx * along + ray_x[k] * across) * (1.0 - lag * up * up)
                    flux[k] = size * share[k] * length[k] * across * mu * intensity(law, mu)
                if kind == at.GAUSSIAN:
                    for k in range(rays):
                        flux[k] *= math.exp(-0.5 * ((start[k] + place * length[k]) / (row[at.RADIUS] + 1e-12)) ** 2)
                scatter(out[epoch], position, flux)
