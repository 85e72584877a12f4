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
from ..inversion.invert import invert
from ..maps.describe import describe_map
from ..maps.surface import SurfaceMap
from ..models.target import RotatingTarget
from . import inputs, outputs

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


def _invert(args: Namespace) -> SurfaceMap:
    body, data = inputs.read_all(args)
    target = RotatingTarget(None, **body)
    names = ("method", "pixels", "amplitude", "lmax", "mode", "noise_scale", "jitter", "trend", "seed")
    options = {name: getattr(args, name) for name in names}
    length_scale = inputs.quantity(args.length_scale, u.deg, "--length-scale")
    options["progress"] = False if args.quiet else None
    return invert(target, *data, scan=_scan(args, target), length_scale=length_scale, **options)


def run(args: Namespace) -> SurfaceMap:
    """Run the command."""
    check_directory(args.out, outputs.NAMES, args.overwrite)
    with recording() as messages:
        surface = _invert(args)
    log.info("%s", format_fields("The map", describe_map(surface)))
    numbers = {"log_evidence": surface.log_evidence, "log_bayes_factor": surface.log_bayes_factor}
    numbers |= {name: surface.meta[name] for name in ("chi2", "reduced_chi2", "measured")} | surface.meta[
        "hyperparameters"
    ]
    summary = QTable({name: [value] for name, value in numbers.items()})
    if "scan" in surface.meta:
        columns = {name: u.Quantity(**column) for name, column in surface.meta["scan"].items()}
        summary = QTable(columns, meta=numbers)
        log.info("%s", "\n".join(summary.pformat(max_lines=40)))
    outputs.write_run(args, {outputs.NAMES[0]: surface}, summary, messages)
    return surface
