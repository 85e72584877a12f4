"""Data beside a model, kept with a map so that its figures can be redrawn."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class ModelOverlay:
    """One data set and its best model. Profiles are deviations from their mean, epochs x velocities."""

    kind: str  # "kernel", "absorption", "light curve" or "points"
    label: str
    days: np.ndarray
    observed: np.ndarray
    model: np.ndarray
    uncertainty: np.ndarray
    chi2: float
    size: int  # independent numbers in the data
    correlation: float  # of whitened residuals, between consecutive epochs
    velocity: np.ndarray | None = None  # km/s
    mean: np.ndarray | None = None  # the model's mean profile
    interval: np.ndarray | None = None  # the two ends of a model light curve's central 95%
    whole: np.ndarray | None = None  # the profiles as observed, with nothing taken out
