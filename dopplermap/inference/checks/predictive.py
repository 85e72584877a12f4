"""Posterior-predictive tests: the residuals beside those of data simulated from the posterior."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ...observations.base import Values
from ..fitting.problem import TargetProblem
from ..fitting.textured import TexturedProblem

DRAWS = 200


def residual_tests(problem: TargetProblem, samples: np.ndarray, seed: int) -> Iterator[dict[str, object]]:
    """For each data set and statistic, the share of simulations that are at least as extreme as the data."""
    rng = np.random.default_rng(seed)
    draws = samples[:DRAWS]
    if isinstance(problem, TexturedProblem):
        problem = problem.without_texture(draws[0])
    for observation, scenes, noises in problem.setups(draws):
        beyond: Counter[str] = Counter()
        for index in range(len(draws)):
            model = observation.expected(scenes[index]).varying
            real = observation.residual_statistics(observation.values.varying - model)
            noise = observation.draw_noise(None if noises is None else float(noises[index]), rng)
            mock = observation.holding(Values(model + noise, observation.values.mean))
            simulated = mock.residual_statistics(mock.values.varying - mock.expected(scenes[index]).varying)
            beyond.update({name: int(simulated[name] >= value) for name, value in real.items()})
        label = f"{observation.name} {observation.label}".strip()
        for name, count in beyond.items():
            yield {"data": label, "test": name, "p_value": (count + 1) / (len(draws) + 1)}
