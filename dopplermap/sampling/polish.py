"""The likelihood's peak, which the best samples fall well short of in many dimensions."""

import numpy as np
from scipy.optimize import minimize

from .labels import wrap
from .problem import Problem

_TOLERANCE = 0.01  # in log-likelihood, which is far below what any comparison of fits notices
_EDGE = 1e-12  # of the unit cube


def climb(problem: Problem, cubes: np.ndarray, calls: int) -> np.ndarray:
    """The peak, by at most so many ``calls`` of Nelder-Mead from the simplex ``cubes``, whose last row is best."""
    space = problem.space
    periodic = space.periodic > 0

    def parameters(cube: np.ndarray) -> np.ndarray:
        return space(np.where(periodic, cube % 1, np.clip(cube, _EDGE, 1 - _EDGE)))

    def cost(cube: np.ndarray) -> float:
        theta = parameters(cube)
        return min(-problem(theta) - float(space.log_measured(theta)), 1e300)

    offsets = cubes - cubes[-1]
    simplex = cubes[-1] + np.where(periodic, wrap(offsets, 1.0), offsets)
    options = {"maxfev": calls, "fatol": _TOLERANCE, "xatol": 1.0, "adaptive": len(space) > 2}
    return parameters(
        minimize(cost, simplex[-1], method="Nelder-Mead", options=options | {"initial_simplex": simplex}).x
    )
