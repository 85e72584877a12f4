"""``dopplermap fit``."""

import copy
import logging
from argparse import Namespace
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._files import check_directory
from ..data.lightcurve import LightCurve
from ..data.profiles import LineProfiles
from ..exceptions import DopplermapError, recording, resolve_seed
from ..inference.fitting.compare import TEXTURE_ALONE, compare_models
from ..inference.fitting.fitter import DynestyFitter
from ..inference.fitting.result import FitResult
from ..inference.inversion.invert import invert
from ..maps.surface import SurfaceMap
from ..models.body import MOST_FEATURES
from ..models.feature import Feature
from ..models.features import Band, CircularSpot, EllipticalSpot, GaussianSpot, Wave
from ..models.target import RotatingTarget
from ..sampling import checkpoint
from . import blend, outputs
from .body import DataSets, Observed, constrained, read_and_measure
from .detect import verdict
from .map import write_map

log = logging.getLogger(__name__)

COMPILING = "Fitting. The first fit of a kind also compiles its kernels, which are then kept."
_SHAPES = {"circular": CircularSpot, "gaussian": GaussianSpot, "elliptical": EllipticalSpot}
_MODEL_COLUMNS = ("model", "delta_log_evidence", "log_evidence_error", "probability")
# The flags that go to the fitter as they are.
_FITTER_FLAGS = (
    "dynamic",
    "guide",
    "likelihood",
    "mode",
    "noise_scale",
    "jitter",
    "trend",
    "correlated_noise",
    "texture",
    "resume",
)


def _spot_count(args: Namespace) -> int:
    """How many spots the target starts with."""
    has_other_features = bool(args.waves or args.bands)
    if args.spots is None:
        return 0 if has_other_features else 1
    if args.spots != "auto":
        return args.spots
    if has_other_features:
        raise DopplermapError("--spots auto counts spots alone. Leave out --waves and --bands, or give a number.")
    return 1


def _features(args: Namespace, period: u.Quantity) -> list[Feature]:
    count = _spot_count(args)
    if not (0 <= count <= MOST_FEATURES and 0 <= args.bands <= MOST_FEATURES):
        raise DopplermapError(f"--spots and --bands take a number from 0 to {MOST_FEATURES}.")
    evolution = {"lifetime": period} if args.evolving else {}
    spots = [_SHAPES[args.shape](**evolution)] * count
    waves = [Wave(wavenumber=number, **evolution) for number in args.waves]
    bands = [Band(**evolution)] * args.bands
    return [*spots, *waves, *bands]


def _bands_of(dataset: LineProfiles | LightCurve) -> list[str]:
    bands = dataset.bands if isinstance(dataset, LightCurve) else [dataset.band]
    return [band for band in bands if band]


def _bands(data: DataSets) -> list[str] | None:
    """The bands that get contrasts of their own. Among several, a data set without a band is given one."""
    bands = list(dict.fromkeys(band for dataset in data for band in _bands_of(dataset)))
    if len(bands) < 2:
        return None
    for index, dataset in enumerate(data):
        if _bands_of(dataset):
            continue
        name = f"data{index}"
        bands.append(name)
        if isinstance(dataset, LightCurve):
            dataset.band = np.full(len(dataset), name)
        else:
            dataset.band = name
    return bands


def target_for(args: Namespace, observed: Observed) -> RotatingTarget:
    """The target that the flags describe, with what was measured set free."""
    features = _features(args, observed.body["period"])
    target = RotatingTarget(features, engine=args.engine, bands=_bands(observed.data), **observed.body)
    return constrained(target, args, observed.measured)


def prepare(args: Namespace) -> tuple[RotatingTarget, Observed]:
    """The target and the data that the flags describe."""
    observed = read_and_measure(args)
    target = target_for(args, observed)
    check_directory(args.out, outputs.map_names(target.bands).values(), args.overwrite)
    log.info(COMPILING)
    return target, observed


def count_spots(fitter: DynestyFitter, target: RotatingTarget, data: DataSets) -> QTable:
    """Add spots while the evidence grows, and tell the probability of each number."""
    fitter = copy.copy(fitter)
    fitter.checkpoint = None
    fitter.resume = False
    fitter.seed = resolve_seed(fitter.seed)  # one for all the fits, so that the stored seed repeats the run
    table = compare_models(target, *data, n_spots="auto", fitter=fitter)
    log.info("%s", "\n".join(table[_MODEL_COLUMNS].pformat()))
    return table


@contextmanager
def checkpoints(args: Namespace) -> Iterator[DynestyFitter]:
    """The fitter that the flags describe. Its checkpoints outlive only a run that stops midway."""
    folder = check_directory(args.out, outputs.NAMES, args.overwrite) / outputs.CHECKPOINT
    options = {name: getattr(args, name) for name in _FITTER_FLAGS}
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


def _model_rows(table: QTable) -> list[dict[str, str | float]]:
    """A comparison of models, as a map keeps it."""
    return [{name: row[name].item() for name in _MODEL_COLUMNS} for row in table]


def write_fit(
    args: Namespace,
    result: FitResult,
    observed: Observed,
    warnings: list[str],
    truths: Mapping[str, float] | None = None,
    models: QTable | None = None,
) -> SurfaceMap:
    """Tell the result and write the run's files, with any comparison of ``models``. Returns the first band's map."""
    log.info("%s", result)
    meta = verdict(args, observed, result.model, result.meta)
    tables = {}
    if models is not None:
        meta["models"] = _model_rows(models)
        tables["models"] = models
    maps = {name: result.surface_map(band=band) for band, name in outputs.map_names(result.model.bands).items()}
    for surface in maps.values():
        surface.meta |= meta
    outputs.write_run(args, maps, result.summary(), warnings, truths, observed.data, tables)
    return maps[outputs.MAP]


def _write_best_model(
    args: Namespace, models: QTable, target: RotatingTarget, observed: Observed, warnings: list[str]
) -> SurfaceMap:
    best = models.results[models.meta["best"]]
    if models.meta["best"] != TEXTURE_ALONE:
        return write_fit(args, best, observed, warnings, models=models)
    log.info("The surface is better described as texture than as spots, so the map is a free-form one.")
    surface = invert(target, *observed.data, trend=args.trend, seed=best.meta["seed"])
    surface.meta["models"] = _model_rows(models)
    return write_map(args, observed, surface, warnings, {"models": models})


def run(args: Namespace) -> SurfaceMap:
    """Run the command."""
    with recording() as messages, checkpoints(args) as fitter:
        target, observed = prepare(args)
        if blend.is_asked_for(args):
            return blend.fit(args, fitter, target, observed, messages)
        if args.spots == "auto":
            models = count_spots(fitter, target, observed.data)
            return _write_best_model(args, models, target, observed, messages)
        fitter(target, *observed.data)
        return write_fit(args, fitter.result, observed, messages)
