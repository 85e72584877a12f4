"""Figures, and the report that gathers them.

Each function draws on the axes or figure given, or on a new one, and returns what it drew on.
"""

from .animation import animate
from .checks import plot_check, plot_detection
from .corner import plot_corner
from .curves import plot_light_curve
from .fields import plot_field, plot_stokes_v
from .globes import plot_globe, plot_globes
from .longitudes import plot_longitudes
from .maps import plot_map
from .plans import plot_plan
from .profiles import plot_profiles, plot_shadows
from .report import write_report
from .rotation import plot_rotation
from .seasons import plot_seasons
from .spectra import plot_model_spectra, plot_spectra
from .tables import plot_model_comparison, plot_resolution_grid
from .wavelengths import plot_phases, plot_regions, plot_spectral_fit, plot_spectral_maps

__all__ = [
    "animate",
    "plot_check",
    "plot_corner",
    "plot_detection",
    "plot_field",
    "plot_globe",
    "plot_globes",
    "plot_light_curve",
    "plot_longitudes",
    "plot_map",
    "plot_model_comparison",
    "plot_model_spectra",
    "plot_phases",
    "plot_plan",
    "plot_profiles",
    "plot_regions",
    "plot_resolution_grid",
    "plot_rotation",
    "plot_seasons",
    "plot_shadows",
    "plot_spectra",
    "plot_spectral_fit",
    "plot_spectral_maps",
    "plot_stokes_v",
    "write_report",
]
