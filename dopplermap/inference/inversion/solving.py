"""One free-form solution: a body, its data, one setting of their noise, and a prior."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...exceptions import DopplermapError
from ...models.target import RotatingTarget
from ...observations.base import Context, DataLikelihood
from ...observations.covariance import log_sum
from ...observations.datasets import likelihoods_of
from ...observations.geometry import TextureEvidence, steady_covariances
from ...observations.noise import Noise, noise_of
from ...observations.options import Options
from ...observations.profiles import ProfileLikelihood
from ...observations.response import LinearSystem, SurfaceResponse
from .posterior import Method, Solution


@dataclass
class Trial:
    """A solution, with the log evidence of its body over all settings of the noise."""

    solution: Solution
    jitters: list[float]
    log_evidence: float
    log_featureless: float


class Solver:
    """The response of all the data sets for one body, ready for any setting of their line noise."""

    def __init__(self, target: RotatingTarget, data: Sequence[Any], options: Options, method: Method) -> None:
        if min(target.inclination.value, 180 - target.inclination.value) < 1:
            raise DopplermapError("At an inclination within 1 deg of a pole, rotation shows nothing of the surface.")
        self.likelihoods = likelihoods_of(data, Context(target, replace(options, reports_noise=False)))
        self.options, self.method = options, method
        self.response = SurfaceResponse(self.likelihoods, method.pixels, method.to_pixels)
        # For each data set with correlated noise: its model, each setting's log probability, and the null's evidence.
        self.noises: dict[int, tuple[Noise, np.ndarray, float]] = {}
        for index, likelihood in enumerate(self.likelihoods if options.correlated_noise else ()):
            if isinstance(likelihood, ProfileLikelihood) or options.reports_noise:
                noise = noise_of(likelihood, options)
                weighing = steady_covariances(noise, likelihood.params).weigh(likelihood.blank(likelihood.params))
                self.noises[index] = (
                    noise,
                    log_sum(weighing.textured[0]) - weighing.log_textured[0],
                    weighing.log_smooth[0],
                )

    def settings_at(self, level: float | None) -> tuple[int, ...]:
        """The noise at one ``level`` of its posterior, from the quietest at 0 to 1; for None, the most likely."""
        found = []
        for noise, logs, _ in self.noises.values():
            order = np.argsort([-noise.log_norm(k) if np.isfinite(log) else 0 for k, log in enumerate(logs)])
            ranked = order[np.searchsorted(np.cumsum(np.exp(logs[order])), level or 0)]
            found.append(int(logs.argmax() if level is None else ranked))
        return tuple(found)

    def _systems(self, settings: tuple[int, ...], jitters: list[float]) -> list[LinearSystem]:
        systems = self.response.systems(jitters)
        for (index, (noise, _, _)), setting in zip(self.noises.items(), settings, strict=True):
            likelihood = self.likelihoods[index]
            matrix = noise.whiten(setting, self.response.matrix(index).T).T
            data = noise.whiten(setting, likelihood.blank(likelihood.params))[0]
            log_norm = noise.log_norm(setting) + 0.5 * likelihood.size * math.log(2 * math.pi)
            systems[index] = LinearSystem(matrix, data, data @ data, likelihood.size, log_norm)
        return systems

    def solve(self, settings: tuple[int, ...]) -> Trial:
        """The solution under one setting of each data set's correlated noise."""
        response, fit_scale = self.response, self.options.noise_scale and not self.noises  # which find their own
        # Jitter starts from all of a light curve's variation, and falls as the map explains it.
        jitters = response.jitters(np.zeros(self.method.to_pixels.shape[1]), self.options.jitter)
        systems = self._systems(settings, jitters)
        plain = [system for index, system in enumerate(systems) if index not in self.noises]
        featureless = sum(null for *_, null in self.noises.values())
        featureless += (joined := LinearSystem.joined(plain)).log_likelihood(joined.chi2, fit_scale) if plain else 0.0
        solution = self.method.solve(LinearSystem.joined(systems), fit_scale)
        for _ in range(6 * bool(jitters and plain)):
            if (better := response.jitters(solution.unknowns, self.options.jitter)) == jitters:
                break
            jitters, solution = (
                better,
                self.method.solve(LinearSystem.joined(self._systems(settings, better)), fit_scale),
            )
        # One setting's evidence, times its prior and over its posterior, is the evidence over them all.
        others = sum(
            noise.log_priors[k] - logs[k] for (noise, logs, _), k in zip(self.noises.values(), settings, strict=True)
        )
        if self.noises and "noise_scale" in solution.settings:
            solution.settings["noise_scale"] = getattr(next(iter(self.noises.values()))[0], "scale", 1.0)
        return Trial(solution, jitters, float(solution.log_evidence + others), float(featureless))


def parameter_arrays(likelihoods: Sequence[DataLikelihood], numbers: np.ndarray) -> list[np.ndarray]:
    """Each data set's parameter array, for the values ``numbers`` of all the target's parameters."""
    arrays = [likelihood.params.copy() for likelihood in likelihoods]
    for params, likelihood in zip(arrays, likelihoods, strict=True):
        source, slots, scales = likelihood.slots.T
        params[slots.astype(int)] = numbers[source.astype(int)] * scales
    return arrays


def texture_evidence(context: Context, data: Sequence[Any]) -> Callable[[np.ndarray], Callable[[np.ndarray], float]]:
    """The quick evidence, in the form that `Geometry.sample` takes."""
    likelihoods = likelihoods_of(data, replace(context, options=replace(context.options, texture=True)))

    def near(reference: np.ndarray) -> Callable[[np.ndarray], float]:
        evidence = TextureEvidence(likelihoods, context.options, parameter_arrays(likelihoods, reference))
        return lambda numbers: evidence(parameter_arrays(likelihoods, numbers))

    return near
