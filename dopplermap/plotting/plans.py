"""A proposal's figure: what a planned observation would detect, and the map that it would give."""

from __future__ import annotations

from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.table import QTable
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..exceptions import DopplermapError
from ..maps.surface import SurfaceMap, is_photometric
from .canvas import DATA, MARK, MODEL, new_figure
from .layers import layer_of
from .longitudes import draw_longitudes
from .maps import centre_for, plot_map

if TYPE_CHECKING:
    from ..simulate.outlook import Plan


def _draw_limits(ax: Axes, table: QTable, column: str, label: str, has_default: bool) -> None:
    places = u.Quantity(table[column]).value
    if has_default:
        ax.plot(places, table["radius"].value, ".-", color=MODEL, label="default fit")
    ax.plot(places, table["best_radius"].value, color="0.5", linestyle="--", label="best case")
    ax.axvline(places[table["planned"]][0], color=MARK, linewidth=1, label="as planned")
    ax.set(xlabel=label, ylabel="smallest detectable radius (deg)")
    ax.set_ylim(bottom=0)
    if column != "magnitude":
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "25" else "")
    if np.isnan(table["radius"]).any():
        ax.set_title("where a curve ends, no spot of this contrast is detected", fontsize=9)


def _draw_recovery(figure: Figure, truth: SurfaceMap, recovered: SurfaceMap) -> None:
    """In the lower half of the figure."""
    centre = centre_for(truth, truth.brightness)
    if is_photometric(recovered):
        ax = figure.add_subplot(2, 2, (3, 4))
        draw_longitudes(ax, recovered, centre, MODEL, "from one simulation, with 1 and 2 sigma")
        draw_longitudes(ax, truth, centre, DATA, "truth")
        ax.legend(fontsize=9)
        return
    scales = [layer_of(surface, "brightness").colours for surface in (truth, recovered)]
    limits = {"vmin": min(scale["vmin"] for scale in scales), "vmax": max(scale["vmax"] for scale in scales)}
    for place, surface, title in ((3, truth, "truth"), (4, recovered, "default fit of one simulation")):
        ax = figure.add_subplot(2, 2, place, projection="mollweide")
        plot_map(surface, ax, "brightness", centre=centre * u.deg, **limits).set_title(title)


def plot_plan(plan: Plan, figure: Figure | None = None) -> Figure:
    """Draw the smallest detectable spot against the run's length and the magnitude, and a simulated map.

    Parameters
    ----------
    plan : `~dopplermap.Plan`
        The forecast. Without simulations, or without a feature on its target, it has no map to draw.
    figure : matplotlib figure, optional
        An empty one to draw on.

    Returns
    -------
    matplotlib figure
    """
    if not hasattr(plan, "detectable"):
        raise DopplermapError(f"This figure needs the result of plan, not {type(plan).__name__}.")
    rows = 1 if plan.recovered is None else 2
    figure = new_figure(figure, 10.5, 0.5 + 3.2 * rows)
    left = figure.add_subplot(rows, 2, 1)
    right = figure.add_subplot(rows, 2, 2)
    has_default = plan.simulations > 0
    _draw_limits(left, plan.limits("duration"), "duration", "length of the run (h)", has_default)
    table = plan.limits("magnitude")
    if "magnitude" in table.colnames:
        _draw_limits(right, table, "magnitude", "magnitude", has_default)
    else:
        _draw_limits(right, table, "snr", "signal-to-noise ratio in one exposure", has_default)
    left.legend(fontsize=9)
    figure.suptitle(f"A spot of contrast {table['contrast'][0]:g} at latitude {plan.detectable['lat'][0]:g}")
    if plan.truth is not None and plan.recovered is not None:
        _draw_recovery(figure, plan.truth, plan.recovered)
    return figure
