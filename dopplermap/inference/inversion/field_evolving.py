"""The posterior of a magnetic field that changes, over the prior's shapes, amplitudes and timescales."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...exceptions import DopplermapError
from ...linear.lattice import Place, explore_lattice
from ...linear.weights import apportion, log_sum, normalised
from ...maps.evolution import FieldEvolution
from .field_history import HistoryModel, Measured
from .field_model import Departures, FieldModel
from .field_prior import DETAILED_PLACE, DRAWN_SHAPES, LATTICE, SMOOTH_PLACE
from .timescales import timescale_quantiles

_NUMBERS = 2, 6000  # the fewest and the most; at the most, each of the matrices takes 300 MB


class _Levels(NamedTuple):
    """The allowed amplitudes, as ``ratios`` to the ``scales`` of the errors, and the ``logs`` of their weights."""

    ratios: np.ndarray
    scales: np.ndarray
    logs: np.ndarray


class EvolvingProblem:
    """A `FieldModel` under some ``departures``, for a field that lasts ``timescale`` days by default."""

    def __init__(self, model: FieldModel, timescale: float, departures: Departures) -> None:
        self.prior = model.basis.prior
        self.timescale = timescale
        variances = self.prior.shape(DETAILED_PLACE).variances
        pairs = zip(model.sets, model.blocks(departures), strict=True)
        self.measured = Measured.joined([Measured.of(stokes, block, variances) for stokes, block in pairs])
        if not _NUMBERS[0] <= self.measured.data.size <= _NUMBERS[1]:
            raise DopplermapError(
                f"These profiles measure {self.measured.data.size} numbers of the field, and an evolving map takes "
                f"{_NUMBERS[0]} to {_NUMBERS[1]}. If there are too many, map fewer seasons at a time or lower lmax."
            )

    def history(self, place: Place, timescale: float | None = None) -> HistoryModel:
        """With one shape of the prior."""
        return HistoryModel(self.measured, self.prior.shape(place).variances, timescale or self.timescale)

    def levels(self, place: Place, timescale: float | None = None) -> _Levels:
        """With one shape of the prior, at each amplitude that is allowed."""
        ratios = self.prior.amplitudes(place)
        logs, scales = self.history(place, timescale).log_evidences(ratios)
        is_allowed = ratios * scales * self.prior.rms_field(place) <= self.prior.greatest
        is_allowed[0] = True
        return _Levels(ratios[is_allowed], scales[is_allowed], logs[is_allowed] - math.log(is_allowed.sum()))

    def log_evidence(self, place: Place, timescale: float | None = None) -> float:
        """With one shape of the prior, over all its amplitudes."""
        return float(log_sum(self.levels(place, timescale).logs))

    def log_blank(self) -> float:
        """The log evidence without a field, under the same noise."""
        logs, _ = self.history(SMOOTH_PLACE).log_evidences(np.zeros(1))
        return float(logs[0])

    def smooth_field(self) -> np.ndarray:
        """The mean coefficients under a prior with little detail, at a time when they have their median strength."""
        levels = self.levels(SMOOTH_PLACE)
        means = self.history(SMOOTH_PLACE).mean(levels.ratios[levels.logs.argmax()], np.unique(self.measured.times))
        return means[np.argsort(np.linalg.norm(means, axis=1))[len(means) // 2]]


class EvolvingFieldSolution:
    """The posterior on a lattice whose axes are those of the prior's shapes, and then the ``timescales``.

    Attributes
    ----------
    best : tuple
        The most likely place.
    is_at_limit : bool
        Whether its most likely amplitude is the greatest allowed.
    """

    def __init__(self, problem: EvolvingProblem, timescales: np.ndarray, start: Place) -> None:
        self.problem = problem
        self._timescales = timescales
        self._levels: dict[Place, _Levels] = {}
        self._tried, self.log_evidence = explore_lattice(self._log_evidence, (*LATTICE, timescales.size), start)
        self.best = max(self._tried, key=self._tried.__getitem__)
        levels = self._levels[self.best]
        self.is_at_limit = bool(levels.logs.argmax() == levels.logs.size - 1)

    def _log_evidence(self, place: Place) -> float:
        self._levels[place] = self.problem.levels(place[:-1], self._timescales[place[-1]])
        return float(log_sum(self._levels[place].logs))

    def timescale_quantiles(self, quantiles: Sequence[float]) -> list[float]:
        """In days, with the most likely shape."""
        logs = [self._tried.get((*self.best[:-1], index), -np.inf) for index in range(self._timescales.size)]
        return timescale_quantiles(self._timescales, np.array(logs), quantiles)

    @property
    def hyperparameters(self) -> dict[str, float]:
        """The most likely settings, and the median timescale."""
        levels = self._levels[self.best]
        level = levels.logs.argmax()
        return {
            "amplitude_gauss": float(levels.ratios[level] * levels.scales[level]),
            **self.problem.prior.shape(self.best[:-1]).hyperparameters,
            "noise_scale": float(levels.scales[level]),
            "timescale_days": self.timescale_quantiles([0.5])[0],
        }

    def mean(self, days: np.ndarray) -> np.ndarray:
        """Days x coefficients, with the most likely settings."""
        levels = self._levels[self.best]
        history = self.problem.history(self.best[:-1], self._timescales[self.best[-1]])
        return history.mean(levels.ratios[levels.logs.argmax()], days)

    def _draws_at(
        self, place: Place, pairs: int, days: np.ndarray, rng: np.random.Generator
    ) -> Iterator[FieldEvolution]:
        prior = self.problem.prior
        shape = place[:-1]
        timescale = self._timescales[place[-1]]
        history = self.problem.history(shape, timescale)
        levels = self._levels[place]
        counts = apportion(normalised(levels.logs), pairs)
        for ratio, scale, count in zip(levels.ratios, levels.scales, counts, strict=True):
            if count:
                factors = prior.unseen_factors(shape, ratio * scale, count, rng)
                spreads = ratio * scale * factors * np.sqrt(prior.shape(shape).variances)
                coefficients = history.draws(ratio, scale, factors, days, rng)
                yield FieldEvolution(days, coefficients, np.full(2 * count, timescale), spreads.repeat(2, axis=0))

    def draws(self, count: int, days: np.ndarray, rng: np.random.Generator) -> Iterator[FieldEvolution]:
        """Batches of histories at these ``days``, which together are ``count`` draws."""
        weights = normalised(np.array(list(self._tried.values())))
        shares = apportion(apportion(weights, DRAWN_SHAPES), count // 2)
        for place, pairs in zip(self._tried, shares, strict=True):
            if pairs:
                yield from self._draws_at(place, pairs, days, rng)
