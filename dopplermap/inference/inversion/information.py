"""A Gaussian solution's data, compressed to what they say of the surface."""

from collections.abc import Sequence

import numpy as np

from ...linear.block import Block, Residuals
from ...linear.model import compressed
from ...maps.information import Information
from ..surface import SteadySurface, geometries_at, sees_steady_surface
from .gaussian import FixedSolution
from .solution import Solution


def condensed(blocks: Sequence[Block], settings: Sequence[int], rows: Residuals, size: int) -> tuple[np.ndarray, ...]:
    """The response of ``size`` coefficients, and the data, in as few numbers as say the same."""
    if not any(np.any(block.response) for block in blocks):
        return np.empty((size, 0), np.float32), np.empty(0)
    block, data = compressed(blocks, tuple(settings), rows)
    return np.pad(block.response, ((0, size - len(block.response)), (0, 0))).astype(np.float32), data[0]


def information_of(solution: Solution) -> Information | None:
    """Under the most likely noise. None unless the prior is Gaussian and fixed, with its bands and caps apart."""
    if not isinstance(solution, FixedSolution) or sees_steady_surface(solution.observations):
        return None
    lmax = solution.lmax
    observations = solution.observations
    solution.grid.release()
    blocks = solution.grid.blocks
    turning = condensed(blocks, solution.evidence.best.settings, solution.residuals.turning, (lmax + 1) ** 2 - 1)

    pairs = zip(observations, geometries_at(observations, solution.numbers), strict=True)
    zonal_blocks = [block for observation, geometry in pairs for block in observation.steady_blocks(geometry, lmax)]
    steady = SteadySurface(observations, solution.numbers, lmax)
    settings = steady.grid.log_evidence(steady.rows(solution.residuals)).best.settings
    return Information(*turning, *condensed(zonal_blocks, settings, solution.residuals.steady, lmax))
