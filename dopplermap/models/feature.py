"""The base of all surface features."""

import math
from typing import Any, ClassVar

import astropy.units as u
import numpy as np
from astropy.modeling import Fittable2DModel

from .._units import as_quantity
from ..engines import layout as at
from ..engines.surface import pattern
from ..exceptions import DopplermapError
from .base import Physical, PhysicalModel, as_physical, current, initialize

# Where each parameter goes in a feature's row, and the unit it has there.
SLOTS = {
    "lon": (at.LON, u.rad),
    "phase": (at.LON, u.rad),
    "lat": (at.LAT, u.rad),
    "radius": (at.RADIUS, u.rad),
    "width": (at.RADIUS, u.rad),
    "contrast": (at.CONTRAST, u.one),
    "axis_ratio": (at.AXIS_RATIO, u.one),
    "angle": (at.ANGLE, u.rad),
    "wavenumber": (at.WAVENUMBER, u.one),
    "drift": (at.DRIFT, u.rad / u.day),
    "peak_time": (at.PEAK_TIME, u.day),
    "lifetime": (at.LIFETIME, u.day),
    "temperature": (at.TEMPERATURE, u.K),
}


FEATURES: dict[str, Any] = {}  # every subclass of `Feature`, by name


def longitude() -> Physical:
    """A longitude or phase. It has no bounds, because it wraps."""
    return Physical(default=0.0, unit=u.deg)


def latitude() -> Physical:
    """A latitude."""
    return Physical(default=0.0, unit=u.deg, bounds=(-90.0, 90.0), limits=(-90, 90))


def extent(default: float, largest: float) -> Physical:
    """An angular size in degrees, whose prior ends at ``largest``."""
    return Physical(default=default, unit=u.deg, bounds=(0.0, largest), limits=(0, 180))


def darkness(lowest: float = -1.0) -> Physical:
    """A contrast: 1 is black, and negative is bright."""
    return Physical(default=0.1, bounds=(lowest, 1.0), limits=(-math.inf, 1))


def is_built_in(model: Any) -> bool:
    """Whether the compiled engines know this feature's shape."""
    return isinstance(model, Feature) and model.kind is not None


class Feature(PhysicalModel, Fittable2DModel):
    """A pattern of darkness on the sphere, as a function of longitude and latitude at ``t0``.

    A new shape is one subclass, of this class or of a spot whose parameters it shares, with a static
    ``evaluate(lon, lat, *parameters)`` that returns the share of light removed. Declare any further
    parameters as astropy ``Parameter`` objects with bounds. The grid engine computes such a shape, and a
    map stores it with its picture, so that the file opens without the class.

    Parameters
    ----------
    *args, **kwargs
        The parameters' values, and astropy's ``fixed``, ``bounds``, ``tied``, ``prior`` and ``name``.
    """

    kind: ClassVar[int | None] = None  # the compiled engines' number for the shape
    _input_homes = (u.deg, u.deg)

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if not getattr(FEATURES.get(cls.__name__), "__module__", "").startswith(f"{__package__}."):
            FEATURES[cls.__name__] = cls
        if "evaluate" in vars(cls):
            cls.kind = None

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        self._setup(dict(zip(type(self).param_names, args, strict=False)), **kwargs)

    def _setup(self, values: dict[str, Any], **kwargs: Any) -> None:
        values = (
            {name: kwargs.pop(name, values.get(name)) for name in type(self).param_names}
            if self.kind is None
            else values
        )
        parameters = {name: as_physical(getattr(type(self), name)) for name in values}
        values = {name: current(p) if values[name] is None else values[name] for name, p in parameters.items()}
        peak_time, lifetime = kwargs.pop("peak_time", None), kwargs.pop("lifetime", None)
        if lifetime is not None and self.kind is None:
            raise DopplermapError("Only the built-in features can have a lifetime. Leave it out.")
        if lifetime is not None:
            unit = as_quantity(lifetime, u.day, "lifetime").unit
            parameters["peak_time"] = Physical(default=0.0, unit=getattr(peak_time, "unit", unit))
            parameters["lifetime"] = Physical(default=1.0, unit=unit, limits=(1e-9, math.inf))
            values["peak_time"] = 0 * unit if peak_time is None else as_quantity(peak_time, u.day, "peak_time")
            values["lifetime"] = lifetime
        elif peak_time is not None:
            raise DopplermapError("peak_time needs a lifetime as well.")
        initialize(self, parameters, values, **kwargs)
        self.inputs, self.outputs = ("lon", "lat"), ("darkness",)

    def evaluate(self, lon: Any, lat: Any, *parameters: Any) -> np.ndarray:
        """The share of the photosphere's light that the feature removes, at its peak."""
        row = np.zeros(at.ROW_SIZE)
        row[at.KIND] = self.kind
        for name, number in zip(self.param_names, self._numbers(parameters), strict=True):
            slot, unit = SLOTS[name]
            row[slot] = (getattr(self, name).home or u.one).to(unit, number)
        lon, lat = (u.Quantity(angle, u.deg).to_value(u.rad) for angle in (lon, lat))
        return row[at.CONTRAST] * pattern(row, lon, lat)
