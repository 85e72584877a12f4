"""What each kind of feature looks like, where it is and how strong it is.

These functions serve kernels, on numbers, and maps and the grid engine, on arrays.
"""

import math
from collections.abc import Mapping

import numpy as np

from ..geometry.rotation import Real, shear_drift
from . import kinds
from . import layout as at
from .jit import Array, inline

LEAST_SIGMA = 1e-12  # radians; stands for a Gaussian of no width, which would divide by zero
_SECOND_RADIATION_CONSTANT = 14387.7688  # hc/k in micron kelvin
_GREATEST_EXPONENT = 700.0  # a little more overflows


@inline
def is_zonal(row: Array) -> bool:
    """Whether a feature goes all the way round, between two latitudes."""
    return row[at.KIND] == kinds.BAND or row[at.KIND] == kinds.WAVE


@inline
def drift_rate(params: Array, row: Array) -> float:
    """How fast a feature moves against the frame that turns with the equator. It keeps its shape."""
    return row[at.DRIFT] + shear_drift(params[at.SHEAR], math.sin(row[at.LAT]))


@inline
def spin_rate(params: Array, row: Array) -> float:
    """A feature's angular velocity as the observer sees it."""
    return 2 * math.pi / params[at.PERIOD] + drift_rate(params, row)


@inline
def peak_contrast(params: Array, row: Array) -> float:
    """The contrast as given, or from the ratio of two black bodies."""
    if params[at.WAVELENGTH] == 0.0:
        return row[at.CONTRAST]
    scale = _SECOND_RADIATION_CONSTANT / params[at.WAVELENGTH]
    exponent = min(scale / row[at.TEMPERATURE], _GREATEST_EXPONENT)
    return 1.0 - math.expm1(scale / params[at.PHOTOSPHERE]) / math.expm1(exponent)


@inline
def envelope(row: Array, time: float) -> float:
    """The share of its peak contrast that a feature has at ``time``."""
    if row[at.LIFETIME] == 0.0:
        return 1.0
    return math.exp(-0.5 * ((time - row[at.PEAK_TIME]) / row[at.LIFETIME]) ** 2)


@inline
def zone_limits(row: Array) -> tuple[float, float]:
    """Colatitudes of the northern and southern edge of a band or wave."""
    centre = 0.5 * math.pi - row[at.LAT]
    north = max(centre - 0.5 * row[at.RADIUS], 0.0)
    south = min(centre + 0.5 * row[at.RADIUS], math.pi)
    return north, south


@inline
def ellipse_edge(row: Array, azimuth: Real) -> Real:
    """Distance from an ellipse's centre to its edge, at an azimuth counted from north through east."""
    turn = azimuth - row[at.ANGLE]
    ratio = row[at.AXIS_RATIO]
    return row[at.RADIUS] * ratio / np.sqrt((ratio * np.cos(turn)) ** 2 + np.sin(turn) ** 2)


@inline
def pattern(row: Array, lon: Real, lat: Real) -> Real:
    """A feature of unit contrast at ``t0``."""
    if is_zonal(row):
        inside = np.abs(lat - row[at.LAT]) <= 0.5 * row[at.RADIUS]
        return inside * np.cos(row[at.WAVENUMBER] * lon - row[at.LON])
    sin_centre = math.sin(row[at.LAT])
    cos_centre = math.cos(row[at.LAT])
    sin_lat = np.sin(lat)
    cos_lat = np.cos(lat)
    cos_lon = np.cos(lon - row[at.LON])
    cos_distance = sin_lat * sin_centre + cos_lat * cos_centre * cos_lon
    if row[at.KIND] == kinds.CIRCLE:
        return 1.0 * (cos_distance > math.cos(row[at.RADIUS]))
    distance = np.arccos(np.minimum(1.0, np.maximum(-1.0, cos_distance)))
    if row[at.KIND] == kinds.GAUSSIAN:
        return np.exp(-0.5 * (distance / max(row[at.RADIUS], LEAST_SIGMA)) ** 2)
    east = cos_lat * np.sin(lon - row[at.LON])
    north = sin_lat * cos_centre - cos_lat * sin_centre * cos_lon
    return 1.0 * (distance < ellipse_edge(row, np.arctan2(east, north)))


def peak_darkness(kind: int, values: Mapping[str, float], lon: Array, lat: Array) -> Array:
    """The share of light that one feature removes at its peak, given its parameters by role."""
    row = np.zeros(at.ROW_SIZE)
    row[at.KIND] = kind
    for role, value in values.items():
        row[at.FEATURE_SLOTS[role]] = value
    return row[at.CONTRAST] * pattern(row, lon, lat)


@inline
def brightness(params: Array, lon: Real, lat: Real, time: float) -> Real:
    """One minus the sum of the features, in the frame that turns with the equator."""
    total = 1.0 + 0.0 * (lon + lat)
    for index in range(at.count_features(params)):
        row = at.feature_row(params, index)
        contrast = peak_contrast(params, row) * envelope(row, time)
        total = total - contrast * pattern(row, lon - drift_rate(params, row) * time, lat)
    return total
