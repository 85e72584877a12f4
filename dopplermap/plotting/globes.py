"""Maps in orthographic projection."""

from collections.abc import Sequence
from functools import lru_cache

import astropy.units as u
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Circle

from .._units import as_value
from ..data.meta import Keyword
from ..geometry.rotation import project, unproject
from ..maps.stored import inclination_of
from ..maps.surface import SurfaceMap
from ..models.pixels import interpolate
from .canvas import Fit, Margins, add_colourbar, new_figure, new_grid
from .layers import UNSEEN_COLOUR, UNSEEN_HATCH, as_map, latitude_note, layer_of, mark_verdict, shown_layers

_PIXELS = 241  # across the disk; about one for each dot of a globe in a report
_PARALLELS = np.radians([-60, -30, 0, 30, 60])
_HALF_WIDTH = 1.02  # radii; leaves room for the limb's line
_SPACING = 2.1  # radii between the centres of globes in a row
_LABEL_HEIGHT = 1.08  # radii above a globe's centre
_GLOBE_INCHES = 2.1  # four globes then fill a page's width
_MARGINS = Margins(left=0.1, right=1.2, bottom=0.35, top=0.35, down=0.1)  # room for the colour bar, a note and labels


@lru_cache(maxsize=1)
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


def _draw_parallels(ax: Axes, inclination: float, offset: float) -> None:
    x, y, z = project(np.linspace(-np.pi, np.pi, 181), _PARALLELS[:, None], np.radians(inclination))
    hidden = z < 0
    hidden[:, -1] = True  # parts one parallel from the next, so that one line draws them all
    ax.plot(np.where(hidden, np.nan, x + offset).ravel(), np.ravel(y), color="0.45", linewidth=0.4)


def draw_disk(
    ax: Axes,
    surface: SurfaceMap,
    values: np.ndarray,
    phase: float,
    inclination: float,
    offset: float = 0.0,
    **style: Keyword,
) -> AxesImage:
    """Draw the globe with its parallels, ``offset`` radii to the right, and return the image.

    ``style`` is for ``imshow``.
    """
    limb = ax.add_patch(Circle((offset, 0), 1, fill=False, color="0.3", linewidth=0.6, zorder=3))
    square = (offset - 1, offset + 1, -1, 1)
    style.setdefault("interpolation", "bilinear")
    style.setdefault("interpolation_stage", "data")  # one number a pixel, in place of four colours
    image = ax.imshow(disk_image(surface, values, phase, inclination), origin="lower", extent=square, **style)
    image.set_clip_path(limb)
    _draw_parallels(ax, inclination, offset)

    observer = inclination_of(surface)
    if inclination != observer:
        _, lat = _disk_coordinates(inclination)
        depth = -observer - lat if observer < 90 else lat - (180 - observer)  # into the cap that is never in view
        if depth.max() > 1:
            cap = ax.contourf(
                depth, [0, 180], origin="lower", extent=square, colors=[UNSEEN_COLOUR], hatches=[UNSEEN_HATCH]
            )
            cap.set_clip_path(limb)
    ax.set(xlim=(offset - _HALF_WIDTH, offset + _HALF_WIDTH), ylim=(-_HALF_WIDTH, _HALF_WIDTH))
    ax.set_axis_off()
    return image


def plot_globe(
    surface: Fit,
    ax: Axes | None = None,
    layer: str = "brightness",
    *,
    phase: float = 0.0,
    inclination: u.Quantity | None = None,
    **kwargs: Keyword,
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
    mark_verdict(ax, surface)
    if note := latitude_note(surface):
        ax.text(0, -1.05, note.replace(": ", ":\n"), ha="center", va="top", fontsize=8)
    return ax


def _draw_row(ax: Axes, surface: SurfaceMap, layer: str, phases: Sequence[float]) -> None:
    """One layer's globes side by side, with their colour bar."""
    values, label, colours = layer_of(surface, layer)
    inclination = inclination_of(surface)
    for place, phase in enumerate(phases):
        image = draw_disk(ax, surface, values, phase, inclination, _SPACING * place, **colours)
    ax.set_xlim(left=-_HALF_WIDTH)
    add_colourbar(ax, image, label, share=0.9)
    mark_verdict(ax, surface)


def _label_phases(ax: Axes, phases: Sequence[float]) -> None:
    for place, phase in enumerate(phases):
        ax.text(_SPACING * place, _LABEL_HEIGHT, f"phase {phase:g}", ha="center", fontsize=10)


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
    width = _GLOBE_INCHES * len(phases) + _MARGINS.left + _MARGINS.right
    height = _GLOBE_INCHES * len(layers) + _MARGINS.bottom + _MARGINS.top
    figure, axes = new_grid(figure, width, height, (len(layers), 1), _MARGINS)
    for ax, layer in zip(axes[:, 0], layers, strict=True):
        _draw_row(ax, surface, layer, phases)
    _label_phases(axes[0, 0], phases)
    if note := latitude_note(surface):
        figure.supxlabel(note, fontsize="medium")
    return figure
