"""From flags and data to a target. What the flags leave out is measured, and keeps its error."""

from __future__ import annotations

import logging
from argparse import Namespace
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.modeling import Parameter
from astropy.time import Time

from .._units import KMS, days_since
from ..data.lightcurve import LightCurve
from ..data.profiles import LineProfiles
from ..exceptions import DopplermapError, warn
from ..inference.checks.measure import Rotation, measure_line, measure_period
from ..inference.company import at_rest, with_measured_orbit
from ..models.companion import PREFIX
from ..models.target import RotatingTarget
from ..observations.datasets import check_data, first_time
from . import company, inputs

log = logging.getLogger(__name__)

MEASURABLE = ("rv", "vsini", "period")
# These let a target be built before its values are known. 60 deg is the median inclination of random axes.
_STAND_INS = {"inclination": 60 * u.deg, "period": 1 * u.day, "rv": 0 * KMS}
# Where the fit of the mean line starts: a slow rotator in an echelle spectrograph.
_FIRST_VSINI = 10 * KMS
_FIRST_BROADENING = 5 * KMS
_PERIOD_SIGMAS = 4  # a measured period may move this many errors, which cuts off less than 1e-4 of a Gaussian

Body = dict[str, u.Quantity]  # the arguments of `RotatingTarget`
DataSets = list[LineProfiles | LightCurve]
PeriodLimits = tuple[u.Quantity | None, u.Quantity | None]


class Observed(NamedTuple):
    """The arguments of `RotatingTarget`, the data sets, and what was measured from them."""

    body: Body
    data: DataSets
    measured: Rotation


def _completed(body: Body) -> Body:
    return body | {name: value for name, value in _STAND_INS.items() if body[name] is None}


def _measure_line(args: Namespace, observed: Observed, target: RotatingTarget) -> None:
    """Fill in the rv and vsini that the flags leave out, if there are profiles."""
    body, data, measured = observed
    names = [name for name in ("rv", "vsini") if body[name] is None]
    if not names or not any(isinstance(dataset, LineProfiles) for dataset in data):
        return
    if body["vsini"] is None:
        target.vsini = _FIRST_VSINI
        if body["broadening"] is None:
            target.broadening = _FIRST_BROADENING
            names.append("broadening")
    nuisances = ["limb_darkening"] if args.limb_darkening is None else []
    if not measure_line(measured, data, target, names + nuisances):
        raise DopplermapError(measured.sentences[-1])
    body.update({name: getattr(target, name).quantity for name in names})


def _measure_period(args: Namespace, observed: Observed, target: RotatingTarget, limits: PeriodLimits) -> None:
    """Fill in the period, if the flags leave it out and the data give one."""
    body, data, measured = observed
    curves = [dataset for dataset in data if isinstance(dataset, LightCurve)]
    if args.period == "auto" and curves:
        body["period"] = max(curves, key=len).find_period()
        measured.sentences.append(f"The periodogram gives a period of {body['period']:.5g}.")
    elif body["period"] is None:
        check_data(target, data)
        inclination = None if body["inclination"] is None else target.inclination.value
        measure_period(measured, data, target, inclination, limits)
        body["period"] = measured.period


def _require_period(observed: Observed) -> None:
    measured = observed.measured
    if observed.body["period"] is None:
        raise DopplermapError(f'{measured.sentences[-1]} Its flag is --period, such as --period "5 h".')
    if measured.aliases:
        warn(f"The period is ambiguous, and the result holds only for {measured.period:.4g}. {measured.sentences[-1]}")


def _with_company(args: Namespace, observed: Observed) -> Observed:
    """With the companion among the body's arguments, and the data in the frame of its orbit."""
    companion = company.companion_of(args, observed.data)
    data = company.without_transits(args, companion, observed.data)
    if companion is None:
        return observed
    body = {"t0": first_time(observed.data)} | observed.body | {"companion": companion}
    own = Namespace(free=[name for name in getattr(args, "free", ()) if name.replace("-", "_").startswith(PREFIX)])
    for flag in ("bounds", "fix"):
        setattr(
            own, flag, [words for words in getattr(args, flag, ()) if words[0].replace("-", "_").startswith(PREFIX)]
        )
    target = constrained(RotatingTarget(None, **_completed(body)), own, None)
    check_data(target, data)
    with_measured_orbit(target, data)
    return Observed(body | {"companion": target.companion}, at_rest(target, data), observed.measured)


def given_t0(args: Namespace, first: Time | None) -> Time | None:
    """The date that ``--t0`` gives, if any, for data whose ``first`` epoch this is."""
    if (text := getattr(args, "t0", None)) is None:
        return None
    if first is None:
        raise DopplermapError("--t0 needs data with dates, and these have only elapsed times. Give --time-format.")
    moment = company.moment_of(text, "--t0", args.time_format, first)
    return moment if isinstance(moment, Time) else first + moment


def _warn_of_distant_t0(args: Namespace, body: Body, data: DataSets) -> None:
    """The period and the shear carry the surface from the data to t0."""
    days = np.concatenate([days_since(dataset.time, body["t0"]) for dataset in data])
    if np.abs(days).min() <= np.ptp(days):
        return
    freed = [*args.free, *(words[0] for words in args.bounds)]
    if args.period in (None, "auto") or "period" in freed:
        warn(
            "The data lie far from t0, so the period's error smears the longitudes. Fix --period at the value of the "
            "ephemeris, or leave out --t0."
        )
    if body["shear"] != 0 or "shear" in freed:
        warn(
            "The data lie far from t0, where the map is drawn, so shear winds it up. Move --t0 towards the data by a "
            "whole number of periods."
        )


def read_and_measure(args: Namespace, limits: PeriodLimits = (None, None), needs_period: bool = True) -> Observed:
    """Check the flags, read the data, and measure the rest. ``limits`` are those of the period's search."""
    body = inputs.body_properties(args) | company.flattening(args)
    RotatingTarget(None, **_completed(body))  # a bad value is refused before any file is read
    data = inputs.read_data(args, body)
    if (t0 := given_t0(args, first_time(data))) is not None:
        body["t0"] = t0
        _warn_of_distant_t0(args, body, data)
    observed = _with_company(args, Observed(body, data, Rotation()))
    body = observed.body
    target = RotatingTarget(None, **_completed(body))
    _measure_line(args, observed, target)
    _measure_period(args, observed, target, limits)
    if needs_period:
        _require_period(observed)
    for sentence in observed.measured.sentences:
        log.info("Measured: %s", sentence)
    return observed._replace(body=_completed(body))


def period_bounds(measured: Rotation) -> tuple[u.Quantity, u.Quantity]:
    """The range that holds a measured period."""
    reach = _PERIOD_SIGMAS * measured.period_error
    return max(measured.period - reach, 0.5 * measured.period), measured.period + reach


def _parameters(target: RotatingTarget, name: str, flag: str) -> list[Parameter]:
    """The parameter ``name``, or all that are numbered or banded forms of it."""
    name = name.replace("-", "_")
    if name in target.param_names:
        return [getattr(target, name)]
    forms = [getattr(target, form) for form in target.param_names if form.startswith(name + "_")]
    if not forms:
        raise DopplermapError(f"{flag} names {name!r}, but the parameters are {', '.join(target.param_names)}.")
    return forms


def _free_measured(target: RotatingTarget, args: Namespace, measured: Rotation) -> None:
    for name in MEASURABLE:
        if getattr(measured, name) is not None or getattr(args, name) == "auto":
            getattr(target, name).fixed = False
    if measured.period is not None:
        target.period.bounds = period_bounds(measured)


def constrained(target: RotatingTarget, args: Namespace, measured: Rotation | None) -> RotatingTarget:
    """``target``, with what was ``measured`` set free, and then as ``--free``, ``--bounds`` and ``--fix`` say."""
    if measured is not None:
        _free_measured(target, args, measured)
    for name in args.free:
        for parameter in _parameters(target, name, "--free"):
            parameter.fixed = False
    for name, *ends in args.bounds:
        for parameter in _parameters(target, name, "--bounds"):
            parameter.bounds = [inputs.quantity(end, parameter.unit or u.one, f"--bounds {name}") for end in ends]
            parameter.fixed = False
    for name, value in getattr(args, "fix", ()):
        for parameter in _parameters(target, name, "--fix"):
            parameter.quantity = inputs.quantity(value, parameter.unit or u.one, f"--fix {name}")
            parameter.fixed = True
    return target
