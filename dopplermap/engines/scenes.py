"""A batch of bodies with their features: all that the rest of the package sees of the engines."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..exceptions import DopplermapError
from ..geometry.rotation import shear_drift, wrap
from ..geometry.view import Geometry
from . import compiled, observe, positivity, published_grid
from . import layout as at
from .company import Company, Shadowed, Surfaces, moved
from .grid import GridEngine, Surface
from .jit import Array
from .limb import write_flattened_flux, write_limb_darkening
from .observe import Engine
from .surface import brightness
from .velocity_bins import VelocityBins

_NO_DISK = np.empty(0)
_ONE_INSTANT = np.ones(1)

# A feature's light curve is symmetric in time, so half a turn gives its scatter.
_HALF_TURN = 0.5 * (np.arange(8)[:, None] + 0.5) / 8
_AMPLITUDE_STEP = 0.3  # radians; coarse, since an amplitude only shapes a sampler's coordinates
_GREATEST_AMPLITUDE = 0.49  # under a half, so that its product with a contrast fits in the unit interval
_LEAST_AMPLITUDE = 1e-6  # keeps the product invertible for a feature that never shows


Darkness = Callable[[Array, Array], Array]  # of longitude and latitude at t0
OwnShape = Callable[[Array], Darkness]  # a shape that no kernel knows, at a target's parameter values


@dataclass(frozen=True)
class Method:
    """How a batch is computed.

    Attributes
    ----------
    general : True or None
        Whether the shapes, the limb darkening or the engine need more than exact caps: see `compiled.generality`.
    shear_varies : bool
        Whether other batches will have shear, so that one kernel had better serve them all.
    is_compiled : bool
        False for the grid engines.
    own_shapes : tuple of callable
        The features that have no row in the parameter array.
    """

    general: bool | None
    shear_varies: bool = False
    is_compiled: bool = True
    own_shapes: tuple[OwnShape, ...] = ()


class Scenes:
    """Bodies that differ only in the values of their parameters. `Packing.scenes` and `Scenes.of` make them.

    An exposure is a row of ``instants``, in days since ``t0``, which are averaged with ``weights``.
    """

    __slots__ = ("_company", "_method", "_numbers", "_rows")

    def __init__(self, rows: Array, numbers: Array, method: Method, company: Company | None = None) -> None:
        self._rows = rows
        self._numbers = numbers
        self._method = method
        self._company = company

    @classmethod
    def of(cls, geometry: Geometry) -> Scenes:
        """One featureless body on the exact engine."""
        params = np.zeros(at.BODY_SIZE)
        params[at.PERIOD] = geometry.period
        params[at.INCLINATION] = geometry.inclination
        params[at.VSINI] = geometry.vsini
        params[at.RV] = geometry.rv
        params[at.SHEAR] = geometry.shear
        params[at.BROADENING] = geometry.broadening
        params[at.OBLATENESS] = geometry.oblateness
        params[at.GRAVITY_DARKENING] = geometry.gravity_darkening
        write_limb_darkening(params, geometry.limb_darkening)
        write_flattened_flux(params)
        company = None if geometry.companion is None else Company.of(geometry.companion)
        return cls(params[None], np.empty((1, 0)), Method(compiled.generality(params)), company)

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: int | slice | Array) -> Scenes:
        """A batch of one for an integer; some of the bodies for a slice, a mask or an array of indices."""
        chosen = [index] if isinstance(index, int | np.integer) else index
        company = self._company and self._company.some(chosen)
        return Scenes(np.ascontiguousarray(self._rows[chosen]), self._numbers[chosen], self._method, company)

    @property
    def geometry(self) -> Geometry:
        """That of the first body."""
        params = self._rows[0, : at.BODY_SIZE].tolist()
        return Geometry(
            period=params[at.PERIOD],
            inclination=params[at.INCLINATION],
            vsini=params[at.VSINI],
            rv=params[at.RV],
            shear=params[at.SHEAR],
            limb_darkening=tuple(params[at.LIMB : at.LIMB + int(params[at.LAW])]),
            broadening=params[at.BROADENING],
            oblateness=params[at.OBLATENESS],
            gravity_darkening=params[at.GRAVITY_DARKENING],
            companion=None if self._company is None else self._company.first,
        )

    def light_changes(self, own: Array, instants: Array, weights: Array) -> Array:
        """Bodies x exposures x 1: how all the light changes, as a share, if the bodies' ``own`` flux changes so."""
        if self._company is None:
            return own
        return self._company.diluted(1 + own[..., 0], self._rows, instants, weights)[..., None] - 1

    @property
    def broadening(self) -> Array:
        """Each body's instrumental FWHM, which `binned_flux` does not apply."""
        return self._rows[:, at.BROADENING]

    @property
    def is_published(self) -> bool:
        """Whether the engine is one of Plummer & Wang's."""
        return bool(self._rows[0, at.ENGINE] == at.PUBLISHED)

    @property
    def is_compiled(self) -> bool:
        """Whether the whole batch runs inside one compiled kernel."""
        return self._method.is_compiled

    @property
    def periods(self) -> Array:
        """Each body's, in days."""
        return self._rows[:, at.PERIOD].copy()

    @property
    def only_turn(self) -> bool:
        """Whether each body is known to look the same in every rotation."""
        features = self._rows[:, at.BODY_SIZE :]
        changes = features[:, at.DRIFT :: at.ROW_SIZE].any() or features[:, at.LIFETIME :: at.ROW_SIZE].any()
        is_sheared = self._method.shear_varies or self._rows[:, at.SHEAR].any()
        return self.is_compiled and self._company is None and not (changes or is_sheared)

    def by_phase(self) -> Scenes:
        """The same bodies with a period of 1, so that times are phases. They must `only_turn`."""
        rows = self._rows.copy()
        rows[:, at.PERIOD] = 1.0
        return Scenes(rows, self._numbers, self._method)

    @property
    def feature_count(self) -> int:
        """How many features each body has."""
        return (self._rows.shape[1] - at.BODY_SIZE) // at.ROW_SIZE + len(self._method.own_shapes)

    def featureless(self) -> Scenes:
        """The same bodies without their features. They need no grid, so they run on a compiled engine."""
        method = Method(self._method.general, self._method.shear_varies)
        return Scenes(self._rows[:, : at.BODY_SIZE].copy(), self._numbers, method, self._company)

    def _surface(self, index: int) -> Surface:
        """One body's brightness as a function of longitude, latitude and time."""
        params = self._rows[index]
        shapes = [shape(self._numbers[index]) for shape in self._method.own_shapes]

        def surface(lon: Array, lat: Array, time: float) -> Array:
            total = brightness(params, lon, lat, time)
            for darkness in shapes:  # unlike a built-in feature, each part of these moves with its own latitude
                lon_at_t0 = lon - shear_drift(params[at.SHEAR], np.sin(lat)) * time
                total = total - darkness(wrap(lon_at_t0), lat)
            return total

        return surface

    def _engine(self, index: int) -> Engine:
        if self.is_compiled:
            return compiled
        return published_grid if self.is_published else GridEngine(self._surface(index))

    @property
    def _surfaces(self) -> Surfaces:
        return None if self.is_compiled else self._surface

    def _engines(self) -> list[tuple[Engine, Array]]:
        """Each body's engine with its parameter array."""
        return [(self._engine(index), params) for index, params in enumerate(self._rows)]

    def brightness(self, lon: Array, lat: Array, time: float) -> Array:
        """The first body's surface at ``time``, in the frame that turns with the equator. The angles broadcast."""
        return self._surface(0)(lon, lat, time)

    def line_profile(self, time: Array, velocity: Array, exposure: Array) -> Array:
        """The first body's broadened profile at full accuracy, at the points that three equally long arrays give."""
        if self._rows[0, at.VSINI] <= 0:
            raise DopplermapError("Line profiles need a vsini. Give one to the RotatingTarget.")
        if self._company is not None:
            engine = Shadowed(self._engine(0), self._company.some([0]), self._surfaces)
            return engine.line_profile(self._rows[0], time, velocity, exposure)
        return observe.line_profile(self._engine(0), self._rows[0], time, velocity, exposure)

    def light_curve(self, time: Array, exposure: Array) -> Array:
        """The first body's flux at full accuracy, at the one-dimensional mid-exposure ``time``."""
        engine = self._engine(0)
        if self._company is not None:
            engine = Shadowed(engine, self._company.some([0]), self._surfaces)
        return observe.light_curve(engine, self._rows[0], time, exposure, self._pace(self._rows[0, at.PERIOD]))

    def _pace(self, period: float) -> float:
        """``period``, or that of a rotation which changes the flux as fast as a transit does."""
        return period if self._company is None else min(period, self._company.first.pace(0.0))

    def _compiled_flux(
        self, rows: Array, bins: VelocityBins, instants: Array, weights: Array, disk: Array | None
    ) -> Array:
        general = self._method.general
        if general is None and (self._method.shear_varies or np.count_nonzero(rows[:, at.SHEAR])):
            general = True
        return compiled.binned_fluxes(rows, bins, instants, weights, _NO_DISK if disk is None else disk, general)

    def binned_flux(
        self, bins: VelocityBins, instants: Array, weights: Array, disk: Array | None = None, frame: Array | None = None
    ) -> tuple[Array, Array]:
        """Line profiles on velocity bins, before broadening and without a companion's light.

        Parameters
        ----------
        bins, instants, weights
            Where and when.
        disk : ndarray, optional
            The featureless disk on the bins, if all bodies share it. It spares the compiled engines that work.
        frame : ndarray, optional
            The velocity that was taken out of each exposure. The bins must hold what is left of an orbit.

        Returns
        -------
        changes : ndarray
            Bodies x exposures x bins: what the features, the orbit and the transits add to the featureless disk.
        disk : ndarray
            Bodies x bins: that disk.
        """
        shifts = None if self._company is None else self._company.shifts(bins, instants, frame)
        if shifts is None:
            return self._at_rest(bins, instants, weights, disk)
        changes, disk = self._at_rest(bins, instants.reshape(-1, 1), _ONE_INSTANT, disk)
        return moved(changes, disk, shifts, weights), disk

    def _at_rest(self, bins: VelocityBins, instants: Array, weights: Array, disk: Array | None) -> tuple[Array, Array]:
        """`binned_flux` in the bodies' own frames."""
        if self.is_compiled:
            flux = self._compiled_flux(self._rows, bins, instants, weights, disk)
        else:
            flux = np.array([engine.binned_flux(params, bins, instants, weights) for engine, params in self._engines()])
        if self._company is not None and instants.size and self._company.orbits.has_disk:
            flux[:, :-1] -= self._company.hidden(self._rows, self._surfaces, bins, instants, weights)
        return flux[:, :-1], flux[:, -1]

    def cover(
        self, bins: VelocityBins, instants: Array, weights: Array, disk: Array | None = None, frame: Array | None = None
    ) -> Array:
        """The photosphere's light that the features' areas would give: the changes if every contrast were -1.

        A companion's own changes are taken off twice, so that adding `binned_flux` leaves the features' light.
        """
        if not self.is_compiled or self.is_published:
            raise DopplermapError("Features with lines of their own need the exact engine.")
        rows = self._rows.copy()
        rows[:, at.WAVELENGTH] = 0.0
        rows[:, at.BODY_SIZE + at.CONTRAST :: at.ROW_SIZE] = -1.0
        when = bins, instants, weights, disk, frame
        cover, _ = Scenes(rows, self._numbers, self._method, self._company).binned_flux(*when)
        return cover if self._company is None else cover - 2 * self.featureless().binned_flux(*when)[0]

    def light_curves(self, instants: Array, weights: Array, step: float) -> Array:
        """Bodies x exposures: the flux relative to a featureless disk. Quadratures resolve ``step`` radians."""
        if self.is_compiled:
            flux = compiled.light_curves(self._rows, instants, weights, step, self._method.general)
        else:
            flux = np.array([engine.light_curve(params, instants, weights, step) for engine, params in self._engines()])
        if self._company is None:
            return flux
        return self._company.light_curves(flux, self._rows, self._surfaces, instants, weights)

    def photometric_instants(self, time: Array, exposure: Array, period: float, step: float) -> tuple[Array, Array]:
        """Instants and weights that integrate over the exposures, and over the published engines' smoothing."""
        return observe.photometric_instants(self._rows[0], time, exposure, self._pace(period), step)

    def stay_positive(self, times: Array) -> Array:
        """For each body, whether its built-in features leave the brightness nowhere negative at any of ``times``."""
        return positivity.stay_positive(self._rows, times)

    def amplitude(self, feature: int, photometric: bool = True) -> Array:
        """For each body, how strongly one feature shows at unit contrast; from 0 to under a half.

        The data fix the product of this and the contrast far better than either, so a sampler does better with
        that product. For light curves it is the scatter over a rotation. Line profiles resolve more than that, and
        follow the feature's area.
        """
        if self._method.own_shapes:
            raise DopplermapError("Only a surface of built-in features has amplitudes.")
        start = at.BODY_SIZE + feature * at.ROW_SIZE
        if not photometric:
            radius = np.minimum(self._rows[:, start + at.RADIUS], 0.5 * np.pi)
            return _GREATEST_AMPLITUDE * np.sin(radius) ** 2 + _LEAST_AMPLITUDE
        alone = np.hstack([self._rows[:, : at.BODY_SIZE], self._rows[:, start : start + at.ROW_SIZE]])
        alone[:, [at.WAVELENGTH, at.SHEAR]] = 0.0
        row = alone[:, at.BODY_SIZE :]
        row[:, [at.LON, at.DRIFT, at.LIFETIME]] = 0.0
        row[:, at.CONTRAST] = 1.0
        alone[:, at.PERIOD] = np.maximum(row[:, at.WAVENUMBER], 1.0)  # the pattern then repeats after one day
        alone = np.ascontiguousarray(alone)
        flux = compiled.light_curves(alone, _HALF_TURN, _ONE_INSTANT, _AMPLITUDE_STEP, self._method.general)
        return np.minimum(np.sqrt(flux.var(axis=1) + _LEAST_AMPLITUDE**2), _GREATEST_AMPLITUDE)

    def reach_factor(self, shear: float, period: float) -> float:
        """A bound, in units of vsini, on how far from rv any flux lies if the shear and period are at most these."""
        params = self._rows[0].copy()
        params[at.SHEAR] = shear
        params[at.PERIOD] = period
        return observe.velocity_reach(params)
