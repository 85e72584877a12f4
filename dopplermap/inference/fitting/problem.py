"""A target and its data as a function of the sampled parameters."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

import astropy.units as u
import numpy as np

from ..._units import days_since
from ...data.overlay import ModelOverlay
from ...data.profiles import LineProfiles
from ...engines import layout as at
from ...engines.positivity import stay_positive
from ...exceptions import DopplermapError, warn
from ...models.base import vary
from ...models.target import RotatingTarget, as_target
from ...observations.base import Context, DataLikelihood, Engines, Values, first_time
from ...observations.curves import LightCurveLikelihood
from ...observations.datasets import check_data, likelihoods_of
from ...observations.degeneracy import amplitude
from ...observations.mean_line import measured_by_mean_line
from ...observations.options import Options
from ...observations.priors import prior_of
from ...observations.profiles import ProfileLikelihood, needs_mean
from ...sampling.problem import Part, Problem
from ...sampling.space import UNIFORM, Dimension, Space
from .exchange import exchangeable_groups

_SPECTRAL = ("vsini", "rv", "broadening")
_BLOCK = 100_000  # numbers in the models of one batch, which then stays in the processor's cache
_DRAWS = 100  # from the posterior, for the band round a light curve


def _check_clock(target: RotatingTarget, likelihoods: list[DataLikelihood], varied: Sequence[str]) -> None:
    days = np.concatenate([likelihood.days for likelihood in likelihoods])
    period = target.period.quantity.to_value(u.day)
    if "period" in varied and np.abs(days).min() > 3 * max(np.ptp(days), period):
        warn("The data lie far from t0, so longitudes and a free period are degenerate. Move t0 into the data.")
    if any(likelihood.exposure.max() > period for likelihood in likelihoods):
        raise DopplermapError("An exposure is longer than the period. Check the units of both.")


class TargetProblem(Problem):
    """The prior and likelihood of a `RotatingTarget` with its data.

    The sampled vector is the target's free parameters and then the noise parameters. Tied parameters are
    worked out from it and appended.
    """

    def __init__(self, target: RotatingTarget, data: Sequence[Any], options: Options) -> None:
        check_data(target, data)
        self.target = target = target.copy()
        if target.t0 is None:
            target.t0 = first_time(tuple(data))
        if not any(isinstance(dataset, LineProfiles) for dataset in data):
            for name in _SPECTRAL:
                getattr(target, name).fixed = True
        self.tied = [name for name in target.param_names if target.tied[name]]
        self.free = [name for name in target.param_names if not (target.fixed[name] or target.tied[name])]
        days = np.concatenate([days_since(dataset.time, target.t0) for dataset in data])
        dimensions = [Dimension.of(*prior_of(target, name, data, days)) for name in self.free]
        if options.mode is None and not needs_mean(target, self.free) and min(map(len, data)) > 1:
            # The mean line informs these through their priors, so that its errors cannot become features.
            measured = measured_by_mean_line(data, target, self.free)
            dimensions = [
                d.times_normal(*measured[d.name], "the mean line") if d.name in measured else d for d in dimensions
            ]
            for name, (value, _) in measured.items():
                getattr(target, name).value = np.clip(value, *dimensions[self.free.index(name)].ends)
        varied = {each.name: each.ends for each in dimensions} | dict.fromkeys(self.tied)
        self.likelihoods = likelihoods_of(data, Context(target, options, varied))
        self.data, self.options = tuple(data), options
        if any(isinstance(dataset, LineProfiles) for dataset in data):
            self.options = replace(options, mode="absolute" if self.absolute else "differential")
        _check_clock(target, self.likelihoods, list(varied))
        if target.body.is_published and "shear" in varied:
            raise DopplermapError("The published engines have no differential rotation. Use engine='exact'.")

        groups = exchangeable_groups(target, dimensions)
        dimensions += [Dimension.of(*free) for likelihood in self.likelihoods for free in likelihood.noise.values()]
        self._order = [dimension.name for dimension in dimensions] + self.tied
        self._mappings = [self._mapping(likelihood) for likelihood in self.likelihoods]
        self._scratch, self._holds_others = target.copy(), False
        self.is_compiled = target.body.is_compiled and not (
            self.tied or any(getattr(t, "correlated", False) for t in self.likelihoods)
        )
        self.space = Space(dimensions, groups, sorts=not self.is_compiled)
        roles = {origin.role for origin in target.body.origins.values()}
        moves = roles & {"lifetime", "drift"} or "shear" in varied or target.shear.value != 0
        self._screened = [np.linspace(t.days.min(), t.days.max(), 9 if moves else 1) for t in self.likelihoods]
        # A lone feature cannot be darker than black, unless a tie or a wave's trough makes it so.
        if not (at.count_features(self.likelihoods[0].params) > 1 or self.tied or "wavenumber" in roles):
            self._screened = []
        self._batch = max(
            _BLOCK // sum(t.days.size * getattr(t, "basis", t.weights).shape[0] for t in self.likelihoods), 8
        )
        self._contrasts = self._traded_contrasts()
        self.has_flat_coordinates = bool(self._contrasts)
        self.parts = self._parts() if self.is_compiled else []

    def _parts(self) -> list[Part]:
        """The features whose contrasts are free and can be zero."""
        origins, found = [self.target.body.origins[name] for name in self.free], []
        for feature in range(len(self.target.body.features)):
            axes = np.array([axis for axis, origin in enumerate(origins) if origin.feature == feature], int)
            linear = np.array([axis for axis in axes if origins[axis].role == "contrast"], int)
            priors = [self.space.dimensions[axis] for axis in linear]
            if priors:  # a prior that keeps away from zero is taken as near to it as it goes
                found.append(
                    Part(axes, linear, np.clip([prior.cdf(np.zeros(1))[0] for prior in priors], 1e-4, 1 - 1e-4))
                )
        return found

    def _traded_contrasts(self) -> dict[int, list[tuple[int, float]]]:
        """For each feature of free shape, its contrasts' axes and the places of no contrast on them."""
        origins, found = [self.target.body.origins[name] for name in self.free], dict[Any, Any]()
        shaped = {origin.feature for origin in origins if origin.role in ("lat", "radius", "width", "axis_ratio")}
        if self.is_compiled:
            for axis, (origin, dimension) in enumerate(zip(origins, self.space.dimensions, strict=False)):
                if origin.role == "contrast" and origin.feature in shaped and dimension.kind == UNIFORM:
                    found.setdefault(origin.feature, []).append((axis, -dimension.values[0] / np.ptp(dimension.values)))
        return found

    def flatten(self, points: np.ndarray, forward: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Trade each contrast for its product with the feature's `~dopplermap.observations.degeneracy.amplitude`."""
        points, density = points.copy(), np.zeros(len(points))
        photometric = all(isinstance(likelihood, LightCurveLikelihood) for likelihood in self.likelihoods)
        rows = self._rows(self.space(points), 0) if self._contrasts else points
        for feature, axes in self._contrasts.items():
            shown = amplitude(rows, feature, self.likelihoods[0].general, photometric)
            for axis, zero in axes:
                factor, values = shown / max(abs(zero), abs(1 - zero)), points[:, axis]
                values[:] = 0.5 + (values - zero) * factor if forward else zero + (values - 0.5) / factor
                density -= np.where((values > 0) & (values < 1), np.log(factor), np.inf)
        return points, density

    @property
    def absolute(self) -> bool:
        """Whether the mean line profile is fitted."""
        return any(isinstance(likelihood, ProfileLikelihood) and likelihood.absolute for likelihood in self.likelihoods)

    def featureless(self) -> Self:
        """The same problem without features. A parameter that then changes nothing need not be sampled."""
        target = as_target(self.target, features=False)
        sheared = "shear" in self.free or target.shear.value != 0
        for name in target.param_names:
            parameter = getattr(target, name)
            matters = self.absolute and (sheared or name not in ("inclination", "period")) and name != "temperature"
            parameter.fixed, parameter.tied = parameter.fixed or bool(parameter.tied) or not matters, False
            if not parameter.fixed and parameter.prior is None and name != "inclination":
                parameter.bounds = tuple(self.space.dimensions[self.free.index(name)].ends)
        twin = type(self)(target, self.data, self.options)
        return twin.holding([likelihood.values for likelihood in self.likelihoods]) if self._holds_others else twin

    def _mapping(self, likelihood: DataLikelihood) -> tuple[np.ndarray, ...]:
        names = self.target.param_names
        rows = [
            (self._order.index(names[int(k)]), *rest) for k, *rest in likelihood.slots if names[int(k)] in self._order
        ]
        rows += [(self._order.index(dimension.name), slot, 1.0) for slot, dimension in likelihood.noise.items()]
        source, slots, scales = np.array(rows, dtype=float).reshape(-1, 3).T
        return source.astype(int), slots.astype(int), scales

    def holding(self, values: Sequence[Values]) -> Self:
        """The same problem with other data in each likelihood."""
        problem = copy.copy(self)
        problem.likelihoods = [
            likelihood.holding(each) for likelihood, each in zip(self.likelihoods, values, strict=True)
        ]
        problem._scratch, problem._holds_others = self.target.copy(), True
        return problem

    def _rows(self, thetas: np.ndarray, index: int) -> np.ndarray:
        """The engines' parameter arrays for one data set."""
        if self.tied:
            tied = [self.target.param_names.index(name) for name in self.tied]
            thetas = np.array([np.append(theta, self.numbers(theta)[tied]) for theta in thetas])
        source, slots, scales = self._mappings[index]
        rows = np.repeat(self.likelihoods[index].params[None], len(thetas), axis=0)
        rows[:, slots] = thetas[:, source] * scales
        return rows

    def _engines(self, thetas: np.ndarray, rows: np.ndarray) -> Engines:
        body = self.target.body
        return None if body.is_compiled else list(map(body.make_engine, map(self.numbers, thetas), rows))

    def numbers(self, theta: np.ndarray) -> np.ndarray:
        """All of the target's parameters."""
        return vary(self._scratch, self.free, theta)

    def setups(self, theta: np.ndarray) -> list[tuple[DataLikelihood, np.ndarray, Any]]:
        """Each data set's likelihood with its parameter array and engine."""
        body, arrays = self.target.body, [self._rows(theta[None], index)[0] for index in range(len(self.likelihoods))]
        numbers = self.numbers(theta) if body.engine == "grid" else theta
        return [
            (likelihood, row, body.make_engine(numbers, row))
            for likelihood, row in zip(self.likelihoods, arrays, strict=True)
        ]

    def log_likelihoods(self, thetas: np.ndarray) -> np.ndarray:
        """The log-likelihood of each row; minus infinity for a surface that is darker than black."""
        values, allowed = np.full(len(thetas), -np.inf), np.flatnonzero(self.allowed(thetas))
        for first in range(0, allowed.size, self._batch):
            some = allowed[first : first + self._batch]
            with np.errstate(all="ignore"):
                values[some] = self._log_likelihoods(thetas[some])
        return np.where(np.isfinite(values), values, -np.inf)

    def _arguments(self, thetas: np.ndarray) -> Iterator[tuple[Any, np.ndarray, Engines]]:
        for index, likelihood in enumerate(self.likelihoods):
            yield likelihood, (rows := self._rows(thetas, index)), self._engines(thetas, rows)

    def _log_likelihoods(self, thetas: np.ndarray) -> Any:
        return sum(likelihood.log_likelihoods(rows, engines) for likelihood, rows, engines in self._arguments(thetas))

    def misfits(self, thetas: np.ndarray) -> np.ndarray:
        """Each row's residuals, in units of the stated errors."""
        blocks = []
        for some in np.array_split(thetas, len(thetas) // self._batch + 1):
            pairs = ((each, each.residuals(rows, engines)) for each, rows, engines in self._arguments(some))
            blocks.append(
                np.hstack([each.whiten(r) if isinstance(each, LightCurveLikelihood) else r for each, r in pairs])
            )
        return np.vstack(blocks)

    def allowed(self, thetas: np.ndarray) -> np.ndarray:
        """For each row, whether the surface is nowhere negative in any band."""
        found = np.ones(len(thetas), bool)
        for index, times in enumerate(self._screened):
            found &= stay_positive(self._rows(thetas, index), times)
        return found

    def allowed_share(self, rng: np.random.Generator) -> float:
        """The share of the prior that is `allowed`, by which the evidence must be renormalised."""
        if not self._screened:
            return 1.0
        share = self.allowed(self.space(rng.random((2000 if self.tied else 10000, len(self.space))))).mean()
        if share < 0.002:
            raise DopplermapError(
                "Almost every surface that the priors allow is darker than black. Lower the contrasts."
            )
        return float(share)

    def fitted(self, theta: np.ndarray) -> RotatingTarget:
        """A copy of the target at ``theta``."""
        target = self.target.copy()
        target.parameters = self.numbers(theta)
        return target

    def expected(self, theta: np.ndarray) -> list[Values]:
        """Each likelihood's data without their noise."""
        return [likelihood.expected(params, engine) for likelihood, params, engine in self.setups(theta)]

    def compare(self, samples: np.ndarray, textures: Any = None) -> list[ModelOverlay]:
        """Each data set beside the model of the first of ``samples``; a light curve also with the range of the rest."""
        textures = textures or [0.0] * len(self.likelihoods)
        parts = [
            each.compare(params, engine, extra)
            for (each, params, engine), extra in zip(self.setups(samples[0]), textures, strict=True)
        ]
        curves = [
            index
            for index, likelihood in enumerate(self.likelihoods)
            if isinstance(likelihood, LightCurveLikelihood) and not np.any(textures[index])
        ]
        draws = [self.setups(theta) for theta in samples[1 : 1 + _DRAWS]] if curves else []
        for index in curves if draws else ():
            likelihood, part = self.likelihoods[index], parts[index]
            fluxes = [likelihood.expected(*draw[index][1:]).varying for draw in draws]
            scale = part.uncertainty / likelihood.colour(
                np.ones(likelihood.days.size)
            )  # takes out the fitted normalisation
            parts[index] = replace(part, interval=np.percentile(fluxes, [2.5, 97.5], axis=0) * scale)
        return parts
