"""``dopplermap fit``."""

import logging
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import astropy.units as u
import numpy as np

from .._files import check_directory
from ..data.lightcurve import LightCurve
from ..exceptions import DopplermapError, recording
from ..fitting.fitter import DynestyFitter
from ..maps.surface import SurfaceMap
from ..models.body import MOST_FEATURES
from ..models.features import Band, CircularSpot, EllipticalSpot, GaussianSpot, Wave
from ..models.target import RotatingTarget
from ..sampling import checkpoint
from . import inputs, outputs

log = logging.getLogger(__name__)

COMPILING = "Fitting. The first fit of a kind also compiles its kernels, which are then kept."
_SHAPES = {"circular": CircularSpot, "gaussian": GaussianSpot, "elliptical": EllipticalSpot}


def _features(args: Namespace, period: u.Quantity) -> list[Any]:
    spots = int(not (args.waves or args.bands)) if args.spots is None else args.spots
    if not (0 <= spots <= MOST_FEATURES and 0 <= args.bands <= MOST_FEATURES):
        raise DopplermapError(f"--spots and --bands take a number from 0 to {MOST_FEATURES}.")
    extra = {"lifetime": period} if args.evolving else {}
    waves = [Wave(wavenumber=number, **extra) for number in args.waves]
    return [_SHAPES[args.shape](**extra)] * spots + waves + [Band(**extra)] * args.bands


def _parameters(target: RotatingTarget, name: str, flag: str) -> list[Any]:
    """The parameter ``name``, or all that are numbered or banded forms of it."""
    name = name.replace("-", "_")
    names = [name] if name in target.param_names else [n for n in target.param_names if n.startswith(name + "_")]
    if not names:
        raise DopplermapError(f"{flag} names {name!r}, but the parameters are {', '.join(target.param_names)}.")
    return [getattr(target, each) for each in names]


def _target(args: Namespace, body: dict[str, Any], bands: list[str] | None) -> RotatingTarget:
    target = RotatingTarget(_features(args, body["period"]), engine=args.engine, bands=bands, **body)
    for name in args.free + ["period"] * (args.period == "auto"):
        for parameter in _parameters(target, name, "--free"):
            parameter.fixed = False
    for name, *ends in args.bounds:
        for parameter in _parameters(target, name, "--bounds"):
            parameter.bounds = [inputs.quantity(end, parameter.unit or u.one, f"--bounds {name}") for end in ends]
            parameter.fixed = False
    for name, value in args.fix:
        for parameter in _parameters(target, name, "--fix"):
            parameter.quantity, parameter.fixed = (
                inputs.quantity(value, parameter.unit or u.one, f"--fix {name}"),
                True,
            )
    return target


def _bands(data: list[Any]) -> list[str] | None:
    """The bands that get contrasts of their own. Among several, a data set without a band is given one."""
    labels = [(d.bands if isinstance(d, LightCurve) else (d.band,)) or (None,) for d in data]
    bands = list(dict.fromkeys(band for each in labels for band in each if band))
    if len(bands) < 2:
        return None
    for index, dataset in enumerate(data):
        if labels[index] == (None,):
            bands.append(name := f"data{index}")
            dataset.band = np.full(len(dataset), name) if isinstance(dataset, LightCurve) else name
    return bands


def prepare(args: Namespace) -> tuple[RotatingTarget, list[Any]]:
    """The target and the data that the flags describe."""
    body, data = inputs.read_all(args)
    target = _target(args, body, _bands(data))
    check_directory(args.out, outputs.map_names(target.bands).values(), args.overwrite)
    log.info(COMPILING)
    return target, data


@contextmanager
def checkpoints(args: Namespace) -> Iterator[DynestyFitter]:
    """The fitter that the flags describe. Its checkpoints outlive only a run that stops midway."""
    folder = check_directory(args.out, outputs.NAMES, args.overwrite) / "checkpoint"
    names = ("dynamic", "likelihood", "mode", "noise_scale", "jitter", "trend", "correlated_noise", "resume")
    options = {name: getattr(args, name) for name in names}
    fitter = DynestyFitter(args.nlive, args.seed, checkpoint=folder, progress=False if args.quiet else None, **options)
    if args.overwrite and not args.resume:
        checkpoint.discard(folder)
    try:
        yield fitter
    except BaseException as stop:
        if checkpoint.has_progress(folder):
            stop.add_note("Add --resume to the same command to go on.")
        else:
            checkpoint.discard(folder)
        raise
    checkpoint.discard(folder)


def fit_and_write(
    args: Namespace,
    fitter: DynestyFitter,
    target: RotatingTarget,
    data: list[Any],
    warnings: list[str],
    truths: Any = None,
) -> SurfaceMap:
    """Fit, tell the result and write the run's files. Returns the first band's map."""
    fitter(target, *data)
    log.info("%s", fitter.result)
    maps = {name: fitter.result.surface_map(band=band) for band, name in outputs.map_names(target.bands).items()}
    outputs.write_run(args, maps, fitter.result.summary(), warnings, truths)
    return maps[outputs.NAMES[0]]


def run(args: Namespace) -> SurfaceMap:
    """Run the command."""
    with recording() as messages, checkpoints(args) as fitter:
        return fit_and_write(args, fitter, *prepare(args), messages)
