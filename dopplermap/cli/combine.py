"""``dopplermap combine``."""

from argparse import Namespace
from pathlib import Path

from .._display import format_fields
from .._files import check_target
from ..exceptions import recording
from ..inference.inversion.combine import combine_maps
from ..maps.surface import SurfaceMap


def run(args: Namespace) -> None:
    """Run the command."""
    check_target(Path(args.out).expanduser(), args.overwrite)
    with recording() as messages:
        surface = combine_maps(*map(SurfaceMap.read, args.maps), align=args.align, seed=args.seed)
    surface.meta["warnings"] = messages
    surface.write(args.out, args.overwrite)
    print(format_fields(f"Wrote {args.out}", surface.describe()))
