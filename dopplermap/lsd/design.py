"""Design matrices: the spectrum that each velocity bin of a profile would give."""

from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from .._units import LIGHT_SPEED
from ..data.learned import LearnedTemplate
from ..data.linemask import LineMask
from ..data.order import Order, to_orders
from ..data.stack import SPLINE_POINTS, position, stretches
from ..engines.jit import kernel
from ..exceptions import DopplermapError

Matrix: TypeAlias = np.ndarray | sparse.csr_array
Window: TypeAlias = tuple[float, float]  # the lowest and the highest velocity, in km/s
_TERMS = 5  # of the integral of a cubic


def flux_integral(grid: np.ndarray, flux: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The integral of a spectrum up to each ``x``. Beyond its ends the spectrum is taken as flat."""
    first, last = np.searchsorted(grid, [x.min(), x.max()])
    near = slice(max(first - SPLINE_POINTS, 0), last + SPLINE_POINTS)
    integral = CubicSpline(grid[near], flux[near]).antiderivative()
    columns = np.ascontiguousarray(x.reshape(len(x), -1))
    return _piecewise(integral.x, np.ascontiguousarray(integral.c.T), flux[near].mean(), columns).reshape(x.shape)


@kernel
def _piecewise(knots: np.ndarray, coefficients: np.ndarray, outer_slope: float, x: np.ndarray) -> np.ndarray:
    """A piecewise polynomial, straight beyond its ends.

    Each column of ``x`` changes slowly, so its piece is found by stepping, which is quicker than scipy's search.
    """
    values = np.empty(x.shape)
    pieces = np.zeros(x.shape[1], np.int64)
    for row in range(x.shape[0]):
        for column in range(x.shape[1]):
            inside = min(max(x[row, column], knots[0]), knots[-1])
            piece = pieces[column]
            while piece < knots.size - 2 and inside >= knots[piece + 1]:
                piece += 1
            while piece > 0 and inside < knots[piece]:
                piece -= 1
            pieces[column] = piece
            offset = inside - knots[piece]
            value = 0.0
            for power in range(_TERMS):
                value = value * offset + coefficients[piece, power]
            values[row, column] = value + (x[row, column] - inside) * outer_slope
    return values


class TemplateDesign:
    """Shifted copies of a template, each averaged over its velocity bin so that narrow lines do not alias."""

    kind = "kernel"

    def __init__(self, template: object) -> None:
        orders = template.orders if isinstance(template, LearnedTemplate) else to_orders(template, "The template")
        self.stretches = [part for order in orders for part in stretches(order)]
        if not self.stretches:
            raise DopplermapError("The template has no stretch of usable, positive flux.")
        if all(np.ptp(flux) <= 1e-9 * flux.max() for _, flux in self.stretches):
            raise DopplermapError("The template is flat. Give an unbroadened spectrum with lines.")
        self.span = np.exp(np.array([(x[0], x[-1]) for x, _ in self.stretches]) / LIGHT_SPEED)

    def settings(self, step: float) -> dict[str, float]:
        """The ``gain`` and ``blur`` of the normal equations."""
        return {"gain": step, "blur": step**2 / 12}

    def matrix(self, x: np.ndarray, velocity: np.ndarray, basis: np.ndarray | None = None) -> tuple[np.ndarray, Matrix]:
        """Which of the pixels at ``x`` the template covers, and their design matrix.

        It must cover them at every velocity of the grid ``basis``, which is ``velocity`` by default.
        """
        step = velocity[1] - velocity[0]
        edges = _edges(velocity)
        lowest, highest = _edges(velocity if basis is None else basis)[[0, -1]]
        covered = np.zeros(x.size, bool)
        matrix = np.empty((x.size, velocity.size))
        reached = [(x - highest >= grid[0]) & (x - lowest <= grid[-1]) for grid, _ in self.stretches]
        for index in np.argsort([-inside.sum() for inside in reached], kind="stable"):
            rows = reached[index] & ~covered
            if rows.any():
                grid, flux = self.stretches[index]
                matrix[rows] = -np.diff(flux_integral(grid, flux, x[rows, None] - edges), axis=1) / step
                covered |= rows
        matrix = matrix[covered]
        return covered, matrix / matrix.mean() - 1 if matrix.size else matrix

    def normalize(self, order: Order, rows: np.ndarray, matrix: Matrix) -> float:
        """What to divide the flux by to put it on the template's scale."""
        good = order.good[rows]
        return float(order.flux[rows][good].mean() / (1 + matrix.mean(axis=1)[good].mean()))


def _edges(velocity: np.ndarray) -> np.ndarray:
    step = velocity[1] - velocity[0]
    return np.append(velocity, velocity[-1] + step) - step / 2


class MaskDesign:
    """Lines as weighted spikes, linearly interpolated between velocity bins (Donati et al. 1997)."""

    kind = "absorption"

    def __init__(self, mask: LineMask) -> None:
        self.mask = mask
        self.lines = position(mask.wavelength.value)
        self.weights = mask.depth / mask.depth.mean()
        self.span = mask.wavelength.value[[0, -1]][None]

    def settings(self, step: float) -> dict[str, float]:
        """The ``gain`` and ``blur`` of the normal equations."""
        return {"gain": -1.0, "blur": step**2 / 6}

    def _pairs(self, x: np.ndarray, velocity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The line and the pixel of each pair that lie within the grid of each other."""
        first = np.searchsorted(x, self.lines + velocity[0])
        counts = np.searchsorted(x, self.lines + velocity[-1]) - first
        line = np.repeat(np.arange(counts.size), counts)
        return line, np.arange(line.size) + np.repeat(first - (np.cumsum(counts) - counts), counts)

    def matrix(self, x: np.ndarray, velocity: np.ndarray, basis: np.ndarray | None = None) -> tuple[np.ndarray, Matrix]:
        """Which of the pixels at ``x`` some line reaches, and their sparse design matrix.

        The reach is that of the grid ``basis``, which is ``velocity`` by default.
        """
        line, pixel = self._pairs(x, velocity)
        covered = np.bincount(pixel if basis is None else self._pairs(x, basis)[1], minlength=x.size) > 0
        if basis is not None:
            line = line[covered[pixel]]
            pixel = pixel[covered[pixel]]
        place = (x[pixel] - self.lines[line] - velocity[0]) / (velocity[1] - velocity[0])
        below = np.clip(place.astype(np.int32), 0, velocity.size - 2)
        upper = self.weights[line] * (place - below)
        row = (np.cumsum(covered, dtype=np.int32) - 1)[pixel]
        entries = np.append(self.weights[line] - upper, upper)
        indices = np.tile(row, 2), np.append(below, below + 1)
        return covered, sparse.csr_array((entries, indices), shape=(int(covered.sum()), velocity.size))

    def normalize(self, order: Order, rows: np.ndarray, matrix: Matrix) -> float:
        """One: a mask says nothing of the continuum, so the spectra must be normalised already."""
        level = np.percentile(order.flux[order.good], 80)
        if not 0.5 < level < 1.5:
            raise DopplermapError(
                f"A line mask needs spectra with a continuum near 1, not {level:.3g}. "
                "Use series.normalize(), or --normalize on the command line."
            )
        return 1.0


Design: TypeAlias = TemplateDesign | MaskDesign


def design_of(template: object) -> Design:
    """The design that suits a template spectrum or a line mask."""
    return MaskDesign(template) if isinstance(template, LineMask) else TemplateDesign(template)


def _dense(matrix: Matrix) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def transfer(design: Design, other: Design, orders: list[Order], velocity: np.ndarray) -> np.ndarray:
    """What a profile adds to itself when its spectrum has the lines of ``other`` but is deconvolved with ``design``."""
    gram = np.zeros((velocity.size, velocity.size))
    cross = np.zeros_like(gram)
    strength = 1.0
    if isinstance(design, MaskDesign) and isinstance(other, MaskDesign):
        strength = other.mask.depth.mean() / design.mask.depth.mean()
    for order in orders:
        rows, matrix = design.matrix(position(order.wavelength), velocity)
        other_rows, other_matrix = other.matrix(position(order.wavelength), velocity)
        use = (order.good & (other_rows | (design.kind == "absorption")))[rows]
        if use.sum() <= velocity.size:
            continue
        other_lines = np.zeros((rows.size, velocity.size))
        other_lines[other_rows] = strength * _dense(other_matrix)
        lines = _dense(matrix)[use]
        change = other_lines[rows][use] - lines
        root = np.median(order.flux[order.good]) / order.noise()[rows][use]
        lines, change = ((part - np.average(part, 0, root**2)) * root[:, None] for part in (lines, change))
        gram += lines.T @ lines
        cross += lines.T @ change
    if not gram.any():
        raise DopplermapError("The spot_template does not cover the spectra. Check its wavelengths.")
    return np.linalg.solve(gram + 1e-6 * np.trace(gram) / len(gram) * np.eye(len(gram)), cross)
