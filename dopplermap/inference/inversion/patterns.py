"""A few surface patterns, each with a spectrum: a product of two Gaussian factors.

Each factor is a linear problem given the other. Their number and the spectra's smoothness are weighed by a
variational bound on the evidence (Bishop 1999), and the posterior is then drawn by alternating between them.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...linear.weights import draw_index
from ...observations.channel_modes import Modes

_BLOCK = 200  # channels whose spectra are smoothed together, which keeps the cost linear
_GREY_SHARE = 0.5  # of a spectrum's prior variance that is the same in all channels
_ROUNDING = 1e-12  # of the largest eigenvalue
_NO_VARIANCE = 1e-30  # stands in for a common noise of zero
_AMPLITUDES = np.geomspace(0.002, 0.5, 25)  # the patterns' rms; log-uniform
_FIRST_AMPLITUDES = 0.005, 0.3  # the iterations start well inside that range
_USUAL_VARIANCE = 1e-2  # of a pattern, for weighing the rows in the first guess
_AMPLITUDE_COST = 2.0  # in log evidence: the data leave about an eighth of the range of amplitudes
_MOST_ITERATIONS = 150
_SETTLED = 0.01  # a rise of the bound
_THINNING = 8  # steps of the Gibbs sampler for each draw
_BURN_IN = 200  # steps, from the variational solution


class Smoothness(NamedTuple):
    """A spectrum's correlation ``length`` in channels, and the share of its variance that is ``white``."""

    length: float
    white: float

    def kernel(self, size: int) -> np.ndarray:
        """The prior covariance of so many neighbouring channels."""
        coloured = self.white * np.eye(size)
        if self.length:
            lags = np.subtract.outer(np.arange(size), np.arange(size)) / self.length
            coloured += (1 - self.white) * np.exp(-0.5 * lags**2)
        return _GREY_SHARE + (1 - _GREY_SHARE) * coloured


UNSMOOTHED = Smoothness(0.0, 1.0)
SMOOTHNESSES = (
    UNSMOOTHED,
    Smoothness(2.0, 0.03),
    Smoothness(8.0, 0.03),
    Smoothness(8.0, 0.001),
    Smoothness(30.0, 0.03),
    Smoothness(30.0, 0.001),
)


class Spectra:
    """The channels, turned so that both their noise and the spectra's prior are independent between rows.

    Attributes
    ----------
    variances : ndarray
        The prior variance of a spectrum in each row, where the noise's is 1.
    flat, data : ndarray
        A flat spectrum in those rows, and rows x modes of the measured amplitudes.
    """

    def __init__(self, modes: Modes, smoothness: Smoothness) -> None:
        self.modes = modes
        self._blocks = []
        variances = []
        flat = []
        data = []
        for channels in np.array_split(np.arange(modes.errors.size), math.ceil(modes.errors.size / _BLOCK)):
            errors = modes.errors[channels]
            eigenvalues, eigenvectors = np.linalg.eigh(smoothness.kernel(channels.size) / np.outer(errors, errors))
            self._blocks.append(errors[:, None] * eigenvectors)
            variances.append(np.maximum(eigenvalues, _ROUNDING * eigenvalues[-1]))
            flat.append(eigenvectors.T @ (1 / errors))
            data.append(eigenvectors.T @ (modes.amplitudes[channels] / errors[:, None]))
        self.variances = np.concatenate(variances)
        self.flat = np.concatenate(flat)
        self.data = np.vstack(data)

    def in_channels(self, rows: np.ndarray) -> np.ndarray:
        """Rows x patterns as channels x patterns."""
        parts = np.split(rows, np.cumsum([len(block) for block in self._blocks])[:-1])
        return np.vstack([block @ part for block, part in zip(self._blocks, parts, strict=True)])


class Factors(NamedTuple):
    """Modes x (the common noise, and then each pattern); the patterns' rms; and the bound on the log Bayes factor."""

    curves: np.ndarray
    amplitude: float
    bound: float


class Draw(NamedTuple):
    """The patterns' ``curves`` as modes x patterns, their ``spectra`` as channels x patterns, and their rms."""

    curves: np.ndarray
    spectra: np.ndarray
    amplitude: float


class _SpectraPosterior(NamedTuple):
    """Rows x patterns of ``means``, and of ``variances`` along the ``eigenvectors``."""

    means: np.ndarray
    variances: np.ndarray
    eigenvectors: np.ndarray

    @classmethod
    def given(cls, spectra: Spectra, curves: np.ndarray, second_moments: np.ndarray) -> "_SpectraPosterior":
        eigenvalues, eigenvectors = np.linalg.eigh(second_moments[1:, 1:])
        variances = 1 / (eigenvalues + 1 / spectra.variances[:, None])
        pulls = spectra.data @ curves[:, 1:] - np.outer(spectra.flat, second_moments[0, 1:])
        return cls((pulls @ eigenvectors * variances) @ eigenvectors.T, variances, eigenvectors)

    @property
    def summed_covariance(self) -> np.ndarray:
        return (self.eigenvectors * self.variances.sum(axis=0)) @ self.eigenvectors.T

    def divergence(self, prior_variances: np.ndarray) -> float:
        """Kullback and Leibler's, from the prior."""
        ratios = self.variances / prior_variances[:, None]
        return 0.5 * float(np.sum(self.means**2 / prior_variances[:, None]) + np.sum(ratios - 1 - np.log(ratios)))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return self.means + (np.sqrt(self.variances) * rng.standard_normal(self.means.shape)) @ self.eigenvectors.T


def _prior_widths(modes: Modes, amplitude: float, count: int) -> np.ndarray:
    """Of the curves: modes x (the common noise, and then each of ``count`` patterns)."""
    common = np.full(modes.strengths.size, math.sqrt(max(modes.common, _NO_VARIANCE)))
    return np.column_stack([common, *[amplitude * modes.strengths] * count])


def _scaled_precisions(widths: np.ndarray, gram: np.ndarray) -> np.ndarray:
    """For each mode, the posterior precision of the curves in units of their prior ``widths``."""
    return np.eye(len(gram)) + widths[:, :, None] * gram * widths[:, None]


def _first_guess(spectra: Spectra, count: int) -> Factors:
    """From the data's principal components."""
    modes = spectra.modes
    strongest = modes.strengths[0]
    weights = spectra.variances / (1 + spectra.variances * _USUAL_VARIANCE * strongest**2)
    weighted = spectra.data * np.sqrt(weights)[:, None] * np.sqrt(modes.strengths)
    _, _, components = np.linalg.svd(weighted, full_matrices=False)
    amplitude = float(np.clip(np.sqrt(np.median(modes.amplitudes[:, :2] ** 2)) / strongest, *_FIRST_AMPLITUDES))
    curves = np.column_stack([np.zeros(modes.strengths.size), *(amplitude * strongest * components[:count])])
    return Factors(curves, amplitude, -np.inf)


def fit_factors(spectra: Spectra, count: int) -> Factors:
    """The variational solution with ``count`` patterns."""
    modes = spectra.modes
    curves, amplitude, bound = _first_guess(spectra, count)
    second_moments = curves.T @ curves
    for _ in range(_MOST_ITERATIONS):
        posterior = _SpectraPosterior.given(spectra, curves, second_moments)
        rows = np.column_stack([spectra.flat, posterior.means])
        gram = rows.T @ rows + np.pad(posterior.summed_covariance, (1, 0))
        pulls = spectra.data.T @ rows

        widths = _prior_widths(modes, amplitude, count)
        precisions = _scaled_precisions(widths, gram)
        covariances = widths[:, :, None] * np.linalg.inv(precisions) * widths[:, None]
        curves = np.einsum("mij,mj->mi", covariances, pulls)
        second_moments = curves.T @ curves + covariances.sum(axis=0)
        if count:
            mean_squares = (curves**2 + np.einsum("mii->mi", covariances))[:, 1:] / modes.strengths[:, None] ** 2
            amplitude = float(np.clip(np.sqrt(mean_squares.mean()), _AMPLITUDES[0], _AMPLITUDES[-1]))

        previous = bound
        log_gain = 0.5 * float(np.sum(curves * pulls) - np.linalg.slogdet(precisions)[1].sum())
        bound = log_gain - posterior.divergence(spectra.variances)
        if bound < previous + _SETTLED:
            break
    return Factors(curves, amplitude, bound - _AMPLITUDE_COST if count else bound)


def _draw_curves(spectra: Spectra, rows: np.ndarray, amplitude: float, rng: np.random.Generator) -> np.ndarray:
    """Given ``rows``: a flat spectrum, and then each pattern's."""
    widths = _prior_widths(spectra.modes, amplitude, rows.shape[1] - 1)
    roots = np.linalg.cholesky(_scaled_precisions(widths, rows.T @ rows))
    whitened = np.linalg.solve(roots, (widths * (spectra.data.T @ rows))[..., None])
    whitened += rng.standard_normal(whitened.shape)
    return widths * np.linalg.solve(roots.transpose(0, 2, 1), whitened)[..., 0]


def _draw_amplitude(modes: Modes, curves: np.ndarray, rng: np.random.Generator) -> float:
    scaled = curves / modes.strengths[:, None]
    logs = -0.5 * np.sum(scaled**2) / _AMPLITUDES**2 - scaled.size * np.log(_AMPLITUDES)
    return float(_AMPLITUDES[draw_index(logs, rng)])


def draw_factors(spectra: Spectra, start: Factors, count: int, rng: np.random.Generator) -> Iterator[Draw]:
    """``count`` draws of the posterior, by Gibbs sampling."""
    curves = start.curves
    amplitude = start.amplitude
    for step in range(-_BURN_IN, count * _THINNING):
        drawn_spectra = _SpectraPosterior.given(spectra, curves, curves.T @ curves).draw(rng)
        curves = _draw_curves(spectra, np.column_stack([spectra.flat, drawn_spectra]), amplitude, rng)
        amplitude = _draw_amplitude(spectra.modes, curves[:, 1:], rng)
        if step >= 0 and step % _THINNING == 0:
            yield Draw(curves[:, 1:], spectra.in_channels(drawn_spectra), amplitude)
