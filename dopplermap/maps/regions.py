"""Regions of a spectral map that behave alike."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from .grids import wrapped

if TYPE_CHECKING:
    from specutils import Spectrum

TINY = 1e-30  # added to a divisor that may be zero
_SWEEPS = 6  # over the corners of the simplex, which stop moving after two or three


@dataclass(frozen=True, eq=False)
class Region:
    """Longitudes that share a spectrum.

    Attributes
    ----------
    mask : ndarray
        Latitudes x longitudes; true within the region.
    lon, lon_error : `~astropy.units.Quantity`
        Where its spectrum is purest.
    contrast, contrast_error : ndarray
        Its brightness over the whole surface's mean, less 1, at each wavelength.
    spectrum : specutils spectrum or None
        The flux that the body would have if it were all like this region, with its errors. None for bands
        whose wavelengths are unknown.
    """

    mask: np.ndarray
    lon: u.Quantity
    lon_error: u.Quantity
    contrast: np.ndarray
    contrast_error: np.ndarray
    spectrum: Spectrum | None


def memberships(mean: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """How to turn a spectrum into its shares of ``count`` extreme ones: a matrix and an offset.

    ``mean`` is longitudes x wavelengths. The extremes are the corners of the largest simplex among its rows.
    """
    axes = np.linalg.svd(mean, full_matrices=False)[2][: count - 1].T
    axes /= np.abs(mean @ axes).max()
    points = np.column_stack([mean @ axes, np.ones(len(mean))])
    corners = np.linspace(0, len(mean), count, endpoint=False).astype(int)
    for corner in np.tile(np.arange(count), _SWEEPS):
        simplices = np.tile(points[corners], (len(points), 1, 1))
        simplices[:, corner] = points
        corners[corner] = np.abs(np.linalg.det(simplices)).argmax()
    inverse = np.linalg.pinv(points[np.sort(corners)])
    return axes @ inverse[:-1], inverse[-1]


def peak_positions(curves: np.ndarray) -> np.ndarray:
    """Where each row of a periodic function is highest, in columns, from a parabola through its three top points."""
    rows = np.arange(len(curves))
    top = curves.argmax(axis=1)
    before, middle, after = (curves[rows, (top + step) % curves.shape[1]] for step in (-1, 0, 1))
    return top + 0.5 * (after - before) / np.maximum(2 * middle - before - after, TINY)


def peak_longitudes(shares: np.ndarray, lon: np.ndarray) -> tuple[float, float]:
    """The circular mean and spread, over draws x longitudes, of where a share is highest."""
    peaks = lon[0] + 360 / lon.size * peak_positions(shares)
    centre = np.degrees(np.angle(np.exp(1j * np.radians(peaks)).mean()))
    return float(centre), float(np.sqrt(np.mean(wrapped(peaks - centre) ** 2)))
