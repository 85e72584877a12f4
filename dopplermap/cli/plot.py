"""``dopplermap plot``."""

from argparse import Namespace
from pathlib import Path

from matplotlib.figure import Figure

from .._files import check_directory, writing_all
from ..io.formats import read_any_map
from ..plotting import animate
from ..plotting.gallery import painters, save


def run(args: Namespace) -> None:
    """Run the command."""
    surface, out = read_any_map(args.map), args.out or Path(args.map).parent / "figures"
    figures = {f"{name}.{args.format}": paint for name, paint in painters([surface]).items()}
    names = [*figures, *["globe.gif"] * args.animate]
    check_directory(out, names, args.overwrite)
    with writing_all(out, names, args.overwrite) as folder:
        for name, paint in figures.items():
            save(paint, folder / name, dpi=200)
        if args.animate:
            animate(surface, figure=Figure()).save(folder / "globe.gif", writer="pillow", dpi=80)
    print(f"Wrote {', '.join(names)} in {out}")
