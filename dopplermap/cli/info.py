"""``dopplermap info``."""

from argparse import Namespace

from .._display import format_fields
from ..io.formats import read_any_map


def run(args: Namespace) -> None:
    """Run the command."""
    print(format_fields(args.map, read_any_map(args.map).describe()))
