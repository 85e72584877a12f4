"""Spots that resemble a map."""

import astropy.units as u
import numpy as np
from scipy.ndimage import label

from ..models.features import CircularSpot
from .grids import unit_vectors

_CLEARED_RADII = 1.5  # round each spot found, so that its own wings are not taken for the next


def _patch_at(mask: np.ndarray, row: int, column: int) -> np.ndarray:
    """The connected part of ``mask`` that holds this pixel. It is moved to the middle, away from the seam."""
    middle = mask.shape[1] // 2
    labels = label(np.roll(mask, middle - column, axis=1))[0]
    return np.roll(labels == labels[row, middle], column - middle, axis=1)


def guess_spots(
    lon: np.ndarray, lat: np.ndarray, darkness: np.ndarray, score: np.ndarray, count: int
) -> list[CircularSpot]:
    """Up to ``count`` spots: the patches round the extremes of ``score``, cut at half their height."""
    vectors = unit_vectors(lon, lat[:, None])
    area = np.outer(np.cos(np.radians(lat)), np.ones(lon.size))
    area *= 4 * np.pi / area.sum()
    score = np.abs(score) * np.sign(darkness)
    spots: list[CircularSpot] = []
    while len(spots) < count and score.any():
        row, column = np.unravel_index(np.argmax(np.abs(score)), score.shape)
        height = score / score[row, column] - 0.5
        patch = _patch_at(height > 0, int(row), int(column))

        centre = (area * height**2)[patch] @ vectors[patch]
        centre /= np.linalg.norm(centre)
        spot_lon = np.arctan2(centre[1], centre[0])
        spot_lat = np.arctan2(centre[2], np.hypot(centre[0], centre[1]))
        radius = min(np.arccos(1 - area[patch].sum() / (2 * np.pi)), 0.5 * np.pi)
        contrast = np.clip(np.average(darkness[patch], weights=area[patch]), -1, 1)
        spots.append(CircularSpot(spot_lon * u.rad, spot_lat * u.rad, radius * u.rad, contrast))
        score[patch | (vectors @ centre > np.cos(_CLEARED_RADII * radius))] = 0
    return spots
