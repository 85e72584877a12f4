"""From flags and data to a target. What the flags leave out is measured, and keeps its error."""

from __future__ import annotations

import logging
from argparse import Namespace
from typing import Any, NamedTuple

import astropy.units as u

from .._units import KMS
from ..data.lightcurve import LightCurve
from ..data.profiles import LineProfiles
from ..exceptions import DopplermapError, warn
from ..inference.checks.measure import Rotation, measure_line, measure_period
from ..models.target import RotatingTarget
from ..observations.datasets import check_data
from . import inputs

log = logging.getLogger(__name__)

_STAND_INS = {"inclination": 60 * u.deg, "period": 1 * u.day, "rv": 0 * KMS}
_REACH = 4  # errors either side of a measured period


class Observed(NamedTuple):
    """The arguments of `RotatingTarget`, the data sets, and what was measured from them."""

    body: dict[str, Any]
    data: list[Any]
    measured: Rotation


def _completed(body: dict[str, Any]) -> dict[str, Any]:
    return body | {name: value for name, value in _STAND_INS.items() if body[name] is None}


def read_and_measure(args: Namespace, limits: tuple[Any, Any] = (None, None), needs_period: bool = True) -> Observed:
    """Check the flags, read the data, and measure the rest. ``limits`` are those of the period's search."""
    body, found = inputs.body_properties(args), Rotation()
    target, data = RotatingTarget(None, **_completed(body)), inputs.read_data(args, body)
    names = [name for name in ("rv", "vsini") if body[name] is None]
    if names and any(isinstance(dataset, LineProfiles) for dataset in data):
        if body["vsini"] is None:
            names += ["broadening"] * (body["broadening"] is None)
            target.vsini, target.broadening = 10 * KMS, 5 * KMS if "broadening" in names else body["broadening"]
        measure_line(found, data, target, names + ["limb_darkening"] * (args.limb_darkening is None))
        body |= {name: getattr(target, name).quantity for name in names}
    curves = [dataset for dataset in data if isinstance(dataset, LightCurve)]
    if args.period == "auto" and curves:
        body["period"] = max(curves, key=len).find_period()
        found.sentences.append(f"The periodogram gives a period of {body['period']:.5g}.")
    elif body["period"] is None:
        check_data(target, data)
        measure_period(found, data, target, None if body["inclination"] is None else target.inclination.value, limits)
        if found.period is None and needs_period:
            raise DopplermapError(f'{found.sentences[-1]} Its flag is --period, such as --period "5 h".')
        body["period"] = found.period
        if found.aliases and needs_period:
            warn(f"The period is ambiguous, and the result holds only for {found.period:.4g}. {found.sentences[-1]}")
    for sentence in found.sentences:
        log.info("Measured: %s", sentence)
    return Observed(_completed(body), data, found)


def period_bounds(found: Rotation) -> tuple[u.Quantity, u.Quantity]:
    """The range that holds a measured period."""
    return max(
        found.period - _REACH * found.period_error, 0.5 * found.period
    ), found.period + _REACH * found.period_error


def _parameters(target: RotatingTarget, name: str, flag: str) -> list[Any]:
    """The parameter ``name``, or all that are numbered or banded forms of it."""
    name = name.replace("-", "_")
    names = [name] if name in target.param_names else [n for n in target.param_names if n.startswith(name + "_")]
    if not names:
        raise DopplermapError(f"{flag} names {name!r}, but the parameters are {', '.join(target.param_names)}.")
    return [getattr(target, each) for each in names]


def constrained(target: RotatingTarget, args: Namespace, measured: Rotation | None) -> RotatingTarget:
    """``target``, with what was ``measured`` set free, and then as ``--free``, ``--bounds`` and ``--fix`` say."""
    for name in ("rv", "vsini", "period") if measured else ():
        if getattr(measured, name) is not None or getattr(args, name) == "auto":
            getattr(target, name).fixed = False
    if measured and measured.period is not None:
        target.period.bounds = period_bounds(measured)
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
