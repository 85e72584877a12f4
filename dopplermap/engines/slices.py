"""A cap's line profile on velocity nodes, from exact slices placed across the cap itself."""

import math

import numpy as np

from . import layout as at
from . import trig
from .caps import cap_bearing, slice_flux
from .jit import Array, helper
from .limb import limb_law
from .nodes import Nodes, scatter
from .quadrature import whole_panels


@helper
def deposit_cap(
    state: Array, nodes: Nodes, lat: float, radius: float, factor: float, lon: Array, weight: Array, out: Array
) -> None:
    """Add ``factor`` caps to each row of ``out``, over the instants in that row of ``lon`` and ``weight``.

    Slices are spaced as Chebyshev nodes, which integrate the square-root edges of the profile well.
    """
    law = limb_law(state)
    cos_r, sin_r = math.cos(radius), math.sin(radius)
    sin_lat, cos_lat = math.sin(lat), math.cos(lat)
    sin_i, cos_i = math.sin(state[at.INCLINATION]), math.cos(state[at.INCLINATION])
    scale, origin = state[at.VSINI] / nodes.spacing, (state[at.RV] - nodes.start) / nodes.spacing
    count = whole_panels(4 + 1.8 * (sin_r if cos_r > 0 else 1.0) * state[at.VSINI] / nodes.detail)
    work = np.empty((4, count))
    place, share, position, flux = work[0], work[1], work[2], work[3]
    for k in range(count):
        angle = math.pi * (k + 0.5) / count
        place[k], share[k] = -trig.cos(angle), trig.sin(angle) * factor * math.pi / count
    for epoch in range(lon.shape[0]):
        row = out[epoch]
        for instant in range(lon.shape[1]):
            front = cos_lat * trig.cos(lon[epoch, instant])
            sz = sin_lat * cos_i + front * sin_i
            if cos_r > 0.0 and sz <= -sin_r:
                continue
            sx = cos_lat * trig.sin(lon[epoch, instant])
            bearing = cap_bearing(sin_lat * sin_i - front * cos_i, sz)
            edges = (-1.0, sx * cos_r - bearing[0] * sin_r, sx * cos_r + bearing[0] * sin_r, 1.0)
            # A cap over an end of the x axis covers whole slices beyond its own edge.
            whole = (-sx > cos_r, sx > cos_r)
            for part in range(0 if whole[0] else 1, 3 if whole[1] else 2):
                middle, half = 0.5 * (edges[part + 1] + edges[part]), 0.5 * (edges[part + 1] - edges[part])
                size = half * weight[epoch, instant]
                for k in range(count):
                    x = middle + half * place[k]
                    position[k] = origin + scale * x
                    flux[k] = size * share[k] * slice_flux(law, x, sx, bearing, cos_r)
                # Euler-Maclaurin correction where the profile does not fall to zero.
                if part == 2 or (part == 1 and whole[0]):
                    flux[0] *= 11 / 12
                if part == 0 or (part == 1 and whole[1]):
                    flux[count - 1] *= 11 / 12
                scatter(row, position, flux, count)
