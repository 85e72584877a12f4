"""Line profiles, alone or beside their model."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..data.overlay import ModelOverlay
from ..data.profiles import LineProfiles
from ..data.times import elapsed
from .canvas import (
    DATA,
    MODEL,
    Fit,
    Margins,
    add_colourbar,
    literal,
    new_figure,
    new_grid,
    parts_of,
    symmetric,
    target_of,
    thinned,
    time_axis,
)

_MOST_ROWS = 40  # of a stack; a longer series is thinned
_FOLDED_BEYOND = 1.5  # rotations; a longer series is drawn against phase
_COLOUR_PERCENTILE = 99.5  # a few outliers do not set the colour scale
# Profiles in a stack are apart by this share of their range, or by this many times their scatter if that is more.
_SPACING_OF_RANGE = 0.22
_SPACING_OF_SCATTER = 4


def _rows(part: ModelOverlay, period: float | None) -> tuple[np.ndarray, np.ndarray, str]:
    """The epochs in the order drawn, the edges of their rows, and the axis label."""
    factor, label = time_axis(part.days)
    places = part.days * factor
    if period is not None and np.ptp(part.days) > _FOLDED_BEYOND * period:
        places = part.days / period % 1
        label = "rotational phase"
    order = np.argsort(places)
    places = places[order]
    half = 0.5 * np.median(np.diff(places)) if places.size > 1 else 0.5
    return order, np.concatenate([[places[0] - half], 0.5 * (places[1:] + places[:-1]), [places[-1] + half]]), label


def plot_shadows(fit: Fit, figure: Figure | None = None) -> Figure:
    """Draw the observed, modelled and residual deviations from the mean line profile.

    The fit's nuisance terms are taken out of both data and model, and both are smoothed alike.

    Parameters
    ----------
    fit : `~dopplermap.FitResult` or `~dopplermap.SurfaceMap`
        From a fit of line profiles.
    figure : matplotlib figure, optional
        An empty one to draw on.

    Returns
    -------
    matplotlib figure
    """
    parts = parts_of(fit, profiles=True)
    target = target_of(fit)
    period = None if target is None else target.period.quantity.to_value("day")
    figure, rows = new_grid(figure, 10, 3.8 * len(parts), (len(parts), 3), Margins(right=1.35))
    for axes, part in zip(rows, parts, strict=True):
        order, edges, label = _rows(part, period)
        velocity = np.asarray(part.velocity)
        bins = np.append(velocity - 0.5 * np.gradient(velocity), 1.5 * velocity[-1] - 0.5 * velocity[-2])
        colours = symmetric(float(np.percentile(np.abs(part.observed), _COLOUR_PERCENTILE)))
        panels = {"observed": part.observed, "model": part.model, "residual": part.observed - part.model}
        for ax, (title, values) in zip(axes, panels.items(), strict=True):
            mesh = ax.pcolormesh(bins, edges, values[order], rasterized=True, **colours)
            ax.set(xlabel="velocity (km/s)", title=literal(f"{part.label} {title}".strip()))
        axes[0].set_ylabel(label)
        for ax in axes[1:]:
            ax.set_yticks([])
        unit = " (s/km)" if part.kind == "kernel" else ""
        add_colourbar(axes[-1], mesh, f"profile minus mean{unit}")
    return figure


def _stack(
    ax: Axes, velocity: np.ndarray, days: np.ndarray, origin: str, data: np.ndarray, model: np.ndarray | None = None
) -> None:
    """Profiles from the top down, each labelled with its time."""
    rows = thinned(days, _MOST_ROWS)
    factor, label = time_axis(days, origin)
    scatter = np.nanstd(data - np.nanmean(data, axis=0))
    spacing = max(_SPACING_OF_RANGE * (np.nanmax(data) - np.nanmin(data)), _SPACING_OF_SCATTER * scatter)
    offsets = -spacing * np.arange(rows.size)
    ax.plot(velocity, data[rows].T + offsets, color=DATA, linewidth=0.7, zorder=3)[0].set_label("observed")
    if model is not None:
        ax.plot(velocity, model[rows].T + offsets, color=MODEL, linewidth=2, alpha=0.6)[0].set_label("model")
    continuum = np.nanmedian(data[:, [0, 1, -2, -1]])
    ax.set_yticks(offsets + continuum, [f"{time:.2f}" for time in days[rows] * factor])
    ax.set(xlabel="velocity (km/s)", ylabel=label, xlim=velocity[[0, -1]])


def _draw_fitted(whole_ax: Axes, deviations_ax: Axes, part: ModelOverlay) -> None:
    velocity = np.asarray(part.velocity)
    _stack(deviations_ax, velocity, part.days, "t0", part.observed, part.model)
    deviations_ax.set_title(literal(f"{part.label} deviations from the mean, magnified".strip()))
    if part.whole is None or part.mean is None:
        whole_ax.text(0.5, 0.5, "This file does not hold\nthe profiles as observed.", ha="center", va="center")
        whole_ax.set_axis_off()
        return
    _stack(whole_ax, velocity, part.days, "t0", part.whole, part.mean + part.model)
    whole_ax.set_title(literal(f"{part.label} profiles as observed".strip()))
    deviations_ax.set_ylabel("")


def plot_profiles(fit: Fit | LineProfiles, figure: Figure | None = None) -> Figure:
    """Draw up to 40 line profiles one below another; for a fit, with the best model and the deviations.

    The profiles on the left are as observed, so any misfit of the mean line shows. The deviations on the right are
    those of `plot_shadows`, without the fit's nuisance terms.

    Parameters
    ----------
    fit : `~dopplermap.FitResult`, `~dopplermap.SurfaceMap` or `~dopplermap.LineProfiles`
        A fit of line profiles, or the data alone.
    figure : matplotlib figure, optional
        An empty one to draw on.

    Returns
    -------
    matplotlib figure
    """
    if isinstance(fit, LineProfiles):
        days = elapsed(fit.time)
        figure = new_figure(figure, 5.5, 2.5 + 0.3 * min(len(fit), _MOST_ROWS))
        _stack(figure.subplots(), fit.velocity.value, days - days.min(), "the first epoch", fit.values.value)
        return figure
    parts = parts_of(fit, profiles=True)
    height = 2.5 + 0.3 * min(max(part.days.size for part in parts), _MOST_ROWS)
    figure, rows = new_grid(figure, 9, height * len(parts), (len(parts), 2), Margins(top=0.7, across=0.8))
    for (left, right), part in zip(rows, parts, strict=True):
        _draw_fitted(left, right, part)
    figure.legend(*right.get_legend_handles_labels(), ncols=2, loc="upper center", frameon=False)
    return figure
