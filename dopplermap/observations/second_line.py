"""A luminous companion's own line, which swings the other way."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.optimize import least_squares
from scipy.special import j1

from ..data.normal import NormalEquations
from .line_fit import full_width
from .velocities import Depths

_RATIOS = 0.05, 5.0  # of the companion's speed to the target's; a still lighter star has no lines to speak of
_WIDTHS = 0.15, 0.35, 0.7, 1.5  # vsini to try, in the target's half widths
_MOST_TRIALS = 300  # ratios for each
_CLEAR = 40.0  # a fall of chi-square that a search of noise does not reach
_FINE = 4  # steps to one of the grid's, between which the shape is interpolated
_LIMB_DARKENING = 0.6  # a usual coefficient; its error is among those allowed for below
_DOUBT = 0.15  # each epoch's line may differ from the fit by this share of its strength, its place and its widths


class _Line(NamedTuple):
    """The companion's speed over the target's, and in km/s the velocity about which it swings, and its widths."""

    ratio: float
    centre: float
    vsini: float
    sigma: float
    lorentzian: float = 0.0

    def at(self, velocity: np.ndarray, speeds: np.ndarray) -> np.ndarray:
        """Epochs x velocities in the frame of the target, whose ``speeds`` these are; of unit area."""
        step = (velocity[1] - velocity[0]) / _FINE
        size = fft.next_fast_len(2 * _FINE * velocity.size, real=True)
        frequency = 2 * np.pi * fft.rfftfreq(size, step)
        x = np.maximum(frequency * abs(self.vsini), 1e-3)
        uniform = 2 * j1(x) / x
        darkened = 2 * (np.sin(x) - x * np.cos(x)) / x**3
        rotation = ((1 - _LIMB_DARKENING) * uniform + _LIMB_DARKENING * darkened) / (1 - _LIMB_DARKENING / 3)
        transform = rotation * np.exp(-0.5 * (frequency * self.sigma) ** 2 - frequency * abs(self.lorentzian))
        shape = fft.fftshift(fft.irfft(transform, size)) / step
        offsets = velocity - self.centre + (1 + self.ratio) * speeds[:, None]
        return np.interp(offsets, step * (np.arange(size) - size // 2), shape, 0.0, 0.0)


class SecondLine(NamedTuple):
    """What to take from the profiles.

    Attributes
    ----------
    depths, errors : ndarray
        Epochs x velocities: the fitted line. Epochs x kinds x velocities: what may be wrong with it.
    ratio, light : float
        Its speed and its area, over those of the line that is at rest.
    is_apart : bool
        Whether it ever leaves that line. If not, a spot could imitate it, and ``depths`` are only its changes.
    """

    depths: np.ndarray
    errors: np.ndarray
    ratio: float
    light: float
    is_apart: bool


class _Search:
    """Least squares on the epochs' deviations from their mean, in which the target's own line cancels."""

    def __init__(self, depths: Depths, speeds: np.ndarray, shown: np.ndarray) -> None:
        self.depths = depths
        self.speeds = speeds
        self.shown = shown[:, None]
        self.data = self._whitened(depths.values)

    def _whitened(self, values: np.ndarray) -> np.ndarray:
        weights = self.depths.weights + np.finfo(float).tiny
        values = values - np.average(values, axis=1, weights=weights)[:, None]
        return ((values - np.average(values, axis=0, weights=weights)) * np.sqrt(weights)).ravel()

    def model(self, line: _Line) -> np.ndarray:
        return self.shown * line.at(self.depths.velocity, self.speeds)

    def fit(self, line: _Line) -> tuple[float, np.ndarray]:
        """The best strength, and the misfit."""
        model = self._whitened(self.model(line))
        strength = max(model @ self.data, 0.0) / max(model @ model, np.finfo(float).eps)
        return strength, self.data - strength * model

    def trials(self) -> list[_Line]:
        velocity = self.depths.velocity
        mean = self.depths.mean(np.zeros(self.speeds.size))
        centre = np.average(velocity, weights=np.maximum(mean - 0.5 * mean.max(), 0) + np.finfo(float).tiny)
        half_width = max(0.5 * full_width(velocity, mean), self.depths.step)
        fastest = np.abs(self.speeds).max()
        greatest = np.clip(np.ptp(velocity) / np.median(np.abs(self.speeds) + 0.01 * fastest), 1, _RATIOS[1])
        lines = []
        for vsini in half_width * np.array(_WIDTHS):
            count = int(np.clip(2 * greatest * fastest / max(vsini, self.depths.step), 8, _MOST_TRIALS))
            lines += [
                _Line(ratio, centre, vsini, self.depths.step) for ratio in np.linspace(_RATIOS[0], greatest, count)
            ]
        return lines


def can_part(depths: Depths, speeds: np.ndarray, ratio: float = _RATIOS[1]) -> bool:
    """Whether a line with this ``ratio`` of speeds swings beyond the half width of the one at rest."""
    width = full_width(depths.velocity, depths.mean(np.zeros(speeds.size)))
    return bool((1 + ratio) * np.ptp(speeds) > width)


def second_line(depths: Depths, speeds: np.ndarray, shown: np.ndarray) -> SecondLine | None:
    """The companion's line in profiles from which the target's ``speeds`` were taken out; None if there is none.

    ``shown`` is the share of the companion that is in view at each epoch.
    """
    if not np.ptp(speeds):
        return None
    search = _Search(depths, speeds, shown)
    start = min(search.trials(), key=lambda line: np.sum(search.fit(line)[1] ** 2))
    point = np.array(start._replace(lorentzian=0.3 * depths.step))
    scales = np.array([depths.step / np.abs(speeds).max(), *[depths.step] * 4])
    bounds = np.array([(0, 1.01 * _RATIOS[1]), *[(-np.inf, np.inf)] * 4]).T
    solution = least_squares(
        lambda values: search.fit(_Line(*values))[1], point, bounds=bounds, x_scale=scales, max_nfev=40
    )
    line = _Line(*solution.x)
    strength, misfit = search.fit(line)
    if search.data @ search.data - misfit @ misfit < _CLEAR:
        return None
    fitted = strength * search.model(line)
    change = _DOUBT * float(np.hypot(line.vsini, 2 * line.sigma))
    others = [
        line._replace(centre=line.centre + 0.5 * change),
        line._replace(centre=line.centre - 0.5 * change),
        line._replace(vsini=abs(line.vsini) + change),
        line._replace(sigma=float(np.hypot(line.sigma, change))),
        line._replace(lorentzian=abs(line.lorentzian) + 0.5 * change),
    ]
    errors = [_DOUBT * fitted, *(strength * search.model(other) - fitted for other in others)]
    light = strength / max(depths.step * np.sum(np.mean(depths.values - fitted, axis=0)), np.finfo(float).eps)
    is_apart = can_part(depths, speeds, line.ratio)
    if not is_apart:
        fitted = fitted - fitted.mean(axis=0)
        errors.append(fitted)
    return SecondLine(fitted, np.stack(errors, axis=1), float(line.ratio), float(light), is_apart)


@dataclass(frozen=True)
class WithoutSecondLine(NormalEquations):
    """Normal equations from which the profiles ``other`` are subtracted, and its ``errors`` marginalised."""

    other: np.ndarray = field(kw_only=True)
    errors: np.ndarray = field(kw_only=True)

    def project(self, terms: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """``matrix`` and ``data`` once the nuisance ``terms`` and the second line are marginalised."""
        matrix, data = super().project(terms)
        data = data.copy()
        data[..., 0] -= np.einsum("eij,ej->ei", matrix, self.other)
        cross = self.errors @ matrix
        gram = np.eye(self.errors.shape[1]) + cross @ self.errors.transpose(0, 2, 1)
        gains = np.linalg.solve(gram, cross).transpose(0, 2, 1)
        return matrix - gains @ cross, data - gains @ (self.errors @ data)
