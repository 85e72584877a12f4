"""The files that a run leaves."""

import logging
from argparse import Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path

from astropy.table import Table

from .._files import writing_all
from ..data.lightcurve import LightCurve
from ..data.profiles import LineProfiles
from ..inference.fitting.tables import write_summary
from ..io.store.asdf_files import own_extensions_only
from ..maps.amplitudes import amplitude_sentences, amplitude_table, measured_amplitudes
from ..maps.field import FieldMap
from ..maps.judged import is_poor
from ..maps.spectral import SpectralMap
from ..maps.surface import SurfaceMap
from ..models.body import band_suffix
from ..plotting.gallery import FIGURES, Painter, painters, save
from ..plotting.report import page
from . import settings

log = logging.getLogger(__name__)

MAP = "map.asdf"
SECOND_MAP = "map_second.asdf"  # of a blend
CHECKPOINT = "checkpoint"
_TABLES = ("summary", "amplitudes", "longitudinal", "models", "regions", "seasons")
NAMES = (
    MAP,
    SECOND_MAP,
    "summary.tex",
    "report.html",
    settings.NAME,
    *(f"{name}.ecsv" for name in _TABLES),
    *(f"{name}.png" for name in FIGURES),
)

AnyMap = SurfaceMap | FieldMap | SpectralMap


def finding_names(name: str) -> tuple[str, str, str]:
    """The files of a command that makes no map."""
    return f"{name}.ecsv", f"{name}.png", settings.NAME


def write_finding(args: Namespace, name: str, paint: Painter, table: Table) -> None:
    """Write the numbers, the figure and the settings of such a command."""
    names = finding_names(name)
    table_name, figure_name, _ = names
    with writing_all(args.out, names, args.overwrite) as folder:
        table.write(folder / table_name)
        save(paint, folder / figure_name)
        settings.write(args, folder)
    log.info("Wrote %s in %s", ", ".join(names), args.out)


def map_names(bands: tuple[str, ...]) -> dict[str | None, str]:
    """The file for each band's map. The first band's is the usual one."""
    names: dict[str | None, str] = {bands[0] if bands else None: MAP}
    for band in bands[1:]:
        names[band] = f"map_{band_suffix(band)}.asdf"
    return names


def _record_amplitudes(surfaces: Sequence[AnyMap], second: SurfaceMap | None) -> dict[str, Table]:
    """Tell the amplitudes of any light curves, keep them in the maps, and return their table by name."""
    rows = measured_amplitudes(surfaces)
    if not rows or is_poor(surfaces[0].meta):
        return {}
    if second is not None:
        rows += measured_amplitudes([second])
        second.meta["amplitudes"] = rows
    log.info("%s", "\n".join(amplitude_sentences(rows)))
    for surface in surfaces:
        surface.meta["amplitudes"] = rows
    return {"amplitudes": amplitude_table(rows)}


def _write_tables(folder: Path, summary: Table, tables: Mapping[str, Table]) -> None:
    if "median" in summary.colnames:
        write_summary(summary, folder / "summary.tex", overwrite=False)
        write_summary(summary, folder / "summary.ecsv", overwrite=False)
    else:
        summary.write(folder / "summary.ecsv")
    for name, table in tables.items():
        table.write(folder / f"{name}.ecsv")


def _write_figures_and_report(folder: Path, surface: AnyMap, figures: Mapping[str, Painter]) -> None:
    log.debug("drawing the figures")
    images = {}
    for name, paint in figures.items():
        path = folder / f"{name}.png"
        save(paint, path)
        images[name] = path.read_bytes()
    (folder / "report.html").write_text(page(surface, images), encoding="utf-8", errors="replace")


def write_run(
    args: Namespace,
    maps: Mapping[str, AnyMap],
    summary: Table,
    warnings: list[str],
    truths: Mapping[str, float] | None = None,
    data: Sequence[LineProfiles | LightCurve] = (),
    tables: Mapping[str, Table] | None = None,
    second: SurfaceMap | None = None,
) -> None:
    """Write the maps under their names, the summary, settings, figures and report: all of them, or none.

    The ``second`` map of a blend is written too, but not drawn.
    """
    surfaces = list(maps.values())
    args.seed = surfaces[0].meta["seed"]
    for surface in surfaces:
        surface.meta["warnings"] = list(warnings)
        if getattr(args, "name", None):
            surface.meta["object"] = args.name
    tables = {**(tables or {}), **_record_amplitudes(surfaces, second)}

    with writing_all(args.out, [*NAMES, *maps], args.overwrite) as folder:
        with own_extensions_only():
            for name, surface in maps.items():
                surface.write(folder / name)
            if second is not None:
                second.meta["warnings"] = list(warnings)
                second.write(folder / SECOND_MAP)
        _write_tables(folder, summary, tables)
        settings.write(args, folder)
        _write_figures_and_report(folder, surfaces[0], painters(surfaces, truths, data))
        written = sorted(file.name for file in folder.iterdir())

    for stale in set(NAMES) - set(written):  # an earlier run's figure would pass for this one's
        (Path(args.out).expanduser() / stale).unlink(missing_ok=True)
    log.info("Wrote %s in %s", ", ".join(written), args.out)
