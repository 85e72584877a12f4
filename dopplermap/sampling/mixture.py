"""A mixture of Gaussians that follows the live points, from which the walk draws its long jumps."""

from typing import Any, NamedTuple

import numpy as np

_ROUNDS = 8


class Mixture(NamedTuple):
    """Gaussians over the unit cube, whose periodic axes are cut open at ``origin``."""

    origin: np.ndarray
    shares: np.ndarray  # cumulative
    heights: np.ndarray  # the logarithm of each part's density at its centre
    centres: np.ndarray
    roots: np.ndarray  # lower triangular, of the covariances
    inverses: np.ndarray  # of the roots


def _moments(weights: np.ndarray, powers: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The counts, centres and covariances of those parts that hold enough points."""
    sums = weights @ powers
    sums = sums[sums[:, 0] >= min(size + 3, sums[:, 0].max())]
    counts, centres = sums[:, 0], sums[:, 1 : size + 1] / sums[:, :1]
    covariances = (sums[:, size + 1 :] / sums[:, :1]).reshape(-1, size, size) - centres[:, None] * centres[:, :, None]
    return counts, centres, covariances + 1e-9 * np.eye(size)


def fit_mixture(
    cubes: np.ndarray, periodic: np.ndarray, rng: np.random.Generator, parts: int = 16, warp: Any = None
) -> Mixture:
    """A few rounds of expectation-maximisation from a random start. A poor fit costs speed, not correctness.

    The Gaussians lie in the coordinates that ``warp`` makes of the opened cube.
    """
    count, size = cubes.shape
    origin = np.zeros(size)
    for axis in np.flatnonzero(periodic):
        ordered = np.sort(cubes[:, axis])
        gaps = np.diff(ordered, append=ordered[0] + 1)
        origin[axis] = (ordered + 0.5 * gaps)[np.argmax(gaps)]
    points = (cubes - origin) % 1
    points = points if warp is None else warp(points)
    middle, spread = points.mean(axis=0), points.std(axis=0) + 1e-14
    points = (points - middle) / spread
    powers = np.column_stack([np.ones(count), points, (points[:, None] * points[:, :, None]).reshape(count, -1)])

    seeds = points[rng.choice(count, np.clip(count // (6 * size + 6), 1, parts), replace=False)]
    nearest = np.argmax(seeds @ points.T - 0.5 * np.sum(seeds**2, axis=1, keepdims=True), axis=0)
    weights = (nearest == np.arange(len(seeds))[:, None]).astype(float)
    for _ in range(_ROUNDS * (len(seeds) > 1)):
        counts, centres, covariances = _moments(weights, powers, size)
        precisions = np.linalg.inv(covariances)
        pulls = np.einsum("kij,kj->ki", precisions, centres)
        constant = np.log(counts) - 0.5 * (np.linalg.slogdet(covariances)[1] + np.sum(pulls * centres, axis=1))
        logs = np.column_stack([constant, pulls, -0.5 * precisions.reshape(len(counts), -1)]) @ powers.T
        weights = np.exp(np.maximum(logs - logs.max(axis=0), -30))
        weights /= weights.sum(axis=0)

    # A last, light part spans all the points, so that no region is out of reach.
    counts, centres, covariances = _moments(np.vstack([weights, np.ones(count)]), powers, size)
    covariances *= (1.1 + size / counts)[:, None, None]  # few points understate a spread
    counts[-1] *= 0.1
    roots = np.linalg.cholesky(covariances) * spread[:, None]
    heights = np.log(counts) - np.sum(np.log(np.diagonal(roots, axis1=1, axis2=2)), axis=1)
    shares = np.cumsum(counts) / counts.sum()
    return Mixture(origin, shares, heights, middle + spread * centres, roots, np.linalg.inv(roots))
