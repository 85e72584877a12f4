"""``dopplermap measure``."""

import glob
import shlex
from argparse import Namespace
from itertools import takewhile
from typing import Any

import astropy.units as u
from astropy.table import QTable

from .._files import check_directory
from ..inference.checks.measure import Rotation, measure_inclination
from ..runs import outputs, settings
from ..runs.body import period_bounds, read_and_measure
from ..runs.inputs import quantity

_NAMES = ("rv", "vsini", "period", "inclination")
_NOT_REPEATED = ("help", "out", "overwrite", "settings", "quiet", "verbose")


def _short(values: list[str]) -> list[str]:
    """A pattern in place of many files, if it matches just those."""
    start, end = (
        "".join(letters[0] for letters in takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False)))
        for texts in (values, [value[::-1] for value in values])
    )
    pattern = f"{start}*{end[::-1]}"
    return [pattern] if len(values) > 2 and sorted(glob.glob(pattern)) == sorted(values) else values


def _next_command(args: Namespace, found: Rotation, body: dict[str, Any]) -> str:
    words, takes = ["dopplermap", "fit"], settings.flags_of("fit")
    for name, action in settings.flags_of("measure").items():
        if name in takes and name not in _NOT_REPEATED and (value := getattr(args, name)) != action.default:
            value = _short(value) if action.metavar == "FILE" and isinstance(value, list) else value
            words += settings.words_of(action, value, None)
    for name in _NAMES:
        if getattr(found, name) is not None and getattr(args, name) in (None, "auto"):
            words += [f"--{name}", " ".join(found.text(name).split()[::3])]
        elif name in ("period", "inclination") and getattr(args, name) is None:
            words += [f"--{name}", f"YOUR_{name.upper()}"]
    if found.vsini is not None and args.broadening is None:
        words += ["--broadening", f"{body['broadening'].value:.1f} km/s"]
    if free := [name for name in ("rv", "vsini") if getattr(found, name) is not None]:
        words += ["--free", *free]
    if found.period is not None:
        words += ["--bounds", "period", *(f"{end:.7g}" for end in period_bounds(found))]
    return shlex.join([*words, "--out", "spot"])


def run(args: Namespace) -> None:
    """Run the command."""
    if args.out:
        check_directory(args.out, outputs.finding_names("rotation"), args.overwrite)
    sizes = quantity(args.radius, u.km, "--radius"), quantity(args.radius_error, u.km, "--radius-error")
    limits = quantity(args.shortest, u.day, "--shortest"), quantity(args.longest, u.day, "--longest")
    body, _, found = read_and_measure(args, limits, needs_period=False)
    if args.radius:
        measure_inclination(found, *sizes, {name: body[name] for name in ("vsini", "period") if getattr(args, name)})
        print(f"Measured: {found.sentences[-1]}")
    if not found.sentences:
        print("There is nothing to measure. Leave out --rv, --vsini or --period.")
    if args.out:
        known = [name + ending for name in _NAMES for ending in ("", "_error") if getattr(found, name) is not None]
        table = QTable({name: [getattr(found, name)] for name in (*known, "log_bayes_factor")})
        outputs.write_finding(args, "rotation", found, table)
    print(f"Next:\n  {_next_command(args, found, body)}")
