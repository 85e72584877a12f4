"""The measurement of the rotation."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..exceptions import DopplermapError
from ..inference.checks.measure import Rotation
from .canvas import DATA, MARK, MODEL, new_figure

_MOST_DAYS_IN_HOURS = 5  # a search that ends below this is of a brown dwarf or a planet


def _line(ax: Axes, rotation: Rotation) -> None:
    line = rotation.record["line"]
    ax.plot(line["velocity"], line["observed"], ".", color=DATA, label="observed")
    ax.plot(line["velocity"], line["model"], color=MODEL, label="a featureless body")
    known = (f"{name} {rotation.text(name)}" for name in ("rv", "vsini") if getattr(rotation, name) is not None)
    ax.set(xlabel="velocity (km/s)", ylabel="mean line profile")
    ax.set_title(", ".join(known), fontsize=10)
    ax.legend(fontsize=8)


def _periods(ax: Axes, rotation: Rotation) -> None:
    scan = rotation.record["scan"]
    factor, unit = (24, "h") if max(scan["days"], default=0) < _MOST_DAYS_IN_HOURS else (1, "d")
    ax.semilogx(factor * np.array(scan["days"]), scan["score"], color="0.5", linewidth=0.8, label="rough scan")
    for rank, mark in enumerate(rotation.record["candidates"]):
        ax.axvline(factor * mark["days"], color=MARK, linestyle=":" if rank else "-", linewidth=1)
        place = factor * mark["days"], 0.97 - 0.07 * rank
        ax.text(*place, f" {mark['log_bayes_factor']:.1f}", transform=ax.get_xaxis_transform(), va="top", fontsize=8)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "25" else "")
    ax.set(xlabel=f"period ({unit}); lines are candidates, with their log Bayes factors", ylabel=scan["name"])
    ax.set_title("no period" if rotation.period is None else f"period {rotation.text('period')}", fontsize=10)


def plot_rotation(rotation: Rotation, figure: Figure | None = None) -> Figure:
    """Draw the mean line profile with its model, and the search for the period.

    Parameters
    ----------
    rotation : `~dopplermap.Rotation`
        From `~dopplermap.measure_rotation`.
    figure : matplotlib figure, optional
        An empty one to draw on.

    Returns
    -------
    matplotlib figure
    """
    if not isinstance(rotation, Rotation):
        raise DopplermapError(f"This figure needs the result of measure_rotation, not {type(rotation).__name__}.")
    panels = [paint for name, paint in (("line", _line), ("scan", _periods)) if name in rotation.record]
    figure = new_figure(figure, 1 + 5 * len(panels), 3.8)
    for index, paint in enumerate(panels):
        paint(figure.add_subplot(1, len(panels), index + 1), rotation)
    return figure
