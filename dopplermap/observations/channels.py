"""Many wavelengths' light curves on one grid of times."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import astropy.units as u
import numpy as np
from astropy.time import Time

from .._units import as_value
from ..data.lightcurve import LightCurve
from ..data.order import match_orders
from ..data.series import SpectralSeries
from ..data.times import elapsed
from ..exceptions import DopplermapError

MOST_VALUES = 100_000_000  # 800 MB in each array
_FEWEST_TIMES = 8  # enough for a ramp, two modes and a noise scale
_LEAST_COVERAGE = 0.3  # of the times of the fullest channel, since the emptiest limits the modes of all
_LEAST_SIGNAL_TO_NOISE = 10  # of a channel's mean; a mean that is lost in its noise gives no relative flux


@dataclass
class Channels:
    """Relative fluxes at the same times.

    Attributes
    ----------
    wavelength : ndarray
        In microns; NaN for a band of unknown wavelength.
    mean : `~astropy.units.Quantity`
        Each channel's mean flux.
    flux, weight : ndarray
        Times x channels: the flux over that mean, less 1, and its inverse variance. A gap has no weight.
    """

    time: Time | u.Quantity
    exposure: u.Quantity | None
    wavelength: np.ndarray
    bands: list[str]
    mean: u.Quantity
    flux: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, data: SpectralSeries | LightCurve, wavelengths: Mapping[str, u.Quantity]) -> Channels:
        """From spectra, or from a light curve whose bands may have ``wavelengths``."""
        if isinstance(data, SpectralSeries):
            return _from_spectra(data).relative()
        if isinstance(data, LightCurve) and len(data.bands) > 1:
            return _from_bands(data, wavelengths).relative()
        raise DopplermapError("invert_spectra takes a SpectralSeries, or a LightCurve with several bands.")

    @property
    def counts(self) -> np.ndarray:
        """How many values each channel has."""
        return np.count_nonzero(self.weight, axis=0)

    def combined(self) -> Channels:
        """The weighted mean of all the channels, as one."""
        weight = self.weight.sum(axis=1, keepdims=True)
        flux = np.sum(self.weight * self.flux, axis=1, keepdims=True) / np.maximum(weight, np.finfo(float).tiny)
        return replace(self, wavelength=np.zeros(1), bands=[], mean=self.mean[:1], flux=flux, weight=weight)


@dataclass
class _Fluxes:
    """Times x channels of ``flux`` and its ``sigma``, as they were measured. A gap is NaN."""

    time: Time | u.Quantity
    exposure: u.Quantity | None
    microns: np.ndarray
    bands: list[str]
    flux: np.ndarray
    sigma: np.ndarray
    unit: u.UnitBase

    def relative(self) -> Channels:
        """The usable channels, in order of wavelength."""
        good = np.isfinite(self.flux + self.sigma)
        counts = good.sum(axis=0)
        weight = np.where(good, self.sigma, np.inf) ** -2.0
        flux = np.where(good, self.flux, 0.0)
        mean = flux.sum(axis=0) / np.maximum(counts, 1)
        is_covered = counts >= max(_FEWEST_TIMES, _LEAST_COVERAGE * counts.max())
        is_clear = mean * np.sqrt(weight.sum(axis=0)) > _LEAST_SIGNAL_TO_NOISE
        usable = np.flatnonzero(is_covered & is_clear)
        if usable.size < 2:
            raise DopplermapError(
                f"Fewer than two wavelengths have a clear flux at {_FEWEST_TIMES} or more times. Bin the spectra."
            )
        keep = usable[np.argsort(self.microns[usable], kind="stable")]
        return Channels(
            time=self.time,
            exposure=self.exposure,
            wavelength=self.microns[keep],
            bands=[self.bands[index] for index in keep] if self.bands else [],
            mean=mean[keep] * self.unit,
            flux=(flux[:, keep] / mean[keep] - 1) * good[:, keep],
            weight=weight[:, keep] * mean[keep] ** 2,
        )


def _wavelength_of(band: str, known: Mapping[str, u.Quantity]) -> float:
    if band in known:
        return float(as_value(known[band], u.um, f"The wavelength of {band}"))
    try:
        return float(band)
    except ValueError:
        return math.nan


def _from_bands(curve: LightCurve, wavelengths: Mapping[str, u.Quantity]) -> _Fluxes:
    _, first, rows = np.unique(elapsed(curve.time), return_index=True, return_inverse=True)
    bands = list(curve.bands)
    columns = [bands.index(band) for band in np.asarray(curve.band).tolist()]
    flux, sigma = np.full((2, first.size, len(bands)), np.nan)
    flux[rows, columns] = curve.flux.value
    sigma[rows, columns] = curve.uncertainty.value
    microns = np.array([_wavelength_of(band, wavelengths) for band in bands])
    exposure = None if curve.exposure is None else curve.exposure[first]
    return _Fluxes(curve.time[first], exposure, microns, bands, flux, sigma, curve.flux.unit)


def _resampled(grid: np.ndarray, wavelength: np.ndarray, values: np.ndarray) -> np.ndarray:
    if np.array_equal(grid, wavelength):
        return values  # interpolation would widen each gap
    return np.interp(grid, wavelength, values, left=np.nan, right=np.nan)


def _from_spectra(series: SpectralSeries) -> _Fluxes:
    tracks = match_orders(series.orders)
    grids = [next(iter(track.values())).wavelength for track in tracks]
    size = sum(grid.size for grid in grids)
    if size * len(series) > MOST_VALUES:
        raise DopplermapError(f"{size} wavelengths at {len(series)} times is over {MOST_VALUES} values. Bin them.")
    flux, sigma = np.full((2, len(series), size), np.nan)
    start = 0
    for track, grid in zip(tracks, grids, strict=True):
        columns = slice(start, start + grid.size)
        for epoch, order in track.items():
            flux[epoch, columns] = _resampled(grid, order.wavelength, np.where(order.good, order.flux, np.nan))
            sigma[epoch, columns] = _resampled(grid, order.wavelength, np.where(order.good, order.noise(), np.nan))
        start += grid.size
    return _Fluxes(series.times, series.exposure, np.concatenate(grids), [], flux, sigma, series.orders[0][0].unit)
