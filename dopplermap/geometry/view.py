"""Where each point of the surface is at each time, how fast it moves, and how much of its light we receive."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .limb import intensity, law_of
from .rotation import shear_drift, tilt


@dataclass(frozen=True)
class Geometry:
    """A rotating body without its features, in days, km/s and radians.

    Attributes
    ----------
    period : float
        At the equator.
    inclination : float
        From 0 (north pole on) to pi.
    vsini, rv : float
        The projected equatorial speed, and the systemic velocity; positive recedes.
    shear : float
        Equatorial minus polar angular velocity.
    limb_darkening : tuple of float
        One coefficient for the linear law, two for the quadratic, four for Claret's.
    broadening : float
        FWHM of the Gaussian instrument profile.
    """

    period: float
    inclination: float
    vsini: float = 0.0
    rv: float = 0.0
    shear: float = 0.0
    limb_darkening: tuple[float, ...] = (0.0,)
    broadening: float = 0.0

    def __post_init__(self) -> None:
        # A list or an array would make the geometry unhashable.
        object.__setattr__(self, "limb_darkening", tuple(map(float, self.limb_darkening)))

    @property
    def equatorial_rate(self) -> float:
        """The angular velocity of the equator."""
        return 2 * math.pi / self.period

    def drift(self, lat: ArrayLike) -> np.ndarray:
        """The angular velocity at ``lat`` in the frame that turns with the equator."""
        return shear_drift(self.shear, np.sin(np.asarray(lat)))

    def rate(self, lat: ArrayLike) -> np.ndarray:
        """The angular velocity at ``lat``."""
        return self.equatorial_rate + self.drift(lat)

    @property
    def reach(self) -> float:
        """The greatest ``|velocity - rv|`` of any point."""
        lag = self.shear / self.equatorial_rate
        if -0.5 <= lag <= 1:  # the speed falls all the way from the equator to the pole
            return self.vsini
        turning_point = math.acos(math.sqrt((lag - 1) / (3 * lag)))
        speed = math.cos(turning_point) * float(self.rate(turning_point)) / self.equatorial_rate
        return self.vsini * max(abs(speed), 1.0)

    def view(self, lon: ArrayLike, lat: ArrayLike, time: ArrayLike) -> View:
        """The points that were at ``lon`` and ``lat`` at time zero, as seen at ``time``. The three broadcast."""
        angle = np.asarray(lon) + self.rate(lat) * np.asarray(time)
        return View(self, angle, np.asarray(lat))


@dataclass
class View:
    """Points of a surface as the observer sees them. Each quantity is computed when it is first asked for.

    Attributes
    ----------
    angle : ndarray
        How far each point has turned past the central meridian. Every quantity has this shape.
    lat : ndarray
        The points' latitudes, which broadcast against ``angle``.
    """

    geometry: Geometry
    angle: np.ndarray
    lat: np.ndarray

    def _tilted(self, front: np.ndarray, up: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inclination = self.geometry.inclination
        return tilt(front, up, math.sin(inclination), math.cos(inclination))

    @cached_property
    def _y_and_z(self) -> tuple[np.ndarray, np.ndarray]:
        return self._tilted(np.cos(self.lat) * np.cos(self.angle), np.sin(self.lat))

    @cached_property
    def x(self) -> np.ndarray:
        """Place on the sky towards the receding limb, in radii."""
        return np.cos(self.lat) * np.sin(self.angle)

    @property
    def y(self) -> np.ndarray:
        """Place on the sky along the projected axis, towards the north, in radii."""
        return self._y_and_z[0]

    @property
    def mu(self) -> np.ndarray:
        """The cosine of the angle between the vertical and the line of sight; negative on the far side."""
        return self._y_and_z[1]

    @cached_property
    def velocity(self) -> np.ndarray:
        """Radial velocity; positive recedes."""
        geometry = self.geometry
        return geometry.rv + geometry.vsini * geometry.rate(self.lat) / geometry.equatorial_rate * self.x

    @cached_property
    def flux(self) -> np.ndarray:
        """Limb-darkened, projected flux per steradian: 0 where hidden, and 1 in all for a featureless disk."""
        mu = np.maximum(self.mu, 0.0)
        return mu * intensity(law_of(self.geometry.limb_darkening), mu)

    def line_of_sight(self) -> np.ndarray:
        """The unit vector to the observer, along a new first axis: radial, azimuthal (east), meridional (north)."""
        _, azimuthal = self._tilted(-np.sin(self.angle), np.zeros(()))
        _, meridional = self._tilted(-np.sin(self.lat) * np.cos(self.angle), np.cos(self.lat))
        return np.stack([self.mu, azimuthal, meridional])
