"""A featureless body's line, beside the mean of some profiles."""

import math
from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.linalg import toeplitz

from ..data.localline import LocalLine, gaussian_sigma, line_shape
from ..data.normal import CONTINUUM, NormalEquations
from ..engines.scenes import Scenes
from ..engines.velocity_bins import FWHM, VelocityBins, residual_sigma
from ..geometry.view import Geometry
from .rings import zonal_flux
from .whitening import Whitening

_BINS_PER_STEP = 3
_MARGIN = 0.3  # of the grid's width, either side, in which flux is still placed rightly
_LEAST_SIGMA = 0.4  # steps of the grid; a sharper model would make a fit's surface bumpy
_SOFT_SIGMA = 0.15  # steps, always added, so that a broadening near zero still has a slope
_TRIAL_WIDTHS = 14
_BROAD = 0.35  # of vsini: the correlation length of broad errors
_OUTSIDE_LINE = 0.2  # broad errors in the continuum, over those in the line's core
_REML_ITERATIONS = 15


class LineModel:
    """The mean line, with each epoch's continuum marginalised.

    Attributes
    ----------
    root : ndarray
        Turns a profile, from the right, into whitened numbers.
    data : ndarray
        The whitened mean, with the sign that makes the line positive.
    shares : ndarray
        Each epoch's weight in it.
    """

    def __init__(self, velocity: np.ndarray, equations: NormalEquations) -> None:
        self.velocity = velocity
        self.step = float(np.median(np.diff(velocity)))
        self.gain = equations.gain
        self._blur = equations.blur
        matrix, data = equations.project(CONTINUUM)
        self.shares = np.trace(matrix, axis1=1, axis2=2) / np.trace(matrix.sum(axis=0))
        whitening = Whitening.of(matrix.sum(axis=0))
        self.root = whitening.root
        self.data = data.sum(axis=(0, 2)) @ whitening.inverse_root * np.sign(self.gain)
        self._spacing = self.step / _BINS_PER_STEP
        self._margin = math.ceil(_MARGIN * np.ptp(velocity) / self._spacing)
        self._size = 2 * self._margin + math.ceil(np.ptp(velocity) / self._spacing) + 1
        self.offsets = self._spacing * np.arange(1 - self._size, self._size)
        self._last_shape: tuple[LocalLine | None, float, np.ndarray] = None, 0.0, self.offsets

    def sigma(self, geometry: Geometry, line: LocalLine) -> float:
        """Of all the Gaussian blur that the deconvolution has not taken out."""
        variance = (geometry.broadening / FWHM) ** 2 + gaussian_sigma(line) ** 2 - self._blur
        return max(math.sqrt(max(variance, 0) + (_SOFT_SIGMA * self.step) ** 2), _LEAST_SIGMA * self.step)

    def shape(self, geometry: Geometry, line: LocalLine) -> np.ndarray:
        """The local line with the instrument's blur, at ``offsets``."""
        sigma = self.sigma(geometry, line)
        if self._last_shape[0] is not line or self._last_shape[1] != sigma:
            self._last_shape = line, sigma, line_shape(line, self.offsets, residual_sigma(sigma, self._spacing))
        return self._last_shape[2]

    def _bins(self, geometry: Geometry) -> VelocityBins:
        detail = min(self.step, 0.1 * max(geometry.vsini, self.step))
        return VelocityBins(self.velocity[0] - self._margin * self._spacing, self._spacing, self._size, detail)

    def disk(self, geometry: Geometry) -> np.ndarray:
        """The flux on fine bins, before any blur."""
        geometry = replace(geometry, vsini=max(abs(geometry.vsini), 1e-3 * self.step), shear=0.0)
        return Scenes.of(geometry).binned_flux(self._bins(geometry), np.empty((0, 1)), np.ones(1))[1][0]

    def blurred(self, flux: np.ndarray, shape: np.ndarray) -> np.ndarray:
        """Rows of flux on those bins, convolved with rows of a ``shape``, on the data's velocities."""
        length = fft.next_fast_len(2 * self._size, real=True)
        product = fft.rfft(np.atleast_2d(flux), length) * fft.rfft(np.atleast_2d(shape), length)
        fine = fft.irfft(product, length)[:, self._size - 1 : 2 * self._size - 1]
        cell, share = np.divmod((self.velocity - self.velocity[0]) / self._spacing + self._margin, 1)
        below = cell.astype(int)
        return fine[:, below] * (1 - share) + fine[:, below + 1] * share

    def profile(self, geometry: Geometry, line: LocalLine) -> np.ndarray:
        """The featureless line, of unit area."""
        return self.blurred(self.disk(geometry), self.shape(geometry, line))[0]

    def zonal_changes(self, geometry: Geometry, line: LocalLine, lmax: int) -> np.ndarray:
        """Zonal harmonics x velocities: how each changes a line of unit area."""
        bins = self._bins(geometry)._replace(detail=self.sigma(geometry, line))
        flux = zonal_flux(geometry, lmax, bins)
        profile = self.profile(geometry, line)
        return self.blurred(flux, self.shape(geometry, line)) - np.outer(flux.sum(axis=1), profile)

    def located(self, geometry: Geometry, line: LocalLine, finds_vsini: bool, finds_rv: bool) -> Geometry:
        """With vsini or rv, or both, moved to the best of a coarse grid."""
        velocity = self.velocity
        widths = np.geomspace(self.step, 0.55 * np.ptp(velocity), _TRIAL_WIDTHS) if finds_vsini else [geometry.vsini]
        shifts = np.append(geometry.rv, velocity) if finds_rv else np.array([geometry.rv])
        middle = float(velocity.mean())
        best_score = -np.inf
        best = geometry
        for vsini in widths:
            centred = self.profile(replace(geometry, vsini=vsini, rv=middle), line)
            lines = np.interp(velocity - shifts[:, None] + middle, velocity, centred, 0, 0) @ self.root
            scores = lines @ self.data / np.sqrt(np.sum(lines**2, axis=1) + np.finfo(float).tiny)
            if scores.max() > best_score:
                best_score = scores.max()
                best = replace(geometry, vsini=float(vsini), rv=float(shifts[scores.argmax()]))
        return best

    def error_kinds(self, geometry: Geometry, line: LocalLine, height: float) -> dict[str, np.ndarray]:
        """Covariances of the whitened mean, for errors as large as a line of this ``height``.

        They are broad errors within the line, symmetric ("even") or not; faint copies of the line at other
        velocities, as blends and wrong lines in the template make; and narrow errors everywhere.
        """
        sigma = self.sigma(geometry, line)
        profile = np.maximum(self.profile(geometry, line), 0)
        profile /= max(profile.max(), np.finfo(float).tiny)
        window = np.sqrt(profile) + _OUTSIDE_LINE
        offset = self.velocity - geometry.rv
        length = math.hypot(_BROAD * geometry.vsini, sigma)
        broad = np.exp(-0.5 * ((offset[:, None] - offset) / length) ** 2) * np.outer(window, window)
        mirrored = np.exp(-0.5 * ((offset[:, None] + offset) / length) ** 2) * np.outer(window, window)
        overlap = np.correlate(profile, profile, "full") / max(profile @ profile, np.finfo(float).tiny)
        kinds = {
            "even": 0.5 * (broad + mirrored),
            "broad": broad,
            "copies": toeplitz(overlap[profile.size - 1 :]),
            "narrow": np.exp(-0.25 * ((offset[:, None] - offset) / sigma) ** 2),
        }
        return {name: height**2 * self.root.T @ kind @ self.root for name, kind in kinds.items()}


def variance_components(kinds: np.ndarray, least: np.ndarray, misfit: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """How large each of the ``kinds`` of covariance must be to make a ``misfit`` likely (Patterson & Thompson 1971).

    ``fitted`` holds, as columns, the directions that a fit has taken out of it. No variance is below its ``least``.
    """
    tiny = np.finfo(float).tiny
    unfitted = np.linalg.svd(fitted / (np.linalg.norm(fitted, axis=0) + tiny))[0][:, fitted.shape[1] :]
    kinds = unfitted.T @ kinds @ unfitted
    misfit = misfit @ unfitted
    variances = 9 * least  # the updates multiply, so they start well inside the range
    if not misfit.size:
        return variances
    # A smooth kind could imitate a narrow misfit only by being far larger than the whole of it.
    most = np.maximum(4 * (misfit @ misfit) / np.maximum(np.einsum("kii->k", kinds), 1e-100), least)
    for _ in range(_REML_ITERATIONS):
        inverse = np.linalg.inv(np.tensordot(variances, kinds, 1))
        pulled = inverse @ misfit
        observed = kinds @ pulled @ pulled
        expected = np.sum(kinds * inverse, axis=(1, 2))
        variances = np.clip(variances * np.clip((observed + 1e-30) / (expected + 1e-30), 0.2, 20), least, most)
    return variances
