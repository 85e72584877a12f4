"""One Gaussian prior on the surface's coefficients, but for its amplitude."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

_KNOT_SPACING = 0.8  # timescales; the knots then reproduce a smooth correlation to better than 1%
_KNOT_MARGIN = 1  # knots either side of any data


@dataclass(frozen=True, eq=False)
class Shape:
    """Independent coefficients, which may change with time and differ between bands.

    Attributes
    ----------
    variances : ndarray
        Of each coefficient, at an amplitude of 1.
    amplitudes : ndarray
        The equally likely factors on the coefficients.
    hyperparameters : dict
        What tells this shape from others, as a result records it.
    weight : float
        Its prior probability, relative to that of the other shapes.
    unresolved : float
        The variance at one place, at an amplitude of 1, of detail finer than the last coefficient.
    timescale : float
        How long the surface lasts.
    changes_smoothly : bool
        Whether its correlation in time is ``exp(-(lag / timescale)**2 / 2)`` or ``exp(-lag / timescale)``.
    band_correlation : float
        Between the surfaces that two bands see.
    """

    variances: np.ndarray
    amplitudes: np.ndarray
    hyperparameters: Mapping[str, float] = field(default_factory=dict)
    weight: float = 1.0
    unresolved: float = 0.0
    timescale: float = math.inf
    changes_smoothly: bool = False
    band_correlation: float = 1.0

    @property
    def evolves(self) -> bool:
        """Whether the surface changes."""
        return math.isfinite(self.timescale)

    @property
    def is_one_surface(self) -> bool:
        """Whether the surface is the same at all times and in all bands."""
        return not self.evolves and self.band_correlation == 1

    def correlation(self, lag: np.ndarray) -> np.ndarray:
        """Of a coefficient with itself, ``lag`` later."""
        steps = np.abs(lag) / self.timescale
        return np.exp(-0.5 * steps**2 if self.changes_smoothly else -steps)


class Modulation:
    """Writes a surface that differs between times and bands as a weighted sum of independent, fixed surfaces.

    The weights in time are Nystrom's, on knots. They are exact where every time is a knot.
    """

    def __init__(self, shape: Shape, times: np.ndarray, band_count: int) -> None:
        self.shape = shape
        self.knots = knots_of(shape, times)
        values, vectors = np.linalg.eigh(shape.correlation(self.knots[:, None] - self.knots))
        keep = values > 1e-10 * values[-1]
        self._from_knots = vectors[:, keep] / np.sqrt(values[keep])
        self._in_bands: np.ndarray = np.ones((band_count, 1))
        if shape.band_correlation < 1:
            own = (1 - shape.band_correlation) * np.eye(band_count)
            self._in_bands = np.linalg.cholesky(shape.band_correlation + own)

    def weights(self, times: np.ndarray, band: int) -> np.ndarray:
        """Times x fixed surfaces."""
        distinct, index = np.unique(times, return_inverse=True)
        in_time = self.shape.correlation(distinct[:, None] - self.knots) @ self._from_knots
        return np.kron(in_time, self._in_bands[band])[index]


def knots_of(shape: Shape, times: np.ndarray) -> np.ndarray:
    """The times at which the surface must be known, for it to be known at all of ``times``."""
    if not shape.evolves:
        return np.zeros(1)
    distinct = np.unique(times)
    if not shape.changes_smoothly:
        return distinct
    spacing = _KNOT_SPACING * shape.timescale
    nearest = np.round((distinct - distinct[0]) / spacing)
    steps = np.unique(nearest[:, None] + np.arange(-_KNOT_MARGIN, _KNOT_MARGIN + 1))
    return distinct[0] + spacing * steps if steps.size < distinct.size else distinct
