"""``dopplermap plot``."""

from argparse import Namespace
from pathlib import Path

from matplotlib.figure import Figure

from .._files import check_directory, writing_all
from ..exceptions import DopplermapError
from ..io.formats import read_any_map
from ..maps.surface import SurfaceMap
from ..plotting import animate
from ..plotting.gallery import painters, save

_ANIMATION = "globe.gif"
_PRINT_DPI = 200  # sharp across a journal's page
_ANIMATION_DPI = 80  # keeps the GIF small enough for a slide


def run(args: Namespace) -> None:
    """Run the command."""
    surface = read_any_map(args.map)
    if args.animate and not isinstance(surface, SurfaceMap):
        raise DopplermapError(f"{args.map} is no map of brightness, which --animate needs. Leave that flag out.")
    out = args.out or Path(args.map).parent / "figures"
    figures = {f"{name}.{args.format}": paint for name, paint in painters([surface]).items()}
    names = [*figures, _ANIMATION] if args.animate else [*figures]
    check_directory(out, names, args.overwrite)
    with writing_all(out, names, args.overwrite) as folder:
        for name, paint in figures.items():
            save(paint, folder / name, dpi=_PRINT_DPI)
        if args.animate and isinstance(surface, SurfaceMap):
            animate(surface, figure=Figure()).save(folder / _ANIMATION, writer="pillow", dpi=_ANIMATION_DPI)
    print(f"Wrote {', '.join(names)} in {out}")
