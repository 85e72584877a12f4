"""A companion: how its orbit moves the body, where it stands on the sky, and what its light adds."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

Number = float | np.ndarray

_KEPLER_TOLERANCE = 1e-12  # radians
_MOST_KEPLER_STEPS = 30  # Newton's method needs 11 at an eccentricity of 0.99
_DANBY_START = 0.85  # eccentricities ahead of the mean anomaly, from where Newton's method always converges
# A transit changes as much while the companion moves by its own radius as a spot does in a fifth of a rotation.
_RADII_A_PERIOD = 5.0
_SMALLEST_RESOLVED = 0.02  # radii; the ingress of a smaller companion is too shallow to need more instants


class Place(NamedTuple):
    """The companion's centre, in the body's equatorial radii and the axes of `~dopplermap.geometry.rotation`."""

    x: np.ndarray
    y: np.ndarray
    z: np.ndarray


class Velocities(NamedTuple):
    """The body's velocity at some times, which rise."""

    days: tuple[float, ...]
    speeds: tuple[float, ...]

    def nearest(self, time: Number) -> np.ndarray:
        """The index of the entry that is nearest to each ``time``."""
        days = np.array(self.days)
        return np.searchsorted(0.5 * (days[1:] + days[:-1]), time)


def eccentric_anomaly(mean_anomaly: np.ndarray, eccentricity: Number) -> np.ndarray:
    """The solution of Kepler's equation."""
    anomaly = mean_anomaly + _DANBY_START * eccentricity * np.sign(np.sin(mean_anomaly))
    for _ in range(_MOST_KEPLER_STEPS):
        step = (anomaly - eccentricity * np.sin(anomaly) - mean_anomaly) / (1 - eccentricity * np.cos(anomaly))
        anomaly = anomaly - step
        if np.all(np.abs(step) < _KEPLER_TOLERANCE):
            break
    return anomaly


def overlap(distance: np.ndarray, radius: Number) -> np.ndarray:
    """The area that a circle of ``radius`` shares with a unit circle whose centre is ``distance`` away."""
    distance = np.maximum(distance, np.finfo(float).eps)
    radius = np.maximum(radius, np.finfo(float).eps)
    own_angle = np.arccos(np.clip((distance**2 + radius**2 - 1) / (2 * distance * radius), -1, 1))
    unit_angle = np.arccos(np.clip((distance**2 - radius**2 + 1) / (2 * distance), -1, 1))
    return radius**2 * (own_angle - 0.5 * np.sin(2 * own_angle)) + unit_angle - 0.5 * np.sin(2 * unit_angle)


@dataclass(frozen=True)
class Orbit:
    """The numbers of a `~dopplermap.Companion`, in days since ``t0``, km/s and radians.

    For a batch of orbits they are arrays that broadcast against the times. ``velocities`` take the place of the
    Keplerian ones.
    """

    period: Number
    conjunction: Number
    semi_amplitude: Number = 0.0
    eccentricity: Number = 0.0
    periastron: Number = 0.5 * math.pi
    radius: Number = 0.0
    distance: Number = 0.0
    inclination: Number = 0.5 * math.pi
    obliquity: Number = 0.0
    light: Number = 0.0
    velocities: Velocities | None = field(default=None, kw_only=True)

    @property
    def moves(self) -> bool:
        """Whether the body's lines move."""
        return self.velocities is not None or bool(np.count_nonzero(self.semi_amplitude))

    @property
    def has_disk(self) -> bool:
        """Whether the companion can hide anything."""
        return bool(np.count_nonzero(self.radius))

    def _polar(self, time: Number) -> tuple[np.ndarray, Number]:
        """The angle past conjunction, and the separation in semi-major axes."""
        phase = 2 * np.pi * (np.asarray(time) - self.conjunction) / self.period
        eccentricity = self.eccentricity
        if not np.count_nonzero(eccentricity):
            return phase, 1.0
        stretch = np.sqrt((1 + eccentricity) / (1 - eccentricity))
        true_at_conjunction = 0.5 * np.pi - self.periastron
        at_conjunction = 2 * np.arctan(np.tan(0.5 * true_at_conjunction) / stretch)
        mean_anomaly = (phase + at_conjunction - eccentricity * np.sin(at_conjunction)) % (2 * np.pi)
        anomaly = eccentric_anomaly(mean_anomaly, eccentricity)
        true_anomaly = 2 * np.arctan(stretch * np.tan(0.5 * anomaly))
        return true_anomaly - true_at_conjunction, 1 - eccentricity * np.cos(anomaly)

    def velocity(self, time: Number) -> np.ndarray:
        """The body's radial velocity about the systemic one; positive recedes."""
        if self.velocities is not None:
            return np.array(self.velocities.speeds)[self.velocities.nearest(time)] + 0.0 * self.period
        angle, _ = self._polar(time)
        return self.semi_amplitude * (self.eccentricity * np.cos(self.periastron) - np.sin(angle))

    def place(self, time: Number) -> Place:
        """Where the companion is."""
        angle, separation = self._polar(time)
        along = self.distance * separation * np.sin(angle)
        front = self.distance * separation * np.cos(angle)
        across = -front * np.cos(self.inclination)
        cosine = np.cos(self.obliquity)
        sine = np.sin(self.obliquity)
        return Place(along * cosine - across * sine, along * sine + across * cosine, front * np.sin(self.inclination))

    def in_transit(self, time: Number) -> np.ndarray:
        """Whether the companion is in front of the sphere that holds the body."""
        x, y, z = self.place(time)
        return (z > 0) & (np.hypot(x, y) < 1 + self.radius) & (self.radius > 0)

    def own_light(self, time: Number, height: Number = 1.0) -> Number:
        """The companion's light that the body, whose outline has this ``height`` over its width, does not hide.

        A flattened limb is taken as the circle that touches it where the companion is.
        """
        if not (self.has_disk and np.count_nonzero(self.light)):
            return self.light
        x, y, z = self.place(time)
        distance = np.hypot(x, y)
        bearing = np.arctan2(y, x)
        limb = 1 / np.hypot(np.cos(bearing), np.sin(bearing) / height)
        radius = np.maximum(self.radius, np.finfo(float).eps) / limb
        return self.light * (1 - (z < 0) * overlap(distance / limb, radius) / (np.pi * radius**2))

    @property
    def greatest_acceleration(self) -> float:
        """A bound on that of the body, in km/s a day."""
        return float(np.max(2 * np.pi * self.semi_amplitude / (self.period * (1 - self.eccentricity) ** 2)))

    def pace(self, vsini: float) -> float:
        """The period of a rotation that changes the data as fast as the companion does. Light curves have no vsini."""
        paces = [math.inf]
        if vsini and self.greatest_acceleration:
            paces.append(2 * math.pi * vsini / self.greatest_acceleration)
        if self.has_disk:
            quickening = np.sqrt((1 + self.eccentricity) / (1 - self.eccentricity))
            speed = 2 * np.pi * self.distance / self.period * quickening
            paces.append(float(np.min(_RADII_A_PERIOD * np.clip(self.radius, _SMALLEST_RESOLVED, 1) / speed)))
        return min(paces)
