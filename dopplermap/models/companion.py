"""A second body: a planet, a moon or another star."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import astropy.units as u
import numpy as np
from astropy.time import Time

from .._units import KMS, as_positive, as_quantity, as_value, days_since
from ..engines.company import ROLES
from ..exceptions import DopplermapError
from ..geometry.orbit import Orbit, Velocities
from .base import Physical, PhysicalModel, initialize

PREFIX = "companion_"  # of its parameters' names in a target
VELOCITY_ROLES = ("period", "conjunction", "semi_amplitude", "eccentricity", "periastron")

_SHORTEST_PERIOD = 1e-9  # in the period's unit; it is divided by
_MOST_ECCENTRIC = 0.99
_POSITIVE = (0.0, math.inf)
_ANY_VALUE = (-math.inf, math.inf)
_KINDS = {  # each parameter's unit in the engines, and its limits in its own
    "period": (u.day, (_SHORTEST_PERIOD, math.inf)),
    "conjunction": (u.day, _ANY_VALUE),
    "semi_amplitude": (KMS, _POSITIVE),
    "eccentricity": (u.one, (0.0, _MOST_ECCENTRIC)),
    "periastron": (u.rad, _ANY_VALUE),
    "radius": (u.one, _POSITIVE),
    "distance": (u.one, _POSITIVE),
    "inclination": (u.rad, (0.0, 180.0)),
    "obliquity": (u.rad, _ANY_VALUE),
    "light": (u.one, _POSITIVE),
}


def declare(role: str, value: u.Quantity | float) -> tuple[Physical, float]:
    """One of a companion's parameters, fixed, and the factor from its unit to the engines'. Times keep their unit."""
    unit, limits = _KINDS[role]
    homes = {u.rad: u.deg, u.one: None}
    home = as_quantity(value, u.day, f"The companion's {role}").unit if unit == u.day else homes.get(unit, unit)
    return Physical(default=0.0, unit=home, fixed=True, limits=limits), (home or u.one).to(unit)


@dataclass(frozen=True, eq=False)
class Ephemeris:
    """What a companion holds beside its parameters.

    Attributes
    ----------
    epoch : Time or None
        What its ``conjunction`` counts from; None for the target's ``t0``.
    times, speeds : optional
        The target's given velocities.
    """

    epoch: Time | None = None
    times: Time | u.Quantity | None = None
    speeds: u.Quantity | None = None

    def offset(self, t0: Time | None) -> float:
        """Days from ``t0`` to the epoch."""
        return 0.0 if self.epoch is None else float(days_since(self.epoch, t0, "The companion's conjunction"))

    def velocities(self, t0: Time | None) -> Velocities | None:
        """The given velocities, by days since ``t0``."""
        if self.times is None or self.speeds is None:
            return None
        days = days_since(self.times, t0, "The time of the companion's velocities")
        order = np.argsort(days)
        return Velocities(tuple(days[order].tolist()), tuple(self.speeds.value[order].tolist()))


def _checked_velocities(velocities: tuple[Time | u.Quantity, u.Quantity]) -> tuple[Time | u.Quantity, u.Quantity]:
    if not isinstance(velocities, tuple | list) or len(velocities) != 2:
        raise DopplermapError("velocities must be a pair: the times, and the target's velocity at each.")
    times, speeds = velocities
    times = times.copy() if isinstance(times, Time) else as_quantity(times, u.day, "The velocities' time")
    speeds = as_value(speeds, KMS, "velocities") * KMS
    if speeds.ndim != 1 or not speeds.size or times.shape != speeds.shape:
        raise DopplermapError(f"velocities has {times.size} times and {speeds.size} values. Give one value a time.")
    if not np.isfinite(speeds).all() or not np.isfinite(times.mjd if isinstance(times, Time) else times).all():
        raise DopplermapError("velocities holds NaN or infinite values. Remove them.")
    return times, speeds


class Companion(PhysicalModel):
    """A body in orbit with a `RotatingTarget`. Called with a time, it gives the target's orbital velocity.

    It moves the target's lines, hides part of its surface and adds light. In a target its parameters are named
    ``companion_period`` and so on. All start fixed, and all but the first two default to no effect.

    Parameters
    ----------
    period : `~astropy.units.Quantity`
        Of the orbit.
    conjunction : `~astropy.time.Time` or `~astropy.units.Quantity`
        When the companion is in front; a Quantity counts from the target's ``t0``. A Time is kept as `epoch`, and
        the parameter is then the delay after it, which starts at 0.
    semi_amplitude : `~astropy.units.Quantity`, optional
        Of the target, whose velocity on a circular orbit is
        ``rv - semi_amplitude * sin(2 pi (t - conjunction) / period)``.
    eccentricity : float, optional
        Up to 0.99.
    periastron : `~astropy.units.Quantity`, optional
        The argument of the target's periastron. At 90 degrees the conjunction is at periastron.
    radius, distance : float, optional
        The companion's radius and the semi-major axis, in the target's equatorial radii.
    inclination : `~astropy.units.Quantity`, optional
        Of the orbit. Below 90 degrees the companion crosses south of the disk's centre.
    obliquity : `~astropy.units.Quantity`, optional
        The angle on the sky between the orbit's axis and the target's. At 0 the companion moves as the surface does.
    light : float, optional
        Its flux over the featureless target's. With light, its own lines are sought in profiles and marginalised.
    velocities : pair, optional
        The times of the epochs and the target's velocity about ``rv`` at each, in place of a ``semi_amplitude``.
        Only a transit then needs the period and the conjunction.
    **kwargs
        ``fixed``, ``bounds``, ``tied``, ``prior`` and ``name``, as in astropy.

    Examples
    --------
    >>> import astropy.units as u
    >>> star = Companion(period=4 * u.day, conjunction=0 * u.day, semi_amplitude=30 * u.km / u.s)
    >>> star(1 * u.day)
    <Quantity -30. km / s>
    """

    n_inputs = 1
    n_outputs = 1
    _input_homes = (u.day,)

    def __init__(
        self,
        period: u.Quantity | None = None,
        conjunction: Time | u.Quantity | None = None,
        *,
        semi_amplitude: u.Quantity = 0 * KMS,
        eccentricity: float = 0.0,
        periastron: u.Quantity = 90 * u.deg,
        radius: float = 0.0,
        distance: float = 0.0,
        inclination: u.Quantity = 90 * u.deg,
        obliquity: u.Quantity = 0 * u.deg,
        light: float = 0.0,
        velocities: tuple[Time | u.Quantity, u.Quantity] | None = None,
        **kwargs: object,
    ) -> None:
        if period is None or conjunction is None:
            if velocities is None or radius:
                raise DopplermapError("A companion needs its period and its conjunction. Give both.")
            period = 1 * u.day if period is None else period
            conjunction = 0 * u.day if conjunction is None else conjunction
        as_positive(period, u.day, "The companion's period")
        epoch = None
        if isinstance(conjunction, Time):
            if not conjunction.isscalar:
                raise DopplermapError("conjunction must be one time.")
            epoch = conjunction
            conjunction = 0 * u.day
        self.ephemeris = Ephemeris(epoch) if velocities is None else Ephemeris(epoch, *_checked_velocities(velocities))
        given = (period, conjunction, semi_amplitude, eccentricity, periastron)
        values = dict(zip(ROLES, (*given, radius, distance, inclination, obliquity, light), strict=True))
        initialize(self, {role: declare(role, value)[0] for role, value in values.items()}, values, **kwargs)
        self._check()

    def _check(self) -> None:
        if self.ephemeris.speeds is not None and self.semi_amplitude.value:
            raise DopplermapError("A companion takes either velocities or a semi_amplitude. Leave one out.")
        nearest = self.distance.value * (1 - self.eccentricity.value)
        if self.radius.value and nearest < 1 + self.radius.value:
            raise DopplermapError(
                f"A companion of radius {self.radius.value:g} that comes within {nearest:g} of the target's centre "
                "touches it. Give its distance: the semi-major axis, in the target's radii."
            )

    def _default_inputs_outputs(self) -> None:
        self._inputs = ("time",)
        self._outputs = ("velocity",)

    @property
    def epoch(self) -> Time | None:
        """The date from which ``conjunction`` counts, if it was given as one."""
        return self.ephemeris.epoch

    @property
    def _origin(self) -> Time | None:
        """The date from which a lone companion counts its times."""
        times = self.ephemeris.times
        return times.min() if self.epoch is None and isinstance(times, Time) else self.epoch

    def _days(self, time: Time | u.Quantity) -> np.ndarray:
        if isinstance(time, Time) and self._origin is None:
            raise DopplermapError("time is a Time, but the conjunction is not. Give both as dates, or neither.")
        return days_since(time, self._origin)

    def prepare_inputs(self, *inputs: Time | u.Quantity, **kwargs: object) -> tuple[list[u.Quantity], tuple]:
        """Turn a `~astropy.time.Time` into the time since the epoch, which astropy can broadcast."""
        time = self._days(inputs[0]) * u.day if self._has_units else inputs[0]
        return super().prepare_inputs(time, *inputs[1:], **kwargs)

    def _orbit(self, numbers: np.ndarray) -> Orbit:
        homes = (getattr(self, role).home or u.one for role in ROLES)
        values = [home.to(_KINDS[role][0], number) for role, home, number in zip(ROLES, homes, numbers, strict=True)]
        return Orbit(*values, velocities=self.ephemeris.velocities(self._origin))

    def evaluate(self, time: u.Quantity, *parameters: u.Quantity | float) -> u.Quantity:
        """The target's velocity about its ``rv``, for the given parameter values."""
        speed = self._orbit(self._numbers(parameters)).velocity(u.Quantity(time, u.day).value)
        return speed * KMS if self._has_units else speed

    def in_transit(self, time: Time | u.Quantity, duration: u.Quantity | None = None) -> np.ndarray:
        """Which times fall in a transit, so that ``data[~companion.in_transit(data.time)]`` leaves them out.

        Parameters
        ----------
        time : `~astropy.time.Time` or `~astropy.units.Quantity`
            A Quantity counts from where ``conjunction`` does.
        duration : `~astropy.units.Quantity`, optional
            Of the stretch round each conjunction. With it, the period and the conjunction are all that is needed.

        Returns
        -------
        ndarray of bool
        """
        orbit = self._orbit(self._values())
        days = self._days(time)
        if duration is not None:
            since = (days - orbit.conjunction + 0.5 * orbit.period) % orbit.period - 0.5 * orbit.period
            return np.abs(since) < 0.5 * as_positive(duration, u.day, "duration")
        if not orbit.has_disk:
            raise DopplermapError("This companion has no radius, so give the duration of its transits.")
        return orbit.in_transit(days)


def companion_from(values: Mapping[str, u.Quantity | float], ephemeris: Ephemeris) -> Companion:
    """A companion with the ``values`` that a target has for it, by the target's names."""
    companion = Companion(values[PREFIX + "period"], values[PREFIX + "conjunction"])
    companion.ephemeris = ephemeris
    for role in ROLES:
        setattr(companion, role, values[PREFIX + role])
    return companion
