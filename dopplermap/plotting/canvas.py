"""What the figures share."""

from __future__ import annotations

from typing import Literal, NamedTuple, NotRequired, TypedDict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from ..data.overlay import ModelOverlay
from ..exceptions import DopplermapError
from ..inference.fitting.result import FitResult
from ..maps.surface import SurfaceMap
from ..models.rotator import Rotator

# Told apart by colour-blind readers too.
DATA = "#30343a"
MODEL = "#0072b2"
MARK = "#d55e00"
PALETTE = (MODEL, MARK, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "0.3")

PROFILE_KINDS = ("kernel", "absorption")
_MOST_DAYS_IN_HOURS = 3  # beyond this, hours run to three digits

Fit = FitResult | SurfaceMap


class Colours(TypedDict):
    """A colour scale, as matplotlib's keywords."""

    cmap: str
    vmin: float
    vmax: float
    rasterized: NotRequired[bool]


class TimeAxis(NamedTuple):
    """The ``factor`` from days to a convenient unit, and the axis label."""

    factor: float
    label: str


def new_figure(
    figure: Figure | None, width: float, height: float, layout: Literal["constrained"] | None = "constrained"
) -> Figure:
    """``figure`` at this size in inches, or a new pyplot figure."""
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure()
    figure.set_size_inches(width, height)
    figure.set_layout_engine(layout)
    return figure


class Margins(NamedTuple):
    """Inches round a grid of panels, and between them."""

    left: float = 0.9
    right: float = 0.15
    bottom: float = 0.55
    top: float = 0.35
    across: float = 0.15
    down: float = 0.9


def new_grid(
    figure: Figure | None,
    width: float,
    height: float,
    shape: tuple[int, int],
    margins: Margins,
    projection: str | None = None,
) -> tuple[Figure, np.ndarray]:
    """A `new_figure` and its rows of axes, placed by rule. Every run draws these, and a layout engine is slow."""
    rows, columns = shape
    figure = new_figure(figure, width, height, None)
    panel_width = (width - margins.left - margins.right - (columns - 1) * margins.across) / columns
    panel_height = (height - margins.bottom - margins.top - (rows - 1) * margins.down) / rows
    grid = figure.add_gridspec(
        rows,
        columns,
        left=margins.left / width,
        right=1 - margins.right / width,
        bottom=margins.bottom / height,
        top=1 - margins.top / height,
        wspace=margins.across / panel_width,
        hspace=margins.down / panel_height,
    )
    return figure, grid.subplots(squeeze=False, subplot_kw={"projection": projection})


def add_colourbar(ax: Axes, drawn: ScalarMappable, label: str, share: float = 1.0) -> None:
    """A scale to the right of ``ax``, over this share of its height. It needs a margin of about 1.1 inches."""
    inch = 1 / (ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi)  # as a share of the width of ``ax``
    scale = ax.inset_axes((1 + 0.12 * inch, 0.5 * (1 - share), 0.13 * inch, share))
    ax.figure.colorbar(drawn, cax=scale).set_label(label, size=9)


def symmetric(limit: float) -> Colours:
    """Blue to red, for values of either sign."""
    return {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}


def literal(text: object) -> str:
    """A user's text, kept from being read as mathematics, or left out of a legend for a leading underscore."""
    plain = "".join(c if c.isprintable() else " " for c in str(text)).replace("$", r"\$")
    return f" {plain}" if plain.startswith("_") else plain


def time_axis(days: np.ndarray, origin: str = "t0") -> TimeAxis:
    """Hours for a short series, and days for a long one."""
    if np.abs(days).max() < _MOST_DAYS_IN_HOURS:
        return TimeAxis(24.0, f"time since {origin} (h)")
    return TimeAxis(1.0, f"time since {origin} (d)")


def parts_of(fit: Fit, profiles: bool) -> list[ModelOverlay]:
    """A result's or a map's line profiles, or its light curves, beside their model."""
    if not hasattr(fit, "comparisons"):
        raise DopplermapError(f"This figure needs a FitResult or a SurfaceMap, not {type(fit).__name__}.")
    kinds = PROFILE_KINDS if profiles else ("light curve",)
    parts = [part for part in fit.comparisons if part.kind in kinds]
    if not parts:
        raise DopplermapError(f"This fit holds no {'line profiles' if profiles else 'light curve'}.")
    return parts


def target_of(fit: Fit) -> Rotator | None:
    """A result's or a map's best model; None if a map has none."""
    return fit.model if isinstance(fit, FitResult) else fit.target


def thinned(days: np.ndarray, most: int) -> np.ndarray:
    """At most this many of the epochs, evenly chosen, in order of time."""
    return np.argsort(days)[np.unique(np.linspace(0, days.size - 1, most).round().astype(int))]
