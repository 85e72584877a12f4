"""A body's description: its features, its parameters, and how those reach the engines."""

import copy
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, runtime_checkable

import astropy.units as u
import numpy as np
from astropy.modeling import CompoundModel, Model
from astropy.time import Time
from numpy.typing import ArrayLike

from .._units import KMS, as_positive, as_quantity
from ..engines import kinds
from ..engines.packing import CompanionSources, Packing, Settings, Source
from ..engines.published import AREA_FACTOR
from ..engines.scenes import Scenes
from ..exceptions import DopplermapError
from ..geometry.limb import CLARET_TERMS
from . import companion
from .base import Physical, copy_constraints, current
from .feature import ENGINE_UNITS, Feature, is_built_in
from .own_shape import OwnShape
from .pixels import PixelSurface

ENGINES = ("exact", "grid", "plummer-wang", "plummer-wang-grid")
MOST_FEATURES = 200

_POSITIVE = (0, math.inf)
_ANY_VALUE = (-math.inf, math.inf)
_SHORTEST_PERIOD = 1e-9  # in the period's unit; it is divided by
_MOST_OBLATE = 1 / 3  # at which the equator of a centrally condensed body flies off
_COLDEST_PHOTOSPHERE = 50  # kelvin; below any body that can be mapped
_COLDEST_FEATURE = 1  # kelvin; it is divided by
_DIMMEST_START = 0.01  # of the photosphere's brightness, so that a black feature starts above 0 K
_TEMPERATURE_RANGE = (0.5, 1.5)  # of the photosphere's; from a sixteenth of its flux to five times
_CHECKED_MU = np.linspace(0.05, 1, 20)[:, None]  # not the limb itself, where published laws often dip below zero


@runtime_checkable
class BrightnessMap(Protocol):
    """What a target needs of a `~dopplermap.SurfaceMap`."""

    lon: u.Quantity
    lat: u.Quantity
    brightness: np.ndarray


class Origin(NamedTuple):
    """What a parameter of a target is."""

    role: str  # its name without feature number or band
    feature: int | None = None
    band: str | None = None
    scale: float = 1.0  # from its unit to the engines'
    is_known: bool = True  # whether its role means what it does in dopplermap's own models

    @property
    def is_companions(self) -> bool:
        """Whether the parameter is the companion's."""
        return self.feature is None and self.role.startswith(companion.PREFIX)

    @property
    def name(self) -> str:
        """The parameter's name in the target."""
        number = "" if self.feature is None else f"_{self.feature}"
        suffix = "" if self.band is None else f"_{band_suffix(self.band)}"
        return self.role + number + suffix


class _Declaration(NamedTuple):
    """A parameter of a target, and the value that it starts at."""

    origin: Origin
    parameter: Physical
    value: u.Quantity | float


def band_suffix(band: str) -> str:
    """A band's name as it ends the names of parameters and files."""
    return re.sub(r"\W", "_", band)


def split_sum(surface: object) -> list[Model]:
    """The terms of a surface: None, a model, a sum or list of models, or a map."""
    if surface is None:
        return []
    if isinstance(surface, list | tuple):
        return [term for part in surface for term in split_sum(part)]
    if isinstance(surface, CompoundModel) and surface.op == "+":
        return split_sum([surface.left, surface.right])
    if not isinstance(surface, Model) and isinstance(surface, BrightnessMap):
        return [PixelSurface(surface.lon.value, surface.lat.value, surface.brightness)]
    if isinstance(surface, Model) and (surface.n_inputs, surface.n_outputs) == (2, 1):
        return [copy.deepcopy(surface)]
    raise DopplermapError(
        f"The surface must be None, a feature, a sum of features, a SurfaceMap or an astropy model of "
        f"(lon, lat), not {type(surface).__name__}."
    )


def limb_coefficients(value: ArrayLike) -> np.ndarray:
    """Checked coefficients of the linear (one), quadratic (two) or four-term law."""
    values = np.atleast_1d(as_quantity(value, u.one, "limb_darkening").to_value(u.one))
    if values.shape not in ((1,), (2,), (CLARET_TERMS,)):
        raise DopplermapError("limb_darkening takes one coefficient (linear), two (quadratic) or four (Claret).")
    powers = np.arange(1, values.size + 1)
    terms = 1 - _CHECKED_MU ** (powers / 2) if values.size == CLARET_TERMS else (1 - _CHECKED_MU) ** powers
    if not np.all(terms @ values <= 1):
        raise DopplermapError(f"limb_darkening={value!s} gives a negative intensity. Check the coefficients.")
    return values


def _body_declarations(given: Mapping[str, u.Quantity]) -> Iterator[_Declaration]:
    """The parameters of the body as a whole, which all start fixed."""

    def declared(
        role: str, value: u.Quantity, home: u.UnitBase | None, limits: tuple[float, float], scale: float = 1.0
    ) -> _Declaration:
        parameter = Physical(default=0.0, unit=home, fixed=True, limits=limits)
        return _Declaration(Origin(role, scale=scale), parameter, value)

    period_unit = as_quantity(given["period"], u.day, "period").unit
    as_positive(given["period"], u.day, "period")
    yield declared("vsini", given["vsini"], KMS, _POSITIVE)
    yield declared("inclination", given["inclination"], u.deg, (0, 180), scale=u.deg.to(u.rad))
    yield declared("period", given["period"], period_unit, (_SHORTEST_PERIOD, math.inf), scale=period_unit.to(u.day))
    yield declared("rv", given["rv"], KMS, _ANY_VALUE)
    yield declared("broadening", given["broadening"], KMS, _POSITIVE)
    yield declared("shear", given["shear"], u.rad / u.day, _ANY_VALUE)
    coefficients = limb_coefficients(given["limb_darkening"])
    if coefficients.size == 1:
        yield declared("limb_darkening", coefficients[0], None, (-1, 1))
    else:
        for number, coefficient in enumerate(coefficients, start=1):
            yield declared(f"limb_darkening_{number}", coefficient, None, _ANY_VALUE)
    if given["temperature"] is not None:
        yield declared("temperature", given["temperature"], u.K, (_COLDEST_PHOTOSPHERE, math.inf))
    if "oblateness" in given:
        yield declared("oblateness", given["oblateness"], None, (0, _MOST_OBLATE))
        yield declared("gravity_darkening", given["gravity_darkening"], None, _POSITIVE)
    for name, value in given.items():
        if name.startswith(companion.PREFIX):
            parameter, scale = companion.declare(name.removeprefix(companion.PREFIX), value)
            yield _Declaration(Origin(name, scale=scale), parameter, value)


def _temperature_declaration(contrast: Physical, index: int, photosphere: u.Quantity) -> _Declaration:
    """A feature's temperature, which starts where its bolometric contrast is the given one."""
    kelvin = as_positive(photosphere, u.K, "temperature")
    parameter = Physical(
        default=kelvin * max(1 - contrast.value, _DIMMEST_START) ** 0.25,
        unit=u.K,
        bounds=tuple(kelvin * ratio for ratio in _TEMPERATURE_RANGE),
        fixed=contrast.fixed,
        limits=(_COLDEST_FEATURE, math.inf),
    )
    return _Declaration(Origin("temperature", index), parameter, current(parameter))


def _copied_declaration(model: Model, role: str, index: int, band: str | None) -> _Declaration:
    """One of a feature's parameters, with its constraints."""
    source = getattr(model, role)
    parameter = Physical(default=source.value, unit=source.unit, limits=getattr(source, "limits", _ANY_VALUE))
    copy_constraints(source, parameter)
    is_known = isinstance(model, Feature) and role in ENGINE_UNITS
    scale = (parameter.home or u.one).to(ENGINE_UNITS[role]) if is_known else 1.0
    return _Declaration(Origin(role, index, band, scale, is_known), parameter, current(parameter))


@dataclass
class Body:
    """Everything about a target but the current values of its parameters."""

    features: list[Model]
    engine: str
    t0: Time | None = None
    bands: dict[str, float] = field(default_factory=dict)  # microns, or 0 where only the name is known
    area_factor: float = AREA_FACTOR
    smoothing: float = 0.0  # radians
    ephemeris: companion.Ephemeris | None = None  # of the companion, if there is one
    is_flattened: bool = False  # whether it has an oblateness among its parameters
    origins: dict[str, Origin] = field(default_factory=dict)
    _packings: dict[tuple[object, ...], Packing] = field(default_factory=dict, repr=False, compare=False)

    def __getstate__(self) -> dict[str, object]:
        # Copies are made to be changed, so they start without the packings.
        return vars(self) | {"_packings": {}}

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
        if self.is_published and (self.ephemeris is not None or self.is_flattened):
            raise DopplermapError("The published engines know only a lone sphere. Use engine='exact'.")
        if self.engine == "grid":
            return
        for model in self.features:
            if not is_built_in(model) or (self.is_published and model.kind not in kinds.ROUND):
                cure = "exact" if is_built_in(model) else "grid"
                raise DopplermapError(
                    f"The {self.engine} engine cannot compute a {type(model).__name__}. Use engine='{cure}'."
                )

    def declare(self, given: Mapping[str, u.Quantity]) -> tuple[dict[str, Physical], dict[str, u.Quantity | float]]:
        """Fill ``origins``, and return the target's parameters and their values, features first."""
        self._packings.clear()
        parameters = {}
        values = {}
        for origin, parameter, value in (*self._feature_declarations(given["temperature"]), *_body_declarations(given)):
            if origin.name in parameters:
                raise DopplermapError(f"Two bands give the parameter name {origin.name}. Rename one.")
            self.origins[origin.name] = origin
            parameters[origin.name] = parameter
            values[origin.name] = value
        return parameters, values

    def _feature_declarations(self, photosphere: u.Quantity | None) -> Iterator[_Declaration]:
        """The features' parameters. A built-in feature has a contrast for each band, or else a temperature."""
        for index, model in enumerate(self.features):
            for role in model.param_names:
                is_contrast = role == "contrast" and is_built_in(model)
                if is_contrast and photosphere is not None:
                    yield _temperature_declaration(model.contrast, index, photosphere)
                elif is_contrast and self.bands:
                    yield from (_copied_declaration(model, role, index, band) for band in self.bands)
                else:
                    yield _copied_declaration(model, role, index, None)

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
            if is_built_in(model) and model.kind == kinds.BAND and "lifetime" not in model.param_names
        ]

    def packing(
        self,
        band: str | None = None,
        limb_darkening: ArrayLike | None = None,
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
        shapes = [model.kind for model in self.features if is_built_in(model)]
        return Packing(shapes, self._sources(band), settings, self._own_shapes(), self._companion_sources())

    def scenes(self, numbers: np.ndarray, band: str | None = None) -> Scenes:
        """``packing(band).scenes(numbers)``. The packing is kept, since it costs more than a light curve."""
        key: tuple[object, ...] = (
            band,
            self.engine,
            self.area_factor,
            self.smoothing,
            len(self.origins),
            *self.bands.items(),
        )
        if self.ephemeris is not None and self.t0 is not None:  # its dates count from t0
            key += (self.t0.jd1, self.t0.jd2, self.t0.scale)
        if key not in self._packings:
            self._packings[key] = self.packing(band)
        return self._packings[key].scenes(numbers)

    def _sources(self, band: str | None) -> list[Source]:
        """The parameters of the body and its built-in features that apply in ``band``."""
        built_in = [index for index, model in enumerate(self.features) if is_built_in(model)]
        places: dict[int | None, int | None] = {index: place for place, index in enumerate(built_in)}
        places[None] = None
        return [
            Source(column, origin.role, places[origin.feature], origin.scale)
            for column, origin in enumerate(self.origins.values())
            if origin.feature in places and origin.band in (None, band) and not origin.is_companions
        ]

    def _companion_sources(self) -> CompanionSources | None:
        if self.ephemeris is None:
            return None
        sources = [
            Source(column, origin.role, None, origin.scale)
            for column, origin in enumerate(self.origins.values())
            if origin.is_companions
        ]
        return CompanionSources(sources, self.ephemeris.offset(self.t0), self.ephemeris.velocities(self.t0))

    def _own_shapes(self) -> list[OwnShape]:
        shapes = {index: OwnShape(model, {}) for index, model in enumerate(self.features) if not is_built_in(model)}
        for column, origin in enumerate(self.origins.values()):
            if origin.feature in shapes:
                shapes[origin.feature].columns[origin.role] = column
        return list(shapes.values())


def parse_bands(
    bands: str | Sequence[str] | Mapping[str, u.Quantity] | None, needs_wavelengths: bool
) -> dict[str, float]:
    """Band names with their wavelengths in microns, or with zeros."""
    if isinstance(bands, Mapping):
        return {str(name): as_positive(value, u.um, f"The wavelength of {name}") for name, value in bands.items()}
    if needs_wavelengths:
        raise DopplermapError("Contrasts from temperatures need wavelengths: give bands={'J': 1.25 * u.um, ...}.")
    names = [] if bands is None else [bands] if isinstance(bands, str) else bands
    return dict.fromkeys(map(str, names), 0.0)
