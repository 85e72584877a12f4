"""Corner plots, by the corner package."""

import warnings
from collections.abc import Mapping

import astropy.units as u
import numpy as np
from astropy.table import QTable
from matplotlib.figure import Figure

from ..exceptions import DopplermapError
from ..inference.fitting.summary import plain_samples, turn_of
from ..sampling.labels import wrap
from .canvas import MARK, MODEL, Fit, literal, new_figure

MOST_PARAMETERS = 30  # 465 panels, beyond which none can be read
_SHOWN_PERCENTILES = (0.2, 99.8)  # so that a few strays do not set the axes
_STYLE = {
    "color": MODEL,
    "truth_color": MARK,
    "bins": 30,
    "smooth": 1.0,
    "levels": (0.68, 0.95),
    "max_n_ticks": 3,
    "plot_datapoints": False,
    "plot_density": False,
    "fill_contours": True,
    "labelpad": 0.14,
    "quiet": True,
}


def _mark(truth: float | u.Quantity | None, name: str, unit: u.UnitBase, values: np.ndarray) -> float | None:
    """Where to mark a truth. An angle goes on the same turn as its samples."""
    mark = np.nan if truth is None else u.Quantity(truth, unit).value
    if np.isnan(mark):
        return None
    turn = turn_of(name, unit)
    return values.mean() + wrap(mark - values.mean(), turn) if turn else mark


def _ranges(data: np.ndarray) -> np.ndarray:
    low, high = np.percentile(data, _SHOWN_PERCENTILES, axis=0)
    margin = 0.1 * (high - low) + 1e-9 * (1 + np.abs(high))  # even a constant gets a range
    return np.column_stack([low - margin, high + margin])


def plot_corner(
    samples: Fit | QTable, truths: Mapping[str, float | u.Quantity] | None = None, figure: Figure | None = None
) -> Figure:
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
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # of ArviZ, which corner loads if it is there
        import corner

    table: QTable = getattr(samples, "samples", samples)
    columns = plain_samples(table) if hasattr(table, "colnames") else {}
    if not 0 < len(columns) <= MOST_PARAMETERS:
        raise DopplermapError(f"A corner plot shows 1 to {MOST_PARAMETERS} sampled parameters, not {len(columns)}.")
    units = {name: table[name].unit or u.one for name in columns}
    labels = [literal(name if unit == u.one else f"{name} ({unit})") for name, unit in units.items()]
    marks = [_mark((truths or {}).get(name), name, units[name], values) for name, values in columns.items()]
    data = np.column_stack(list(columns.values()))

    side = 1.4 * len(columns) + 1.6
    figure = new_figure(figure, side, side, None)  # the constrained layout takes many seconds for a large grid
    is_lone = len(columns) == 1  # corner cannot mark a lone panel
    corner.corner(data, range=_ranges(data), labels=labels, truths=None if is_lone else marks, fig=figure, **_STYLE)
    if is_lone and marks[0] is not None:
        figure.axes[0].axvline(marks[0], color=MARK)
    figure.subplots_adjust(1.1 / side, 1.1 / side, 1 - 0.2 / side, 1 - 0.2 / side)
    return figure
