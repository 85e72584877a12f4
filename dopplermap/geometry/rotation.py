"""The law of shear and the projection onto the sky.

On the sky, in radii of the body, x points to the receding limb, y along the projected axis to the north, and z to the
observer. The compiled kernels call these functions too, so they hold only what numba can compile.
"""

import numpy as np

Values = float | np.ndarray


def shear_drift(shear: Values, sin_lat: Values) -> Values:
    """Angular velocity at a latitude, against the frame that turns with the equator."""
    return -shear * sin_lat * sin_lat


def tilt(front: Values, up: Values, sin_i: Values, cos_i: Values) -> tuple[Values, Values]:
    """Sky y and z of a vector that has these parts towards the central meridian and along the axis."""
    return up * sin_i - front * cos_i, up * cos_i + front * sin_i


def project(angle: Values, lat: Values, inclination: Values) -> tuple[Values, Values, Values]:
    """Sky x, y and z of a point that is ``angle`` past the central meridian."""
    cos_lat = np.cos(lat)
    y, z = tilt(cos_lat * np.cos(angle), np.sin(lat), np.sin(inclination), np.cos(inclination))
    return cos_lat * np.sin(angle), y, z
