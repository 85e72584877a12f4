"""Light curves, alone or beside their model."""

from typing import Any

import astropy.units as u
import numpy as np

from ..data.lightcurve import LightCurve, band_rows
from ..data.times import elapsed
from ..maps.surface import SurfaceMap
from ..models.target import as_target
from ..sampling.labels import wrap
from .canvas import DATA, MODEL, literal, new_figure, parts_of, target_of, time_axis
from .globes import draw_disk
from .layers import inclination_of, layer_of


def _points(ax: Any, time: np.ndarray, flux: np.ndarray, error: np.ndarray, **style: Any) -> None:
    sparse = time.size <= 500
    style |= {"fmt": ".", "markersize": 5 if sparse else 1.5, "elinewidth": 0.6, "rasterized": not sparse}
    ax.errorbar(time, flux, error if sparse else None, **style)


def _data_alone(curve: LightCurve, figure: Any) -> Any:
    figure = new_figure(figure, 9, 3.8)
    ax, days = figure.subplots(), elapsed(curve.time) - elapsed(curve.time)[0]
    factor, label = time_axis(days, "the first point")
    for band, rows in band_rows(curve).items():
        level = np.median(curve.flux.value[rows])
        flux, error = curve.flux.value[rows] / level, curve.uncertainty.value[rows] / level
        _points(ax, days[rows] * factor, flux, error, label=literal(band), color=None if curve.bands else DATA)
    ax.set(xlabel=label, ylabel="flux / median")
    if curve.bands:
        ax.legend()
    return figure


def _disks(strip: Any, fit: Any, times: np.ndarray, factor: float) -> None:
    """The visible hemisphere at each of ``times``, in the plot's unit, or a part of a rotation from it."""
    target, days = as_target(target_of(fit)), times / factor
    period = target.period.quantity.to_value(u.day)
    if times.size > 1 and days[1] - days[0] > period:  # even steps could all fall on one phase
        days = days + period * wrap(np.arange(days.size) / days.size - days / period, 1.0)
    maps = [
        SurfaceMap.from_target(target, day * u.day, resolution=1.5 * u.deg) if target.features else fit for day in days
    ]
    styles = [layer_of(surface, "brightness")[2] for surface in maps]
    style = styles[0] | {"vmin": min(s["vmin"] for s in styles), "vmax": max(s["vmax"] for s in styles)}
    for time, day, surface in zip(times, days, maps, strict=True):
        width = times[1] - times[0] if times.size > 1 else np.ptp(strip.get_xlim())
        inset = strip.inset_axes([time - width / 2, 0, width, 1], transform=strip.get_xaxis_transform())
        draw_disk(inset, surface, surface.brightness, day / period, inclination_of(surface), **style)


def plot_light_curve(fit: Any, figure: Any = None, *, disks: int = 8) -> Any:
    """Draw each band's light curve; for a fit, with the best model, its 95% band, the disk and the residuals.

    Parameters
    ----------
    fit : `~dopplermap.FitResult`, `~dopplermap.SurfaceMap` or `~dopplermap.LightCurve`
        A fit of photometry, or the data alone.
    figure : matplotlib figure, optional
        An empty one to draw on.
    disks : int, optional
        How many views of the best-fitting surface to draw above their times.

    Returns
    -------
    matplotlib figure
    """
    if isinstance(fit, LightCurve):
        return _data_alone(fit, figure)
    parts, target = parts_of(fit, profiles=False), target_of(fit)
    disks = disks if target is not None and (target.features or isinstance(fit, SurfaceMap)) else 0
    figure = new_figure(figure, 9, 5.8 if disks else 5)
    *strip, top, bottom = figure.subplots(2 + bool(disks), sharex=True, height_ratios=(0.9, 3, 1)[not disks :])
    days = np.concatenate([part.days for part in parts])
    factor, label = time_axis(days)
    for index, part in enumerate(parts):
        order, (color, ink) = np.argsort(part.days), (DATA, MODEL) if len(parts) == 1 else [f"C{index}"] * 2
        time, error = part.days[order] * factor, part.uncertainty[order]
        _points(top, time, part.observed[order], error, color=color, label=literal(part.label or "data"))
        _points(bottom, time, (part.observed - part.model)[order], error, color=color)
        gaps = np.flatnonzero(np.diff(time) > 10 * np.median(np.diff(time))) + 1
        curves = np.vstack([time, part.model[order], *(() if part.interval is None else part.interval[:, order])])
        time, model, *ends = np.insert(curves, gaps, np.nan, axis=1)
        top.plot(time, model, color=ink, linewidth=1.2, zorder=3, label=None if index else "best model")
        if ends:
            band = {"color": ink, "alpha": 0.3, "linewidth": 0, "zorder": 2.5}
            top.fill_between(time, *ends, label=None if index else "95% of the posterior", **band)
            bottom.fill_between(time, *(ends - model), **band)
    bottom.axhline(0, color="0.3", linewidth=0.6)
    top.set_ylabel("flux / featureless flux")
    bottom.set(xlabel=label, ylabel="residual")
    figure.legend(*top.get_legend_handles_labels(), ncols=6, fontsize=9, loc="outside upper center", frameon=False)
    for ax in strip:
        ax.set_axis_off()
        _disks(ax, fit, factor * (days.min() + np.ptp(days) * (np.arange(disks) + 0.5) / disks), factor)
    return figure
