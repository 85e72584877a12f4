"""The test of whether anything rotates at all."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._display import html_list
from ..._drawing import Drawn, draw
from ..._progress import each_of
from ..._units import as_positive
from ...exceptions import DopplermapError, resolve_seed, whole_number
from ...linear.grid import NullGrid
from ...linear.priors import SurfacePrior
from ...models.target import RotatingTarget
from ...observations.base import Context, DataSet
from ...observations.compression import report_compression
from ...observations.datasets import bare_target, observations_of, profiles_in, thinned
from ...observations.options import Options
from ..company import warn_of_thinned_transits, with_measured_orbit
from ..consistency import warn_of_mistakes
from ..judgement import Judgement
from ..surface import TEXTURE_DEGREES, SteadySurface, blank_residuals, texture_shapes, turning_grid
from .orders import order_evidence, warn_of_lone_order
from .verdict import STRONG, Record, judge_detection

MOST_TRIALS = 100_000
_BATCH = 4_000_000  # numbers in the null trials that are in memory together


@dataclass(eq=False)
class Detection:
    """The outcome of `detect`. Printing it gives the verdict and its grounds.

    Attributes
    ----------
    record : dict
        All the numbers, as a map stores them.
    """

    record: Record = field(repr=False)

    @property
    def log_bayes_factor(self) -> float:
        """For a rotating surface of any shape, against noise and drifts alone."""
        return self.record["log_bayes_factor"]

    @property
    def reversed_log_bayes_factor(self) -> float:
        """The same with time running backwards. A real surface loses its evidence in line profiles; drifts do not."""
        return self.record["reversed_log_bayes_factor"]

    @property
    def steady_log_bayes_factor(self) -> float:
        """For bands or a polar cap, from the mean line profile; zero without one. The verdict does not use it."""
        return self.record.get("steady_log_bayes_factor", 0.0)

    @property
    def false_alarm_probability(self) -> float:
        """(k + 1) / (n + 1) where k of n null trials did as well as the data, by the less favourable method."""
        return self.record["false_alarm_probability"]

    @property
    def verdict(self) -> str:
        """One of "detected", "doubtful" and "not detected"."""
        return self.record["verdict"]

    @property
    def sentences(self) -> list[str]:
        """The verdict and its grounds."""
        return list(self.record["sentences"])

    @property
    def null_trials(self) -> QTable:
        """Each trial's ``method`` and ``log_bayes_factor``."""
        logs = self.record["null_trials"]
        methods = [name for name, values in logs.items() for _ in values]
        return QTable({"method": methods, "log_bayes_factor": np.concatenate(list(logs.values()))})

    def plot(self, **kwargs: object) -> Drawn:
        """Draw the evidence beside that of the null trials; see `dopplermap.plotting.plot_detection`."""
        return draw(self, "detection", (), **kwargs)

    def __repr__(self) -> str:
        return textwrap.fill(" ".join(self.sentences), 100)

    def _repr_html_(self) -> str:
        return html_list(self.sentences)


def detection_options(
    nuisance: Sequence[str] | None = None, trend: int = 0, texture: SurfacePrior | None = None
) -> Options:
    """The likelihood's settings for a detection."""
    return Options(mode="marginalised", nuisance=nuisance, trend=trend, correlated_noise=True, texture=texture or True)


def log_of_searched(searched: float) -> float:
    """What a log Bayes factor loses if the period was picked from among so many."""
    return math.log(max(as_positive(searched, u.one, "searched"), 1))


class RotationTest:
    """Some data against a featureless body, with and without a random surface.

    Attributes
    ----------
    log_bayes_factor : float
        For that surface.
    """

    def __init__(self, target: RotatingTarget, data: Sequence[DataSet], options: Options) -> None:
        self.target = target = with_measured_orbit(bare_target(target, data), data)
        self.options = options
        self._data = data
        self._period = target.period.quantity.to_value(u.day)
        self.observations = observations_of([thinned(each, self._period) for each in data], Context(target, options))
        self._shapes = texture_shapes(options.prior, self.observations, self._period)
        self.grid = turning_grid(self.observations, target.parameters, self._shapes)
        self.residuals = blank_residuals(self.observations, target.parameters)
        self._evidence = self.grid.log_evidence(self.residuals.turning)
        self.log_bayes_factor = float(self._evidence.log_bayes_factor[0])

    def _reversed_log_bayes_factor(self) -> float:
        backwards = turning_grid(self.observations, self.target.parameters, self._shapes, backwards=True)
        return float(
            NullGrid(backwards, self._evidence.best.settings).log_evidence(self.residuals.turning).log_bayes_factor[0]
        )

    def _steady_log_bayes_factor(self) -> float:
        steady = SteadySurface(self.observations, self.target.parameters, TEXTURE_DEGREES)
        without, with_bands = steady.log_evidence(self.residuals)
        return float(with_bands[0] - without[0])

    def _null_trials(self, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """For each method, the log Bayes factors of so many trials."""
        noises = [observation.noise for observation in self.observations]
        settings = self._evidence.best_blank_settings
        rows = self.residuals.turning
        shuffled = []
        resampled = []
        grid = NullGrid(self.grid, self._evidence.best.settings)
        batches = np.array_split(np.arange(count), count * sum(row.size for row in rows) // _BATCH + 1)
        for batch in each_of(batches, "null trials"):
            mocks = [noise.scrambled(row[0], batch.size, rng) for noise, row in zip(noises, rows, strict=True)]
            shuffled.append(grid.log_evidence(mocks).log_bayes_factor)
            mocks = [noise.draw(setting, batch.size, rng) for noise, setting in zip(noises, settings, strict=True)]
            resampled.append(grid.log_evidence(mocks).log_bayes_factor)
        return {"shuffled": np.concatenate(shuffled), "resampled": np.concatenate(resampled)}

    def _orders(self) -> list[dict[str, float]]:
        """The evidence of each order alone, if there is a detection for them to confirm."""
        if self.log_bayes_factor < STRONG:
            return []
        shapes = [self._shapes[self._evidence.best.shape]]
        options = replace(self.options, mode="differential")  # the mean line has no part in this evidence
        rows = []
        for profiles in profiles_in(self._data):
            if evidence := order_evidence(self.target, profiles, options, shapes):
                warn_of_lone_order(evidence)
                rows += [{"order": number, "log_bayes_factor": value} for number, value in evidence.items()]
        return rows

    def detection(self, trials: int, searched: float, seed: int | None) -> Detection:
        """The verdict, with the arguments of `detect`."""
        count = whole_number(trials, "trials", 2, MOST_TRIALS) // 2
        seed = resolve_seed(seed)
        penalty = log_of_searched(searched)
        log_bayes_factor = self.log_bayes_factor - penalty
        nulls = self._null_trials(count, np.random.default_rng(seed))
        as_good = max(int(np.sum(logs >= log_bayes_factor)) for logs in nulls.values())
        judgement = Judgement.of_texture(self.observations, self.target.parameters, self.grid, self._evidence)
        record = {
            "log_bayes_factor": log_bayes_factor,
            "reversed_log_bayes_factor": self._reversed_log_bayes_factor() - penalty,
            "steady_log_bayes_factor": self._steady_log_bayes_factor(),
            "false_alarm_probability": (as_good + 1) / (count + 1),
            "false_alarm_resolution": 1 / (count + 1),
            "orders": self._orders(),
            "seed": seed,
            "judgement": judgement.record(),
            "null_trials": {method: logs.round(3).tolist() for method, logs in nulls.items()},
            "has_profiles": any(observation.resolves_disk for observation in self.observations),
            "rotations": max(float(np.ptp(observation.days)) for observation in self.observations) / self._period,
        }
        return Detection(judge_detection(record) | record)


def detect(
    target: RotatingTarget,
    *data: DataSet,
    trials: int = 400,
    nuisance: Sequence[str] | None = None,
    trend: int = 0,
    searched: float = 1.0,
    seed: int | None = None,
    texture: SurfacePrior | None = None,
) -> Detection:
    """Test whether the data show a rotating surface of any shape, rather than noise and drifts.

    Parameters
    ----------
    target : `RotatingTarget`
        The body's properties, at their present values. Its features are not used.
    *data : `LineProfiles` or `LightCurve`
        Any number. They share one surface.
    trials : int, optional
        Null trials: half shuffle the data's own epochs, and half draw from the noise and drifts that fit them
        best. A verdict of "detected" needs 198 or more.
    nuisance, trend : optional
        As for `DynestyFitter`.
    searched : float, optional
        If the period was picked from these same data: among how many. `Rotation.searched` gives that number.
    seed : int, optional
        For the null trials. The Bayes factors do not depend on it.
    texture : optional
        Another prior on the surface; see :doc:`/architecture`.

    Returns
    -------
    Detection
    """
    if not isinstance(target, RotatingTarget):
        raise DopplermapError(f"detect takes a RotatingTarget and then the data, not {type(target).__name__}.")
    test = RotationTest(target, data, detection_options(nuisance, trend, texture))
    report_compression(test.observations)
    warn_of_mistakes(test.target, test.observations, [name for name in target.param_names if not target.fixed[name]])
    warn_of_thinned_transits(test.target, data)
    return test.detection(trials, searched, seed)
