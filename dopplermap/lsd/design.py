"""Design matrices: the spectrum that each velocity bin of a profile would give."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from .._units import LIGHT_SPEED
from ..data.linemask import LineMask
from ..data.order import Order, to_orders
from ..exceptions import DopplermapError

_GAP = 10.0  # times the neighbouring steps


def position(wavelength: np.ndarray) -> np.ndarray:
    """The coordinate, in km/s, in which a Doppler shift is a translation."""
    return LIGHT_SPEED * np.log(wavelength)


def _stretches(order: Order) -> list[tuple[np.ndarray, np.ndarray]]:
    """A template order cut at its gaps, without the zeros that pad its ends."""
    x, flux = position(order.wavelength[order.good]), order.flux[order.good]
    if x.size < 4:
        return []
    steps = np.diff(x)
    beside = np.minimum(np.append(steps[1], steps[:-1]), np.append(steps[1:], steps[-2]))
    further = np.maximum(np.append(steps[1], steps[:-1]), np.append(steps[1:], steps[-2]))
    cuts = np.flatnonzero((steps > _GAP * beside) & (steps > 2 * further) & (steps > 5.0)) + 1
    found = []
    for part, values in zip(np.split(x, cuts), np.split(flux, cuts), strict=True):
        lit = np.flatnonzero(values > 0)
        if lit.size >= 4:
            found.append((part[lit[0] : lit[-1] + 1], values[lit[0] : lit[-1] + 1]))
    return found


class TemplateDesign:
    """Shifted copies of a template, each averaged over its velocity bin so that narrow lines do not alias."""

    kind = "kernel"

    def __init__(self, template: Any) -> None:
        self.stretches = [part for order in to_orders(template, "The template") for part in _stretches(order)]
        if not self.stretches:
            raise DopplermapError("The template has no stretch of usable, positive flux.")
        if all(np.ptp(flux) <= 1e-9 * flux.max() for _, flux in self.stretches):
            raise DopplermapError("The template is flat. Give an unbroadened spectrum with lines.")
        self.span = np.exp(np.array([(x[0], x[-1]) for x, _ in self.stretches]) / LIGHT_SPEED)

    def settings(self, step: float) -> dict[str, float]:
        """The ``gain`` and ``blur`` of the normal equations."""
        return {"gain": step, "blur": step**2 / 12}

    def matrix(self, x: np.ndarray, velocity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of the pixels at ``x`` the template covers at every velocity, and their design matrix."""
        step = velocity[1] - velocity[0]
        edges = np.append(velocity, velocity[-1] + step) - step / 2
        covered, matrix = np.zeros(x.size, bool), np.empty((x.size, velocity.size))
        reach = [(x - edges[-1] >= grid[0]) & (x - edges[0] <= grid[-1]) for grid, _ in self.stretches]
        for index in np.argsort([-inside.sum() for inside in reach], kind="stable"):
            rows = reach[index] & ~covered
            if rows.any():
                grid, flux = self.stretches[index]
                first, last = np.searchsorted(grid, [x[rows][0] - edges[-1], x[rows][-1] - edges[0]])
                near = slice(max(first - 4, 0), last + 4)
                integral = CubicSpline(grid[near], flux[near]).antiderivative()(x[rows, None] - edges)
                matrix[rows] = -np.diff(integral, axis=1) / step
                covered |= rows
        matrix = matrix[covered]
        return covered, matrix / matrix.mean() - 1 if matrix.size else matrix

    def normalize(self, order: Order, rows: np.ndarray, matrix: np.ndarray) -> float:
        """What to divide the flux by to put it on the template's scale."""
        good = order.good[rows]
        return float(order.flux[rows][good].mean() / (1 + matrix.mean(axis=1)[good].mean()))


class MaskDesign:
    """Lines as weighted spikes, linearly interpolated between velocity bins (Donati et al. 1997)."""

    kind = "absorption"

    def __init__(self, mask: LineMask) -> None:
        self.lines, self.weights = position(mask.wavelength.value), mask.depth / mask.depth.mean()
        self.span = mask.wavelength.value[[0, -1]][None]
        self.mask = mask

    def settings(self, step: float) -> dict[str, float]:
        """The ``gain`` and ``blur`` of the normal equations."""
        return {"gain": -1.0, "blur": step**2 / 6}

    def matrix(self, x: np.ndarray, velocity: np.ndarray) -> tuple[np.ndarray, Any]:
        """Which of the pixels at ``x`` some line reaches, and their sparse design matrix."""
        first = np.searchsorted(x, self.lines + velocity[0])
        counts = np.searchsorted(x, self.lines + velocity[-1]) - first
        line = np.repeat(np.arange(counts.size), counts)
        pixel = np.arange(line.size) + np.repeat(first - (np.cumsum(counts) - counts), counts)
        place = (x[pixel] - self.lines[line] - velocity[0]) / (velocity[1] - velocity[0])
        below = np.clip(place.astype(np.int32), 0, velocity.size - 2)
        upper = self.weights[line] * (place - below)
        covered = np.bincount(pixel, minlength=x.size) > 0
        row = (np.cumsum(covered, dtype=np.int32) - 1)[pixel]
        entries = np.append(self.weights[line] - upper, upper), (np.tile(row, 2), np.append(below, below + 1))
        return covered, sparse.csr_array(entries, shape=(int(covered.sum()), velocity.size))

    def normalize(self, order: Order, rows: np.ndarray, matrix: Any) -> float:
        """One: a mask says nothing of the continuum, so the spectra must be normalised already."""
        level = np.percentile(order.flux[order.good], 80)
        if not 0.5 < level < 1.5:
            raise DopplermapError(
                f"A line mask needs spectra with a continuum near 1, not {level:.3g}. "
                "Use series.normalize(), or --normalize on the command line."
            )
        return 1.0


def transfer(design: Any, other: Any, orders: list[Order], velocity: np.ndarray) -> np.ndarray:
    """What a profile adds to itself when its spectrum has the lines of ``other`` but is deconvolved with ``design``."""
    gram, cross = np.zeros((2, velocity.size, velocity.size))
    strength = other.mask.depth.mean() / design.mask.depth.mean() if design.kind == "absorption" else 1.0
    for order in orders:
        (rows, own), (others, second) = (each.matrix(position(order.wavelength), velocity) for each in (design, other))
        whole = np.zeros((rows.size, velocity.size))
        whole[others] = strength * (second.toarray() if sparse.issparse(second) else second)
        use = (order.good & (others | (design.kind == "absorption")))[rows]
        if use.sum() > velocity.size:
            root = np.median(order.flux[order.good]) / order.noise()[rows][use, None]
            own = (own.toarray() if sparse.issparse(own) else own)[use]
            own, change = ((a - np.average(a, 0, root[:, 0] ** 2)) * root for a in (own, whole[rows][use] - own))
            gram, cross = gram + own.T @ own, cross + own.T @ change
    if not gram.any():
        raise DopplermapError("The spot_template does not cover the spectra. Check its wavelengths.")
    return np.linalg.solve(gram + 1e-6 * np.trace(gram) / len(gram) * np.eye(len(gram)), cross)
