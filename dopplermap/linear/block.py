"""The form in which any kind of data reaches the linear model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .noise import Noise

Residuals = Sequence[np.ndarray]  # for each block, rows of its data minus a model
Settings = tuple[int, ...]  # for each block, one setting of its noise


@dataclass(frozen=True, eq=False)
class Block:
    """Numbers whose noise is about 1 in size, and how they answer to the surface.

    Attributes
    ----------
    response : ndarray
        Coefficients of the surface x numbers. Coefficients past its last row do not show in this block.
    noise : Noise
        Its noise, which also marginalises its nuisance terms.
    times : ndarray
        When each number was measured.
    band : int
        Blocks of one band see the same brightness.
    """

    response: np.ndarray
    noise: Noise
    times: np.ndarray
    band: int = 0

    @property
    def size(self) -> int:
        """How many numbers it holds."""
        return self.response.shape[1]
