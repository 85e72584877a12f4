"""White noise plus a drift, whitened by a Kalman filter in time that grows with the number of epochs.

The drift is the sum of a Matern-3/2 process and an exponential one of the same timescale. Both are Markov: their
state is a value and a slope, and a value (Sarkka & Solin 2019, ch. 12).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..engines.jit import kernel

_FORGOTTEN = 700.0  # a lag, in timescales, past which nothing is remembered


@dataclass(frozen=True)
class Drift:
    """A process of unit variance, of which ``smooth_share`` is smooth and the rest is rough.

    With a ``timescale`` of zero it is independent from epoch to epoch.
    """

    timescale: float
    smooth_share: float = 0.0

    def correlation(self, lag: np.ndarray) -> np.ndarray:
        """Between values that lie ``lag`` apart."""
        steps = np.abs(lag) / self.timescale
        if not self.smooth_share:
            return np.exp(-steps)
        smooth = (1 + math.sqrt(3) * steps) * np.exp(-math.sqrt(3) * steps)
        return self.smooth_share * smooth + (1 - self.smooth_share) * np.exp(-steps)

    def transitions(self, lags: np.ndarray) -> np.ndarray:
        """The matrix that carries the state across each lag. The state's stationary covariance is the identity."""
        matrices = np.zeros((lags.size, 3, 3))
        if not self.timescale:
            return matrices
        rough = np.minimum(lags / self.timescale, _FORGOTTEN)
        smooth = math.sqrt(3) * rough
        matrices[:, :2, :2] = np.moveaxis(
            np.array([[1 + smooth, smooth], [-smooth, 1 - smooth]]) * np.exp(-smooth), -1, 0
        )
        matrices[:, 2, 2] = np.exp(-rough)
        return matrices


class Process(NamedTuple):
    """Independent lanes of one ``drift``, which add ``loadings`` (numbers x lanes) times their values to the data.

    A drift without a timescale needs ``epochs``: for each number, a label that it shares with those taken with it.
    """

    drift: Drift
    loadings: np.ndarray
    epochs: np.ndarray | None = None


class DriftFilter:
    """Whitens several lanes of data at once, each with a drift of its own.

    Parameters
    ----------
    drift : Drift
        The process.
    order : ndarray
        The epochs, in the order in which the drift passes through them.
    lags : ndarray
        In that order, the time since the epoch before. Infinity starts the drift afresh.
    white_variance : ndarray
        For each epoch.
    sizes : ndarray
        Epochs x lanes: the drift's standard deviation.
    """

    def __init__(
        self, drift: Drift, order: np.ndarray, lags: np.ndarray, white_variance: np.ndarray, sizes: np.ndarray
    ) -> None:
        transitions = drift.transitions(lags)
        smooth = math.sqrt(drift.smooth_share) * sizes[order]
        rough = math.sqrt(1 - drift.smooth_share) * sizes[order]
        gains, spreads = _gains(transitions, smooth, rough, white_variance[order])
        self._steps = (order, transitions, smooth, rough, gains, spreads)
        self.log_spread = float(np.log(spreads).sum())  # half the log-determinant of the covariance

    def whiten(self, values: np.ndarray) -> np.ndarray:
        """Rows x epochs x lanes, as independent numbers of unit variance."""
        return self.whiten_in_place(np.array(values, float, order="C"))

    def whiten_in_place(self, values: np.ndarray) -> np.ndarray:
        """`whiten` for a contiguous array, which it overwrites."""
        return _filter(values, False, *self._steps)

    def colour(self, whitened: np.ndarray) -> np.ndarray:
        """The inverse of `whiten`."""
        return _filter(np.array(whitened, float, order="C"), True, *self._steps)


@kernel
def _gains(
    transitions: np.ndarray, smooth: np.ndarray, rough: np.ndarray, white_variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The Kalman gains, and the standard deviation of each innovation."""
    epochs, lanes = smooth.shape
    gains = np.empty((epochs, 3, lanes))
    spreads = np.empty((epochs, lanes))
    known = np.empty((3, 3))  # the stationary covariance less the present one
    carried = np.empty((3, 3))
    with_data = np.empty(3)  # the state's covariance with the next value
    for lane in range(lanes):
        for i in range(3):
            for j in range(3):
                known[i, j] = 0.0
        for epoch in range(epochs):
            step = transitions[epoch]
            for i in range(3):
                for j in range(3):
                    carried[i, j] = step[i, 0] * known[0, j] + step[i, 1] * known[1, j] + step[i, 2] * known[2, j]
            for i in range(3):
                for j in range(3):
                    known[i, j] = carried[i, 0] * step[j, 0] + carried[i, 1] * step[j, 1] + carried[i, 2] * step[j, 2]
            first = smooth[epoch, lane]
            last = rough[epoch, lane]
            for i in range(3):
                with_data[i] = -known[i, 0] * first - known[i, 2] * last
            with_data[0] += first
            with_data[2] += last
            variance = white_variance[epoch] + max(first * with_data[0] + last * with_data[2], 0.0)
            spreads[epoch, lane] = math.sqrt(variance)
            for i in range(3):
                gains[epoch, i, lane] = with_data[i] / variance
                for j in range(3):
                    known[i, j] += with_data[i] * with_data[j] / variance
    return gains, spreads


@kernel
def _filter(
    rows: np.ndarray,
    colours: bool,
    order: np.ndarray,
    transitions: np.ndarray,
    smooth: np.ndarray,
    rough: np.ndarray,
    gains: np.ndarray,
    spreads: np.ndarray,
) -> np.ndarray:
    """From values to their innovations over the innovations' spreads, or back if it ``colours``; in place."""
    count, epochs, lanes = rows.shape
    state = np.empty((3, lanes))
    for row in range(count):
        for lane in range(lanes):
            state[0, lane] = state[1, lane] = state[2, lane] = 0.0
        for place in range(epochs):
            epoch = np.uint64(order[place])
            value_to_value = transitions[place, 0, 0]
            slope_to_value = transitions[place, 0, 1]
            slope_to_slope = transitions[place, 1, 1]
            rough_kept = transitions[place, 2, 2]
            for lane in range(lanes):
                value = value_to_value * state[0, lane] + slope_to_value * state[1, lane]
                slope = slope_to_slope * state[1, lane] - slope_to_value * state[0, lane]
                walk = rough_kept * state[2, lane]
                predicted = smooth[place, lane] * value + rough[place, lane] * walk
                given = rows[row, epoch, lane]
                innovation = given * spreads[place, lane] if colours else given - predicted
                rows[row, epoch, lane] = predicted + innovation if colours else innovation / spreads[place, lane]
                state[0, lane] = value + gains[place, 0, lane] * innovation
                state[1, lane] = slope + gains[place, 1, lane] * innovation
                state[2, lane] = walk + gains[place, 2, lane] * innovation
    return rows
