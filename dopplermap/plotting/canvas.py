"""What the figures share."""

from typing import Any

import numpy as np


def new_figure(figure: Any, width: float, height: float) -> Any:
    """``figure`` at this size in inches, or a new pyplot figure."""
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure()
    figure.set_size_inches(width, height)
    figure.set_layout_engine("constrained")
    return figure


def literal(text: Any) -> str:
    """A user's text, kept from being read as mathematics."""
    return str(text).replace("$", r"\$")


def time_axis(days: np.ndarray) -> tuple[float, str]:
    """The factor from days to a convenient unit, and the axis label."""
    return (24.0, "time since t0 (h)") if np.abs(days).max() < 3 else (1.0, "time since t0 (d)")
