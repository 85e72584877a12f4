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
    for setup in problem.setups(draws):
        observation = setup.observation
        beyond: Counter[str] = Counter()
        for index in range(len(draws)):
            _, scene, own = setup.row(index)
            model = observation.expected(scene, own).varying
            real = observation.residual_statistics(observation.values.varying - model)
            mock = observation.holding(Values(model + observation.draw_noise(own, rng), observation.values.mean))
            simulated = mock.residual_statistics(mock.values.varying - mock.expected(scene, own).varying)
            beyond.update({name: int(simulated[name] >= value) for name, value in real.items()})
        label = f"{observation.name} {observation.label}".strip()
        for name, count in beyond.items():
            yield {"data": label, "test": name, "p_value": (count + 1) / (len(draws) + 1)}
