"""Classic maximum entropy (Gull 1989), solved in the data's singular space (Bryan 1990).

The brightness ``b`` maximises ``alpha * S - chi2 / 2``, where ``S = sum(b - 1 - b ln b)``. ``alpha`` is
lowered until the structure that the map holds, ``-2 alpha S``, equals the number of directions that the
data measure well, which is where the evidence peaks.
"""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ...geometry.sphere import Pixels
from ...observations.response import LinearSystem
from .posterior import Posterior

_ROUNDS, _NEWTON_STEPS = 40, 60
_SPREADS = 0.005, 2.0  # limits on a pixel's prior deviation, 1 / sqrt(alpha)
_NEIGHBOURS = 24


class MaxentMethod:
    """The pixels themselves are the unknowns. The output map is smoothed by a Gaussian one pixel wide."""

    def __init__(self, pixels: Pixels, output: Pixels) -> None:
        self.pixels, self.to_pixels = pixels, sparse.eye_array(pixels.lon.size, format="csr")
        distance, index = KDTree(pixels.vectors()).query(output.vectors(), _NEIGHBOURS)
        weights = np.exp(-0.5 * distance**2 / pixels.area)
        entries = (
            (weights / weights.sum(axis=1, keepdims=True)).ravel(),
            index.ravel(),
            np.arange(len(index) + 1) * _NEIGHBOURS,
        )
        self.display = sparse.csr_array(entries, (len(index), pixels.lon.size))

    def solve(self, system: LinearSystem, fit_scale: bool) -> "MaxentSolution":
        """Find the evidence and the best hyperparameters."""
        return MaxentSolution(self, system, fit_scale)


def _compressed(system: LinearSystem) -> tuple[np.ndarray, np.ndarray]:
    """An equivalent system with one row for each direction that can matter."""
    matrix, wide = system.matrix, system.matrix.shape[0] < system.matrix.shape[1]
    values, vectors = np.linalg.eigh(matrix @ matrix.T if wide else matrix.T @ matrix)
    keep = values > max(1e-10 * values[-1], 1e-3)
    keep[-1] = True
    values, vectors = np.maximum(values[keep], 1e-30), vectors[:, keep]
    if wide:
        return vectors.T @ matrix, system.data @ vectors
    return (vectors * np.sqrt(values)).T, system.data @ matrix @ vectors / np.sqrt(values)


class MaxentSolution:
    """The most probable map, with errors and evidence from a Gaussian approximation round it."""

    def __init__(self, method: MaxentMethod, system: LinearSystem, fit_scale: bool) -> None:
        self.method, (self.matrix, self.data) = method, _compressed(system)
        unreachable, dual = system.chi2 - self.data @ self.data, np.zeros(self.data.size)
        self.alpha, self.scale = 0.05**-2, 1.0
        for round_ in range(_ROUNDS):
            dual = self._maximise(dual)
            self.brightness = b = np.exp(dual @ self.matrix)
            entropy = np.sum(b - 1 - b * np.log(np.maximum(b, 1e-300)))
            chi2 = unreachable + np.sum((self.data - self.matrix @ (b - 1)) ** 2)
            self.values, self.vectors = np.linalg.eigh((self.matrix * b) @ self.matrix.T)
            self.values = np.maximum(self.values, 1e-30)
            good = np.sum(self.values / (self.values + self.alpha))
            total = chi2 - 2 * self.alpha * entropy
            self.scale = np.sqrt(max(total, 1e-9 * system.chi2) / system.size) if fit_scale else 1.0
            wanted = np.clip(good * self.scale**2 / max(-2 * entropy, 1e-30), _SPREADS[1] ** -2, _SPREADS[0] ** -2)
            if abs(np.log(wanted / self.alpha)) < 0.01 or round_ == _ROUNDS - 1:
                break
            self.alpha = float(np.clip(wanted, self.alpha / 10, self.alpha * 10))
        # Alpha is marginalised under a log-uniform prior, by the width of the evidence's peak.
        curvature = 0.5 * np.sum((self.values / (self.values + self.alpha)) ** 2)
        share = min(np.sqrt(2 * np.pi / max(curvature, 1e-30)) / (2 * np.log(_SPREADS[1] / _SPREADS[0])), 1.0)
        occam = 0.5 * np.log1p(self.values / self.alpha).sum() - np.log(share)
        self.log_evidence = float(system.log_likelihood(total, fit_scale) - occam)
        self.settings = {"alpha": float(self.alpha / self.scale**2), "noise_scale": float(self.scale)}
        self.unknowns = self.brightness - 1

    def _maximise(self, dual: np.ndarray) -> np.ndarray:
        """Newton's method on the convex dual problem, in which ``ln b = dual @ matrix``."""
        pull = self.data + self.matrix.sum(axis=1)

        def cost(trial: np.ndarray) -> float:
            return np.exp(np.minimum(trial @ self.matrix, 50)).sum() - trial @ pull + 0.5 * self.alpha * trial @ trial

        for _ in range(_NEWTON_STEPS):
            b = np.exp(dual @ self.matrix)
            gradient = self.matrix @ b - pull + self.alpha * dual
            step = np.linalg.solve((self.matrix * b) @ self.matrix.T + self.alpha * np.eye(dual.size), -gradient)
            before, gain = cost(dual), -gradient @ step
            for _ in range(40):
                if cost(dual + step) <= before:
                    break
                step /= 2
            dual = dual + step
            if self.alpha * gain < 1e-2:  # in units of log-likelihood
                break
        return dual

    def posterior(self, draws: int, rng: np.random.Generator) -> Posterior:
        """The posterior on the output map, with this many draws."""
        display, b, spread = self.method.display, self.brightness, self.scale / np.sqrt(self.alpha)
        components = (self.matrix * np.sqrt(b)).T @ self.vectors / np.sqrt(self.values)
        shrink = self.values / (self.values + self.alpha)
        prior, removed = display.power(2) @ b, (display @ (np.sqrt(b)[:, None] * components)) ** 2 @ shrink
        noise = rng.standard_normal((draws, b.size))
        noise -= (noise @ components * (1 - np.sqrt(1 - shrink))) @ components.T
        return Posterior(
            mean=display @ self.unknowns,
            variance=spread**2 * np.maximum(prior - removed, 0),
            sensitivity=removed / np.maximum(prior, 1e-300),
            density=display @ (components**2 @ shrink) / self.method.pixels.area,
            draws=np.maximum(self.unknowns + spread * noise * np.sqrt(b), -1) @ display.T,
            unknowns=self.unknowns,
        )
