"""The files that a run leaves."""

import logging
from argparse import Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from astropy.table import Table

from .._files import writing_all
from ..inference.fitting.tables import write_summary
from ..io.store.asdf_files import own_extensions_only
from ..models.body import band_suffix
from ..plotting.gallery import FIGURES, painters, save
from ..plotting.report import page
from . import settings

log = logging.getLogger(__name__)

NAMES: tuple[str, ...] = (
    "map.asdf",
    "summary.ecsv",
    "summary.tex",
    "report.html",
    settings.NAME,
    *(f"{name}.png" for name in FIGURES),
)
NAMES += ("longitudinal.ecsv", "models.ecsv", "regions.ecsv")


def finding_names(name: str) -> tuple[str, ...]:
    """The files of a command that makes no map."""
    return f"{name}.ecsv", f"{name}.png", settings.NAME


def write_finding(args: Namespace, name: str, found: Any, table: Table) -> None:
    """Write the numbers, the figure and the settings of such a command."""
    with writing_all(args.out, names := finding_names(name), args.overwrite) as folder:
        table.write(folder / names[0])
        save(found.plot, folder / names[1])
        settings.write(args, folder)
    log.info("Wrote %s in %s", ", ".join(names), args.out)


def map_names(bands: tuple[str, ...]) -> dict[str | None, str]:
    """The file for each band's map. The first band's is the usual one."""
    others: dict[str | None, str] = {band: f"map_{band_suffix(band)}.asdf" for band in bands[1:]}
    return {next(iter(bands), None): NAMES[0], **others}


def write_run(
    args: Namespace,
    maps: Mapping[str, Any],
    summary: Table,
    warnings: list[str],
    truths: Mapping[str, Any] | None = None,
    data: Sequence[Any] = (),
    tables: Mapping[str, Table] | None = None,
) -> None:
    """Write the maps under their names, the summary, settings, figures and report: all of them, or none."""
    surfaces = list(maps.values())
    args.seed = surfaces[0].meta["seed"]
    for surface in surfaces:
        surface.meta |= {"warnings": list(warnings)} | ({"object": args.name} if getattr(args, "name", None) else {})
    with writing_all(args.out, [*NAMES, *maps], args.overwrite) as folder:
        with own_extensions_only():
            for name, surface in maps.items():
                surface.write(folder / name)
        if "median" in summary.colnames:
            write_summary(summary, folder / "summary.tex", overwrite=False)
            write_summary(summary, folder / "summary.ecsv", overwrite=False)
        else:
            summary.write(folder / "summary.ecsv")
        for name, table in (tables or {}).items():
            table.write(folder / f"{name}.ecsv")
        settings.write(args, folder)
        log.debug("drawing the figures")
        images = {}
        for name, paint in painters(surfaces, truths, data).items():
            save(paint, folder / f"{name}.png")
            images[name] = (folder / f"{name}.png").read_bytes()
        (folder / "report.html").write_text(page(surfaces[0], images), encoding="utf-8", errors="replace")
        written = sorted(file.name for file in folder.iterdir())
    for stale in set(NAMES) - set(written):  # an earlier run's figure would pass for this one's
        (Path(args.out).expanduser() / stale).unlink(missing_ok=True)
    log.info("Wrote %s in %s", ", ".join(written), args.out)
