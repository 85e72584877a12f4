"""Spots that resemble a map."""

import astropy.units as u
import numpy as np
from scipy.ndimage import label

from ..models.features import CircularSpot


def guess_spots(lon: np.ndarray, lat: np.ndarray, darkness: np.ndarray, score: np.ndarray, count: int) -> list:
    """Up to ``count`` spots: the patches round the extremes of ``score``, cut at half their height."""
    east, north = np.radians(np.meshgrid(lon, lat))
    area = np.cos(north) * 4 * np.pi / np.cos(north).sum()
    vectors = np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)
    score, spots = np.abs(score) * np.sign(darkness), list[CircularSpot]()
    while len(spots) < count and score.any():
        row, column = np.unravel_index(np.argmax(np.abs(score)), score.shape)
        shift, height = lon.size // 2 - column, score / score[row, column] - 0.5  # the shift avoids the seam
        labels = label(np.roll(height > 0, shift, axis=1))[0]
        patch = np.roll(labels == labels[row, lon.size // 2], -shift, axis=1)
        x, y, z = centre = (area * height**2)[patch] @ vectors[patch]
        radius = min(np.arccos(1 - area[patch].sum() / (2 * np.pi)), 0.5 * np.pi)
        contrast = np.clip(np.average(darkness[patch], weights=area[patch]), -1, 1)
        spots.append(
            CircularSpot(np.arctan2(y, x) * u.rad, np.arctan2(z, np.hypot(x, y)) * u.rad, radius * u.rad, contrast)
        )
        score[patch | (vectors @ centre > np.cos(min(1.5 * radius, np.pi)) * np.linalg.norm(centre))] = 0
    return spots
