"""The response to spherical harmonics, integrated round rings of latitude.

A ring looks the same at every phase, so the times, the period and the shear only turn the phases of its
Fourier terms. That makes this many times quicker than the response to pixels.
"""

from functools import lru_cache

import numpy as np

from ..engines import layout as at
from ..geometry.sphere import degrees_and_orders, harmonics
from .base import DataLikelihood
from .profiles import ProfileLikelihood
from .response import profile_system, spread_on, view


@lru_cache(8)
def _rings(count: int, lmax: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre latitudes, and each ring's weight times the harmonics at longitude 0."""
    sines, weights = np.polynomial.legendre.leggauss(count)
    return np.arcsin(sines), weights[:, None] * harmonics(np.zeros(count), np.arcsin(sines), lmax)


class RingResponse:
    """How a data set's `~DataLikelihood.residuals` answer to each harmonic up to ``lmax``, for a body's ``params``."""

    def __init__(self, likelihood: DataLikelihood, params: np.ndarray, lmax: int) -> None:
        self.likelihood, self.params, self.lmax = likelihood, params[: at.BODY_SIZE].copy(), lmax
        count = lmax + 12
        if isinstance(likelihood, ProfileLikelihood):
            count = int(np.clip(8 * np.ceil(0.35 * params[at.VSINI] / likelihood.bins.detail), count, 160))
        self.lat, self.legendre = _rings(count, lmax)
        lon = np.pi * (np.arange(2 * count) + 0.5) / count
        velocity, flux = view(params, lon, self.lat[:, None], 0.0)
        seen = flux[..., None] * np.pi / count
        if isinstance(likelihood, ProfileLikelihood):
            self.disk = likelihood.disk(self.params)
            basis = np.hstack([likelihood.basis, likelihood.mean_basis]) if likelihood.absolute else likelihood.basis
            spread = spread_on(likelihood.bins, velocity.ravel()) @ (basis - self.disk @ basis)
            seen = seen * spread.reshape(*flux.shape, -1)
        angles = np.outer(np.arange(lmax + 1), lon)
        self.terms = np.cos(angles) @ seen + 1j * (np.sin(angles) @ seen)  # ring x order x component

    def changes(self, days: np.ndarray, period: float) -> np.ndarray:
        """Harmonics x times x components."""
        degree, order = degrees_and_orders(self.lmax)
        sheared = self.params[at.SHEAR] != 0
        rate = 2 * np.pi / period - self.params[at.SHEAR] * np.sin(self.lat if sheared else np.zeros(1)) ** 2
        out, smear = np.empty((degree.size, days.size, self.terms.shape[2])), self.likelihood.exposure[:, None]
        for wave in range(self.lmax + 1):
            turns = np.exp(-1j * wave * np.outer(days, rate)) * np.sinc(wave * smear * rate / (2 * np.pi))
            rings = self.legendre[:, order == wave].T[:, :, None] * self.terms[:, wave]
            change = turns @ rings if sheared else turns * rings.sum(axis=1)[:, None]
            out[order == -wave], out[order == wave] = change.imag, change.real
        return out

    def matrix(self, days: np.ndarray | None = None, period: float | None = None) -> np.ndarray:
        """Residuals x harmonics; by default at the data's own times and the body's period."""
        likelihood = self.likelihood
        changes = self.changes(likelihood.days if days is None else days, period or self.params[at.PERIOD])
        if not isinstance(likelihood, ProfileLikelihood):
            return changes[..., 0].T
        varying, mean = np.split(changes, [likelihood.basis.shape[1]], axis=2)
        return profile_system(likelihood, self.disk, varying, likelihood.shares @ mean).matrix
