"""Priors on a sphere's brightness, as shapes for its spherical harmonics."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from ..geometry import sphere
from .patterns import leading_eigenvectors
from .shape import Shape

# The brightness's standard deviation, log-uniform. The steps cost at most 1 in log evidence for 300 measured numbers.
AMPLITUDES = np.geomspace(0.005, 0.5, 41)
_LAST_DEGREE = 400  # a spectrum is summed this far, which is detail of half a degree


@dataclass(frozen=True)
class SurfacePrior(ABC):
    """A prior on the brightness. A new one needs only `shapes`."""

    amplitudes: np.ndarray = field(default_factory=AMPLITUDES.copy, compare=False, repr=False)

    @abstractmethod
    def shapes(self, lmax: int) -> list[Shape]:
        """The alternatives that the evidence weighs, the smoothest last, for the harmonics of degree 1 to ``lmax``."""

    def isotropic(self, power: Callable[[np.ndarray], np.ndarray], lmax: int, **hyperparameters: float) -> Shape:
        """The shape whose harmonics have variances in proportion to ``power(degree)``, and whose own variance is 1."""
        degrees = np.arange(1, _LAST_DEGREE + 1)
        spectrum = np.asarray(power(degrees), float)
        at_one_place = spectrum * (2 * degrees + 1) / (4 * np.pi)
        total = at_one_place.sum()
        variances = spectrum[sphere.degrees_and_orders(lmax)[0] - 1] / total
        return Shape(variances, self.amplitudes, hyperparameters, unresolved=float(at_one_place[lmax:].sum() / total))


@dataclass(frozen=True)
class Matern(SurfacePrior):
    """The default: surfaces from rough to smooth, all with some detail on every scale (Guinness & Fuentes 2016)."""

    # Pairs of the smoothness nu, and the degree below which the spectrum is flat. Sharp edges make nu = 1/2.
    choices: Sequence[tuple[float, float]] = ((1.0, 10.0), (0.5, 2.5), (1.5, 6.0), (1.5, 2.0))

    def shapes(self, lmax: int) -> list[Shape]:
        """One for each of the ``choices``."""
        return [self._shape(smoothness, corner, lmax) for smoothness, corner in self.choices]

    def _shape(self, smoothness: float, corner: float, lmax: int) -> Shape:
        def power(degree: np.ndarray) -> np.ndarray:
            return (corner**2 + degree * (degree + 1)) ** -(smoothness + 1)

        length_scale = math.degrees(math.sqrt(2 * smoothness) / corner)
        return self.isotropic(power, lmax, length_scale_deg=round(length_scale, 1), smoothness=smoothness)


@dataclass(frozen=True)
class SquaredExponential(SurfacePrior):
    """A surface with no detail much finer than ``length_scale`` radians."""

    length_scale: float = 0.4

    def shapes(self, lmax: int) -> list[Shape]:
        """Its one shape."""
        variances = sphere.squared_exponential(self.length_scale)[: (lmax + 1) ** 2 - 1]
        return [Shape(variances, self.amplitudes, {"length_scale_deg": math.degrees(self.length_scale)})]


@dataclass(frozen=True)
class Tikhonov(SurfacePrior):
    """A penalty on the mean squared gradient, and no detail past the last degree."""

    def shapes(self, lmax: int) -> list[Shape]:
        """Its one shape."""
        return [Shape(sphere.tikhonov(lmax), self.amplitudes)]


def degree_of(size: int) -> int:
    """The highest degree among so many harmonics."""
    return round(math.sqrt(size + 1)) - 1


def zonal_harmonics(lmax: int) -> np.ndarray:
    """Where the harmonics that do not depend on longitude lie among all up to ``lmax``."""
    return np.flatnonzero(sphere.degrees_and_orders(lmax)[1] == 0)


def with_zonal_factor(shape: Shape, factor: float) -> Shape:
    """``shape``, with the variance of its bands and caps multiplied."""
    variances = shape.variances.copy()
    variances[zonal_harmonics(degree_of(variances.size))] *= factor
    return replace(shape, variances=variances)


_BAND_WIDTH = math.radians(25)  # over which brightness stays correlated in latitude: a giant planet's belts and zones
_CAP_EDGE = math.radians(58)  # the latitude at which published polar caps have half their depth, give or take 15 deg
_CAP_SOFTNESS = math.radians(6)
_BAND_AMPLITUDES = np.geomspace(0.004, 0.25, 19)
_CAP_AMPLITUDES = np.geomspace(0.25, 0.8, 5)  # a cap that is called one is at least a quarter dark
_BANDS_BESIDE_A_CAP = (0.04, 0.25)  # their amplitude over the cap's


@dataclass(frozen=True)
class ZonalPrior:
    """Bands and polar caps: the part of a surface that rotation never changes.

    It is independent of the rest, since a surface with faint spots or none can still have a dark cap. Its own
    coefficients are those of independent bands, and then of independent caps.
    """

    lmax: int

    @property
    def to_harmonics(self) -> np.ndarray:
        """Its coefficients x the zonal harmonics of degree 1 to ``lmax``."""
        return np.vstack(_zonal_patterns(self.lmax))

    def shapes(self, least_bands: float = 0.0) -> list[Shape]:
        """Bands alone, and a cap with faint or strong bands. Bands have an amplitude of at least ``least_bands``."""
        counts = [len(patterns) for patterns in _zonal_patterns(self.lmax)]
        shapes = [Shape(np.repeat([1.0, 0.0], counts), np.hypot(_BAND_AMPLITUDES, least_bands), {"cap": 0.0})]
        for ratio in _BANDS_BESIDE_A_CAP:
            bands = ratio**2 + (least_bands / np.median(_CAP_AMPLITUDES)) ** 2
            shapes.append(Shape(np.repeat([bands, 1.0], counts), _CAP_AMPLITUDES, {"cap": 1.0}, weight=0.5))
        return shapes

    def covariance(self, has_caps: bool) -> np.ndarray:
        """Among the zonal harmonics: of bands, or of caps, at unit amplitude."""
        patterns = _zonal_patterns(self.lmax)[has_caps]
        return patterns.T @ patterns


@lru_cache(8)
def _zonal_patterns(lmax: int) -> tuple[np.ndarray, np.ndarray]:
    """The independent patterns of bands, and of caps, as rows of zonal harmonics."""
    sines, weights = np.polynomial.legendre.leggauss(4 * lmax + 20)
    lat = np.arcsin(sines)
    to_harmonics = 2 * np.pi * weights[:, None] * sphere.harmonics(0 * lat, lat, lmax)[:, zonal_harmonics(lmax)]
    bands = np.exp(-np.abs(lat[:, None] - lat) / _BAND_WIDTH)
    envelope = 1 / (1 + np.exp((_CAP_EDGE - np.abs(lat)) / _CAP_SOFTNESS))
    patterns = []
    for covariance in (bands, np.sqrt(bands) * np.outer(envelope, envelope) * (lat[:, None] * lat > 0)):
        values, vectors = leading_eigenvectors(to_harmonics.T @ covariance @ to_harmonics, 0.0)
        patterns.append((vectors * np.sqrt(values)).T)
    return patterns[0], patterns[1]
