"""``residuals = response @ surface + noise``, with one surface under all the blocks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .block import Block, Residuals, Settings
from .noise import LOG_ROOT_2PI, WhiteNoise
from .one_row import log_gains_of_row
from .patterns import principal_directions
from .posterior import Posterior
from .shape import Shape
from .solver import EigenSolver, Solver, SolverType

_UNSEEN = 1e-9  # a direction's share of the whole response
_LARGE = 20_000_000  # numbers in a response
_PIECES = 16  # in which such a one is whitened


def whiten_all(blocks: Sequence[Block], settings: Settings, residuals: Residuals) -> tuple[Residuals, np.ndarray]:
    """The whitened residuals, and each row's log evidence without a surface times the settings' prior."""
    whitened = []
    blank = np.zeros(len(residuals[0]))
    for block, setting, rows in zip(blocks, settings, residuals, strict=True):
        whitened.append(block.noise.whiten(setting, rows))
        blank += block.noise.log_probability(setting, whitened[-1])
    return whitened, blank


def _whitened_response(block: Block, setting: int) -> np.ndarray:
    """A large one is in single precision, whose rounding is still far below the faintest direction that is kept."""
    if block.response.size <= _LARGE:
        return block.noise.whiten(setting, block.response)
    whitened = np.empty(block.response.shape, np.float32)
    for rows in np.array_split(np.arange(len(whitened)), _PIECES):
        whitened[rows] = block.noise.whiten(setting, block.response[rows])
    return whitened


def compressed(blocks: Sequence[Block], settings: Settings, residuals: Residuals) -> tuple[Block, np.ndarray]:
    """One block of white noise, and its one row of residuals, that say the same of a fixed surface in fewer numbers."""
    whitened, blank = whiten_all(blocks, settings, residuals)
    responses = [_whitened_response(block, setting) for block, setting in zip(blocks, settings, strict=True)]
    size = max(map(len, responses))
    strongest = max(float(np.einsum("ij,ij->", response, response, dtype=float)) for response in responses)
    squares, directions = principal_directions(responses, size, _UNSEEN * strongest)
    products = np.zeros(size)
    for response, rows in zip(responses, whitened, strict=True):
        products[: len(response)] += np.einsum("ij,j->i", response, rows[0])
    data = directions @ products / np.sqrt(squares)
    log_rest = float(blank[0] + 0.5 * data @ data + data.size * LOG_ROOT_2PI)
    noise = WhiteNoise(data.size, log_constant=log_rest)
    return Block(directions.T * np.sqrt(squares), noise, np.zeros(data.size)), data[None]


def log_terms_of_row(
    blocks: Sequence[Block], shape: Shape, settings: Settings, residuals: Residuals
) -> tuple[np.ndarray, np.ndarray]:
    """`LinearGaussian.log_terms` for one row under one fixed surface, without preparing for any other row."""
    whitened, blank = whiten_all(blocks, settings, residuals)
    seen = np.flatnonzero(shape.variances[: max(len(block.response) for block in blocks)])
    parts = []
    for block, setting in zip(blocks, settings, strict=True):
        own = seen[seen < len(block.response)]
        scaled = block.response[own]
        scaled *= np.sqrt(shape.variances[own, None])
        parts.append(block.noise.whiten(setting, scaled))
    patterns = parts[0]
    if len(parts) > 1:
        patterns = np.hstack([np.pad(part, ((0, seen.size - len(part)), (0, 0))) for part in parts])
    return blank, log_gains_of_row(patterns, np.hstack(whitened)[0], shape.amplitudes)[None]


@dataclass(frozen=True, eq=False)
class LinearGaussian:
    """One shape of the prior, with one setting of each block's noise.

    Make one with `of`, or take one from a `~dopplermap.linear.grid.ModelGrid`, whose models share a solver in which
    this shape has the place ``index``.
    """

    blocks: Sequence[Block]
    shape: Shape
    settings: Settings
    solver: Solver
    index: int = 0

    @classmethod
    def of(
        cls, blocks: Sequence[Block], shape: Shape, settings: Settings | None = None, solver: SolverType = EigenSolver
    ) -> "LinearGaussian":
        """A model on its own; by default with the plainest noise."""
        return cls(blocks, shape, settings or (0,) * len(blocks), solver(blocks, [shape]))

    def apart(self) -> "LinearGaussian":
        """The same for many calls, between which the other models of its grid will not displace what it keeps."""
        return replace(self, solver=self.solver.apart()) if isinstance(self.solver, EigenSolver) else self

    def log_terms(self, residuals: Residuals) -> tuple[np.ndarray, np.ndarray]:
        """Each row's log evidence without a surface, and rows x amplitudes: what the surface adds to that.

        The first includes the prior probability of the noise settings.
        """
        whitened, blank = whiten_all(self.blocks, self.settings, residuals)
        (gains,) = self.solver.log_gains(self.settings, [self.index], whitened)
        return blank, gains

    def log_evidence(self, residuals: Residuals) -> np.ndarray:
        """Rows x amplitudes."""
        blank, gains = self.log_terms(residuals)
        return blank[:, None] + gains

    def condition(self, residuals: Residuals, amplitude: float) -> Posterior:
        """The surface, given one row of residuals."""
        whitened, _ = whiten_all(self.blocks, self.settings, residuals)
        return self.solver.condition(self.settings, self.index, amplitude, whitened)
