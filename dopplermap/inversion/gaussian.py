"""Gaussian priors that treat all places alike. Each is a variance for every degree of spherical harmonic."""

from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from ..engines.sphere import Pixels, harmonics
from ..likelihood.response import LinearSystem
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


class _Components:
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


class GaussianSolution:
    """The closed-form posterior, marginalised over a grid of amplitudes and shapes."""

    def __init__(self, method: GaussianMethod, system: LinearSystem, fit_scale: bool) -> None:
        self.method, self.size = method, method.to_pixels.shape[1]
        smallest = min(power.size for power in method.shapes.values())
        gram = None
        if len(system.matrix) >= smallest:
            used = system.matrix[:, : max(p.size for p in method.shapes.values() if p.size <= len(system.matrix))]
            gram = used.T @ used
        self.components = [_Components(system, gram, power) for power in method.shapes.values()]
        inverse = method.amplitudes[:, None] ** -2
        chi2 = np.array([system.chi2 - np.sum(m.data**2 / (m.values + inverse), axis=1) for m in self.components])
        occam = np.array([0.5 * np.log1p(m.values / inverse).sum(axis=1) for m in self.components])
        self.logs = system.log_likelihood(chi2, fit_scale) - occam
        self.scales = np.sqrt(np.maximum(chi2, 1e-9 * system.chi2) / system.size) if fit_scale else np.ones(chi2.shape)
        self.log_evidence = float(logsumexp(self.logs) - np.log(self.logs.size))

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
            duals = display @ (components.matrix.T @ (components.matrix @ scaled) / components.values)
            for level in np.flatnonzero(row):
                ratio = self.method.amplitudes[level]
                shrink, amplitude = components.values / (components.values + ratio**-2), ratio * scales[level]
                mean, removed = components.mean(ratio), np.clip(patterns**2 @ shrink, 0, 1)
                noise = rng.standard_normal((wanted[level], components.root.size))
                noise -= (noise @ components.vectors * (1 - np.sqrt(1 - shrink))) @ components.vectors.T
                samples = (mean + amplitude * noise * components.root) @ display.T
                variance, density = amplitude**2 * (1 - removed), (patterns * duals) @ shrink
                parts.append(Posterior(display @ mean, variance, removed, density, samples, self._padded(mean)))
        return Posterior.mixture(parts, counts[counts > 0])
