"""Where each point of the surface is at each time, how fast it moves, and how much of its light we receive."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .limb import intensity, law_of
from .orbit import Orbit
from .rotation import shear_drift, tilt
from .spheroid import flattened_flux, flattened_intensity, squeezed_axis, true_mu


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
    oblateness, gravity_darkening : float
        One minus the polar radius over the equatorial one, and the power of the gravity by which the intensity goes.
    companion : Orbit or None
        It hides points from a view. Velocities stay in the body's own frame, and fluxes are without its light.
    """

    period: float
    inclination: float
    vsini: float = 0.0
    rv: float = 0.0
    shear: float = 0.0
    limb_darkening: tuple[float, ...] = (0.0,)
    broadening: float = 0.0
    oblateness: float = 0.0
    gravity_darkening: float = 0.0
    companion: Orbit | None = None

    def __post_init__(self) -> None:
        # A list or an array would make the geometry unhashable.
        object.__setattr__(self, "limb_darkening", tuple(map(float, self.limb_darkening)))

    @property
    def equatorial_rate(self) -> float:
        """The angular velocity of the equator."""
        return 2 * math.pi / self.period

    @property
    def alone(self) -> Geometry:
        """The same body without its companion."""
        return self if self.companion is None else replace(self, companion=None)

    @property
    def height(self) -> float:
        """Of the outline on the sky, over its width."""
        return squeezed_axis(self.inclination, self.oblateness)[2]

    @property
    def is_transited(self) -> bool:
        """Whether it has a companion that can hide part of it."""
        return self.companion is not None and self.companion.has_disk

    @property
    def own_share(self) -> float:
        """The featureless body's share of the light, beside its companion's."""
        return 1.0 if self.companion is None else 1 / (1 + float(self.companion.light))

    @property
    def pace(self) -> float:
        """The period, or that of a rotation which would change a line profile as fast as the companion does."""
        return self.period if self.companion is None else min(self.period, self.companion.pace(self.vsini))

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

    def view(self, lon: ArrayLike, lat: ArrayLike, time: ArrayLike, size: float = 0.0) -> View:
        """The points that were at ``lon`` and ``lat`` at time zero, as seen at ``time``. The three broadcast.

        Points that stand for patches ``size`` radians across are hidden by degrees.
        """
        angle = np.asarray(lon) + self.rate(lat) * np.asarray(time)
        return View(self, angle, np.asarray(lat), np.asarray(time), size)

    def behind(self, x: np.ndarray, y: np.ndarray) -> View:
        """The points of the near side that lie at these places on the sky."""
        sin_i, cos_i, height = squeezed_axis(self.inclination, self.oblateness)
        z = np.sqrt(np.maximum(1 - x**2 - (y / height) ** 2, 0))
        front, up = tilt(y / height, z, sin_i, cos_i)  # a reflection, and so its own inverse
        return View(self.alone, np.arctan2(x, front), np.arcsin(np.clip(up, -1, 1)))


@dataclass
class View:
    """Points of a surface as the observer sees them. Each quantity is computed when it is first asked for.

    Attributes
    ----------
    angle : ndarray
        How far each point has turned past the central meridian. Every quantity has this shape.
    lat : ndarray
        The points' latitudes, which broadcast against ``angle``. On a flattened body they are reduced latitudes.
    time, size : optional
        As for `Geometry.view`.
    """

    geometry: Geometry
    angle: np.ndarray
    lat: np.ndarray
    time: np.ndarray | float = 0.0
    size: float = 0.0

    @cached_property
    def _axis(self) -> tuple[float, float, float]:
        return squeezed_axis(self.geometry.inclination, self.geometry.oblateness)

    def _tilted(self, front: np.ndarray, up: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sin_i, cos_i, _ = self._axis
        return tilt(front, up, sin_i, cos_i)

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
        return self._y_and_z[0] * self._axis[2]

    @property
    def mu(self) -> np.ndarray:
        """The cosine of the angle between the vertical and the line of sight; negative on the far side."""
        if not self.geometry.oblateness:
            return self._y_and_z[1]
        return true_mu(self._y_and_z[1], np.sin(self.lat), self.geometry.oblateness, self._axis[2])

    @property
    def hidden(self) -> np.ndarray | float:
        """The share of each point's patch that lies behind the companion."""
        companion = self.geometry.companion
        if companion is None or not np.any(companion.in_transit(self.time)):
            return 0.0
        x, y, z = companion.place(self.time)
        depth = companion.radius - np.hypot(self.x - x, self.y - y)
        if not self.size:
            return 1.0 * ((depth > 0) & (z > 0))
        # A soft edge adds area, which is taken back.
        area = companion.radius**2 / (companion.radius**2 + self.size**2 / 12)
        return area * np.clip(0.5 + depth / self.size, 0, 1) * (z > 0)

    @cached_property
    def velocity(self) -> np.ndarray:
        """Radial velocity; positive recedes."""
        geometry = self.geometry
        return geometry.rv + geometry.vsini * geometry.rate(self.lat) / geometry.equatorial_rate * self.x

    @cached_property
    def flux(self) -> np.ndarray:
        """Limb-darkened, projected flux per steradian: 0 where hidden, and 1 in all for a featureless disk."""
        flux = np.maximum(self._y_and_z[1], 0.0) * self.intensity
        return flux if self.geometry.companion is None else flux * (1 - self.hidden)

    @property
    def intensity(self) -> np.ndarray:
        """The featureless flux per area of the sky, once the outline is stretched to a circle."""
        geometry = self.geometry
        law = law_of(geometry.limb_darkening)
        mu = np.maximum(self._y_and_z[1], 0.0)
        if not geometry.oblateness:
            return intensity(law, mu)
        shape = geometry.oblateness, geometry.gravity_darkening
        total = flattened_flux(law, geometry.inclination, *shape)
        return flattened_intensity(law, mu, np.sin(self.lat), *shape, self._axis[2]) / total

    def line_of_sight(self) -> np.ndarray:
        """The unit vector to the observer, along a new first axis: radial, azimuthal (east), meridional (north)."""
        sin_i = math.sin(self.geometry.inclination)
        cos_i = math.cos(self.geometry.inclination)
        vertical = np.arctan2(np.sin(self.lat), (1 - self.geometry.oblateness) * np.cos(self.lat))
        _, azimuthal = tilt(-np.sin(self.angle), np.zeros(()), sin_i, cos_i)
        _, meridional = tilt(-np.sin(vertical) * np.cos(self.angle), np.cos(vertical), sin_i, cos_i)
        return np.stack([self.mu, azimuthal, meridional])
