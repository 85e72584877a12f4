"""The figures that a map has to show, each under its name."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np
from matplotlib.figure import Figure

from ..maps.field import FieldMap
from ..maps.spectral import SpectralMap
from ..maps.surface import SurfaceMap
from .canvas import literal, new_figure, thinned
from .checks import plot_check, plot_detection
from .corner import MOST_PARAMETERS, plot_corner
from .curves import plot_light_curve
from .globes import plot_globes
from .maps import plot_map
from .profiles import plot_profiles, plot_shadows
from .spectra import plot_model_spectra

FIGURES = {
    "map": "The map in Mollweide projection. The hatched cap is never in view.",
    "globes": "The surface as the observer sees it, without limb darkening.",
    "evolution": "The map at four times, in the frame that turns with the body.",
    "field": "The magnetic field's three components, and their uncertainty. The hatched cap is never in view.",
    "stokes_v": "The model over each Stokes V profile.",
    "spectral_maps": "The brightness by longitude and wavelength. Light curves do not give latitudes.",
    "regions": "The longitudes that behave alike, and their spectra against the mean one.",
    "spectral_fit": "The flux by phase and wavelength: observed, modelled, and their difference.",
    "phases": "The size and the phase of each wavelength's variation.",
    "detection": "The evidence for a rotating surface, beside that of null trials, which hold only noise and drifts.",
    "check": "The evidence of null trials, refits and injections, beside the fit's own.",
    "shadows": "Each line profile's deviation from the mean: observed, modelled, and their difference.",
    "profiles": "The observed and modelled deviations, with and without the model's mean profile.",
    "spectra": "The model over one observed spectrum, with the residuals.",
    "light_curve": "The light curve, the model and the residuals.",
    "corner": "The posterior, with its 68% and 95% regions.",
}
Painter = Callable[..., Figure]  # takes the keyword ``figure``


def _layers(maps: Sequence[SurfaceMap], figure: Figure) -> Figure:
    layers = ["brightness"] + ["uncertainty"] * bool(np.any(maps[0].uncertainty))
    layers += ["significance", "resolution"] * (len(layers) == 2 and maps[0].resolution is not None)
    panels, columns = [(surface, layer) for surface in maps for layer in layers], min(len(layers), 2)
    new_figure(figure, 6 * columns, 3.1 * len(panels) / columns)
    axes = figure.subplots(len(panels) // columns, columns, squeeze=False, subplot_kw={"projection": "mollweide"})
    for ax, (surface, layer) in zip(axes.flat, panels, strict=True):
        name = " ".join(str(surface.meta[key]) for key in ("object", "band") if key in surface.meta)
        plot_map(surface, ax, layer).set_title(literal(name) * (layer == "brightness"))
    return figure


def _evolution(surface: Any, figure: Figure) -> Figure:
    axes = new_figure(figure, 12, 6.4).subplots(2, 2, subplot_kw={"projection": "mollweide"})
    days, maps = surface.evolution.days, surface.evolution.brightness
    for ax, day in zip(axes.flat, days[thinned(days, 4)], strict=False):
        plot_map(surface.at(day * u.day), ax, vmin=maps.min(), vmax=maps.max()).set_title(f"{day:.3g} d after t0")
    return figure


def painters(
    maps: Sequence[Any], truths: Mapping[str, Any] | None = None, data: Sequence[Any] = ()
) -> dict[str, Painter]:
    """What draws each figure of one run's ``maps``, of which there is one a band. Spectra need the ``data``."""
    surface = maps[0]
    if isinstance(surface, SpectralMap):
        shown = ("spectral_maps", "regions", "spectral_fit", "phases")[: 4 if surface.folded else 2]
        return {kind: partial(surface.plot, kind) for kind in shown}
    if isinstance(surface, FieldMap):
        return {kind: partial(surface.plot, kind) for kind in ("field", "stokes_v")[: 1 + bool(surface.comparisons)]}
    sources = [dataset for dataset in data if getattr(dataset, "source", None)]
    is_checked = isinstance(surface.meta.get("check"), dict)
    kinds, names = {part.kind for part in surface.comparisons}, getattr(surface.samples, "colnames", [])
    has_profiles = bool(kinds & {"kernel", "absorption"})
    offered = {
        "map": (True, partial(_layers, maps)),
        "globes": (True, partial(plot_globes, surface)),
        "evolution": (surface.evolution is not None, partial(_evolution, surface)),
        "detection": ("detection" in surface.meta and not is_checked, partial(plot_detection, surface)),
        "check": (is_checked, partial(plot_check, surface)),
        "shadows": (has_profiles, partial(plot_shadows, surface)),
        "profiles": (has_profiles, partial(plot_profiles, surface)),
        "spectra": (has_profiles and bool(sources), partial(plot_model_spectra, surface, *sources[:1])),
        "light_curve": ("light curve" in kinds, partial(plot_light_curve, surface)),
        "corner": (
            0 < len(names) <= MOST_PARAMETERS and names != ["brightness"],
            partial(plot_corner, surface, truths),
        ),
    }
    return {name: paint for name, (possible, paint) in offered.items() if possible}


def save(paint: Painter, file: Any, dpi: float = 110) -> None:
    """Draw a figure, and write it to a path or, as PNG, to a stream."""
    figure = paint(figure=Figure())
    figure.set_dpi(dpi * min(1, 18 / max(figure.get_size_inches())))
    if layout := figure.get_layout_engine():  # left to savefig, the figure would be drawn twice
        layout.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(file, dpi=figure.dpi)
