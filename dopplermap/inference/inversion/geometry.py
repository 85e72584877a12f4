"""The body's properties in a free-form map: scanned on a grid, or sampled with the map marginalised."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from scipy.special import ndtri

from ..._units import days_since
from ...data.profiles import LineProfiles
from ...exceptions import DopplermapError, warn
from ...models.base import current, vary
from ...models.target import RotatingTarget
from ...observations.mean_line import measured_by_mean_line
from ...observations.priors import prior_of
from ...sampling.adaptive import adaptive_sample
from ...sampling.space import Dimension, Space

_MOST_TRIALS = 10_000
_MOST_PHASES = 400  # tried along the period
SAMPLES = 128
_MAPPED = 4  # of those samples stand for the rest when the maps are made


def scanned_variants(target: RotatingTarget, scan: Mapping[str, Any]) -> list[RotatingTarget]:
    """A copy of the target for each combination of the scanned values."""
    for name in scan:
        if name not in target.param_names:
            raise DopplermapError(f"scan names {name!r}, but the parameters are {', '.join(target.param_names)}.")
    axes = [list(values) if np.iterable(values) else [values] for values in scan.values()]
    if not 0 < math.prod(map(len, axes)) <= _MOST_TRIALS:
        raise DopplermapError(f"A scan has 1 to {_MOST_TRIALS} combinations.")
    variants = []
    for values in itertools.product(*axes):
        variants.append(target.copy())
        for name, value in zip(scan, values, strict=True):
            setattr(variants[-1], name, value)
    return variants


def record_scan(best: RotatingTarget, variants: list[RotatingTarget], names: Sequence[str], logs: np.ndarray) -> dict:
    """Give ``best`` the scanned parameters' spreads, and return the scan for a map's ``meta``."""
    record = {}
    for name in names:
        values = np.array([getattr(variant, name).value for variant in variants])
        weights, parameter = np.exp(logs - logs.max()), getattr(best, name)
        # A grid cannot place a value better than its own step.
        step = np.diff(np.unique(values)).min(initial=np.ptp(values))
        parameter.std = float(np.sqrt(np.cov(values, aweights=weights, bias=True) + step**2 / 12))
        if np.unique(values).size > 2 and parameter.value in (values.min(), values.max()):
            warn(f"The evidence is highest at the end of the scan of {name}, {current(parameter):.5g}. Extend it.")
        record[name] = {"value": values.tolist(), "unit": str(parameter.unit or "")}
    return {"scan": record | {"log_evidence": {"value": logs.tolist(), "unit": ""}}} if names else {}


class Sampled(NamedTuple):
    """The ``best`` target; a few ``variants``, each with the ``rows`` of ``columns`` that it stands for.

    ``log_share`` is the log evidence with the parameters marginalised, less that of the best.
    """

    best: RotatingTarget
    variants: list[RotatingTarget]
    rows: list[np.ndarray]
    columns: dict[str, u.Quantity]
    log_share: float


class Geometry:
    """A featureless target's free parameters, with their priors."""

    def __init__(self, target: RotatingTarget, data: Sequence[Any], uses_mean_line: bool) -> None:
        spectral = any(isinstance(dataset, LineProfiles) for dataset in data)
        idle = ("temperature",) + (() if spectral else ("vsini", "rv", "broadening"))
        self.names = [n for n in target.param_names if not (target.fixed[n] or target.tied[n] or n in idle)]
        days = np.concatenate([days_since(dataset.time, target.t0) for dataset in data])
        dimensions = [Dimension.of(*prior_of(target, name, data, days)) for name in self.names]
        measured = measured_by_mean_line(data, target, self.names) if uses_mean_line else {}
        self.space = Space(
            [d.times_normal(*measured[d.name], "the mean line") if d.name in measured else d for d in dimensions]
        )
        self.target, self.span, self.measured = target.copy(), float(np.ptp(days)), measured
        self.varied = {dimension.name: dimension.ends for dimension in self.space.dimensions}

    def at(self, cube: np.ndarray) -> RotatingTarget:
        """A copy of the target at a point of the unit cube."""
        vary(target := self.target.copy(), self.names, self.space(cube))
        return target

    def sample(
        self, evidence_near: Callable[[np.ndarray], Callable[[np.ndarray], float]], rng: np.random.Generator
    ) -> Sampled:
        """Sample. ``evidence_near`` gives, for values of all parameters, a log evidence that is good near them."""
        scratch, cube, reach = self.target.copy(), np.full(len(self.names), 0.5), np.full(len(self.names), 2.0)

        def numbers(cube: np.ndarray) -> np.ndarray:
            return vary(scratch, self.names, self.space(cube))

        for axis, dimension in enumerate(self.space.dimensions):
            if dimension.name not in self.measured:
                cube[axis] = np.clip(dimension.cdf(np.array([getattr(scratch, dimension.name).value]))[0], 0.05, 0.95)
        evidence = evidence_near(numbers(cube))
        if "period" in self.names:  # its evidence has many peaks, one for each whole turn more or less
            low, high = self.varied["period"] * self.target.body.origins["period"].scale
            count, axis = (
                int(np.clip(10 * self.span * (1 / low - 1 / high), 7, _MOST_PHASES)),
                self.names.index("period"),
            )
            cubes = np.tile(cube, (count + 1, 1))
            cubes[1:, axis] = (np.arange(count) + 0.5) / count
            cube = cubes[np.argmax([evidence(numbers(each)) for each in cubes])]
            reach[axis] = np.ptp(ndtri(np.clip(cube[axis] + np.array([-1, 1]) / count, 1e-3, 1 - 1e-3)))
            evidence = evidence_near(numbers(cube))
        cubes, top, log_evidence = adaptive_sample(
            lambda each: evidence(numbers(each)), ndtri(cube), reach, SAMPLES, rng
        )
        best, thetas = self.at(top), self.space(cubes)
        for name, column in zip(self.names, thetas.T, strict=True):
            getattr(best, name).std = float(column.std())
        # The groups follow the parameter that changes the map most, if it is free.
        leading = next((self.names.index(name) for name in ("inclination", "shear", "period") if name in self.names), 0)
        rows = np.array_split(np.argsort(cubes[:, leading]), _MAPPED)
        columns = {d.name: column * d.unit for d, column in zip(self.space.dimensions, thetas.T, strict=True)}
        variants = [self.at(cubes[some[some.size // 2]]) for some in rows]
        return Sampled(best, variants, rows, columns, log_evidence - evidence(numbers(top)))
