"""From a target's constraints to its priors, with a default for every parameter that is freed."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np

from ..data.lightcurve import LightCurve
from ..data.profiles import LineProfiles
from ..data.times import elapsed
from ..exceptions import DopplermapError
from ..models.target import RotatingTarget
from .base import Free
from .mean_line import fit_mean_line

TURNS = {"lon": 360.0, "phase": 360.0, "angle": 180.0}  # degrees after which a parameter repeats


def _period_range(period: float, data: Sequence[Any]) -> tuple[float, float]:
    """A few peak widths round the periodogram's peak near ``period``, or 20% without a light curve."""
    curves = [dataset for dataset in data if isinstance(dataset, LightCurve)]
    if not curves:
        return 0.8 * period, 1.2 * period
    curve = max(curves, key=lambda curve: np.ptp(elapsed(curve.time)))
    span = np.ptp(elapsed(curve.time))
    if span < 2 * period:
        return 0.7 * period, 1.3 * period
    peak = curve.find_period(period / 1.3 * u.day, period * 1.3 * u.day).to_value(u.day)
    reach = min(0.3, peak / span)
    return peak * (1 - reach), peak * (1 + reach)


def _default_range(target: RotatingTarget, name: str, data: Sequence[Any], days: np.ndarray) -> tuple[float, float]:
    """The range of a parameter that has neither a prior nor two bounds."""
    origin, value = target.body.origins[name], getattr(target, name).value
    period = target.period.quantity.to_value(u.day)
    spin, span = 2 * np.pi / period, max(np.ptp(days), period)
    if origin.is_known:
        if origin.role in TURNS:
            return (0.0, 180.0) if origin.role == "angle" else (-180.0, 180.0)
        if origin.role == "period":
            low, high = _period_range(period, data)
            return low / origin.scale, high / origin.scale
        profiles = [dataset for dataset in data if isinstance(dataset, LineProfiles)]
        if origin.role in ("vsini", "rv") and profiles and target.vsini.value > 0:
            line = fit_mean_line(profiles[0], target, [each for each in ("vsini", "rv") if not target.fixed[each]])
            vsini, rv = (line.values.get(each, getattr(target, each).value) for each in ("vsini", "rv"))
            reach = max(0.12 * vsini, 4 * line.errors.get(name, 0)) + float(
                np.median(np.diff(profiles[0].velocity.value))
            )
            return (max(vsini - reach, 0.3 * vsini), vsini + reach) if name == "vsini" else (rv - reach, rv + reach)
        in_engine_units = {
            "shear": (-min(0.2 * spin, 2 * np.pi / span), min(0.2 * spin, 2 * np.pi / span)),
            "drift": (-0.2 * spin, 0.2 * spin),
            "peak_time": (days.min() - 0.25 * span, days.max() + 0.25 * span),
            "lifetime": (0.05 * span, 2 * span),
            "rv": (value - 0.5 * target.vsini.value, value + 0.5 * target.vsini.value),
            "limb_darkening": (0.0, 1.0),
            "lat": (-0.5 * np.pi, 0.5 * np.pi),
            "inclination": (0.0, 0.5 * np.pi) if value <= 90 else (0.5 * np.pi, np.pi),
            "radius": (0.0, 0.5 * np.pi),
            "width": (0.0, 0.5 * np.pi),
            "contrast": (-1.0, 1.0),
        }
        if origin.role in in_engine_units:
            low, high = in_engine_units[origin.role]
            return low / origin.scale, high / origin.scale
        if origin.role in ("vsini", "broadening", "temperature") and value > 0:
            return 0.5 * value, 1.5 * value
    raise DopplermapError(f"{name} is free but has no range. Give it two bounds or a prior, or fix it.")


def prior_of(target: RotatingTarget, name: str, data: Sequence[Any], days: np.ndarray) -> Free:
    """The prior of one free parameter."""
    parameter, origin = getattr(target, name), target.body.origins[name]
    role, unit = origin.role if origin.is_known else "", parameter.unit or u.one
    if role == "wavenumber":
        raise DopplermapError(f"{name} is a whole number and cannot be fitted. Fix it, and use compare_models.")
    low, high = parameter.bounds
    if parameter.prior is not None:
        least, most = parameter.limits
        bounds = (least if low is None else max(low, least), most if high is None else min(high, most))
        return Free(name, unit, bounds, parameter.prior)
    if role == "inclination" and low is None and high is None:
        north = parameter.value <= 90

        def isotropic(level: float) -> float:
            return np.degrees(np.arccos(1 - level if north else -level))

        return Free(name, unit, prior=isotropic)
    if low is None or high is None:
        usual = _default_range(target, name, data, days)
        low, high = usual[0] if low is None else low, usual[1] if high is None else high
    low, high = np.clip([low, high], *parameter.limits)
    return Free(name, unit, (low, high), None, TURNS.get(role, 0), role == "lat")
