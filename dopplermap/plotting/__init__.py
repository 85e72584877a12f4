"""Figures. Each function draws on the axes or figure given, or on a new one, and returns what it drew on."""

from .corner import plot_corner
from .data import plot_light_curve, plot_shadows
from .maps import plot_map

__all__ = ["plot_corner", "plot_light_curve", "plot_map", "plot_shadows"]
