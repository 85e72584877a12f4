"""The law of shear and the projection onto the sky.

On the sky, in radii of the body, x points to the receding limb, y along the projected axis to the north, and z to the
observer. The compiled kernels call these functions too, so they hold only what numba can compile.
"""

from typing import TypeVar

import numpy as np

Real = TypeVar("Real", float, np.ndarray)


def shear_drift(shear: float, sin_lat: Real) -> Real:
    """Angular velocity at a latitude, against the frame that turns with the equator, in the unit of ``shear``."""
    return -shear * sin_lat * sin_lat


def tilt(front: Real, up: Real, sin_i: float, cos_i: float) -> tuple[Real, Real]:
    """Sky y and z of a vector that has these parts towards the central meridian and along the axis."""
    y = up * sin_i - front * cos_i
    z = up * cos_i + front * sin_i
    return y, z


def project(angle: Real, lat: Real, inclination: float) -> tuple[Real, Real, Real]:
    """Sky x, y and z of a point that is ``angle`` past the central meridian."""
    cos_lat = np.cos(lat)
    y, z = tilt(cos_lat * np.cos(angle), np.sin(lat), np.sin(inclination), np.cos(inclination))
    return cos_lat * np.sin(angle), y, z


def unproject(x: np.ndarray, y: np.ndarray, inclination: float) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `project` on the near side: the angle past the central meridian, and the latitude."""
    z = np.sqrt(np.maximum(1 - x**2 - y**2, 0))
    front, up = tilt(y, z, np.sin(inclination), np.cos(inclination))  # a reflection, and so its own inverse
    return np.arctan2(x, front), np.arcsin(np.clip(up, -1, 1))


def wrap(angle: np.ndarray) -> np.ndarray:
    """The same angle between -pi and pi."""
    return (angle + np.pi) % (2 * np.pi) - np.pi
