"""Mock observations of any target."""

from .observations import light_curve, profiles, schedule, spectra
from .templates import template

__all__ = ["light_curve", "profiles", "schedule", "spectra", "template"]
