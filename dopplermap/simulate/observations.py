"""Noisy spectra, line profiles and light curves."""

from typing import Any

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

PIXELS_PER_FWHM = 3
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


def _observing(target: RotatingTarget, times: Times, exposure: Any) -> tuple[RotatingTarget, Times, Any]:
    """A copy of the target that has a ``t0`` if the times are dates, and the checked times and exposures."""
    times, target = as_times(times, np.size(times), "epochs"), target.copy()
    if target.t0 is None and not isinstance(times, u.Quantity):
        target.t0 = times.min()
    return target, times, as_exposure(exposure, len(times))


def _kernels(target: RotatingTarget, times: Times, velocity: u.Quantity, exposure: Any, band: str | None) -> Any:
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


def spectra(
    target: RotatingTarget,
    template: Any,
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
    fwhm, rng = target.broadening.value, np.random.default_rng(seed)
    if not fwhm:
        raise DopplermapError("Simulated spectra need a resolving_power, or a target with a broadening.")
    fine = 5  # steps to a pixel
    step = fwhm / PIXELS_PER_FWHM / fine
    reach = (2.0 if target.body.is_published else 1.3) * target.vsini.value + abs(target.rv.value) + 3 * fwhm
    reach += _swing(target)
    half = int(reach / step) + 1
    kernels = _kernels(target, times, np.arange(-half, half + 1) * step * KMS, exposure, band)
    kernels /= kernels.sum(axis=1, keepdims=True)
    # A companion's light is a continuum without lines.
    light = 0.0 if target.companion is None else target.companion_light.value
    shares = np.ones(len(times))
    if light:
        dark = target.copy()
        dark.companion_light = 0.0
        shares = (dark.light_curve(times, exposure, band) / target.light_curve(times, exposure, band)).value / (
            1 + light
        )

    orders = []
    for x, flux in TemplateDesign(template).stretches:
        if np.ptp(x) / step * len(times) > 25 * MOST_PIXELS:
            raise DopplermapError("These spectra would not fit in memory. Use a shorter template or fewer epochs.")
        edges = np.arange(x[0], x[-1], step)
        if edges.size > 2 * half + 20 * fine:
            sampled = np.diff(CubicSpline(x, flux).antiderivative()(edges)) / step
            clean = np.array([fftconvolve(sampled, kernel, mode="valid")[::fine] for kernel in kernels])
            if light:
                clean += (1 - shares[:, None]) * (np.percentile(flux, _CONTINUUM_PERCENTILE) - clean)
            wavelength = np.exp((edges[half : -half - 1 : fine] + step / 2) / LIGHT_SPEED)
            sigma = clean.mean() / as_positive(snr, u.one, "snr")
            orders.append([Order.clean(wavelength, row, sigma) for row in rng.normal(clean, sigma)])
    if not orders:
        raise DopplermapError("The template is shorter than the broadened line. Use a wider one.")
    return SpectralSeries(list(zip(*orders, strict=True)), times, exposure, {"object": "simulated target"})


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
    bands: list[Any] = list(target.bands) if band is None and target.bands else [band]
    clean = np.concatenate([target.light_curve(times, exposure, name).value for name in bands])
    sigma, rows = 1 / as_positive(snr, u.one, "snr"), np.tile(np.arange(len(times)), len(bands))
    return LightCurve(
        times[rows],
        np.random.default_rng(seed).normal(clean, sigma),
        sigma,
        None if bands == [None] else np.repeat(bands, len(times)),
        exposure=None if exposure is None else exposure[rows],
        meta={"object": "simulated target"},
    )
