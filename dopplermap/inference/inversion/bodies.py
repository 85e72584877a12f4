"""The bodies behind a free-form map: one that is given, several that are scanned, or samples of free ones."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import astropy.units as u
import numpy as np
from tqdm import tqdm

from ..._tasks import shows_progress
from ...exceptions import DopplermapError, warn
from ...linear.weights import apportion, log_mean, normalised
from ...models.base import current
from ...models.target import RotatingTarget
from ...observations.base import Observation
from ..free_geometry import EvidenceNear, FreeGeometry, at_edge
from .solution import Method, Solution

DRAWS = 32
SAMPLES = 128  # of free parameters, each with a draw of the map
_MOST_TRIALS = 10_000
_MAPPED = 4  # of those samples stand for the rest when the maps are made
_LEADING = ("inclination", "shear", "period")  # the parameters that change a map most


@dataclass
class Bodies:
    """Solutions for several bodies, which together are the posterior.

    Attributes
    ----------
    target, best
        The most probable body, and its solution.
    solutions, counts
        Those that the map is made of, and how many draws each gives.
    columns : dict
        The free parameters of each draw.
    record : dict
        For the map's ``meta``.
    at_edge : sequence of str
        The free parameters that lie against a bound.
    """

    target: RotatingTarget
    best: Solution
    solutions: Sequence[Solution]
    counts: Sequence[int]
    log_evidence: float
    log_featureless: float
    columns: dict[str, u.Quantity] = field(default_factory=dict)
    record: dict[str, object] = field(default_factory=dict)
    at_edge: Sequence[str] = ()


def given_body(target: RotatingTarget, observations: Sequence[Observation], method: Method) -> Bodies:
    """The target as it stands."""
    solution = method.solve(observations, target.parameters)
    return Bodies(
        target, solution, [solution], [DRAWS], solution.summary.log_evidence, solution.summary.log_featureless
    )


def groups_of(names: Sequence[str], samples: np.ndarray) -> list[np.ndarray]:
    """The rows of ``samples`` in a few groups, each of which one map can stand for."""
    leading = next((names.index(name) for name in _LEADING if name in names), 0)
    return np.array_split(np.argsort(samples[:, leading], kind="stable"), _MAPPED)


def sampled_bodies(
    geometry: FreeGeometry,
    observations: Sequence[Observation],
    method: Method,
    evidence_near: EvidenceNear,
    rng: np.random.Generator,
) -> Bodies:
    """The posterior of the free parameters."""
    sampled = geometry.sample(evidence_near, observations, SAMPLES, rng)
    sampled.warn()
    groups = groups_of(geometry.names, sampled.samples)
    best = method.solve(observations, geometry.numbers(sampled.best))
    middles = [sampled.samples[rows[rows.size // 2]] for rows in groups]
    return Bodies(
        target=geometry.fitted(sampled),
        best=best,
        solutions=[method.solve(observations, geometry.numbers(values)) for values in middles],
        counts=[rows.size for rows in groups],
        log_evidence=best.summary.log_evidence + sampled.log_share,
        log_featureless=best.summary.log_featureless,
        columns=geometry.columns(sampled.samples[np.concatenate(groups)]),
        record={"priors": {dimension.name: dimension.description for dimension in geometry.space.dimensions}},
        at_edge=at_edge(geometry.space.dimensions, sampled.samples),
    )


class Scan:
    """Every combination of some values of a target's parameters.

    Attributes
    ----------
    values : dict
        For each scanned parameter, its value in each combination, in its own unit.
    """

    def __init__(self, target: RotatingTarget, scan: Mapping[str, object]) -> None:
        for name in scan:
            if name not in target.param_names:
                raise DopplermapError(f"scan names {name!r}, but the parameters are {', '.join(target.param_names)}.")
        axes = [
            list(values) if isinstance(values, Iterable) and np.iterable(values) else [values]
            for values in scan.values()
        ]
        if not 0 < math.prod(map(len, axes)) <= _MOST_TRIALS:
            raise DopplermapError(f"A scan has 1 to {_MOST_TRIALS} combinations.")
        self.target = target.copy()
        scratch = target.copy()
        rows = []
        for combination in itertools.product(*axes):
            for name, value in zip(scan, combination, strict=True):
                setattr(scratch, name, value)
            rows.append(np.array(scratch.parameters))
        self._numbers = np.array(rows)
        self.values = {name: self._numbers[:, target.param_names.index(name)] for name in scan}
        self.target.parameters = np.median(self._numbers, axis=0)
        self.varied: dict[str, np.ndarray | None] = {
            name: np.array([values.min(), values.max()]) for name, values in self.values.items()
        }

    def _record(self, best: RotatingTarget, logs: np.ndarray) -> dict[str, object]:
        """Give ``best`` the scanned parameters' spreads, and return the scan for a map's ``meta``."""
        record = {}
        for name, values in self.values.items():
            parameter = getattr(best, name)
            # A grid cannot place a value better than its own step.
            step = np.diff(np.unique(values)).min(initial=np.ptp(values))
            parameter.std = float(np.sqrt(np.cov(values, aweights=normalised(logs), bias=True) + step**2 / 12))
            if np.unique(values).size > 2 and parameter.value in (values.min(), values.max()):
                warn(f"The evidence is highest at the end of the scan of {name}, {current(parameter):.5g}. Extend it.")
            record[name] = {"value": values.tolist(), "unit": str(parameter.unit or "")}
        return {"scan": record | {"log_evidence": {"value": logs.tolist(), "unit": ""}}}

    def bodies(
        self,
        observations: Sequence[Observation],
        method: Method,
        measured: Mapping[str, tuple[float, float]],
        progress: bool | None,
    ) -> Bodies:
        """Weigh the combinations. What the mean line has ``measured`` acts as their prior."""
        log_priors = np.zeros(len(self._numbers))
        for name, (mean, error) in measured.items():
            log_priors -= 0.5 * ((self.values[name] - mean) / error) ** 2
        trials = tqdm(self._numbers, "scanning", leave=False, disable=not shows_progress(progress))
        summaries = [method.solve(observations, numbers).summary for numbers in trials]
        logs = log_priors + [summary.log_evidence for summary in summaries]
        counts = apportion(normalised(logs), DRAWS)
        solutions = {k: method.solve(observations, self._numbers[k]) for k in {*np.flatnonzero(counts), logs.argmax()}}
        target = self.target.copy()
        target.parameters = self._numbers[logs.argmax()]
        return Bodies(
            target=target,
            best=solutions[logs.argmax()],
            solutions=[solutions[k] for k in np.flatnonzero(counts)],
            counts=counts[counts > 0].tolist(),
            log_evidence=float(log_mean(logs)),
            log_featureless=float(log_mean(log_priors + [summary.log_featureless for summary in summaries])),
            record=self._record(target, logs),
        )
