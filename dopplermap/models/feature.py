"""The base of all surface features."""

import math
from collections.abc import Mapping
from typing import ClassVar

import astropy.units as u
import numpy as np
from astropy.modeling import Fittable2DModel, Model

from .._units import as_quantity
from ..engines.surface import peak_darkness
from ..exceptions import DopplermapError
from .base import Physical, PhysicalModel, as_physical, current, initialize

# The roles that a feature's parameters can have, and the unit of each in the engines.
ENGINE_UNITS = {
    "lon": u.rad,
    "phase": u.rad,
    "lat": u.rad,
    "radius": u.rad,
    "width": u.rad,
    "contrast": u.one,
    "axis_ratio": u.one,
    "angle": u.rad,
    "wavenumber": u.one,
    "drift": u.rad / u.day,
    "peak_time": u.day,
    "lifetime": u.day,
    "temperature": u.K,
}

FEATURES: dict[str, type["Feature"]] = {}  # every subclass of `Feature`, by name

_SHORTEST_LIFETIME = 1e-9  # in its own unit; to the engines, zero means a feature that does not change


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


def is_built_in(model: Model) -> bool:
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

    def __init_subclass__(cls, **kwargs: object) -> None:
        super().__init_subclass__(**kwargs)
        namesake = FEATURES.get(cls.__name__)
        if namesake is None or not namesake.__module__.startswith(f"{__package__}."):  # ours are never replaced
            FEATURES[cls.__name__] = cls
        if "evaluate" in vars(cls):
            cls.kind = None

    def __init__(self, *args: u.Quantity | float, **kwargs: object) -> None:
        self._setup(dict(zip(type(self).param_names, args, strict=False)), **kwargs)

    def _setup(self, given: Mapping[str, u.Quantity | float | None], **kwargs: object) -> None:
        """Initialise with the ``given`` values of the parameters; None is the default."""
        if self.kind is None:  # a subclass may have parameters that the constructor it inherits does not name
            given = {name: kwargs.pop(name, given.get(name)) for name in type(self).param_names}
        parameters = {name: as_physical(getattr(type(self), name)) for name in given}
        values = {name: current(parameters[name]) if value is None else value for name, value in given.items()}
        peak_time = kwargs.pop("peak_time", None)
        lifetime = kwargs.pop("lifetime", None)
        if lifetime is not None:
            if self.kind is None:
                raise DopplermapError("Only the built-in features can have a lifetime. Leave it out.")
            unit = as_quantity(lifetime, u.day, "lifetime").unit
            parameters["peak_time"] = Physical(default=0.0, unit=getattr(peak_time, "unit", unit))
            parameters["lifetime"] = Physical(default=1.0, unit=unit, limits=(_SHORTEST_LIFETIME, math.inf))
            values["peak_time"] = 0 * unit if peak_time is None else as_quantity(peak_time, u.day, "peak_time")
            values["lifetime"] = lifetime
        elif peak_time is not None:
            raise DopplermapError("peak_time needs a lifetime as well.")
        initialize(self, parameters, values, **kwargs)
        self.inputs = ("lon", "lat")
        self.outputs = ("darkness",)

    def evaluate(self, lon: u.Quantity, lat: u.Quantity, *parameters: u.Quantity | float) -> np.ndarray:
        """The share of the photosphere's light that the feature removes, at its peak."""
        if self.kind is None:
            raise DopplermapError(f"{type(self).__name__} has no shape. Give it an evaluate(lon, lat, *parameters).")
        values = {
            role: (getattr(self, role).home or u.one).to(ENGINE_UNITS[role], number)
            for role, number in zip(self.param_names, self._numbers(parameters), strict=True)
        }
        lon = u.Quantity(lon, u.deg).to_value(u.rad)
        lat = u.Quantity(lat, u.deg).to_value(u.rad)
        return peak_darkness(self.kind, values, lon, lat)
