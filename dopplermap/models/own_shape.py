"""Any astropy model of longitude and latitude, as a feature for the grid engine."""

from dataclasses import dataclass

import astropy.units as u
import numpy as np
from astropy.modeling import Model

from ..engines.scenes import Darkness


def darkness_of(model: Model, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """The values of a model, with or without units, at angles in degrees that broadcast."""
    unit = u.deg if model.input_units else 1
    lon, lat = np.broadcast_arrays(lon, lat)
    return np.asarray(model(lon * unit, lat * unit))


@dataclass
class OwnShape:
    """A feature that no kernel knows, and the column of each of its parameters among the target's."""

    model: Model
    columns: dict[str, int]

    def __call__(self, numbers: np.ndarray) -> Darkness:
        """Its darkness, as a function of angles in radians, when the target's parameters are ``numbers``."""
        model = self.model.copy()
        for role, column in self.columns.items():
            getattr(model, role).value = numbers[column]
        return lambda lon, lat: darkness_of(model, np.degrees(lon), np.degrees(lat))
