"""The data against the brightness of each pixel, for the priors that are not Gaussian."""

from collections.abc import Sequence

import numpy as np

from ...linear.block import Block
from ...linear.model import compressed
from ...observations.base import Rows
from .gaussian import FixedSolution
from .solution import Summary, noise_record


class PixelProblem:
    """All the data as one block of white noise, under the noise that suits a ``gaussian`` solution best.

    ``blocks`` holds, for each of that solution's observations, how its turning and then its steady residuals answer
    to the unknowns.

    Attributes
    ----------
    block, residuals
        For those unknowns.
    """

    def __init__(self, gaussian: FixedSolution, blocks: Sequence[Sequence[Block]]) -> None:
        self.gaussian = gaussian
        self._blocks = blocks
        self._settings = gaussian.evidence.best.settings
        turning_settings = iter(self._settings)
        settings = []
        residuals = []
        for observation in gaussian.observations:
            turning, steady = observation.residuals(observation.packing.scenes(gaussian.numbers))
            settings += [next(turning_settings) for _ in turning] + [0] * len(steady)
            residuals += turning + steady
        self.block, self.residuals = compressed([block for own in blocks for block in own], tuple(settings), residuals)

    def summary(self, log_evidence: float, hyperparameters: dict[str, float]) -> Summary:
        """For a solution with this log evidence of the ``block``."""
        noise = noise_record(self.gaussian.observations, self._settings)
        total = log_evidence + self.gaussian.evidence.log_other_noises
        hyperparameters = hyperparameters | {"noise_scale": noise.get("noise_scale", [1.0])[0]}
        return Summary(total, self.gaussian.summary.log_featureless, hyperparameters, noise)

    def signals(self, unknowns: np.ndarray) -> list[Rows]:
        """What a surface adds to each observation."""
        signals = []
        for observation, blocks in zip(self.gaussian.observations, self._blocks, strict=True):
            rows = [unknowns @ block.response for block in blocks]
            turning_count = observation.block_counts[0]
            signals.append(Rows(rows[:turning_count], rows[turning_count:]))
        return signals
