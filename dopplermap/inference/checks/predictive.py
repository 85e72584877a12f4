"""Posterior-predictive tests: the residuals beside those of data simulated from the posterior."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...observations.base import DataLikelihood, Values, lag_correlation
from ...observations.profiles import ProfileLikelihood
from ..fitting.problem import TargetProblem
from ..fitting.textured import TexturedProblem

DRAWS = 200


def _statistics(likelihood: DataLikelihood, params: np.ndarray, engine: Any) -> dict[str, float]:
    residual = likelihood.values.varying - likelihood.expected(params, engine).varying
    white = likelihood.whiten(residual)[np.argsort(likelihood.days, kind="stable")]
    power = np.sum(white.reshape(len(white), -1) ** 2, axis=1)
    found = {"chi-square": power.sum(), "worst epoch": power.max(), "correlation in time": lag_correlation(white)}
    if isinstance(likelihood, ProfileLikelihood):
        # Each component counts as much as it shows a change of the line, which is where noise imitates spots.
        found["noise in the line"] = np.sum(
            (residual @ likelihood.to_profile * np.linalg.norm(likelihood.basis, axis=0)) ** 2
        )
    return found


def residual_tests(problem: TargetProblem, samples: np.ndarray, seed: int) -> Iterator[dict[str, Any]]:
    """For each data set and statistic, the share of simulations that are at least as extreme as the data."""
    rng, draws = np.random.default_rng(seed), samples[:DRAWS]
    if isinstance(problem, TexturedProblem):
        problem = problem.without_texture(draws[0])
    beyond: dict[tuple[int, str], int] = {}
    for theta in draws:
        for index, (likelihood, params, engine) in enumerate(problem.setups(theta)):
            model = likelihood.expected(params, engine)
            mock = likelihood.holding(
                Values(model.varying + likelihood.draw_noise(params, rng), likelihood.values.mean)
            )
            real = _statistics(likelihood, params, engine)
            for name, value in _statistics(mock, params, engine).items():
                beyond[index, name] = beyond.get((index, name), 0) + int(value >= real[name])
    for (index, name), count in beyond.items():
        likelihood = problem.likelihoods[index]
        label = (
            f"{'profiles' if isinstance(likelihood, ProfileLikelihood) else 'light curve'} {likelihood.label}".strip()
        )
        yield {"data": label, "test": name, "p_value": (count + 1) / (len(draws) + 1)}
