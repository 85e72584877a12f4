"""Gauss-Legendre rules: over an exposure, and in panels for the kernels."""

import math
from functools import cache

import numpy as np
from scipy.special import roots_legendre

from .jit import Array, inline

PANEL = 4  # points; as many as one vector instruction handles
_POINTS, _WEIGHTS = (tuple(float(x) for x in values) for values in np.polynomial.legendre.leggauss(PANEL))
_INSTANTANEOUS = 0.3  # steps; over a shorter exposure a smooth signal is as good as linear
_LEAST_INSTANTS = 1.2  # so that any longer exposure has two
_INSTANTS_A_STEP = 0.4  # a Gauss-Legendre point resolves two or three steps
_MOST_INSTANTS = 1024  # bounds the memory for an exposure of many rotations
_legendre = cache(roots_legendre)


@inline
def panel_rule(index: int, size: int) -> tuple[float, float]:
    """Point and weight ``index`` of a rule on [0, 1] whose ``size`` is a multiple of `PANEL`."""
    panels = size // PANEL
    point = (index // PANEL + 0.5 + 0.5 * _POINTS[index % PANEL]) / panels
    return point, 0.5 * _WEIGHTS[index % PANEL] / panels


@inline
def whole_panels(count: float) -> int:
    """The least multiple of `PANEL` above ``count``."""
    return PANEL * (int(count / PANEL) + 1)


def exposure_instants(time: Array, exposure: Array, period: float, step: float) -> tuple[Array, Array]:
    """Instants within each exposure, and their weights, for a signal smooth over ``step`` radians.

    Returns
    -------
    instants : ndarray
        One row for each mid-exposure ``time``.
    weights : ndarray
        One for each column; they add up to 1.
    """
    steps = 2 * math.pi * float(np.max(exposure, initial=0.0)) / period / step
    count = 1 if steps < _INSTANTANEOUS else min(math.ceil(_LEAST_INSTANTS + _INSTANTS_A_STEP * steps), _MOST_INSTANTS)
    offsets, weights = _legendre(count)
    return time[:, None] + 0.5 * np.reshape(exposure, (-1, 1)) * offsets, 0.5 * weights
