"""Cloudy surfaces and bad nights that no prior of the fits drew, observed with the grid engine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from .. import simulate
from .._units import KMS, LIGHT_SPEED
from ..data.meta import Keyword
from ..data.order import Order, to_orders
from ..data.profiles import LineProfiles
from ..data.series import SpectralSeries
from ..geometry.sphere import Pixels
from ..inference.fitting.fitter import DynestyFitter
from ..inference.fitting.result import FitResult
from ..lsd.operator import LSD
from ..maps.grids import grid
from ..maps.surface import SurfaceMap
from ..models.features import CircularSpot
from ..models.target import RotatingTarget

if TYPE_CHECKING:
    from specutils import Spectrum

BODY = {"vsini": 26 * KMS, "inclination": 70 * u.deg, "period": 5 * u.h, "limb_darkening": 0.4, "broadening": 6 * KMS}
CLOUDS = ("smooth", "patchy", "banded")
GRID = np.linspace(-42, 42, 43) * KMS
COARSE = {"pixels": 1000, "resolution": 6 * u.deg, "progress": False}  # for invert
ONE_ROTATION = np.arange(14) * 5 / 14 * u.h


@cache
def template() -> list[Spectrum]:
    """Four short orders, with about as much information as the spectra of Luhman 16B hold at equal noise."""
    return [
        simulate.template([start, start + 0.011] * u.um, 70, seed=k)
        for k, start in enumerate(2.29 + 0.014 * np.arange(4))
    ]


def clouds(kind: str, rms: float, rng: np.random.Generator) -> np.ndarray:
    """Departures of the brightness from 1 on pixels of 3 degrees: a sum of plane waves with a power-law spectrum."""
    lon, lat = np.radians(np.meshgrid(*grid(60, 120)))
    waves = rng.standard_normal((80, 3))
    lengths = np.exp(rng.uniform(np.log(1.0), np.log(rng.uniform(5, 12)), 80))
    waves *= (lengths / np.linalg.norm(waves, axis=1))[:, None] * ((0.5, 0.5, 1.8) if kind == "banded" else 1)
    field = np.cos(Pixels(lon.ravel(), lat.ravel()).vectors() @ waves.T + rng.uniform(0, 2 * np.pi, 80)).sum(axis=1)
    if kind == "patchy":  # two levels with sharp edges
        field = np.tanh(6 * (field / field.std() - rng.uniform(-0.6, 0.6)))
    return departures(field.reshape(lon.shape), rms)


def departures(field: np.ndarray, rms: float) -> np.ndarray:
    """A map less its mean over the sphere, and scaled to this ``rms``."""
    area = np.cos(np.radians(np.meshgrid(*grid(*field.shape))[1]))
    field = field - np.average(field, weights=area)
    return rms * field / np.sqrt(np.average(field**2, weights=area))


def cap(lon: float, lat: float, radius: float, contrast: float) -> CircularSpot:
    """A spot from bare degrees."""
    return CircularSpot(lon * u.deg, lat * u.deg, radius * u.deg, contrast)


def featureless(**body: Keyword) -> RotatingTarget:
    """The usual body, with any of its properties changed."""
    return RotatingTarget(None, **BODY | body)


def fit_spot(profiles: LineProfiles, nlive: int, seed: int, plain: bool = False, **body: Keyword) -> FitResult:
    """One spot, fitted with the defaults or, if ``plain``, without texture and line noise."""
    fitter = DynestyFitter(nlive, seed, progress=False, texture=not plain, correlated_noise=not plain)
    fitter(RotatingTarget(CircularSpot(), **BODY | body), profiles)
    return fitter.result


def observe(
    surface: Sequence[CircularSpot | np.ndarray],
    snr: float,
    seed: int,
    times: u.Quantity = ONE_ROTATION,
    **body: Keyword,
) -> SpectralSeries:
    """Spectra of features and of arrays of departures."""
    parts = [SurfaceMap(1 + part) if isinstance(part, np.ndarray) else part for part in surface]
    truth = RotatingTarget(parts, engine="grid" if parts else "exact", **BODY | body)
    return simulate.spectra(truth, template(), times, snr=snr, seed=seed)


def drift(count: int, rng: np.random.Generator) -> np.ndarray:
    """Unit rms: a slow swing, with some random walk."""
    walk = rng.standard_normal(count).cumsum()
    time = np.linspace(0, 1, count)
    swing = np.sin(2 * np.pi * (rng.uniform(0.2, 1.2) * time + rng.random())) + rng.uniform(0, 0.5) * walk
    return (swing - swing.mean()) / swing.std()


def bad_night(series: SpectralSeries, snr: float, rng: np.random.Generator, size: float = 1.0) -> SpectralSeries:
    """Add noise, and drifts of focus (20%), wavelengths (0.7 km/s), water (3%) and fringes (0.4%)."""
    focus, shift, water, phase = (drift(len(series), rng) for _ in range(4))
    epochs: list[list[Order]] = [[] for _ in series.orders]
    for orders in zip(*series.orders, strict=True):
        x = LIGHT_SPEED * np.log(orders[0].wavelength)
        lines = np.exp(-0.5 * ((x[:, None] - rng.uniform(x[0], x[-1], 12)) / 3) ** 2) @ rng.random(12)
        ripple = 2 * np.pi * (x / rng.uniform(20, 120) + rng.random())
        for k, order in enumerate(orders):
            spline = CubicSpline(x, order.flux)
            place = x - 0.7 * size * shift[k]
            flux = spline(place) + 0.5 * (6 / 2.355) ** 2 * ((1 + 0.2 * size * focus[k]) ** 2 - 1) * spline(place, 2)
            flux *= (1 - 0.03 * size * water[k] * lines) * (1 + 0.004 * size * np.sin(ripple + phase[k]))
            epochs[k].append(Order.clean(order.wavelength, rng.normal(flux, 1 / snr), 1 / snr))
    return SpectralSeries(epochs, series.times)


def deconvolve(series: SpectralSeries, **options: Keyword) -> LineProfiles:
    """The profiles, on a grid that holds the line."""
    return LSD(template(), GRID, **options)(series)


def other_template(rng: np.random.Generator, error: float, factor: float = 1.0) -> list[Spectrum]:
    """`template` with its lines ``factor`` times as strong, and each wrong by a share of about ``error``."""
    orders = to_orders(template(), "")
    fields = (gaussian_filter1d(rng.standard_normal(order.flux.size), order.flux.size / 250) for order in orders)
    pairs = zip(orders, fields, strict=True)
    return [replace(o, flux=o.flux ** (factor * np.exp(error * f / f.std()))).to_spectrum() for o, f in pairs]
