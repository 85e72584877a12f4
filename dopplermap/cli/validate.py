"""``dopplermap validate``."""

from argparse import Namespace

from ..validation.runner import STUDIES, load, run_study
from ..validation.study import Settings
from .info import print_fields


def run(args: Namespace) -> None:
    """Run the command."""
    if args.study == "list":
        print_fields("studies", {name: load(name).title for name in STUDIES})
        return
    out = args.out or f"validation/{args.study}"
    summary = run_study(args.study, out, Settings(args.small, args.seeds, args.data), args.jobs, args.overwrite)
    for column in summary.itercols():
        if column.dtype.kind == "f":
            column.format = ".4g"
    print("\n".join(summary.pformat(max_lines=-1, max_width=-1)))
    print(f"Wrote results.ecsv, summary.ecsv and figure.png in {out}")
