"""The figures that a map has to show, each under its name."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import BinaryIO

import astropy.units as u
from matplotlib import rc_context
from matplotlib.figure import Figure

from ..data.lightcurve import LightCurve
from ..data.profiles import LineProfiles
from ..maps.evolution import Evolution
from ..maps.field import FieldMap
from ..maps.spectral import SpectralMap
from ..maps.stored import StoredMap
from ..maps.surface import SurfaceMap, is_photometric
from .canvas import PALETTE, PROFILE_KINDS, Margins, literal, new_figure, new_grid, thinned
from .checks import plot_check, plot_detection
from .corner import MOST_PARAMETERS, plot_corner
from .curves import plot_light_curve
from .globes import plot_globes
from .layers import latitude_note, shared_colours, shown_layers
from .longitudes import draw_longitudes
from .maps import centre_for, plot_map
from .profiles import plot_profiles, plot_shadows
from .seasons import draw_seasons
from .spectra import plot_model_spectra

FIGURES = {
    "longitudes": "The brightness against longitude, with bands of 1 and 2 sigma. This is what light curves measure.",
    "map": "The map in Mollweide projection. The hatched cap is never in view.",
    "globes": "The surface as the observer sees it, without limb darkening.",
    "evolution": "The map at four times, in the frame that turns with the body.",
    "seasons": "The map in the middle of each season, and how the spots or the field change between seasons.",
    "field": "The magnetic field's three components, and their uncertainty. The hatched cap is never in view.",
    "stokes_v": "The model over each Stokes V profile.",
    "spectral_maps": "The brightness by longitude and wavelength. Light curves do not give latitudes.",
    "regions": "The longitudes that behave alike, and their spectra against the mean one.",
    "spectral_fit": "The flux by phase and wavelength: observed, modelled, and their difference.",
    "phases": "The size and the phase of each wavelength's variation.",
    "detection": "The evidence for a rotating surface, beside that of null trials, which hold only noise and drifts.",
    "check": "The evidence of null trials, refits and injections, beside the fit's own.",
    "shadows": "Each line profile's deviation from the mean: observed, modelled, and their difference.",
    "profiles": "The profiles as observed, with the model as fitted; and the deviations of both from their means.",
    "spectra": "The model over one observed spectrum, with the residuals.",
    "light_curve": "The light curve, the model and the residuals.",
    "corner": "The posterior, with its 68% and 95% regions.",
}
_SCREEN_DPI = 110  # a figure of 9 inches then fills the report's width
_LONGEST_SIDE = 18  # inches; a larger figure gets fewer dots to the inch
_PNG_COMPRESSION = 2  # half the time of zlib's default, for files hardly larger

Painter = Callable[..., object]  # draws on the figure that it is given as the keyword ``figure``


def _layers(maps: Sequence[SurfaceMap], figure: Figure) -> None:
    """One or two rows for each band, all with the same centre."""
    layers = shown_layers(maps[0])
    if len(layers) == 2 and maps[0].resolution is not None:
        layers += ["significance", "resolution"]
    panels = [(surface, layer) for surface in maps for layer in layers]
    columns = min(len(layers), 2)
    rows = len(panels) // columns
    margins = Margins(left=0.7, right=0.25, bottom=0.5, top=0.2, across=0.9, down=0.7)
    _, axes = new_grid(figure, 6 * columns, 3.1 * rows, (rows, columns), margins, "mollweide")
    centre = centre_for(maps[0], maps[0].brightness) * u.deg
    for ax, (surface, layer) in zip(axes.flat, panels, strict=True):
        plot_map(surface, ax, layer, centre=centre)
        if layer == "brightness":
            ax.set_title(literal(" ".join(str(surface.meta[key]) for key in ("object", "band") if key in surface.meta)))


def _longitudes(maps: Sequence[SurfaceMap], figure: Figure) -> None:
    """One panel for each band."""
    new_figure(figure, 8, 1.2 + 2.2 * len(maps))
    axes = figure.subplots(len(maps), sharex=True, sharey=True, squeeze=False)[:, 0]
    centre = centre_for(maps[0], maps[0].brightness)
    for index, (ax, surface) in enumerate(zip(axes, maps, strict=True)):
        draw_longitudes(ax, surface, centre, PALETTE[index % len(PALETTE)])
        ax.set(title=literal(surface.meta.get("band", "")), ylabel="")
        ax.label_outer()
    figure.supylabel("brightness minus its mean (%)", fontsize="medium")


def _evolution(surface: SurfaceMap, evolution: Evolution, figure: Figure) -> None:
    axes = new_figure(figure, 12, 6.4).subplots(2, 2, subplot_kw={"projection": "mollweide"})
    centre = centre_for(surface, surface.brightness) * u.deg
    days = evolution.days[thinned(evolution.days, axes.size)]
    maps = [surface.at(day * u.day) for day in days]
    colours = shared_colours(maps)
    for ax, day, now in zip(axes.flat, days, maps, strict=False):
        plot_map(now, ax, centre=centre, **colours).set_title(f"{day:.4g} d after t0")
    if note := latitude_note(surface):
        figure.supxlabel(note, fontsize="medium")


def _brightness_painters(
    maps: Sequence[SurfaceMap], truths: Mapping[str, float] | None, data: Sequence[LineProfiles | LightCurve]
) -> dict[str, Painter]:
    surface = maps[0]
    figures: dict[str, Painter] = {}
    if is_photometric(surface):
        figures["longitudes"] = partial(_longitudes, maps)
    figures["map"] = partial(_layers, maps)
    figures["globes"] = partial(plot_globes, surface)
    if surface.evolution is not None:
        figures["evolution"] = partial(_evolution, surface, surface.evolution)
        if "seasons" in surface.meta:
            figures["seasons"] = partial(draw_seasons, surface)
    if isinstance(surface.meta.get("check"), dict):
        figures["check"] = partial(plot_check, surface)
    elif "detection" in surface.meta:
        figures["detection"] = partial(plot_detection, surface)

    kinds = {part.kind for part in surface.comparisons}
    if kinds.intersection(PROFILE_KINDS):
        figures["shadows"] = partial(plot_shadows, surface)
        figures["profiles"] = partial(plot_profiles, surface)
        if with_spectra := [dataset for dataset in data if isinstance(dataset, LineProfiles) and dataset.source]:
            figures["spectra"] = partial(plot_model_spectra, surface, with_spectra[0])
    if "light curve" in kinds:
        figures["light_curve"] = partial(plot_light_curve, surface)

    sampled = getattr(surface.samples, "colnames", [])
    if 0 < len(sampled) <= MOST_PARAMETERS and sampled != ["brightness"]:
        figures["corner"] = partial(plot_corner, surface, truths)
    return figures


def painters(
    maps: Sequence[StoredMap], truths: Mapping[str, float] | None = None, data: Sequence[LineProfiles | LightCurve] = ()
) -> dict[str, Painter]:
    """What draws each figure of one run's ``maps``, of which there is one a band. Spectra need the ``data``."""
    first = maps[0]
    if isinstance(first, SpectralMap):
        kinds = [] if first.meta.get("patterns") == 0 else ["spectral_maps", "regions"]
        kinds += ["spectral_fit", "phases"] if first.folded else []
        return {kind: partial(first.plot, kind) for kind in kinds}
    if isinstance(first, FieldMap):
        kinds = ["field", "stokes_v"] if first.comparisons else ["field"]
        kinds += ["seasons"] if first.evolution else []
        return {kind: partial(first.plot, kind) for kind in kinds}
    return _brightness_painters([surface for surface in maps if isinstance(surface, SurfaceMap)], truths, data)


def save(paint: Painter, file: Path | BinaryIO, dpi: float = _SCREEN_DPI) -> None:
    """Draw a figure, and write it to a path or, as PNG, to a stream."""
    figure = Figure()
    with rc_context({"axes.titley": 1.0}):  # or each title would be placed by measuring every tick
        paint(figure=figure)
    figure.set_dpi(dpi * min(1, _LONGEST_SIDE / max(figure.get_size_inches())))
    if layout := figure.get_layout_engine():  # left to savefig, the figure would be drawn twice
        layout.execute(figure)
        figure.set_layout_engine(None)
    if isinstance(file, Path) and file.suffix != ".png":
        figure.savefig(file, dpi=figure.dpi)
    else:
        figure.savefig(file, dpi=figure.dpi, pil_kwargs={"compress_level": _PNG_COMPRESSION})
