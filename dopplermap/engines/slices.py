"""A cap's line profile on velocity bins, from exact slices placed across the cap itself."""

import math

import numpy as np

from ..geometry.rotation import tilt
from . import layout as at
from . import trig
from .caps import cap_bearing, slice_flux
from .jit import Array, helper
from .limb import limb_law
from .quadrature import whole_panels
from .velocity_bins import VelocityBins, add_piece

# The rows of a table with one column for each stretch of x over which a cap is in view.
(
    _MIDDLE,
    _HALF_WIDTH,
    _WEIGHT,
    _CENTRE_X,
    _FIRST_FACTOR,  # on the weight of the first slice
    _LAST_FACTOR,
    _FIRST_BIN,  # of the stretch's exposure, in the flattened output
    _BEARING,  # the first of the four numbers of `cap_bearing`
) = range(8)
_FIELDS = _BEARING + 4

_MOST_STRETCHES = 3  # of one cap: between its edges, and from each edge to the limb
_LANES = 4  # numbers that one vector instruction handles
_LEAST_SLICES = 3  # across a cap that is narrower than the bins' detail
_SLICES_A_DETAIL = 1.55  # in a cap's radius; about pi / 2, which puts the middle slices two details apart
_END_FACTOR = 11 / 12  # the Euler-Maclaurin correction at an end where the profile does not fall to zero


@helper
def _list_stretches(
    inclination: float, lat: float, radius: float, lon: Array, weight: Array, bin_count: int, table: Array
) -> int:
    """Fill ``table`` with the stretches of x that are in view, and return how many there are."""
    cos_r = math.cos(radius)
    sin_r = math.sin(radius)
    sin_lat = math.sin(lat)
    cos_lat = math.cos(lat)
    sin_i = math.sin(inclination)
    cos_i = math.cos(inclination)
    size = 0
    for epoch in range(lon.shape[0]):
        for instant in range(lon.shape[1]):
            sy, sz = tilt(cos_lat * trig.cos(lon[epoch, instant]), sin_lat, sin_i, cos_i)
            if cos_r > 0.0 and sz <= -sin_r:
                continue
            sx = cos_lat * trig.sin(lon[epoch, instant])
            bearing = cap_bearing(sy, sz)
            edges = (-1.0, sx * cos_r - bearing[0] * sin_r, sx * cos_r + bearing[0] * sin_r, 1.0)
            # A cap over an end of the x axis covers whole slices beyond its own edge.
            covers_blue_end = -sx > cos_r
            covers_red_end = sx > cos_r
            for part in range(0 if covers_blue_end else 1, 3 if covers_red_end else 2):
                half_width = 0.5 * (edges[part + 1] - edges[part])
                table[_MIDDLE, size] = edges[part] + half_width
                table[_HALF_WIDTH, size] = half_width
                table[_WEIGHT, size] = half_width * weight[epoch, instant]
                table[_CENTRE_X, size] = sx
                table[_FIRST_FACTOR, size] = _END_FACTOR if part == 2 or (part == 1 and covers_blue_end) else 1.0
                table[_LAST_FACTOR, size] = _END_FACTOR if part == 0 or (part == 1 and covers_red_end) else 1.0
                table[_FIRST_BIN, size] = epoch * bin_count
                table[_BEARING, size] = bearing[0]
                table[_BEARING + 1, size] = bearing[1]
                table[_BEARING + 2, size] = bearing[2]
                table[_BEARING + 3, size] = bearing[3]
                size += 1
    return size


@helper
def deposit_cap(
    params: Array, bins: VelocityBins, lat: float, radius: float, factor: float, lon: Array, weight: Array, out: Array
) -> None:
    """Add ``factor`` caps to each row of ``out``, over the instants in that row of ``lon`` and ``weight``.

    Slices are spaced as Chebyshev points, which integrate the square-root edges of the profile well.
    """
    # The stretches are listed first, so that the costly loop is long and vectorises.
    table = np.empty((_FIELDS, _MOST_STRETCHES * lon.size + _LANES - 1))
    size = _list_stretches(params[at.INCLINATION], lat, radius, lon, weight, bins.size, table)
    padded = (size + _LANES - 1) // _LANES * _LANES
    for field in range(_FIELDS):
        for j in range(size, padded):
            table[field, j] = 1.0

    law = limb_law(params)
    cos_r = math.cos(radius)
    extent = math.sin(radius) if cos_r > 0 else 1.0
    count = whole_panels(_LEAST_SLICES + _SLICES_A_DETAIL * extent * params[at.VSINI] / bins.detail)
    scale = params[at.VSINI] / bins.spacing
    origin = (params[at.RV] - bins.start) / bins.spacing
    flat = out.reshape(out.size)
    pieces = np.empty((2, padded))  # positions and fluxes
    for k in range(count):
        angle = math.pi * (k + 0.5) / count
        place = -trig.cos(angle)
        share = trig.sin(angle) * factor * math.pi / count
        for j in range(padded):
            x = table[_MIDDLE, j] + table[_HALF_WIDTH, j] * place
            bearing = (table[_BEARING, j], table[_BEARING + 1, j], table[_BEARING + 2, j], table[_BEARING + 3, j])
            pieces[0, j] = origin + scale * x
            pieces[1, j] = share * table[_WEIGHT, j] * slice_flux(law, x, table[_CENTRE_X, j], bearing, cos_r)
        for j in range(size):
            end = table[_FIRST_FACTOR, j] if k == 0 else table[_LAST_FACTOR, j] if k == count - 1 else 1.0
            add_piece(flat, int(table[_FIRST_BIN, j]), bins.size, pieces[0, j], end * pieces[1, j])
