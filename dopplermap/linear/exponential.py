"""Compiled loops for processes that forget their past exponentially."""

import math
from collections.abc import Sequence

import numpy as np

from ..engines.jit import kernel
from .markov import Process


def innovations(
    times: np.ndarray, variance: np.ndarray, processes: Sequence[Process], columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Columns of numbers as independent ones of unit variance, and the spread by which each number was divided.

    This Kalman filter takes one number at a step, which suits a small state.
    """
    lags = np.diff(times, prepend=times[0])
    decays = np.column_stack([process.drift.correlation(lags) for process in processes])
    owners = np.repeat(np.arange(len(processes)), [process.loadings.shape[1] for process in processes])
    loadings = np.hstack([process.loadings for process in processes])
    return _filter(np.ascontiguousarray(columns), variance, np.ascontiguousarray(loadings), decays, owners)


@kernel
def _filter(
    columns: np.ndarray, variance: np.ndarray, loadings: np.ndarray, decays: np.ndarray, owners: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The innovations over their spreads, and those spreads. ``owners`` give each lane's column of ``decays``."""
    lanes = owners.size
    whitened = np.empty(columns.shape)
    spreads = np.empty(len(columns))
    known = np.zeros((lanes, lanes))  # the state's prior covariance less its present one
    states = np.zeros((columns.shape[1], lanes))
    decay = np.empty(lanes)
    gain = np.empty(lanes)
    for row in range(len(columns)):
        loading = loadings[row]
        for i in range(lanes):
            decay[i] = decays[row, owners[i]]
        total = variance[row]
        for i in range(lanes):
            explained = 0.0
            for j in range(lanes):
                known[i, j] *= decay[i] * decay[j]
                explained += known[i, j] * loading[j]
            gain[i] = loading[i] - explained
            total += gain[i] * loading[i]
        spreads[row] = math.sqrt(total)
        for i in range(lanes):
            gain[i] /= spreads[row]
        for i in range(lanes):
            for j in range(lanes):
                known[i, j] += gain[i] * gain[j]
        for column in range(columns.shape[1]):
            predicted = 0.0
            for i in range(lanes):
                states[column, i] *= decay[i]
                predicted += states[column, i] * loading[i]
            innovation = (columns[row, column] - predicted) / spreads[row]
            whitened[row, column] = innovation
            for i in range(lanes):
                states[column, i] += gain[i] * innovation
    return whitened, spreads


@kernel
def correlated_sums(decays: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The correlation matrix of the epochs times their ``rows``, given that correlation between neighbours."""
    epochs, lanes = rows.shape
    sums = rows.copy()
    from_after = np.zeros(lanes)
    for epoch in range(1, epochs):
        for lane in range(lanes):
            sums[epoch, lane] += decays[epoch - 1] * sums[epoch - 1, lane]
    for epoch in range(epochs - 2, -1, -1):
        for lane in range(lanes):
            from_after[lane] = decays[epoch] * (from_after[lane] + rows[epoch + 1, lane])
            sums[epoch, lane] += from_after[lane]
    return sums
