"""``dopplermap validate``."""

import logging
from argparse import Namespace
from pathlib import Path

from .._display import format_fields
from .._files import writing
from .._tasks import dask_client
from ..runs import settings
from ..validation.runner import STUDIES, load, run_study


def run(args: Namespace) -> None:
    """Run the command."""
    if args.study == "list":
        print(format_fields("studies", {name: load(name).title for name in STUDIES}))
        return
    args.out = args.out or f"validation/{args.study}"
    options = {name: getattr(args, name) for name in ("data", "seeds", "small", "jobs", "overwrite")}
    if not args.verbose:  # cases that run in this process would talk over the progress bar
        logging.getLogger("dopplermap").setLevel(logging.WARNING)
    with dask_client(args.scheduler) as client:
        summary = run_study(args.study, args.out, executor=client, progress=False if args.quiet else None, **options)
    with writing(Path(args.out) / f"{args.study}.toml", overwrite=True) as temporary:
        temporary.write_text(settings.as_toml(args, f"{args.study}.toml"), encoding="utf-8", errors="replace")
    for column in summary.itercols():
        if column.dtype.kind == "f":
            column.format = ".4g"
    print("\n".join(summary.pformat(max_lines=-1, max_width=-1)))
    print(f"Wrote results.ecsv, summary.ecsv, figure.png and {args.study}.toml in {args.out}")
