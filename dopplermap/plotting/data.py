"""Data beside their model."""

from typing import Any

import numpy as np

from ..exceptions import DopplermapError
from ..maps.comparison import Comparison
from .canvas import literal, new_figure, time_axis


def _parts(fit: Any, kinds: tuple[str, ...]) -> list[Comparison]:
    parts = [part for part in fit.comparisons if part.kind in kinds]
    if not parts:
        raise DopplermapError(f"This fit holds no {'light curve' if 'light curve' in kinds else 'line profiles'}.")
    return parts


def _rows(part: Comparison, period: float | None) -> tuple[np.ndarray, np.ndarray, str]:
    """The epochs in the order drawn, the edges of their rows, and the axis label."""
    factor, label = time_axis(part.days)
    place = part.days * factor
    if period is not None and np.ptp(part.days) > 1.5 * period:
        place, label = part.days / period % 1, "rotational phase"
    order = np.argsort(place)
    place = place[order]
    half = 0.5 * np.median(np.diff(place)) if place.size > 1 else 0.5
    return (
        order,
        np.concatenate([[place[0] - half], 0.5 * (place[1:] + place[:-1]), [place[-1] + half]]),
        label,
    )


def plot_shadows(fit: Any, figure: Any = None) -> Any:
    """Draw the observed, modelled and residual deviations from the mean line profile.

    The fit's nuisance terms are taken out of both data and model, and both are smoothed alike.

    Parameters
    ----------
    fit : `FitResult` or `SurfaceMap`
        From a fit of line profiles.
    figure : matplotlib figure, optional
        An empty one to draw on.

    Returns
    -------
    matplotlib figure
    """
    parts = _parts(fit, ("kernel", "absorption"))
    target = fit.model if hasattr(fit, "model") else fit.target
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


def plot_light_curve(fit: Any, figure: Any = None) -> Any:
    """Draw each band's light curve with the best model, and the residuals below.

    Parameters
    ----------
    fit : `FitResult` or `SurfaceMap`
        From a fit of photometry.
    figure : matplotlib figure, optional
        An empty one to draw on.

    Returns
    -------
    matplotlib figure
    """
    parts = _parts(fit, ("light curve",))
    figure = new_figure(figure, 9, 5)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    factor, label = time_axis(np.concatenate([part.days for part in parts]))
    for index, part in enumerate(parts):
        order, color, sparse = np.argsort(part.days), f"C{index}", part.days.size <= 500
        time = part.days[order] * factor
        style = {
            "fmt": ".",
            "color": color,
            "markersize": 5 if sparse else 1.5,
            "elinewidth": 0.6,
            "rasterized": not sparse,
        }
        errors = part.uncertainty[order] if sparse else None
        top.errorbar(time, part.observed[order], errors, label=literal(part.label or "data"), **style)
        bottom.errorbar(time, (part.observed - part.model)[order], errors, **style)
        gaps = np.flatnonzero(np.diff(time) > 10 * np.median(np.diff(time))) + 1
        line = np.insert(time, gaps, np.nan), np.insert(part.model[order], gaps, np.nan)
        top.plot(
            *line,
            color=color if len(parts) > 1 else "black",
            linewidth=1.2,
            zorder=3,
            label=None if index else "model",
        )
    bottom.axhline(0, color="0.3", linewidth=0.6)
    top.set_ylabel("flux / featureless flux")
    bottom.set(xlabel=label, ylabel="residual")
    top.legend(ncols=min(len(parts) + 1, 6), fontsize=8, loc="lower left", bbox_to_anchor=(0, 1), frameon=False)
    return figure
