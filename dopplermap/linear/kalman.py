"""The covariance of white noise plus Markov processes, factorised in time that grows with the data.

This is a Kalman filter that takes a chunk of numbers at each step, so that its work is done by matrix products. Seen as
algebra, it is the block Cholesky factorisation of a semiseparable matrix (Foreman-Mackey et al. 2017). Its smoother is
the modified Bryson-Frazier one (Bierman 1977), which inverts no covariance of the state.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsymm, dsyrk, dtrsm

from .exponential import innovations
from .markov import Process

_CHUNK = 64  # numbers; fewer are slowed by Python, and more by the chunk's own Cholesky factor
_SMALL_STATE = 40  # for which a compiled loop over single numbers is quicker than chunks
_CHECKPOINTS = 64  # each holds two covariances of the state, and a query filters the chunks between two of them


class Step(NamedTuple):
    """One chunk of the factorisation.

    Attributes
    ----------
    factor : ndarray
        The Cholesky factor of its innovations' covariance.
    readout : ndarray
        Numbers x state: their prediction from the state at the chunk's start.
    gain : ndarray
        Numbers x state: what each whitened innovation adds to the state at the next chunk's start.
    """

    chunk: int
    rows: slice
    factor: np.ndarray
    readout: np.ndarray
    gain: np.ndarray


def _solve_lower(factor: np.ndarray, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
    # BLAS sees the transposes, which need no copy.
    return dtrsm(1.0, factor.T, columns.T, side=1, trans_a=transposed).T


def _symmetric(upper: np.ndarray) -> np.ndarray:
    return np.where(np.tri(len(upper), dtype=bool), upper.T, upper)


class _State:
    """One process's part of the state, for numbers at ``times`` whose chunks lie between ``edges``."""

    def __init__(self, process: Process, times: np.ndarray, edges: np.ndarray, chunk_of: np.ndarray) -> None:
        drift = process.drift
        weights = np.sqrt([drift.smooth_share, 0.0, 1 - drift.smooth_share])
        used = slice(0 if drift.smooth_share else 2, 3)
        self.loadings = process.loadings
        self.transitions = drift.transitions(np.diff(edges))[:, used, used]
        self.from_start = (weights @ drift.transitions(times - edges[chunk_of]))[:, used]
        self.to_end = (drift.transitions(edges[chunk_of + 1] - times) @ weights)[:, used]
        self.size = self.to_end.shape[1] * self.loadings.shape[1]

    def spread(self, weights: np.ndarray, rows: slice) -> np.ndarray:
        """Numbers x state: each number's loadings, times its ``weights`` on the value, the slope and so on."""
        return (weights[rows, :, None] * self.loadings[rows, None]).reshape(rows.stop - rows.start, self.size)


class KalmanFilter:
    """For numbers at rising ``times``, with a white ``variance`` each, to which some ``processes`` add."""

    def __init__(self, times: np.ndarray, variance: np.ndarray, processes: Sequence[Process]) -> None:
        self.times = times
        self.variance = variance
        self.processes = processes
        # Numbers of one time stay together, so a process that is independent between epochs needs no state.
        self.starts = np.append(np.unique(np.searchsorted(times, times[::_CHUNK])), times.size)
        self.chunks = self.starts.size - 1
        self.edges = times[np.minimum(self.starts, times.size - 1)]
        chunk_of = np.repeat(np.arange(self.chunks), np.diff(self.starts))
        self._states = [_State(each, times, self.edges, chunk_of) for each in processes if each.drift.timescale]
        self.size = sum(state.size for state in self._states)
        is_scalar = [state.transitions.shape[1] for state in self._states] == [1]
        self._decays = self._states[0].transitions[:, 0, 0] if is_scalar else None  # if the whole state decays alike

    def carry(self, chunk: int, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Columns of the state at a chunk's start, as they stand at the next one's."""
        carried = np.empty(columns.shape)
        first = 0
        for state in self._states:
            own = slice(first, first + state.size)
            matrix = state.transitions[chunk].T if transposed else state.transitions[chunk]
            if matrix.size == 1:
                np.multiply(columns[own], matrix[0, 0], out=carried[own])
            else:
                carried[own] = (matrix @ columns[own].reshape(len(matrix), -1)).reshape(state.size, -1)
            first = own.stop
        return carried

    def _covariance(self, rows: slice) -> np.ndarray:
        covariance = np.diag(self.variance[rows])
        lags = self.times[rows, None] - self.times[rows]
        for drift, loadings, epochs in self.processes:
            correlation = drift.correlation(lags) if epochs is None else epochs[rows, None] == epochs[rows]
            covariance += correlation * (loadings[rows] @ loadings[rows].T)
        return covariance

    def steps(self, chunks: range, known: np.ndarray) -> Iterator[tuple[Step, np.ndarray]]:
        """Each chunk's step, and what is ``known`` after it: the state's prior covariance less its present one.

        Only the upper triangle of that is kept up, and the next step overwrites it.
        """
        known = np.array(known, order="F")
        for chunk in chunks:
            rows = slice(*self.starts[chunk : chunk + 2])
            readout = np.hstack([state.spread(state.from_start, rows) for state in self._states])
            with_end = np.hstack([state.spread(state.to_end, rows) for state in self._states])
            predicted = dsymm(1.0, known, readout.T)
            factor = np.linalg.cholesky(self._covariance(rows) - readout @ predicted)
            gain = _solve_lower(factor, with_end - self.carry(chunk, predicted).T)
            kept = 1.0
            if self._decays is None:
                known = self.carry(chunk, self.carry(chunk, _symmetric(known)).T).T
            else:
                kept = self._decays[chunk] ** 2
            known = dsyrk(1.0, gain.T, kept, known, overwrite_c=True)
            yield Step(chunk, rows, factor, readout, gain), known

    def all_steps(self) -> Iterator[tuple[Step, np.ndarray]]:
        """Those of all the chunks."""
        return self.steps(range(self.chunks), np.zeros((self.size, self.size)))

    def advance(self, step: Step, columns: np.ndarray, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The whitened innovations of one chunk's ``columns``, and the estimate of the ``state`` after them."""
        whitened = _solve_lower(step.factor, columns - step.readout @ state)
        return whitened, self.carry(step.chunk, state) + step.gain.T @ whitened

    def whiten(self, columns: np.ndarray, kept: list[Step] | None = None) -> tuple[np.ndarray, float]:
        """Columns of numbers as independent ones of unit variance, and half the covariance's log-determinant."""
        is_exponential = all(drift.timescale and not drift.smooth_share for drift, *_ in self.processes)
        if kept is None and is_exponential and self.size <= _SMALL_STATE:
            whitened, spreads = innovations(self.times, self.variance, self.processes, columns)
            return whitened, float(np.log(spreads).sum())
        whitened = np.empty(columns.shape)
        state = np.zeros((self.size, columns.shape[1]))
        log_spread = 0.0
        for step, _ in self.all_steps():
            whitened[step.rows], state = self.advance(step, columns[step.rows], state)
            log_spread += float(np.log(step.factor.diagonal()).sum())
            if kept is not None:
                kept.append(step)
        return whitened, log_spread

    def solve(self, columns: np.ndarray) -> np.ndarray:
        """The covariance's inverse times ``columns``."""
        steps: list[Step] = []
        solved, _ = self.whiten(columns, steps)
        later = np.zeros((self.size, columns.shape[1]))
        for step in reversed(steps):
            solved[step.rows] = _solve_lower(step.factor, solved[step.rows] - step.gain @ later, transposed=True)
            later = self.carry(step.chunk, later, transposed=True) + step.readout.T @ solved[step.rows]
        return solved


@dataclass
class _Checkpoint:
    """At the start of a chunk: what the earlier numbers have made ``known``, and the later ones' ``information``."""

    known: np.ndarray
    information: np.ndarray | None = None


class Smoother:
    """How much all the numbers tell of a filter's first process, which must be exponential, at any time."""

    def __init__(self, kalman: KalmanFilter) -> None:
        self._filter = kalman
        self._stride = math.ceil(kalman.chunks / _CHECKPOINTS)
        self._checkpoints = {0: _Checkpoint(np.zeros((kalman.size, kalman.size)))}
        steps = []
        for step, known in kalman.all_steps():
            steps.append(step)
            if (step.chunk + 1) % self._stride == 0:
                self._checkpoints[step.chunk + 1] = _Checkpoint(_symmetric(known))
        information = np.zeros((kalman.size, kalman.size))
        for step in reversed(steps):
            information = self._with_earlier(step, information)
            if step.chunk in self._checkpoints:
                self._checkpoints[step.chunk].information = information

    def _with_earlier(self, step: Step, information: np.ndarray) -> np.ndarray:
        """The information at a chunk's start, from that at its end."""
        readout = _solve_lower(step.factor, step.readout)

        def back(columns: np.ndarray) -> np.ndarray:
            return self._filter.carry(step.chunk, columns, transposed=True) - readout.T @ (step.gain @ columns)

        return readout.T @ readout + back(back(information).T)

    def removed(self, time: float) -> np.ndarray:
        """Lanes x lanes: the covariance that the numbers remove from the process's own, which is the identity."""
        kalman = self._filter
        drift, loadings, _ = kalman.processes[0]
        lanes = loadings.shape[1]
        chunk = int(np.clip(np.searchsorted(kalman.edges, time, "right") - 1, 0, kalman.chunks - 1))
        first = chunk - chunk % self._stride
        last = min(first + self._stride, kalman.chunks)
        from_first, to_last = drift.correlation(kalman.edges[[first, last]] - time)

        known = self._checkpoints[first].known
        state = from_first * known[:, :lanes]
        removed = from_first * state[:lanes]
        for step, _ in kalman.steps(range(first, last), known):
            with_process = drift.correlation(kalman.times[step.rows, None] - time) * loadings[step.rows]
            whitened, state = kalman.advance(step, with_process, state)
            removed += whitened.T @ whitened
        if last < kalman.chunks:
            unexplained = to_last * np.eye(kalman.size, lanes) - state
            removed += unexplained.T @ self._checkpoints[last].information @ unexplained
        return removed
