"""Flux on evenly spaced velocity bins: the form in which every engine hands over a line profile.

An engine cuts the disk into pieces and shares each piece's flux among the three nearest bins with a
quadratic B-spline. That keeps the flux and the mean velocity, and adds exactly a quarter of a squared
spacing to the variance, which the Gaussian that broadens the bins then leaves out.
"""

import math
from typing import NamedTuple

import numpy as np

from .jit import Array, inline, kernel

FWHM = math.sqrt(8 * math.log(2))  # of a Gaussian, in sigmas
_SPLINE_WIDTH = 3  # bins that share one piece
_LANES = 4  # numbers that one vector instruction handles; the bins are a multiple of it
_LAST_PLACE = _SPLINE_WIDTH - 1 + 1e-6  # from the end; just short of where a piece would spill over it
_GAUSSIAN_REACH = 6  # sigmas; 2e-9 of a Gaussian lies further out
_PASSES_A_VARIANCE = 3  # a pass that adds a third of a squared spacing has the kurtosis of a Gaussian


class VelocityBins(NamedTuple):
    """The bins, and how finely an engine must cut the disk to fill them."""

    start: float
    spacing: float
    size: int
    detail: float  # the greatest velocity step between neighbouring pieces

    @classmethod
    def covering(cls, low: float, high: float, spacing: float, detail: float) -> "VelocityBins":
        """Bins from ``low`` to ``high``, with room for the spline."""
        size = _LANES * math.ceil(((high - low) / spacing + _SPLINE_WIDTH) / _LANES)
        return cls(float(low + high - (size - 1) * spacing) / 2, float(spacing), size, float(detail))

    @property
    def velocity(self) -> Array:
        """Where the bins are."""
        return self.start + self.spacing * np.arange(self.size)


@inline
def add_piece(out: Array, first: int, size: int, position: float, flux: float) -> None:
    """Add ``flux`` at ``position``, in spacings, to the ``size`` bins that start at ``out[first]``."""
    place = min(max(position - 0.5, 0.0), size - _LAST_PLACE)
    below = int(place)
    offset = place - below
    up = 0.5 * offset * offset * flux
    down = up + (0.5 - offset) * flux
    index = np.uint64(first + below)  # unsigned, which spares the test for negative indices
    out[index] += down
    out[index + np.uint64(1)] += flux - up - down
    out[index + np.uint64(2)] += up


@inline
def scatter(out: Array, position: Array, flux: Array) -> None:
    """`add_piece` for many pieces and one row of bins."""
    for k in range(flux.size):
        add_piece(out, 0, out.size, position[k], flux[k])


@kernel
def bin_pieces(bins: VelocityBins, velocity: Array, flux: Array, out: Array) -> None:
    """`scatter` for engines written in NumPy."""
    scatter(out, (velocity - bins.start) / bins.spacing, flux)


@inline
def residual_sigma(sigma: float, spacing: float) -> float:
    """The Gaussian that brings the bins' own blur up to ``sigma``."""
    return math.sqrt(sigma * sigma - 0.25 * spacing * spacing)


@kernel
def broaden(bins: VelocityBins, flux: Array, epoch: Array, velocity: Array, sigma: float) -> Array:
    """The profile, per unit velocity, of row ``epoch[k]`` of ``flux`` at ``velocity[k]``."""
    width = residual_sigma(sigma, bins.spacing) / bins.spacing
    shrink = math.exp(-1.0 / width**2)
    out = np.empty(velocity.size)
    for k in range(velocity.size):
        place = (velocity[k] - bins.start) / bins.spacing
        first = int(min(max(place - _GAUSSIAN_REACH * width, 0.0), bins.size))
        stop = int(max(min(place + _GAUSSIAN_REACH * width + 2, bins.size), 0.0))
        # A sampled Gaussian by recurrence: two exponentials a point instead of one a bin.
        weight = math.exp(-0.5 * ((first - place) / width) ** 2)
        ratio = math.exp(-(first - place + 0.5) / width**2)
        total = 0.0
        for cell in range(first, stop):
            total += weight * flux[epoch[k], cell]
            weight *= ratio
            ratio *= shrink
        out[k] = total / (math.sqrt(2 * math.pi) * width * bins.spacing)
    return out


@kernel
def widen(flux: Array, variances: Array) -> None:
    """Blur each block of ``flux`` in place by a variance in squared spacings, gently enough to stay Gaussian."""
    for block in range(len(flux)):
        passes = int(_PASSES_A_VARIANCE * variances[block]) + 1
        side = 0.5 * variances[block] / passes
        for row in range(flux.shape[1]):
            for _ in range(passes):
                before = 0.0
                for cell in range(flux.shape[2] - 1):
                    here = flux[block, row, cell]
                    flux[block, row, cell] += side * (before - 2 * here + flux[block, row, cell + 1])
                    before = here
