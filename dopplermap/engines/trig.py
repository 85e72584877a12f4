"""Branch-free polynomial trigonometry, good to about 1e-11, which the compiler can vectorise."""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from .jit import inline


def _coefficients(series: Chebyshev) -> tuple[float, ...]:
    return tuple(float(c) for c in series.convert(kind=Polynomial).coef)


_ACOS = _coefficients(Chebyshev.interpolate(lambda x: np.arccos(x) / np.sqrt(1 - x), 11, domain=[0, 1]))
_COS = _coefficients(Chebyshev.interpolate(lambda s: np.cos(2 * np.pi * np.sqrt(s)), 9, domain=[0, 0.25]))


@inline
def clip(x: float) -> float:
    """Limit to the range of a cosine."""
    return min(1.0, max(-1.0, x))


@inline
def acos(x: float) -> float:
    """Arc cosine of ``x`` in [-1, 1]."""
    # Estrin's scheme, whose terms do not wait for one another as Horner's do.
    a = abs(x)
    c = _ACOS
    a2 = a * a
    a4 = a2 * a2
    low = c[0] + c[1] * a + (c[2] + c[3] * a) * a2
    middle = c[4] + c[5] * a + (c[6] + c[7] * a) * a2
    high = c[8] + c[9] * a + (c[10] + c[11] * a) * a2
    angle = math.sqrt(1.0 - a) * (low + (middle + high * a4) * a4)
    return angle if x >= 0.0 else math.pi - angle


@inline
def cos(angle: float) -> float:
    """Cosine."""
    turns = angle * (0.5 / math.pi)
    turns -= np.floor(turns + 0.5)
    s = turns * turns
    c = _COS
    s2 = s * s
    s4 = s2 * s2
    low = c[0] + c[1] * s + (c[2] + c[3] * s) * s2
    middle = c[4] + c[5] * s + (c[6] + c[7] * s) * s2
    return low + (middle + (c[8] + c[9] * s) * s4) * s4


@inline
def sin(angle: float) -> float:
    """Sine."""
    return cos(angle - 0.5 * math.pi)
