"""Noisy spectra, line profiles and light curves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import astropy.units as u
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import fftconvolve

from .._units import KMS, LIGHT_SPEED, as_positive, as_quantity
from ..data.lightcurve import LightCurve
from ..data.order import Order
from ..data.profiles import LineProfiles
from ..data.series import SpectralSeries
from ..data.times import Times, as_exposure, as_times
from ..exceptions import DopplermapError
from ..lsd.design import TemplateDesign
from ..models.target import RotatingTarget
from .templates import MOST_PIXELS

if TYPE_CHECKING:
    from specutils import Spectrum

Template: TypeAlias = "Spectrum | Sequence[Spectrum]"

PIXELS_PER_FWHM = 3  # as in most echelle spectrographs
_STEPS_PER_PIXEL = 5  # of the grid on which the template is convolved
_MOST_STEPS = 25 * MOST_PIXELS  # in all epochs together; the pixels then take 800 MB
_FEWEST_PIXELS = 20  # a shorter stretch of the template is left out
# How far a line reaches, in vsini: with strong shear, and in the published engines, whose profiles have wide wings.
_REACH = 1.3
_PUBLISHED_REACH = 2.0
_CONTINUUM_PERCENTILE = 90  # of a template's fluxes


def schedule(duration: u.Quantity, cadence: u.Quantity) -> u.Quantity:
    """Evenly spaced mid-exposure times from 0 up to, but not including, ``duration``.

    Parameters
    ----------
    duration, cadence : `~astropy.units.Quantity`
        The length of the run, and the step.

    Returns
    -------
    `~astropy.units.Quantity`
    """
    count = np.ceil(as_positive(duration, u.day, "duration") / as_positive(cadence, u.day, "cadence") - 1e-9)
    if count > MOST_PIXELS:
        raise DopplermapError(f"That is more than {MOST_PIXELS} exposures. Check the units.")
    return np.arange(count) * as_quantity(cadence, u.day, "cadence")


def _observing(
    target: RotatingTarget, times: Times, exposure: u.Quantity | None
) -> tuple[RotatingTarget, Times, u.Quantity | None]:
    """A copy of the target that has a ``t0`` if the times are dates, and the checked times and exposures."""
    times = as_times(times, np.size(times), "epochs")
    target = target.copy()
    if target.t0 is None and not isinstance(times, u.Quantity):
        target.t0 = times.min()
    return target, times, as_exposure(exposure, len(times))


def _kernels(
    target: RotatingTarget, times: Times, velocity: u.Quantity, exposure: u.Quantity | None, band: str | None
) -> np.ndarray:
    """The profiles that normalised spectra show, per km/s."""
    length = None if exposure is None else exposure[:, None]
    values = target(times[:, None], velocity, exposure=length, band=band).to_value(KMS**-1)
    return values if target.body.is_published else values / target.light_curve(times, exposure, band).value[:, None]


def _swing(target: RotatingTarget) -> float:
    """The greatest speed of the target's orbit, in km/s."""
    companion = target.companion
    if companion is None:
        return 0.0
    if companion.ephemeris.speeds is not None:
        return float(np.abs(companion.ephemeris.speeds.value).max())
    return companion.semi_amplitude.value * (1 + companion.eccentricity.value)


def _own_shares(target: RotatingTarget, times: Times, exposure: u.Quantity | None, band: str | None) -> np.ndarray:
    """The target's share of the light at each time. The rest is its companion's: a continuum without lines."""
    light = 0.0 if target.companion is None else target.companion_light.value
    if not light:
        return np.ones(len(times))
    dark = target.copy()
    dark.companion_light = 0.0
    return (dark.light_curve(times, exposure, band) / target.light_curve(times, exposure, band)).value / (1 + light)


class CleanOrder(NamedTuple):
    """One order without noise: microns, and epochs x pixels."""

    wavelength: np.ndarray
    flux: np.ndarray


def clean_orders(
    target: RotatingTarget, template: Template, times: Times, exposure: u.Quantity | None, band: str | None
) -> list[CleanOrder]:
    """Each stretch of the template, broadened by the target. ``exposure`` has one length for each time."""
    fwhm = target.broadening.value
    if not fwhm:
        raise DopplermapError("Simulated spectra need a resolving_power, or a target with a broadening.")
    step = fwhm / PIXELS_PER_FWHM / _STEPS_PER_PIXEL
    widths = _PUBLISHED_REACH if target.body.is_published else _REACH
    reach = widths * target.vsini.value + abs(target.rv.value) + 3 * fwhm + _swing(target)
    half = int(reach / step) + 1
    kernels = _kernels(target, times, np.arange(-half, half + 1) * step * KMS, exposure, band)
    kernels /= kernels.sum(axis=1, keepdims=True)
    shares = _own_shares(target, times, exposure, band)[:, None]

    orders = []
    for position, flux in TemplateDesign(template).stretches:
        if np.ptp(position) / step * len(times) > _MOST_STEPS:
            raise DopplermapError("These spectra would not fit in memory. Use a shorter template or fewer epochs.")
        edges = np.arange(position[0], position[-1], step)
        if edges.size > 2 * half + _FEWEST_PIXELS * _STEPS_PER_PIXEL:
            sampled = np.diff(CubicSpline(position, flux).antiderivative()(edges)) / step
            rows = np.array([fftconvolve(sampled, kernel, mode="valid")[::_STEPS_PER_PIXEL] for kernel in kernels])
            rows += (1 - shares) * (np.percentile(flux, _CONTINUUM_PERCENTILE) - rows)
            wavelength = np.exp((edges[half : -half - 1 : _STEPS_PER_PIXEL] + step / 2) / LIGHT_SPEED)
            orders.append(CleanOrder(wavelength, rows))
    if not orders:
        raise DopplermapError("The template is shorter than the broadened line. Use a wider one.")
    return orders


def with_noise(
    orders: Sequence[CleanOrder], noise: Sequence[np.ndarray], snr: float, times: Times, exposure: u.Quantity | None
) -> SpectralSeries:
    """The series whose noise is these numbers, of unit variance, times each order's mean flux over ``snr``."""
    tracks = []
    for order, numbers in zip(orders, noise, strict=True):
        sigma = order.flux.mean() / as_positive(snr, u.one, "snr")
        tracks.append([Order.clean(order.wavelength, row, sigma) for row in order.flux + sigma * numbers])
    return SpectralSeries(list(zip(*tracks, strict=True)), times, exposure, {"object": "simulated target"})


def spectra(
    target: RotatingTarget,
    template: Template,
    times: Times,
    *,
    snr: float,
    resolving_power: float | None = None,
    exposure: u.Quantity | None = None,
    band: str | None = None,
    seed: int | None = None,
) -> SpectralSeries:
    """Spectra with three pixels to a resolution element, and white noise.

    Parameters
    ----------
    target : `RotatingTarget`
        Its own engine computes the profiles.
    template : specutils spectrum or list of them
        The unbroadened spectrum. Each stretch without a gap becomes an order.
    times : `~astropy.time.Time` or `~astropy.units.Quantity`
        Mid-exposure times, such as from `schedule`.
    snr : float
        Mean flux over the noise in a pixel.
    resolving_power : float, optional
        Sets a Gaussian instrument profile of FWHM ``c / resolving_power`` in place of the target's.
    exposure : `~astropy.units.Quantity`, optional
        Average over exposures of this length.
    band : str, optional
        Whose contrasts to use.
    seed : int, optional
        For the noise.

    Returns
    -------
    SpectralSeries
    """
    target, times, exposure = _observing(target, times, exposure)
    if resolving_power is not None:
        target.broadening = LIGHT_SPEED / as_positive(resolving_power, u.one, "resolving_power") * KMS
    orders = clean_orders(target, template, times, exposure, band)
    rng = np.random.default_rng(seed)
    return with_noise(orders, [rng.standard_normal(order.flux.shape) for order in orders], snr, times, exposure)


def profiles(
    target: RotatingTarget,
    times: Times,
    velocity: u.Quantity | None = None,
    *,
    snr: float,
    exposure: u.Quantity | None = None,
    band: str | None = None,
    seed: int | None = None,
) -> LineProfiles:
    """Broadening functions of unit area, with independent noise in each bin.

    Parameters
    ----------
    target, times, exposure, band, seed
        As for `spectra`.
    velocity : `~astropy.units.Quantity`, optional
        By default 61 bins over 1.5 vsini either side of the line, and more to hold an orbit.
    snr : float
        The profile's peak over the noise in a bin.

    Returns
    -------
    LineProfiles
    """
    target, times, exposure = _observing(target, times, exposure)
    if velocity is None:
        half = 30 + int(np.ceil(20 * _swing(target) / target.vsini.value)) if target.vsini.value else 30
        velocity = target.rv.quantity + np.linspace(-half / 20, half / 20, 2 * half + 1) * target.vsini.quantity
    clean = _kernels(target, times, velocity, exposure, band)
    sigma = clean.max() / as_positive(snr, u.one, "snr")
    values = np.random.default_rng(seed).normal(clean, sigma)
    return LineProfiles(times, velocity, values, sigma, exposure, band=band, meta={"object": "simulated target"})


def light_curve(
    target: RotatingTarget,
    times: Times,
    *,
    snr: float,
    exposure: u.Quantity | None = None,
    band: str | None = None,
    seed: int | None = None,
) -> LightCurve:
    """Photometry with white noise.

    Parameters
    ----------
    target, times, exposure, seed
        As for `spectra`.
    snr : float
        The featureless flux over the noise in a point.
    band : str, optional
        One of the target's bands; by default all of them, at the same times.

    Returns
    -------
    LightCurve
    """
    target, times, exposure = _observing(target, times, exposure)
    bands: list[str | None] = list(target.bands) if band is None and target.bands else [band]
    clean = np.concatenate([target.light_curve(times, exposure, name).value for name in bands])
    sigma = 1 / as_positive(snr, u.one, "snr")
    rows = np.tile(np.arange(len(times)), len(bands))
    return LightCurve(
        times[rows],
        np.random.default_rng(seed).normal(clean, sigma),
        sigma,
        None if bands == [None] else np.repeat(np.array(bands), len(times)),
        exposure=None if exposure is None else exposure[rows],
        meta={"object": "simulated target"},
    )
