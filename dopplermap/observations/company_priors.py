"""The default ranges of a companion's free parameters."""

import math
from collections.abc import Sequence

import numpy as np

from ..data.profiles import LineProfiles
from ..geometry.orbit import Orbit

_FASTEST = 200.0  # km/s; only the closest pairs of stars move faster
_MOST_ECCENTRIC = 0.9
_SIZE_FACTOR = 1.5  # either way, on a radius or a distance that is roughly known
_PERIOD_REACH = 0.1  # of the period, however short the data
_CONJUNCTION_REACH = 0.75  # periods; more than a half, so that one whole peak of the likelihood is always inside


def companion_ranges(
    orbit: Orbit, days: np.ndarray, profiles: Sequence[LineProfiles]
) -> dict[str, tuple[float, float]]:
    """By role, in days, km/s and radians. That of the conjunction counts from its present value."""
    period = float(orbit.period)
    radius = float(orbit.radius)
    distance = float(orbit.distance)
    # A transit may slip by about its duration, and an orbit by half a turn.
    slip = period * (1 + radius) / (math.pi * distance) if radius else _CONJUNCTION_REACH * period
    farthest = max(float(np.abs(days - orbit.conjunction).max()), period)
    reach = period * min(slip / farthest, _PERIOD_REACH)
    ranges = {
        "period": (period - reach, period + reach),
        "conjunction": (-slip, slip),
        "eccentricity": (0.0, _MOST_ECCENTRIC),
        "periastron": (-math.pi, math.pi),
        "obliquity": (-math.pi, math.pi),
        "light": (0.0, max(2 * float(orbit.light), 1.0)),
    }
    if profiles:
        ranges["semi_amplitude"] = (0.0, max(2 * float(orbit.semi_amplitude), _FASTEST))
    if radius:
        nearest = distance * (1 - float(orbit.eccentricity))
        grazing = math.acos(min((1 + radius) / nearest, 1.0))
        crosses_south = orbit.inclination <= 0.5 * math.pi
        ranges["radius"] = (radius / _SIZE_FACTOR, radius * _SIZE_FACTOR)
        ranges["distance"] = (max(distance / _SIZE_FACTOR, 1 + radius), distance * _SIZE_FACTOR)
        ranges["inclination"] = (grazing, 0.5 * math.pi) if crosses_south else (0.5 * math.pi, math.pi - grazing)
    return ranges
