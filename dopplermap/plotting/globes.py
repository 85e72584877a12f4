"""Maps in orthographic projection."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from matplotlib.patches import Circle

from .._units import as_value
from ..geometry.rotation import unproject
from ..maps.surface import SurfaceMap
from ..models.pixels import interpolate
from .canvas import new_figure
from .layers import UNSEEN, as_map, inclination_of, layer_of

_PIXELS = 241


def disk_image(surface: SurfaceMap, values: np.ndarray, phase: float, tilt: float) -> tuple[np.ndarray, np.ndarray]:
    """``values`` and the latitude on the disk, north up, ``phase`` turns after t0. The sky takes the limb's values."""
    x, y = np.meshgrid(*[np.linspace(-1, 1, _PIXELS)] * 2)
    x, y = np.array([x, y]) / np.maximum(np.hypot(x, y), 1)
    angle, lat = np.degrees(unproject(x, y, np.radians(tilt)))
    lon = angle - 360 * phase
    return interpolate(surface.lon.value, surface.lat.value, values, lon, lat), lat


def draw_disk(ax: Any, surface: SurfaceMap, values: np.ndarray, phase: float, tilt: float, **style: Any) -> Any:
    """Draw the globe with its parallels, and return the image."""
    pixels, lat = disk_image(surface, values, phase, tilt)
    frame = {"origin": "lower", "extent": (-1, 1, -1, 1)}
    limb = ax.add_patch(Circle((0, 0), 1, fill=False, color="0.3", linewidth=0.6, zorder=3))
    image = ax.imshow(pixels, interpolation="bilinear", **frame, **style)
    lines = {"colors": "0.45", "linewidths": 0.4, "linestyles": "solid"}
    drawn = [image, ax.contour(lat, [-60, -30, 0, 30, 60], **lines, **frame)]
    own = inclination_of(surface)
    depth = -own - lat if own < 90 else lat - (180 - own)
    if depth.max() > 1:
        drawn.append(ax.contourf(depth, [0, 180], colors=[UNSEEN["facecolor"]], hatches=[UNSEEN["hatch"]], **frame))
    for artist in drawn:
        artist.set_clip_path(limb)
    ax.set(xlim=(-1.02, 1.02), ylim=(-1.02, 1.02))
    ax.set_axis_off()
    return image


def plot_globe(
    surface: Any,
    ax: Any = None,
    layer: str = "brightness",
    *,
    phase: float = 0.0,
    inclination: u.Quantity | None = None,
    **kwargs: Any,
) -> Any:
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
    values, label, style = layer_of(surface := as_map(surface), layer)
    tilt = inclination_of(surface) if inclination is None else float(as_value(inclination, u.deg, "inclination"))
    ax = new_figure(None, 4.4, 3.4).add_subplot() if ax is None else ax
    ax.figure.colorbar(draw_disk(ax, surface, values, phase, tilt, **style | kwargs), ax=ax, shrink=0.8, label=label)
    return ax


def plot_globes(surface: Any, figure: Any = None, *, phases: Sequence[float] = (0, 0.25, 0.5, 0.75)) -> Any:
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
    layers = ["brightness"] + ["uncertainty"] * bool(np.any(surface.uncertainty))
    figure = new_figure(figure, 2.1 * len(phases) + 1.2, 2.2 * len(layers) + 0.3)
    for axes, layer in zip(figure.subplots(len(layers), len(phases), squeeze=False), layers, strict=True):
        values, label, style = layer_of(surface, layer)
        for ax, phase in zip(axes, phases, strict=True):
            image = draw_disk(ax, surface, values, phase, inclination_of(surface), **style)
            ax.set_title(f"phase {phase:g}" * (layer == layers[0]), fontsize=10)
        figure.colorbar(image, ax=axes, shrink=0.85, label=label)
    return figure
