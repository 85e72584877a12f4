"""``dopplermap check``."""

import logging
from argparse import Namespace
from pathlib import Path

import numpy as np

from .._tasks import Workers, dask_client, discard_results
from ..checks.check import check
from ..exceptions import recording
from ..io.readers.templates import read_template
from ..maps.surface import SurfaceMap
from . import fit, outputs

log = logging.getLogger(__name__)


def run(args: Namespace) -> SurfaceMap:
    """Run the command."""
    store = Path(args.out).expanduser() / "checkpoint"
    # The trials are kept in any case, so it would be odd to have to ask for the fit's checkpoint.
    args.resume = args.resume or not args.overwrite
    with recording() as messages, dask_client(args.scheduler) as client, fit.checkpoints(args) as fitter:
        Workers(client, args.jobs).checked()
        target, data = fit.prepare(args)
        templates = [read_template(path, args.template_unit, args.template_medium) for path in args.other_templates]
        options = {"trials": args.trials, "injections": args.injections, "executor": client, "jobs": args.jobs}
        found = check(target, *data, templates=templates, fitter=fitter, store=store, **options)
        log.info("%s\n\n%s", found.fit, found)
        summary = found.fit.summary()
        summary.add_column(np.nan, 4, "systematic")
        summary["systematic"][: len(found.errors)] = found.errors["systematic"]
        maps = {name: found.surface_map(band=band) for band, name in outputs.map_names(target.bands).items()}
        outputs.write_run(args, maps, summary, messages)
        discard_results(store)  # the map holds them now
    return maps[outputs.NAMES[0]]
