"""Maps in Mollweide projection."""

from typing import Any

import numpy as np
from matplotlib.patheffects import withStroke

from .canvas import new_figure
from .layers import UNSEEN, as_map, layer_of


def _edges(centres: np.ndarray, limit: float) -> np.ndarray:
    return np.radians(np.concatenate([[-limit], 0.5 * (centres[1:] + centres[:-1]), [limit]]))


def draw_map(ax: Any, surface: Any, values: np.ndarray, title: str, **style: Any) -> Any:
    """Draw ``values`` on the grid of any kind of map, and return the mesh."""
    edges = _edges(surface.lon.value, 180), _edges(surface.lat.value, 90)
    mesh = ax.pcolormesh(*edges, values, **{"rasterized": True} | style)
    ax.figure.colorbar(mesh, ax=ax, shrink=0.75).set_label(title, size=9)
    if surface.target is not None:
        tilt = surface.target.inclination.value
        unseen = np.radians(np.linspace(-90, -tilt, 20) if tilt < 90 else np.linspace(180 - tilt, 90, 20))
        ax.fill_betweenx(unseen, -np.pi, np.pi, **UNSEEN)
    ax.set_xticks(np.radians([-120, -60, 0, 60, 120]))
    ax.set_yticks(np.radians([-60, -30, 0, 30, 60]))
    ax.tick_params(labelsize=8)
    for label in ax.get_xticklabels():
        label.set_path_effects([withStroke(linewidth=2, foreground="white")])
    ax.set(xlabel="longitude", ylabel="latitude")
    ax.grid(color="0.5", linewidth=0.4, alpha=0.6)
    return mesh


def plot_map(surface: Any, ax: Any = None, layer: str = "brightness", **kwargs: Any) -> Any:
    """Draw a map in Mollweide projection, with the cap that is never in view hatched.

    Parameters
    ----------
    surface : `~dopplermap.SurfaceMap` or `~dopplermap.FitResult`
        The map.
    ax : matplotlib axes, optional
        With the projection "mollweide".
    layer : {"brightness", "uncertainty", "significance", "sensitivity", "resolution"}, optional
        What to draw.
    **kwargs
        For ``pcolormesh``.

    Returns
    -------
    matplotlib axes
    """
    values, title, style = layer_of(surface := as_map(surface), layer)
    if ax is None:
        ax = new_figure(None, 7.5, 3.6).add_subplot(projection="mollweide")
    draw_map(ax, surface, values, title, **style | kwargs)
    return ax
