"""The test of whether anything rotates at all."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._display import html_list
from ..._drawing import draw
from ..._units import as_positive
from ...engines import layout as at
from ...exceptions import DopplermapError, resolve_seed, whole_number
from ...models.target import RotatingTarget
from ...observations.base import Context
from ...observations.consistency import warn_of_mistakes
from ...observations.covariance import Covariances
from ...observations.datasets import bare_target, likelihoods_of, thinned
from ...observations.noise import noise_of
from ...observations.options import Options
from ...observations.profiles import ProfileLikelihood
from ...observations.texture import texture_patterns
from .verdict import judge_detection

METHODS = ("shuffled", "resampled")
MOST_TRIALS = 100_000
_BLOCK = 4_000_000  # numbers in the null trials that are in memory together


@dataclass(eq=False)
class Detection:
    """The outcome of `detect`. Printing it gives the verdict and its grounds.

    Attributes
    ----------
    record : dict
        All the numbers, as a map stores them.
    """

    record: dict[str, Any] = field(repr=False)

    @property
    def log_bayes_factor(self) -> float:
        """For a rotating surface of any shape, against noise and drifts alone."""
        return self.record["log_bayes_factor"]

    @property
    def reversed_log_bayes_factor(self) -> float:
        """The same with time running backwards. A real surface loses its evidence in line profiles; drifts do not."""
        return self.record["reversed_log_bayes_factor"]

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

    def plot(self, **kwargs: Any) -> Any:
        """Draw the evidence beside that of the null trials; see `dopplermap.plotting.plot_detection`."""
        return draw(self, "detection", **kwargs)

    def __repr__(self) -> str:
        return textwrap.fill(" ".join(self.sentences), 100)

    def _repr_html_(self) -> str:
        return html_list(self.sentences)


def gain(covariances: Covariances, rows: np.ndarray) -> np.ndarray:
    """The log Bayes factor of texture, for each row of residuals."""
    weighing = covariances.weigh(rows)
    return weighing.log_textured - weighing.log_smooth


def textured(target: RotatingTarget, data: Sequence[Any], options: Options) -> list[tuple[Covariances, np.ndarray]]:
    """For each data set, its covariances and the residuals of a featureless surface."""
    found, target = [], bare_target(target, data)
    data = [thinned(dataset, target.period.quantity.to_value(u.day)) for dataset in data]
    for likelihood in likelihoods_of(data, Context(target, options)):
        noise = noise_of(likelihood, options)
        found.append(
            (Covariances(noise, texture_patterns(noise, likelihood.params)), likelihood.blank(likelihood.params))
        )
    return found


def detection_options(**given: Any) -> Options:
    """The likelihood's settings for a detection."""
    return Options(mode="differential", texture=True, correlated_noise=True, **given)


def detect(
    target: RotatingTarget,
    *data: Any,
    trials: int = 400,
    nuisance: Sequence[str] | None = None,
    trend: int = 0,
    searched: float = 1.0,
    seed: int | None = None,
) -> Detection:
    """Test whether the data show a rotating surface of any shape, rather than noise and drifts.

    Parameters
    ----------
    target : `RotatingTarget`
        The body's properties, at their present values. Its features are not used.
    *data : `LineProfiles` or `LightCurve`
        Any number. Their evidence adds up.
    trials : int, optional
        Null trials: half shuffle the data's own epochs, and half draw from the noise and drifts that fit them
        best. A verdict of "detected" needs 198 or more.
    nuisance, trend : optional
        As for `DynestyFitter`.
    searched : float, optional
        If the period was picked from these same data: among how many. `Rotation.searched` gives that number.
    seed : int, optional
        For the null trials. The Bayes factors do not depend on it.

    Returns
    -------
    Detection
    """
    if not isinstance(target, RotatingTarget):
        raise DopplermapError(f"detect takes a RotatingTarget and then the data, not {type(target).__name__}.")
    parts = textured(target, data, detection_options(nuisance=nuisance, trend=trend))
    free = [name for name in target.param_names if not target.fixed[name]]
    warn_of_mistakes(bare_target(target, data), [covariances.noise.likelihood for covariances, _ in parts], free)
    return detection_of(parts, trials, searched, seed)


def detection_of(
    parts: list[tuple[Covariances, np.ndarray]], trials: int, searched: float, seed: int | None
) -> Detection:
    """The test itself, on what `textured` gives."""
    each, seed = whole_number(trials, "trials", 2, MOST_TRIALS) // 2, resolve_seed(seed)
    rng, logs, totals = np.random.default_rng(seed), np.zeros((2, each)), np.zeros(2)
    for covariances, row in parts:
        noise, weighing = covariances.noise, covariances.weigh(row)
        backwards = Covariances(noise, texture_patterns(noise, noise.likelihood.params, backwards=True))
        totals += (weighing.log_textured - weighing.log_smooth)[0], gain(backwards, row)[0]
        for some in np.array_split(np.arange(each), 2 * each * row.size // _BLOCK + 1):
            mocks = noise.scrambled(row[0], some.size, rng), noise.draw(int(weighing.smooth.argmax()), some.size, rng)
            logs[:, some] += gain(covariances, np.vstack(mocks)).reshape(2, -1)
    likelihoods = [covariances.noise.likelihood for covariances, _ in parts]
    totals -= np.log(max(as_positive(searched, u.one, "searched"), 1))
    record: dict[str, Any] = {"log_bayes_factor": float(totals[0]), "reversed_log_bayes_factor": float(totals[1])}
    record["false_alarm_probability"] = float(np.sum(logs >= totals[0], axis=1).max() + 1) / (each + 1)
    record |= {"false_alarm_resolution": 1 / (each + 1), "seed": seed}
    record["null_trials"] = dict(zip(METHODS, logs.round(3).tolist(), strict=True))
    record["has_profiles"] = any(isinstance(likelihood, ProfileLikelihood) for likelihood in likelihoods)
    record["rotations"] = max(float(np.ptp(t.days) / t.params[at.PERIOD]) for t in likelihoods)
    return Detection(judge_detection(record) | record)
