"""A body that rotation has flattened.

A spheroid is a sphere squeezed along its axis. Each point keeps the latitude that it has on that sphere, its
reduced latitude. The spheroid then looks like the sphere seen from another inclination and squeezed on the sky, with
the same velocities and the same shares of the projected area. Only the intensity differs.

The compiled kernels call all but the last function too, so those hold only what numba can compile.
"""

import math
from functools import lru_cache

import numpy as np

from .limb import Law, intensity
from .rotation import Real, tilt

_COSINES, _WEIGHTS = np.polynomial.legendre.leggauss(24)  # give the flux to 1e-7
_AZIMUTHS = np.pi * (np.arange(16) + 0.5) / 16
_TINY = 1e-12  # keeps the gravity at the equator of a body at break-up from being zero


def squeezed_axis(inclination: float, oblateness: float) -> tuple[float, float, float]:
    """The sine and cosine of that sphere's inclination, and the height of the spheroid's outline over its width."""
    sine = (1 - oblateness) * math.sin(inclination)
    cosine = math.cos(inclination)
    height = math.sqrt(sine * sine + cosine * cosine)
    return sine / height, cosine / height, height


def true_mu(sphere_mu: Real, sin_lat: Real, oblateness: float, height: float) -> Real:
    """The cosine of the angle between the line of sight and the spheroid's own vertical."""
    polar = (1 - oblateness) ** 2
    return height * sphere_mu / np.sqrt(polar + (1 - polar) * sin_lat * sin_lat)


def gravity(sin_lat: Real, oblateness: float) -> Real:
    """The effective gravity over the pole's, for a central mass and the spin that gives this oblateness."""
    polar = (1 - oblateness) ** 2
    spin = 2 * oblateness / (1 - oblateness)  # the centrifugal force at the equator over the attraction there
    out_squared = 1 - sin_lat * sin_lat
    up_squared = polar * sin_lat * sin_lat
    radius_squared = out_squared + up_squared
    pull = 1 / (radius_squared * np.sqrt(radius_squared))
    return polar * np.sqrt(np.abs(out_squared) * (pull - spin) ** 2 + up_squared * pull * pull + _TINY)


def flattened_intensity(
    law: Law, sphere_mu: Real, sin_lat: Real, oblateness: float, darkening: float, height: float
) -> Real:
    """The intensity, with limb darkening and a factor of the gravity to the power ``darkening``."""
    return intensity(law, true_mu(sphere_mu, sin_lat, oblateness, height)) * gravity(sin_lat, oblateness) ** darkening


@lru_cache(256)
def flattened_flux(law: Law, inclination: float, oblateness: float, darkening: float) -> float:
    """The integral of `flattened_intensity` over the sphere's disk."""
    sin_i, cos_i, height = squeezed_axis(inclination, oblateness)
    root = 0.5 * (_COSINES[:, None] + 1)  # of mu, in which the half powers are smooth
    mu = root**2
    sin_lat = tilt(np.sqrt(1 - mu**2) * np.cos(_AZIMUTHS), mu, sin_i, cos_i)[1]
    values = flattened_intensity(law, mu, sin_lat, oblateness, darkening, height)
    return float(2 * np.pi * _WEIGHTS @ (values * mu * root).mean(axis=1))
