"""``dopplermap map``."""

import logging
from argparse import Namespace
from collections.abc import Mapping

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._display import format_fields
from .._files import check_directory
from ..exceptions import DopplermapError, recording
from ..inference.inversion.invert import invert
from ..maps.spectral import SpectralMap
from ..maps.surface import SurfaceMap
from ..models.target import RotatingTarget
from . import inputs, outputs
from .body import Observed, constrained, read_and_measure
from .by_wavelength import map_by_wavelength
from .detect import verdict

log = logging.getLogger(__name__)

_MOST_SCAN_POINTS = 10_000  # each is a whole inversion, so more is a slip of the keyboard
_SCAN_LINES = 40  # printed; about a screen
# The flags that go to `invert` as they are.
_INVERT_FLAGS = ("method", "pixels", "amplitude", "lmax", "mode", "noise_scale", "jitter", "trend", "correlated_noise")


def _scan(args: Namespace, target: RotatingTarget) -> dict[str, u.Quantity]:
    scan = {}
    for name, *ends, count in args.scan:
        name = name.replace("-", "_")
        if name not in target.param_names or not count.isdigit() or not 1 < int(count) <= _MOST_SCAN_POINTS:
            raise DopplermapError(f"--scan takes one of {', '.join(target.param_names)}, two ends and a count from 2.")
        unit = getattr(target, name).unit or u.one
        low, high = (inputs.quantity(end, unit, f"--scan {name}") for end in ends)
        scan[name] = np.linspace(low, high, int(count))
    return scan


def _wavelength(words: list[str] | None) -> u.Quantity | dict[str, u.Quantity] | None:
    if not words:
        return None
    if all("=" in word for word in words):
        pairs = (word.rsplit("=", 1) for word in words)
        return {band.strip(): inputs.quantity(length, u.nm, "--wavelength") for band, length in pairs}
    return inputs.quantity(" ".join(words), u.nm, "--wavelength")


def _check_spot_flags(args: Namespace) -> None:
    has_own_lines = args.spot_template or args.spot_line_width or args.spot_line_strength != 1
    if (has_own_lines or args.temperatures or args.wavelength) and (args.method != "spots" or args.by_wavelength):
        raise DopplermapError(
            "--temperatures, --wavelength and the flags for the spots' lines need --method spots, and do not go with "
            "--by-wavelength."
        )


def _summary(surface: SurfaceMap) -> QTable:
    """One row of the map's numbers; or a scan's rows, with those numbers in the header."""
    numbers = {"log_evidence": surface.log_evidence, "log_bayes_factor": surface.log_bayes_factor}
    numbers |= {name: surface.meta[name] for name in ("chi2", "reduced_chi2", "measured")}
    numbers |= surface.meta["hyperparameters"]
    if "timescale_interval_days" in surface.meta:
        numbers["timescale_low_days"], numbers["timescale_high_days"] = surface.meta["timescale_interval_days"]
        numbers |= {
            name: surface.meta[name] for name in ("log_bayes_factor_of_change", "renewal_days") if name in surface.meta
        }
    if "spotted_share" in surface.meta:
        numbers["spotted_share_low"], numbers["spotted_share_high"] = surface.meta["spotted_share_interval"]
        numbers |= {name: surface.meta[name] for name in ("log_bayes_factor_over_gp", "preferred_method")}
    for name, column in getattr(surface.samples, "columns", {}).items():
        if column.ndim == 1:
            numbers[name] = np.median(column)
            numbers[f"{name}_error"] = column.std()
    if "scan" in surface.meta:
        return QTable({name: u.Quantity(**column) for name, column in surface.meta["scan"].items()}, meta=numbers)
    return QTable({name: [value] for name, value in numbers.items()})


def write_map(
    args: Namespace,
    observed: Observed,
    surface: SurfaceMap,
    warnings: list[str],
    tables: Mapping[str, QTable] | None = None,
) -> SurfaceMap:
    """Tell what a free-form map holds, and write the run's files."""
    log.info("%s", format_fields("The map", surface.describe()))
    if "check" not in surface.meta:
        surface.meta |= verdict(args, observed, surface.target, surface.meta)
    summary = _summary(surface)
    if seasons := surface.meta.get("seasons"):
        tables = {**(tables or {}), "seasons": QTable(seasons)}
    if "scan" in surface.meta:
        log.info("%s", "\n".join(summary.pformat(max_lines=_SCAN_LINES)))
    outputs.write_run(args, {outputs.MAP: surface}, summary, warnings, data=observed.data, tables=tables)
    return surface


def _map_brightness(args: Namespace, warnings: list[str]) -> SurfaceMap:
    options = {name: getattr(args, name) for name in _INVERT_FLAGS}
    options["progress"] = False if args.quiet else None
    options["length_scale"] = inputs.quantity(args.length_scale, u.deg, "--length-scale")
    options["evolving"] = inputs.quantity(args.timescale, u.day, "--timescale") if args.timescale else args.evolving
    options["wavelength"] = _wavelength(args.wavelength)
    if args.temperatures:
        options["temperatures"] = [inputs.quantity(text, u.K, "--temperatures") for text in args.temperatures]
    observed = read_and_measure(args)
    # A scan cannot be combined with sampling, so what was measured then stays fixed.
    to_free = None if args.scan else observed.measured
    target = constrained(RotatingTarget(None, **observed.body), args, to_free)
    surface = invert(target, *observed.data, scan=_scan(args, target), seed=args.seed, **options)
    return write_map(args, observed, surface, warnings)


def run(args: Namespace) -> SurfaceMap | SpectralMap:
    """Run the command."""
    _check_spot_flags(args)
    check_directory(args.out, outputs.NAMES, args.overwrite)
    with recording() as messages:
        if args.by_wavelength:
            return map_by_wavelength(args, messages)
        return _map_brightness(args, messages)
