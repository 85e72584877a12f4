"""Residuals whose covariance holds noise and texture, with the settings of both marginalised.

A cell is one noise setting with one kind of texture. In its eigenvectors every amplitude of the texture is cheap.
"""

import math
from typing import NamedTuple

import numpy as np

from .noise import Noise
from .texture import AMPLITUDES, Patterns

SMOOTH = 0.25  # the prior probability, in a fit, that there is no texture
_HOPELESS = 8.0  # a fall of the log-likelihood
_MOST_KEPT = 20_000_000  # numbers in the cells that are remembered


def log_sum(logs: np.ndarray, axis: int | tuple[int, ...] = -1) -> np.ndarray:
    """Like scipy's ``logsumexp``, at a fifth of its cost for each call."""
    top = np.maximum(logs.max(axis=axis, keepdims=True), -1e300)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(logs - top).sum(axis=axis)) + np.squeeze(top, axis)


class Cell(NamedTuple):
    """Patterns that are orthogonal once the noise is whitened: their ``squares``, and how they ``mix`` the old."""

    patterns: np.ndarray
    squares: np.ndarray
    mix: np.ndarray

    @classmethod
    def of(cls, white: np.ndarray) -> "Cell":
        """From whitened patterns, one a row."""
        squares, mix = np.linalg.eigh(white @ white.T)
        return cls(white.T @ mix, np.maximum(squares, 0), mix)

    def gains(self, white: np.ndarray) -> np.ndarray:
        """Rows x amplitudes: the log-likelihood of whitened residuals, over that without texture."""
        precision = self.squares[:, None] + AMPLITUDES**-2
        return 0.5 * ((white @ self.patterns) ** 2 @ (1 / precision) - np.log(precision * AMPLITUDES**2).sum(axis=0))

    def whiten(self, white: np.ndarray, amplitude: float) -> np.ndarray:
        """Residuals that are white against the texture too."""
        root = np.sqrt(1 + amplitude**2 * self.squares)
        return white - (white @ self.patterns * (amplitude**2 / (root * (root + 1)))) @ self.patterns.T


class Weighing(NamedTuple):
    """Log-likelihoods times the settings' priors: rows x noise settings, and with texture x its kinds."""

    smooth: np.ndarray
    textured: np.ndarray

    @property
    def log_smooth(self) -> np.ndarray:
        """Each row's marginal log-likelihood without texture."""
        return log_sum(self.smooth)

    @property
    def log_textured(self) -> np.ndarray:
        """The same with texture."""
        return log_sum(self.textured, (1, 2))

    def cells(self, smooth: float) -> np.ndarray:
        """Rows x settings x kinds, if the prior probability of no texture is ``smooth``."""
        kinds = self.textured.shape[2]
        if not kinds:
            return self.smooth[..., None]
        with np.errstate(divide="ignore"):
            return np.logaddexp(self.smooth[..., None] + np.log(smooth / kinds), self.textured + np.log1p(-smooth))


class Covariances:
    """One data set's ``noise`` with any of several ``kinds`` of texture."""

    def __init__(self, noise: Noise, kinds: list[Patterns]) -> None:
        self.noise, self.kinds, self._cells = noise, kinds, dict[tuple[int, int], Cell]()

    def cell(self, setting: int, kind: int) -> Cell:
        """The patterns of one kind of texture under one noise setting."""
        if (cell := self._cells.get((setting, kind))) is None:
            cell = Cell.of(self.noise.whiten(setting, self.kinds[kind].seen))
            if (len(self._cells) + 1) * cell.patterns.size < _MOST_KEPT:
                self._cells[setting, kind] = cell
        return cell

    def _plain(self, setting: int, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        white = self.noise.whiten(setting, rows)
        return white, self.noise.log_priors[setting] + self.noise.log_norm(setting) - 0.5 * np.einsum(
            "ij,ij->i", white, white
        )

    def weigh(self, rows: np.ndarray, only: np.ndarray | None = None) -> Weighing:
        """Try the cells, or ``only`` some, on rows of residuals. Noise well past the best amplitude is not tried."""
        settings, count = self.noise.settings, len(self.kinds)
        smooth = np.full((len(rows), len(settings)), -np.inf)
        textured, best = np.full((*smooth.shape, count), -np.inf), np.full(len(rows), -np.inf)
        for index, setting in enumerate(settings):
            if setting[:2] != settings[index - 1][:2] or not index:
                wanted, last, rising = np.arange(len(rows)), np.full(len(rows), -np.inf), np.ones(len(rows), bool)
            if not wanted.size or (only is not None and not only[index].any()):
                continue
            white, smooth[wanted, index] = self._plain(index, rows[wanted])
            own = smooth[wanted, index]
            # Texture and noise can each explain the data, with a valley between them.
            tried = rising[wanted] | (own > best[wanted] - _HOPELESS)
            if count and (some := wanted[tried]).size:
                for kind in range(count) if only is None else np.flatnonzero(only[index]).tolist():
                    gain = log_sum(self.cell(index, kind).gains(white[tried])) - math.log(AMPLITUDES.size * count)
                    textured[some, index, kind] = own[tried] + gain
                value = textured[some, index].max(axis=1)
                best[some] = np.maximum(best[some], value)
                rising[some], last[some] = (value > last[some]) | (value > best[some] - _HOPELESS), value
            if setting[:2] == settings[index - 1][:2]:
                wanted = wanted[(own > smooth[wanted, index - 1]) | (own > smooth[wanted].max(axis=1) - _HOPELESS)]
        return Weighing(smooth, textured)

    def amplitude_logs(self, setting: int, kind: int, rows: np.ndarray, smooth: float) -> np.ndarray:
        """One cell's log-likelihoods times their priors: rows x (no texture, and each of the amplitudes)."""
        white, logs = self._plain(setting, rows)
        if not self.kinds or smooth == 1:
            return logs[:, None] - math.log(max(len(self.kinds), 1))
        gains = self.cell(setting, kind).gains(white) + math.log((1 - smooth) / AMPLITUDES.size)
        none = np.full((len(rows), 1), math.log(smooth) if smooth else -np.inf)
        return (logs - math.log(len(self.kinds)))[:, None] + np.hstack([none, gains])

    def texture(
        self, setting: int, kind: int, amplitude: float, row: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The texture behind one row of residuals: its mean there, its mean harmonics, and a draw of their error."""
        cell, patterns = self.cell(setting, kind), self.kinds[kind]
        variance = amplitude**2 / (1 + amplitude**2 * cell.squares)
        mean = cell.mix @ (self.noise.whiten(setting, row[None])[0] @ cell.patterns * variance)
        unseen = amplitude * rng.standard_normal(patterns.root.size)
        error = cell.mix @ (np.sqrt(variance) * rng.standard_normal(variance.size)) - patterns.directions @ unseen
        harmonics = patterns.root * (mean @ patterns.directions)
        return mean @ patterns.seen, harmonics, patterns.root * (unseen + error @ patterns.directions)
