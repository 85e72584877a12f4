"""An evolving map over years."""

import math

import astropy.units as u
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..exceptions import DopplermapError
from ..maps.field import COMPONENTS, FieldMap
from ..maps.surface import SurfaceMap, is_photometric
from .canvas import DATA, MODEL, new_figure, symmetric, thinned
from .layers import Image, shared_colours
from .maps import draw_map, plot_map

_MOST_MAPS = 12
_COLUMNS = 3
_NO_SPOTS = "no season has a significant spot"
_MOST_FIELDS = 6  # rows of three components, which with the totals fill a page
_TIMES_IN_A_SEASON = 4  # that are drawn, if there is only one season
# The totals of a field, by the label of their panel. The colours are Okabe and Ito's, which all readers can tell apart.
_TOTALS = {
    "field (G)": {"mean_field": DATA, "dipole_strength": MODEL},
    "share of the energy (%)": {"poloidal": "#d55e00", "axisymmetric": "#009e73", "dipolar": MODEL},
    "tilt of the positive pole (deg)": {"dipole_tilt": MODEL},
}
_APART = 0.015  # of the time axis, between the error bars of one time


def _shade_seasons(ax: Axes, seasons: list[dict[str, float]], label: str) -> None:
    for season in seasons:
        ax.axvspan(season["first_day"], season["last_day"], color="0.92", linewidth=0)
    ax.set(xlabel="days after t0 (seasons are shaded)" if seasons else "days after t0", ylabel=label)


def _against_time(ax: Axes, seasons: list[dict[str, float]], name: str, factor: float, label: str) -> None:
    _shade_seasons(ax, seasons, label)
    if spotted := [season for season in seasons if name in season]:
        days, values, errors = np.array([[each["day"], each[name], each[f"{name}_error"]] for each in spotted]).T
        ax.errorbar(days, factor * values, factor * errors, fmt="o", color=DATA)
    else:
        ax.text(0.5, 0.5, _NO_SPOTS, transform=ax.transAxes, ha="center")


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
    colours = shared_colours(maps)
    for index, (day, season_map) in enumerate(zip(days, maps, strict=True)):
        ax = figure.add_subplot(places[index], projection="mollweide")
        plot_map(season_map, ax, centre=0 * u.deg, **colours).set_title(f"{day:.0f} d after t0")
    if trend_rows:
        halves = layout[rows].subgridspec(1, 2)
        share_ax = figure.add_subplot(halves[0])
        latitude_ax = figure.add_subplot(halves[1])
        _against_time(share_ax, seasons, "spotted_share", 100, "spotted share of the surface (%)")
        _against_time(latitude_ax, seasons, "latitude_deg", 1, "mean latitude of the spots (deg)")
        share_ax.set_ylim(bottom=0)
    else:
        figure.supxlabel("Light curves give longitudes; the latitudes are mostly the prior's.", fontsize="medium")


def _draw_total(ax: Axes, days: np.ndarray, fields: list[FieldMap], name: str, colour: str) -> None:
    rows = [row for field in fields for row in field.meta["summary"] if row["parameter"] == name]
    errors = [[row[side] for row in rows] for side in ("minus", "plus")]
    label = name.replace("_", " ")
    ax.errorbar(days, [row["median"] for row in rows], errors, fmt="o", markersize=4, color=colour, label=label)
    ax.plot(days, [row["measured"] for row in rows], "x", markersize=4, color=colour)


def _draw_totals(axes: np.ndarray, days: np.ndarray, fields: list[FieldMap]) -> None:
    for ax, (label, colours) in zip(axes, _TOTALS.items(), strict=True):
        _shade_seasons(ax, fields[0].meta.get("seasons", []), label)
        for place, (name, colour) in enumerate(colours.items()):
            shift = _APART * np.ptp(days) * (place - 0.5 * (len(colours) - 1))
            _draw_total(ax, days + shift, fields, name, colour)
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=len(colours), frameon=False, fontsize=8)
    strength_ax, share_ax, tilt_ax = axes
    strength_ax.set_ylim(bottom=0)
    share_ax.set_ylim(-3, 103)
    tilt_ax.set(ylim=(-5, 185), yticks=range(0, 181, 45))


def _draw_components(axes: np.ndarray, days: np.ndarray, fields: list[FieldMap]) -> None:
    """One row of maps for each day, all on one scale."""
    limit = max(np.abs(getattr(field, name).value).max() for field in fields for name in COMPONENTS)
    for row, day, field in zip(axes, days, fields, strict=True):
        for ax, name in zip(row, COMPONENTS, strict=True):
            draw_map(ax, field, Image(getattr(field, name).value, f"{name} field (G)", symmetric(limit or 1.0)), 0.0)
        row[1].set_title(f"{day:.0f} d after t0")


def plot_seasons(field: FieldMap, figure: Figure | None = None) -> Figure:
    """Draw an evolving magnetic field in up to six seasons, and its totals in every season against time.

    A single season is drawn at four times.

    Parameters
    ----------
    field : `~dopplermap.FieldMap`
        From ``invert_field(..., evolving=True)``.
    figure : matplotlib figure, optional
        An empty one to draw on.

    Returns
    -------
    matplotlib figure
    """
    if not isinstance(field, FieldMap) or field.evolution is None:
        raise DopplermapError("This figure needs a map from invert_field(..., evolving=True).")
    days = np.array([season["day"] for season in field.meta.get("seasons", ())])
    if not days.size:
        days = field.evolution.days[thinned(field.evolution.days, _TIMES_IN_A_SEASON)]
    fields = [field.at(day * u.day) for day in days]
    shown = thinned(days, _MOST_FIELDS)

    figure = new_figure(figure, 13, 2.4 * shown.size + 3.4)
    layout = figure.add_gridspec(2, 1, height_ratios=[shown.size, 1.1])
    places = layout[0].subgridspec(shown.size, len(COMPONENTS))
    map_axes = places.subplots(squeeze=False, subplot_kw={"projection": "mollweide"})
    _draw_components(map_axes, days[shown], [fields[index] for index in shown])
    _draw_totals(layout[1].subgridspec(1, len(_TOTALS)).subplots(squeeze=False)[0], days, fields)
    figure.supxlabel(
        "Dots are for the whole star, with 68% intervals. Crosses are for the mean map.", fontsize="medium"
    )
    return figure
