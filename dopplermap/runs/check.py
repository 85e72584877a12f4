"""``dopplermap check``."""

import logging
from argparse import Namespace
from pathlib import Path

import numpy as np
from astropy.table import QTable

from .._tasks import Workers, dask_client, discard_results
from ..exceptions import recording
from ..inference.checks.check import check
from ..inference.checks.result import CheckResult
from ..inference.fitting.compare import with_spots
from ..inference.fitting.result import FitResult
from ..io.readers.templates import read_template
from ..maps.surface import SurfaceMap
from . import fit, outputs
from .map import write_map

log = logging.getLogger(__name__)


def _summary(checked: CheckResult) -> QTable:
    """The fit's summary, with the systematic errors after the statistical ones."""
    assert isinstance(checked.fit, FitResult)
    summary = checked.fit.summary()
    summary.add_column(np.nan, summary.colnames.index("plus") + 1, "systematic")
    summary["systematic"][: len(checked.errors)] = checked.errors["systematic"]
    return summary


def run(args: Namespace) -> SurfaceMap:
    """Run the command."""
    store = Path(args.out).expanduser() / outputs.CHECKPOINT
    # The trials are kept in any case, so it would be odd to have to ask for the fit's checkpoint.
    args.resume = args.resume or not args.overwrite
    if args.free_form:
        args.spots = 0
    with recording() as messages, dask_client(args.scheduler) as client, fit.checkpoints(args) as fitter:
        Workers(client, args.jobs).checked()
        target, observed = fit.prepare(args)
        if args.spots == "auto":
            table = fit.count_spots(fitter, target, observed.data)
            best = table.results[table.meta["best"]]
            target = with_spots(target, len(best.model.features))
        templates = [read_template(path, args.template_unit, args.template_medium) for path in args.other_templates]
        checked = check(
            target,
            *observed.data,
            templates=templates,
            fitter=fitter,
            store=store,
            trials=args.trials,
            injections=args.injections,
            searched=observed.measured.searched,
            executor=client,
            jobs=args.jobs,
        )
        log.info("%s\n\n%s", checked.fit, checked)
        if not target.features:
            return write_map(args, observed, checked.surface_map(), messages)
        maps = {name: checked.surface_map(band=band) for band, name in outputs.map_names(target.bands).items()}
        outputs.write_run(args, maps, _summary(checked), messages, data=observed.data)
        discard_results(store)  # the map holds them now
    return maps[outputs.MAP]
