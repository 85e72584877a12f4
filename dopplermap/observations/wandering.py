"""The likelihood of a rotating surface whose pattern is renewed, for any kind of data.

Each of the periodogram's shapes has a complex amplitude that forgets its past exponentially, which broadens the
rotation's peaks to Lorentzians. The model is rough, so a part of the signal always counts as noise.
"""

from typing import NamedTuple

import numpy as np

from ..linear.exponential import innovations
from ..linear.markov import Drift, Process
from .periodogram import ORDERS, Series, Shapes

LEAST_UNMODELLED = 0.05  # of the signal's variance


class Wandering(NamedTuple):
    """A rotation at ``frequency`` turns a day, of a pattern that lasts ``lifetime`` days.

    Attributes
    ----------
    first, higher, slow, unmodelled : float
        Variances, in units of what the data's own would give them: of the first order in longitude, of the higher
        ones, of drifts that last ``drift_time`` days, and of extra white noise.
    detail : float
        The factor on the orders' variances rises as the order to the power of its log.
    """

    frequency: float
    lifetime: float
    first: float = 1.0
    higher: float = 1.0
    slow: float = 0.1
    detail: float = 1.0
    drift_time: float = 1.0
    unmodelled: float = LEAST_UNMODELLED


class WanderingModel:
    """One series, reduced to the components that rotation reaches.

    Attributes
    ----------
    days : ndarray
        For each number, in rising order.
    """

    def __init__(self, series: Series) -> None:
        shapes = Shapes.of(series, len(series.waves) if series.whitened.shape[1] > 1 else ORDERS)
        order = np.argsort(series.days, kind="stable")
        components = len(shapes.reached)
        self._epochs = series.days[order]
        self.days = np.repeat(self._epochs, components)
        self._data = (shapes.centred @ shapes.reached.T)[order].reshape(-1, 1)
        self._orders = shapes.orders
        self._vectors = (shapes.vectors @ shapes.reached.T).T
        self._powers = np.sum(np.abs(self._vectors) ** 2, axis=0)
        self._roots = np.sqrt(series.weights[order])[:, None, None]
        self._drifts = (self._roots * np.eye(components)).reshape(-1, components)
        self._drifts *= np.sqrt(shapes.excess / components)
        self._signal_variance = np.sum(self._drifts**2, axis=1)
        self._latest: tuple[float, np.ndarray] | None = None

    def _waves(self, frequency: float) -> np.ndarray:
        """Numbers x lanes: the real parts of the turning shapes, and then their imaginary parts."""
        if self._latest is None or self._latest[0] != frequency:
            turns = np.exp(-2j * np.pi * frequency * self._epochs)[:, None] ** self._orders
            waves = (self._roots * turns[:, None] * self._vectors).reshape(self.days.size, -1)
            self._latest = frequency, np.hstack([waves.real, waves.imag])
        return self._latest[1]

    def log_terms(self, trial: Wandering) -> np.ndarray:
        """What each number adds to the log-likelihood, but for a constant."""
        factors = self._orders ** np.log(trial.detail)
        factors *= np.where(self._orders == 1, trial.first, trial.higher) / np.average(factors, weights=self._powers)
        sizes = np.tile(np.sqrt(factors), 2)
        processes = [
            Process(Drift(trial.lifetime), sizes * self._waves(trial.frequency)),
            Process(Drift(trial.drift_time), np.sqrt(trial.slow) * self._drifts),
        ]
        variance = 1 + trial.unmodelled * self._signal_variance
        whitened, spreads = innovations(self.days, variance, processes, self._data)
        return -0.5 * whitened[:, 0] ** 2 - np.log(spreads)
