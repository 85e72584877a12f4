"""Line profiles, alone or beside their model."""

from typing import Any

import numpy as np

from ..data.overlay import ModelOverlay
from ..data.profiles import LineProfiles
from ..data.times import elapsed
from .canvas import DATA, MODEL, literal, new_figure, parts_of, target_of, thinned, time_axis

_MOST_ROWS = 40  # of a stack; a longer series is thinned


def _rows(part: ModelOverlay, period: float | None) -> tuple[np.ndarray, np.ndarray, str]:
    """The epochs in the order drawn, the edges of their rows, and the axis label."""
    factor, label = time_axis(part.days)
    place = part.days * factor
    if period is not None and np.ptp(part.days) > 1.5 * period:
        place, label = part.days / period % 1, "rotational phase"
    order = np.argsort(place)
    place = place[order]
    half = 0.5 * np.median(np.diff(place)) if place.size > 1 else 0.5
    return (order, np.concatenate([[place[0] - half], 0.5 * (place[1:] + place[:-1]), [place[-1] + half]]), label)


def plot_shadows(fit: Any, figure: Any = None) -> Any:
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
    figure = new_figure(figure, 10, 3.8 * len(parts))
    for axes, part in zip(figure.subplots(len(parts), 3, sharey="row", squeeze=False), parts, strict=True):
        order, edges, label = _rows(part, period)
        velocity = np.asarray(part.velocity)
        bins = np.append(velocity - 0.5 * np.gradient(velocity), 1.5 * velocity[-1] - 0.5 * velocity[-2])
        limit = np.percentile(np.abs(part.observed), 99.5)
        panels = {"observed": part.observed, "model": part.model, "residual": part.observed - part.model}
        for ax, (title, values) in zip(axes, panels.items(), strict=True):
            mesh = ax.pcolormesh(bins, edges, values[order], cmap="RdBu_r", vmin=-limit, vmax=limit, rasterized=True)
            ax.set(xlabel="velocity (km/s)", title=literal(f"{part.label} {title}".strip()))
        axes[0].set_ylabel(label)
        figure.colorbar(mesh, ax=axes, label="profile minus mean" + " (s/km)" * (part.kind == "kernel"))
    return figure


def _stack(ax: Any, velocity: Any, days: np.ndarray, origin: str, data: np.ndarray, model: Any = None) -> None:
    """Profiles from the top down, each labelled with its time."""
    rows, (factor, label) = thinned(days, _MOST_ROWS), time_axis(days, origin)
    step = max(0.22 * (np.nanmax(data) - np.nanmin(data)), 4 * np.nanstd(data - np.nanmean(data, axis=0)))
    offsets = -step * np.arange(rows.size)
    ax.plot(velocity, data[rows].T + offsets, color=DATA, linewidth=0.7, zorder=3)[0].set_label("observed")
    if model is not None:
        ax.plot(velocity, model[rows].T + offsets, color=MODEL, linewidth=2, alpha=0.6)[0].set_label("model")
    ax.set_yticks(offsets + np.nanmedian(data[:, [0, 1, -2, -1]]), [f"{time:.2f}" for time in days[rows] * factor])
    ax.set(xlabel="velocity (km/s)", ylabel=label, xlim=velocity[[0, -1]])


def plot_profiles(fit: Any, figure: Any = None) -> Any:
    """Draw up to 40 line profiles one below another; for a fit, with the best model and the deviations.

    A fit's profiles are its deviations, as in `plot_shadows`, added to the model's mean profile.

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
    figure = new_figure(figure, 9, height * len(parts))
    for (left, right), part in zip(figure.subplots(len(parts), 2, squeeze=False), parts, strict=True):
        mean = 0.0 if part.mean is None else part.mean
        _stack(left, part.velocity, part.days, "t0", part.observed + mean, part.model + mean)
        _stack(right, part.velocity, part.days, "t0", part.observed, part.model)
        left.set_title(literal(f"{part.label} profiles".strip()))
        right.set(title="deviations from the mean, magnified", ylabel="")
    figure.legend(*left.get_legend_handles_labels(), ncols=2, loc="outside upper center", frameon=False)
    return figure
