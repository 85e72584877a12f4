"""``dopplermap batch``."""

import logging
from argparse import Namespace

from .._tasks import dask_client
from ..runs.batch import run_batch
from ..runs.batch_table import TABLE

log = logging.getLogger(__name__)


def run(args: Namespace) -> int:
    """Run the command; its status is 1 if a row failed."""
    options = {"command": args.run, "settings": args.settings, "jobs": args.jobs, "overwrite": args.overwrite}
    if not args.verbose:  # rows that run in this process would talk over the progress bar
        logging.getLogger("dopplermap").setLevel(logging.WARNING)
    with dask_client(args.scheduler) as client:
        table = run_batch(args.table, args.out, executor=client, progress=False if args.quiet else None, **options)
    failed = table[table["status"] == "failed"]
    for row in failed:
        log.warning("%s failed: %s", row["name"], row["message"])
    print(f"{len(table) - len(failed)} of {len(table)} targets are done. Wrote {TABLE} in {args.out}")
    return int(len(failed) > 0)
