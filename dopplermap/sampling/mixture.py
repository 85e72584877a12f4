"""A mixture of Gaussians that follows a cloud of points. The walk jumps by it, and the guide is made of it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# A poor fit costs speed, not correctness, so these are rough choices.
_ROUNDS = 8  # of expectation-maximisation
_POINTS_PER_AXIS = 6  # that each component needs
_INFLATION = 1.1  # of each covariance
_SPANNING_SHARE = 0.1  # of the component that spans all the points, against the others together


class Mixture(NamedTuple):
    """Gaussians over the unit cube, whose periodic axes are cut open at ``origin``."""

    origin: np.ndarray
    shares: np.ndarray  # cumulative
    heights: np.ndarray  # the logarithm of each component's density at its centre, but for a constant
    centres: np.ndarray
    roots: np.ndarray  # Cholesky factors of the covariances
    inverses: np.ndarray  # of the roots

    def half_squares(self, points: np.ndarray) -> np.ndarray:
        """Components x points: half the squared Mahalanobis distance."""
        whitened = (points - self.centres[:, None]) @ self.inverses.transpose(0, 2, 1)
        return 0.5 * np.einsum("kni,kni->kn", whitened, whitened)

    def offsets(self, components: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Rows of standard normal numbers as offsets from the centres of their ``components``."""
        return np.einsum("nij,nj->ni", self.roots[components], normals)


class _Moments(NamedTuple):
    counts: np.ndarray
    centres: np.ndarray
    covariances: np.ndarray


def _widest_gaps(cubes: np.ndarray, periodic: np.ndarray) -> np.ndarray:
    """On each periodic axis, the middle of the widest gap between the points; zero on the others."""
    origin = np.zeros(cubes.shape[1])
    for axis in np.flatnonzero(periodic):
        ordered = np.sort(cubes[:, axis])
        gaps = np.diff(ordered, append=ordered[0] + 1)
        origin[axis] = (ordered + 0.5 * gaps)[np.argmax(gaps)]
    return origin


def _moments(memberships: np.ndarray, powers: np.ndarray, size: int) -> _Moments:
    """Of those components that hold enough points for a covariance."""
    sums = memberships @ powers
    sums = sums[sums[:, 0] >= min(size + 3, sums[:, 0].max())]
    means = sums[:, 1:] / sums[:, :1]
    centres = means[:, :size]
    covariances = means[:, size:].reshape(-1, size, size) - centres[:, None] * centres[:, :, None]
    return _Moments(sums[:, 0], centres, covariances + 1e-9 * np.eye(size))


def _memberships(moments: _Moments, powers: np.ndarray) -> np.ndarray:
    """Components x points: the probability that the point belongs to the component."""
    counts, centres, covariances = moments
    precisions = np.linalg.inv(covariances)
    linear = np.einsum("kij,kj->ki", precisions, centres)
    constant = np.log(counts) - 0.5 * (np.linalg.slogdet(covariances)[1] + np.sum(linear * centres, axis=1))
    logs = np.column_stack([constant, linear, -0.5 * precisions.reshape(len(counts), -1)]) @ powers.T
    weights = np.exp(np.maximum(logs - logs.max(axis=0), -30))  # exp is slow where it underflows
    return weights / weights.sum(axis=0)


def _cluster(points: np.ndarray, most: int, rng: np.random.Generator) -> _Moments:
    """Components fitted from a random start, and a last one that spans all the points."""
    count, size = points.shape
    products = (points[:, None] * points[:, :, None]).reshape(count, -1)
    powers = np.column_stack([np.ones(count), points, products])
    components = np.clip(count // (_POINTS_PER_AXIS * (size + 1)), 1, most)
    seeds = points[rng.choice(count, components, replace=False)]
    nearest = np.argmax(seeds @ points.T - 0.5 * np.sum(seeds**2, axis=1, keepdims=True), axis=0)
    memberships = (nearest == np.arange(components)[:, None]).astype(float)
    if components > 1:
        for _ in range(_ROUNDS):
            memberships = _memberships(_moments(memberships, powers, size), powers)
    return _moments(np.vstack([memberships, np.ones(count)]), powers, size)


def fit_mixture(
    cubes: np.ndarray,
    periodic: np.ndarray,
    rng: np.random.Generator,
    most: int = 16,
    warp: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Mixture:
    """At ``most`` so many Gaussians, and a light one that keeps every region in reach.

    They lie in the coordinates that ``warp`` makes of the opened cube.
    """
    origin = _widest_gaps(cubes, periodic)
    points = (cubes - origin) % 1
    if warp is not None:
        points = warp(points)
    mean = points.mean(axis=0)
    spread = points.std(axis=0) + 1e-14
    counts, centres, covariances = _cluster((points - mean) / spread, most, rng)
    covariances *= (_INFLATION + cubes.shape[1] / counts)[:, None, None]  # few points understate a spread
    counts[-1] *= _SPANNING_SHARE
    roots = np.linalg.cholesky(covariances) * spread[:, None]
    heights = np.log(counts) - np.sum(np.log(np.diagonal(roots, axis1=1, axis2=2)), axis=1)
    shares = np.cumsum(counts) / counts.sum()
    return Mixture(origin, shares, heights, mean + spread * centres, roots, np.linalg.inv(roots))
