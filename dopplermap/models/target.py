"""The rotating target."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import astropy.units as u
import numpy as np
from astropy.modeling import Model
from astropy.time import Time

from .._units import KMS, as_positive, as_value
from ..engines.published import AREA_FACTOR
from ..engines.scenes import Scenes
from ..exceptions import DopplermapError, warn
from .base import copy_constraints, current, initialize
from .body import Body, BrightnessMap, parse_bands, split_sum
from .companion import PREFIX, Companion, companion_from
from .feature import is_built_in
from .rotator import Rotator, adopt, days_of, exposure_days

_AT_T0 = np.zeros(1)


@dataclass
class _TieOnFeature:
    """A tie written for a lone feature, whose parameters have no number."""

    tie: Callable[[Model], u.Quantity | float]

    def __call__(self, target: Rotator) -> u.Quantity | float:
        return self.tie(target.features[0])


@dataclass
class _TieOnCompanion:
    """A tie written for a companion, whose parameters have no prefix."""

    tie: Callable[[Model], u.Quantity | float]

    def __call__(self, target: Rotator) -> u.Quantity | float:
        return self.tie(_companion_of(target))


def _companion_of(target: Rotator) -> Companion | None:
    if target.body.ephemeris is None:
        return None
    values = {name: current(getattr(target, name)) for name in target.param_names}
    companion = companion_from(values, target.body.ephemeris)
    for role in companion.param_names:
        parameter = getattr(companion, role)
        copy_constraints(getattr(target, PREFIX + role), parameter)
        parameter.tied = isinstance(parameter.tied, _TieOnCompanion) and parameter.tied.tie
    return companion


def _flattening(oblateness: float | None, gravity_darkening: float | None) -> dict[str, float]:
    if oblateness is None:
        if gravity_darkening:
            raise DopplermapError("A sphere has the same gravity everywhere, so gravity_darkening needs an oblateness.")
        return {}
    return {"oblateness": oblateness, "gravity_darkening": 0.0 if gravity_darkening is None else gravity_darkening}


class RotatingTarget(Rotator):
    """A rotating body with a patterned surface. Called with time and velocity, it gives line profiles.

    Features' parameters are numbered (``lon_0``, ``contrast_1``) and start free. All others start
    fixed. Angles are kept in degrees and velocities in km/s, which is the unit of bare bounds.

    Parameters
    ----------
    surface : feature, sum or list of features, `SurfaceMap`, 2-D astropy model or None
        What is subtracted from a brightness of 1. None is a featureless sphere.
    vsini : `~astropy.units.Quantity`, optional
        Projected equatorial speed. Light curves do not need it.
    inclination : `~astropy.units.Quantity`
        From 0 (north pole on) to 180 degrees.
    period : `~astropy.units.Quantity`
        Rotation period at the equator.
    limb_darkening : float or sequence of float, optional
        One coefficient for the linear law, two for the quadratic, four for Claret's.
    broadening : `~astropy.units.Quantity`, optional
        FWHM of the Gaussian instrument profile, as a velocity.
    rv : `~astropy.units.Quantity`, optional
        Systemic velocity against the template; positive recedes.
    shear : `~astropy.units.Quantity`, optional
        The angular velocity is ``2 pi / period - shear * sin(lat)**2``.
    t0 : `~astropy.time.Time`, optional
        When longitude 0 faces the observer. A fit sets it to the first mid-exposure.
    engine : {"exact", "grid", "plummer-wang", "plummer-wang-grid"}, optional
        "exact" by default; "grid" for a surface that is not made of dopplermap's features.
    bands : sequence of str, or mapping of str to wavelength, optional
        Gives each feature one contrast a band: ``contrast_0_J``, ``contrast_0_H``.
    temperature : `~astropy.units.Quantity`, optional
        The photosphere's. Each feature then has a ``temperature_0`` in place of contrasts, which follow
        from black bodies at the wavelengths in ``bands``.
    area_factor : float, optional
        For "plummer-wang": 2.28 as in the authors' code, or 1 as in the printed equations.
    smoothing : `~astropy.units.Quantity`, optional
        For the published engines: sigma, in rotation angle, of the Gaussian filter on light curves.
    companion : `Companion`, optional
        A second body. Its parameters join the target's, as ``companion_period`` and so on.
    oblateness : float, optional
        One minus the polar radius over the equatorial one, up to 1/3. Latitudes and sizes are then those on the
        sphere from which the body is squeezed. Without it the body is a sphere, and has no such parameter.
    gravity_darkening : float, optional
        The intensity of a flattened body goes as the effective gravity to this power.
    **kwargs
        ``fixed``, ``bounds``, ``tied``, ``prior``, ``name`` and ``meta``, as in astropy.

    Examples
    --------
    >>> import astropy.units as u
    >>> from dopplermap import CircularSpot
    >>> spot = CircularSpot(0 * u.deg, 0 * u.deg, 20 * u.deg, 0.3)
    >>> target = RotatingTarget(spot, inclination=85 * u.deg, period=5 * u.h, limb_darkening=0.5)
    >>> target.light_curve([0, 2.5] * u.h).round(4)
    <Quantity [0.9587, 1.    ]>
    """

    n_inputs = 2
    n_outputs = 1
    _input_homes = (u.day, KMS)
    _bare_output = 1.0  # from s/km to the unit of the data that one of astropy's fitters was given

    def __init__(
        self,
        surface: Model | Sequence[Model] | BrightnessMap | None = None,
        *,
        inclination: u.Quantity,
        period: u.Quantity,
        vsini: u.Quantity | None = None,
        limb_darkening: float | Sequence[float] = 0.5,
        broadening: u.Quantity | None = None,
        rv: u.Quantity = 0 * KMS,
        shear: u.Quantity = 0 * u.rad / u.day,
        t0: Time | None = None,
        engine: str | None = None,
        bands: Sequence[str] | Mapping[str, u.Quantity] | None = None,
        temperature: u.Quantity | None = None,
        area_factor: float = AREA_FACTOR,
        smoothing: u.Quantity = 0 * u.deg,
        companion: Companion | None = None,
        oblateness: float | None = None,
        gravity_darkening: float | None = None,
        **kwargs: object,
    ) -> None:
        features = split_sum(surface)
        if companion is not None and not isinstance(companion, Companion):
            raise DopplermapError(f"companion must be a Companion, not {type(companion).__name__}.")
        if engine is None:
            engine = "exact" if all(map(is_built_in, features)) else "grid"
        body = Body(
            features,
            engine,
            bands=parse_bands(bands, temperature is not None),
            area_factor=as_positive(area_factor, u.one, "area_factor"),
            smoothing=abs(float(as_value(smoothing, u.rad, "smoothing"))),
            ephemeris=None if companion is None else companion.ephemeris,
            is_flattened=oblateness is not None,
        )
        body.check_engine()
        if body.smoothing and not body.is_published:
            raise DopplermapError("smoothing belongs to the published engines. Give an exposure time instead.")
        given = {
            "vsini": 0 * KMS if vsini is None else vsini,
            "inclination": inclination,
            "period": period,
            "rv": rv,
            "broadening": 0 * KMS if broadening is None else broadening,
            "shear": shear,
            "limb_darkening": limb_darkening,
            "temperature": temperature,
        }
        companions = (
            {} if companion is None else {PREFIX + role: getattr(companion, role) for role in companion.param_names}
        )
        given |= _flattening(oblateness, gravity_darkening)
        given |= {name: current(source) for name, source in companions.items()}
        parameters, values = body.declare(given)
        if len(features) == 1:
            for parameter in parameters.values():
                parameter.tied = parameter.tied and _TieOnFeature(parameter.tied)
        for name, source in companions.items():
            copy_constraints(source, parameters[name])
            parameters[name].tied = source.tied and _TieOnCompanion(source.tied)
        self.body = body
        initialize(self, parameters, values, **kwargs)
        self.t0 = t0

    @property
    def companion(self) -> Companion | None:
        """A copy of the companion with its present values."""
        return _companion_of(self)

    def _default_inputs_outputs(self) -> None:
        self._inputs = ("time", "velocity")
        self._outputs = ("profile",)

    def __call__(
        self, *inputs: Time | u.Quantity, exposure: u.Quantity | None = None, band: str | None = None, **kwargs: object
    ) -> u.Quantity:
        """The line profile, per unit velocity. Its integral is the light curve, less a companion's light.

        Parameters
        ----------
        *inputs
            ``time`` (a `~astropy.time.Time`, or a Quantity since ``t0``) and ``velocity``. They broadcast.
        exposure : `~astropy.units.Quantity`, optional
            Average over exposures of this length, centred on ``time``.
        band : str, optional
            Whose contrasts to use.
        **kwargs
            As for any astropy model.
        """
        if kwargs and exposure is None and band is None:
            return super().__call__(*inputs, **kwargs)
        scenes = self.body.scenes(self._values(), band)
        _warn_if_negative(scenes)
        return self._profile(scenes, *inputs, **kwargs | {"exposure": exposure})

    def evaluate(self, time: Time | u.Quantity, velocity: u.Quantity, *parameters: u.Quantity | float) -> u.Quantity:
        """The line profile for the given parameter values."""
        return self._profile(self.body.scenes(self._numbers(parameters)), time, velocity)

    def _profile(
        self, scenes: Scenes, time: Time | u.Quantity, velocity: u.Quantity, exposure: u.Quantity | None = None
    ) -> u.Quantity:
        speed = as_value(velocity, KMS, "velocity") if self._has_units else np.asarray(velocity, dtype=float)
        if not np.isfinite(speed).all():
            raise DopplermapError("velocity holds NaN or infinite values. Remove them.")
        days = days_of(self, time)
        length = exposure_days(exposure)
        try:
            points = np.broadcast_arrays(days, speed, length)
        except ValueError as error:
            raise DopplermapError(
                f"time {days.shape}, velocity {speed.shape} and exposure {length.shape} do not broadcast. "
                "For one profile at each time, pass time[:, None]."
            ) from error
        values = scenes.line_profile(*(array.flatten() for array in points)).reshape(points[0].shape)
        return values / KMS if self._has_units else values * self._bare_output

    def light_curve(
        self, time: Time | u.Quantity, exposure: u.Quantity | None = None, band: str | None = None
    ) -> u.Quantity:
        """The flux, relative to that of a featureless body and any companion.

        Parameters
        ----------
        time : `~astropy.time.Time` or `~astropy.units.Quantity`
            Mid-exposure times; a Quantity counts from ``t0``.
        exposure : `~astropy.units.Quantity`, optional
            Average over exposures of this length.
        band : str, optional
            Whose contrasts to use.

        Returns
        -------
        `~astropy.units.Quantity`
            Dimensionless, with the shape of ``time``.
        """
        scenes = self.body.scenes(self._values(), band)
        _warn_if_negative(scenes)
        return u.Quantity(self._light_curve(scenes, time, exposure), u.one, copy=False)

    def without_units_for_data(self, **kwargs: object) -> RotatingTarget:
        """A copy without units, for astropy's fitters."""
        model = super().without_units_for_data(**kwargs)
        unit = getattr(kwargs.get(self.outputs[0]), "unit", u.one)
        model._bare_output = 1.0 if unit == u.one else (1 / KMS).to_value(unit)
        return model

    def __repr__(self) -> str:
        settings = {"engine": self.engine, "t0": None if self.t0 is None else self.t0.isot}
        kinds = " + ".join(type(model).__name__ for model in self.body.features) or "None"
        text = self._format_repr(kwargs=settings, defaults={"engine": "exact", "t0": None})
        return text.replace("(", f"({kinds}, ", 1)


def _warn_if_negative(scenes: Scenes) -> None:
    if scenes.feature_count > 1 and not scenes.stay_positive(_AT_T0)[0]:
        warn("Overlapping features remove more light than there is. Move them apart, or lower their contrasts.")


def alone(target: RotatingTarget) -> RotatingTarget:
    """The target without its companion; itself if it has none."""
    if target.body.ephemeris is None:
        return target
    source = target.copy()
    source.body.ephemeris = None
    source.body.origins = {name: origin for name, origin in source.body.origins.items() if not origin.is_companions}
    return as_target(source)


def as_target(model: Rotator, features: bool = True) -> RotatingTarget:
    """A target with the parameters and settings of ``model``, with or without its features."""
    target = RotatingTarget.__new__(RotatingTarget)
    adopt(target, model, features)
    return target
