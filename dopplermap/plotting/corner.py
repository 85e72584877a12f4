"""Corner plots."""

from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter

from ..exceptions import DopplermapError
from ..likelihood.priors import TURNS
from ..sampling.labels import unwrap, wrap
from .canvas import MARK, MODEL, literal, new_figure

MOST_PARAMETERS = 30


def _contours(ax: Any, x: np.ndarray, y: np.ndarray, ranges: list[tuple[float, float]]) -> None:
    """Shade the regions that hold 68% and 95% of the samples."""
    counts, x_edges, y_edges = np.histogram2d(x, y, bins=36, range=ranges)
    density = gaussian_filter(counts, 1.0).T
    ordered = np.sort(density.ravel())[::-1]
    levels = ordered[np.searchsorted(np.cumsum(ordered) / ordered.sum(), [0.95, 0.68])]
    centres = [0.5 * (edges[1:] + edges[:-1]) for edges in (x_edges, y_edges)]
    ax.contourf(*centres, density, np.append(levels, ordered[0]) + np.arange(3) * 1e-9, colors=["#b3d5e8", MODEL])


def plot_corner(samples: Any, truths: Mapping[str, Any] | None = None, figure: Any = None) -> Any:
    """Draw each parameter's posterior, and each pair's 68% and 95% regions.

    A longitude that straddles 180 degrees is drawn in one piece.

    Parameters
    ----------
    samples : `~dopplermap.FitResult`, `~dopplermap.SurfaceMap` or `~astropy.table.QTable`
        Equally weighted samples of up to 30 parameters, or what holds them.
    truths : dict, optional
        Values to mark, by name.
    figure : matplotlib figure, optional
        An empty one to draw on.

    Returns
    -------
    matplotlib figure
    """
    samples = getattr(samples, "samples", samples)
    names = [name for name in getattr(samples, "colnames", ()) if samples[name].ndim == 1]
    if not 0 < (size := len(names)) <= MOST_PARAMETERS:
        raise DopplermapError(f"A corner plot shows 1 to {MOST_PARAMETERS} sampled parameters, not {size}.")
    units = [samples[name].unit or u.one for name in names]
    turns = [TURNS.get(n.split("_")[0], 0.0) if unit == u.deg else 0.0 for n, unit in zip(names, units, strict=True)]
    values = [unwrap(np.asarray(samples[name]), turn) for name, turn in zip(names, turns, strict=True)]
    ranges = [
        (low - 0.1 * (high - low), high + 0.1 * (high - low) + 1e-12)
        for low, high in np.percentile(values, [0.2, 99.8], axis=1).T
    ]
    labels = [literal(name if unit == u.one else f"{name} ({unit})") for name, unit in zip(names, units, strict=True)]
    marks = [u.Quantity((truths or {}).get(name, np.nan), unit).value for name, unit in zip(names, units, strict=True)]
    marks = [
        v.mean() + wrap(m - v.mean(), turn) if turn else m for m, v, turn in zip(marks, values, turns, strict=True)
    ]

    side = 1.4 * size + 1.2
    figure = new_figure(figure, side, side)
    figure.set_layout_engine("none")  # the constrained layout takes many seconds for a large grid
    cells = figure.add_gridspec(
        size,
        size,
        wspace=0.06,
        hspace=0.06,
        left=0.95 / side,
        bottom=0.9 / side,
        right=1 - 0.2 / side,
        top=1 - 0.2 / side,
    )
    for row in range(size):
        for column in range(row + 1):
            ax = figure.add_subplot(cells[row, column])
            if row == column:
                ax.stairs(*np.histogram(values[row], 36, ranges[row]), fill=True, color=MODEL)
            else:
                _contours(ax, values[column], values[row], [ranges[column], ranges[row]])
                ax.set_ylim(ranges[row])
            ax.set_xlim(ranges[column])
            for draw, index in ((ax.axvline, column), (ax.axhline, row))[: 1 + (row != column)]:
                if np.isfinite(marks[index]):
                    draw(marks[index], color=MARK, linewidth=1)
            for axis, shown, index in ((ax.xaxis, row == size - 1, column), (ax.yaxis, column == 0 < row, row)):
                if shown:
                    axis.set_major_locator(MaxNLocator(3, prune="both"))
                    axis.get_major_formatter().set_useOffset(False)
                    axis.set_label_text(labels[index], fontsize=9)
                else:
                    axis.set_ticks([])
            ax.tick_params(labelsize=8)
            ax.tick_params(axis="x", labelrotation=35)
    return figure
