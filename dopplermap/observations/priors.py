"""From a target's constraints to its priors, with a default for every parameter that is freed."""

from collections.abc import Sequence

import astropy.units as u
import numpy as np

from ..data.profiles import LineProfiles
from ..data.times import elapsed
from ..exceptions import DopplermapError
from ..models.companion import PREFIX
from ..models.target import RotatingTarget
from .base import DataSet, Free
from .company_priors import companion_ranges
from .datasets import curves_in, profiles_in
from .mean_line import fit_mean_line
from .rest_frame import orbit_of

# Degrees after which a parameter repeats.
TURNS = {"lon": 360.0, "phase": 360.0, "angle": 180.0, "companion_obliquity": 360.0, "companion_periastron": 360.0}

# The default ranges are wide enough to hold any value that a user would call roughly known.
_PERIOD_REACH = 0.2  # of the period
_CURVE_PERIOD_REACH = 0.3
_VELOCITY_REACH = 0.12  # of vsini
_VELOCITY_SIGMAS = 4
_LEAST_VSINI = 0.3  # of the measured one
_GREATEST_DRIFT = 0.2  # of the angular velocity, which is the Sun's shear

Range = tuple[float, float]


def _period_range(period: float, data: Sequence[DataSet]) -> Range:
    """A few peak widths round the periodogram's peak near ``period``, or 20% without a light curve."""
    curves = curves_in(data)
    if not curves:
        return (1 - _PERIOD_REACH) * period, (1 + _PERIOD_REACH) * period
    curve = max(curves, key=lambda curve: np.ptp(elapsed(curve.time)))
    span = np.ptp(elapsed(curve.time))
    widest = 1 + _CURVE_PERIOD_REACH
    if span < 2 * period:
        return (1 - _CURVE_PERIOD_REACH) * period, widest * period
    peak = curve.find_period(period / widest * u.day, period * widest * u.day).to_value(u.day)
    reach = min(_CURVE_PERIOD_REACH, peak / span)
    return peak * (1 - reach), peak * (1 + reach)


def _velocity_range(target: RotatingTarget, name: str, profiles: LineProfiles) -> Range:
    """Of vsini or rv, round what the mean line gives."""
    line = fit_mean_line(profiles, target, [free for free in ("vsini", "rv") if not target.fixed[free]])
    vsini = line.values.get("vsini", target.vsini.value)
    rv = line.values.get("rv", target.rv.value)
    step = float(np.median(np.diff(profiles.velocity.value)))
    reach = max(_VELOCITY_REACH * vsini, _VELOCITY_SIGMAS * line.errors.get(name, 0)) + step
    return (max(vsini - reach, _LEAST_VSINI * vsini), vsini + reach) if name == "vsini" else (rv - reach, rv + reach)


def _ranges_by_role(target: RotatingTarget, value: float, days: np.ndarray) -> dict[str, Range]:
    """In days, km/s and radians."""
    period = target.period.quantity.to_value(u.day)
    span = max(np.ptp(days), period)
    drift = _GREATEST_DRIFT * 2 * np.pi / period
    shear = min(drift, 2 * np.pi / span)  # at most one lap within the data
    right_angle = 0.5 * np.pi
    return {
        "shear": (-shear, shear),
        "drift": (-drift, drift),
        "peak_time": (days.min() - 0.25 * span, days.max() + 0.25 * span),
        "lifetime": (0.05 * span, 2 * span),
        "rv": (value - 0.5 * target.vsini.value, value + 0.5 * target.vsini.value),
        "limb_darkening": (0.0, 1.0),
        "lat": (-right_angle, right_angle),
        "inclination": (0.0, right_angle) if value <= 90 else (right_angle, np.pi),
        "radius": (0.0, right_angle),
        "width": (0.0, right_angle),
        "contrast": (-1.0, 1.0),
        "oblateness": (0.0, 1 / 3),
        "gravity_darkening": (0.0, 1.0),  # up to von Zeipel's law for the bolometric flux
    }


def _default_range(target: RotatingTarget, name: str, data: Sequence[DataSet], days: np.ndarray) -> Range:
    """The range of a parameter that has neither a prior nor two bounds."""
    origin = target.body.origins[name]
    role = origin.role if origin.is_known else ""
    value = getattr(target, name).value
    if role in TURNS:
        return (0.0, 180.0) if role == "angle" else (-180.0, 180.0)
    if role in ("vsini", "rv") and profiles_in(data) and target.vsini.value > 0:
        return _velocity_range(target, name, profiles_in(data)[0])
    ranges = _ranges_by_role(target, value, days)
    if role == "period":
        ranges[role] = _period_range(value * origin.scale, data)
    if origin.is_companions and (orbit := orbit_of(target)) is not None:
        ranges = {PREFIX + key: ends for key, ends in companion_ranges(orbit, days, profiles_in(data)).items()}
        if role == PREFIX + "conjunction":
            ranges[role] = (ranges[role][0] + value * origin.scale, ranges[role][1] + value * origin.scale)
    if role in ranges:
        low, high = ranges[role]
        return low / origin.scale, high / origin.scale
    if role in ("vsini", "broadening", "temperature") and value > 0:
        return 0.5 * value, 1.5 * value
    raise DopplermapError(f"{name} is free but has no range. Give it two bounds or a prior, or fix it.")


def prior_of(target: RotatingTarget, name: str, data: Sequence[DataSet], days: np.ndarray) -> Free:
    """The prior of one free parameter, for data at these ``days`` since ``t0``."""
    parameter = getattr(target, name)
    origin = target.body.origins[name]
    role = origin.role if origin.is_known else ""
    unit = parameter.unit or u.one
    if role == "wavenumber":
        raise DopplermapError(f"{name} is a whole number and cannot be fitted. Fix it, and use compare_models.")
    low, high = parameter.bounds
    if parameter.prior is not None:
        least, most = parameter.limits
        bounds = (least if low is None else max(low, least), most if high is None else min(high, most))
        return Free(name, unit, bounds, parameter.prior)
    if role == "inclination" and low is None and high is None:
        shows_north = parameter.value <= 90

        def isotropic(level: float) -> float:
            return np.degrees(np.arccos(1 - level if shows_north else -level))

        return Free(name, unit, prior=isotropic)
    if low is None or high is None:
        usual_low, usual_high = _default_range(target, name, data, days)
        low = usual_low if low is None else low
        high = usual_high if high is None else high
    low, high = np.clip([low, high], *parameter.limits)
    return Free(name, unit, (low, high), turn=TURNS.get(role, 0), on_sphere=role == "lat")
