"""Maps in Mollweide projection."""

import astropy.units as u
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.patheffects import withStroke

from .._units import as_value
from ..data.meta import Keyword
from ..exceptions import DopplermapError
from ..maps.grids import in_view, wrapped
from ..maps.stored import StoredMap, inclination_of
from .canvas import Fit, new_figure
from .layers import UNSEEN_COLOUR, UNSEEN_HATCH, Image, as_map, latitude_note, layer_of, mark_verdict

_TICK_STEP = 60  # degrees
_FAR_FROM_THE_SEAM = 90  # degrees from the centre, within which even a large spot is whole


def strongest_longitude(surface: StoredMap, values: np.ndarray) -> float:
    """The longitude at which the part of ``values`` that is ever in view departs most from the rest of its latitude."""
    lat = surface.lat.value
    area = np.cos(np.radians(lat)) * in_view(lat, inclination_of(surface))
    power = area @ (values - np.median(values, axis=1, keepdims=True)) ** 2
    return float(surface.lon.value[np.argmax(power)]) if power.any() else 0.0


def centre_for(surface: StoredMap, values: np.ndarray, centre: u.Quantity | None = None) -> float:
    """``centre`` in degrees. By default it is 0, unless that would put the main feature near the seam."""
    if centre is not None:
        degrees = as_value(centre, u.deg, "centre")
        if degrees.size != 1 or not np.isfinite(degrees).all():
            raise DopplermapError(f"centre must be one longitude, such as 180 * u.deg, not {centre}.")
        return degrees.item()
    strongest = strongest_longitude(surface, values)
    return 0.0 if abs(strongest) <= _FAR_FROM_THE_SEAM else _TICK_STEP * round(strongest / _TICK_STEP)


def longitude_ticks(centre: float) -> tuple[np.ndarray, np.ndarray]:
    """The round longitudes' offsets from ``centre``, in order, and those longitudes, from -120 to 180."""
    longitudes = np.arange(_TICK_STEP - 180, 181, _TICK_STEP)
    offsets = wrapped(longitudes - centre)
    order = np.argsort(offsets)
    return offsets[order], longitudes[order]


def column_order(surface: StoredMap, centre: float) -> np.ndarray:
    """The map's columns from the western edge of a figure with this centre to its eastern edge."""
    return np.argsort(wrapped(surface.lon.value - centre))


def _edges(centres: np.ndarray, limit: float) -> np.ndarray:
    return np.radians(np.concatenate([[-limit], 0.5 * (centres[1:] + centres[:-1]), [limit]]))


def _hatch_hidden_cap(ax: Axes, inclination: float) -> None:
    south, north = (-90, -inclination) if inclination < 90 else (180 - inclination, 90)
    lat = np.radians(np.linspace(south, north, 20))
    ax.fill_betweenx(lat, -np.pi, np.pi, facecolor=UNSEEN_COLOUR, edgecolor="0.45", hatch=UNSEEN_HATCH, linewidth=0)


def _label(ax: Axes, centre: float) -> None:
    offsets, longitudes = longitude_ticks(centre)
    inside = np.abs(offsets) < 180 - _TICK_STEP / 3  # clear of the latitudes' labels
    ax.set_xticks(np.radians(offsets[inside]), [f"{lon}\u00b0" for lon in longitudes[inside]])
    ax.set_yticks(np.radians([-60, -30, 0, 30, 60]))
    ax.tick_params(labelsize=8)
    for label in ax.get_xticklabels():
        label.set_path_effects([withStroke(linewidth=2, foreground="white")])
    ax.set(xlabel="longitude", ylabel="latitude")
    ax.grid(color="0.5", linewidth=0.4, alpha=0.6)


def draw_map(ax: Axes, surface: StoredMap, image: Image, centre: float, **style: Keyword) -> QuadMesh:
    """Draw an image on the grid of any kind of map, and return the mesh. ``style`` is for ``pcolormesh``."""
    order = column_order(surface, centre)
    lon_edges = _edges(wrapped(surface.lon.value - centre)[order], 180)
    lat_edges = _edges(surface.lat.value, 90)
    style = {"rasterized": True, **image.colours, **style}
    mesh = ax.pcolormesh(lon_edges, lat_edges, image.values[:, order], **style)
    ax.figure.colorbar(mesh, ax=ax, shrink=0.75).set_label(image.label, size=9)
    if surface.target is not None:
        _hatch_hidden_cap(ax, inclination_of(surface))
    _label(ax, centre)
    mark_verdict(ax, surface)
    return mesh


def plot_map(
    surface: Fit,
    ax: Axes | None = None,
    layer: str = "brightness",
    *,
    centre: u.Quantity | None = None,
    **kwargs: Keyword,
) -> Axes:
    """Draw a map in Mollweide projection, with the cap that is never in view hatched.

    A map from light curves alone says that its latitudes were not measured; see `plot_longitudes`.

    Parameters
    ----------
    surface : `~dopplermap.SurfaceMap` or `~dopplermap.FitResult`
        The map.
    ax : matplotlib axes, optional
        With the projection "mollweide".
    layer : {"brightness", "uncertainty", "significance", "sensitivity", "resolution"}, optional
        What to draw. A map of spots also has "filling_factor" and perhaps "temperature".
    centre : `~astropy.units.Quantity`, optional
        The longitude in the middle. By default it is 0, unless that would put the main feature near the edge.
    **kwargs
        For ``pcolormesh``.

    Returns
    -------
    matplotlib axes
    """
    surface = as_map(surface)
    image = layer_of(surface, layer)
    middle = centre_for(surface, surface.brightness, centre)
    if ax is None:
        ax = new_figure(None, 7.5, 3.6).add_subplot(projection="mollweide")
    draw_map(ax, surface, image, middle, **kwargs)
    if note := latitude_note(surface):
        ax.set(xlabel=f"longitude\n{note}", ylabel="latitude (not measured)")
    return ax
