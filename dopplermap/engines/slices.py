"""A cap's line profile on velocity bins, from exact slices placed across the cap itself."""

import math

import numpy as np

from . import layout as at
from . import trig
from .caps import cap_bearing, slice_flux
from .jit import Array, helper
from .limb import limb_law
from .quadrature import whole_panels
from .velocity_bins import VelocityBins, add_piece

_MIDDLE, _HALF, _WEIGHT, _SX, _FIRST, _LAST, _ROW, _BEARING = range(8)
_FIELDS = _BEARING + 4


@helper
def deposit_cap(
    params: Array, bins: VelocityBins, lat: float, radius: float, factor: float, lon: Array, weight: Array, out: Array
) -> None:
    """Add ``factor`` caps to each row of ``out``, over the instants in that row of ``lon`` and ``weight``.

    Slices are spaced as Chebyshev points, which integrate the square-root edges of the profile well.
    """
    law = limb_law(params)
    cos_r, sin_r = math.cos(radius), math.sin(radius)
    sin_lat, cos_lat = math.sin(lat), math.cos(lat)
    sin_i, cos_i = math.sin(params[at.INCLINATION]), math.cos(params[at.INCLINATION])
    scale, origin = params[at.VSINI] / bins.spacing, (params[at.RV] - bins.start) / bins.spacing
    count = whole_panels(3 + 1.55 * (sin_r if cos_r > 0 else 1.0) * params[at.VSINI] / bins.detail)

    # First list the stretches of x that are in view, so that the costly loop is long and vectorises.
    work, size = np.empty((_FIELDS, 3 * lon.size + 3)), 0
    for epoch in range(lon.shape[0]):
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
                half = 0.5 * (edges[part + 1] - edges[part])
                work[_MIDDLE, size], work[_HALF, size] = edges[part] + half, half
                work[_WEIGHT, size], work[_SX, size] = half * weight[epoch, instant], sx
                work[_BEARING, size], work[_BEARING + 1, size] = bearing[0], bearing[1]
                work[_BEARING + 2, size], work[_BEARING + 3, size] = bearing[2], bearing[3]
                # Euler-Maclaurin correction at an end where the profile does not fall to zero.
                work[_FIRST, size] = 11 / 12 if part == 2 or (part == 1 and whole[0]) else 1.0
                work[_LAST, size] = 11 / 12 if part == 0 or (part == 1 and whole[1]) else 1.0
                work[_ROW, size] = epoch * bins.size
                size += 1
    padded = (size + 3) // 4 * 4
    for row in range(_FIELDS):
        for j in range(size, padded):
            work[row, j] = 1.0

    flat, results = out.reshape(out.size), np.empty((2, padded))
    for k in range(count):
        angle = math.pi * (k + 0.5) / count
        place, share = -trig.cos(angle), trig.sin(angle) * factor * math.pi / count
        for j in range(padded):
            x = work[_MIDDLE, j] + work[_HALF, j] * place
            bearing = (work[_BEARING, j], work[_BEARING + 1, j], work[_BEARING + 2, j], work[_BEARING + 3, j])
            results[0, j] = origin + scale * x
            results[1, j] = share * work[_WEIGHT, j] * slice_flux(law, x, work[_SX, j], bearing, cos_r)
        for j in range(size):
            end = work[_FIRST, j] if k == 0 else work[_LAST, j] if k == count - 1 else 1.0
            add_piece(flat, int(work[_ROW, j]), bins.size, results[0, j], end * results[1, j])
