"""A few surface patterns, each with a spectrum: a product of two Gaussian factors.

Each factor is a linear problem given the other. Their number and the spectra's smoothness are weighed by a
variational bound on the evidence (Bishop 1999), and the posterior is then drawn by alternating between them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...observations.channels import Modes

_BLOCK = 200  # channels whose spectra are smoothed together, which keeps the cost linear
_AMPLITUDES = np.geomspace(0.002, 0.5, 25)
SMOOTHNESS = (
    (0.0, 1.0),
    (2.0, 0.03),
    (8.0, 0.03),
    (8.0, 0.001),
    (30.0, 0.03),
    (30.0, 0.001),
)  # channels, and a white share


class Spectra:
    """The channels, turned so that both their noise and the spectra's prior are independent between rows."""

    def __init__(self, modes: Modes, length: float, white: float) -> None:
        self.modes, self.blocks, variances, rows = modes, [], [], []
        for some in np.array_split(np.arange(modes.errors.size), -(-modes.errors.size // _BLOCK)):
            errors, lag = modes.errors[some], np.subtract.outer(some, some) / max(length, 1e-3)
            kernel = 0.5 + 0.5 * ((1 - white) * np.exp(-0.5 * lag**2) + white * np.eye(some.size))
            values, vectors = np.linalg.eigh(kernel / np.outer(errors, errors))
            self.blocks.append(errors[:, None] * vectors)
            variances.append(np.maximum(values, 1e-12 * values[-1]))
            rows.append(vectors.T @ (np.column_stack([np.ones(some.size), modes.amplitudes[some]]) / errors[:, None]))
        self.variances, self.flat, self.data = np.concatenate(variances), np.vstack(rows)[:, 0], np.vstack(rows)[:, 1:]

    def in_channels(self, rows: np.ndarray) -> np.ndarray:
        """Rows x patterns as channels x patterns."""
        parts = np.split(rows, np.cumsum([len(block) for block in self.blocks])[:-1])
        return np.vstack([block @ part for block, part in zip(self.blocks, parts, strict=True)])


class Factors(NamedTuple):
    """Modes x (the common noise, and then each pattern); the patterns' rms; and the bound on the log Bayes factor."""

    curves: np.ndarray
    amplitude: float
    bound: float


def _curve_precisions(spectra: Spectra, amplitude: float, count: int) -> np.ndarray:
    common = np.full((spectra.modes.strengths.size, 1), 1 / max(spectra.modes.common, 1e-30))
    return np.hstack([common, np.tile((amplitude * spectra.modes.strengths[:, None]) ** -2.0, count)])


def _spectra_given(
    spectra: Spectra, curves: np.ndarray, moments: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The spectra's means, and their variances along the eigenvectors that are also returned."""
    values, vectors = np.linalg.eigh(moments[1:, 1:])
    variances = 1 / (values + 1 / spectra.variances[:, None])
    pulls = spectra.data @ curves[:, 1:] - np.outer(spectra.flat, moments[0, 1:])
    return (pulls @ vectors * variances) @ vectors.T, variances, vectors


def fit_factors(spectra: Spectra, count: int) -> Factors:
    """The variational solution with ``count`` patterns."""
    modes, weight = spectra.modes, spectra.variances / (1 + spectra.variances * 1e-2 * spectra.modes.strengths[0] ** 2)
    leading = np.linalg.svd(spectra.data * np.sqrt(weight)[:, None] * np.sqrt(modes.strengths), full_matrices=False)[2]
    amplitude = float(np.clip(np.sqrt(np.median(modes.amplitudes[:, :2] ** 2)) / modes.strengths[0], 0.005, 0.3))
    curves = np.hstack([np.zeros((modes.strengths.size, 1)), amplitude * modes.strengths[0] * leading[:count].T])
    moments, bound = curves.T @ curves, -np.inf
    for _ in range(150):
        means, variances, vectors = _spectra_given(spectra, curves, moments)
        rows = np.column_stack([spectra.flat, means])
        gram = rows.T @ rows + np.pad((vectors * variances.sum(axis=0)) @ vectors.T, (1, 0))
        precisions, pulls = _curve_precisions(spectra, amplitude, count), spectra.data.T @ rows
        roots = precisions**-0.5
        scaled = np.eye(count + 1) + roots[:, :, None] * gram * roots[:, None]
        covariances = roots[:, :, None] * np.linalg.inv(scaled) * roots[:, None]
        curves = np.einsum("mij,mj->mi", covariances, pulls)
        moments, ratios = curves.T @ curves + covariances.sum(axis=0), variances / spectra.variances[:, None]
        cost = np.sum(means**2 / spectra.variances[:, None]) + np.sum(ratios - 1 - np.log(ratios))
        before, bound = bound, 0.5 * float(np.sum(curves * pulls) - np.linalg.slogdet(scaled)[1].sum() - cost)
        if count:
            squares = (curves**2 + np.einsum("mii->mi", covariances))[:, 1:] / modes.strengths[:, None] ** 2
            amplitude = float(np.clip(np.sqrt(squares.mean()), *_AMPLITUDES[[0, -1]]))
        if bound < before + 0.01:
            break
    return Factors(curves, amplitude, bound - 2.0 * bool(count))  # the amplitude's own prior costs about that


def draw_factors(
    spectra: Spectra, start: Factors, count: int, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """Draws of the patterns' curves, of their spectra in the channels, and of their rms."""
    curves, amplitude, strengths = start.curves, start.amplitude, spectra.modes.strengths[:, None]
    patterns, thinning = curves.shape[1] - 1, 8
    for step in range(-25 * thinning, count * thinning):
        means, variances, vectors = _spectra_given(spectra, curves, curves.T @ curves)
        rows = np.column_stack(
            [spectra.flat, means + (np.sqrt(variances) * rng.standard_normal(means.shape)) @ vectors.T]
        )
        roots = _curve_precisions(spectra, amplitude, patterns) ** -0.5
        factors = np.linalg.cholesky(np.eye(patterns + 1) + roots[:, :, None] * (rows.T @ rows) * roots[:, None])
        pulls = np.linalg.solve(factors, (roots * (spectra.data.T @ rows))[..., None]) + rng.standard_normal(
            (*roots.shape, 1)
        )
        curves = roots * np.linalg.solve(factors.transpose(0, 2, 1), pulls)[..., 0]
        logs = -0.5 * np.sum((curves[:, 1:] / strengths) ** 2) / _AMPLITUDES**2 - curves[:, 1:].size * np.log(
            _AMPLITUDES
        )
        amplitude = _AMPLITUDES[np.argmax(logs + rng.gumbel(size=logs.size))]
        if step >= 0 and step % thinning == 0:
            yield curves[:, 1:], spectra.in_channels(rows[:, 1:]), float(amplitude)
