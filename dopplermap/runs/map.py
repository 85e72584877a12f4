"""``dopplermap map``."""

import logging
from argparse import Namespace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._display import format_fields
from .._files import check_directory
from ..exceptions import DopplermapError, recording
from ..inference.inversion.invert import invert
from ..inference.inversion.spectral import invert_spectra
from ..maps.spectral import SpectralMap
from ..maps.surface import SurfaceMap
from ..models.target import RotatingTarget
from . import inputs, outputs
from .body import Observed, constrained, read_and_measure
from .detect import verdict

log = logging.getLogger(__name__)


def _scan(args: Namespace, target: RotatingTarget) -> dict[str, Any]:
    scan = {}
    for name, *ends, count in args.scan:
        name = name.replace("-", "_")
        if name not in target.param_names or not count.isdigit() or not 1 < int(count) <= 10_000:
            raise DopplermapError(f"--scan takes one of {', '.join(target.param_names)}, two ends and a count from 2.")
        unit = getattr(target, name).unit or u.one
        low, high = (inputs.quantity(end, unit, f"--scan {name}") for end in ends)
        scan[name] = np.linspace(low, high, int(count))
    return scan


def write_map(
    args: Namespace, observed: Observed, surface: SurfaceMap, warnings: list[str], tables: Any = None
) -> SurfaceMap:
    """Tell what a free-form map holds, and write the run's files."""
    log.info("%s", format_fields("The map", surface.describe()))
    if "check" not in surface.meta:
        surface.meta |= verdict(args, observed, surface.target, surface.meta["seed"])
    numbers = {"log_evidence": surface.log_evidence, "log_bayes_factor": surface.log_bayes_factor}
    numbers |= {name: surface.meta[name] for name in ("chi2", "reduced_chi2", "measured")}
    numbers |= surface.meta["hyperparameters"]
    for name, column in getattr(surface.samples, "columns", {}).items():
        numbers |= {name: np.median(column), f"{name}_error": column.std()} if column.ndim == 1 else {}
    summary = QTable({name: [value] for name, value in numbers.items()})
    if "scan" in surface.meta:
        columns = {name: u.Quantity(**column) for name, column in surface.meta["scan"].items()}
        summary = QTable(columns, meta=numbers)
        log.info("%s", "\n".join(summary.pformat(max_lines=40)))
    outputs.write_run(args, {outputs.NAMES[0]: surface}, summary, warnings, data=observed.data, tables=tables)
    return surface


def _by_wavelength(args: Namespace, warnings: list[str]) -> SpectralMap:
    body = inputs.body_properties(args)
    if args.template or args.profiles or bool(args.spectra) == bool(args.light_curve) or args.evolving:
        raise DopplermapError("--by-wavelength takes --spectra with no --template, or one --light-curve with bands.")
    if body["period"] is None or args.free or args.bounds or args.scan:
        raise DopplermapError("--by-wavelength needs a fixed --period. 'dopplermap measure' finds it in a light curve.")
    series, *others = [inputs.read_series(args)] if args.spectra else inputs.read_data(args, body)
    if others:
        raise DopplermapError(
            "--by-wavelength takes one light curve. Put all the bands in one file, with a band column."
        )
    target = RotatingTarget(None, **{name: value for name, value in body.items() if value is not None})
    cube = invert_spectra(target, series, patterns=args.patterns, ramp=args.ramp, seed=args.seed)
    log.info("%s", format_fields("The maps", cube.describe()))
    regions, spectra = (
        cube.regions(),
        QTable({"wavelength": cube.wavelength} | ({"band": cube.bands} if cube.bands else {})),
    )
    for number, region in enumerate(regions):
        spectra[f"flux_{number}"] = (1 + region.contrast) * cube.mean_flux
        spectra[f"error_{number}"] = region.contrast_error * cube.mean_flux
    rows = [{"region": k, "lon": region.lon, "lon_error": region.lon_error} for k, region in enumerate(regions)]
    summary = QTable(rows, meta={"log_bayes_factor": cube.log_bayes_factor})
    outputs.write_run(args, {outputs.NAMES[0]: cube}, summary, warnings, tables={"regions": spectra})
    return cube


def run(args: Namespace) -> SurfaceMap | SpectralMap:
    """Run the command."""
    check_directory(args.out, outputs.NAMES, args.overwrite)
    with recording() as messages:
        if args.by_wavelength:
            return _by_wavelength(args, messages)
        names = ("method", "pixels", "amplitude", "lmax", "mode", "noise_scale", "jitter", "trend", "correlated_noise")
        options: dict[str, Any] = {name: getattr(args, name) for name in names} | {
            "progress": False if args.quiet else None
        }
        options["length_scale"] = inputs.quantity(args.length_scale, u.deg, "--length-scale")
        options["evolving"] = inputs.quantity(args.timescale, u.day, "--timescale") if args.timescale else args.evolving
        observed = read_and_measure(args)
        # A scan cannot be combined with sampling, so what was measured then stays fixed.
        target = constrained(RotatingTarget(None, **observed.body), args, None if args.scan else observed.measured)
        surface = invert(target, *observed.data, scan=_scan(args, target), seed=args.seed, **options)
        return write_map(args, observed, surface, messages)
