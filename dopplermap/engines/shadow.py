"""The light that a companion's disk hides, with the features that it crosses.

The hidden area is cut into slices of constant x. Each is an arc on the sphere, on which the companion and any cap
both cover one stretch, so the quadrature ends exactly at their edges. A featureless sphere's flux needs only an
integral round the companion's edge.
"""

import math
from typing import NamedTuple

import numpy as np

from ..geometry.limb import Law, intensity
from ..geometry.rotation import shear_drift, tilt
from ..geometry.spheroid import flattened_intensity, squeezed_axis
from . import kinds, trig
from . import layout as at
from .caps import count_caps, nested_cap, spot_reach
from .jit import Array, helper, inline, kernel
from .limb import is_flattened, limb_law
from .quadrature import panel_rule, whole_panels
from .surface import envelope, is_zonal, pattern, peak_contrast, spin_rate
from .velocity_bins import VelocityBins, add_piece

_SLICES = 48  # across the hidden area; the kinks where edges cross then cost under 1e-3 of the signal
_SLICES_A_DETAIL = 1.6  # in its half width, as for a cap
_ARC_STEP = 0.12  # radians between the points along a slice
_SAMPLED = 128  # slices, and points along each, for a shape whose edge is not a circle
_EDGE_POINTS = 24  # round half of the companion's edge, for a flux good to 1e-7
_CAP_STEP = 0.05  # radians resolved by the caps that make up a Gaussian
_SPLINE_BINS = 3
_TINY = 1e-12


class _Sky(NamedTuple):
    """The body, and the companion's centre and radius. ``height`` is that of the body's outline."""

    sin_i: float
    cos_i: float
    height: float
    x: float
    y: float
    radius: float


@inline
def _enclosed(law: Law, radius_squared: float) -> float:
    """The flux per radian of azimuth within a radius, over that radius squared."""
    radius_squared = min(max(radius_squared, 1e-8), 1.0)
    mu = math.sqrt(1.0 - radius_squared)
    root = math.sqrt(mu)
    power = mu * mu
    total = 0.0
    for term in range(5):
        total += law[term] * (1.0 - power) / (2.0 + 0.5 * term)
        power *= root
    return total / radius_squared


@helper
def _hidden_from_sphere(law: Law, distance: float, radius: float) -> float:
    """The featureless flux behind the companion, by Green's theorem."""
    distance = max(distance, _TINY)
    inside = math.acos(trig.clip((distance * distance + radius * radius - 1.0) / (2 * distance * radius)))
    limb = math.acos(trig.clip((distance * distance - radius * radius + 1.0) / (2 * distance)))
    total = limb * _enclosed(law, 1.0)
    for index in range(_EDGE_POINTS):
        place, weight = panel_rule(index, _EDGE_POINTS)
        # The points crowd towards the limb, where the intensity has a square root.
        reach = distance * radius * math.cos(inside * place * (2.0 - place))
        swept = (radius * radius - reach) * inside * 2 * (1.0 - place) * weight
        total += swept * _enclosed(law, distance * distance + radius * radius - 2 * reach)
    return 2 * total


@inline
def _hidden_arc(sky: _Sky, x: float, p: float) -> tuple[float, float]:
    """The angles, from the northern limb, between which the slice at ``x`` and of radius ``p`` is hidden."""
    half = math.sqrt(max(sky.radius * sky.radius - (x - sky.x) ** 2, 0.0))
    scale = 1.0 / (p * sky.height)
    return trig.acos(trig.clip((sky.y + half) * scale)), trig.acos(trig.clip((sky.y - half) * scale))


@inline
def _x_range(sky: _Sky) -> tuple[float, float]:
    """Holds the hidden area, and for a sphere no more."""
    low = max(sky.x - sky.radius, -1.0)
    high = min(sky.x + sky.radius, 1.0)
    distance = math.hypot(sky.x, sky.y)
    if distance <= abs(1.0 - sky.radius):
        return low, high
    along = (distance * distance - sky.radius * sky.radius + 1.0) / (2 * distance)
    middle = along * sky.x / distance
    half = math.sqrt(max(1.0 - along * along, 0.0)) * abs(sky.y) / distance
    # Unless one circle's end lies within the other, the area ends where their edges cross.
    if math.hypot(sky.x - sky.radius, sky.y) > 1.0 and math.hypot(sky.x + 1.0, sky.y) > sky.radius:
        low = middle - half
    if math.hypot(sky.x + sky.radius, sky.y) > 1.0 and math.hypot(sky.x - 1.0, sky.y) > sky.radius:
        high = middle + half
    return low, high


@helper
def _add_arc(
    params: Array,
    sky: _Sky,
    bins: VelocityBins,
    x: float,
    ends: tuple[float, float],
    weight: float,
    row: Array,
    turn: float,
    out: Array,
) -> None:
    """Add a stretch of one slice. A ``row`` that is not empty is a feature, turned by ``turn``, to be sampled."""
    start, end = ends
    law = limb_law(params)
    p = math.sqrt(max(1.0 - x * x, _TINY))
    lag = params[at.SHEAR] * params[at.PERIOD] / (2 * math.pi)
    step = min(_ARC_STEP, bins.detail / max(abs(lag) * params[at.VSINI], _TINY))
    points = _SAMPLED if row.size else whole_panels((end - start) / step)
    for index in range(points):
        place, share = panel_rule(index, points)
        angle = start + place * (end - start)
        mu = max(p * trig.sin(angle), 0.0)
        front, up = tilt(p * trig.cos(angle), mu, sky.sin_i, sky.cos_i)
        if is_flattened(params):
            shine = flattened_intensity(law, mu, up, params[at.OBLATENESS], params[at.GRAVITY_DARKENING], sky.height)
            shine /= params[at.FLATTENED_FLUX]
        else:
            shine = intensity(law, mu)
        if row.size:
            shine *= pattern(row, math.atan2(x, front) - turn, math.asin(trig.clip(up)))
        velocity = params[at.RV] + params[at.VSINI] * x * (1.0 + shear_drift(lag, up))
        add_piece(out, 0, out.size, (velocity - bins.start) / bins.spacing, weight * share * (end - start) * mu * shine)


@helper
def _add_cap(
    params: Array,
    sky: _Sky,
    bins: VelocityBins,
    cap: tuple[float, float, float],
    weight: float,
    row: Array,
    turn: float,
    out: Array,
) -> None:
    """Add the hidden part of a ``cap``, which is its angle past the central meridian, its latitude and its radius."""
    lon, lat, radius = cap
    cos_r = math.cos(radius)
    sx = math.cos(lat) * math.sin(lon)
    sy, sz = tilt(math.cos(lat) * math.cos(lon), math.sin(lat), sky.sin_i, sky.cos_i)
    chord = 2 * math.sin(0.5 * radius)
    if math.hypot(sx - sky.x, sy * sky.height - sky.y) > chord + sky.radius or sz < -chord:
        return
    low, high = _x_range(sky)
    from_axis = max(math.hypot(sy, sz), _TINY)
    if -sx <= cos_r:
        low = max(low, sx * cos_r - from_axis * math.sin(radius))
    if sx <= cos_r:
        high = min(high, sx * cos_r + from_axis * math.sin(radius))
    half_width = 0.5 * (high - low)
    if half_width <= 0.0:
        return
    bearing = math.atan2(sz, sy)
    least = _SAMPLED if row.size else _SLICES
    count = max(least, int(_SLICES_A_DETAIL * math.pi * half_width * params[at.VSINI] / bins.detail))
    for index in range(count):
        angle = math.pi * (index + 0.5) / count
        x = low + half_width * (1.0 - trig.cos(angle))
        width = half_width * trig.sin(angle) * math.pi / count
        p = math.sqrt(max(1.0 - x * x, _TINY))
        start, end = _hidden_arc(sky, x, p)
        half = trig.acos(trig.clip((cos_r - x * sx) / (p * from_axis)))
        for centre in (bearing, bearing + 2 * math.pi):
            ends = max(start, centre - half), min(end, centre + half)
            if ends[1] > ends[0]:
                _add_arc(params, sky, bins, x, ends, weight * width, row, turn, out)


@helper
def _add_features(params: Array, sky: _Sky, bins: VelocityBins, time: float, weight: float, out: Array) -> None:
    """Add what the features change in the hidden light."""
    for index in range(at.count_features(params)):
        row = at.feature_row(params, index)
        turn = spin_rate(params, row) * time
        lon = 0.0 if is_zonal(row) else row[at.LON] + turn
        depth = -weight * peak_contrast(params, row) * envelope(row, time)
        if row[at.KIND] == kinds.ELLIPSE:
            _add_cap(params, sky, bins, (lon, row[at.LAT], spot_reach(row)), depth, row, turn, out)
        elif row[at.KIND] == kinds.WAVE:
            _add_cap(params, sky, bins, (0.0, 0.0, math.pi), depth, row, turn, out)
        else:
            count = count_caps(row, _CAP_STEP)
            for cap in range(count):
                lat, radius, share = nested_cap(row, cap, count)
                _add_cap(params, sky, bins, (lon, lat, radius), depth * share, row[:0], turn, out)


@kernel
def hidden_light(rows: Array, bins: VelocityBins, events: Array, exposures: int, only_flux: bool) -> Array:
    """Bodies x exposures x bins: the light behind the companion. With ``only_flux``, just their sum is right.

    Each row of ``events`` is one instant of a transit: the body, the exposure, the time, its weight, and the
    companion's x, y and radius.
    """
    out = np.zeros((len(rows), exposures, bins.size))
    for event in events:
        params = rows[int(event[0])]
        row = out[int(event[0]), int(event[1])]
        sin_i, cos_i, height = squeezed_axis(params[at.INCLINATION], params[at.OBLATENESS])
        sky = _Sky(sin_i, cos_i, height, event[4], event[5], event[6])
        if only_flux and not is_flattened(params):
            row[0] += event[3] * _hidden_from_sphere(limb_law(params), math.hypot(sky.x, sky.y), sky.radius)
        else:
            _add_cap(params, sky, bins, (0.0, 0.0, math.pi), event[3], params[:0], 0.0, row)
        _add_features(params, sky, bins, event[2], event[3], row)
    return out


FLUX_BINS = VelocityBins(0.0, 1.0, _SPLINE_BINS, math.inf)  # the end bins gather all that lies outside
