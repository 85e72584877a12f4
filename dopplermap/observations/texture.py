"""Texture: brightness that varies at random over the sphere, as the data see it through the rotation."""

import math
from typing import NamedTuple

import numpy as np

from ..engines import layout as at
from ..geometry.sphere import squared_exponential
from .curves import LightCurveLikelihood
from .noise import Noise
from .rings import RingResponse

AMPLITUDES = np.geomspace(0.005, 0.32, 19)  # the standard deviation of the brightness; log-uniform
LENGTH_SCALES = (10.0, 16.0, 25.0, 40.0)  # degrees
_SEEN = 2.0  # the least variance of a pattern at unit amplitude, against the noise, that is kept
_MOST_EVOLVING = 1200  # patterns


class Patterns(NamedTuple):
    """Texture of one ``length_scale`` that lasts for ``timescale`` days, as the few patterns that the data see.

    At unit amplitude the residuals are ``z @ seen`` and the harmonics ``root * (z @ directions)``, where ``z`` has
    unit variance. For texture that evolves, the harmonics are those at the middle of the data.
    """

    seen: np.ndarray
    directions: np.ndarray
    root: np.ndarray
    length_scale: float
    timescale: float = math.inf


def leading_patterns(matrix: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """``matrix`` as ``seen.T @ directions``, with orthonormal directions, less those of a variance below ``least``."""
    wide = matrix.shape[0] < matrix.shape[1]
    values, vectors = np.linalg.eigh(matrix @ matrix.T if wide else matrix.T @ matrix)
    keep = values > max(least, 1e-12 * values[-1])
    directions = (vectors[:, keep] / np.sqrt(values[keep])).T @ matrix if wide else vectors[:, keep].T
    return directions @ matrix.T, directions


def bumps(days: np.ndarray, timescale: float, observed: np.ndarray) -> np.ndarray:
    """Days x knots: weights that give a correlation of ``exp(-(lag / timescale)**2 / 2)`` near ``observed`` days."""
    steps = np.unique(np.round(observed / timescale / 0.8)[:, None] + np.arange(-2, 3))
    return np.exp(-((days[:, None] / timescale - 0.8 * steps) ** 2)) * (0.8**2 * 2 / np.pi) ** 0.25


def ring_response(noise: Noise, params: np.ndarray, length_scale: float = LENGTH_SCALES[0]) -> RingResponse:
    """The response to all the harmonics that texture of this scale holds and the data can show."""
    lmax = round(math.sqrt(squared_exponential(math.radians(length_scale)).size + 1)) - 1
    return RingResponse(
        noise.likelihood, params, min(lmax, 10) if isinstance(noise.likelihood, LightCurveLikelihood) else lmax
    )


def static_patterns(matrix: np.ndarray, noise: Noise, length_scale: float) -> Patterns:
    """Texture that does not change, from the response ``matrix`` to harmonics."""
    root = np.sqrt(squared_exponential(math.radians(length_scale)))[: matrix.shape[1]]
    return Patterns(*leading_patterns(matrix[:, : root.size] * root, _SEEN * noise.error**2), root, length_scale)


def texture_patterns(noise: Noise, params: np.ndarray, backwards: bool = False) -> list[Patterns]:
    """Every kind of texture that is allowed for. Over more than three rotations, some kinds evolve."""
    days, period = noise.likelihood.days, params[at.PERIOD]
    matrix = ring_response(noise, params).matrix(-days if backwards else days)
    found = [static_patterns(matrix, noise, length) for length in LENGTH_SCALES]
    if (span := np.ptp(days)) > 3 * period:
        still = found[1]
        for timescale in {1.5 * period, max(span / 4, 3 * period)}:
            weights = bumps(np.append(noise.days, np.median(days)), timescale, np.unique(days))
            size = len(still.seen) * weights.shape[1]
            if 0 < min(size, noise.days.size) <= _MOST_EVOLVING and size * noise.days.size < 5e7:
                changing = (weights[:-1, :, None] * still.seen.T[:, None]).reshape(noise.days.size, size)
                seen, directions = leading_patterns(changing, 10 * _SEEN * noise.error**2)
                middle = weights[-1] @ directions.reshape(len(seen), weights.shape[1], len(still.seen))
                found.append(still._replace(seen=seen, directions=middle @ still.directions, timescale=timescale))
    return found
