"""What a transit takes from the response to spherical harmonics."""

import numpy as np

from ..geometry.sphere import harmonics
from ..geometry.view import Geometry
from .rings import Spread

_POINTS_A_DEGREE = 1.5  # along a radius of the hidden area, for each degree of harmonic and each radian
_POINTS = 40, 1500  # the fewest and the most; the response is then right to a few per cent of what is hidden
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def _even_disk(count: int) -> np.ndarray:
    """Points, as complex numbers, that each stand for the same share of a unit disk."""
    index = np.arange(count) + 0.5
    return np.sqrt(index / count) * np.exp(1j * _GOLDEN_ANGLE * index)


def take_hidden(
    changes: np.ndarray,
    geometry: Geometry,
    instants: np.ndarray,
    weights: np.ndarray,
    spread: Spread | None = None,
    backwards: bool = False,
) -> None:
    """Take what the companion hides from ``changes`` of harmonics x exposures x components, in place.

    The surface may turn ``backwards``; the orbit never does.
    """
    orbit = geometry.companion
    if orbit is None or not orbit.has_disk:
        return
    lmax = round(np.sqrt(len(changes) + 1)) - 1
    radius = float(orbit.radius)
    reach = min(radius, 1.0)
    disk = reach * _even_disk(int(np.clip(np.pi * (_POINTS_A_DEGREE * lmax * reach) ** 2, *_POINTS)))
    height = geometry.height
    for exposure in np.flatnonzero(orbit.in_transit(instants).any(axis=1)):
        x, y, z = orbit.place(instants[exposure, :, None])
        centres = x + 1j * y
        points = disk + centres * (radius < 1)  # over the smaller of the two bodies
        is_hidden = (np.hypot(points.real, points.imag / height) < 1) & (np.abs(points - centres) < radius) & (z > 0)
        instant, _ = where = np.nonzero(is_hidden)
        if not instant.size:
            continue
        view = geometry.behind(points[where].real, points[where].imag)
        flux = weights[instant] * view.intensity * np.pi * reach**2 / (disk.size * height)
        seen = flux[:, None] if spread is None else flux[:, None] * spread(view.velocity)
        lon = view.angle - geometry.rate(view.lat) * instants[exposure, instant] * (-1 if backwards else 1)
        changes[:, exposure] -= harmonics(lon, view.lat, lmax).T @ seen
