"""What a companion does to a batch of bodies: it hides part of each, moves its lines and adds light."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from ..exceptions import DopplermapError
from ..geometry.orbit import Orbit, Velocities
from . import layout as at
from . import observe, shadow
from .grid import Surface, hidden_pieces
from .jit import Array
from .observe import Engine
from .shift import shifted_changes
from .velocity_bins import VelocityBins, bin_pieces

ROLES = tuple(field.name for field in fields(Orbit) if field.name != "velocities")
_RADIUS = ROLES.index("radius")
_DISTANCE = ROLES.index("distance")
_STILL = 1e-6  # spacings; a line that moves less is left where it is

Surfaces = Callable[[int], Surface] | None  # of each body, if the grid engine computes them


@dataclass(frozen=True)
class Company:
    """The companions of a batch. ``numbers`` has a row for each body, and a column for each of the ``ROLES``."""

    numbers: Array
    velocities: Velocities | None = None

    def __post_init__(self) -> None:
        if np.count_nonzero((self.numbers[:, _RADIUS] > 0) & (self.numbers[:, _DISTANCE] <= 1)):
            raise DopplermapError(
                "A companion with a radius needs a distance of more than 1, in the target's radii. "
                "Give one, and keep its bounds above 1."
            )

    @classmethod
    def of(cls, orbit: Orbit) -> Company:
        """For one body."""
        return cls(np.array([[getattr(orbit, role) for role in ROLES]]), orbit.velocities)

    def some(self, chosen: list[int] | slice | Array) -> Company:
        """Those of some of the bodies."""
        return Company(self.numbers[chosen], self.velocities)

    @property
    def first(self) -> Orbit:
        """The first body's."""
        return Orbit(*self.numbers[0].tolist(), velocities=self.velocities)

    @property
    def orbits(self) -> Orbit:
        """All, to broadcast as bodies x exposures x instants. Equal ones are computed once."""
        if not np.count_nonzero(self.numbers != self.numbers[0]):
            return self.first
        return Orbit(*self.numbers.T[:, :, None, None], velocities=self.velocities)

    def _events(self, instants: Array, weights: Array) -> Array:
        """The instants of transit, as `shadow.hidden_light` takes them."""
        orbits = self.orbits
        shape = (len(self.numbers), *instants.shape)
        x, y, z = orbits.place(instants)
        in_front = (z > 0) & (x * x + y * y < (1 + orbits.radius) ** 2) & (orbits.radius > 0)
        body, exposure, instant = where = np.nonzero(np.broadcast_to(in_front, shape))
        x = np.broadcast_to(x, shape)[where]
        y = np.broadcast_to(y, shape)[where]
        times = instants[exposure, instant]
        return np.column_stack([body, exposure, times, weights[instant], x, y, self.numbers[body, _RADIUS]])

    def hidden(self, rows: Array, surfaces: Surfaces, bins: VelocityBins, instants: Array, weights: Array) -> Array:
        """Bodies x exposures x bins: the light behind the companions."""
        events = self._events(instants, weights)
        if surfaces is None:
            return shadow.hidden_light(rows, bins, events, len(instants), bins is shadow.FLUX_BINS)
        out = np.zeros((len(rows), len(instants), bins.size))
        for body, exposure, time, weight, *disk in events:
            velocity, flux = hidden_pieces(rows[int(body)], surfaces(int(body)), time, *disk)
            bin_pieces(bins, velocity, weight * flux, out[int(body), int(exposure)])
        return out

    def light_curves(self, flux: Array, rows: Array, surfaces: Surfaces, instants: Array, weights: Array) -> Array:
        """The bodies' own ``flux`` with transits and the companions' light, over that of a featureless pair."""
        if self.orbits.has_disk:
            flux = flux - self.hidden(rows, surfaces, shadow.FLUX_BINS, instants, weights).sum(axis=2)
        return self.diluted(flux, rows, instants, weights)

    def diluted(self, flux: Array, rows: Array, instants: Array, weights: Array) -> Array:
        """The bodies' ``flux`` with the companions' light, over that of a featureless pair."""
        orbits = self.orbits
        if not np.count_nonzero(orbits.light):
            return flux
        height = np.hypot(
            (1 - rows[:, at.OBLATENESS]) * np.sin(rows[:, at.INCLINATION]), np.cos(rows[:, at.INCLINATION])
        )
        total = flux[..., None] + orbits.own_light(instants, height[:, None, None])
        return np.broadcast_to(total / (1 + orbits.light), (len(rows), *instants.shape)) @ weights

    def shifts(self, bins: VelocityBins, instants: Array, frame: Array | None) -> Array | None:
        """Bodies x exposures x instants: how many spacings the lines lie from the ``frame``; None for not at all."""
        velocity = self.orbits.velocity(instants) - (0.0 if frame is None else frame[:, None])
        if not velocity.size or np.abs(velocity).max() < _STILL * bins.spacing:
            return None
        shifts = np.empty((len(self.numbers), *instants.shape))
        shifts[:] = velocity / bins.spacing
        return shifts


def moved(changes: Array, disk: Array, shifts: Array, weights: Array) -> Array:
    """`shifted_changes`, for arrays of any layout."""
    return shifted_changes(np.ascontiguousarray(changes), np.ascontiguousarray(disk), shifts, weights)


@dataclass
class Shadowed:
    """An ``engine`` with one body's transits, for `observe.line_profile`. The lines stay in the body's own frame."""

    engine: Engine
    company: Company
    surfaces: Surfaces

    def binned_flux(self, params: Array, bins: VelocityBins, instants: Array, weights: Array) -> Array:
        """What the features and the shadow add to the featureless disk in each exposure; the last row is that disk."""
        flux = self.engine.binned_flux(params, bins, instants, weights)
        flux[:-1] -= self.company.hidden(params[None], self.surfaces, bins, instants, weights)[0]
        return flux

    def has_sharp_form(self, params: Array) -> bool:
        """Whether `sharp_profile` applies."""
        return not self.company.first.has_disk and self.engine.has_sharp_form(params)

    def sharp_profile(self, params: Array, time: Array, velocity: Array, step: float) -> Array:
        """The unbroadened profile, where nothing is hidden."""
        return self.engine.sharp_profile(params, time, velocity, step)

    def light_curve(self, params: Array, instants: Array, weights: Array, step: float) -> Array:
        """Flux in each exposure, relative to a featureless pair."""
        flux = self.engine.light_curve(params, instants, weights, step)
        return self.company.light_curves(flux[None], params[None], self.surfaces, instants, weights)[0]

    def line_profile(self, params: Array, time: Array, velocity: Array, exposure: Array) -> Array:
        """The moving and diluted profile at full accuracy, at the points that three equally long arrays give."""
        orbit = self.company.first
        period = min(params[at.PERIOD], orbit.pace(params[at.VSINI]))
        instants, weights = observe.profile_instants(params, time, exposure, period)
        at_rest = velocity[:, None] - orbit.velocity(instants)
        engine = self if orbit.has_disk else self.engine
        values = observe.line_profile(engine, params, instants.ravel(), at_rest.ravel(), np.zeros(instants.size))
        return values.reshape(instants.shape) @ weights / (1 + orbit.light)
