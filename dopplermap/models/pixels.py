"""A map on a grid, as a surface for the grid engine."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Fittable2DModel
from scipy.interpolate import RegularGridInterpolator

from ..exceptions import DopplermapError
from .base import Physical, PhysicalModel, current, initialize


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


class StoredShape(PhysicalModel, Fittable2DModel):
    """Someone's own shape without its code: its name, its parameters' values, and a picture at those."""

    _input_homes = (u.deg, u.deg)

    def __init__(self, shape_name: str, values: dict[str, Any], picture: PixelSurface) -> None:
        parameters = {name: Physical(default=0.0, unit=getattr(value, "unit", None)) for name, value in values.items()}
        initialize(self, parameters, values)
        self.shape_name, self.picture, self.pictured = shape_name, picture, self.parameters.copy()

    @classmethod
    def of(cls, model: Any) -> "StoredShape":
        """A picture of any model of longitude and latitude, in pixels of one degree."""
        lon, lat, unit = np.arange(-179.5, 180), np.arange(-89.5, 90), u.deg if model.input_units else 1
        darkness = np.asarray(model(*(angle * unit for angle in np.meshgrid(lon, lat))))
        values = {name: current(getattr(model, name)) for name in model.param_names}
        return cls(type(model).__name__, values, PixelSurface(lon, lat, 1 - darkness))

    def evaluate(self, lon: Any, lat: Any, *parameters: Any) -> np.ndarray:
        """The darkness at ``lon`` and ``lat``."""
        if not np.allclose(self._numbers(parameters), self.pictured):
            raise DopplermapError(f"Only a picture of {self.shape_name} was stored. Define its class, and read again.")
        return self.picture.evaluate(lon, lat)
