"""The test that overlapping features do not make the surface darker than black."""

import math

import numpy as np

from . import kinds
from . import layout as at
from .jit import Array, helper, inline, kernel
from .surface import brightness, drift_rate, ellipse_edge, is_zonal, peak_contrast, zone_limits

_PROBES = 48  # round each feature's edge
_INSET = 0.001  # how far inside the edge they lie, as a share of the feature's size
_ROUNDING = 1e-12  # contrasts that add up to exactly 1 may miss it by this much


@inline
def _deepest(params: Array, row: Array) -> float:
    """The greatest share of light that a feature removes anywhere."""
    contrast = peak_contrast(params, row)
    return abs(contrast) if row[at.KIND] == kinds.WAVE else max(contrast, 0.0)


@inline
def _probe(row: Array, index: int) -> tuple[float, float]:
    """A point just inside a feature's edge; from ``_PROBES`` on, a point nearer to its centre."""
    azimuth = 2 * math.pi * index / _PROBES
    depth = 1 - _INSET if index < _PROBES else 0.5 if index < 2 * _PROBES else 0.0
    if is_zonal(row):
        north, south = zone_limits(row)
        colatitude = north + (south - north) * (1 - _INSET if index < _PROBES else _INSET)
        return azimuth + row[at.LON] / max(row[at.WAVENUMBER], 1.0), 0.5 * math.pi - colatitude
    distance = depth * (ellipse_edge(row, azimuth) if row[at.KIND] == kinds.ELLIPSE else row[at.RADIUS])
    north = math.sin(distance) * math.cos(azimuth)
    sin_lat = math.sin(row[at.LAT])
    cos_lat = math.cos(row[at.LAT])
    up = sin_lat * math.cos(distance) + cos_lat * north
    front = cos_lat * math.cos(distance) - sin_lat * north
    east = math.sin(distance) * math.sin(azimuth)
    return row[at.LON] + math.atan2(east, front), math.atan2(up, math.hypot(east, front))


@inline
def _may_overlap(params: Array, a: Array, b: Array, time: float) -> bool:
    for kind in (a[at.KIND], b[at.KIND]):
        if kind != kinds.CIRCLE and kind != kinds.ELLIPSE:
            return True
    turn = a[at.LON] - b[at.LON] + (drift_rate(params, a) - drift_rate(params, b)) * time
    cosine = math.sin(a[at.LAT]) * math.sin(b[at.LAT])
    cosine += math.cos(a[at.LAT]) * math.cos(b[at.LAT]) * math.cos(turn)
    return cosine > math.cos(min(a[at.RADIUS] + b[at.RADIUS], math.pi))


@helper
def goes_negative(params: Array, times: Array) -> bool:
    """Whether the brightness is below zero anywhere at any of ``times``.

    Features that could add up past black are probed round their edges and at their centres, so an
    overlap thinner than about 0.3% of a radius can pass.
    """
    count = at.count_features(params)
    total = 0.0
    for index in range(count):
        total += _deepest(params, at.feature_row(params, index))
    if total <= 1.0:
        return False
    for time in times:
        for index in range(count):
            row = at.feature_row(params, index)
            stacked = _deepest(params, row)
            if stacked == 0.0:
                continue
            for other in range(count):
                if other != index and _may_overlap(params, row, at.feature_row(params, other), time):
                    stacked += _deepest(params, at.feature_row(params, other))
            if stacked <= 1.0:
                continue
            for probe in range(2 * _PROBES, -1, -1):
                lon, lat = _probe(row, probe)
                if brightness(params, lon + drift_rate(params, row) * time, lat, time) < -_ROUNDING:
                    return True
    return False


@kernel
def stay_positive(rows: Array, times: Array) -> Array:
    """For each of ``rows``, the opposite of `goes_negative`."""
    out = np.empty(len(rows), np.bool_)
    for index in range(len(rows)):
        out[index] = not goes_negative(rows[index], times)
    return out
