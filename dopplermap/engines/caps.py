"""Closed forms for a spherical cap: its flux in a slice of constant velocity, and in all.

The derivations are in the manual's page of equations.
"""

import math

import numpy as np

from ..geometry.limb import Law
from . import kinds, trig
from . import layout as at
from .jit import Array, helper, inline
from .quadrature import panel_rule, whole_panels
from .surface import zone_limits

_TINY = 1e-9  # stands for a sine of zero, which would be divided by
_GAUSSIAN_REACH = 5.2  # sigmas; 1e-6 of the flux lies further out
_LEAST_CAPS = 8  # for the fall of a Gaussian that is smaller than the step
_CAPS_A_STEP = 0.3  # a Gauss-Legendre point resolves about three steps
_ARC_POINTS = 48  # along a slice, for the half powers; the tests find a profile good to 1e-4 of its height


@inline
def spot_reach(row: Array) -> float:
    """How far a spot extends from its centre."""
    return min(row[at.RADIUS] * (_GAUSSIAN_REACH if row[at.KIND] == kinds.GAUSSIAN else 1.0), math.pi)


@inline
def count_caps(row: Array, step: float) -> int:
    """How many caps make up a feature, if detail finer than ``step`` radians does not matter."""
    if row[at.KIND] == kinds.GAUSSIAN:
        return whole_panels(_LEAST_CAPS + _CAPS_A_STEP * spot_reach(row) / step) + 1
    return 2 if row[at.KIND] == kinds.BAND else 1


@inline
def nested_cap(row: Array, index: int, count: int) -> tuple[float, float, float]:
    """Latitude of the centre, radius and weight of one of the caps that make up a feature."""
    if row[at.KIND] == kinds.CIRCLE:
        return row[at.LAT], row[at.RADIUS], 1.0
    if row[at.KIND] == kinds.BAND:
        north, south = zone_limits(row)
        return (0.5 * math.pi, south, 1.0) if index else (0.5 * math.pi, north, -1.0)
    sigma = max(row[at.RADIUS], _TINY)
    reach = spot_reach(row)
    if index == count - 1:  # what the Gaussian still has at its reach covers everything within
        return row[at.LAT], reach, math.exp(-0.5 * (reach / sigma) ** 2)
    place, weight = panel_rule(index, count - 1)
    scaled = place * reach / sigma
    return row[at.LAT], place * reach, weight * reach / sigma * scaled * math.exp(-0.5 * scaled * scaled)


@inline
def _arc_integral(law: Law, p: float, angle: float, cosine: float, sine: float) -> float:
    """Flux per unit x from the limb to ``angle`` along the slice of radius ``p``."""
    cubic = 2 / 3 - cosine + cosine * cosine * cosine / 3
    return p * (law[0] * (1.0 - cosine) + p * (0.5 * law[2] * (angle - sine * cosine) + p * law[4] * cubic))


@inline
def cap_bearing(sy: float, sz: float) -> tuple[float, float, float, float]:
    """A centre's distance from the x axis, and its angle round that axis with cosine and sine.

    The disk is symmetric in y, so the centre is mirrored to y >= 0.
    """
    distance = math.sqrt(sy * sy + sz * sz)
    if distance < _TINY:
        return _TINY, 0.0, 1.0, 0.0
    sine = trig.clip(sz / distance)
    return distance, 0.5 * math.pi - trig.acos(sine), abs(sy) / distance, sine


@inline
def slice_flux(law: Law, x: float, sx: float, bearing: tuple[float, ...], cos_radius: float) -> float:
    """A cap's flux per unit ``x``, for the whole powers of mu."""
    distance, centre, cos_centre, sin_centre = bearing
    p = math.sqrt(max(1.0 - x * x, _TINY * _TINY))
    cos_half = trig.clip((cos_radius - x * sx) / (p * distance))
    sin_half = math.sqrt(1.0 - cos_half * cos_half)
    half = trig.acos(cos_half)
    whole = _arc_integral(law, p, math.pi, -1.0, 0.0)

    end = centre + half
    cos_end = cos_centre * cos_half - sin_centre * sin_half
    sin_end = sin_centre * cos_half + cos_centre * sin_half
    upper = _arc_integral(law, p, end, cos_end, sin_end)
    upper = 0.0 if end < 0.0 else upper
    upper = whole if end > math.pi else upper

    start = centre - half
    cos_start = cos_centre * cos_half + sin_centre * sin_half
    sin_start = sin_centre * cos_half - cos_centre * sin_half
    wraps = start < -math.pi  # the arc passes behind the body and comes up over the far limb
    lower = _arc_integral(law, p, start + (2 * math.pi if wraps else 0.0), cos_start, sin_start)
    return upper - (lower - whole if wraps else lower if start > 0.0 else 0.0)


@helper
def slice_half_powers(law: Law, x: float, sx: float, bearing: tuple[float, ...], cos_radius: float) -> float:
    """What the half powers of mu add to `slice_flux`, by quadrature along the same arc."""
    p = math.sqrt(max(1.0 - x * x, _TINY * _TINY))
    half = trig.acos(trig.clip((cos_radius - x * sx) / (p * bearing[0])))
    total = 0.0
    for centre in (bearing[1], bearing[1] + 2 * math.pi):
        start = max(centre - half, 0.0)
        end = min(centre + half, math.pi)
        for index in range(_ARC_POINTS if end > start else 0):
            place, weight = panel_rule(index, _ARC_POINTS)
            mu = p * math.sin(start + place * (end - start))
            total += weight * (end - start) * mu * math.sqrt(mu) * (law[1] + mu * law[3])
    return total


@inline
def _cap_flux(law: Law, c: float, cos_r: float, sin_r: float, crosses: bool) -> float:
    """Flux of a cap whose centre is at mu = ``c``. Unless it ``crosses`` the limb, it is all in view.

    The integrals over the cap become integrals round its edge, on which mu is ``a + b cos(angle)``, out to the angle
    ``psi`` at which the edge meets the limb. ``j0`` to ``j3`` are the integrals of the powers of that cosine.
    """
    s = math.sqrt(max(1.0 - c * c, _TINY * _TINY))
    a = cos_r * c
    b = sin_r * s
    d = -sin_r * c
    e = cos_r * s
    if crosses:
        cos_psi = trig.clip(-a / b)
        psi = trig.acos(cos_psi)
        sin_psi = math.sqrt(1.0 - cos_psi * cos_psi)
        limb = trig.acos(trig.clip(cos_r / s))
        corner = trig.acos(trig.clip(c / sin_r))
    else:
        cos_psi = -1.0
        psi = math.pi
        sin_psi = 0.0
        limb = 0.0
        corner = 0.0
    j0 = 2 * psi
    j1 = 2 * sin_psi
    j2 = psi + sin_psi * cos_psi
    j3 = j1 * (1.0 - sin_psi * sin_psi / 3)
    k0 = d * j0 + e * j1
    k1 = d * j1 + e * j2
    k2 = d * j2 + e * j3
    area = 2 * (math.pi - cos_r * psi - corner)
    first = limb - 0.5 * sin_r * k0
    second = (area - sin_r * (a * k0 + b * k1)) / 3
    third = 0.5 * first - 0.25 * sin_r * (a * a * k0 + 2 * a * b * k1 + b * b * k2)
    return law[0] * first + law[2] * second + law[4] * third


@helper
def add_cap_flux(law: Law, mu: Array, radius: float, weight: float, out: Array) -> None:
    """Add ``weight`` times the flux of a cap whose centre is at each ``mu``, for the whole powers."""
    cos_r = math.cos(radius)
    sin_r = max(math.sin(radius), _TINY)
    edge = sin_r if cos_r > _TINY else math.inf  # a cap beyond a hemisphere always needs the general form
    for k in range(mu.size):
        out[k] += weight * _cap_flux(law, mu[k], cos_r, sin_r, False) if mu[k] >= edge else 0.0
    # The costly general form runs only on the instants at the limb, packed so that it vectorises.
    where = np.empty(mu.size, np.uint64)
    packed = np.empty(mu.size)
    count = 0
    for k in range(mu.size):
        where[count] = k
        packed[count] = mu[k]
        count += abs(mu[k]) < edge
    for k in range(count):
        packed[k] = _cap_flux(law, packed[k], cos_r, sin_r, True)
    for k in range(count):
        out[where[k]] += weight * packed[k]
