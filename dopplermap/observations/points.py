"""The light of many points of a surface, gathered into velocity bins."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from ..engines.velocity_bins import VelocityBins
from ..exceptions import DopplermapError
from ..geometry.sphere import Pixels
from ..geometry.view import Geometry, View

MOST_ENTRIES = 250_000_000  # in a response, which is 2 GB
_MOST_SUBDIVISIONS = 4  # along a pixel's side


def check_size(numbers: int, unknowns: int) -> None:
    """Refuse a response that would not fit in memory."""
    if numbers * unknowns > MOST_ENTRIES:
        raise DopplermapError(
            f"{numbers} data by {unknowns} unknowns is over the limit of {MOST_ENTRIES} entries. "
            "Bin the light curve, or use fewer pixels."
        )


def spread_on(bins: VelocityBins, velocity: np.ndarray) -> sparse.csr_array:
    """Points x bins: each point's share in each bin, by the spline of `~dopplermap.engines.velocity_bins`."""
    knots = bins.start + bins.spacing * (np.arange(bins.size + 3) - 1.5)
    return BSpline.design_matrix(np.clip(velocity, knots[2], knots[-3]), knots, 2, extrapolate=True)


class Exposure(NamedTuple):
    """Pixels during one exposure: a ``view`` of instants x points x pixels, and each one's ``flux`` in the exposure."""

    view: View
    flux: np.ndarray

    @classmethod
    def of(
        cls, geometry: Geometry, pixels: Pixels, bins: VelocityBins, instants: np.ndarray, weights: np.ndarray
    ) -> "Exposure":
        """With each pixel cut into points as finely as the ``bins`` ask."""
        velocity_across = np.sqrt(pixels.area) * geometry.reach
        side = int(np.clip(velocity_across / bins.detail + 0.5, 1, _MOST_SUBDIVISIONS))
        points = pixels.subdivided(side)
        view = geometry.view(points.lon, points.lat, instants[:, None, None], np.sqrt(pixels.area) / side)
        return cls(view, view.flux * weights[:, None, None] * pixels.area / side**2)

    def binned(self, bins: VelocityBins, factor: np.ndarray | float = 1.0) -> sparse.csr_array:
        """Pixels x bins: the flux, times a ``factor`` for each point."""
        visible = np.nonzero(self.flux)
        pixel = visible[2]
        entries = (self.flux * factor)[visible]
        owners = sparse.csr_array((entries, (pixel, np.arange(pixel.size))), (self.flux.shape[2], pixel.size))
        return owners @ spread_on(bins, self.view.velocity[visible])
