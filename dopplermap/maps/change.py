"""Whether a surface changed between two maps, from the mean brightness of patches of a few sizes."""

from collections.abc import Sequence
from dataclasses import dataclass

import astropy.units as u
import numpy as np
from scipy.special import ndtri, stdtr

from ..geometry.sphere import Pixels
from .grids import unit_vectors
from .layers import Layer

# The Gaussian radius of each size of patch, and how many cover the sphere at about two radii apart. They span what
# a line profile resolves to what a light curve does.
_PATCHES = {15.0: 60, 30.0: 20, 60.0: 8}
# Far from every spot a fit of spots claims no error at all, which is no basis for a ratio.
ERROR_FLOOR = 0.05  # of the largest error
SIGNIFICANT = 3.0  # sigma; the usual threshold


@dataclass(frozen=True)
class Change:
    """The patch in which two maps differ most significantly.

    Attributes
    ----------
    significance : float
        In Gaussian sigma, after allowing for the number of patches tried. Below 3, no change is shown.
    layer : str
        The component of the field, or the band; otherwise "brightness".
    lon, lat, radius : `~astropy.units.Quantity`
        The patch, in the first map's coordinates.
    size, error : float
        How much more it stands out in the first map than in the second; in gauss for a field.
    """

    significance: float
    layer: str
    lon: u.Quantity
    lat: u.Quantity
    radius: u.Quantity
    size: float
    error: float


def _patches(south: float, north: float) -> np.ndarray:
    """Rows of longitude, latitude and radius."""
    spirals = [(np.degrees(Pixels.fibonacci(count)), radius) for radius, count in _PATCHES.items()]
    rows = np.array([(lon, lat, radius) for angles, radius in spirals for lon, lat in angles.T])
    return rows[(rows[:, 1] > south) & (rows[:, 1] < north)]


def _weights(
    layer: Layer, patches: np.ndarray, shift: float, limits: tuple[float, float], relative: bool
) -> np.ndarray:
    """Measures x latitudes x longitudes: each patch's mean, and then its excess over the rest of its latitudes.

    The second is free of bands and caps, which data often leave uncertain. The first, if ``relative``, is against the
    mean of all that is in view.
    """
    lon, lat, radius = patches.T
    cosine = np.tensordot(unit_vectors(lon - shift, lat), unit_vectors(layer.lon, layer.lat[:, None]), (1, 2))
    area = np.cos(np.radians(layer.lat)) * (layer.lat > limits[0]) * (layer.lat < limits[1])
    weights = np.exp((cosine - 1) / np.radians(radius)[:, None, None] ** 2) * area[:, None]
    weights /= weights.sum(axis=(1, 2), keepdims=True)
    everything = area[:, None] / (area.sum() * layer.lon.size) if relative else 0.0
    return np.concatenate([weights - everything, weights - weights.mean(axis=2, keepdims=True)])


def _degrees_of_freedom(layers: Sequence[Layer], errors: Sequence[float]) -> float:
    """Of the combined error, by Welch's rule. Some methods draw in mirrored pairs, so only half the draws count."""
    counts = [np.inf if layer.errors is None else len(layer.errors) / 2 for layer in layers]
    variances = np.square(errors)
    spread = np.sum(variances**2 / counts)
    return float(variances.sum() ** 2 / spread) if spread else np.inf


def largest_change(
    pairs: Sequence[tuple[Layer, Layer]], shifts: Sequence[float], limits: tuple[float, float], relative: bool
) -> Change | None:
    """The change that is left at the best of the ``shifts`` of the second map; None if neither map has errors.

    The two maps' errors are added as if independent. They share what neither data set can see, so the test is
    conservative, as is the Bonferroni correction for the number of patches.
    """
    patches = _patches(*limits)

    def measured(layer: Layer, shift: float) -> tuple[np.ndarray, np.ndarray]:
        values, errors = layer.sums(_weights(layer, patches, shift, limits, relative))
        return values, np.nan_to_num(errors)

    before = np.array([measured(first, 0.0) for first, _ in pairs])  # layers x (value, error) x measures
    candidates = []
    for shift in shifts:
        after = np.array([measured(second, shift) for _, second in pairs])
        size = before[:, 0] - after[:, 0]
        error = np.hypot(before[:, 1], after[:, 1])
        if not error.any():
            return None
        error = np.maximum(error, ERROR_FLOOR * error.max())
        ratio = np.abs(size) / error
        layer, patch = np.unravel_index(ratio.argmax(), ratio.shape)
        freedom = _degrees_of_freedom(pairs[layer], [before[layer, 1, patch], after[layer, 1, patch]])
        tail = stdtr(freedom, -ratio[layer, patch])
        candidates.append((tail, layer, patch, size[layer, patch], error[layer, patch]))

    tail, layer, patch, size, error = max(candidates)
    chance = np.clip(2 * tail * before[:, 0].size, np.finfo(float).tiny, 1)
    lon, lat, radius = patches[patch % len(patches)] * u.deg
    return Change(abs(float(ndtri(chance / 2))), pairs[layer][0].name, lon, lat, radius, float(size), float(error))
