"""An equal-area grid, real spherical harmonics and the spectra of random surfaces. Angles are in radians."""

from typing import NamedTuple

import numpy as np
from scipy.special import ive, sph_legendre_p_all

REACH = 4.0  # degrees beyond this many over the length scale hold 3e-4 of the variance
_LEAST_LMAX = 4  # so that even the smoothest surface has several degrees
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_BLOCK = 1000  # points whose Legendre functions, of every degree and order, are in memory together
_LATITUDE_STEP = 1e-5  # of a one-sided difference; the derivative is then good to about the degree times this


class Pixels(NamedTuple):
    """Points that each stand for the same area."""

    lon: np.ndarray
    lat: np.ndarray

    @classmethod
    def fibonacci(cls, count: int) -> "Pixels":
        """A spiral with the golden angle between turns (Gonzalez 2010)."""
        index = np.arange(count) + 0.5
        lon = (index * _GOLDEN_ANGLE) % (2 * np.pi) - np.pi
        return cls(lon, np.arcsin(2 * index / count - 1))

    @property
    def area(self) -> float:
        """Of one pixel, in steradians."""
        return 4 * np.pi / self.lon.size

    def vectors(self) -> np.ndarray:
        """Unit vectors, one a row."""
        cos_lat = np.cos(self.lat)
        return np.column_stack([cos_lat * np.cos(self.lon), cos_lat * np.sin(self.lon), np.sin(self.lat)])

    def subdivided(self, side: int) -> "Pixels":
        """``side`` by ``side`` points over each pixel, one set a row."""
        offsets = ((np.arange(side) + 0.5) / side - 0.5) * np.sqrt(self.area)
        east, north = (part.reshape(-1, 1) for part in np.meshgrid(offsets, offsets))
        out = np.cos(self.lat) - north * np.sin(self.lat)
        up = np.sin(self.lat) + north * np.cos(self.lat)
        return Pixels(self.lon + np.arctan2(east, out), np.arctan2(up, np.hypot(east, out)))


def degrees_and_orders(lmax: int) -> tuple[np.ndarray, np.ndarray]:
    """L and m of each harmonic from l = 1. The mean brightness, l = 0, is 1 by definition."""
    index = np.arange(1, (lmax + 1) ** 2)
    degree = np.floor(np.sqrt(index)).astype(int)
    return degree, index - degree * (degree + 1)


def _column(degree: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The inverse of `degrees_and_orders`."""
    return degree * (degree + 1) + order - 1


def _fourier_terms(lon: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """Longitudes x orders: cosines for m >= 0 and sines for m < 0."""
    return np.cos(np.outer(lon, np.abs(orders)) - 0.5 * np.pi * (orders < 0))


def harmonics(lon: np.ndarray, lat: np.ndarray, lmax: int) -> np.ndarray:
    """Orthonormal harmonics, points x coefficients: cosines for m > 0 and sines for m < 0, without the sign (-1)**m."""
    degree, order = degrees_and_orders(lmax)
    orders = np.arange(-lmax, lmax + 1)
    norms = np.where(orders, np.sqrt(2) * (-1.0) ** orders, 1)
    out = np.empty((lon.size, degree.size))
    for first in range(0, lon.size, _BLOCK):
        rows = slice(first, first + _BLOCK)
        latitudes, ring = np.unique(lat[rows], return_inverse=True)
        legendre = sph_legendre_p_all(lmax, lmax, 0.5 * np.pi - latitudes)[0][degree, np.abs(order)].T
        fourier = _fourier_terms(lon[rows], orders) * norms
        out[rows] = legendre[ring] * fourier[:, order + lmax]
    return out


def _unit_variance(power: np.ndarray) -> np.ndarray:
    return power * 4 * np.pi / power.sum()


def squared_exponential(length_scale: float) -> np.ndarray:
    """Variances of the coefficients for a covariance of ``exp(-chord**2 / (2 length_scale**2))``, less its mean."""
    degree, _ = degrees_and_orders(max(int(REACH / length_scale), _LEAST_LMAX))
    return _unit_variance(ive(degree + 0.5, length_scale**-2))


def tikhonov(lmax: int) -> np.ndarray:
    """Variances of the coefficients for a penalty on the mean squared gradient."""
    degree, _ = degrees_and_orders(lmax)
    return _unit_variance(1 / (degree * (degree + 1)))


def synthesize(coefficients: np.ndarray, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Rows of coefficients as maps of ``lat`` x ``lon``."""
    lmax = round(np.sqrt(coefficients.shape[1] + 1)) - 1
    degree, order = degrees_and_orders(lmax)
    orders = np.arange(-lmax, lmax + 1)
    legendre = harmonics(np.zeros(lat.size), lat, lmax)[:, _column(degree, np.abs(order))]
    rings = np.stack([coefficients[:, order == m] @ legendre[:, order == m].T for m in orders], axis=-1)
    return rings @ _fourier_terms(lon, orders).T


def field_harmonics(lon: np.ndarray, lat: np.ndarray, lmax: int) -> np.ndarray:
    """The radial, azimuthal and meridional field x points x coefficients (Donati et al. 2006).

    The coefficients come in three runs: of a potential field, of a tangential poloidal field that adds to that one's,
    and of a toroidal field.
    """
    degree, order = degrees_and_orders(lmax)
    values = harmonics(lon, lat, lmax)
    north = (harmonics(lon, lat + _LATITUDE_STEP, lmax) - values) / _LATITUDE_STEP / (degree + 1)
    east = -order * values[:, _column(degree, -order)] / np.cos(lat)[:, None] / (degree + 1)
    zeros = np.zeros(values.shape)
    radial = np.hstack([values, zeros, zeros])
    azimuthal = np.hstack([-east, -east, -north])
    meridional = np.hstack([-north, -north, east])
    return np.array([radial, azimuthal, meridional])


def turned(coefficients: np.ndarray, angle: float) -> np.ndarray:
    """The harmonics of the same surface, moved ``angle`` radians to the east."""
    degree, order = degrees_and_orders(round(np.sqrt(coefficients.size + 1)) - 1)
    partners = coefficients[degree * (degree + 1) - order - 1]
    return coefficients * np.cos(order * angle) - partners * np.sin(order * angle)
