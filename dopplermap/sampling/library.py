"""The signals of many single parts at random places, from which a part's best place is read off."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from .problem import Part

# These were tuned on simulations of one to seven spots. They decide how often the search finds the highest peak.
_FAINTEST = 0.12  # the share of the library that is too faint to be told from noise
_SPARSITY = 0.05  # the penalty on the sum of strengths, as a share of the residuals' length
_SAME_PART = 0.55  # the cosine between two signals of a sparse sum above which they belong to one part
_SAME_PLACE = 0.7  # the cosine above which a place is not worth a try of its own
_MODEST = 0.35  # the share of the library, from its faint end, that changes little
_LEAST_NEW = 0.05  # the share of a signal's square that counts as new, however well the other parts imitate it
_REACH = 0.95  # of the strengths that the prior allows, which keeps a start off its edge
_LONG = 1000  # residuals, beyond which a sparse sum is found in their leading components
_COMPONENTS = 300


class Placing(NamedTuple):
    """A part's coordinates in the unit cube, and how far its linear axes lie from their zero."""

    place: np.ndarray
    strength: float


def _reach(part: Part, sign: float = 0) -> tuple[float, float]:
    """The strengths that a part can have, of one ``sign`` unless that is zero."""
    lowest = -_REACH * part.zero.min() if sign <= 0 else 0.0
    highest = _REACH * (1 - part.zero.max()) if sign >= 0 else 0.0
    return lowest, highest


class Library:
    """Random ``places`` of one part, and the ``signals`` that each takes from the residuals for a unit of strength."""

    def __init__(self, places: np.ndarray, signals: np.ndarray) -> None:
        self.places = places
        self.signals = signals
        self.squares = np.einsum("ij,ij->i", signals, signals) + 1e-9

    def best_for(self, part: Part, signal: np.ndarray, sign: float) -> Placing:
        """The placing of one ``sign`` that explains most of a ``signal``."""
        projections = self.signals @ signal
        strengths = np.clip(projections / self.squares, *_reach(part, sign))
        best = np.argmax(strengths * (2 * projections - strengths * self.squares))
        return Placing(self.places[best], strengths[best])

    def unlike_placings(
        self, part: Part, misfit: np.ndarray, new_squares: np.ndarray, modest: bool, both_signs: bool
    ) -> Iterator[Placing]:
        """Placings that explain most of a ``misfit``, the best first, each unlike those before it.

        ``new_squares`` is what the other parts cannot imitate of each signal. If ``modest``, only faint signals are
        used. With ``both_signs``, dark and bright take turns.
        """
        squares = np.maximum(new_squares, _LEAST_NEW * self.squares)
        projections = self.signals @ misfit
        strengths = np.clip(projections / squares, *_reach(part))
        gains = strengths * (2 * projections - strengths * squares)
        if modest:
            gains[self.squares > np.quantile(self.squares, _MODEST)] = -np.inf
        sign = 1
        while True:
            signed_gains = np.where(strengths * sign > 0, gains, -np.inf)
            best = (signed_gains if both_signs and signed_gains.max() > 0 else gains).argmax()
            yield Placing(self.places[best], strengths[best])
            cosines = self.signals @ self.signals[best] / np.sqrt(self.squares * self.squares[best])
            alike = np.abs(cosines) > _SAME_PLACE
            if both_signs:
                alike &= strengths * strengths[best] > 0
            gains[alike] = -np.inf
            sign = -sign

    def sparse_signals(self, misfit: np.ndarray, count: int, sign: float, share: float) -> Iterator[np.ndarray]:
        """The signals of the parts in a sparse sum of the library's faintest ``share``, with one ``sign``.

        The strongest comes first, and about ``count`` are expected.
        """
        lengths = np.sqrt(self.squares)
        faint = (lengths <= np.quantile(lengths, share)) & (lengths > np.quantile(lengths, _FAINTEST))
        units = sign * self.signals[faint] / lengths[faint, None]
        weights = _sparse_weights(units, misfit, _SPARSITY * float(np.linalg.norm(misfit)) / math.sqrt(count))
        units = units[weights > 0]
        weights = weights[weights > 0]
        alike = units @ units.T > _SAME_PART
        while weights.any():
            members = alike[np.argmax(alike @ weights + 0.5 * weights)]
            yield (weights * members) @ units
            weights = weights * ~members


def _sparse_weights(units: np.ndarray, misfit: np.ndarray, penalty: float) -> np.ndarray:
    """The non-negative lasso, as least squares with a last, light row that asks for a small sum of weights."""
    if units.shape[1] > _LONG:
        leading = np.linalg.eigh(units @ units.T)[1].T[-_COMPONENTS:] @ units
        frame = np.linalg.qr(leading.T)[0]
        units = units @ frame
        misfit = misfit @ frame
    lightness = 1e-3
    matrix = np.vstack([units.T, np.full(len(units), lightness)])
    return nnls(matrix, np.append(misfit, -penalty / lightness), maxiter=100 * len(units))[0]
