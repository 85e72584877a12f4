"""From a target's parameter values, known by their roles, to the engines' parameter arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..exceptions import DopplermapError
from . import compiled, published_grid
from . import layout as at
from .grid import GridEngine
from .jit import Array
from .observe import Engine
from .scenes import Method, Scenes, write_limb_darkening
from .surface import brightness

Darkness = Callable[[Array, Array], Array]  # of longitude and latitude at t0
OwnShape = Callable[[Array], Darkness]  # a shape that no kernel knows, at a target's parameter values

_BODY_SLOTS = {
    "vsini": at.VSINI,
    "inclination": at.INCLINATION,
    "period": at.PERIOD,
    "rv": at.RV,
    "broadening": at.BROADENING,
    "shear": at.SHEAR,
    "temperature": at.PHOTOSPHERE,
    "limb_darkening": at.LIMB,
    "limb_darkening_1": at.LIMB,
    "limb_darkening_2": at.LIMB_2,
    "limb_darkening_3": at.LIMB_3,
    "limb_darkening_4": at.LIMB_4,
}
_FEATURE_SLOTS = {
    "lon": at.LON,
    "phase": at.LON,
    "lat": at.LAT,
    "radius": at.RADIUS,
    "width": at.RADIUS,
    "contrast": at.CONTRAST,
    "axis_ratio": at.AXIS_RATIO,
    "angle": at.ANGLE,
    "wavenumber": at.WAVENUMBER,
    "drift": at.DRIFT,
    "peak_time": at.PEAK_TIME,
    "lifetime": at.LIFETIME,
    "temperature": at.TEMPERATURE,
}
_NO_SHEAR = "The published engines have no differential rotation. Use engine='exact'."


class Source(NamedTuple):
    """One of a target's parameters that the engines need."""

    column: int  # among the target's parameter values
    role: str
    feature: int | None  # counted among the built-in features; None for the body as a whole
    scale: float  # from its unit to the engines'

    @property
    def slot(self) -> int:
        """Its place in the parameter array."""
        if self.feature is None:
            return _BODY_SLOTS[self.role]
        return at.BODY_SIZE + self.feature * at.ROW_SIZE + _FEATURE_SLOTS[self.role]


@dataclass(frozen=True)
class Settings:
    """What the engines need to know that is no parameter of the target.

    Attributes
    ----------
    area_factor, smoothing : float
        For the published engines; the smoothing is in radians.
    wavelength : float
        In microns, if contrasts come from temperatures; otherwise zero.
    limb_darkening, broadening : optional
        A data set's own, which take the place of the target's.
    shear_varies : bool
        Whether the shear will change from batch to batch.
    """

    is_published: bool
    is_compiled: bool
    area_factor: float
    smoothing: float
    wavelength: float
    limb_darkening: tuple[float, ...] | None = None
    broadening: float | None = None
    shear_varies: bool = False

    def overrides(self, role: str) -> bool:
        """Whether the target's parameter of this role is ignored."""
        if role.startswith("limb_darkening"):
            return self.limb_darkening is not None
        return role == "broadening" and self.broadening is not None


class Packing:
    """Turns a target's parameter values into `Scenes`, for one band and one data set's own settings.

    Parameters
    ----------
    kinds : sequence of int
        The shape of each built-in feature.
    sources : sequence of `Source`
        The parameters of the body and of those features.
    settings : `Settings`
        All else.
    own_shapes : sequence of callable, optional
        The other features, which only the grid engine can compute.
    """

    def __init__(
        self, kinds: Sequence[int], sources: Sequence[Source], settings: Settings, own_shapes: Sequence[OwnShape] = ()
    ) -> None:
        if settings.is_published and settings.shear_varies:
            raise DopplermapError(_NO_SHEAR)
        self.settings = settings
        sources = [source for source in sources if not settings.overrides(source.role)]
        self._columns = np.array([source.column for source in sources])
        self._slots = np.array([source.slot for source in sources])
        self._scales = np.array([source.scale for source in sources])
        self._constants = _constant_part(kinds, sources, settings)[None]
        self._method = Method(
            general=compiled.generality(self._constants[0]),
            shear_varies=settings.shear_varies,
            make_engine=_engine_maker(settings, own_shapes),
            own_shapes=len(own_shapes),
        )

    def scenes(self, numbers: Array) -> Scenes:
        """The bodies for one row, or rows, of all the target's parameter values in their own units."""
        numbers = np.array(numbers, dtype=float, ndmin=2)
        rows = self._constants.repeat(len(numbers), axis=0)
        rows[:, self._slots] = numbers.take(self._columns, axis=1) * self._scales
        if self.settings.is_published and np.count_nonzero(rows[:, at.SHEAR]):
            raise DopplermapError(_NO_SHEAR)
        return Scenes(rows, numbers, self._method)


def _constant_part(kinds: Sequence[int], sources: Sequence[Source], settings: Settings) -> Array:
    """A parameter array with all that no parameter sets."""
    params = np.zeros(at.BODY_SIZE + at.ROW_SIZE * len(kinds))
    params[at.BODY_SIZE + at.KIND :: at.ROW_SIZE] = kinds
    params[at.WAVELENGTH] = settings.wavelength
    if settings.is_published:
        params[at.ENGINE] = at.PUBLISHED
        params[at.AREA_FACTOR] = settings.area_factor
        params[at.SMOOTHING] = settings.smoothing
    if settings.limb_darkening is None:
        params[at.LAW] = sum(source.role.startswith("limb_darkening") for source in sources)
    else:
        write_limb_darkening(params, settings.limb_darkening)
    if settings.broadening is not None:
        params[at.BROADENING] = settings.broadening
    return params


def _engine_maker(settings: Settings, own_shapes: Sequence[OwnShape]) -> Callable[[Array, Array], Engine] | None:
    if settings.is_compiled:
        return None
    return _published_grid if settings.is_published else partial(_grid, tuple(own_shapes))


def _published_grid(numbers: Array, params: Array) -> Engine:
    return published_grid


def _grid(own_shapes: Sequence[OwnShape], numbers: Array, params: Array) -> Engine:
    shapes = [shape(numbers) for shape in own_shapes]

    def surface(lon: Array, lat: Array, time: float) -> Array:
        total = brightness(params, lon, lat, time)
        for darkness in shapes:
            start = lon + params[at.SHEAR] * np.sin(lat) ** 2 * time
            total = total - darkness((start + np.pi) % (2 * np.pi) - np.pi, lat)
        return total

    return GridEngine(surface)
