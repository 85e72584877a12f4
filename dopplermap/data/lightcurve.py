"""Photometry in one band or several."""

import copy
import logging
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.time import Time
from numpy.typing import ArrayLike

from .._drawing import Drawn, draw
from .._files import FilePath
from .._units import as_positive
from ..exceptions import DopplermapError, warn
from . import periodogram, unified
from .flares import find_flares
from .meta import Keyword, Meta
from .noise import point_scatter
from .times import Times, as_exposure, as_times, elapsed

if TYPE_CHECKING:
    from astropy.table import Table
    from astropy.timeseries import TimeSeries

log = logging.getLogger(__name__)

FEWEST_POINTS = 5  # in each band
_COLUMNS = ("time", "flux", "uncertainty", "band", "exposure", "segment")
_MOST_NOT_POSITIVE = 0.2  # of the fluxes; noise can take a faint target's below zero, but not so often
_WIDEST_RANGE = 100  # from the faint to the bright points, beyond which a column is no rotating target's flux
_HIGHEST_PEAK = 1000  # times the median; more than any flare
_LEAST_NOISE = 1e-6  # of the flux, so that a curve without noise still has errors


def _numbers(values: ArrayLike, unit: u.UnitBase, name: str) -> np.ndarray:
    """Floats in ``unit`` with NaN for masked entries."""
    mask = getattr(values, "mask", False)
    values = getattr(values, "unmasked", values)
    stated = getattr(values, "unit", None)
    try:
        array = np.array(getattr(values, "value", values), dtype=float)
        if stated is not None and stated != unit and not (is_magnitude(stated) and is_magnitude(unit)):
            array = stated.to(unit, array)
    except (TypeError, ValueError) as error:
        raise DopplermapError(f"{name} must be numbers in the unit of the flux: {error}") from error
    return np.where(mask, np.nan, array)


def is_magnitude(unit: u.UnitBase | None) -> bool:
    """Whether ``unit`` is any kind of magnitude."""
    return isinstance(unit, u.MagUnit) or (unit is not None and unit in (u.mag, u.mmag))


def _labels(labels: ArrayLike | None, count: int, name: str) -> np.ndarray | None:
    if labels is None:
        return None
    array = np.char.strip(np.asarray(labels).astype(str))
    if array.size not in (1, count):
        raise DopplermapError(f"{name} has {array.size} labels for {count} points. Give one, or one each.")
    return np.broadcast_to(array.reshape(-1), count).copy()


def _errors(uncertainty: ArrayLike | None, unit: u.UnitBase, count: int) -> np.ndarray:
    """One error for each point; ones, until they are estimated."""
    errors = np.ones(count) if uncertainty is None else _numbers(uncertainty, unit, "uncertainty")
    if errors.size not in (1, count):
        raise DopplermapError(f"There are {errors.size} uncertainties for {count} fluxes. Give one, or one each.")
    return errors.reshape(-1) * np.ones(count)


def _in_magnitudes(values: np.ndarray, unit: u.UnitBase) -> np.ndarray:
    return 1e-3 * values if unit == u.mmag else values


def _check_band(label: str, days: np.ndarray, flux: np.ndarray) -> None:
    times = np.unique(days).size
    if times < FEWEST_POINTS:
        raise DopplermapError(
            f"{label} has too few points: {times} usable times, where at least {FEWEST_POINTS} are needed."
        )
    if np.median(flux) <= 0 or np.mean(flux <= 0) > _MOST_NOT_POSITIVE:
        raise DopplermapError(
            f"{label} has fluxes around or below zero. Add 1 to a relative change, and give magnitudes with their unit."
        )
    faint, bright = np.percentile(flux, [5, 95])
    if flux.max() > _HIGHEST_PEAK * np.median(flux) or 0 < _WIDEST_RANGE * faint < bright:
        warn(f"{label} varies more than a hundredfold, which no rotation does. Check the column and its unit.")
    if repeats := days.size - times:
        warn(f"{label} has {repeats} repeated times. Points given twice make the errors too small.")


class LightCurve:
    """Flux against time. Points are sorted, and those with a NaN or a mask are dropped.

    The parameters are also the attributes. Methods return a new light curve.

    Parameters
    ----------
    time : `~astropy.time.Time` or `~astropy.units.Quantity`
        Mid-exposure times; a Quantity counts from the target's ``t0``.
    flux : array-like
        On any scale, since a fit finds the normalisation. Magnitudes, known by their unit, are converted.
    uncertainty : array-like, optional
        Standard errors. Without them, the point-to-point scatter is used.
    band : str or sequence of str, optional
        One name, or one for each point.
    exposure : `~astropy.units.Quantity`, optional
        One exposure time, or one for each point.
    segment : sequence, optional
        Labels of stretches that each get their own normalisation. By default these are the nights, if a
        typical night covers half a rotation or more.
    limb_darkening : optional
        Used for this data set in place of the target's; a dict gives one law a band.
    meta : dict, optional
        Provenance.
    """

    def __init__(
        self,
        time: Times,
        flux: ArrayLike,
        uncertainty: ArrayLike | None = None,
        band: str | Sequence[str] | np.ndarray | None = None,
        *,
        exposure: u.Quantity | None = None,
        segment: ArrayLike | None = None,
        limb_darkening: float | Sequence[float] | Mapping[str, float | Sequence[float]] | None = None,
        meta: Meta | None = None,
    ) -> None:
        unit = getattr(flux, "unit", None) or u.one
        values = _numbers(flux, unit, "flux")
        if values.ndim != 1:
            raise DopplermapError(f"flux must be one row of numbers, not of shape {values.shape}.")
        count = values.size
        errors = _errors(uncertainty, unit, count)
        self.time: Times = as_times(time, count, "fluxes", allow_nan=True)
        days = elapsed(self.time)
        usable = np.isfinite(days + values + errors)
        if np.any(errors[usable] <= 0):
            rows = np.flatnonzero(usable & (errors <= 0))
            raise DopplermapError(
                f"{rows.size} uncertainties are zero or negative, the first at point {rows[0]}. "
                "Remove those points or set them to NaN."
            )
        if is_magnitude(unit) and usable.any():
            values = 10 ** (-0.4 * _in_magnitudes(values - np.median(values[usable]), unit))
            errors = 0.4 * np.log(10) * _in_magnitudes(errors, getattr(uncertainty, "unit", None) or unit) * values
            unit = u.one
        self.flux = values * unit
        self.uncertainty = errors * unit
        self.band = _labels(band, count, "band")
        self.segment = _labels(segment, count, "segment")
        self.exposure = as_exposure(exposure, count)
        self.limb_darkening = limb_darkening
        self.meta = dict(meta or {})
        if not usable.all():
            self.meta["dropped_invalid"] = int(np.sum(~usable))
            log.info("dropped %d of %d points with a NaN or a mask", np.sum(~usable), count)
        self._keep(np.flatnonzero(usable)[np.argsort(days[usable], kind="stable")])
        self.time = getattr(self.time, "unmasked", self.time)
        self._check_bands(estimate_errors=uncertainty is None)

    def _keep(self, rows: np.ndarray) -> None:
        for name in _COLUMNS:
            if getattr(self, name) is not None:
                setattr(self, name, getattr(self, name)[rows])

    def _check_bands(self, estimate_errors: bool = False) -> None:
        days = elapsed(self.time)
        for name, rows in band_rows(self).items():
            flux = self.flux.value[rows]
            _check_band("The light curve" if name is None else f"Band {name}", days[rows], flux)
            if estimate_errors:
                self.uncertainty[rows] = max(point_scatter(flux), _LEAST_NOISE * np.median(flux)) * self.flux.unit
                self.meta["uncertainty"] = "estimated from the point-to-point scatter"

    @property
    def bands(self) -> tuple[str, ...]:
        """The bands' names, in the order in which they first appear."""
        return () if self.band is None else tuple(dict.fromkeys(self.band.tolist()))

    def __len__(self) -> int:
        return len(self.flux)

    def __getitem__(self, index: str | int | slice | Sequence[int] | np.ndarray) -> "LightCurve":
        """Some of the points, or the band of that name."""
        if isinstance(index, str):
            if index not in self.bands:
                raise DopplermapError(
                    f"There is no band {index!r}; the bands are {', '.join(self.bands) or 'unnamed'}."
                )
            index = np.asarray(self.band == index)
        part = copy.copy(self)
        part.meta = dict(self.meta)
        part._keep(np.unique(np.arange(len(self))[index]))
        return part

    def plot(self, **kwargs: Keyword) -> Drawn:
        """Draw each band; see `dopplermap.plotting.plot_light_curve` for the arguments."""
        return draw(self, "light_curve", **kwargs)

    def __repr__(self) -> str:
        bands = f", bands {', '.join(self.bands)}" if self.bands else ""
        span = np.ptp(elapsed(self.time)) if len(self) else 0
        return f"<LightCurve: {len(self)} points over {span:.4g} d{bands}>"

    def bin(self, width: u.Quantity) -> "LightCurve":
        """Average each band in bins of time. The exposure becomes the span of each bin's points.

        Parameters
        ----------
        width : `~astropy.units.Quantity`
            Of a bin.
        """
        days = elapsed(self.time) - elapsed(self.time)[0]
        keys = [np.floor(days / as_positive(width, u.day, "width") + 1e-6)]
        keys += [np.unique(x, return_inverse=True)[1] for x in (self.band, self.segment) if x is not None]
        _, first, group = np.unique(keys, axis=1, return_index=True, return_inverse=True)
        group = group.reshape(-1)
        weight = self.uncertainty.value**-2.0

        def mean(values: np.ndarray) -> np.ndarray:
            return np.bincount(group, weight * values) / np.bincount(group, weight)

        middle = mean(days)
        own = 0.0 if self.exposure is None else self.exposure.to_value(u.day)
        # A box with the same variance in time as the points' own exposures.
        span = np.sqrt(mean(12 * (days - middle[group]) ** 2 + own**2))
        return LightCurve(
            self.time[0] + middle * u.day,
            mean(self.flux.value) * self.flux.unit,
            np.bincount(group, weight) ** -0.5 * self.flux.unit,
            None if self.band is None else self.band[first],
            exposure=span * u.day,
            segment=None if self.segment is None else self.segment[first],
            limb_darkening=self.limb_darkening,
            meta=self.meta | {"binned": str(width)},
        )

    def clip_flares(self, window: u.Quantity, sigma: float = 4.0) -> "LightCurve":
        """Drop brief brightenings, with their rise and decay.

        The number dropped is logged, and ``meta["flares"]`` holds it with the points' indices.

        Parameters
        ----------
        window : `~astropy.units.Quantity`
            Longer than a flare. Slower changes, and the rotation's own curve at any period, are kept.
        sigma : float, optional
            How far above those a flare must peak.
        """
        length = as_positive(window, u.day, "window")
        days = elapsed(self.time)
        flare = np.zeros(len(self), bool)
        for rows in band_rows(self).values():
            flare[rows] = find_flares(days[rows], self.flux.value[rows], self.uncertainty.value[rows], length, sigma)
        clipped = self[~flare]
        clipped.meta["flares"] = {"dropped": int(flare.sum()), "rows": np.flatnonzero(flare), "sigma": float(sigma)}
        log.info("dropped %d of %d points as flares", flare.sum(), len(self))
        return clipped

    def find_period(self, shortest: u.Quantity | None = None, longest: u.Quantity | None = None) -> u.Quantity:
        """The rotation period by a Lomb-Scargle search.

        Two spots on opposite sides put the highest peak at half the period, so twice the peak's period
        is returned if a fit with one harmonic is clearly better there.

        Parameters
        ----------
        shortest, longest : `~astropy.units.Quantity`, optional
            The range searched; by default from four typical steps to the whole span.

        Returns
        -------
        `~astropy.units.Quantity`
        """
        days = elapsed(self.time)
        flux = self.flux.value.copy()
        error = self.uncertainty.value.copy()
        segment = periodogram.long_stretches(days) if self.segment is None else self.segment
        for rows in band_rows(self).values():
            for label in np.unique(segment[rows]):
                stretch = rows[segment[rows] == label]
                level = np.median(flux[stretch])
                flux[stretch] /= level
                error[stretch] /= level
        ends = {"shortest": shortest, "longest": longest}
        low, high = (None if end is None else as_positive(end, u.day, name) for name, end in ends.items())
        return periodogram.rotation_period(days, flux, error, low, high) * u.day

    def to_timeseries(self) -> "TimeSeries":
        """The data as an astropy `~astropy.timeseries.TimeSeries`; the times must be dates."""
        from astropy.timeseries import TimeSeries

        if not isinstance(self.time, Time):
            raise DopplermapError("A TimeSeries needs dates. Build the LightCurve with t0 + time.")
        columns = {name: getattr(self, name) for name in _COLUMNS[1:] if getattr(self, name) is not None}
        return TimeSeries(time=self.time, data=columns, meta=self.meta)

    @classmethod
    def from_timeseries(cls, series: "TimeSeries", **kwargs: Keyword) -> "LightCurve":
        """Convert an astropy `~astropy.timeseries.TimeSeries` or a lightkurve object.

        Parameters
        ----------
        series : `~astropy.timeseries.TimeSeries`
            The data.
        **kwargs
            As for `read`.
        """
        return cls.read(series, **kwargs)

    @classmethod
    def read(
        cls,
        path: "FilePath | Table",
        time: str | int | None = None,
        flux: str | int | None = None,
        uncertainty: str | int | None = None,
        band: str | int | None = None,
        **kwargs: Keyword,
    ) -> "LightCurve":
        """Read text, ECSV, a VOTable, a FITS table, a Kepler, K2 or TESS product, or a table in memory.

        Parameters
        ----------
        path : path, `~astropy.table.Table`, `~astropy.timeseries.TimeSeries` or lightkurve object
            The data.
        time, flux, uncertainty, band : str or int, optional
            Columns, by name or by position from 0, where they are not recognised. ``band`` may instead name
            one band to keep.
        **kwargs
            ``time_format`` ("jd", "mjd", "btjd", "bkjd", "iso", "HJD - 2456000" or a unit such as "h") and
            ``time_scale`` where the file does not say;
            ``magnitudes`` (a bool, or "mmag"); ``quality_mask``, the bits of a quality
            column that reject a point; ``exposure`` and ``limb_darkening`` as for the constructor.

        Returns
        -------
        LightCurve
        """
        return unified.read(cls, path, time=time, flux=flux, uncertainty=uncertainty, band=band, **kwargs)


def band_rows(curve: LightCurve) -> dict[str | None, np.ndarray]:
    """Which points each band has."""
    if curve.band is None or not len(curve):
        return {None: np.arange(len(curve))}
    return {name: np.flatnonzero(curve.band == name) for name in curve.bands}
