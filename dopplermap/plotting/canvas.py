"""What the figures share."""

from __future__ import annotations

from typing import Literal, NamedTuple, NotRequired, TypedDict

import numpy as np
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


def symmetric(limit: float) -> Colours:
    """Blue to red, for values of either sign."""
    return {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}


def literal(text: object) -> str:
    """A user's text, kept from being read as mathematics."""
    return "".join(c if c.isprintable() else " " for c in str(text)).replace("$", r"\$")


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
