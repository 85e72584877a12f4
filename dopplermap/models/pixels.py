"""A map on a grid, as a surface for the grid engine."""

import astropy.units as u
import numpy as np
from astropy.modeling import Fittable2DModel, Model
from scipy.interpolate import RegularGridInterpolator

from ..exceptions import DopplermapError
from .base import Physical, PhysicalModel, current, initialize
from .own_shape import darkness_of


def interpolate(
    lon: np.ndarray, lat: np.ndarray, values: np.ndarray, at_lon: np.ndarray, at_lat: np.ndarray
) -> np.ndarray:
    """Bilinear interpolation of ``values`` (lat x lon), periodic in longitude. Angles are in degrees."""
    closed = RegularGridInterpolator((lat, np.append(lon, lon[0] + 360)), np.hstack([values, values[:, :1]]))
    return closed((np.clip(at_lat, lat[0], lat[-1]), (at_lon - lon[0]) % 360 + lon[0]))


class PixelSurface(Fittable2DModel):
    """Darkness, one minus ``brightness``, interpolated between pixel centres given in degrees."""

    def __init__(self, lon: np.ndarray, lat: np.ndarray, brightness: np.ndarray, **kwargs: object) -> None:
        self.lon = np.array(lon, dtype=float)
        self.lat = np.array(lat, dtype=float)
        self.brightness = np.array(brightness, dtype=float)
        super().__init__(**kwargs)

    input_units = property(lambda self: dict.fromkeys(self.inputs, u.deg))
    return_units = property(lambda self: None)

    def evaluate(self, lon: u.Quantity, lat: u.Quantity) -> np.ndarray:
        """The darkness at ``lon`` and ``lat``."""
        lon = u.Quantity(lon, u.deg).value
        lat = u.Quantity(lat, u.deg).value
        return 1 - interpolate(self.lon, self.lat, self.brightness, lon, lat)


class StoredShape(PhysicalModel, Fittable2DModel):
    """Someone's own shape without its code: its name, its parameters' values, and a picture at those."""

    _input_homes = (u.deg, u.deg)

    def __init__(self, shape_name: str, values: dict[str, u.Quantity | float], picture: PixelSurface) -> None:
        parameters = {name: Physical(default=0.0, unit=getattr(value, "unit", None)) for name, value in values.items()}
        initialize(self, parameters, values)
        self.shape_name = shape_name
        self.picture = picture
        self.pictured = self.parameters.copy()

    @classmethod
    def of(cls, model: Model) -> "StoredShape":
        """A picture of any model of longitude and latitude, in pixels of one degree."""
        lon = np.arange(-179.5, 180)
        lat = np.arange(-89.5, 90)
        darkness = darkness_of(model, lon, lat[:, None])
        values = {name: current(getattr(model, name)) for name in model.param_names}
        return cls(type(model).__name__, values, PixelSurface(lon, lat, 1 - darkness))

    def evaluate(self, lon: u.Quantity, lat: u.Quantity, *parameters: u.Quantity | float) -> np.ndarray:
        """The darkness at ``lon`` and ``lat``."""
        if not np.allclose(self._numbers(parameters), self.pictured):
            raise DopplermapError(f"Only a picture of {self.shape_name} was stored. Define its class, and read again.")
        return self.picture.evaluate(lon, lat)
