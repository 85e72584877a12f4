"""The algebra of a magnetic field whose harmonics forget their past as ``exp(-lag / timescale)``.

A field has hundreds of harmonics, but one profile measures only a few numbers of them. So each epoch is reduced to
those, and the covariance of all the numbers is solved densely. That gives every amplitude and noise at once, where a
Kalman filter would take a pass for each.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve, solve_triangular

from ...linear.block import Block
from ...linear.noise import LOG_ROOT_2PI
from ...linear.one_row import solved
from ...observations.zeeman import StokesV
from ...observations.zeeman_noise import MisfitNoise
from .field_prior import noise_scale

_FAINTEST = 0.05  # of the noise's variance; a hundred such numbers move the log evidence by about 0.1


def log_scaled(chi2: float, count: int) -> float:
    """The log-likelihood of ``count`` whitened numbers, with the factor on their errors that they ask for."""
    scale = noise_scale(chi2, count)
    return -0.5 * chi2 / scale**2 - count * (math.log(scale) + LOG_ROOT_2PI)


class Measured(NamedTuple):
    """The numbers of Stokes V that a field could change.

    Attributes
    ----------
    response : ndarray
        Coefficients x numbers.
    data, times : ndarray
        For each number.
    shared : ndarray
        Independent errors x numbers, which add to white noise of unit variance.
    log_rest : float
        The log-likelihood of the rest of the data. That has its own factor on the errors, since it is the finest
        detail of the profiles, which has less than its share of any noise that is correlated across the line.
    """

    response: np.ndarray
    data: np.ndarray
    times: np.ndarray
    shared: np.ndarray
    log_rest: float

    @classmethod
    def of(cls, stokes: StokesV, block: Block, variances: np.ndarray) -> "Measured":
        """Of one set. ``variances`` are those of the coefficients, in the most detailed field that is expected."""
        noise = block.noise
        assert isinstance(noise, MisfitNoise)
        response = noise.whiten_epochs(block.response)
        data = noise.whiten_epochs(stokes.residuals)[0]
        shared = noise.shared.copy()
        power = variances * (data @ data) / (variances @ np.sum(response**2, axis=1))

        epochs, _ = np.nonzero(stokes.used)
        is_kept = np.zeros(data.size, bool)
        for epoch in np.unique(epochs):
            own = epochs == epoch
            eigenvalues, axes = np.linalg.eigh(response[:, own].T * power @ response[:, own])
            is_kept[own] = eigenvalues > _FAINTEST
            for rows in (response, data, shared):
                rows[..., own] = rows[..., own] @ axes

        # The rest of the data tell something of the shared errors, which is taken out of what is kept.
        rest = data[~is_kept]
        in_rest = shared[:, ~is_kept]
        factor = np.linalg.cholesky(np.eye(len(shared)) + in_rest @ in_rest.T)
        if len(shared):
            shared = solve_triangular(factor, shared, lower=True)
        pulls = shared[:, ~is_kept] @ rest
        log_rest = log_scaled(rest @ rest - pulls @ pulls, rest.size) - np.log(factor.diagonal()).sum()
        log_rest -= noise.log_spread_of_epochs + stokes.log_errors
        kept = data[is_kept] - pulls @ shared[:, is_kept]
        return cls(response[:, is_kept], kept, block.times[is_kept], shared[:, is_kept], float(log_rest))

    @classmethod
    def joined(cls, parts: Sequence["Measured"]) -> "Measured":
        """Of several sets."""
        return cls(
            response=np.hstack([part.response for part in parts]),
            data=np.concatenate([part.data for part in parts]),
            times=np.concatenate([part.times for part in parts]),
            shared=block_diag(*(part.shared for part in parts)),
            log_rest=sum(part.log_rest for part in parts),
        )


class HistoryModel:
    """Some `Measured` numbers, under a field whose coefficients have these ``variances`` and last ``timescale`` days.

    An amplitude is given as a ``ratio``: over the factor on the errors.
    """

    def __init__(self, measured: Measured, variances: np.ndarray, timescale: float) -> None:
        self._measured = measured
        self._roots = np.sqrt(variances)
        self._timescale = timescale
        self._patterns = self._roots[:, None] * measured.response
        self._days, self._day_of = np.unique(measured.times, return_inverse=True)
        self._covariance = self._patterns.T @ self._patterns
        self._covariance *= self._correlation(self._days)[np.ix_(self._day_of, self._day_of)]

    def _correlation(self, days: np.ndarray) -> np.ndarray:
        """Between ``days`` and those of the data."""
        return np.exp(-np.abs(days[:, None] - self._days) / self._timescale)

    def log_evidences(self, ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each ratio, the log evidence and the factor on the errors."""
        measured = self._measured
        variances, vectors = np.linalg.eigh(measured.shared @ measured.shared.T)
        widths = np.sqrt(1 + variances)
        directions = vectors.T @ measured.shared / np.sqrt(widths * (1 + widths))[:, None]

        def whiten(rows: np.ndarray) -> np.ndarray:
            return rows - rows @ directions.T @ directions

        chi2, log_determinants = solved(whiten(whiten(self._covariance).T), whiten(measured.data), ratios**2)
        count = measured.data.size
        logs = np.array([log_scaled(value, count) for value in chi2]) - 0.5 * log_determinants
        scales = np.array([noise_scale(value, count) for value in chi2])
        return logs - np.log(widths).sum() + measured.log_rest, scales

    def _estimates(self, rows: np.ndarray, ratio: float, days: np.ndarray) -> np.ndarray:
        """Days x rows x coefficients, over the prior's roots: the mean field that each row of data would give."""
        shared = self._measured.shared
        covariance = ratio**2 * self._covariance + shared.T @ shared
        covariance[np.diag_indices_from(covariance)] += 1
        weights = ratio**2 * cho_solve(cho_factor(covariance, overwrite_a=True), rows.T).T
        numbers_of_days = (self._day_of == index for index in range(self._days.size))
        pulls = [weights[:, own] @ self._patterns[:, own].T for own in numbers_of_days]
        return np.tensordot(self._correlation(days), pulls, 1)

    def mean(self, ratio: float, days: np.ndarray) -> np.ndarray:
        """Days x coefficients."""
        return self._roots * self._estimates(self._measured.data[None], ratio, days)[:, 0]

    def draws(
        self, ratio: float, scale: float, factors: np.ndarray, days: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Days x draws x coefficients: a mirrored pair of histories for each row of ``factors`` on the prior.

        Each departs from the mean by a draw of the prior, less its estimate from simulated data (Matheron's rule).
        """
        measured = self._measured
        every_day = np.union1d(days, self._days)
        prior = ratio * scale * factors * rng.standard_normal((every_day.size, *factors.shape))
        for index, memory in enumerate(np.exp(-np.diff(every_day) / self._timescale), start=1):
            prior[index] = memory * prior[index - 1] + math.sqrt(1 - memory**2) * prior[index]

        simulated = scale * rng.standard_normal((len(factors), measured.data.size))
        simulated += scale * rng.standard_normal((len(factors), len(measured.shared))) @ measured.shared
        for index, field in enumerate(prior[np.searchsorted(every_day, self._days)]):
            own = self._day_of == index
            simulated[:, own] += field @ self._patterns[:, own]

        estimates = self._estimates(np.vstack([measured.data, simulated]), ratio, days)
        errors = prior[np.searchsorted(every_day, days)] - estimates[:, 1:]
        mirrored = np.stack([errors, -errors], axis=2).reshape(days.size, -1, self._roots.size)
        return self._roots * (estimates[:, :1] + mirrored)
