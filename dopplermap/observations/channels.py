"""Many wavelengths' light curves, reduced to the few temporal modes that a rotating surface can make."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import fdtrc

from .._units import as_value, days_since
from ..data.lightcurve import LightCurve
from ..data.order import match_orders
from ..data.series import SpectralSeries
from ..exceptions import DopplermapError
from ..geometry.sphere import squared_exponential
from ..models.target import RotatingTarget
from .rings import RingResponse

MOST_VALUES = 100_000_000
_LENGTH_SCALE = math.radians(25)
_MOST_MODES = 10


@dataclass
class Channels:
    """``flux`` over each channel's ``mean``, less 1, with its ``weight``: times x channels. A gap has no weight."""

    time: Any
    exposure: Any
    wavelength: np.ndarray  # microns
    bands: list[str]
    mean: u.Quantity
    flux: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, data: Any, wavelengths: dict[str, Any]) -> "Channels":
        """From spectra, or from a light curve whose bands may have ``wavelengths``."""
        if isinstance(data, SpectralSeries):
            time, exposure, bands, unit = data.times, data.exposure, [], data.orders[0][0].unit
            microns, flux, sigma = _from_spectra(data)
        elif isinstance(data, LightCurve) and len(data.bands) > 1:
            _, first, rows = np.unique(
                days_since(data.time, data.time[0] if hasattr(data.time, "jd") else None), True, True
            )
            time, bands, unit = data.time[first], list(data.bands), data.flux.unit
            exposure, (flux, sigma) = (
                None if data.exposure is None else data.exposure[first],
                np.full((2, first.size, len(bands)), np.nan),
            )
            columns = [bands.index(band) for band in np.asarray(data.band).tolist()]
            flux[rows, columns], sigma[rows, columns] = data.flux.value, data.uncertainty.value
            microns = np.array([_wavelength_of(band, wavelengths) for band in bands])
        else:
            raise DopplermapError("invert_spectra takes a SpectralSeries, or a LightCurve with several bands.")
        good = np.isfinite(flux + sigma)
        weight, flux = np.where(good, sigma, np.inf) ** -2.0, np.where(good, flux, 0.0)
        mean = np.sum(flux, axis=0) / np.maximum(good.sum(axis=0), 1)
        # A channel whose mean is lost in its noise has no relative flux.
        usable = (good.sum(axis=0) >= max(8, 0.3 * good.sum(axis=0).max())) & (mean * np.sqrt(weight.sum(axis=0)) > 10)
        if usable.sum() < 2:
            raise DopplermapError("Fewer than two wavelengths have a clear flux at 8 or more times. Bin the spectra.")
        keep = np.flatnonzero(usable)[np.argsort(microns[usable], kind="stable")]
        mean, bands = mean[keep], [bands[k] for k in keep] if bands else []
        return cls(
            time,
            exposure,
            microns[keep],
            bands,
            mean * unit,
            (flux[:, keep] / mean - 1) * good[:, keep],
            weight[:, keep] * mean**2,
        )


def _wavelength_of(band: str, known: dict[str, Any]) -> float:
    if band in known:
        return float(as_value(known[band], u.um, f"The wavelength of {band}"))
    try:
        return float(band)
    except ValueError:
        return math.nan


def _from_spectra(series: SpectralSeries) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    tracks = match_orders(series.orders)
    grids = [next(iter(track.values())).wavelength for track in tracks]
    if (size := sum(grid.size for grid in grids)) * len(series) > MOST_VALUES:
        raise DopplermapError(f"{size} wavelengths at {len(series)} times is over {MOST_VALUES} values. Bin them.")
    values, start = np.full((2, len(series), size), np.nan), 0
    for track, grid in zip(tracks, grids, strict=True):
        for epoch, order in track.items():
            for row, array in zip(
                values[:, epoch, start : start + grid.size], (order.flux, order.noise()), strict=True
            ):
                array = np.where(order.good, array, np.nan)
                row[:] = (
                    array
                    if np.array_equal(grid, order.wavelength)
                    else np.interp(grid, order.wavelength, array, np.nan, np.nan)
                )
        start += grid.size
    return np.concatenate(grids), values[0], values[1]


def ramps(days: np.ndarray, count: int) -> np.ndarray:
    """Times x the first ``count`` of a level, a slope and two settling exponentials."""
    share = (days - days.min()) / np.ptp(days)
    return np.column_stack([np.ones(days.size), share - 0.5, np.exp(-share / 0.05), np.exp(-share / 0.25)])[:, :count]


class Modes:
    """Each channel's amplitudes of the surface's temporal modes, with its own ramp marginalised.

    Attributes
    ----------
    curves : ndarray
        Times x modes, orthonormal once the ramp is taken out.
    strengths, directions, root : ndarray
        A surface with the harmonics ``root * (z @ directions)`` has the amplitudes ``strengths * z``.
    amplitudes, errors : ndarray
        Channels x modes, and each channel's error on all of its amplitudes.
    common : float
        The variance, in each amplitude, of noise that all channels share.
    """

    def __init__(self, channels: Channels, target: RotatingTarget, ramp: int) -> None:
        self.days, weight = days_since(channels.time, target.t0), channels.weight
        exposure = np.zeros(self.days.size) if channels.exposure is None else channels.exposure.to_value(u.day)
        geometry = target.body.packing(next(iter(target.body.bands), None)).scenes(target.parameters).geometry
        matrix = RingResponse(geometry, 9).changes(self.days, exposure)[..., 0].T
        self.root, nuisance = np.sqrt(squared_exponential(_LENGTH_SCALE)), np.linalg.qr(ramps(self.days, ramp))[0]
        matrix *= self.root
        left, strengths, directions = np.linalg.svd(matrix - nuisance @ (nuisance.T @ matrix), full_matrices=False)
        points = np.count_nonzero(weight, axis=0)
        count = int(min(np.sum(strengths > 1e-4 * strengths[0]), _MOST_MODES, (points.min() - ramp) * 0.6))
        if count < 1 or not strengths[0] > 1e-8:
            raise DopplermapError("At these times and this inclination, rotation changes nothing. Check the period.")
        self.strengths, self.directions = strengths[:count], directions[:count]
        self.curves, design = matrix @ self.directions.T / self.strengths, np.hstack([left[:, :count], nuisance])
        size = design.shape[1]
        grams = (weight.T @ (design[:, :, None] * design[:, None]).reshape(len(design), -1)).reshape(-1, size, size)
        inverses = np.linalg.pinv(grams, hermitian=True)
        self.fits = np.einsum("cij,cj->ci", inverses, (weight * channels.flux).T @ design)
        rest = channels.flux - design @ self.fits.T
        shared = np.sum(weight * rest, axis=1) / np.maximum(weight.sum(axis=1), 1e-300)
        self.common = _common_variance(shared, weight.sum(axis=1), self.days, size)
        rest -= shared[:, None] * (self.common > 0) * (weight.shape[1] > 8)
        chi2, freedom = np.einsum("tc,tc,tc->c", weight, rest, rest), points - size
        span = int(
            np.clip(60 / np.median(freedom), 1, weight.shape[1] // 4 + 1)
        )  # channels that share their noise scale
        self.scales = np.sqrt(np.maximum(uniform_filter1d(chi2 / freedom, span), 1))
        self.amplitudes, self.chi2, self.design = self.fits[:, :count], float(chi2.sum()), design
        self.errors = self.scales * np.sqrt(np.einsum("cii->c", inverses[:, :count, :count]) / count)


def _common_variance(shared: np.ndarray, weight: np.ndarray, days: np.ndarray, fitted: int) -> float:
    """The excess variance of the residuals that all channels share, at the slowest changes that were not fitted."""
    seen = weight > 0
    scores, usual = (shared * np.sqrt(weight))[seen][np.argsort(days[seen])], np.median(weight[seen])
    groups = np.array_split(scores, min(scores.size, 4 * fitted))
    binned = sum(group.sum() ** 2 / group.size for group in groups) / max(len(groups) - fitted, 1)
    return float(max(binned - 1, 0) / usual)


def needed_ramp(channels: Channels, target: RotatingTarget) -> int:
    """How many of the `ramps` the data ask for beyond what rotation explains, in the flux of all channels together."""
    weight = channels.weight.sum(axis=1, keepdims=True)
    flux = np.sum(channels.weight * channels.flux, axis=1, keepdims=True) / np.maximum(weight, 1e-300)
    white = Channels(channels.time, channels.exposure, np.zeros(1), [], channels.mean[:1], flux, weight)
    counts: Sequence[int] = [count for count in (1, 2, 4) if count == 1 or np.count_nonzero(weight) > 10 + 2 * count]
    fits = [Modes(white, target, count) for count in counts]
    for count, fit in zip(counts, fits, strict=True):  # the fewest that all the terms together do not clearly beat
        extra, freedom = counts[-1] - count, max(np.count_nonzero(weight) - fits[-1].design.shape[1], 1)
        gain = (fit.chi2 - fits[-1].chi2) / max(fits[-1].chi2 / freedom, 1)
        if not extra or fdtrc(extra, freedom, max(gain, 0) / extra) > 1e-4:
            break
    return count
