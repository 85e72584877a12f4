"""Compiled chi-squares of one data set, given what an engine computed."""

import math

import numpy as np

from ..engines import layout as at
from ..engines.jit import Array, helper, kernel
from ..engines.nodes import FWHM

# A profile term's scalars.
START, SPACING, SIZE, DETAIL, BUILT_IN, CHI2, MEAN_CHI2, DOF, ABSOLUTE = range(9)

_LOG_2PI = math.log(2 * math.pi)


@helper
def _widen(flux: Array, variance: float) -> None:
    """Add ``variance``, in squared spacings, by three-point passes gentle enough to keep a Gaussian shape."""
    passes = int(3 * variance) + 1
    side = 0.5 * variance / passes
    for row in range(flux.shape[0]):
        for _ in range(passes):
            before = 0.0
            for node in range(flux.shape[1] - 1):
                here = flux[row, node]
                flux[row, node] += side * (before - 2 * here + flux[row, node + 1])
                before = here


@helper
def to_deviations(state: Array, flux: Array, scalars: Array) -> None:
    """Turn the rows from an engine into each exposure's profile minus the featureless one, in place.

    A normalised spectrum does not show the total flux, so each profile is scaled to unit area. The
    published model leaves that out.
    """
    extra = (state[at.BROADENING] / FWHM) ** 2 - scalars[BUILT_IN]
    if extra > 1e-9:
        _widen(flux, extra / scalars[SPACING] ** 2)
    if state[at.ENGINE] == at.PUBLISHED:
        return
    last = flux.shape[0] - 1
    for epoch in range(last):
        change = 0.0
        for node in range(flux.shape[1]):
            change += flux[epoch, node]
        scale = 1.0 / (1.0 + change)
        for node in range(flux.shape[1]):
            flux[epoch, node] = (flux[epoch, node] - change * flux[last, node]) * scale


@helper
def _apply(matrix: Array, first: int, vector: Array, out: Array) -> float:
    """Set ``out`` to some rows of ``matrix`` times ``vector``, and return its squared length."""
    length = 0.0
    for row in range(0, out.size, 2):  # two rows share each load; sizes are padded to even
        upper, lower = 0.0, 0.0
        for column in range(vector.size):
            upper += matrix[first + row, column] * vector[column]
            lower += matrix[first + row + 1, column] * vector[column]
        out[row], out[row + 1] = upper, lower
        length += upper * upper + lower * lower
    return length


@kernel
def profile_score(
    state: Array, flux: Array, scalars: Array, basis: Array, normal: Array, data: Array, mean: Array, shares: Array
) -> float:
    """Log-likelihood of line profiles; `ProfileTerm` describes the arrays."""
    to_deviations(state, flux, scalars)
    epochs, modes, nodes = data.shape[0], data.shape[1], flux.shape[1]
    work = np.zeros((3, modes))
    model, weighted, static = work[0], work[1], work[2]
    average = flux[epochs]
    square, cross = 0.0, 0.0
    for epoch in range(epochs):
        change = 0.0
        for node in range(nodes):
            average[node] += shares[epoch] * flux[epoch, node]
            change += abs(flux[epoch, node])
        if change == 0.0:
            continue
        _apply(basis, 0, flux[epoch], model)
        _apply(normal, epoch * modes, model, weighted)
        for mode in range(modes):
            square += model[mode] * weighted[mode]
            cross += model[mode] * data[epoch, mode]
            static[mode] += weighted[mode]
    for mode in range(modes):
        square -= static[mode] * static[mode]

    # The lines' strength is what best scales the model's mean profile to the data's.
    whitened = np.empty(mean.shape[0] - 1)
    norm, overlap = _apply(mean, 1, average, whitened), 0.0
    for node in range(nodes):
        overlap += mean[0, node] * average[node]
    strength = max(overlap, 0.0) / max(norm, 1e-300)
    chi2 = scalars[CHI2] + strength * (strength * square - 2 * cross)
    chi2 += scalars[ABSOLUTE] * (scalars[MEAN_CHI2] - strength * overlap)
    noise = state[at.NOISE_SCALE]
    return -0.5 * chi2 / noise**2 - scalars[DOF] * (math.log(noise) + 0.5 * _LOG_2PI)


@helper
def _eliminate(gram: Array) -> tuple[float, float]:
    """Gaussian elimination on an upper triangle: its last pivot, and the log-determinant of the rest."""
    last, log_det = gram.shape[0] - 1, 0.0
    for pivot in range(last):
        log_det += math.log(gram[pivot, pivot])
        for row in range(pivot + 1, last + 1):
            factor = gram[pivot, row] / gram[pivot, pivot]
            for column in range(row, last + 1):
                gram[row, column] -= factor * gram[pivot, column]
    return gram[last, last], log_det


@kernel
def curve_score(state: Array, model: Array, points: Array, edges: Array) -> float:
    """Log-likelihood of a light curve; `CurveTerm` describes the arrays.

    Each segment's polynomial, which multiplies the model, is marginalised under a flat prior.
    """
    terms, jitter = points.shape[0] - 2, state[at.JITTER] ** 2
    gram, work = np.empty((terms + 1, terms + 1)), np.empty((terms + 2, model.size))
    total = 0.0
    for segment in range(edges.size - 1):
        first, stop = np.uint64(edges[segment]), np.uint64(edges[segment + 1])
        level = 0.0
        for k in range(first, stop):
            level += model[k]
        scale = (stop - first) / level
        for k in range(first, stop):
            work[terms + 1, k] = 1.0 / (points[1, k] + jitter)
            work[terms, k] = points[0, k] - scale * model[k]  # small, so the elimination loses no digits
        for term in range(terms):
            for k in range(first, stop):
                work[term, k] = scale * model[k] * points[2 + term, k]
        for row in range(terms + 1):
            for column in range(row, terms + 1):
                product = 0.0
                for k in range(first, stop):
                    product += work[row, k] * work[column, k] * work[terms + 1, k]
                gram[row, column] = product
        chi2, log_det = _eliminate(gram)
        total += chi2 + log_det + (stop - first - terms) * _LOG_2PI
        for start in range(int(first), int(stop), 12):  # one logarithm for a dozen weights
            product = 1.0
            for j in range(start, min(start + 12, int(stop))):
                product *= work[terms + 1, j]
            total -= math.log(product)
    return -0.5 * total
