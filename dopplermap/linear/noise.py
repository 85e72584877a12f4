"""What the linear model asks of a block's noise."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .markov import Process

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


class NoiseParts(NamedTuple):
    """Noise as each number's white ``variance``, numbers x ``nuisance`` terms of flat prior, and some ``processes``."""

    variance: np.ndarray
    nuisance: np.ndarray
    processes: Sequence[Process] = ()


class Noise(ABC):
    """Gaussian noise with a list of possible settings, which the evidence weighs.

    Attributes
    ----------
    log_priors : ndarray
        The prior probability of each setting. Setting 0 is the plainest.
    families : list of range
        The settings, in runs along which the noise grows. A search leaves a run once it is past its peak.
    """

    log_priors: np.ndarray = np.zeros(1)
    families: Sequence[range] = (range(1),)

    @abstractmethod
    def whiten(self, setting: int, rows: np.ndarray) -> np.ndarray:
        """Rows of residuals as independent numbers of unit variance, with the nuisance terms projected out."""

    @abstractmethod
    def colour(self, setting: int, whitened: np.ndarray) -> np.ndarray:
        """The inverse of `whiten`, but for the nuisance terms."""

    @abstractmethod
    def parts(self, setting: int) -> NoiseParts:
        """The same noise in the form that a Kalman filter takes."""

    @abstractmethod
    def log_norm(self, setting: int) -> float:
        """The log-likelihood of residuals that are all zero."""

    @abstractmethod
    def draw(self, setting: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """Rows of noise."""

    def log_probability(self, setting: int, whitened: np.ndarray) -> np.ndarray:
        """For rows of ``whitened`` residuals, the log of the setting's prior times its likelihood."""
        chi2 = np.einsum("ij,ij->i", whitened, whitened)
        return self.log_priors[setting] + self.log_norm(setting) - 0.5 * chi2


class WhiteNoise(Noise):
    """Independent errors, whose size is one of several equally likely ``scales``.

    Parameters
    ----------
    size : int
        The length of a row of residuals.
    scales : sequence of float
        In rising order.
    log_constant : float
        The log-likelihood of whatever part of the data the rows leave out.
    """

    def __init__(self, size: int, scales: Sequence[float] = (1.0,), log_constant: float = 0.0) -> None:
        self.size = size
        self.scales = scales
        self.log_constant = log_constant
        self.log_priors = np.full(len(scales), -math.log(len(scales)))
        self.families = [range(len(scales))]

    def whiten(self, setting: int, rows: np.ndarray) -> np.ndarray:
        """Rows of residuals over their errors."""
        return rows / self.scales[setting]

    def colour(self, setting: int, whitened: np.ndarray) -> np.ndarray:
        """The inverse of `whiten`."""
        return whitened * self.scales[setting]

    def parts(self, setting: int) -> NoiseParts:
        """The same noise in the form that a Kalman filter takes."""
        return NoiseParts(np.full(self.size, self.scales[setting] ** 2), np.empty((self.size, 0)))

    def log_norm(self, setting: int) -> float:
        """The log-likelihood of residuals that are all zero."""
        return self.log_constant - self.size * (math.log(self.scales[setting]) + LOG_ROOT_2PI)

    def draw(self, setting: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """Rows of noise."""
        return self.scales[setting] * rng.standard_normal((count, self.size))
