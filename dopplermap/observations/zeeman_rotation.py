"""What Stokes V says of the period: the evidence that its changes between epochs repeat, as a field's would.

Changes that follow no period count as noise, whatever their size. So no Lande factor or wavelength is needed.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..data.profiles import LineProfiles
from ..geometry.sphere import Pixels, degrees_and_orders, field_harmonics
from ..linear.weights import log_mean
from ..models.target import RotatingTarget
from .base import DataSet
from .datasets import profiles_in
from .periodogram import Series
from .zeeman import LocalV, StokesV

_DEGREES = 6  # finer detail counts as noise
_PIXELS = 600
_SLOPE = 3  # each coefficient's variance falls as its degree to this power, as in the usual prior of a map
_FAINTEST = 0.03  # of the strongest shape of a profile, or of one order's; fainter ones are left out
_FEWEST_EPOCHS = 4
# The rms of the signal over that of the noise. The most is where a 5% error of the model would take over.
_SIGNALS = np.geomspace(0.1, 20, 24)
_TRUST = 10  # the stated errors count as much as this many residuals


def _waves(stokes: StokesV) -> list[np.ndarray]:
    """For each order from 1, causes x velocities: the complex profiles of a field's harmonics, as `Series` has them."""
    pixels = Pixels.fibonacci(_PIXELS)
    fields = field_harmonics(*pixels, _DEGREES)
    binned = stokes.binned(stokes.geometry, pixels, fields, np.ones(_PIXELS), at_start=True)
    degree, order = (np.tile(numbers, 3) for numbers in degrees_and_orders(_DEGREES))
    profiles = stokes.profiles(binned, LocalV())[:, 0, stokes.columns] * degree[:, None] ** (-_SLOPE / 2)
    waves = []
    for m in range(1, _DEGREES + 1):
        waves.append(profiles[order == m] + 1j * profiles[order == -m])
    return waves


def _leading(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The singular values that are not faint, and their right singular vectors."""
    _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
    keep = sizes >= _FAINTEST * sizes[0]
    return sizes[keep], directions[keep]


class PolarisedSeries:
    """One set of Stokes V, on the few shapes of a profile that a turning field can make.

    Attributes
    ----------
    series : Series
        The same for a periodogram.
    """

    def __init__(self, stokes: StokesV) -> None:
        precisions = stokes.errors**-2.0
        weights = precisions.sum(axis=1) / precisions.sum()
        bin_roots = np.sqrt(precisions.sum(axis=0))  # the errors are taken as a factor for each epoch and each bin
        waves = [wave * bin_roots for wave in _waves(stokes)]
        _, shapes = _leading(np.vstack([part for wave in waves for part in (wave.real, wave.imag)]))
        self._roots = np.sqrt(weights)
        whitened = (self._roots[:, None] * stokes.values * bin_roots) @ shapes.T
        self.series = Series(stokes.days, whitened, weights, [wave @ shapes.T for wave in waves])

        self._changes = (whitened - np.outer(self._roots, self._roots @ whitened)).ravel()
        self._freedom = (np.count_nonzero(weights) - 1) * len(shapes)
        leading = [_leading(wave) for wave in self.series.waves]
        self._causes = np.vstack([sizes[:, None] * directions for sizes, directions in leading])
        self._causes *= math.sqrt(self._freedom) / np.linalg.norm(self._causes)
        self._orders = np.repeat(np.arange(1, _DEGREES + 1), [sizes.size for sizes, _ in leading])

    def log_bayes_factor(self, frequency: float) -> float:
        """For a field that turns so many times a day, against changes at random. The noise's size is marginalised."""
        turns = self._roots * np.exp(-2j * np.pi * frequency * np.outer(self._orders, self.series.days))
        turns -= np.outer(turns @ self._roots, self._roots)
        patterns = (turns[:, :, None] * self._causes[:, None]).reshape(len(turns), -1)
        patterns = np.vstack([patterns.real, patterns.imag])
        eigenvalues, eigenvectors = np.linalg.eigh(patterns @ patterns.T)
        pulls = patterns @ self._changes @ eigenvectors
        ratios = np.outer(_SIGNALS**2, np.maximum(eigenvalues, 0))
        explained = _SIGNALS**2 * np.sum(pulls**2 / (1 + ratios), axis=1)
        left = 1 - explained / (self._changes @ self._changes + _TRUST)
        return float(log_mean(-0.5 * ((self._freedom + _TRUST) * np.log(left) + np.log1p(ratios).sum(axis=1))))


def _has_stokes_v(profiles: LineProfiles) -> bool:
    if profiles.stokes_v is None or profiles.kind != "absorption":
        return False
    return np.isfinite(profiles.stokes_v).any(axis=1).sum() >= _FEWEST_EPOCHS


class PolarisedRotation:
    """All the Stokes V among some ``data``, of which there may be none.

    Attributes
    ----------
    series : list of Series
        For a periodogram.
    """

    def __init__(self, target: RotatingTarget, data: Sequence[DataSet]) -> None:
        polarised = filter(_has_stokes_v, profiles_in(data))
        self._sets = [PolarisedSeries(StokesV(profiles, target, speed=1.0)) for profiles in polarised]
        self.series = [part.series for part in self._sets]

    def log_bayes_factor(self, frequency: float) -> float:
        """For a field that turns so many times a day. Without Stokes V it is zero."""
        return sum(part.log_bayes_factor(frequency) for part in self._sets)
