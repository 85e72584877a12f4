"""The telluric lines of one order, in the log of the flux.

Each epoch is the target's spectrum, minus a mean optical depth, plus changes. The changes of the line profile are free,
so a spot is not taken for weather. What is left is the change of the telluric lines.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.ndimage import gaussian_filter1d, map_coordinates, maximum_filter1d

from ..order import Order
from ..rest_spectrum import MeanSpectrum, Posterior, band_product, gaussian_band
from ..stack import Stack, even_grid, polynomials

DARKEST = 0.1  # of the continuum; below it the lines are saturated, and no division can be trusted
# The first columns of an epoch's fit: the lines' depth, shift, blur and saturation, and the target's shift.
DEPTH, DRIFT, BLUR, SATURATION, TARGET_SHIFT = range(5)
FIXED_COLUMNS = 6  # those, and the target's blur
_BEND_LENGTH = 300.0  # km/s for each degree of an epoch's continuum: well above any line's width
_MOST_BENDS = 8
_ENVELOPE_FLOOR = 0.1  # of the rms depth, so that lines which were missed can still be found
_WINGS = 0.7  # pressure gives a deep line wings that hold about this much of its core's area,
_WING_WIDTH = 3.5  # over this many times the instrument's width
_STEADIEST = 2.0  # how many times less than the usual line a telluric line may change
_CLEAR = 3.5  # sigma


class EpochEquations(NamedTuple):
    """Normal equations of each epoch for the changes that all orders share."""

    gram: np.ndarray  # epoch, column, column
    data: np.ndarray  # epoch, column


class _EpochFit(NamedTuple):
    """One epoch's change from the mean, the columns that all orders share, and those that it has to itself."""

    change: np.ndarray
    shared: np.ndarray
    local: np.ndarray
    projector: np.ndarray

    def without_local(self, values: np.ndarray) -> np.ndarray:
        return values - self.local @ (self.projector @ values)


def _soft_log(flux: np.ndarray, knee: np.ndarray) -> np.ndarray:
    """The logarithm, continued as a straight line below ``knee``, where noise can make a flux negative."""
    return np.log(np.maximum(flux, knee)) + np.minimum(flux / knee - 1, 0)


def _blur(log_flux: np.ndarray, step: float) -> np.ndarray:
    """What one (km/s)**2 more of the instrument's variance adds to a log flux."""
    curvature = np.convolve(np.pad(log_flux, 1, "edge"), [1, -2, 1], "valid") / step**2
    return 0.5 * (curvature + np.gradient(log_flux, step) ** 2)


@dataclass
class TelluricOrder:
    """One order on an even grid in the observatory's frame. Arrays over epochs have a row for each of ``epochs``."""

    track: dict[int, Order]
    grid: np.ndarray
    width: float  # the instrument's sigma, in pixels
    is_moving: bool  # whether the target moves by more than a telluric line's width
    epochs: list[int] = field(init=False)
    log_flux: np.ndarray = field(init=False)
    weight: np.ndarray = field(init=False)
    mean: np.ndarray = field(init=False)
    target: np.ndarray = field(init=False)  # the target's broadened spectrum
    lines: np.ndarray = field(init=False)  # the spectrum of which shifted copies make a change of the profile
    depth: np.ndarray = field(init=False)  # the mean optical depth
    envelope: np.ndarray = field(init=False)  # where the lines are
    given: np.ndarray | None = None  # the optical depth of a given transmission
    ceiling: np.ndarray | float = np.inf  # the most depth that the lines' changes allow
    patterns: np.ndarray = field(init=False)  # for each component in time: the change beyond a scaling of the depth
    slopes: np.ndarray = field(init=False)  # for each component in time: the whole change

    @classmethod
    def of(cls, track: dict[int, Order], shifts: np.ndarray, instrument: float, is_moving: bool) -> "TelluricOrder":
        """An order without lines so far. ``shifts`` lead from the observatory's frame to each epoch's."""
        grid = even_grid(track, shifts)
        order = cls(track, grid, instrument / (grid[1] - grid[0]), is_moving)
        order.epochs = list(track)
        order.resample(shifts)
        order.target = order.lines = order.mean
        order.forget_lines()
        order.patterns = order.slopes = np.zeros((0, grid.size))
        return order

    @property
    def step(self) -> float:
        """The width of a pixel, in km/s."""
        return float(self.grid[1] - self.grid[0])

    def forget_lines(self) -> None:
        """Start again, with all of the mean spectrum as the target's."""
        if not self.is_moving:
            self.target = self.lines = self.mean
        self.set_depth(np.zeros(self.grid.size))

    def target_cores(self) -> np.ndarray:
        """A spectrum that peaks in the cores of the target's lines."""
        return gaussian_filter1d(self.target, 2 * self.width, order=2)

    def resample(self, shifts: np.ndarray) -> None:
        """Take the spectra anew, with each epoch's telluric lines expected at its shift."""
        stack = Stack.of(self.track, self.grid, shifts)
        if self.is_moving:  # the epochs cannot be compared pixel by pixel
            stack = stack.without_spikes()
            reference = gaussian_filter1d(stack.flux, self.width, axis=1)
        else:
            stack = stack.levelled()
            reference = stack.mean()[0]
        knee = 0.5 * np.maximum(reference, DARKEST)
        self.log_flux = _soft_log(stack.flux, knee).astype(np.float32)
        self.weight = (stack.weight * reference**2 * (reference > DARKEST / 2)).astype(np.float32)
        self.mean = self.average(self.log_flux)

    def average(self, rows: np.ndarray) -> np.ndarray:
        """The weighted mean over the epochs."""
        return Stack(rows.astype(float), self.weight).mean()[0]

    def moved(self, spectrum: np.ndarray, velocity: float) -> np.ndarray:
        """A spectrum at a higher velocity."""
        if not velocity:
            return spectrum
        return map_coordinates(spectrum, [np.arange(spectrum.size) - velocity / self.step], order=3, mode="nearest")

    def follow_target(self, velocities: np.ndarray, scales: np.ndarray) -> None:
        """Take the target's spectrum as the epochs' mean in its own frame, where the telluric lines are smeared."""
        clear = self.log_flux + np.outer(1 + scales[self.epochs], self.depth)
        rows = [self.moved(row, -v) for row, v in zip(clear, velocities[self.epochs], strict=True)]
        pixels = np.arange(self.grid.size)
        weights = [
            np.interp(pixels + v / self.step, pixels, w, 0, 0)
            for w, v in zip(self.weight, velocities[self.epochs], strict=True)
        ]
        self.target = Stack(np.array(rows), np.array(weights)).mean()[0]
        self.lines = gaussian_filter1d(self.target, self.width / 2)

    def without_target(self, velocities: np.ndarray) -> np.ndarray:
        """The log fluxes less the target's spectrum at each epoch's velocity."""
        return self.log_flux - np.array([self.moved(self.target, v) for v in velocities[self.epochs]])

    def mean_spectrum(self, mean: np.ndarray, columns: np.ndarray | None = None) -> MeanSpectrum:
        """A mean of the epochs, for the Gaussian process that parts the target's lines from the narrow ones."""
        return MeanSpectrum(self.step, mean, self.weight.sum(axis=0, dtype=float), self.envelope, columns)

    def take_target(self, posterior: Posterior) -> None:
        """Take the target's spectrum from that process."""
        self.target = posterior.broadened()
        self.lines = gaussian_filter1d(posterior.rest(), self.width)

    def set_depth(self, depth: np.ndarray) -> None:
        """Take a new mean optical depth, and the envelope that goes with it."""
        self.depth = depth
        absorption = np.maximum(depth if self.given is None else np.maximum(depth, self.given), 0)
        absorption = gaussian_filter1d(np.minimum(absorption, self.ceiling), self.width / 2)
        wings = _WINGS * gaussian_filter1d(absorption, _WING_WIDTH * self.width)
        self.envelope = np.hypot(absorption + wings, _ENVELOPE_FLOOR * np.sqrt(np.mean(absorption**2)))

    def continua(self) -> np.ndarray:
        """The polynomials that each epoch has to itself in this order."""
        return polynomials(self.grid.size, int(np.clip(np.ptp(self.grid) / _BEND_LENGTH, 2, _MOST_BENDS)))

    def telluric_columns(self) -> np.ndarray:
        """What a change of the lines' depth, velocity, blur and saturation adds to the log flux."""
        return np.array(
            [-self.depth, np.gradient(self.depth, self.step), _blur(-self.depth, self.step), -(self.depth**2)]
        )

    def target_blur(self, velocity: float) -> np.ndarray:
        """What one (km/s)**2 more of the instrument's variance adds to the target's log flux."""
        return _blur(self.moved(self.target, velocity), self.step)

    def _shared(self, velocity: float, offsets: np.ndarray) -> np.ndarray:
        """The columns that all orders share, for an epoch with the target at ``velocity``."""
        target = self.moved(self.target, velocity)
        lines = self.moved(self.lines, velocity)
        pixels = np.arange(self.grid.size)
        copies = [np.interp(pixels - round(offset / self.step), pixels, lines) for offset in offsets]
        own = [-np.gradient(target, self.step), _blur(target, self.step)]
        return np.column_stack([*self.telluric_columns(), *own, *self.patterns, *copies])

    def _epoch_fits(self, velocities: np.ndarray, offsets: np.ndarray) -> Iterator[_EpochFit]:
        changes = self.without_target(velocities)
        changes -= self.average(changes)
        continua = self.continua()
        for row, epoch in enumerate(self.epochs):
            if self.is_moving or row == 0:
                velocity = velocities[epoch] * self.is_moving
                shared = self._shared(velocity, offsets)
                local = np.column_stack([continua, self.moved(self.target, velocity)])
            weighted = local.T * self.weight[row]
            projector = np.linalg.pinv(weighted @ local, hermitian=True) @ weighted
            yield _EpochFit(changes[row], shared, local, projector)

    def equations(self, velocities: np.ndarray, offsets: np.ndarray) -> EpochEquations:
        """Each epoch's normal equations for the shared columns; ``offsets`` are the velocities of the copies."""
        size = FIXED_COLUMNS + len(self.patterns) + offsets.size
        gram = np.zeros((velocities.size, size, size))
        data = np.zeros((velocities.size, size))
        for epoch, weight, fit in zip(self.epochs, self.weight, self._epoch_fits(velocities, offsets), strict=True):
            shared = fit.without_local(fit.shared)
            weighted = shared.T * weight
            gram[epoch] = weighted @ shared
            data[epoch] = weighted @ fit.change
        return EpochEquations(gram, data)

    def residuals(self, sizes: np.ndarray, velocities: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """What the epochs' fits leave, with the patterns put back: the change that a scaling of the depth misses."""
        rows = np.empty_like(self.log_flux)
        patterns = slice(FIXED_COLUMNS, FIXED_COLUMNS + len(self.patterns))
        for row, fitted, fit in zip(rows, sizes[self.epochs], self._epoch_fits(velocities, offsets), strict=True):
            row[:] = fit.without_local(fit.change - fit.shared @ fitted) + fitted[patterns] @ self.patterns
        return rows

    def regress(self, rows: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each pixel's coefficients on the columns of ``basis``, and their variances: components x pixels."""
        design = np.column_stack([np.ones(len(self.epochs)), basis[self.epochs]])
        products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
        gram = (self.weight.T @ products).reshape(-1, design.shape[1], design.shape[1])
        covariance = np.linalg.inv(gram + np.eye(design.shape[1]) * 1e-2)
        slopes = np.einsum("pij,pj->ip", covariance, (self.weight * rows).T @ design)
        return slopes[1:], np.einsum("pii->ip", covariance)[1:]

    def significance(self, values: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values smoothed over a line's width, and the same in units of their error."""
        weight = gaussian_filter1d(1 / variance, self.width)
        smooth = gaussian_filter1d(values / variance, self.width) / weight
        return smooth, smooth * np.sqrt(weight * 2 * np.sqrt(np.pi) * self.width)

    def clear_part(self, values: np.ndarray, variance: np.ndarray, noise_scale: float = 1.0) -> np.ndarray:
        """The smoothed values where they stand out from the noise, and zero elsewhere."""
        smooth, sigmas = self.significance(values, variance)
        return smooth * maximum_filter1d(np.abs(sigmas) > _CLEAR * noise_scale, 2 * round(self.width) + 1)

    def limit_depth(self, slopes: np.ndarray, variances: np.ndarray, scaling: float) -> None:
        """Allow lines only where the spectra change; ``scaling`` is the norm of the usual line's relative change."""
        smooth = [self.significance(slope, variance) for slope, variance in zip(slopes, variances, strict=True)]
        change = np.linalg.norm([values * (np.abs(sigmas) > 2) for values, sigmas in smooth], axis=0)
        self.ceiling = _STEADIEST * maximum_filter1d(change, 3) / scaling

    def shrunk(self, values: np.ndarray, variance: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
        """The posterior mean of noisy ``values``, for narrow lines whose size follows ``amplitude``."""
        prior = gaussian_band(amplitude, 0.8 * self.width)  # the log of a deep line is narrower than the instrument
        covariance = prior.copy()
        covariance[0] += variance + 1e-8 * amplitude.max() ** 2
        return band_product(prior, linalg.solveh_banded(covariance, values, lower=True, check_finite=False))
