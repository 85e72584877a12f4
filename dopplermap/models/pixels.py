"""A map on a grid, as a surface for the grid engine."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Fittable2DModel
from scipy.interpolate import RegularGridInterpolator


def interpolate(lon: np.ndarray, lat: np.ndarray, values: np.ndarray, at_lon: Any, at_lat: Any) -> np.ndarray:
    """Bilinear interpolation of ``values`` (lat x lon), periodic in longitude. Angles are in degrees."""
    closed = RegularGridInterpolator((lat, np.append(lon, lon[0] + 360)), np.hstack([values, values[:, :1]]))
    return closed((np.clip(at_lat, lat[0], lat[-1]), (at_lon - lon[0]) % 360 + lon[0]))


class PixelSurface(Fittable2DModel):
    """Darkness, one minus ``brightness``, interpolated between pixel centres given in degrees."""

    def __init__(self, lon: np.ndarray, lat: np.ndarray, brightness: np.ndarray, **kwargs: Any) -> None:
        self.lon, self.lat, self.brightness = (np.array(a, dtype=float) for a in (lon, lat, brightness))
        super().__init__(**kwargs)

    input_units = property(lambda self: dict.fromkeys(self.inputs, u.deg))
    return_units = property(lambda self: None)

    def evaluate(self, lon: Any, lat: Any) -> np.ndarray:
        """The darkness at ``lon`` and ``lat``."""
        lon, lat = (u.Quantity(angle, u.deg).value for angle in (lon, lat))
        return 1 - interpolate(self.lon, self.lat, self.brightness, lon, lat)
