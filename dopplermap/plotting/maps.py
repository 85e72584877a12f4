"""Surface maps."""

from typing import Any

import numpy as np
from matplotlib.patheffects import withStroke

from ..exceptions import DopplermapError
from ..maps.surface import SurfaceMap
from .canvas import new_figure


def _edges(centres: np.ndarray, limit: float) -> np.ndarray:
    return np.radians(np.concatenate([[-limit], 0.5 * (centres[1:] + centres[:-1]), [limit]]))


def plot_map(surface: SurfaceMap, ax: Any = None, uncertainty: bool = False, **kwargs: Any) -> Any:
    """Draw a map in Mollweide projection, with the cap that is never in view hatched.

    Parameters
    ----------
    surface : `SurfaceMap`
        The map.
    ax : matplotlib axes, optional
        With the projection "mollweide".
    uncertainty : bool, optional
        Draw the standard deviation instead of the brightness.
    **kwargs
        For ``pcolormesh``.

    Returns
    -------
    matplotlib axes
    """
    values = surface.uncertainty if uncertainty else surface.brightness
    if values is None:
        raise DopplermapError("This map has no uncertainty to draw.")
    if ax is None:
        ax = new_figure(None, 7.5, 3.6).add_subplot(projection="mollweide")
    style = {"cmap": "viridis" if uncertainty else "inferno", "rasterized": True} | kwargs
    mesh = ax.pcolormesh(_edges(surface.lon.value, 180), _edges(surface.lat.value, 90), values, **style)
    ax.figure.colorbar(mesh, ax=ax, shrink=0.75, label="standard deviation" if uncertainty else "brightness")
    if surface.target is not None:
        tilt = surface.target.inclination.value
        unseen = np.radians(np.linspace(-90, -tilt, 20) if tilt < 90 else np.linspace(180 - tilt, 90, 20))
        ax.fill_betweenx(unseen, -np.pi, np.pi, facecolor="0.8", edgecolor="0.45", hatch="///", linewidth=0)
    ax.set_xticks(np.radians([-120, -60, 0, 60, 120]))
    ax.set_yticks(np.radians([-60, -30, 0, 30, 60]))
    ax.tick_params(labelsize=8)
    for label in ax.get_xticklabels():
        label.set_path_effects([withStroke(linewidth=2, foreground="white")])
    ax.set(xlabel="longitude", ylabel="latitude")
    ax.grid(color="0.5", linewidth=0.4, alpha=0.6)
    return ax
