"""What the mean line profile says of vsini, rv, the limb darkening and the broadening.

No template is right, and a steady band or polar cap changes the mean line too. Both are allowed for as a smooth,
random error whose size is found from the misfit, so the errors do not shrink to nothing as the data improve.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag, toeplitz
from scipy.optimize import least_squares

from .._units import KMS
from ..data.localline import LocalLine, gaussian_sigma, line_shape
from ..data.normal import CONTINUUM
from ..data.profiles import LineProfiles, normal_equations_of
from ..engines import layout as at
from ..engines.limb import intensity, limb_law
from ..engines.velocity_bins import FWHM
from ..models.target import RotatingTarget
from .base import own_settings
from .whitening import Whitening

MEAN_LINE_PARAMETERS = ("vsini", "rv", "broadening", "limb_darkening")
# The least size of each kind of error, over the line's height, and of the noise, over the stated one.
_LEAST = np.array([0.006, 0.003, 0.003, 0.001, 1.0])
_FLOORS = {"vsini": 0.012, "rv": 0.004}  # of vsini: structure that mimics a change of these leaves no misfit
_USUAL_WIDTHS = np.array([5.0, 3.0])  # km/s: the Gaussian and the Lorentzian FWHM
_ANGLES = np.pi * (np.arange(120) + 0.5) / 120


class MeanLine(NamedTuple):
    """The fitted ``values`` and ``errors`` by name, and the mean profile: its ``model``, and the data ``observed``."""

    values: dict[str, float]
    errors: dict[str, float]
    velocity: np.ndarray
    observed: np.ndarray
    model: np.ndarray


class _Model:
    """A featureless line against the mean of some profiles."""

    def __init__(self, profiles: LineProfiles, target: RotatingTarget) -> None:
        equations, self.velocity = normal_equations_of(profiles), profiles.velocity.to_value(KMS)
        matrix, data = equations.project(CONTINUUM)
        whitening, self.line = Whitening.of(matrix.sum(axis=0)), profiles.local_line or LocalLine()
        self.root, self.data = whitening.root, data.sum(axis=(0, 2)) @ whitening.inverse_root * np.sign(equations.gain)
        self.params = target.body.engine_params(target.parameters, profiles.band)
        self.own = own_settings(profiles, profiles.band)
        self.params[list(self.own)] = list(self.own.values())
        self.step, self.blur, self.gain = float(np.median(np.diff(self.velocity))), equations.blur, equations.gain
        self.offsets = np.linspace(-1.5, 1.5, min(24 * self.velocity.size, 8000) + 1) * np.ptp(self.velocity)
        self._shape = -1.0, self.offsets

    def sigma(self, params: np.ndarray) -> float:
        variance = (params[at.BROADENING] / FWHM) ** 2 + gaussian_sigma(self.line) ** 2 - self.blur
        return max(float(np.sqrt(max(variance, 0) + (0.15 * self.step) ** 2)), 0.4 * self.step)

    def __call__(self, params: np.ndarray) -> np.ndarray:
        if (sigma := self.sigma(params)) != self._shape[0]:
            self._shape = sigma, line_shape(self.line, self.offsets, sigma)
        mu = np.sin(_ANGLES)[:, None] * np.sin(_ANGLES[4::8])
        slices = np.sum(intensity(limb_law(params), mu) * mu, axis=1) * np.sin(_ANGLES)
        offsets = self.velocity[:, None] - params[at.RV] - params[at.VSINI] * np.cos(_ANGLES)
        return np.interp(offsets, self.offsets, self._shape[1], 0, 0) @ slices / slices.sum()

    def locate(self, names: Sequence[str]) -> None:
        """Move vsini and rv, if they are among ``names``, to the best of a coarse grid."""
        widths = (
            np.geomspace(self.step, 0.55 * np.ptp(self.velocity), 14) if "vsini" in names else [self.params[at.VSINI]]
        )
        best, trial, start = -np.inf, self.params.copy(), self.params[at.RV]
        shifts = np.append(start, self.velocity) if "rv" in names else np.array([start])
        for trial[at.VSINI] in widths:
            trial[at.RV] = middle = self.velocity.mean()
            lines = np.interp(self.velocity - shifts[:, None] + middle, self.velocity, self(trial), 0, 0) @ self.root
            scores = lines @ self.data / np.sqrt(np.sum(lines**2, axis=1) + 1e-300)
            if scores.max() > best:
                best, self.params[[at.VSINI, at.RV]] = scores.max(), (trial[at.VSINI], shifts[scores.argmax()])

    def error_kinds(self, height: float) -> np.ndarray:
        """Covariances of the whitened mean, for errors as large as a line of this ``height``.

        They are broad errors within the line, symmetric as bands and caps make them or not; faint copies of the
        line at other velocities, as wrong lines in the template make; and narrow errors everywhere.
        """
        vsini, sigma, lag = self.params[at.VSINI], self.sigma(self.params), self.velocity[:, None] - self.velocity
        profile = np.maximum(profile := self(self.params), 0) / profile.max()
        window, overlap = np.sqrt(profile) + 0.2, np.correlate(profile, profile, "full") / (profile @ profile)
        broad = np.exp(-0.5 * lag**2 / ((0.35 * vsini) ** 2 + sigma**2)) * np.outer(window, window)
        mirrored = np.exp(
            -0.5 * (lag + 2 * (self.velocity - self.params[at.RV])) ** 2 / ((0.35 * vsini) ** 2 + sigma**2)
        )
        even = 0.5 * (broad + mirrored * np.outer(window, window))
        kinds = np.array([even, broad, toeplitz(overlap[profile.size - 1 :]), np.exp(-0.25 * (lag / sigma) ** 2)])
        return self.root.T @ kinds @ self.root * height**2


def _covariance(kinds: np.ndarray, least: np.ndarray, rest: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """The sum of the ``kinds``, each as large as the misfit ``rest`` makes likely (Patterson & Thompson 1971).

    ``fitted`` holds, as columns, the directions that the fit has taken out of it.
    """
    free = np.linalg.svd(fitted / (np.linalg.norm(fitted, axis=0) + 1e-300))[0][:, fitted.shape[1] :]
    seen, rest, variances = free.T @ kinds @ free, rest @ free, 9 * least
    # A smooth kind could imitate a narrow misfit only by being far larger than the whole of it.
    most = np.maximum(4 * (rest @ rest) / (np.einsum("kii->k", seen) + 1e-300), least)
    for _ in range(15 * bool(rest.size)):
        pulled = (inverse := np.linalg.inv(np.tensordot(variances, seen, 1))) @ rest
        ratios = (seen @ pulled @ pulled + 1e-30) / (np.sum(seen * inverse, axis=(1, 2)) + 1e-30)
        variances = np.clip(variances * np.clip(ratios, 0.2, 20), least, most)
    return np.tensordot(variances, kinds, 1)


def fit_mean_line(
    profiles: LineProfiles, target: RotatingTarget, names: Sequence[str], features: Any = None
) -> MeanLine:
    """Fit those of the parameters ``names`` that shape the mean of ``profiles``; the rest keep their values.

    ``features`` is what fitted features add to that mean, in the unit of the normal equations.
    """
    model, origins = _Model(profiles, target), target.body.origins
    names = [n for n in names if n.startswith(MEAN_LINE_PARAMETERS) and origins[n].slot not in model.own]
    if features is not None:
        model.data = model.data - np.sign(model.gain) * features @ model.root
    model.locate(names)
    slots, params = np.array([origins[name].slot for name in names], int), model.params
    centres, reach = params[slots], max(params[at.VSINI], model.step)
    loose = np.array(
        [0.25 if name.startswith("limb") else reach * (0.3 if name == "broadening" else 3) for name in names]
    )

    def fitted() -> tuple[np.ndarray, float]:
        line = model(params) @ model.root
        return line, float(line @ model.data / max(line @ line, 1e-300))

    def misfit(step: np.ndarray, scale: float) -> np.ndarray:
        params[slots] = centres + step
        line, strength = fitted()
        return np.append((model.data - strength * line) / scale, step / loose)

    errors = np.empty(0)
    if names:
        # Weighting the fit by the errors' covariance would lean on the line's edges, which no local line gets right.
        scale, size = max(0.02 * float(np.linalg.norm(model.data)), 1.0), model.data.size
        for last in (False, True):
            found = least_squares(misfit, np.zeros(len(names)), x_scale=loose, ftol=1e-5, max_nfev=40, args=(scale,))
            rest = scale * misfit(found.x, scale)[:size]
            if not last:  # against the priors, the misfit counts as only a few independent errors
                scale = max(0.5 * np.sqrt(max(rest @ rest - size, 0)), 0.2 * scale, 1.0)
        line, strength = fitted()
        kinds = np.append(model.error_kinds(strength * model(params).max()), np.eye(size)[None], axis=0)
        covariance = _covariance(kinds, _LEAST**2, rest, np.column_stack([line, found.jac[:size]]))
        gains = np.linalg.pinv(found.jac)
        errors = np.sqrt(np.einsum("ij,jk,ik->i", gains, block_diag(covariance / scale**2, np.eye(len(names))), gains))
    params[[at.VSINI, at.BROADENING]] = np.abs(params[[at.VSINI, at.BROADENING]])
    floors = [_FLOORS.get(name, 0.0) * params[at.VSINI] * (1 if features is None else 0.4) for name in names]
    observed, shown = np.nanmean(profiles.values.value, axis=0), fitted()[1] * model(params) / model.gain
    return MeanLine(
        dict(zip(names, params[slots].tolist(), strict=True)),
        dict(zip(names, np.hypot(errors, floors).tolist(), strict=True)),
        model.velocity,
        observed,
        shown + np.nanmean(observed - shown),
    )


def fit_local_line(profiles: LineProfiles, target: RotatingTarget) -> tuple[LocalLine, float, float]:
    """The local line, which is fitted unless the profiles have one; its blur's sigma; and its equivalent width.

    A fast rotator's mean line hardly shows the widths, so they are drawn towards those of a cool star's lines.
    """
    model, is_given = _Model(profiles, target), profiles.local_line is not None

    def fitted(widths: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
        if not is_given:
            model.line, model._shape = (
                LocalLine(gaussian=widths[0] * KMS, lorentzian=widths[1] * KMS),
                (-1.0, model.offsets),
            )
        line = model(model.params) @ model.root @ weights
        strength = float(line @ (model.data @ weights) / (line @ line))
        return np.append(model.data @ weights - strength * line, np.log(widths / _USUAL_WIDTHS) / 0.6), strength

    strength = fitted(_USUAL_WIDTHS, np.eye(model.data.size))[1]
    _, broad, _, narrow = model.error_kinds(0.01 * strength * model(model.params).max())
    weights, widths = np.linalg.inv(np.linalg.cholesky(np.eye(len(broad)) + broad + 0.05 * narrow)).T, _USUAL_WIDTHS
    if not is_given:
        widths = np.exp(least_squares(lambda logs: fitted(np.exp(logs), weights)[0], np.log(widths), bounds=(-2, 4)).x)
    strength = fitted(widths, weights)[1]
    return model.line, model.sigma(model.params), strength / abs(model.gain)


def measured_by_mean_line(
    data: Sequence[object], target: RotatingTarget, names: Sequence[str]
) -> dict[str, tuple[float, float]]:
    """Each parameter's value and error from all the profiles in ``data``, whose templates' errors may be alike."""
    wanted = any(name.startswith(MEAN_LINE_PARAMETERS) for name in names)
    fits = [fit_mean_line(each, target, names) for each in data if wanted and isinstance(each, LineProfiles)]
    found = {}
    for name in names:
        if pairs := [(fit.values[name], fit.errors[name]) for fit in fits if name in fit.values]:
            values, errors = np.transpose(pairs)
            mean = np.average(values, weights=errors**-2)
            found[name] = (
                float(mean),
                float(np.hypot(errors.min(), np.average((values - mean) ** 2, weights=errors**-2) ** 0.5)),
            )
    return found
