"""Flux on evenly spaced velocity nodes: the form in which every engine hands over a line profile.

An engine cuts the disk into pieces and shares each piece's flux among the three nearest nodes with a
quadratic B-spline. That keeps the flux and the mean velocity, and adds exactly a quarter of a squared
spacing to the variance, which the Gaussian that broadens the nodes then leaves out.
"""

import math
from typing import NamedTuple

import numpy as np

from .jit import Array, inline, kernel

FWHM = math.sqrt(8 * math.log(2))  # of a Gaussian, in sigmas


class Nodes(NamedTuple):
    """The nodes, and how finely an engine must cut the disk to fill them."""

    start: float
    spacing: float
    size: int
    detail: float  # the greatest velocity step between neighbouring pieces

    @classmethod
    def covering(cls, low: float, high: float, spacing: float, detail: float) -> "Nodes":
        """Nodes from ``low`` to ``high``, with room for the spline, in fours for the kernels."""
        size = 4 * math.ceil((high - low) / spacing / 4 + 0.75)
        return cls(float(low + high - (size - 1) * spacing) / 2, float(spacing), size, float(detail))

    @property
    def velocity(self) -> Array:
        """Where the nodes are."""
        return self.start + self.spacing * np.arange(self.size)


@inline
def add_piece(out: Array, first: int, size: int, position: float, flux: float) -> None:
    """Add ``flux`` at ``position``, in spacings, to the ``size`` nodes that start at ``out[first]``."""
    place = min(max(position - 0.5, 0.0), size - 2.000001)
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
    """`add_piece` for many pieces and one row of nodes."""
    for k in range(flux.size):
        add_piece(out, 0, out.size, position[k], flux[k])


@kernel
def bin_pieces(nodes: Nodes, velocity: Array, flux: Array, out: Array) -> None:
    """`scatter` for engines written in NumPy."""
    scatter(out, (velocity - nodes.start) / nodes.spacing, flux)


@inline
def residual_sigma(sigma: float, spacing: float) -> float:
    """The Gaussian that brings the nodes' own blur up to ``sigma``."""
    return math.sqrt(sigma * sigma - 0.25 * spacing * spacing)


@kernel
def broaden(nodes: Nodes, flux: Array, epoch: Array, velocity: Array, sigma: float) -> Array:
    """The profile, per unit velocity, of row ``epoch[k]`` of ``flux`` at ``velocity[k]``."""
    width = residual_sigma(sigma, nodes.spacing) / nodes.spacing
    shrink = math.exp(-1.0 / width**2)
    out = np.empty(velocity.size)
    for k in range(velocity.size):
        place = (velocity[k] - nodes.start) / nodes.spacing
        first = int(min(max(place - 6 * width, 0.0), nodes.size))
        stop = int(max(min(place + 6 * width + 2, nodes.size), 0.0))
        # A sampled Gaussian by recurrence: two exponentials a point instead of one a node.
        weight = math.exp(-0.5 * ((first - place) / width) ** 2)
        ratio = math.exp(-(first - place + 0.5) / width**2)
        total = 0.0
        for node in range(first, stop):
            total += weight * flux[epoch[k], node]
            weight *= ratio
            ratio *= shrink
        out[k] = total / (math.sqrt(2 * math.pi) * width * nodes.spacing)
    return out
