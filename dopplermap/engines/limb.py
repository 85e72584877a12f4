"""Limb darkening. Every law is a sum of the powers 0, 1/2, 1, 3/2 and 2 of mu."""

import math

import numpy as np

from . import layout as at
from .jit import Array, inline

Law = tuple[float, float, float, float, float]


@inline
def limb_law(params: Array) -> Law:
    """Coefficients of the five powers, scaled so that a featureless disk has unit flux."""
    if params[at.LAW] == 4:
        c1, c2, c3, c4 = params[at.LIMB], params[at.LIMB_2], params[at.LIMB_3], params[at.LIMB_4]
    else:
        c1, c2, c3, c4 = 0.0, params[at.LIMB] + 2 * params[at.LIMB_2], 0.0, -params[at.LIMB_2]
    c0 = 1.0 - c1 - c2 - c3 - c4
    scale = 1.0 / (math.pi * (c0 + c1 * 4 / 5 + c2 * 2 / 3 + c3 * 4 / 7 + c4 / 2))
    return c0 * scale, c1 * scale, c2 * scale, c3 * scale, c4 * scale


@inline
def has_half_powers(law: Law) -> bool:
    """Whether the law has terms that the closed forms do not cover."""
    return law[1] != 0.0 or law[3] != 0.0


@inline
def intensity(law: Law, mu: float | Array) -> float | Array:
    """Intensity at ``mu``, which must not be negative."""
    return law[0] + mu * (law[2] + mu * law[4]) + np.sqrt(mu) * (law[1] + mu * law[3])
