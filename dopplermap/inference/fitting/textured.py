"""A target's problem with texture and correlated noise marginalised.

The full likelihood weighs a hundred covariances, and builds them anew for each geometry. That is too slow to sample.
So the sampler uses a stand-in: the two or three covariances that matter, at one geometry, and a quadratic for what
the geometry does to them. Its samples are then reweighted with the full likelihood.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from ...exceptions import warn
from ...linear.grid import Evidence, Focus, ModelGrid
from ...linear.shape import Shape
from ...linear.weights import log_mean
from ...models.target import RotatingTarget
from ...observations.base import DataSet, Rows, Values
from ...observations.datasets import profiles_in
from ...observations.options import Options
from ...sampling.explore import effective_size, resample
from ...sampling.nested import Run
from ..company import shapes_response
from ..free_geometry import FreeGeometry, GeometrySamples
from ..surface import (
    BLANK,
    TEXTURE_DEGREES,
    QuickEvidence,
    SteadySurface,
    blank_residuals,
    geometries_at,
    sees_steady_surface,
    texture_shapes,
    turning_grid,
    weigh_blank,
    with_blank,
)
from .problem import TargetProblem
from .stand_in import FewMembers, Quadratic
from .texture import Texture

_NO_TEXTURE = Shape(np.zeros(3), np.ones(1))
_REWEIGHTED = 1500  # samples at most
_REWEIGHTED_EXACTLY = 400  # the same, if each needs its own geometry
_REWEIGHTED_NUMBERS = 8_000_000  # in all their residuals, so that a long series has a count between those two
_WITHOUT_PARAMETERS = 200  # draws of the noise and the texture, if nothing else is sampled
_FIRST_CHECKED = 24  # samples that show whether the quadratic is good enough
_GOOD_QUADRATIC = 0.4  # its rms error in log-likelihood, which then moves no median by a tenth of its error
_LEAST_SHARE = 0.2  # of the samples that a reweighting must leave, or the run is repeated
_FEWEST_EFFECTIVE = 40  # samples after the last reweighting
_ADAPTING = 60  # samples
_GEOMETRY_SAMPLES = 128
_ROUGH_DEGREES = 13  # of the texture, in the first look at the geometry
_REWEIGHED_GEOMETRIES = 16  # with which the evidence from that look is corrected


class TexturedProblem(TargetProblem):
    """`TargetProblem`, with one random surface under all the data sets.

    Attributes
    ----------
    blank_prior : float
        The prior probability that a part of that surface is featureless.
    """

    _fewest_together = 64  # since each batch must read the texture's whole basis from memory

    def __init__(self, target: RotatingTarget, data: Sequence[DataSet], options: Options) -> None:
        super().__init__(target, data, options)
        self.blank_prior = BLANK if options.texture else 1.0
        self._shapes = [_NO_TEXTURE]
        self._geometry: GeometrySamples | None = None
        self._sampled_bodies: list[np.ndarray] = []  # all the parameters' values, for each of its samples
        self._geometry_axes = [axis for axis in self.body_axes if shapes_response(self.target, self.free[axis])]
        numbers = self._start
        if options.texture:
            period = self.observations[0].geometry.period
            self._shapes = texture_shapes(options.prior, self.observations, period)
            if self._geometry_axes:
                numbers = self._sample_geometry()
        self._look_from(numbers)

    def _sample_geometry(self) -> np.ndarray:
        """Find the geometry that texture alone prefers, and return all the parameters' values there."""
        days = np.concatenate([observation.days for observation in self.observations])
        dimensions = [self.space.dimensions[axis] for axis in self._geometry_axes]
        geometry = FreeGeometry(self.target, dimensions, float(np.ptp(days)))
        shapes = self._shapes
        if self.target.body.features:  # they will take the fine detail, and the geometry is then sampled again
            period = self.observations[0].geometry.period
            shapes = texture_shapes(self.options.prior, self.observations, period, _ROUGH_DEGREES)
        self._geometry = geometry.sample(
            lambda numbers: weigh_blank(self.observations, numbers, shapes)[1],
            self.observations,
            _GEOMETRY_SAMPLES,
            np.random.default_rng(0),  # the stand-in must be the same in a resumed run
        )
        self._sampled_bodies = [geometry.numbers(values) for values in self._geometry.samples]
        return geometry.numbers(self._geometry.best)

    @property
    def _geometry_matters(self) -> bool:
        return self._geometry is not None and not self._geometry.is_flat and self.blank_prior < 1

    def _look_from(self, numbers: np.ndarray) -> None:
        """Set the geometry through which the stand-in sees the texture, and start it from no features."""
        self._reference = numbers
        self.release()
        has_steady = not sees_steady_surface(self.observations)
        self.steady = SteadySurface(self.observations, numbers, TEXTURE_DEGREES) if has_steady else None
        self._blank = blank_residuals(self.observations, numbers)
        self._alone = self.grid.log_evidence(self._blank.turning)
        self._quick = QuickEvidence.of(self.observations, self.grid, self._alone.best)
        self._focus: Focus | None = None
        self._quadratic: Quadratic | None = None
        if self._geometry is not None and self._geometry_matters:
            log_evidences = self._geometry.log_evidences
            self._quadratic = Quadratic.through(self._geometry.samples, log_evidences - log_evidences.max())

    @cached_property
    def grid(self) -> ModelGrid:
        """The texture's model, at the geometry of the stand-in."""
        return turning_grid(self.observations, self._reference, self._shapes)

    @cached_property
    def _members(self) -> FewMembers:
        return FewMembers.at_start(self.grid, self._alone, self.blank_prior)

    def with_blank_prior(self, blank_prior: float) -> Self:
        """Give a featureless surface another prior probability, and return this same problem."""
        self.blank_prior = blank_prior
        self._members = replace(self._members, blank_prior=blank_prior)
        if not self._geometry_matters:
            self._quadratic = None
        return self

    def _without_features(self, kept: list[int]) -> None:
        super()._without_features(kept)
        self._start = self._reference
        self._geometry = self._quadratic = self._focus = None

    def release(self) -> None:
        """Free the memory of the texture's model. If it is needed again, the stand-in starts from no features."""
        for name in ("grid", "_members"):
            vars(self).pop(name, None)

    def holding(self, values: Sequence[Values]) -> Self:
        """The same problem with other data in each observation."""
        problem = super().holding(values)
        problem._look_from(self._reference)
        return problem

    def _log_steady(self, residuals: Rows) -> np.ndarray | float:
        return 0.0 if self.steady is None else with_blank(*self.steady.log_evidence(residuals), self.blank_prior)

    def _log_turning(self, thetas: np.ndarray, residuals: Rows) -> np.ndarray:
        """The stand-in for the turning part."""
        values = self._members(residuals.turning)
        return values if self._quadratic is None else values + self._quadratic(thetas[:, self._geometry_axes])

    def _log_likelihoods(self, thetas: np.ndarray) -> np.ndarray:
        residuals = self.residuals(thetas)
        return self._log_turning(thetas, residuals) + self._log_steady(residuals)

    def _geometry_shifts(self, thetas: np.ndarray, residuals: Rows, evidence: Evidence, rows: np.ndarray) -> np.ndarray:
        """For some ``rows``: what seeing the texture through their own geometry adds to their log-likelihood."""
        reference = self._quick.model(geometries_at(self.observations, self._reference))
        frozen = log_mean(reference.log_terms(residuals.some(rows).turning)[1])
        own = [
            self._quick.log_terms(geometries_at(self.observations, numbers), residuals.some(np.array([row])).turning)[1]
            for row, numbers in zip(rows, self.numbers(thetas[rows]), strict=True)
        ]
        blank = evidence.blank[rows]
        surface = evidence.surface[rows]
        return with_blank(blank, surface + own - frozen, self.blank_prior) - with_blank(
            blank, surface, self.blank_prior
        )

    def full_log_likelihoods(self, thetas: np.ndarray) -> np.ndarray:
        """The log-likelihood of each row without any stand-in. With free geometry each row costs a whole model."""
        values = np.full(len(thetas), -np.inf)
        allowed = np.flatnonzero(self.allowed(thetas))
        for rows in allowed[:, None] if self._geometry_matters else [allowed] * bool(allowed.size):
            residuals = self.residuals(thetas[rows])
            grid = self.grid
            if self._geometry_matters:
                grid = turning_grid(self.observations, self.numbers(thetas[rows])[0], self._shapes)
            evidence = grid.log_evidence(residuals.turning)
            values[rows] = with_blank(evidence.blank, evidence.surface, self.blank_prior) + self._log_steady(residuals)
        return values

    def adapt(self, thetas: np.ndarray) -> bool:
        """Suit the stand-in to these samples."""
        residuals = self.residuals(thetas)
        evidence = self.grid.log_evidence(residuals.turning)
        self._members = FewMembers.following(self.grid, residuals.turning, evidence, self.blank_prior)
        self._focus = evidence.focus()
        if self._geometry_matters:
            quick = QuickEvidence.of(self.observations, self.grid, evidence.best)
            geometries = geometries_at(self.observations, self._reference)
            self._quick = quick.coarsened(geometries, residuals.some(slice(1)).turning)
            size = len(self._geometry_axes)
            rows = np.unique(np.linspace(0, len(thetas) - 1, 8 + 3 * size * (size + 1)).astype(int))
            shifts = self._geometry_shifts(thetas, residuals, evidence, rows)
            self._quadratic = Quadratic.through(thetas[rows][:, self._geometry_axes], shifts)
        return True

    def without_features(self) -> tuple[float, float] | None:
        """The log evidence of a featureless surface and of texture alone, if neither needs sampling."""
        if not self.featureless().has_only_noise:
            return None
        steady_blank, steady = (0.0, 0.0) if self.steady is None else np.ravel(self.steady.log_evidence(self._blank))
        featureless = float(self._alone.blank[0] + steady_blank)
        if not self.options.texture:
            return featureless, math.nan
        return featureless, float(self._alone.surface[0] + self._log_share() + with_blank(steady_blank, steady))

    def _log_share(self) -> float:
        """What a free geometry adds to the log evidence of the whole texture, alone, at the reference geometry."""
        if self._geometry is None:
            return 0.0
        if self._geometry.is_flat:
            return self._geometry.log_share
        whole = QuickEvidence.of(self.observations, self.grid, self._alone.best)
        rows = np.linspace(0, _GEOMETRY_SAMPLES - 1, _REWEIGHED_GEOMETRIES).astype(int)
        logs = np.array([whole(self._sampled_bodies[row]) for row in rows])
        correction = float(log_mean(logs - self._geometry.log_evidences[rows]))
        return self._geometry.log_evidence + correction - whole(self._reference)

    def _log_weights(self, samples: np.ndarray, residuals: Rows, evidence: Evidence) -> np.ndarray:
        """The full log-likelihood less the stand-in, for as many of the first samples as are affordable."""
        full = with_blank(evidence.blank, evidence.surface, self.blank_prior)
        logs = full - self._members(residuals.turning)
        if self._quadratic is None:
            return logs
        predicted = self._quadratic(samples[:, self._geometry_axes])
        rows = np.arange(min(_FIRST_CHECKED, len(samples)))
        errors = self._geometry_shifts(samples, residuals, evidence, rows) - predicted[rows]
        if errors.std() < _GOOD_QUADRATIC:
            return logs + log_mean(errors)
        rest = np.arange(rows.size, min(_REWEIGHTED_EXACTLY, len(samples)))
        errors = np.append(errors, self._geometry_shifts(samples, residuals, evidence, rest) - predicted[rest])
        return logs[: errors.size] + errors

    def finish(self, run: Run, rng: np.random.Generator, last: bool = True) -> Run | None:
        """Reweight a run with the full likelihood; None if that leaves too few samples and it is not the ``last``."""
        numbers = sum(observation.numbers for observation in self.observations)
        count = int(np.clip(_REWEIGHTED_NUMBERS // numbers, _REWEIGHTED_EXACTLY, _REWEIGHTED))
        samples = run.samples[: count + 1] if len(self.space) else np.empty((_WITHOUT_PARAMETERS + 1, 0))
        residuals = self.residuals(samples)
        evidence = self.grid.log_evidence(residuals.turning, self._focus)
        at_best, *others = self._log_weights(samples, residuals, evidence)
        logs = np.array(others)
        share = effective_size(logs) / logs.size
        if share < _LEAST_SHARE and not last:
            self.adapt(samples[1 + resample(0.5 * logs, _ADAPTING, rng)])  # tempered, so that the samples differ
            return None
        effective = min(run.effective_size if len(self.space) else math.inf, logs.size) * share
        if effective < _FEWEST_EFFECTIVE and share < _LEAST_SHARE:
            warn(
                f"Allowing fully for the texture leaves only {effective:.0f} effective samples, so the errors and the "
                "evidence are rough. Raise nlive, or fix the geometry at the values from a free-form map."
            )
        order = np.append(0, 1 + resample(logs, len(samples) - 1, rng))
        reweighting_error = math.sqrt(max(1 - share, 0) / effective)
        return replace(
            run,
            samples=samples[order],
            log_likelihood=run.log_likelihood + float(at_best),
            log_evidence=run.log_evidence + float(log_mean(logs)),
            log_evidence_error=math.hypot(run.log_evidence_error, reweighting_error),
            effective_size=effective,
            marginalised=self._texture(residuals, evidence).marginalised(order, self._own_grid(samples[0]), rng),
        )

    def _own_grid(self, theta: np.ndarray) -> ModelGrid:
        """The texture's model at the geometry of ``theta``."""
        if not self._geometry_matters:
            return self.grid
        return turning_grid(self.observations, self.numbers(theta[None])[0], self._shapes)

    def _texture(self, residuals: Rows, evidence: Evidence) -> Texture:
        return Texture(self.target, self.observations, self.grid, self.steady, residuals, evidence, self.blank_prior)

    def without_texture(self, theta: np.ndarray) -> Self:
        """The same problem with the most likely texture at ``theta`` taken from its data."""
        residuals = self.residuals(theta[None])
        signals = self._texture(residuals, self.grid.log_evidence(residuals.turning)).signals(self._own_grid(theta))
        if signals is None:
            return self
        values = []
        for observation, signal in zip(self.observations, signals, strict=True):
            varying, mean = observation.values
            values.append(Values(varying - observation.as_values(signal).varying, mean))
        return TargetProblem.holding(self, values)


def problem_for(target: RotatingTarget, data: Sequence[DataSet], options: Options) -> TargetProblem:
    """The problem that these settings ask for, once their defaults are decided."""
    options = options.resolved(bool(profiles_in(data)) and not target.body.is_published)
    return (TexturedProblem if options.weighs_noise else TargetProblem)(target, data, options)
