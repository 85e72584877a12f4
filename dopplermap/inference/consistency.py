"""The values that a user gave, held against the data."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import astropy.units as u
import numpy as np

from ..exceptions import warn
from ..linear.grid import Node
from ..linear.priors import Matern
from ..models.target import RotatingTarget
from ..observations.base import Context, DataSet, Observation
from ..observations.datasets import bare_target, observations_of, thinned
from ..observations.line_checks import warn_of_disagreement
from ..observations.options import Options
from ..observations.rest_frame import varies_velocity
from .judgement import Judgement
from .period_peaks import refine_peak, with_period
from .surface import TEXTURE_DEGREES, blank_residuals, fixed_shapes, texture_shapes, turning_grid, weigh_blank

_CLEAR = 6.0  # a difference of log evidence
_SCREEN_DEGREES = 12  # these hold nearly all of a surface's signal
_WIDEST_GAP = 0.45  # of a rotation
_HARMLESS_SLIP = 0.045  # of a rotation over the whole series
_ENOUGH_EPOCHS = 60  # for a rough map
_CAREFUL = Options(mode="marginalised", correlated_noise=True, texture=True)


def phase_gap(observations: Sequence[Observation], period: float) -> float:
    """The longest share of a rotation of ``period`` days between the middles of exposures."""
    phases = np.sort(np.concatenate([observation.days for observation in observations]) / period % 1)
    return float(np.diff(phases, append=phases[0] + 1).max())


def _looks_better(target: RotatingTarget, observation: Observation, period: float, rival: float) -> bool:
    """Whether one fixed shape of the texture leaves the ``rival`` period a chance, for a quarter of the full cost."""
    shapes = fixed_shapes(Matern(), _SCREEN_DEGREES, [observation])
    given, other = (
        weigh_blank([observation], with_period(target, days), [shapes[len(shapes) // 2]])[0].log_bayes_factor[0]
        for days in (period, rival)
    )
    return bool(other > max(given, 0) + _CLEAR / 3)


def _better_period(target: RotatingTarget, observation: Observation, period: float) -> float | None:
    """A period near the given one, or near a multiple of it, that one data set clearly prefers."""
    rival = observation.rival_period(period)
    span = max(float(np.ptp(observation.days)), period)
    if rival is None or abs(1 / rival - 1 / period) * span < _HARMLESS_SLIP:
        return None
    if observation.resolves_disk and not _looks_better(target, observation, period, rival):
        return None
    # The quick look can be fooled by drifts, so the full evidence decides.
    data = [thinned(observation.data, min(period, rival))]
    target = bare_target(target, data)
    observations = observations_of(data, Context(target, _CAREFUL))
    shapes = texture_shapes(Matern(), observations, period)
    evidence, quick = weigh_blank(observations, with_period(target, rival), shapes)
    given, _ = weigh_blank(observations, target.parameters, shapes)
    if evidence.log_bayes_factor[0] < max(given.log_bayes_factor[0], 0) + _CLEAR:
        return None
    peak = refine_peak(lambda frequency: quick(with_period(target, 1 / frequency)), 1 / rival, span)
    if abs(peak.frequency - 1 / period) * span < _HARMLESS_SLIP:
        return None
    # The period is blamed only if the other one would mend the fit.
    numbers = with_period(target, 1 / peak.frequency)
    grid = turning_grid(observations, numbers, shapes)
    mended = grid.log_evidence(blank_residuals(observations, numbers).turning)
    return 1 / peak.frequency if Judgement.of_texture(observations, numbers, grid, mended).is_sound else None


class FirstLook(NamedTuple):
    """Some ``observations``, their ``log_bayes_factor`` for a turning surface, and its likeliest ``node``."""

    observations: list[Observation]
    log_bayes_factor: float
    node: Node


def first_look(target: RotatingTarget, data: Sequence[DataSet], lmax: int) -> FirstLook:
    """A rough map under one shape of the prior, from no more epochs than that needs."""
    some = [dataset[:: math.ceil(len(dataset) / _ENOUGH_EPOCHS)] for dataset in data]
    observations = observations_of(some, Context(target, _CAREFUL))
    grid = turning_grid(observations, target.parameters, fixed_shapes(Matern(), lmax, observations)[1:2])
    residuals = blank_residuals(observations, target.parameters).turning
    evidence = grid.log_evidence(residuals)
    node = grid.most_likely(residuals, evidence.best.settings)
    return FirstLook(observations, float(evidence.log_bayes_factor[0]), node)


def _check_offsets_of_nights(target: RotatingTarget, observation: Observation) -> None:
    """A spot near the limb moves the line's edges too, so only what the likeliest surface leaves is an offset."""
    if not observation.offset_of_nights():
        return
    target = bare_target(target, [observation.data])
    surface = first_look(target, [observation.data], TEXTURE_DEGREES).node.posterior.mean()
    (whole,) = observations_of([observation.data], Context(target, _CAREFUL))
    if offset := whole.offset_of_nights(surface):
        warn(
            f"The nights' lines lie {offset:.1f} km/s apart, edges and all, which no surface explains and which "
            "moves features in longitude. Put the profiles on one velocity scale, or give the star's orbit."
        )


def warn_of_mistakes(
    target: RotatingTarget, observations: Sequence[Observation], free: Collection[str] = (), has_features: bool = False
) -> None:
    """Warn where the data contradict the parameters that are not ``free``, or cover too little of a rotation.

    If the target ``has_features`` that the data need, their effect on the mean line is allowed for.
    """
    period = target.period.quantity.to_value(u.day)
    gap = phase_gap(observations, period)
    if gap > _WIDEST_GAP:
        warn(
            f"{gap:.0%} of the rotation is not observed, so features on that side are missed or misplaced, and the "
            "map there is the prior. Check the period and its unit, or add data at those phases."
        )
    for observation in observations:
        observation.warn_of_mistakes(target, free, has_features)
        if not varies_velocity(target, free):  # a fitted orbit takes a part of a spot's wobble for its own
            _check_offsets_of_nights(target, observation)
        if "period" not in free and (better := _better_period(target, observation, period)):
            given, found = (f"{(days * u.day).to(target.period.unit):.4g}" for days in (period, better))
            warn_of_disagreement("period", given, f"about {found}", "A wrong period makes a wrong map")
