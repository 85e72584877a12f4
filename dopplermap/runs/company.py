"""From flags to a target's companion and its flattening."""

from __future__ import annotations

import logging
from argparse import Namespace
from collections.abc import Sequence

import astropy.units as u
import numpy as np
from astropy.table import Table
from astropy.time import Time

from .._units import KMS
from ..data.profiles import LineProfiles
from ..exceptions import DopplermapError
from ..io.readers import clock
from ..io.readers.velocities import read_velocities
from ..models.companion import PREFIX, Companion
from ..observations.base import DataSet
from ..observations.datasets import first_time
from .inputs import quantity

log = logging.getLogger(__name__)

_UNITS = {"period": u.day, "semi_amplitude": KMS, "periastron": u.deg, "inclination": u.deg, "obliquity": u.deg}
_NUMBERS = ("eccentricity", "radius", "distance", "light")
_MEASURABLE = ("semi_amplitude", "conjunction")


def _flag(role: str) -> str:
    return "--" + (PREFIX + role).replace("_", "-")


def given_flags(args: Namespace) -> list[str]:
    """The flags of a companion that were given."""
    roles = (*_UNITS, *_NUMBERS, "conjunction", "velocities")
    return [_flag(role) for role in roles if getattr(args, PREFIX + role, None) is not None]


def moment_of(text: str, flag: str, time_format: str | None, first: Time | None) -> Time | u.Quantity:
    """A date on the time scale of the data's ``first`` epoch, or a time since that epoch."""
    if first is None or (text.strip()[-1:].isalpha() and not text.strip().endswith("Z")):
        return quantity(text, u.day, flag)
    refusal = (
        f"{flag} needs a Julian date, a date such as 2024-03-31T02:33, or a time after the first epoch such as "
        f'"2 h", not {text!r}.'
    )
    try:
        date = float(text)
    except ValueError:
        try:
            return clock.parse_dates([text], first.scale)[0]
        except DopplermapError as error:
            raise DopplermapError(refusal) from error
    if clock.is_jd(date) or (time_format is None and clock.is_mjd(date)):
        return Time(date, format="jd" if clock.is_jd(date) else "mjd", scale=first.scale)
    if time_format is None:
        raise DopplermapError(refusal)
    return clock.column_times(Table({"time": [date]}), "time", time_format, first.scale).times[0]


def _conjunction(args: Namespace, first: Time | None) -> Time | u.Quantity | None:
    text = args.companion_conjunction
    if text is None:
        return None
    moment = 0 * u.day if text == "auto" else moment_of(text, "--companion-conjunction", args.time_format, first)
    if getattr(args, "t0", None) and first is not None and not isinstance(moment, Time):
        return first + moment  # a target would count it from its t0
    return moment


def companion_of(args: Namespace, data: Sequence[DataSet]) -> Companion | None:
    """The companion that the flags describe. What they give as auto is free."""
    if not given_flags(args):
        return None
    automatic = [role for role in _MEASURABLE if getattr(args, PREFIX + role) == "auto"]
    if automatic and not any(isinstance(dataset, LineProfiles) for dataset in data):
        raise DopplermapError(f"{_flag(automatic[0])} auto needs spectra or profiles. Give its value.")
    if "conjunction" in automatic and (args.companion_semi_amplitude is None or args.companion_radius):
        raise DopplermapError(
            "--companion-conjunction auto finds it from the orbit alone. Give --companion-semi-amplitude, which may be "
            "auto too, and no --companion-radius."
        )
    values = {role: getattr(args, PREFIX + role) for role in _NUMBERS}
    for role, unit in _UNITS.items():
        values[role] = None if role in automatic else quantity(getattr(args, PREFIX + role), unit, _flag(role))
    values["conjunction"] = _conjunction(args, first_time(data))
    if args.companion_velocities:
        values["velocities"] = read_velocities(args.companion_velocities, args.time_format, args.time_scale)
    elif values["period"] is None or values["conjunction"] is None:
        raise DopplermapError(f"{given_flags(args)[0]} needs both --companion-period and --companion-conjunction.")
    given = {role: value for role, value in values.items() if value is not None}
    return Companion(**given, fixed=dict.fromkeys(automatic, False))


def without_transits(args: Namespace, companion: Companion | None, data: Sequence[DataSet]) -> list[DataSet]:
    """The data sets without the exposures that reach into the stretches which ``--skip-transits`` names."""
    duration = quantity(args.skip_transits, u.day, "--skip-transits")
    if duration is None:
        return list(data)
    if companion is None or args.companion_period is None or args.companion_conjunction in (None, "auto"):
        raise DopplermapError("--skip-transits needs --companion-period and --companion-conjunction.")
    t0 = first_time(data)
    kept = []
    for dataset in data:
        is_relative = companion.epoch is None and isinstance(dataset.time, Time)
        longest = 0 * u.day if dataset.exposure is None else dataset.exposure.max()
        inside = companion.in_transit(
            (dataset.time - t0).to(u.day) if is_relative else dataset.time, duration + longest
        )
        if inside.all():
            raise DopplermapError(f"--skip-transits {args.skip_transits} leaves nothing of {dataset}. Shorten it.")
        log.info("Left out %d of %d epochs, which lie in transits.", inside.sum(), inside.size)
        kept.append(dataset[np.flatnonzero(~inside)])
    return kept


def flattening(args: Namespace) -> dict[str, float]:
    """The arguments of `RotatingTarget` that flatten it, if the flags give any."""
    values = {name: getattr(args, name, None) for name in ("oblateness", "gravity_darkening")}
    return {name: value for name, value in values.items() if value is not None}
