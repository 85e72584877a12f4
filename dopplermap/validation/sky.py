"""Spectra through the Earth's air. The lines multiply the light before the spectrograph blurs it, as they really do."""

from dataclasses import dataclass, replace
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.table import Table
from astropy.time import Time
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.special import voigt_profile

from .. import simulate
from .._units import KMS, LIGHT_SPEED
from ..data.order import Order
from ..data.series import SpectralSeries
from ..data.stack import position
from ..models.target import RotatingTarget
from .weather import drift

FWHM = 6.0  # km/s, of the spectrograph
_SHARP = 2.0  # km/s: the part of that which the target's spectrum has before it meets the air
_SIGMA = np.sqrt(FWHM**2 - _SHARP**2) / 2.355
_PIXEL = 3  # fine steps
_LINE_SPACING = 60.0  # km/s between telluric lines, as near 2.3 microns
_SPIN = 0.33  # km/s: the Earth's rotation, as it moves that target
_HOST_LIGHT = 10  # times the planet's
START = Time(60000.0, format="mjd")


@dataclass(frozen=True)
class Night:
    """For each epoch: the airmass, the water over its mean, the drift, the FWHM over its mean, the target's velocity.

    Velocities are in km/s, and the target's is that in the observatory.
    """

    airmass: np.ndarray
    water: np.ndarray
    drift: np.ndarray
    focus: np.ndarray
    velocity: np.ndarray

    @classmethod
    def draw(cls, epochs: int, rng: np.random.Generator, focus: float = 0.03) -> "Night":
        """Five hours near the meridian, with water that changes by 15% rms and a drift of 1 km/s from end to end."""
        hour_angle = np.radians(15 * (np.linspace(-2.5, 2.5, epochs) + rng.uniform(-1.5, 1.5)))
        airmass = 1 / (0.25 + 0.7 * np.cos(hour_angle))
        shift = drift(epochs, rng)
        water = 1 + 0.15 * drift(epochs, rng)
        return cls(airmass, water, shift / np.ptp(shift), 1 + focus * drift(epochs, rng), _SPIN * np.sin(hour_angle))


def sharp_spectra(truth: RotatingTarget, template: object, times: u.Quantity) -> SpectralSeries:
    """The light that reaches the air: without noise, and hardly blurred."""
    truth = truth.copy()
    truth.broadening = _SHARP * KMS
    return simulate.spectra(truth, template, times, snr=1e12, seed=0)


def _opacities(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Of the dry air and of water: lines with pressure wings, most of them weak."""
    opacities = np.zeros((2, x.size))
    for _ in range(round(np.ptp(x) / _LINE_SPACING)):
        line = voigt_profile(x - rng.uniform(x[0], x[-1]), 0.6, rng.uniform(0.5, 2.0))
        opacities[rng.integers(2)] += rng.exponential() ** 2 * line
    return opacities


def transmissions(sharp: SpectralSeries, deepest: float, rng: np.random.Generator) -> list[np.ndarray]:
    """Each order's two opacities at an airmass of 1, scaled so that the deepest line is observed this deep at 1.3."""
    grids = [position(order.wavelength) for order in sharp.orders[0]]
    opacities = [_opacities(x, rng) for x in grids]
    width = _SIGMA / (grids[0][1] - grids[0][0])
    scale = 1.0
    for _ in range(30):
        darkest = min(gaussian_filter1d(np.exp(-1.3 * scale * pair.sum(axis=0)), width).min() for pair in opacities)
        scale *= np.log(1 - deepest) / np.log(max(darkest, 1e-9))
        if not scale:
            break
    return [scale * pair for pair in opacities]


def observe_through(
    sharp: SpectralSeries, opacities: list[np.ndarray], night: Night, snr: float, rng: np.random.Generator
) -> SpectralSeries:
    """Dated spectra with photon noise, in the observer's frame."""
    epochs = []
    for k, orders in enumerate(sharp.orders):
        observed = []
        for order, (dry, wet) in zip(orders, opacities, strict=True):
            x = position(order.wavelength)
            light = CubicSpline(x, order.flux)(np.clip(x - night.velocity[k], x[0], x[-1]))
            light = light / order.flux.mean() * np.exp(-night.airmass[k] * (dry + night.water[k] * wet))
            blurred = gaussian_filter1d(light, _SIGMA * night.focus[k] / (x[1] - x[0]), mode="nearest")
            pixels = x[30:-30:_PIXEL]
            flux = CubicSpline(x, blurred)(pixels - night.drift[k])
            sigma = np.sqrt(0.8 * flux + 0.2) / snr
            observed.append(
                Order.clean(np.exp(pixels / LIGHT_SPEED), flux + sigma * rng.standard_normal(flux.size), sigma)
            )
        epochs.append(observed)
    meta = {"frame": "observer", "pipeline_velocity": (-night.velocity).tolist()}
    return SpectralSeries(epochs, START + sharp.times, 0 * u.s, meta)


def calm(night: Night) -> Night:
    """The same night with no air, and a steady spectrograph."""
    return replace(night, airmass=0 * night.airmass, drift=0 * night.drift, focus=np.ones(night.focus.size))


def write_epochs(series: SpectralSeries, folder: Path) -> list[str]:
    """Write one file an epoch, whose header gives the time and the barycentric correction, and no airmass."""
    paths = []
    for epoch, orders in enumerate(series.orders):
        header = {"AIRORVAC": "vacuum", "SPECSYS": "TOPOCENT", "BERV": series.meta["pipeline_velocity"][epoch]}
        header |= {"MJD-AVG": series.times[epoch].mjd}
        columns = {
            "order": np.concatenate([np.full(order.flux.size, k) for k, order in enumerate(orders)]),
            "wavelength": np.concatenate([order.wavelength for order in orders]) * u.um,
            "flux": np.concatenate([order.flux for order in orders]),
            "error": np.concatenate([order.noise() for order in orders]),
        }
        paths.append(str(folder / f"epoch_{epoch:02}.fits"))
        Table(columns, meta=header).write(paths[-1])
    return paths


def host_through_air(
    sharp: SpectralSeries, deepest: float, snr: float, rng: np.random.Generator
) -> tuple[SpectralSeries, list[Order]]:
    """`under_host_light` on a night with telluric lines; and the star's spectrum as it would be seen without them."""
    mixed, host = under_host_light(sharp, 1e9, rng)
    opacities = transmissions(sharp, deepest, rng)
    night = Night.draw(len(sharp), rng)
    star = SpectralSeries([host] * len(sharp), sharp.times)
    seen = observe_through(star, opacities, replace(calm(night), velocity=0 * night.velocity), 1e9, rng)
    return observe_through(mixed, opacities, night, (1 + _HOST_LIGHT) * snr, rng), seen.orders[0]


def under_host_light(
    planet: SpectralSeries, snr: float, rng: np.random.Generator
) -> tuple[SpectralSeries, list[Order]]:
    """A planet's spectra plus ten times their light from a star with narrow lines; and that star's spectrum.

    The star's share changes by 30% between epochs, and by 10% across an order. ``snr`` is that of the planet's light.
    """
    host = []
    for order in planet.orders[0]:
        x = position(order.wavelength)
        centres = rng.uniform(x[0], x[-1], round(np.ptp(x) / _LINE_SPACING))
        opacity = np.exp(-0.5 * ((x[:, None] - centres) / 4) ** 2) @ rng.exponential(0.2, centres.size)
        host.append(Order.clean(order.wavelength, np.exp(-opacity)))
    epochs = []
    for orders, share in zip(planet.orders, _HOST_LIGHT * np.exp(0.3 * drift(len(planet), rng)), strict=True):
        mixed = []
        for order, star in zip(orders, host, strict=True):
            speckle = 1 + 0.1 * np.sin(np.linspace(0, 1.5, order.flux.size) + rng.uniform(0, 2 * np.pi))
            flux = order.flux / order.flux.mean() + share * speckle * star.flux
            sigma = np.sqrt(flux / (1 + _HOST_LIGHT)) / snr
            mixed.append(Order.clean(order.wavelength, rng.normal(flux, sigma), sigma))
        epochs.append(mixed)
    return SpectralSeries(epochs, planet.times), host
