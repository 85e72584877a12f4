"""``dopplermap fit``."""

import copy
import logging
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._files import check_directory
from ..data.lightcurve import LightCurve
from ..exceptions import DopplermapError, recording, resolve_seed
from ..inference.fitting.compare import TEXTURE_ALONE, compare_models
from ..inference.fitting.fitter import DynestyFitter
from ..inference.fitting.result import FitResult
from ..inference.inversion.invert import invert
from ..maps.surface import SurfaceMap
from ..models.body import MOST_FEATURES
from ..models.features import Band, CircularSpot, EllipticalSpot, GaussianSpot, Wave
from ..models.target import RotatingTarget
from ..sampling import checkpoint
from . import outputs
from .body import Observed, constrained, read_and_measure
from .detect import verdict
from .map import write_map

log = logging.getLogger(__name__)

COMPILING = "Fitting. The first fit of a kind also compiles its kernels, which are then kept."
_SHAPES = {"circular": CircularSpot, "gaussian": GaussianSpot, "elliptical": EllipticalSpot}


def _features(args: Namespace, period: u.Quantity) -> list[Any]:
    spots = int(not (args.waves or args.bands)) if args.spots is None else 1 if args.spots == "auto" else args.spots
    if args.spots == "auto" and (args.waves or args.bands):
        raise DopplermapError("--spots auto counts spots alone. Leave out --waves and --bands, or give a number.")
    if not (0 <= spots <= MOST_FEATURES and 0 <= args.bands <= MOST_FEATURES):
        raise DopplermapError(f"--spots and --bands take a number from 0 to {MOST_FEATURES}.")
    extra = {"lifetime": period} if args.evolving else {}
    waves = [Wave(wavenumber=number, **extra) for number in args.waves]
    return [_SHAPES[args.shape](**extra)] * spots + waves + [Band(**extra)] * args.bands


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


def prepare(args: Namespace) -> tuple[RotatingTarget, Observed]:
    """The target and the data that the flags describe."""
    body, data, measured = observed = read_and_measure(args)
    target = RotatingTarget(_features(args, body["period"]), engine=args.engine, bands=_bands(data), **body)
    check_directory(args.out, outputs.map_names(target.bands).values(), args.overwrite)
    log.info(COMPILING)
    return constrained(target, args, measured), observed


def count_spots(fitter: DynestyFitter, target: RotatingTarget, data: list[Any]) -> QTable:
    """Add spots while the evidence grows, and tell the probability of each number."""
    fitter = copy.copy(fitter)
    fitter.checkpoint, fitter.resume = None, False
    fitter.seed = resolve_seed(fitter.seed)  # one for all the fits, so that the stored seed repeats the run
    table = compare_models(target, *data, n_spots="auto", fitter=fitter)
    log.info("%s", "\n".join(table["model", "delta_log_evidence", "log_evidence_error", "probability"].pformat()))
    return table


@contextmanager
def checkpoints(args: Namespace) -> Iterator[DynestyFitter]:
    """The fitter that the flags describe. Its checkpoints outlive only a run that stops midway."""
    folder = check_directory(args.out, outputs.NAMES, args.overwrite) / "checkpoint"
    names = ("dynamic", "likelihood", "mode", "noise_scale", "jitter", "trend", "correlated_noise", "texture", "resume")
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


def write_fit(
    args: Namespace, result: FitResult, observed: Observed, warnings: list[str], truths: Any = None, tables: Any = None
) -> SurfaceMap:
    """Tell the result and write the run's files. Returns the first band's map."""
    log.info("%s", result)
    meta = verdict(args, observed, result.model, result.meta["seed"])
    maps = {name: result.surface_map(band=band) for band, name in outputs.map_names(result.model.bands).items()}
    for surface in maps.values():
        surface.meta |= meta | ({"models": model_rows(tables["models"])} if tables else {})
    outputs.write_run(args, maps, result.summary(), warnings, truths, observed.data, tables)
    return maps[outputs.NAMES[0]]


def model_rows(table: QTable) -> list[dict[str, Any]]:
    """A comparison of models, as a map keeps it."""
    names = ("model", "delta_log_evidence", "log_evidence_error", "probability")
    return [{name: row[name].item() for name in names} for row in table]


def run(args: Namespace) -> SurfaceMap:
    """Run the command."""
    with recording() as messages, checkpoints(args) as fitter:
        target, observed = prepare(args)
        if args.spots != "auto":
            fitter(target, *observed.data)
            return write_fit(args, fitter.result, observed, messages)
        table = count_spots(fitter, target, observed.data)
        result = table.results[table.meta["best"]]
        if table.meta["best"] != TEXTURE_ALONE:
            return write_fit(args, result, observed, messages, tables={"models": table})
        log.info("The surface is better described as texture than as spots, so the map is a free-form one.")
        surface = invert(target, *observed.data, trend=args.trend, seed=result.meta["seed"])
        surface.meta["models"] = model_rows(table)
        return write_map(args, observed, surface, messages, {"models": table})
