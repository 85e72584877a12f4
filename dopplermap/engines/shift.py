"""Flux on velocity bins, moved by an orbit."""

import math

import numpy as np

from .jit import Array, inline, kernel

TAPS = 8  # of Lagrange's interpolation, which keeps a broadened profile within 2e-4 of its height
_BEHIND = TAPS // 2 - 1
_DENOMINATORS = tuple(1.0 / math.prod(tap - other for other in range(TAPS) if other != tap) for tap in range(TAPS))


@inline
def _fill_taps(fraction: float, taps: Array) -> None:
    """The shares of a bin's flux that move it by ``fraction`` of a spacing and keep its shape."""
    product = 1.0
    for tap in range(TAPS):
        taps[tap] = product * _DENOMINATORS[tap]
        product *= fraction + _BEHIND - tap
    product = 1.0
    for tap in range(TAPS - 1, -1, -1):
        taps[tap] *= product
        product *= fraction + _BEHIND - tap


@kernel
def shifted_changes(changes: Array, disk: Array, shifts: Array, weights: Array) -> Array:
    """Bodies x exposures x bins: the moving lines, averaged over each exposure, less the ``disk`` at rest.

    ``changes`` has a row for each instant. ``shifts`` is in spacings, for bodies x exposures x instants. A line
    moves by at most a quarter of the bins, so that it never leaves them; the end bins gather what does.
    """
    bodies, exposures, instants = shifts.shape
    size = disk.shape[1]
    most = size // 4
    margin = most + TAPS
    out = np.empty((bodies, exposures, size))
    line = np.empty(size)
    moved = np.empty(size + 2 * margin)
    taps = np.empty(TAPS)
    for body in range(bodies):
        for exposure in range(exposures):
            moved[:] = 0.0
            for instant in range(instants):
                row = changes[body, exposure * instants + instant]
                for cell in range(size):
                    line[cell] = weights[instant] * (disk[body, cell] + row[cell])
                shift = min(max(shifts[body, exposure, instant], -most), most)
                whole = math.floor(shift)
                _fill_taps(shift - whole, taps)
                for tap in range(TAPS):
                    share = taps[tap]
                    target = moved[margin + whole - _BEHIND + tap :]
                    for cell in range(size):
                        target[cell] += share * line[cell]
            for cell in range(margin):
                moved[margin] += moved[cell]
                moved[margin + size - 1] += moved[margin + size + cell]
            for cell in range(size):
                out[body, exposure, cell] = moved[margin + cell] - disk[body, cell]
    return out
