"""Line profiles, alone or beside their model."""

from collections.abc import Collection

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..data.normal import NUISANCE
from ..data.overlay import ModelOverlay
from ..data.profiles import LineProfiles
from ..data.times import elapsed
from ..models.companion import PREFIX, VELOCITY_ROLES
from .canvas import (
    DATA,
    MARK,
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
) -> float:
    """Profiles from the top down, each labelled with its time. Returns the offset of a further row."""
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
    return float(offsets[-1] - spacing)


def _fitted_terms(fit: Fit) -> list[str]:
    """The nuisance terms that each epoch was allowed. A fitted orbit takes the place of the shift."""
    terms = fit.meta.get("settings", {}).get("nuisance", NUISANCE) or ()
    speed = getattr(target_of(fit), PREFIX + "semi_amplitude", None)
    sampled = getattr(fit.samples, "colnames", ())
    fits_orbit = speed is not None and speed.value > 0 and any(PREFIX + role in sampled for role in VELOCITY_ROLES)
    return [term for term in terms if not (term == "shift" and fits_orbit)]


def _as_fitted(part: ModelOverlay, terms: Collection[str]) -> np.ndarray:
    """The model of each observed profile: its deviation, the profile that all share, and its own nuisance ``terms``.

    The fit marginalises the last two, so their best values are found again here.
    """
    velocity = np.asarray(part.velocity)
    left = np.asarray(part.whole) - part.model
    shared = np.nanmean(left, axis=0)
    line = shared - (part.kind == "absorption")
    shapes = {"level": np.ones(velocity.size), "slope": velocity, "depth": line, "shift": np.gradient(line, velocity)}
    model = shared + part.model
    if terms:
        design = np.nan_to_num([shapes[term] for term in terms])
        model += np.nan_to_num(left - shared) @ np.linalg.pinv(design) @ design
    return model


def _draw_mean(ax: Axes, part: ModelOverlay, offset: float) -> None:
    """Below the stack, the observed mean beside the model's, whose misfit the rows above cannot show."""
    velocity = np.asarray(part.velocity)
    observed = np.nanmean(np.asarray(part.whole), axis=0)
    offset -= _SPACING_OF_RANGE * (np.nanmax(observed) - np.nanmin(observed))  # a gap sets this row apart
    ax.plot(velocity, observed + offset, color=DATA, linewidth=0.7, zorder=3)
    ax.plot(velocity, np.asarray(part.mean) + offset, "--", color=MARK, label="model's mean without a map or texture")
    labels = [label.get_text() for label in ax.get_yticklabels()]
    ax.set_yticks([*ax.get_yticks(), offset + np.nanmedian(observed[[0, 1, -2, -1]])], [*labels, "mean"])


def _draw_fitted(whole_ax: Axes, deviations_ax: Axes, part: ModelOverlay, terms: Collection[str]) -> None:
    velocity = np.asarray(part.velocity)
    _stack(deviations_ax, velocity, part.days, "t0", part.observed, part.model)
    deviations_ax.set_title(literal(f"{part.label} deviations from the mean, magnified".strip()))
    if part.whole is None or part.mean is None:
        whole_ax.text(0.5, 0.5, "This file does not hold\nthe profiles as observed.", ha="center", va="center")
        whole_ax.set_axis_off()
        return
    offset = _stack(whole_ax, velocity, part.days, "t0", part.whole, _as_fitted(part, terms))
    _draw_mean(whole_ax, part, offset)
    whole_ax.set_title(literal(f"{part.label} as observed; model about their mean".strip()))
    deviations_ax.set_ylabel("")


def plot_profiles(fit: Fit | LineProfiles, figure: Figure | None = None) -> Figure:
    """Draw up to 40 line profiles one below another; for a fit, with the best model and the deviations.

    The profiles on the left are as observed. Their model is as it was fitted: its deviations, and each epoch's shift,
    depth and continuum, about the observed mean. The last row holds that mean beside the model's own, which lacks any
    free-form map or texture. The deviations on the right are those of `plot_shadows`, without the nuisance terms.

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
        _draw_fitted(left, right, part, _fitted_terms(fit))
    labelled = left if left.lines else right
    figure.legend(*labelled.get_legend_handles_labels(), ncols=3, loc="upper center", frameon=False)
    return figure
