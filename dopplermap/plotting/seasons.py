"""An evolving map over years."""

import math

import astropy.units as u
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..maps.surface import SurfaceMap, is_photometric
from .canvas import DATA, new_figure, thinned
from .maps import plot_map

_MOST_MAPS = 12
_COLUMNS = 3
_NO_SPOTS = "no season has a significant spot"


def _against_time(ax: Axes, seasons: list[dict[str, float]], name: str, factor: float, label: str) -> None:
    for season in seasons:
        ax.axvspan(season["first_day"], season["last_day"], color="0.92", linewidth=0)
    if spotted := [season for season in seasons if name in season]:
        days, values, errors = np.array([[each["day"], each[name], each[f"{name}_error"]] for each in spotted]).T
        ax.errorbar(days, factor * values, factor * errors, fmt="o", color=DATA)
    else:
        ax.text(0.5, 0.5, _NO_SPOTS, transform=ax.transAxes, ha="center")
    ax.set(xlabel="days after t0 (seasons are shaded)", ylabel=label)


def draw_seasons(surface: SurfaceMap, figure: Figure) -> None:
    """One map a season; and, unless there are only light curves, the spotted share and the latitude against time."""
    seasons = surface.meta["seasons"]
    days = np.array([season["day"] for season in seasons])
    days = days[thinned(days, _MOST_MAPS)]
    maps = [surface.at(day * u.day) for day in days]
    rows = math.ceil(len(maps) / _COLUMNS)
    trend_rows = 0 if is_photometric(surface) else 1
    new_figure(figure, 13, 2.7 * rows + 3.2 * trend_rows)
    layout = figure.add_gridspec(rows + trend_rows, 1, height_ratios=[1] * rows + [1.1] * trend_rows)
    places = layout[:rows].subgridspec(rows, _COLUMNS)
    limits = {"vmin": min(each.brightness.min() for each in maps), "vmax": max(each.brightness.max() for each in maps)}
    for index, (day, season_map) in enumerate(zip(days, maps, strict=True)):
        ax = figure.add_subplot(places[index], projection="mollweide")
        plot_map(season_map, ax, centre=0 * u.deg, **limits).set_title(f"{day:.0f} d after t0")
    if trend_rows:
        halves = layout[rows].subgridspec(1, 2)
        share_ax = figure.add_subplot(halves[0])
        latitude_ax = figure.add_subplot(halves[1])
        _against_time(share_ax, seasons, "spotted_share", 100, "spotted share of the surface (%)")
        _against_time(latitude_ax, seasons, "latitude_deg", 1, "mean latitude of the spots (deg)")
        share_ax.set_ylim(bottom=0)
    else:
        figure.supxlabel("Light curves give longitudes; the latitudes are mostly the prior's.", fontsize="medium")
