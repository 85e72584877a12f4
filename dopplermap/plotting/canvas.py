"""What the figures share."""

from typing import Any

import numpy as np

from ..data.overlay import ModelOverlay
from ..exceptions import DopplermapError

DATA, MODEL, MARK = "#30343a", "#0072b2", "#d55e00"  # told apart by colour-blind readers too


def new_figure(figure: Any, width: float, height: float, layout: str | None = "constrained") -> Any:
    """``figure`` at this size in inches, or a new pyplot figure."""
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure()
    figure.set_size_inches(width, height)
    figure.set_layout_engine(layout)
    return figure


def literal(text: Any) -> str:
    """A user's text, kept from being read as mathematics."""
    return "".join(c if c.isprintable() else " " for c in str(text)).replace("$", r"\$")


def time_axis(days: np.ndarray, origin: str = "t0") -> tuple[float, str]:
    """The factor from days to a convenient unit, and the axis label."""
    return (24.0, f"time since {origin} (h)") if np.abs(days).max() < 3 else (1.0, f"time since {origin} (d)")


def parts_of(fit: Any, profiles: bool) -> list[ModelOverlay]:
    """A result's or a map's line profiles, or its light curves, beside their model."""
    if not hasattr(fit, "comparisons"):
        raise DopplermapError(f"This figure needs a FitResult or a SurfaceMap, not {type(fit).__name__}.")
    kinds = ("kernel", "absorption") if profiles else ("light curve",)
    if not (parts := [part for part in fit.comparisons if part.kind in kinds]):
        raise DopplermapError(f"This fit holds no {'line profiles' if profiles else 'light curve'}.")
    return parts


def target_of(fit: Any) -> Any:
    """A result's or a map's best model; None if a map has none."""
    return fit.model if hasattr(fit, "model") else fit.target


def thinned(days: np.ndarray, most: int) -> np.ndarray:
    """At most this many of the epochs, evenly chosen, in order of time."""
    return np.argsort(days)[np.unique(np.linspace(0, days.size - 1, most).round().astype(int))]
