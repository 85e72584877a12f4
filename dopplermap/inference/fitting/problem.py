"""A target and its data as a function of the sampled parameters."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import astropy.units as u
import numpy as np

from ...data.overlay import ModelOverlay
from ...engines.scenes import Scenes
from ...exceptions import DopplermapError, warn
from ...models.target import RotatingTarget
from ...models.ties import Ties
from ...observations.base import Context, DataSet, Free, Observation, Own, Rows, Values
from ...observations.datasets import check_data, first_time, idle_parameters, mean_line_sets_priors, observations_of
from ...observations.options import Options
from ...sampling.problem import Part, Problem
from ...sampling.space import UNIFORM, Dimension, Space
from ..company import may_transit
from ..free_geometry import priors_of
from .exchange import exchangeable_groups

_BATCH_WORK = 100_000  # numbers in the models of one batch, which then stays in the processor's cache
_DRAWS = 100  # from the posterior, for the band round a light curve
_SCREENED_TIMES = 9  # at which a surface that changes must not be darker than black
_SHARE_DRAWS = 10_000
_LEAST_SHARE = 0.002  # of the prior that is allowed
_NEAR_EDGE = 1e-4  # of the unit cube
_SHAPE_ROLES = ("lat", "radius", "width", "axis_ratio")


class Setup(NamedTuple):
    """One observation with its ``scenes`` for some rows of parameters, and the values of its ``own`` parameters."""

    observation: Observation
    scenes: Scenes
    own: Own

    def row(self, index: int) -> "Setup":
        """For one of the rows."""
        own = {name: values[index : index + 1] for name, values in self.own.items()}
        return Setup(self.observation, self.scenes[index], own)


def _check_clock(target: RotatingTarget, observations: Sequence[Observation], varied: Sequence[str]) -> None:
    days = np.concatenate([observation.days for observation in observations])
    period = target.period.quantity.to_value(u.day)
    if "period" in varied and np.abs(days).min() > 3 * max(np.ptp(days), period):
        warn("The data lie far from t0, so longitudes and a free period are degenerate. Move t0 into the data.")
    if any(observation.exposure.max() > period for observation in observations):
        raise DopplermapError("An exposure is longer than the period. Check the units of both.")


def _prepared(target: RotatingTarget, data: Sequence[DataSet]) -> RotatingTarget:
    """A copy with a ``t0``, in which what the data cannot tell is fixed."""
    check_data(target, data)
    target = target.copy()
    if target.t0 is None:
        target.t0 = first_time(data)
    for name in idle_parameters(data):
        getattr(target, name).fixed = True
    return target


def append_own(dimensions: list[Dimension], priors: dict[str, Free]) -> dict[str, int]:
    """Add an observation's own parameters to the ``dimensions``, and return the axis of each."""
    axes = {name: len(dimensions) + place for place, name in enumerate(priors)}
    dimensions += [Dimension.of(*prior) for prior in priors.values()]
    return axes


class TargetProblem(Problem):
    """The prior and likelihood of a `RotatingTarget` whose features are its whole surface.

    The sampled vector is the target's free parameters and then the observations' own. Tied parameters are
    worked out from it.
    """

    _fewest_together = 1  # rows whose likelihoods are worked out at once

    def __init__(self, target: RotatingTarget, data: Sequence[DataSet], options: Options) -> None:
        self.target = target = _prepared(target, data)
        self.data = tuple(data)
        self.tied = [name for name in target.param_names if target.tied[name]]
        self.free = [name for name in target.param_names if not (target.fixed[name] or target.tied[name])]
        dimensions = priors_of(target, self.free, data, mean_line_sets_priors(data, options))
        varied = {dimension.name: dimension.ends for dimension in dimensions} | dict.fromkeys(self.tied)
        self.observations = observations_of(data, Context(target, options, varied))
        modes = [observation.mode for observation in self.observations if observation.mode]
        self.options = replace(options, mode=modes[0]) if modes else options
        _check_clock(target, self.observations, list(varied))

        groups = exchangeable_groups(target, dimensions)
        self._own_axes = [
            append_own(dimensions, each.sampled_noise | each.sampled_calibration) for each in self.observations
        ]
        self.is_compiled = target.body.is_compiled
        self.space = Space(dimensions, groups, sorts=not self.is_compiled)

        self._start = np.array(target.parameters)
        self._free_columns = [target.param_names.index(name) for name in self.free]
        self._ties = Ties(target, self.free, self.space) if self.tied else None
        self.has_features = True
        self.has_only_noise = False  # whether each sampled parameter is one observation's noise
        self._screened_times = self._times_to_screen("shear" in varied)
        work = sum(observation.work for observation in self.observations)
        self._batch = max(_BATCH_WORK // work, *(observation.fewest_scenes for observation in self.observations))
        self._contrasts = self._traded_contrasts() if self.is_compiled else {}
        self.has_flat_coordinates = bool(self._contrasts)
        self.parts = self._parts() if self.is_compiled else []

    def _times_to_screen(self, shear_varies: bool) -> list[np.ndarray]:
        """For each observation, when its surface is tested for being darker than black."""
        roles = {origin.role for origin in self.target.body.origins.values()}
        # A lone feature cannot be, unless a tie or a wave's trough makes it so.
        if not (len(self.target.body.features) > 1 or self.tied or "wavenumber" in roles):
            return []
        moves = bool(roles & {"lifetime", "drift"}) or shear_varies or self.target.shear.value != 0
        count = _SCREENED_TIMES if moves else 1
        return [np.linspace(each.days.min(), each.days.max(), count) for each in self.observations]

    def _parts(self) -> list[Part]:
        """The features whose contrasts are free and can be zero."""
        origins = [self.target.body.origins[name] for name in self.free]
        parts = []
        for feature in range(len(self.target.body.features)):
            axes = np.array([axis for axis, origin in enumerate(origins) if origin.feature == feature], int)
            linear = np.array([axis for axis in axes if origins[axis].role == "contrast"], int)
            zeros = [self.space.dimensions[axis].cdf(np.zeros(1))[0] for axis in linear]
            if zeros:  # a prior that keeps away from zero is taken as near to it as it goes
                parts.append(Part(axes, linear, np.clip(zeros, _NEAR_EDGE, 1 - _NEAR_EDGE)))
        return parts

    def _traded_contrasts(self) -> dict[int, list[tuple[int, float]]]:
        """For each feature of free shape, its contrasts' axes and the places of no contrast on them."""
        origins = [self.target.body.origins[name] for name in self.free]
        shaped = {origin.feature for origin in origins if origin.role in _SHAPE_ROLES}
        # The trade can be undone only if a feature's amplitude does not follow any contrast, as it could through a tie.
        for origin in (self.target.body.origins[name] for name in self.tied):
            if origin.role not in ("contrast", "lon", "phase"):
                shaped = set() if origin.feature is None else shaped - {origin.feature}
        traded: dict[int, list[tuple[int, float]]] = {}
        for axis, (origin, dimension) in enumerate(zip(origins, self.space.dimensions, strict=False)):
            if origin.role == "contrast" and origin.feature in shaped and dimension.kind == UNIFORM:
                assert origin.feature is not None
                traded.setdefault(origin.feature, []).append((axis, -dimension.values[0] / np.ptp(dimension.values)))
        return traded

    def flatten(self, points: np.ndarray, forward: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Trade each contrast for its product with how strongly the feature shows, which the data fix far better."""
        points = points.copy()
        log_density = np.zeros(len(points))
        if not self._contrasts:
            return points, log_density
        photometric = not any(observation.resolves_disk for observation in self.observations)
        scenes = self.observations[0].packing.scenes(self.numbers(self.space(points)))
        for feature, axes in self._contrasts.items():
            amplitude = scenes.amplitude(feature, photometric)
            for axis, zero in axes:
                factor = amplitude / max(abs(zero), abs(1 - zero))
                values = points[:, axis]
                values[:] = 0.5 + (values - zero) * factor if forward else zero + (values - 0.5) / factor
                log_density -= np.where((values > 0) & (values < 1), np.log(factor), np.inf)
        return points, log_density

    @property
    def absolute(self) -> bool:
        """Whether a featureless body's own line is compared with the data."""
        return any(observation.uses_featureless_line for observation in self.observations)

    @property
    def body_axes(self) -> list[int]:
        """Those of the free parameters that belong to no feature."""
        return [axis for axis, name in enumerate(self.free) if self.target.body.origins[name].feature is None]

    def featureless(self) -> Self:
        """The same problem without features. A parameter that then changes nothing need not be sampled."""
        is_sheared = "shear" in self.free or self.target.shear.value != 0
        idle = (
            ("temperature",)
            if is_sheared or self.target.body.is_flattened
            else ("temperature", "inclination", "period")
        )
        twin = copy.copy(self)  # with the same observations, so that both evidences are of the same numbers
        shows = self.absolute or may_transit(self.target)
        origins = self.target.body.origins
        axes = [axis for axis in self.body_axes if shows or origins[self.free[axis]].is_companions]
        twin._without_features([axis for axis in axes if self.free[axis] not in idle])
        return twin

    def _without_features(self, kept: list[int]) -> None:
        """Sample only the free parameters on the axes ``kept``, the noise, and how a transit's shadow shows."""
        dimensions = [self.space.dimensions[axis] for axis in kept]
        shadow = [each.sampled_calibration if each.geometry.is_transited else {} for each in self.observations]
        pairs = zip(self.observations, shadow, strict=True)
        self._own_axes = [append_own(dimensions, observation.sampled_noise | own) for observation, own in pairs]
        self.has_only_noise = not (kept or any(shadow))
        self.space = Space(dimensions)
        self.free = [self.free[axis] for axis in kept]
        self._free_columns = [self._free_columns[axis] for axis in kept]
        self.tied = []
        self._ties = None
        self.has_features = False
        self.is_compiled = True
        self._screened_times = []
        self._contrasts = {}
        self.has_flat_coordinates = False
        self.parts = []

    def release(self) -> None:
        """Free the memory that only speeds up further likelihoods."""

    def holding(self, values: Sequence[Values]) -> Self:
        """The same problem with other data in each observation."""
        problem = copy.copy(self)
        problem.observations = [each.holding(own) for each, own in zip(self.observations, values, strict=True)]
        return problem

    def numbers(self, thetas: np.ndarray) -> np.ndarray:
        """For rows of sampled parameters, the values of all the target's parameters."""
        if self._ties is not None:
            return self._ties.within_limits(thetas)
        numbers = np.repeat(self._start[None], len(thetas), axis=0)
        numbers[:, self._free_columns] = thetas[:, : len(self.free)]
        return numbers

    def setups(self, thetas: np.ndarray) -> list[Setup]:
        """Each observation with its scenes for rows of sampled parameters."""
        numbers = self.numbers(thetas)
        setups = []
        for observation, axes in zip(self.observations, self._own_axes, strict=True):
            scenes = observation.packing.scenes(numbers)
            own = {name: thetas[:, axis] for name, axis in axes.items()}
            setups.append(Setup(observation, scenes if self.has_features else scenes.featureless(), own))
        return setups

    def log_likelihoods(self, thetas: np.ndarray) -> np.ndarray:
        """The log-likelihood of each row; minus infinity for a surface that is darker than black."""
        values = np.full(len(thetas), -np.inf)
        allowed = np.flatnonzero(self.allowed(thetas))
        step = max(self._batch, self._fewest_together)
        for first in range(0, allowed.size, step):
            some = allowed[first : first + step]
            with np.errstate(all="ignore"):
                values[some] = self._log_likelihoods(thetas[some])
        return np.where(np.isfinite(values), values, -np.inf)

    def _log_likelihoods(self, thetas: np.ndarray) -> np.ndarray:
        total = np.zeros(len(thetas))
        for observation, scenes, own in self.setups(thetas):
            total += observation.log_likelihoods(scenes, own)
        return total

    def _batches(self, thetas: np.ndarray) -> list[np.ndarray]:
        return np.array_split(thetas, max(math.ceil(len(thetas) / self._batch), 1))

    def residuals(self, thetas: np.ndarray) -> Rows:
        """The data minus the model of each row."""
        return Rows.stacked(
            [
                Rows.joined([observation.residuals(scenes, own) for observation, scenes, own in self.setups(some)])
                for some in self._batches(thetas)
            ]
        )

    def misfits(self, thetas: np.ndarray) -> np.ndarray:
        """Each row's residuals, in units of the stated errors."""
        misfits = np.empty((0, 0))
        first = 0
        for some in self._batches(thetas):
            rows = np.hstack([each.misfits(scenes, own) for each, scenes, own in self.setups(some)])
            if not first:  # filled in place, since a search asks for so many rows that a copy would double the memory
                misfits = np.empty((len(thetas), rows.shape[1]))
            misfits[first : first + len(some)] = rows
            first += len(some)
        return misfits

    def allowed(self, thetas: np.ndarray) -> np.ndarray:
        """For each row, whether the tied values are possible and the surface is nowhere negative in any band."""
        allowed = np.ones(len(thetas), bool) if self._ties is None else self._ties.are_possible(thetas)
        if self._screened_times and len(thetas):
            for setup, times in zip(self.setups(thetas), self._screened_times, strict=True):
                allowed &= setup.scenes.stay_positive(times)
        return allowed

    def allowed_share(self, rng: np.random.Generator) -> float:
        """The share of the prior that is `allowed`, by which the evidence must be renormalised."""
        if not self._screened_times:
            return 1.0
        share = self.allowed(self.space(rng.random((_SHARE_DRAWS, len(self.space))))).mean()
        if share < _LEAST_SHARE:
            raise DopplermapError(
                "Almost every surface that the priors allow is darker than black. Lower the contrasts."
                + (" Or a tie gives impossible values." if self.tied else "")
            )
        return float(share)

    def fitted(self, theta: np.ndarray) -> RotatingTarget:
        """A copy of the target at ``theta``."""
        target = self.target.copy()
        target.parameters = self.numbers(theta[None])[0]
        return target

    def expected(self, theta: np.ndarray) -> list[Values]:
        """Each observation's data without their noise."""
        return [observation.expected(scene, own) for observation, scene, own in self.setups(theta[None])]

    def compare(self, samples: np.ndarray, signals: Sequence[Rows | None] | None = None) -> list[ModelOverlay]:
        """Each data set beside the model of the first of ``samples``, to which ``signals`` add."""
        setups = self.setups(samples[: 1 + _DRAWS])
        return [
            observation.compare(scenes, signal, own)
            for (observation, scenes, own), signal in zip(setups, signals or [None] * len(setups), strict=True)
        ]
