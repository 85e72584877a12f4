"""From flags to data sets and a target's properties."""

import logging
import re
from argparse import Namespace
from pathlib import Path
from typing import overload

import astropy.units as u

from .._units import KMS, as_quantity
from ..data.lightcurve import LightCurve
from ..data.localline import LocalLine
from ..data.meta import Keyword
from ..data.profiles import LineProfiles
from ..data.series import SpectralSeries
from ..exceptions import DopplermapError
from ..io import files
from ..io.readers import columns
from ..io.readers.local_line import read_local_line
from ..io.readers.spectra.raw import Choices
from . import spectra

log = logging.getLogger(__name__)

_NUMBER_AND_UNIT = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*(.*?)\s*")
_EXAMPLES = {
    u.m: '"8.2 m"',
    u.km: '"1 Rjup"',
    u.nm: '"650 nm"',
    u.day: '"5 h" or "0.2 d"',
    KMS: '"26.1 km/s"',
    u.deg: '"70 deg"',
    u.um: '"2.3 um"',
    u.K: '"5000 K"',
}


def _written_unit(written: str) -> u.UnitBase | None:
    if not written:
        return u.one
    return u.deg if written == "\u00b0" else columns.parse_unit(written.replace("days", "d"))


@overload
def quantity(text: str, unit: u.UnitBase, flag: str) -> u.Quantity: ...
@overload
def quantity(text: None, unit: u.UnitBase, flag: str) -> None: ...
def quantity(text: str | None, unit: u.UnitBase, flag: str) -> u.Quantity | None:
    """A flag's value, which must have a unit like ``unit``; None if it was not given."""
    if text is None:
        return None
    match = _NUMBER_AND_UNIT.fullmatch(text.replace("\u2212", "-"))
    if match and (written := _written_unit(match[2])) is not None and written.is_equivalent(unit):
        return as_quantity(float(match[1]) * written, unit, flag)
    example = _EXAMPLES.get(unit, f"1 {unit}")
    needed = "a plain number" if unit == u.one else f"a number with its unit, such as {example}"
    raise DopplermapError(f"{flag} needs {needed}, not {text!r}.")


def named_columns(pairs: list[str] | None) -> Choices:
    """The columns that words such as ``flux=s`` name."""
    choices: Choices = {}
    for pair in pairs or ():
        role, _, name = pair.partition("=")
        if not name:
            raise DopplermapError(f"Name a column as ROLE=NAME, such as flux=SPEC, not {pair!r}.")
        choices[role.strip().lower()] = name.strip()
    return choices


def curve_options(args: Namespace) -> dict[str, Keyword]:
    """The arguments of `LightCurve.read` that flags give."""
    options = {role: getattr(args, f"{role}_column") for role in ("time", "flux", "uncertainty", "band")}
    return options | {
        "time_format": args.time_format,
        "time_scale": args.time_scale,
        "magnitudes": "mmag" if args.millimagnitudes else args.magnitudes,
    }


def _light_curve(path: Path, args: Namespace) -> LightCurve:
    exposure = quantity(args.light_curve_exposure, u.day, "--light-curve-exposure")
    if exposure is None and not (args.spectra or args.profiles):
        exposure = quantity(args.exposure, u.day, "--exposure")
    curve = LightCurve.read(path, exposure=exposure, **curve_options(args))
    if args.clip_flares:
        curve = curve.clip_flares(quantity(args.clip_flares, u.day, "--clip-flares"))
    return curve.bin(quantity(args.bin, u.day, "--bin")) if args.bin else curve


def _prepared(series: SpectralSeries, args: Namespace) -> SpectralSeries:
    for ends in args.mask or ():
        series = series.mask([quantity(end, u.um, "--mask") for end in ends])
    series = spectra.without_tellurics(series, args, body_properties(args))
    if args.normalize:
        series = series.normalize()
    if args.clip is not None:
        series = series.clip(args.clip)
    return spectra.in_target_frame(series, args)


def _timing(args: Namespace) -> dict[str, Keyword]:
    timing = {"times": args.times, "time_format": args.time_format, "time_scale": args.time_scale}
    return timing | {"exposure": quantity(args.exposure, u.day, "--exposure")}


def read_series(args: Namespace) -> SpectralSeries:
    """The spectra, prepared as the flags say."""
    reading = {"wavelength_unit": args.wavelength_unit, "medium": args.medium, "frame": args.frame}
    reading["columns"] = named_columns(args.spectrum_columns)
    series = _prepared(SpectralSeries.read(args.spectra, **reading, **_timing(args)), args)
    log.info("%s", series)
    return series


def _from_spectra(args: Namespace, line: LocalLine | None, body: dict[str, Keyword]) -> list[LineProfiles | LightCurve]:
    series = read_series(args)
    regions = {name: [quantity(end, u.um, "--region") for end in ends] for name, *ends in args.region or ()}
    if not spectra.makes_profiles(args):
        return [series.light_curve(regions)]
    window = [quantity(end, KMS, "--window") for end in args.window] if args.window else None
    parsed = spectra.Parsed(line, regions, window, named_columns(args.template_columns))
    return list(spectra.deconvolve(series, args, body, parsed))


def body_properties(args: Namespace) -> dict[str, Keyword]:
    """The arguments of `RotatingTarget` that flags give; None for those that are left out."""
    units = {"vsini": KMS, "inclination": u.deg, "broadening": KMS, "rv": KMS, "shear": u.rad / u.day}
    body = {name: quantity(getattr(args, name), unit, f"--{name}") for name, unit in units.items()}
    period = None if args.period == "auto" else quantity(args.period, u.day, "--period")
    return body | {"period": period, "limb_darkening": args.limb_darkening or [0.5]}


def read_data(args: Namespace, body: dict[str, Keyword]) -> list[LineProfiles | LightCurve]:
    """All the data sets that the flags name."""
    if not (args.spectra or args.profiles or args.light_curve):
        raise DopplermapError("Give data: --spectra, --profiles, or --light-curve.")
    if args.template and not args.spectra:
        raise DopplermapError("--template goes with --spectra.")
    flags = {"gaussian": "line_width", "lorentzian": "line_lorentzian", "macroturbulence": "macroturbulence"}
    widths = {part: quantity(getattr(args, flag), KMS, "--" + flag.replace("_", "-")) for part, flag in flags.items()}
    if args.local_line:
        table = read_local_line(args.local_line)
        widths |= {"velocity": table.velocity, "depth": table.depth}
    line = LocalLine(**widths) if any(part is not None for part in widths.values()) else None

    data = _from_spectra(args, line, body) if args.spectra else []
    if args.profiles:
        data.append(LineProfiles.read(args.profiles, local_line=line, **_timing(args)))
    width = quantity(getattr(args, "spot_line_width", None), KMS, "--spot-line-width")
    for profiles in (dataset for dataset in data if isinstance(dataset, LineProfiles)):
        profiles.spot_line = None if width is None else LocalLine(**widths | {"gaussian": width})
        profiles.spot_strength = getattr(args, "spot_line_strength", 1.0)
    data += [_light_curve(path, args) for path in (files.expand(args.light_curve) if args.light_curve else ())]
    for dataset in data:
        log.info("%s", dataset)
    return data
