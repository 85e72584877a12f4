"""Light curves, alone or beside their model."""

import astropy.units as u
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..data.lightcurve import LightCurve, band_rows
from ..data.overlay import ModelOverlay
from ..data.times import elapsed
from ..maps.stored import inclination_of
from ..maps.surface import SurfaceMap
from ..models.target import RotatingTarget, as_target
from ..sampling.labels import wrap
from .canvas import DATA, MODEL, Fit, literal, new_figure, parts_of, target_of, time_axis
from .globes import draw_disk
from .layers import mark_verdict, shared_colours

_MOST_ERROR_BARS = 500  # more would merge into a band
_GAP = 10  # usual steps between points, across which the model's line is broken
_DISK_PIXEL = 1.5 * u.deg


def _points(ax: Axes, time: np.ndarray, flux: np.ndarray, error: np.ndarray, colour: str | None, label: str) -> None:
    if time.size <= _MOST_ERROR_BARS:
        ax.errorbar(time, flux, error, fmt=".", markersize=5, elinewidth=0.6, color=colour, label=label)
    else:
        ax.errorbar(time, flux, fmt=".", markersize=1.5, rasterized=True, color=colour, label=label)


def _data_alone(curve: LightCurve, figure: Figure | None) -> Figure:
    figure = new_figure(figure, 9, 3.8)
    ax = figure.subplots()
    days = elapsed(curve.time) - elapsed(curve.time)[0]
    factor, label = time_axis(days, "the first point")
    for band, rows in band_rows(curve).items():
        level = np.median(curve.flux.value[rows])
        flux = curve.flux.value[rows] / level
        error = curve.uncertainty.value[rows] / level
        _points(ax, days[rows] * factor, flux, error, None if curve.bands else DATA, literal(band))
    ax.set(xlabel=label, ylabel="flux / median")
    if curve.bands:
        ax.legend()
    return figure


def _disks(strip: Axes, fit: Fit, target: RotatingTarget, times: np.ndarray, factor: float) -> None:
    """The visible hemisphere at each of ``times``, in the plot's unit, or a part of a rotation from it."""
    days = times / factor
    period = target.period.quantity.to_value(u.day)
    if times.size > 1 and days[1] - days[0] > period:  # even steps could all fall on one phase
        days = days + period * wrap(np.arange(days.size) / days.size - days / period, 1.0)
    if isinstance(fit, SurfaceMap) and not target.features:
        maps = [fit.at(day * u.day) for day in days]
    else:
        maps = [SurfaceMap.from_target(target, day * u.day, resolution=_DISK_PIXEL) for day in days]

    colours = shared_colours(maps)
    width = times[1] - times[0] if times.size > 1 else np.ptp(strip.get_xlim())
    for time, day, surface in zip(times, days, maps, strict=True):
        inset = strip.inset_axes((time - width / 2, 0, width, 1), transform=strip.get_xaxis_transform())
        draw_disk(inset, surface, surface.brightness, day / period, inclination_of(surface), **colours)


def _draw_band(
    top: Axes, bottom: Axes, part: ModelOverlay, factor: float, colours: tuple[str, str], first: bool
) -> None:
    """One light curve with its model above, and its residuals below. Only the first model enters the legend."""
    data_colour, model_colour = colours
    order = np.argsort(part.days)
    time = part.days[order] * factor
    error = part.uncertainty[order]
    _points(top, time, part.observed[order], error, data_colour, literal(part.label or "data"))
    _points(bottom, time, (part.observed - part.model)[order], error, data_colour, "")

    gaps = np.flatnonzero(np.diff(time) > _GAP * np.median(np.diff(time))) + 1
    time = np.insert(time, gaps, np.nan)
    model = np.insert(part.model[order], gaps, np.nan)
    top.plot(time, model, color=model_colour, linewidth=1.2, zorder=3, label="best model" if first else None)
    if part.interval is not None:
        low, high = np.insert(part.interval[:, order], gaps, np.nan, axis=1)
        label = "95% of the posterior" if first else None
        top.fill_between(time, low, high, color=model_colour, alpha=0.3, linewidth=0, zorder=2.5, label=label)
        bottom.fill_between(time, low - model, high - model, color=model_colour, alpha=0.3, linewidth=0, zorder=2.5)


def _label_deblended(ax: Axes, fit: Fit) -> None:
    """One target of a blend is drawn with points that were derived from the data, which the figure must say."""
    blend = fit.meta.get("blend", {})
    if "member" not in blend:
        return
    for points in ax.containers:
        points.set_label(f"{points.get_label()} less the other target's model, rescaled")
    ax.set_ylabel(f"flux of the {blend['member']} target alone,\nif it gives {blend['share']:.0%} of the light")


def plot_light_curve(fit: Fit | LightCurve, figure: Figure | None = None, *, disks: int = 8) -> Figure:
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
    parts = parts_of(fit, profiles=False)
    target = target_of(fit)
    if target is None or not (target.features or isinstance(fit, SurfaceMap)):
        disks = 0
    figure = new_figure(figure, 9, 5.8 if disks else 5)
    heights = (0.9, 3, 1) if disks else (3, 1)
    *strips, top, bottom = figure.subplots(len(heights), sharex=True, height_ratios=heights)

    days = np.concatenate([part.days for part in parts])
    factor, label = time_axis(days)
    for index, part in enumerate(parts):
        colours = (DATA, MODEL) if len(parts) == 1 else (f"C{index}", f"C{index}")
        _draw_band(top, bottom, part, factor, colours, first=index == 0)
    bottom.axhline(0, color="0.3", linewidth=0.6)
    top.set_ylabel("flux / featureless flux")
    _label_deblended(top, fit)
    bottom.set(xlabel=label, ylabel="residual")
    figure.legend(*top.get_legend_handles_labels(), ncols=6, fontsize=9, loc="outside upper center", frameon=False)

    if target is not None and disks:
        strips[0].set_axis_off()
        times = factor * (days.min() + np.ptp(days) * (np.arange(disks) + 0.5) / disks)
        _disks(strips[0], fit, as_target(target), times, factor)
        mark_verdict(top, fit)
        if all(part.kind == "light curve" for part in fit.comparisons):
            strips[0].set_title("one surface that fits; its latitudes are not measured", fontsize=8, pad=2)
    return figure
