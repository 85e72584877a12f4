"""``dopplermap check``."""

import logging
from argparse import Namespace
from pathlib import Path

import numpy as np

from .._tasks import Workers, dask_client, discard_results
from ..exceptions import recording
from ..inference.checks.check import check
from ..inference.fitting.compare import with_spots
from ..io.readers.templates import read_template
from ..maps.surface import SurfaceMap
from . import fit, outputs
from .map import write_map

log = logging.getLogger(__name__)


def run(args: Namespace) -> SurfaceMap:
    """Run the command."""
    store = Path(args.out).expanduser() / "checkpoint"
    # The trials are kept in any case, so it would be odd to have to ask for the fit's checkpoint.
    args.resume = args.resume or not args.overwrite
    with recording() as messages, dask_client(args.scheduler) as client, fit.checkpoints(args) as fitter:
        Workers(client, args.jobs).checked()
        args.spots = 0 if args.free_form else args.spots
        target, observed = fit.prepare(args)
        if args.spots == "auto":
            table = fit.count_spots(fitter, target, observed.data)
            target = with_spots(target, len(table.results[table.meta["best"]].model.features))
        templates = [read_template(path, args.template_unit, args.template_medium) for path in args.other_templates]
        options = {"trials": args.trials, "injections": args.injections, "executor": client, "jobs": args.jobs}
        found = check(target, *observed.data, templates=templates, fitter=fitter, store=store, **options)
        log.info("%s\n\n%s", found.fit, found)
        if not target.features:
            return write_map(args, observed, found.surface_map(), messages)
        summary = found.fit.summary()
        summary.add_column(np.nan, 4, "systematic")
        summary["systematic"][: len(found.errors)] = found.errors["systematic"]
        maps = {name: found.surface_map(band=band) for band, name in outputs.map_names(target.bands).items()}
        outputs.write_run(args, maps, summary, messages, data=observed.data)
        discard_results(store)  # the map holds them now
    return maps[outputs.NAMES[0]]
