"""Regions of a spectral map that behave alike."""

from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np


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
    spectrum: Any


def memberships(mean: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """How to turn a spectrum into its shares of ``count`` extreme ones: a matrix and an offset.

    ``mean`` is longitudes x wavelengths. The extremes are the corners of the largest simplex among its rows.
    """
    axes = np.linalg.svd(mean, full_matrices=False)[2][: count - 1].T
    points = np.column_stack([mean @ axes / np.abs(mean @ axes).max(), np.ones(len(mean))])
    corners = np.linspace(0, len(mean), count, endpoint=False).astype(int)
    for place in np.tile(np.arange(count), 6):
        trials = np.tile(points[corners], (len(points), 1, 1))
        trials[:, place] = points
        corners[place] = np.abs(np.linalg.det(trials)).argmax()
    inverse = np.linalg.pinv(points[np.sort(corners)])
    return axes / np.abs(mean @ axes).max() @ inverse[:-1], inverse[-1]


def peak_longitudes(shares: np.ndarray, lon: np.ndarray) -> tuple[float, float]:
    """The circular mean and spread, over draws x longitudes, of where a share is highest."""
    rows, top = np.arange(len(shares)), shares.argmax(axis=1)
    low, middle, high = (shares[rows, (top + step) % lon.size] for step in (-1, 0, 1))
    peaks = lon[top] + 360 / lon.size * 0.5 * (high - low) / np.maximum(2 * middle - low - high, 1e-30)
    centre = np.degrees(np.angle(np.exp(1j * np.radians(peaks)).mean()))
    return float(centre), float(np.sqrt(np.mean(((peaks - centre + 180) % 360 - 180) ** 2)))
