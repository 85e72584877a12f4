"""What each kind of feature looks like, where it is and how strong it is.

These functions serve kernels, on numbers, and maps and the grid engine, on arrays.
"""

import math
from typing import Any

import numpy as np

from . import layout as at
from .jit import Array, inline

_SECOND_RADIATION_CONSTANT = 14387.7688  # hc/k in micron kelvin


@inline
def drift_rate(params: Array, row: Array) -> float:
    """How fast a feature moves against the frame that turns with the equator. It keeps its shape."""
    return row[at.DRIFT] - params[at.SHEAR] * math.sin(row[at.LAT]) ** 2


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
    cool = min(scale / row[at.TEMPERATURE], 700.0)
    return 1.0 - math.expm1(scale / params[at.PHOTOSPHERE]) / math.expm1(cool)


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
    return max(centre - 0.5 * row[at.RADIUS], 0.0), min(centre + 0.5 * row[at.RADIUS], math.pi)


@inline
def ellipse_edge(row: Array, azimuth: Any) -> Any:
    """Distance from an ellipse's centre to its edge, at an azimuth counted from north through east."""
    turn, ratio = azimuth - row[at.ANGLE], row[at.AXIS_RATIO]
    return row[at.RADIUS] * ratio / np.sqrt((ratio * np.cos(turn)) ** 2 + np.sin(turn) ** 2)


@inline
def pattern(row: Array, lon: Any, lat: Any) -> Any:
    """A feature of unit contrast at ``t0``."""
    kind = row[at.KIND]
    if kind >= at.BAND:
        inside = np.abs(lat - row[at.LAT]) <= 0.5 * row[at.RADIUS]
        return inside * np.cos(row[at.WAVENUMBER] * lon - row[at.LON])
    sin_centre, cos_centre = math.sin(row[at.LAT]), math.cos(row[at.LAT])
    sin_lat, cos_lat, cos_lon = np.sin(lat), np.cos(lat), np.cos(lon - row[at.LON])
    cosine = sin_lat * sin_centre + cos_lat * cos_centre * cos_lon
    if kind == at.CIRCLE:
        return 1.0 * (cosine > math.cos(row[at.RADIUS]))
    distance = np.arccos(np.minimum(1.0, np.maximum(-1.0, cosine)))
    if kind == at.GAUSSIAN:
        return np.exp(-0.5 * (distance / max(row[at.RADIUS], 1e-12)) ** 2)
    east = cos_lat * np.sin(lon - row[at.LON])
    north = sin_lat * cos_centre - cos_lat * sin_centre * cos_lon
    return 1.0 * (distance < ellipse_edge(row, np.arctan2(east, north)))


@inline
def brightness(params: Array, lon: Any, lat: Any, time: float) -> Any:
    """One minus the sum of the features, in the frame that turns with the equator."""
    total = 1.0 + 0.0 * (lon + lat)
    for index in range(at.count_features(params)):
        row = at.feature_row(params, index)
        contrast = peak_contrast(params, row) * envelope(row, time)
        total = total - contrast * pattern(row, lon - drift_rate(params, row) * time, lat)
    return total


@inline
def project(lon: float, lat: float, inclination: float) -> tuple[float, float, float]:
    """Sky coordinates of a point ``lon`` past the central meridian: x recedes, z faces the observer."""
    sin_lat, cos_lat = math.sin(lat), math.cos(lat)
    sin_i, cos_i = math.sin(inclination), math.cos(inclination)
    front = cos_lat * math.cos(lon)
    return cos_lat * math.sin(lon), sin_lat * sin_i - front * cos_i, sin_lat * cos_i + front * sin_i
