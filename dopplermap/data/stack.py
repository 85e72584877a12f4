"""The epochs of one order on a common, even grid of velocity."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.ndimage import map_coordinates, percentile_filter

from .._units import LIGHT_SPEED
from .noise import robust_sigma
from .order import Order

FEWEST_PIXELS = 50  # good ones in an order: a few line widths
_OUTLIER = 5.5  # sigma, which Gaussian noise passes once in 26 million pixels
_CONTINUUM_DEGREE = 2  # of the differences between epochs that the mean ignores
_GAP = 10.0  # times the neighbouring steps
_LEAST_GAP = 5.0  # km/s; a spline bridges less
SPLINE_POINTS = 4  # the fewest for a cubic


def position(wavelength: np.ndarray) -> np.ndarray:
    """The coordinate, in km/s, in which a Doppler shift is a translation."""
    return LIGHT_SPEED * np.log(wavelength)


def stretches(order: Order) -> list[tuple[np.ndarray, np.ndarray]]:
    """The positions and fluxes of an order, cut at its gaps, without the zeros that pad its ends."""
    x = position(order.wavelength[order.good])
    if x.size < SPLINE_POINTS:
        return []
    steps = np.diff(x)
    neighbours = np.array([np.append(steps[1], steps[:-1]), np.append(steps[1:], steps[-2])])
    is_gap = (steps > _GAP * neighbours.min(axis=0)) & (steps > 2 * neighbours.max(axis=0)) & (steps > _LEAST_GAP)
    cuts = np.flatnonzero(is_gap) + 1
    parts = []
    for part, flux in zip(np.split(x, cuts), np.split(order.flux[order.good], cuts), strict=True):
        lit = np.flatnonzero(flux > 0)
        if lit.size >= SPLINE_POINTS:
            parts.append((part[lit[0] : lit[-1] + 1], flux[lit[0] : lit[-1] + 1]))
    return parts


def usable(track: dict[int, Order]) -> dict[int, Order]:
    """The epochs of an order that have enough good pixels, and light."""
    long = {epoch: order for epoch, order in track.items() if order.good.sum() >= FEWEST_PIXELS}
    return {epoch: order for epoch, order in long.items() if np.median(order.flux[order.good]) > 0}


def even_grid(track: dict[int, Order], shifts: np.ndarray) -> np.ndarray:
    """Positions a pixel apart that span all epochs, once each is moved by minus its shift."""
    ends = np.array([position(order.wavelength[order.good][[0, -1]]) - shifts[k] for k, order in track.items()])
    step = np.median(np.diff(position(next(iter(track.values())).wavelength)))
    return ends.min() + step * np.arange(round(np.ptp(ends) / step) + 1)


def polynomials(size: int, degree: int) -> np.ndarray:
    """Legendre polynomials over a row of pixels, as columns."""
    return legvander(np.linspace(-1, 1, size), degree)


@dataclass(frozen=True)
class Stack:
    """Fluxes over their epoch's median, and their inverse variances: epochs x pixels."""

    flux: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, track: dict[int, Order], grid: np.ndarray, shifts: np.ndarray) -> "Stack":
        """Each epoch at ``grid`` plus its shift, by cubic splines. Points next to a bad pixel get no weight."""
        flux = np.ones((len(track), grid.size))
        weight = np.zeros_like(flux)
        for row, (epoch, order) in enumerate(track.items()):
            pixels = np.arange(order.flux.size)
            wanted = np.interp(grid + shifts[epoch], position(order.wavelength), pixels, -1, pixels.size)
            scale = np.median(order.flux[order.good])
            filled = np.interp(pixels, pixels[order.good], order.flux[order.good])
            sigma = np.interp(wanted, pixels[order.good], order.noise()[order.good])
            is_good = np.interp(wanted, np.arange(-1, pixels.size + 1), np.pad(order.good, 1).astype(float)) > 0.9
            flux[row] = map_coordinates(filled, [wanted], order=3, mode="nearest") / scale
            weight[row] = is_good * (scale / sigma) ** 2
        return cls(flux, weight)

    def levelled(self) -> "Stack":
        """With the same continuum in all epochs, no weight on cosmic rays, and less on epochs that scatter more."""
        if len(self.flux) < 3:
            return self
        typical = np.median(self.flux, axis=0)
        shapes = polynomials(typical.size, _CONTINUUM_DEGREE)
        flux = self.flux.copy()
        weight = self.weight.copy()
        for row_flux, row_weight in zip(flux, weight, strict=True):
            root = np.sqrt(row_weight)
            sizes = np.linalg.lstsq(shapes * (typical * root)[:, None], row_flux * root, rcond=None)[0]
            continuum = np.maximum(shapes @ sizes, 0.1)
            row_flux /= continuum
            row_weight *= continuum**2
        scores = (flux - np.median(flux, axis=0)) * np.sqrt(weight)
        by_epoch = np.maximum(
            [robust_sigma(s[w > 0]) if w.any() else 1 for s, w in zip(scores, weight, strict=True)], 1
        )
        scores /= by_epoch[:, None]
        # Telluric lines vary in every epoch, and a cosmic ray in one.
        by_pixel = np.maximum(robust_sigma(scores, axis=0), 1)
        return Stack(flux, weight * (np.abs(scores) < _OUTLIER * by_pixel) / by_epoch[:, None] ** 2)

    def without_spikes(self) -> "Stack":
        """With no weight on pixels that stand far above their own epoch's continuum, as cosmic rays do."""
        continuum = percentile_filter(self.flux, 85, size=(1, FEWEST_PIXELS))
        return Stack(self.flux, self.weight * ((self.flux - 1.1 * continuum) * np.sqrt(self.weight) < _OUTLIER))

    def mean(self) -> tuple[np.ndarray, np.ndarray]:
        """The weighted mean of the epochs, interpolated where there is none, and its inverse variance."""
        total = self.weight.sum(axis=0)
        known = np.flatnonzero(total > 0)
        mean = np.sum(self.weight * self.flux, axis=0)[known] / total[known]
        return np.interp(np.arange(total.size), known, mean), total
