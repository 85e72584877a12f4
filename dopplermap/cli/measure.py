"""``dopplermap measure``."""

import glob
import shlex
from argparse import Namespace
from os.path import commonprefix

import astropy.units as u
from astropy.table import QTable

from .._files import check_directory
from ..data.lightcurve import LightCurve
from ..inference.checks.measure import Rotation, measure_inclination
from ..observations.datasets import bands_of
from ..runs import outputs, settings
from ..runs.body import Body, DataSets, period_bounds, read_and_measure
from ..runs.inputs import quantity

_NAMES = ("rv", "vsini", "period", "inclination")
_NOT_REPEATED = ("help", "out", "overwrite", "settings", "quiet", "verbose")


def _as_pattern(paths: list[str]) -> list[str]:
    """A pattern in place of many files, if it matches just those."""
    start = commonprefix(paths)  # noqa: RUF071
    end = commonprefix([path[::-1] for path in paths])[::-1]  # noqa: RUF071
    pattern = f"{start}*{end}"
    return [pattern] if len(paths) > 2 and sorted(glob.glob(pattern)) == sorted(paths) else paths


def _repeated_flags(args: Namespace) -> list[str]:
    """The flags of this run that ``fit`` also takes."""
    words: list[str] = []
    repeatable = set(settings.flags_of("fit")) - set(_NOT_REPEATED)
    for name, action in settings.flags_of("measure").items():
        if name not in repeatable or (value := getattr(args, name)) == action.default:
            continue
        if action.metavar == "FILE" and isinstance(value, list):
            value = _as_pattern(value)
        words += settings.words_of(action, value, None)
    return words


def _measured_flags(args: Namespace, measured: Rotation, body: Body) -> list[str]:
    """The flags that hand on what was measured, and leave it free."""
    words = []
    for name in _NAMES:
        if getattr(measured, name) is not None and getattr(args, name) in (None, "auto"):
            value, _, _, unit = measured.text(name).split()
            words += [f"--{name}", f"{value} {unit}"]
        elif name in ("period", "inclination") and getattr(args, name) is None:
            words += [f"--{name}", f"YOUR_{name.upper()}"]
    if measured.vsini is not None and args.broadening is None:
        words += ["--broadening", f"{body['broadening'].value:.1f} km/s"]
    if free := [name for name in ("rv", "vsini") if getattr(measured, name) is not None]:
        words += ["--free", *free]
    if measured.period is not None:
        words += ["--bounds", "period", *(f"{end:.7g}" for end in period_bounds(measured))]
    return words


def _blend_flags(measured: Rotation, data: DataSets) -> list[str]:
    """The flag for a second period, if ``fit`` can take these data as a blend: light curves in one band."""
    bands = {band for dataset in data for band in bands_of(dataset) if band is not None}
    if measured.second_period is None or len(bands) > 1 or not all(isinstance(each, LightCurve) for each in data):
        return []
    value, _, _, unit = measured.text("second_period").split()
    return ["--blend-period", f"{value} {unit}"]


def _table(measured: Rotation) -> QTable:
    known = [name for name in (*_NAMES, "second_period") if getattr(measured, name) is not None]
    columns = [column for name in known for column in (name, f"{name}_error")]
    return QTable({name: [getattr(measured, name)] for name in (*columns, "log_bayes_factor")})


def run(args: Namespace) -> None:
    """Run the command."""
    if args.out:
        check_directory(args.out, outputs.finding_names("rotation"), args.overwrite)
    radius = quantity(args.radius, u.km, "--radius")
    radius_error = quantity(args.radius_error, u.km, "--radius-error")
    shortest = quantity(args.shortest, u.day, "--shortest")
    longest = quantity(args.longest, u.day, "--longest")

    body, data, measured = read_and_measure(args, (shortest, longest), needs_period=False)
    if args.radius:
        given = {name: body[name] for name in ("vsini", "period") if getattr(args, name)}
        measure_inclination(measured, radius, radius_error, given)
        print(f"Measured: {measured.sentences[-1]}")
    if not measured.sentences:
        print("There is nothing to measure. Leave out --rv, --vsini or --period.")
    if args.out:
        outputs.write_finding(args, "rotation", measured.plot, _table(measured))
    flags = [*_repeated_flags(args), *_measured_flags(args, measured, body), *_blend_flags(measured, data)]
    print(f"Next:\n  {shlex.join(['dopplermap', 'fit', *flags, '--out', 'spot'])}")
