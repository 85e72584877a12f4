"""Two targets under the same light curves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ...data.lightcurve import LightCurve
from ...data.overlay import ModelOverlay
from ...engines.scenes import Scenes
from ...exceptions import DopplermapError
from ...models.base import vary
from ...models.blend import MEMBERS, Blend
from ...models.target import RotatingTarget
from ...observations.base import NONE_SAMPLED, Context
from ...observations.datasets import all_days, check_data, first_time, observations_of
from ...observations.options import Options
from ...sampling.problem import Part, Problem
from ...sampling.space import Dimension, Space
from ..consistency import warn_of_mistakes
from .problem import TargetProblem, append_own

if TYPE_CHECKING:
    from .result import FitResult

_DRAWS = 100  # from the posterior, for the band round a light curve
_BATCH = 16  # rows, whose models then stay in the processor's cache
_PERIOD_REACH = 0.2  # of a free period, unless the data's span or the other period allows less


@dataclass
class _BlendedScenes:
    """As much of `Scenes` as a light curve asks for."""

    first: Scenes
    second: Scenes
    share: np.ndarray

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, index: int | slice) -> _BlendedScenes:
        return _BlendedScenes(self.first[index], self.second[index], np.atleast_1d(self.share[index]))

    def light_curves(self, instants: np.ndarray, weights: np.ndarray, step: float) -> np.ndarray:
        first, second = (scenes.light_curves(instants, weights, step) for scenes in (self.first, self.second))
        return second + self.share[:, None] * (first - second)


def _days(target: RotatingTarget) -> float:
    return float(target.period.quantity.to_value(u.day))


def _with_period_range(target: RotatingTarget, other: RotatingTarget, span: float) -> RotatingTarget:
    """A free period without bounds stays by its value, since the periodogram's peak may be the other target's."""
    period = target.period
    if not period.fixed and period.prior is None and None in period.bounds:
        apart = abs(_days(other) / _days(target) - 1)
        reach = min(_PERIOD_REACH, _days(target) / span, 0.5 * apart or _PERIOD_REACH)
        usual = period.value * (1 - reach), period.value * (1 + reach)
        period.bounds = [default if end is None else end for end, default in zip(period.bounds, usual, strict=True)]
    return target


def _check(blend: Blend, data: Sequence[object], options: Options) -> None:
    if not all(isinstance(dataset, LightCurve) for dataset in data):
        raise DopplermapError("A Blend is fitted to light curves alone. For the lines of a pair, use a Companion.")
    if options.weighs_noise:
        raise DopplermapError("A Blend's features are its whole surfaces. Leave out texture and correlated_noise.")
    if any(blend.tied[name] and not blend.ties_within_target(name) for name in blend.param_names):
        raise DopplermapError("A tie in a Blend must stay within one target. Set it before blending them.")


class BlendProblem(Problem):
    """The sampled vector is the first target's free parameters, the second's, a free share, and the jitters."""

    def __init__(self, blend: Blend, data: Sequence[LightCurve], options: Options) -> None:
        check_data(blend.first, data)
        self.options = options = options.resolved(False)
        _check(blend, data, options)
        self.blend = blend = blend.copy()
        if blend.t0 is None:
            blend.t0 = first_time(data)
        span = float(np.ptp(all_days(data, blend.first)))
        pair = _with_period_range(blend.first, blend.second, span), _with_period_range(blend.second, blend.first, span)
        self._members = [TargetProblem(target, data, replace(options, jitter=False)) for target in pair]

        dimensions: list[Dimension] = []
        groups: list[np.ndarray] = []
        self.parts: list[Part] = []
        self._axes: list[slice] = []
        for name, member in zip(MEMBERS, self._members, strict=True):
            start = len(dimensions)
            dimensions += [replace(each, name=f"{name}_{each.name}") for each in member.space.dimensions]
            groups += [start + group for group in member.space.groups]
            self.parts += [part._replace(axes=start + part.axes, linear=start + part.linear) for part in member.parts]
            self._axes.append(slice(start, len(dimensions)))
        self._share_axis = None if blend.share.fixed else len(dimensions)
        if not blend.share.fixed:
            dimensions.append(Dimension.of("share", u.one, blend.share.bounds, blend.share.prior, 0.0, False))
        self.free = [dimension.name for dimension in dimensions]

        self.observations = observations_of(data, self._context())
        self._own_axes = [append_own(dimensions, observation.sampled_noise) for observation in self.observations]
        self.is_compiled = all(member.is_compiled for member in self._members)
        self.parts = self.parts if self.is_compiled else []
        self.has_flat_coordinates = any(member.has_flat_coordinates for member in self._members)
        self.space = Space(dimensions, groups, sorts=not self.is_compiled)

    def _context(self) -> Context:
        """The slower target says which nights can have their own levels, and the faster how to cut an exposure."""
        slower = max((member.target for member in self._members), key=_days)
        paces = [member.observations[0].geometry for member in self._members]
        shortest = min(replace(geometry, vsini=0.0).pace for geometry in paces) * (1 - _PERIOD_REACH)
        ends = np.array([shortest, _days(slower)]) / slower.body.origins["period"].scale
        return Context(slower, self.options, {"period": ends})

    def _scenes(self, thetas: np.ndarray) -> list[Scenes]:
        """For each observation."""
        share = (
            np.full(len(thetas), self.blend.share.value) if self._share_axis is None else thetas[:, self._share_axis]
        )
        first, second = (member.setups(thetas[:, axes]) for member, axes in zip(self._members, self._axes, strict=True))
        pairs = zip(first, second, strict=True)
        return [cast(Scenes, _BlendedScenes(one.scenes, other.scenes, share)) for one, other in pairs]

    def _log_likelihoods(self, thetas: np.ndarray) -> np.ndarray:
        total = np.zeros(len(thetas))
        for observation, scenes, axes in zip(self.observations, self._scenes(thetas), self._own_axes, strict=True):
            total += observation.log_likelihoods(scenes, {name: thetas[:, axis] for name, axis in axes.items()})
        return total

    def log_likelihoods(self, thetas: np.ndarray) -> np.ndarray:
        """The log-likelihood of each row; minus infinity for a surface that is darker than black."""
        values = np.full(len(thetas), -np.inf)
        allowed = np.flatnonzero(self.allowed(thetas))
        for first in range(0, allowed.size, _BATCH):
            with np.errstate(all="ignore"):
                values[allowed[first : first + _BATCH]] = self._log_likelihoods(thetas[allowed[first : first + _BATCH]])
        return np.where(np.isfinite(values), values, -np.inf)

    def misfits(self, thetas: np.ndarray) -> np.ndarray:
        """Each row's residuals, in units of the stated errors."""
        pairs = zip(self.observations, self._scenes(thetas), strict=True)
        return np.hstack([observation.misfits(scenes, NONE_SAMPLED) for observation, scenes in pairs])

    def flatten(self, points: np.ndarray, forward: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Each target's own coordinates."""
        points = points.copy()
        log_density = np.zeros(len(points))
        for member, axes in zip(self._members, self._axes, strict=True):
            points[:, axes], own = member.flatten(points[:, axes], forward)
            log_density += own
        return points, log_density

    def allowed(self, thetas: np.ndarray) -> np.ndarray:
        """For each row, whether both surfaces are nowhere negative."""
        first, second = (
            member.allowed(thetas[:, axes]) for member, axes in zip(self._members, self._axes, strict=True)
        )
        return first & second

    def allowed_share(self, rng: np.random.Generator) -> float:
        """The share of the prior that is `allowed`."""
        return float(np.prod([member.allowed_share(rng) for member in self._members]))

    def featureless(self) -> TargetProblem | None:
        """The problem of two featureless targets; None if a transit in one makes that a fit of its own."""
        if any(member.target.companion is not None for member in self._members):
            return None
        return TargetProblem(self._context().target, self._members[0].data, self.options).featureless()

    def record(self) -> dict[str, object]:
        """Each light curve's band and usual exposure in days, from which `member_result` takes it apart."""
        return {"curves": [[each.band or "", float(np.median(each.exposure))] for each in self.observations]}

    def fitted(self, theta: np.ndarray) -> Blend:
        """A copy of the blend at ``theta``."""
        blend = self.blend.copy()
        vary(blend, self.free, theta)
        return blend

    def compare(self, samples: np.ndarray) -> list[ModelOverlay]:
        """Each light curve beside the model of the first of ``samples``."""
        pairs = zip(self.observations, self._scenes(samples[: 1 + _DRAWS]), strict=True)
        return [observation.compare(scenes) for observation, scenes in pairs]


def _own_overlay(part: ModelOverlay, own: np.ndarray, share: float) -> ModelOverlay:
    """The data without the other target's model, as the one alone would give them."""
    observed = own + (part.observed - part.model) / share
    return replace(part, observed=observed, model=own, uncertainty=part.uncertainty / share, interval=None)


def member_result(result: FitResult, member: str, summary: QTable) -> FitResult:
    """One target's part of the ``result`` for a blend, whose ``summary`` this is."""
    blend = result.model
    target = getattr(blend, member)
    (other,) = (f"{name}_" for name in MEMBERS if name != member)
    kept = [name for name in result.samples.colnames if not name.startswith(other)]
    renamed = [name.removeprefix(f"{member}_") for name in kept]
    summary = summary[np.isin(summary["parameter"], kept)]
    summary["parameter"] = renamed
    share = blend.share.value if member == MEMBERS[0] else 1 - blend.share.value
    comparisons = []
    for part, (band, exposure) in zip(result.comparisons, result.meta["blend"]["curves"], strict=True):
        own = target.light_curve(part.days * u.day, exposure * u.day, band or None).value
        comparisons.append(_own_overlay(part, own, max(share, np.finfo(float).eps)))
    # Features dim a target, so its part of the mean flux is not quite its share.
    own_level = np.concatenate([part.model for part in comparisons]).mean()
    blend_level = np.concatenate([part.model for part in result.comparisons]).mean()
    meta = result.meta | {"blend": {"member": member, "share": share, "level": float(own_level / blend_level)}}
    meta["priors"] = {new: meta["priors"][old] for old, new in zip(kept, renamed, strict=True) if old in meta["priors"]}
    samples = QTable([result.samples[name] for name in kept], names=renamed)
    return replace(result, model=target, samples=samples, comparisons=comparisons, meta=meta, _summary=summary)


def warn_of_members(result: FitResult) -> None:
    """Hold each target of a blend against the light curves, less the other's model."""
    for own in result.split():
        target = own.model
        curves = [
            LightCurve(part.days * u.day, part.observed, part.uncertainty, band=band or None)
            for part, (band, _) in zip(own.comparisons, result.meta["blend"]["curves"], strict=True)
        ]
        free = [name for name in target.param_names if not target.fixed[name]]
        warn_of_mistakes(target, observations_of(curves, Context(target, Options())), free)
