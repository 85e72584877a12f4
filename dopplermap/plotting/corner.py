"""Corner plots, by the corner package."""

import warnings
from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np

from ..exceptions import DopplermapError
from ..inference.fitting.summary import plain_samples, turn_of
from ..sampling.labels import wrap
from .canvas import MARK, MODEL, literal, new_figure

MOST_PARAMETERS = 30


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
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # of ArviZ, which corner loads if it is there
        import corner

    samples = getattr(samples, "samples", samples)
    columns, labels, marks = plain_samples(samples) if hasattr(samples, "colnames") else {}, [], []
    if not 0 < (size := len(columns)) <= MOST_PARAMETERS:
        raise DopplermapError(f"A corner plot shows 1 to {MOST_PARAMETERS} sampled parameters, not {size}.")
    for name, values in columns.items():
        unit = samples[name].unit or u.one
        labels.append(literal(name if unit == u.one else f"{name} ({unit})"))
        mark, turn = u.Quantity((truths or {}).get(name, np.nan), unit).value, turn_of(name, unit)
        marks.append(None if np.isnan(mark) else values.mean() + wrap(mark - values.mean(), turn) if turn else mark)
    low, high = np.percentile(data := np.transpose(list(columns.values())), [0.2, 99.8], axis=0)
    margin = 0.1 * (high - low) + 1e-9 * (1 + np.abs(high))
    side = 1.4 * size + 1.6
    figure = new_figure(figure, side, side, None)  # the constrained layout takes many seconds for a large grid
    style = {"color": MODEL, "truth_color": MARK, "bins": 30, "smooth": 1.0, "levels": (0.68, 0.95), "max_n_ticks": 3}
    style |= {"plot_datapoints": False, "plot_density": False, "fill_contours": True, "labelpad": 0.14, "quiet": True}
    truth = marks if size > 1 else None  # corner cannot mark a lone panel
    corner.corner(data, range=np.c_[low - margin, high + margin], labels=labels, truths=truth, fig=figure, **style)
    if size == 1 and marks[0] is not None:
        figure.axes[0].axvline(marks[0], color=MARK)
    figure.subplots_adjust(1.1 / side, 1.1 / side, 1 - 0.2 / side, 1 - 0.2 / side)
    return figure
