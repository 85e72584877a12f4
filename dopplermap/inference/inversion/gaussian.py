"""Gaussian priors that treat all places alike. Each is a variance for every degree of spherical harmonic."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logsumexp

from ...geometry.sphere import Pixels, harmonics
from ...observations.response import LinearSystem
from .posterior import Posterior, apportion

AMPLITUDES = np.geomspace(0.005, 0.5, 49)  # the prior's standard deviation; log-uniform
LENGTH_SCALES = np.radians(np.geomspace(6, 60, 9))


class GaussianMethod:
    """Priors with the spectra ``shapes``, named by their length scale in degrees, at each of ``amplitudes``."""

    def __init__(self, pixels: Pixels, output: Pixels, shapes: dict[float, np.ndarray], amplitudes: np.ndarray) -> None:
        self.pixels, self.output, self.shapes, self.amplitudes = pixels, output, shapes, amplitudes
        self.lmax = round(np.sqrt(max(power.size for power in shapes.values()) + 1)) - 1
        self.to_pixels = harmonics(*pixels, self.lmax)

    @cached_property
    def display(self) -> np.ndarray:
        """From coefficients to the output map."""
        return harmonics(*self.output, self.lmax)

    def solve(self, system: LinearSystem, fit_scale: bool) -> "GaussianSolution":
        """Find the evidence and the best hyperparameters."""
        return GaussianSolution(self, system, fit_scale)


class Components:
    """The directions, in coefficients of unit prior variance, that the data constrain."""

    def __init__(self, system: LinearSystem, gram: np.ndarray | None, power: np.ndarray) -> None:
        self.root, self.matrix = np.sqrt(power), system.matrix[:, : power.size]
        # The eigenproblem is solved in whichever is smaller: the data or the map.
        if gram is None or power.size > len(self.matrix):
            scaled = self.matrix * self.root
            values, vectors = self._significant(scaled @ scaled.T)
            self.vectors = scaled.T @ vectors / np.sqrt(values)
        else:
            values, self.vectors = self._significant(gram[: power.size, : power.size] * np.outer(self.root, self.root))
        self.values, self.data = values, (self.root * (system.data @ self.matrix)) @ self.vectors

    @staticmethod
    def _significant(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, vectors = np.linalg.eigh(matrix)
        keep = values > max(1e-12 * values[-1], 1e-5)
        return values[keep], vectors[:, keep]

    def mean(self, ratio: float) -> np.ndarray:
        """The posterior's coefficients, for a prior of ``ratio`` times the noise scale."""
        return self.root * (self.vectors @ (self.data / (self.values + ratio**-2)))

    def errors(self, ratio: float, count: int, rng: np.random.Generator, unseen: Any = 1.0) -> np.ndarray:
        """Draws of the coefficients' departure from `mean`, at a noise scale of 1.

        ``unseen`` is a factor on the prior for each draw and coefficient, which acts where the data have no say.
        """
        noise, left = rng.standard_normal((count, self.root.size)), 1 / np.sqrt(1 + self.values * ratio**2)
        plain, scaled = noise @ self.vectors, (noise * unseen) @ self.vectors
        seen = left * (plain + left**2 * (scaled - plain))
        return ratio * self.root * (noise * unseen + (seen - scaled) @ self.vectors.T)


class GaussianEvidence:
    """The evidence of each of several spectra, which are added one by one, at each of ``amplitudes``."""

    def __init__(self, system: LinearSystem, amplitudes: np.ndarray, fit_scale: bool, largest: int) -> None:
        self.system, self.amplitudes, self.fit_scale = system, amplitudes, fit_scale
        used = system.matrix[:, :largest]  # spectra with more coefficients are solved among the data
        self.gram, self.components = used.T @ used if largest else None, list[Components]()
        self.logs, self.scales = np.empty((2, 0, amplitudes.size))

    def add(self, power: np.ndarray) -> float:
        """Try one more spectrum, and return its log evidence."""
        system, inverse = self.system, self.amplitudes[:, None] ** -2
        self.components.append(new := Components(system, self.gram, power))
        chi2 = system.chi2 - np.sum(new.data**2 / (new.values + inverse), axis=1)
        logs = system.log_likelihood(chi2, self.fit_scale) - 0.5 * np.log1p(new.values / inverse).sum(axis=1)
        scales = np.sqrt(np.maximum(chi2, 1e-9 * system.chi2) / system.size) if self.fit_scale else np.ones(chi2.shape)
        self.logs, self.scales = np.vstack([self.logs, logs]), np.vstack([self.scales, scales])
        return float(logsumexp(logs) - np.log(logs.size))


class GaussianSolution(GaussianEvidence):
    """The closed-form posterior, marginalised over a grid of amplitudes and shapes."""

    def __init__(self, method: GaussianMethod, system: LinearSystem, fit_scale: bool) -> None:
        self.method, self.size = method, method.to_pixels.shape[1]
        sizes = (power.size for power in method.shapes.values() if power.size <= len(system.matrix))
        super().__init__(system, method.amplitudes, fit_scale, max(sizes, default=0))
        self.log_evidence = float(logsumexp(list(map(self.add, method.shapes.values()))) - np.log(len(method.shapes)))
        shape, level = np.unravel_index(np.argmax(self.logs), self.logs.shape)
        scale, ratio = float(self.scales[shape, level]), float(method.amplitudes[level])
        self.settings = {"amplitude": ratio * scale, "noise_scale": scale}
        if np.isfinite(length := list(method.shapes)[shape]):
            self.settings["length_scale_deg"] = float(length)
        self.unknowns = self._padded(self.components[shape].mean(ratio))

    def _padded(self, coefficients: np.ndarray) -> np.ndarray:
        return np.pad(coefficients, (0, self.size - coefficients.size))

    def posterior(self, draws: int, rng: np.random.Generator) -> Posterior:
        """The posterior on the output map, with this many draws."""
        counts = apportion(np.exp(self.logs - self.logs.max()), 32)
        parts = []
        for components, row, scales, wanted in zip(
            self.components, counts, self.scales, apportion(counts, draws), strict=True
        ):
            if not row.any():
                continue
            display = self.method.display[:, : components.root.size]
            scaled = components.root[:, None] * components.vectors
            patterns = display @ scaled
            # What each mode measures of the true map. The product with `patterns` is the resolution kernel's peak.
            duals = components.matrix.T @ (components.matrix @ scaled) / components.values
            duals = display.astype(np.float32) @ duals.astype(np.float32)  # enough for the resolution, and faster
            for level in np.flatnonzero(row):
                ratio = self.method.amplitudes[level]
                shrink, amplitude = components.values / (components.values + ratio**-2), ratio * scales[level]
                mean, removed = components.mean(ratio), np.clip(patterns**2 @ shrink, 0, 1)
                samples = (mean + components.errors(ratio, wanted[level], rng) * scales[level]) @ display.T
                variance, density = amplitude**2 * (1 - removed), (patterns * duals) @ shrink
                parts.append(Posterior(display @ mean, variance, removed, density, samples, self._padded(mean)))
        return Posterior.mixture(parts, counts[counts > 0])
