"""Each epoch's velocity, from the profiles alone."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from ..data.profiles import LineProfiles
from .line_fit import full_width

_UPSAMPLING = 8  # of the cross-correlation, on which a parabola then finds the peak to 1e-3 of a bin
_ROUNDS = 3  # of aligning the epochs and averaging them; the velocities change by under 1% of their errors after that
_CONTINUUM_PERCENTILE = 20  # of a profile's depths: most grids are at least two fifths continuum
_FLANK = 0.05, 0.5  # of the line's height: where spots, which fade towards the limb, change it least


class Depths(NamedTuple):
    """Lines that stand up from zero: epochs x velocities on an even grid, without gaps. ``weights`` are 0 in those."""

    velocity: np.ndarray
    values: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, profiles: LineProfiles) -> "Depths":
        """On a grid with the profiles' ends and size."""
        given = profiles.velocity.value
        velocity = np.linspace(given[0], given[-1], given.size)
        sign = -1 if profiles.kind == "absorption" else 1
        values = []
        weights = []
        for row, errors in zip(profiles.values.value, profiles.uncertainty.value, strict=True):
            good = np.isfinite(row + errors)
            depths = sign * np.interp(velocity, given[good], row[good])
            values.append(depths - np.percentile(depths, _CONTINUUM_PERCENTILE))
            weights.append(np.interp(velocity, given, np.where(good, errors, np.inf) ** -2.0))
        return cls(velocity, np.array(values), np.array(weights))

    @property
    def step(self) -> float:
        """Of the grid."""
        return float(self.velocity[1] - self.velocity[0])

    def moved(self, speeds: np.ndarray) -> np.ndarray:
        """The values, each epoch with a velocity added."""
        length = fft.next_fast_len(2 * self.velocity.size, real=True)
        turns = np.exp(-2j * np.pi * np.outer(speeds, fft.rfftfreq(length, self.step)))
        return fft.irfft(fft.rfft(self.values, length) * turns, length)[:, : self.velocity.size]

    def mean(self, speeds: np.ndarray) -> np.ndarray:
        """The weighted mean line, once these velocities are taken out."""
        return np.average(self.moved(-speeds), axis=0, weights=np.median(self.weights, axis=1) + np.finfo(float).tiny)


class Motion(NamedTuple):
    """Each epoch's ``speeds`` against the mean ``line``, their ``errors`` from noise, and that line's FWHM."""

    speeds: np.ndarray
    errors: np.ndarray
    line: np.ndarray
    width: float


def _peaks(depths: Depths, template: np.ndarray) -> np.ndarray:
    """Where each epoch's cross-correlation with a template is highest."""
    length = fft.next_fast_len(2 * template.size, real=True)
    size = _UPSAMPLING * length
    correlation = fft.irfft(fft.rfft(depths.values, length) * fft.rfft(template, length).conj(), size)
    peak = correlation.argmax(axis=1)
    before, top, after = (correlation[np.arange(peak.size), (peak + side) % size] for side in (-1, 0, 1))
    place = peak + 0.5 * (after - before) / np.maximum(2 * top - before - after, np.finfo(float).tiny)
    return ((place + size / 2) % size - size / 2) * depths.step / _UPSAMPLING


def motion_of(depths: Depths) -> Motion:
    """By cross-correlation, at first with the least noisy epoch and then with the mean."""
    line = depths.values[np.median(depths.weights, axis=1).argmax()]
    for _ in range(_ROUNDS):
        # Smoothing keeps an epoch from matching its own noise in the mean.
        speeds = _peaks(depths, gaussian_filter1d(line, 1.0))
        speeds -= np.median(speeds)
        line = depths.mean(speeds)
    slope = np.gradient(gaussian_filter1d(line, 1.0), depths.step)
    errors = (np.median(depths.weights, axis=1) * (slope @ slope) + np.finfo(float).eps) ** -0.5
    return Motion(speeds, errors, line, full_width(depths.velocity, line))


def flank_speeds(depths: Depths, motion: Motion) -> np.ndarray:
    """The blue and the red flank x epochs: the velocity of the line's outer part on that side."""
    line = gaussian_filter1d(motion.line, 0.7)
    slope = np.gradient(line, depths.step)
    is_outer = (line > _FLANK[0] * line.max()) & (line < _FLANK[1] * line.max())
    aligned = depths.moved(-motion.speeds)
    scales = aligned @ line / (motion.line @ line)
    changes = aligned / np.where(scales > 0, scales, 1)[:, None] - motion.line
    is_blue = np.arange(line.size) < line.argmax()
    flanks = np.array([slope * is_outer * is_blue, slope * is_outer * ~is_blue])
    return motion.speeds - flanks @ changes.T / np.maximum(flanks @ slope, np.finfo(float).tiny)[:, None]
