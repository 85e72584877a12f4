"""Limb darkening. Every law is a sum of the powers 0, 1/2, 1, 3/2 and 2 of mu.

The compiled kernels call these functions too, so they hold only what numba can compile.
"""

import math
from collections.abc import Sequence

import numpy as np

from .rotation import Real

Law = tuple[float, float, float, float, float]

CLARET_TERMS = 4


def four_term_law(c1: float, c2: float, c3: float, c4: float) -> Law:
    """Coefficients of the five powers for Claret's law, scaled so that a featureless disk has unit flux."""
    c0 = 1.0 - c1 - c2 - c3 - c4
    scale = 1.0 / (math.pi * (c0 + c1 * 4 / 5 + c2 * 2 / 3 + c3 * 4 / 7 + c4 / 2))
    return c0 * scale, c1 * scale, c2 * scale, c3 * scale, c4 * scale


def quadratic_as_four_terms(u1: float, u2: float) -> tuple[float, float, float, float]:
    """Claret's coefficients for the law ``1 - u1 (1 - mu) - u2 (1 - mu)**2``."""
    return 0.0, u1 + 2 * u2, 0.0, -u2


def law_of(coefficients: Sequence[float]) -> Law:
    """The law that has one coefficient (linear), two (quadratic) or four (Claret's)."""
    if len(coefficients) == CLARET_TERMS:
        return four_term_law(*coefficients)
    u2 = coefficients[1] if len(coefficients) == 2 else 0.0
    return four_term_law(*quadratic_as_four_terms(coefficients[0], u2))


def intensity(law: Law, mu: Real) -> Real:
    """Intensity at ``mu``, which must not be negative."""
    return law[0] + mu * (law[2] + mu * law[4]) + np.sqrt(mu) * (law[1] + mu * law[3])
