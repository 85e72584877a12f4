"""Figures of tables: a comparison of models, and the resolution study's grid."""

import math

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..exceptions import DopplermapError
from ..inference.checks.verdict import STRONG
from .canvas import MARK, MODEL, literal, new_figure

VERDICTS = {"pass": "#8fc6e8", "blend": "#f0e442", "fail": "#e69f75"}
PANEL = ["seed", "data_kind", "engine", "inclination"]
_MOST_PANELS = 16
_LINEAR_DOWN_TO = -40  # a difference past which the close rivals would be lost on a linear axis


def _require(table: Table, names: list[str], source: str) -> None:
    if missing := [name for name in names if name not in getattr(table, "colnames", ())]:
        raise DopplermapError(f"This figure needs the table from {source}, with a column {missing[0]}.")


def plot_model_comparison(table: Table, ax: Axes | None = None) -> Axes:
    """Draw each model's log evidence against the best one's, with the BIC on the same scale.

    Parameters
    ----------
    table : `~astropy.table.QTable`
        From `~dopplermap.compare_models`.
    ax : matplotlib axes, optional
        To draw on.

    Returns
    -------
    matplotlib axes
    """
    _require(table, ["model", "delta_log_evidence", "log_evidence_error", "bic"], "compare_models")
    ax = new_figure(None, 6.5, 1.7 + 0.4 * len(table)).add_subplot() if ax is None else ax
    rows = np.arange(len(table))
    deltas = np.asarray(table["delta_log_evidence"])
    bics = -0.5 * np.asarray(table["bic"] - table["bic"].min())
    ax.axvspan(-STRONG, 0, color="0.92", label=f"within {STRONG:g}")
    ax.errorbar(deltas, rows, xerr=np.asarray(table["log_evidence_error"]), fmt="o", color=MODEL, label="log evidence")
    ax.plot(bics, rows + 0.15, "x", color=MARK, label="-BIC / 2")
    for row, delta in enumerate(deltas):
        ax.annotate(f"{delta:.1f}", (delta, row), (0, 6), textcoords="offset points", ha="center", fontsize=8)
    if (lowest := min(deltas.min(), bics.min())) < _LINEAR_DOWN_TO:
        ax.set_xscale("symlog", linthresh=10, linscale=1.5)
        ax.set_xlim(1.6 * lowest, 1)
    ax.set(xlabel="difference from the best model", ylim=(len(table) - 0.5, -0.7))
    ax.set_yticks(rows, [literal(name) for name in table["model"]])
    ax.legend(ncols=3, fontsize=8, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    return ax


def plot_resolution_grid(table: Table, figure: Figure | None = None) -> Figure:
    """Draw which separations of two spots are resolved, with one panel for each of the first 16 set-ups.

    Parameters
    ----------
    table : `~astropy.table.Table`
        The ``results.ecsv`` of ``dopplermap validate resolution``.
    figure : matplotlib figure, optional
        An empty one to draw on.

    Returns
    -------
    matplotlib figure
    """
    _require(table, [*PANEL, "delta_lon", "delta_lat", "lon_width", "lat_width", "verdict"], "the resolution study")
    panels = list(table.group_by(PANEL).groups)[:_MOST_PANELS]
    columns = min(len(panels), 4)
    rows = math.ceil(len(panels) / columns)
    figure = new_figure(figure, max(3.2 * columns + 1, 8), 3 * rows + 1)
    for index, panel in enumerate(panels):
        ax = figure.add_subplot(rows, columns, index + 1)
        for row in panel:
            ax.bar(row["delta_lon"], 14, 14, row["delta_lat"] - 7, color=VERDICTS[row["verdict"]])
            text = f"{row['lon_width']:.1f}\n{row['lat_width']:.1f}"
            ax.text(row["delta_lon"], row["delta_lat"], text, ha="center", va="center", fontsize=7)
        noise = "noisy" if row["seed"] else "no noise"
        ax.set_title(literal(f"{row['data_kind']}, {row['engine']}, i = {row['inclination']}, {noise}"), fontsize=8)
        ax.set(xticks=range(0, 61, 15), yticks=range(0, 61, 15))
    figure.supxlabel("separation in longitude (deg)\ncells give the 1 sigma widths in longitude and latitude (deg)")
    figure.supylabel("separation in latitude (deg)")
    figure.legend(handles=[Patch(color=c, label=name) for name, c in VERDICTS.items()], loc="outside right upper")
    return figure
