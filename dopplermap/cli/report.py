"""``dopplermap report``."""

from argparse import Namespace
from pathlib import Path

from ..io.formats import read_any_map
from ..plotting import write_report


def run(args: Namespace) -> None:
    """Run the command."""
    path = args.out or Path(args.map).with_name("report.html")
    write_report(read_any_map(args.map), path, args.overwrite)
    print(f"Wrote {path}")
