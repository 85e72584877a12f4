"""A body's description: its parameters, and how they fill the engines' parameter array."""

import copy
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.modeling import CompoundModel, Model
from astropy.time import Time

from .._units import KMS, as_positive, as_quantity
from ..engines import compiled, published, published_grid
from ..engines import layout as at
from ..engines.grid import GridEngine, Surface
from ..engines.observe import Engine
from ..engines.packing import Darkness, Packing, Settings, Source
from ..engines.surface import brightness
from ..exceptions import DopplermapError
from .base import Physical, copy_constraints, current
from .feature import SLOTS, Feature, is_built_in
from .pixels import PixelSurface

ENGINES = ("exact", "grid", "plummer-wang", "plummer-wang-grid")
MOST_FEATURES = 200


class Origin(NamedTuple):
    """What a parameter of a target is."""

    role: str  # its name without feature number or band
    feature: int | None = None
    band: str | None = None
    slot: int | None = None  # in the parameter array; None for a model that only the grid engine can evaluate
    scale: float = 1.0  # from its unit to the engines'
    is_known: bool = True  # whether its role means what it does in dopplermap's own models


def band_suffix(band: str) -> str:
    """A band's name as it ends the names of parameters and files."""
    return re.sub(r"\W", "_", band)


def split_sum(surface: Any) -> list[Model]:
    """The terms of a surface: None, a model, a sum or list of models, or a map."""
    if surface is None:
        return []
    if isinstance(surface, list | tuple):
        return [term for part in surface for term in split_sum(part)]
    if isinstance(surface, CompoundModel) and surface.op == "+":
        return split_sum([surface.left, surface.right])
    if hasattr(surface, "brightness") and not isinstance(surface, Model):
        return [PixelSurface(surface.lon.value, surface.lat.value, surface.brightness)]
    if isinstance(surface, Model) and (surface.n_inputs, surface.n_outputs) == (2, 1):
        return [copy.deepcopy(surface)]
    raise DopplermapError(
        f"The surface must be None, a feature, a sum of features, a SurfaceMap or an astropy model of "
        f"(lon, lat), not {type(surface).__name__}."
    )


def limb_coefficients(value: Any) -> np.ndarray:
    """Checked coefficients of the linear (one), quadratic (two) or four-term law."""
    values = np.atleast_1d(as_quantity(value, u.one, "limb_darkening").to_value(u.one))
    if values.shape not in ((1,), (2,), (4,)):
        raise DopplermapError("limb_darkening takes one coefficient (linear), two (quadratic) or four (Claret).")
    mu = np.linspace(0.05, 1, 20)[:, None]
    terms = 1 - mu ** (np.arange(1, 5) / 2) if values.size == 4 else (1 - mu) ** np.arange(1, values.size + 1)
    if not np.all(terms @ values <= 1):
        raise DopplermapError(f"limb_darkening={value} gives a negative intensity. Check the coefficients.")
    return values


@dataclass
class _OwnShape:
    """A feature that only the grid engine can compute, and where its parameters are among the target's."""

    model: Model
    columns: dict[str, int]

    def __call__(self, numbers: np.ndarray) -> Darkness:
        model = self.model.copy()
        for role, column in self.columns.items():
            getattr(model, role).value = numbers[column]
        unit = u.deg if model.input_units else 1

        def darkness(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
            lon, lat = np.broadcast_arrays(np.degrees(lon), np.degrees(lat))
            return np.asarray(model(lon * unit, lat * unit))

        return darkness


@dataclass
class Body:
    """Everything about a target but the current values of its parameters."""

    features: list[Model]
    engine: str
    t0: Time | None = None
    bands: dict[str, float] = field(default_factory=dict)  # microns, or 0 where only the name is known
    area_factor: float = published.AREA_FACTOR
    smoothing: float = 0.0  # radians
    origins: dict[str, Origin] = field(default_factory=dict)
    _templates: dict[Any, tuple[np.ndarray, ...]] = field(default_factory=dict, repr=False)

    @property
    def is_published(self) -> bool:
        """Whether the engine is one of Plummer & Wang's."""
        return self.engine.startswith("plummer-wang")

    @property
    def is_compiled(self) -> bool:
        """Whether the engine runs inside compiled kernels."""
        return not self.engine.endswith("grid")

    def check_engine(self) -> None:
        """Refuse what the engine cannot compute."""
        if self.engine not in ENGINES:
            raise DopplermapError(f"engine must be one of {', '.join(ENGINES)}, not {self.engine!r}.")
        if len(self.features) > MOST_FEATURES:
            raise DopplermapError(f"A surface holds at most {MOST_FEATURES} features. Use a SurfaceMap for more.")
        for model in self.features:
            native = is_built_in(model)
            if self.engine != "grid" and (not native or (self.is_published and model.kind > at.GAUSSIAN)):
                cure = "exact" if native else "grid"
                raise DopplermapError(
                    f"The {self.engine} engine cannot compute a {type(model).__name__}. Use engine='{cure}'."
                )

    def declare(self, given: dict[str, Any]) -> tuple[dict[str, Physical], dict[str, Any]]:
        """Fill ``origins``, and return the target's parameters and their values, features first."""
        parameters: dict[str, Physical] = {}
        values: dict[str, Any] = {}
        self._templates.clear()

        def add(name: str, parameter: Physical, value: Any, origin: Origin, unit: u.UnitBase | None) -> None:
            if name in parameters:
                raise DopplermapError(f"Two bands give the parameter name {name}. Rename one.")
            parameters[name], values[name] = parameter, value
            self.origins[name] = origin._replace(scale=(parameter.home or u.one).to(unit) if unit else 1.0)

        start = at.BODY_SIZE
        for index, model in enumerate(self.features):
            for role in model.param_names:
                for origin, parameter in self._feature_parameters(model, index, role, given["temperature"]):
                    slot, unit = SLOTS.get(origin.role, (None, None)) if isinstance(model, Feature) else (None, None)
                    suffix = "" if origin.band is None else "_" + band_suffix(origin.band)
                    origin = origin._replace(is_known=slot is not None)
                    origin = origin._replace(slot=start + slot) if slot is not None and is_built_in(model) else origin
                    add(f"{origin.role}_{index}{suffix}", parameter, current(parameter), origin, unit)
            start += at.ROW_SIZE * is_built_in(model)

        positive, any_value = (0, math.inf), (-math.inf, math.inf)
        period_unit = as_quantity(given["period"], u.day, "period").unit
        as_positive(given["period"], u.day, "period")
        rows = [
            ("vsini", at.VSINI, KMS, KMS, positive),
            ("inclination", at.INCLINATION, u.deg, u.rad, (0, 180)),
            ("period", at.PERIOD, period_unit, u.day, (1e-9, math.inf)),
            ("rv", at.RV, KMS, KMS, any_value),
            ("broadening", at.BROADENING, KMS, KMS, positive),
            ("shear", at.SHEAR, u.rad / u.day, u.rad / u.day, any_value),
        ]
        limb = limb_coefficients(given["limb_darkening"])
        for k, coefficient in enumerate(limb):
            name = "limb_darkening" if limb.size == 1 else f"limb_darkening_{k + 1}"
            rows.append((name, at.LIMB + k, None, u.one, (-1, 1) if limb.size == 1 else any_value))
            given = given | {name: coefficient}
        if given["temperature"] is not None:
            rows.append(("temperature", at.PHOTOSPHERE, u.K, u.K, (50, math.inf)))
        for name, slot, home, unit, limits in rows:
            parameter = Physical(default=0.0, unit=home, fixed=True, limits=limits)
            add(name, parameter, given[name], Origin(name, slot=slot), unit)
        return parameters, values

    def _feature_parameters(
        self, model: Model, index: int, role: str, photosphere: u.Quantity | None
    ) -> list[tuple[Origin, Physical]]:
        source = getattr(model, role)
        per_band = role == "contrast" and is_built_in(model)
        if per_band and photosphere is not None:
            kelvin = as_positive(photosphere, u.K, "temperature")
            start = kelvin * max(1 - source.value, 0.01) ** 0.25
            bounds = (0.5 * kelvin, 1.5 * kelvin)
            parameter = Physical(default=start, unit=u.K, bounds=bounds, fixed=source.fixed, limits=(1, math.inf))
            return [(Origin("temperature", index), parameter)]
        found = []
        for band in self.bands if per_band and self.bands else [None]:
            limits = getattr(source, "limits", (-math.inf, math.inf))
            parameter = Physical(default=source.value, unit=source.unit, limits=limits)
            copy_constraints(source, parameter)
            found.append((Origin(role, index, band), parameter))
        return found

    def resolve_band(self, band: str | None) -> str | None:
        """The band whose contrasts apply to data labelled ``band``."""
        if not self.bands:
            return None
        if band is None and len(self.bands) == 1:
            return next(iter(self.bands))
        if band not in self.bands:
            problem = "Say which band is meant" if band is None else f"There is no band {band!r}"
            raise DopplermapError(f"{problem}: the target's bands are {', '.join(self.bands)}.")
        return band

    def steady_features(self) -> list[int]:
        """The indices of the bands without a lifetime, which show only in the mean line profile."""
        return [
            index
            for index, model in enumerate(self.features)
            if is_built_in(model) and model.kind == at.BAND and "lifetime" not in model.param_names
        ]

    def packing(
        self,
        band: str | None = None,
        limb_darkening: float | Sequence[float] | np.ndarray | None = None,
        broadening: float | None = None,
        shear_varies: bool = False,
    ) -> Packing:
        """What turns the target's parameter values into scenes for the engines.

        Parameters
        ----------
        band : str, optional
            Whose contrasts to use.
        limb_darkening, broadening : optional
            A data set's own coefficients, and its own FWHM in km/s, in place of the target's.
        shear_varies : bool, optional
            Whether the shear is being fitted. One compiled kernel then serves every value of it.
        """
        band = self.resolve_band(band)
        settings = Settings(
            is_published=self.is_published,
            is_compiled=self.is_compiled,
            area_factor=self.area_factor,
            smoothing=self.smoothing,
            wavelength=self.bands[str(band)] if "temperature" in self.origins else 0.0,
            limb_darkening=None if limb_darkening is None else tuple(limb_coefficients(limb_darkening)),
            broadening=broadening,
            shear_varies=shear_varies,
        )
        kinds = [model.kind for model in self.features if is_built_in(model)]
        return Packing(kinds, self._sources(band), settings, self._own_shapes())

    def _sources(self, band: str | None) -> list[Source]:
        """The parameters of the body and its built-in features that apply in ``band``."""
        built_in = [index for index, model in enumerate(self.features) if is_built_in(model)]
        places: dict[int | None, int | None] = {index: place for place, index in enumerate(built_in)}
        places[None] = None
        return [
            Source(column, origin.role, places[origin.feature], origin.scale)
            for column, origin in enumerate(self.origins.values())
            if origin.feature in places and origin.band in (None, band)
        ]

    def _own_shapes(self) -> list[_OwnShape]:
        shapes = {index: _OwnShape(model, {}) for index, model in enumerate(self.features) if not is_built_in(model)}
        for column, origin in enumerate(self.origins.values()):
            if origin.feature in shapes:
                shapes[origin.feature].columns[origin.role] = column
        return list(shapes.values())

    def _template(self, band: str | None) -> tuple[np.ndarray, ...]:
        """The part of the parameter array that no parameter sets, and the columns of `slots`."""
        key = band, len(self.origins)
        if key not in self._templates:
            kinds = [model.kind for model in self.features if is_built_in(model)]
            params = np.zeros(at.BODY_SIZE + at.ROW_SIZE * len(kinds))
            params[at.BODY_SIZE + at.KIND :: at.ROW_SIZE] = kinds
            params[at.LAW] = sum(name.startswith("limb_darkening") for name in self.origins)
            params[at.NOISE_SCALE] = 1.0
            used = (
                (k, o) for k, o in enumerate(self.origins.values()) if o.slot is not None and o.band in (None, band)
            )
            self._templates[key] = params, *map(np.array, zip(*((k, o.slot, o.scale) for k, o in used), strict=True))
        return self._templates[key]

    def slots(self, band: str | None) -> np.ndarray:
        """Rows of (parameter index, slot, scale) for the parameters that apply in ``band``."""
        return np.column_stack(self._template(self.resolve_band(band))[1:])

    def engine_params(self, numbers: np.ndarray, band: str | None = None) -> np.ndarray:
        """The engines' parameter array for the parameter values ``numbers``."""
        empty, index, slot, scale = self._template(self.resolve_band(band))
        params = empty.copy()
        if self.is_published:
            params[[at.ENGINE, at.AREA_FACTOR, at.SMOOTHING]] = at.PUBLISHED, self.area_factor, self.smoothing
        if "temperature" in self.origins:
            params[at.WAVELENGTH] = self.bands[str(self.resolve_band(band))]
        params[slot] = numbers[index] * scale
        if self.is_published and params[at.SHEAR] != 0:
            raise DopplermapError("The published engines have no differential rotation. Use engine='exact'.")
        return params

    def surface(self, numbers: np.ndarray, params: np.ndarray) -> Surface:
        """Brightness as a function of longitude, latitude and time, in the engines' units."""
        others = []
        for index, model in enumerate(self.features):
            if not is_built_in(model):
                others.append(model.copy())
                for origin, number in zip(self.origins.values(), numbers, strict=True):
                    if origin.feature == index:
                        getattr(others[-1], origin.role).value = number

        def surface(lon: np.ndarray, lat: np.ndarray, time: float) -> np.ndarray:
            total = brightness(params, lon, lat, time)
            for model in others:
                carried = (lon + params[at.SHEAR] * np.sin(lat) ** 2 * time + np.pi) % (2 * np.pi) - np.pi
                unit = u.deg if model.input_units else 1
                angles = np.broadcast_arrays(np.degrees(carried), np.degrees(lat))
                total = total - np.asarray(model(angles[0] * unit, angles[1] * unit))
            return total

        return surface

    def make_engine(self, numbers: np.ndarray, params: np.ndarray) -> Engine:
        """The engine that computes this body."""
        if self.engine == "grid":
            return GridEngine(self.surface(numbers, params))
        return compiled if self.is_compiled else published_grid


def parse_bands(bands: Any, needs_wavelengths: bool) -> dict[str, float]:
    """Band names with their wavelengths in microns, or with zeros."""
    if isinstance(bands, Mapping):
        return {str(name): as_positive(value, u.um, f"The wavelength of {name}") for name, value in bands.items()}
    if needs_wavelengths:
        raise DopplermapError("Contrasts from temperatures need wavelengths: give bands={'J': 1.25 * u.um, ...}.")
    names = [] if bands is None else [bands] if isinstance(bands, str) else bands
    return dict.fromkeys(map(str, names), 0.0)
