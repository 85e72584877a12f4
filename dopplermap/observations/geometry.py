"""The evidence for a textured surface as a quick function of the body's properties, and a search of the period."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import cho_factor, solve_triangular

from ..geometry.sphere import squared_exponential
from .base import DataLikelihood
from .covariance import Covariances, log_sum
from .noise import Noise, noise_of
from .options import Options
from .rings import RingResponse
from .texture import AMPLITUDES, LENGTH_SCALES, ring_response, static_patterns

_QUICK_SCALE = math.radians(24)


def steady_covariances(noise: Noise, params: np.ndarray) -> Covariances:
    """A data set's covariances with every kind of texture that does not evolve."""
    matrix = ring_response(noise, params).matrix()
    return Covariances(noise, [static_patterns(matrix, noise, length) for length in LENGTH_SCALES])


class TextureEvidence:
    """The log evidence of a steady texture, under the noise and the length scales that suit one reference best."""

    def __init__(self, likelihoods: Sequence[DataLikelihood], options: Options, arrays: Sequence[np.ndarray]) -> None:
        self.parts, self.log_bayes_factor = [], 0.0
        for likelihood, params in zip(likelihoods, arrays, strict=True):
            noise = noise_of(likelihood, options)
            weighing = steady_covariances(noise, params).weigh(likelihood.blank(params))
            logs = weighing.textured[0, setting := int(log_sum(weighing.textured[0]).argmax())]
            lengths = [LENGTH_SCALES[k] for k in np.argsort(-logs)[:2] if logs[k] > logs.max() - 1.5]
            self.parts.append((noise, setting, lengths))
            self.log_bayes_factor += float(weighing.log_textured[0] - weighing.log_smooth[0])

    def __call__(self, arrays: Sequence[np.ndarray]) -> float:
        """Up to a constant, for each data set's parameter array."""
        total = 0.0
        for (noise, setting, lengths), params in zip(self.parts, arrays, strict=True):
            matrix = noise.whiten(setting, ring_response(noise, params, min(lengths)).matrix().T)
            data, gains = noise.whiten(setting, noise.likelihood.blank(params))[0], []
            for length in lengths:
                root = np.sqrt(squared_exponential(math.radians(length)))[: len(matrix), None]
                scaled = root * matrix[: root.size]
                wide = len(scaled) > data.size
                squares, vectors = np.linalg.eigh(scaled.T @ scaled if wide else scaled @ scaled.T)
                squares = np.maximum(squares, 0)
                pulls = (data @ vectors) ** 2 * squares if wide else (scaled @ data @ vectors) ** 2
                precision = squares[:, None] + AMPLITUDES**-2
                gains.append(0.5 * (pulls @ (1 / precision) - np.log(precision * AMPLITUDES**2).sum(axis=0)))
            total += float(log_sum(np.concatenate(gains))) - 0.5 * data @ data
        return total


def period_scores(noise: Noise, settings: Sequence[int], periods: np.ndarray) -> np.ndarray:
    """Settings x periods: a rough log Bayes factor, for coarse texture as strong as the data's excess variance."""
    likelihood, root = noise.likelihood, np.sqrt(squared_exponential(_QUICK_SCALE))[:, None]
    response = RingResponse(likelihood, likelihood.params, round(math.sqrt(root.size + 1)) - 1)
    usual, scores, parts = root * response.matrix().T, {each: np.empty(periods.size) for each in settings}, []
    for setting in scores:
        data = noise.whiten(setting, likelihood.blank(likelihood.params))[0]
        excess, seen = max(data @ data - data.size, np.sqrt(8 * data.size)), np.sum(noise.whiten(setting, usual) ** 2)
        parts.append((setting, data, np.clip(np.sqrt(excess / max(seen, 1e-300)), 0.01, 0.3)))
    for k, period in enumerate(periods):
        matrix = root * response.matrix(period=period).T
        for setting, data, amplitude in parts:
            scaled = amplitude * noise.whiten(setting, matrix)
            factor = cho_factor(scaled @ scaled.T + np.eye(root.size), lower=True, check_finite=False)[0]
            pull = solve_triangular(factor, scaled @ data, lower=True, check_finite=False)
            scores[setting][k] = 0.5 * pull @ pull - np.log(np.diag(factor)).sum()
    return np.array([scores[each] for each in settings])
