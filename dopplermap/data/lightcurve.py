"""Photometry in one band or several."""

import copy
import logging
from collections.abc import Mapping, Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.time import Time

from .._drawing import draw
from .._units import as_positive
from ..exceptions import DopplermapError, warn
from . import unified
from .flares import find_flares
from .noise import point_scatter
from .times import Times, as_exposure, as_times, elapsed

log = logging.getLogger(__name__)

FEWEST_POINTS = 5  # in each band
_COLUMNS = ("time", "flux", "uncertainty", "band", "exposure", "segment")


def _numbers(values: Any, unit: Any, name: str) -> np.ndarray:
    """Floats in ``unit`` with NaN for masked entries."""
    mask = getattr(values, "mask", False)
    values = getattr(values, "unmasked", values)
    own = getattr(values, "unit", None)
    try:
        array = np.array(getattr(values, "value", values), dtype=float)
        if own is not None and own != unit and not (is_magnitude(own) and is_magnitude(unit)):
            array = own.to(unit, array)
    except (TypeError, ValueError) as error:
        raise DopplermapError(f"{name} must be numbers in the unit of the flux: {error}") from error
    return np.where(mask, np.nan, array)


def is_magnitude(unit: Any) -> bool:
    """Whether ``unit`` is any kind of magnitude."""
    return isinstance(unit, u.MagUnit) or (unit is not None and unit in (u.mag, u.mmag))


def _labels(labels: Any, count: int, name: str) -> np.ndarray | None:
    if labels is None:
        return None
    array = np.char.strip(np.asarray(labels).astype(str))
    if array.size not in (1, count):
        raise DopplermapError(f"{name} has {array.size} labels for {count} points. Give one, or one each.")
    return np.broadcast_to(array.reshape(-1), count).copy()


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
        flux: Any,
        uncertainty: Any = None,
        band: str | Sequence[str] | np.ndarray | None = None,
        *,
        exposure: u.Quantity | None = None,
        segment: Any = None,
        limb_darkening: float | Sequence[float] | Mapping[str, Any] | None = None,
        meta: dict[str, Any] | None = None,
    ) -> None:
        unit = getattr(flux, "unit", None) or u.one
        values = _numbers(flux, unit, "flux")
        if values.ndim != 1:
            raise DopplermapError(f"flux must be one row of numbers, not of shape {values.shape}.")
        count = values.size
        errors = np.ones(count) if uncertainty is None else _numbers(uncertainty, unit, "uncertainty")
        if errors.size not in (1, count):
            raise DopplermapError(f"There are {errors.size} uncertainties for {count} fluxes. Give one, or one each.")
        errors = errors.reshape(-1) * np.ones(count)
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
            size = 1e-3 if unit == u.mmag else 1.0
            own = getattr(uncertainty, "unit", None) or unit
            values = 10 ** (-0.4 * size * (values - np.median(values[usable])))
            errors, unit = 0.4 * np.log(10) * (1e-3 if own == u.mmag else 1.0) * errors * values, u.one
        self.flux, self.uncertainty = values * unit, errors * unit
        self.band, self.segment = _labels(band, count, "band"), _labels(segment, count, "segment")
        self.exposure, self.limb_darkening = as_exposure(exposure, count), limb_darkening
        self.meta = dict(meta or {})
        if not usable.all():
            self.meta["dropped_invalid"] = int(np.sum(~usable))
            log.info("dropped %d of %d points with a NaN or a mask", np.sum(~usable), count)
        self._keep(np.flatnonzero(usable)[np.argsort(days[usable], kind="stable")])
        self.time = getattr(self.time, "unmasked", self.time)
        self._check_bands(estimate_errors=uncertainty is None)

    def _keep(self, rows: Any) -> None:
        for name in _COLUMNS:
            if getattr(self, name) is not None:
                setattr(self, name, getattr(self, name)[rows])

    def _check_bands(self, estimate_errors: bool = False) -> None:
        days = elapsed(self.time)
        for name, rows in band_rows(self).items():
            label = "The light curve" if name is None else f"Band {name}"
            if np.unique(days[rows]).size < FEWEST_POINTS:
                raise DopplermapError(
                    f"{label} has too few points: {np.unique(days[rows]).size} usable times, "
                    f"where at least {FEWEST_POINTS} are needed."
                )
            flux = self.flux.value[rows]
            if np.median(flux) <= 0 or np.mean(flux <= 0) > 0.2:
                raise DopplermapError(
                    f"{label} has fluxes around or below zero. Add 1 to a relative change, and give "
                    "magnitudes with their unit."
                )
            if flux.max() > 1e3 * np.median(flux) or 0 < np.percentile(flux, 5) < 0.01 * np.percentile(flux, 95):
                warn(f"{label} varies more than a hundredfold, which no rotation does. Check the column and its unit.")
            if estimate_errors:
                scatter = point_scatter(flux)
                self.uncertainty[rows] = max(scatter, 1e-6 * np.median(flux)) * self.flux.unit
                self.meta["uncertainty"] = "estimated from the point-to-point scatter"
            repeats = rows.size - np.unique(days[rows]).size
            if repeats:
                warn(f"{label} has {repeats} repeated times. Points given twice make the errors too small.")

    @property
    def bands(self) -> tuple[str, ...]:
        """The bands' names, in the order in which they first appear."""
        return () if self.band is None else tuple(dict.fromkeys(self.band.tolist()))

    def __len__(self) -> int:
        return len(self.flux)

    def __getitem__(self, index: Any) -> "LightCurve":
        """Some of the points, or the band of that name."""
        if isinstance(index, str):
            if index not in self.bands:
                raise DopplermapError(
                    f"There is no band {index!r}; the bands are {', '.join(self.bands) or 'unnamed'}."
                )
            index = self.band == index
        part = copy.copy(self)
        part.meta = dict(self.meta)
        part._keep(np.unique(np.arange(len(self))[index]))
        return part

    def plot(self, **kwargs: Any) -> Any:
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
        group, weight = group.reshape(-1), self.uncertainty.value**-2.0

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
        length, days = as_positive(window, u.day, "window"), elapsed(self.time)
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
        from astropy.timeseries import LombScargle

        days, flux, error = elapsed(self.time), self.flux.value.copy(), self.uncertainty.value.copy()
        segment = self.segment
        if segment is None:  # long stretches, such as a mission's sectors, each have a level of their own
            steps = np.diff(days, prepend=days[0])
            segment = np.cumsum(steps > max(1.0, 8 * np.median(steps)))
            segment *= np.bincount(segment, steps * (np.diff(segment, prepend=0) == 0)).min() > 8
        for rows in band_rows(self).values():
            for some in (rows[segment[rows] == label] for label in np.unique(segment[rows])):
                level = np.median(flux[some])
                flux[some], error[some] = flux[some] / level, error[some] / level
        span = np.ptp(days)
        low = 1 / (span if longest is None else as_positive(longest, u.day, "longest"))
        high = 1 / (
            4 * np.median(np.diff(np.unique(days))) if shortest is None else as_positive(shortest, u.day, "shortest")
        )
        if not low < high:
            raise DopplermapError("The range of periods to search is empty. Give shortest and longest.")
        frequency = np.linspace(low, high, int(np.clip(10 * span * (high - low), 100, 2e6)))
        peak = frequency[np.argmax(LombScargle(days, flux, error).power(frequency))]
        harmonic, best = LombScargle(days, flux, error, nterms=2), []
        for centre in (peak, peak / 2):
            near = np.clip(centre + np.linspace(-0.3, 0.3, 61) / span, low, high)
            power = np.nan_to_num(harmonic.power(near))
            best.append((1 - power.max(), near[power.argmax()]))
        return 1 / best[int(peak / 2 > low and best[1][0] < 0.8 * best[0][0])][1] * u.day

    def to_timeseries(self) -> Any:
        """The data as an astropy `~astropy.timeseries.TimeSeries`; the times must be dates."""
        from astropy.timeseries import TimeSeries

        if not isinstance(self.time, Time):
            raise DopplermapError("A TimeSeries needs dates. Build the LightCurve with t0 + time.")
        columns = {name: getattr(self, name) for name in _COLUMNS[1:] if getattr(self, name) is not None}
        return TimeSeries(time=self.time, data=columns, meta=self.meta)

    @classmethod
    def from_timeseries(cls, series: Any, **kwargs: Any) -> "LightCurve":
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
        path: Any,
        time: str | int | None = None,
        flux: str | int | None = None,
        uncertainty: str | int | None = None,
        band: str | int | None = None,
        **kwargs: Any,
    ) -> "LightCurve":
        """Read text, ECSV, a FITS table, a Kepler, K2 or TESS product, or a table in memory.

        Parameters
        ----------
        path : path, `~astropy.table.Table`, `~astropy.timeseries.TimeSeries` or lightkurve object
            The data.
        time, flux, uncertainty, band : str or int, optional
            Columns, by name or by position from 0, where they are not recognised. ``band`` may instead name
            one band to keep.
        **kwargs
            ``time_format`` ("jd", "mjd", "btjd", "bkjd", "iso" or a unit such as "h") and ``time_scale``
            where the file does not say; ``magnitudes`` (a bool, or "mmag"); ``quality_mask``, the bits of a quality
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
