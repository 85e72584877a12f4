"""Maps in orthographic projection."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Circle

from .._units import as_value
from ..geometry.rotation import project, unproject
from ..maps.stored import inclination_of
from ..maps.surface import SurfaceMap
from ..models.pixels import interpolate
from .canvas import Fit, new_figure
from .layers import UNSEEN_COLOUR, UNSEEN_HATCH, as_map, latitude_note, layer_of, shown_layers

_PIXELS = 241  # across the disk; about one for each dot of a globe in a report
_PARALLELS = np.radians([-60, -30, 0, 30, 60])
_SQUARE = (-1, 1, -1, 1)


def _disk_coordinates(inclination: float) -> tuple[np.ndarray, np.ndarray]:
    """Degrees past the central meridian, and the latitude, on the disk. The sky takes the limb's values."""
    axis = np.linspace(-1, 1, _PIXELS)
    x, y = np.meshgrid(axis, axis)
    x, y = np.array([x, y]) / np.maximum(np.hypot(x, y), 1)
    angle, lat = np.degrees(unproject(x, y, np.radians(inclination)))
    return angle, lat


def disk_image(surface: SurfaceMap, values: np.ndarray, phase: float, inclination: float) -> np.ndarray:
    """``values`` on the disk, north up, ``phase`` turns after t0."""
    angle, lat = _disk_coordinates(inclination)
    return interpolate(surface.lon.value, surface.lat.value, values, angle - 360 * phase, lat)


def _draw_parallels(ax: Axes, inclination: float) -> None:
    x, y, z = project(np.linspace(-np.pi, np.pi, 181), _PARALLELS[:, None], np.radians(inclination))
    hidden = z < 0
    hidden[:, -1] = True  # parts one parallel from the next, so that one line draws them all
    ax.plot(np.where(hidden, np.nan, x).ravel(), np.ravel(y), color="0.45", linewidth=0.4)


def draw_disk(
    ax: Axes, surface: SurfaceMap, values: np.ndarray, phase: float, inclination: float, **style: Any
) -> AxesImage:
    """Draw the globe with its parallels, and return the image. ``style`` is for ``imshow``."""
    limb = ax.add_patch(Circle((0, 0), 1, fill=False, color="0.3", linewidth=0.6, zorder=3))
    pixels = disk_image(surface, values, phase, inclination)
    style.setdefault("interpolation", "bilinear")
    image = ax.imshow(pixels, origin="lower", extent=_SQUARE, **style)
    image.set_clip_path(limb)
    _draw_parallels(ax, inclination)

    observer = inclination_of(surface)
    if inclination != observer:
        _, lat = _disk_coordinates(inclination)
        depth = -observer - lat if observer < 90 else lat - (180 - observer)  # into the cap that is never in view
        if depth.max() > 1:
            cap = ax.contourf(
                depth, [0, 180], origin="lower", extent=_SQUARE, colors=[UNSEEN_COLOUR], hatches=[UNSEEN_HATCH]
            )
            cap.set_clip_path(limb)
    ax.set(xlim=(-1.02, 1.02), ylim=(-1.02, 1.02))
    ax.set_axis_off()
    return image


def plot_globe(
    surface: Fit,
    ax: Axes | None = None,
    layer: str = "brightness",
    *,
    phase: float = 0.0,
    inclination: u.Quantity | None = None,
    **kwargs: Any,
) -> Axes:
    """Draw a map as a globe, with parallels every 30 degrees and without limb darkening.

    Parameters
    ----------
    surface : `~dopplermap.SurfaceMap` or `~dopplermap.FitResult`
        The map.
    ax : matplotlib axes, optional
        To draw on.
    layer : str, optional
        As for `plot_map`.
    phase : float, optional
        Rotations since ``t0``. The surface turns from left to right.
    inclination : `~astropy.units.Quantity`, optional
        By default the observer's. From another, the cap that is never in view is hatched.
    **kwargs
        For ``imshow``.

    Returns
    -------
    matplotlib axes
    """
    surface = as_map(surface)
    values, label, colours = layer_of(surface, layer)
    degrees = inclination_of(surface) if inclination is None else float(as_value(inclination, u.deg, "inclination"))
    if ax is None:
        ax = new_figure(None, 4.4, 3.4).add_subplot()
    image = draw_disk(ax, surface, values, phase, degrees, **{**colours, **kwargs})
    ax.figure.colorbar(image, ax=ax, shrink=0.8, label=label)
    if note := latitude_note(surface):
        ax.text(0, -1.05, note.replace(": ", ":\n"), ha="center", va="top", fontsize=8)
    return ax


def plot_globes(
    surface: Fit, figure: Figure | None = None, *, phases: Sequence[float] = (0, 0.25, 0.5, 0.75)
) -> Figure:
    """Draw the globe as the observer sees it at several phases, with its uncertainty below.

    Parameters
    ----------
    surface : `~dopplermap.SurfaceMap` or `~dopplermap.FitResult`
        The map.
    figure : matplotlib figure, optional
        An empty one to draw on.
    phases : sequence of float, optional
        Rotations since ``t0``.

    Returns
    -------
    matplotlib figure
    """
    surface = as_map(surface)
    layers = shown_layers(surface)
    figure = new_figure(figure, 2.1 * len(phases) + 1.2, 2.2 * len(layers) + 0.3)
    rows = figure.subplots(len(layers), len(phases), squeeze=False)
    for axes, layer in zip(rows, layers, strict=True):
        values, label, colours = layer_of(surface, layer)
        for ax, phase in zip(axes, phases, strict=True):
            image = draw_disk(ax, surface, values, phase, inclination_of(surface), **colours)
        figure.colorbar(image, ax=axes, shrink=0.85, label=label)
    for ax, phase in zip(rows[0], phases, strict=True):
        ax.set_title(f"phase {phase:g}", fontsize=10)
    if note := latitude_note(surface):
        figure.supxlabel(note, fontsize="medium")
    return figure
