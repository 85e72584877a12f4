"""Brightness against longitude: what a light curve measures of a surface."""

import astropy.units as u
import numpy as np
from matplotlib.axes import Axes

from ..maps.grids import latitude_weights, wrapped
from ..maps.stored import inclination_of
from ..maps.surface import SurfaceMap, brightness_layer
from .canvas import MODEL, Fit, new_figure
from .layers import as_map, mark_verdict
from .maps import centre_for, column_order, longitude_ticks


def _by_longitude(maps: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """In per cent, about the mean over all longitudes."""
    profile = 100 * np.average(maps, axis=-2, weights=weights)
    return profile - profile.mean(axis=-1, keepdims=True)


def draw_longitudes(ax: Axes, surface: SurfaceMap, centre: float, colour: str, label: str = "") -> None:
    """Draw one map's curve, with bands of one and two standard deviations if it holds draws."""
    layer = brightness_layer(surface)
    weights = latitude_weights(layer.lon, layer.lat, inclination_of(surface))
    order = column_order(surface, centre)
    offsets = wrapped(layer.lon - centre)[order]
    mean = _by_longitude(layer.mean, weights)[order]
    ax.plot(offsets, mean, color=colour, label=label)
    if layer.errors is not None:
        error = _by_longitude(layer.errors, weights).std(axis=0, ddof=1)[order]
        for sigmas in (1, 2):
            ax.fill_between(
                offsets, mean - sigmas * error, mean + sigmas * error, color=colour, alpha=0.16, linewidth=0
            )
    ax.axhline(0, color="0.4", linewidth=0.6)
    ticks, longitudes = longitude_ticks(centre)
    ax.set_xticks(ticks, [str(lon) for lon in longitudes])
    ax.set(xlim=(-180, 180), xlabel="longitude (deg)", ylabel="brightness minus its mean (%)")
    mark_verdict(ax, surface)


def plot_longitudes(surface: Fit, ax: Axes | None = None, *, centre: u.Quantity | None = None) -> Axes:
    """Draw the brightness against longitude, with bands of one and two standard deviations.

    Each latitude counts by the light that it sends the observer over a rotation.

    Parameters
    ----------
    surface : `~dopplermap.SurfaceMap` or `~dopplermap.FitResult`
        The map.
    ax : matplotlib axes, optional
        To draw on.
    centre : `~astropy.units.Quantity`, optional
        As for `plot_map`.

    Returns
    -------
    matplotlib axes
    """
    surface = as_map(surface)
    middle = centre_for(surface, surface.brightness, centre)
    if ax is None:
        ax = new_figure(None, 7.5, 3.6).add_subplot()
    draw_longitudes(ax, surface, middle, MODEL)
    return ax
