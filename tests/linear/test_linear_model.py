"""The linear model against plain dense formulas."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from dopplermap.geometry.sphere import Pixels, harmonics, turned
from dopplermap.linear.block import Block
from dopplermap.linear.grid import ModelGrid
from dopplermap.linear.lattice import explore_lattice
from dopplermap.linear.markov import Drift, DriftFilter
from dopplermap.linear.model import LinearGaussian, compressed
from dopplermap.linear.noise import WhiteNoise
from dopplermap.linear.priors import Matern
from dopplermap.linear.shape import Shape

QUICK = settings(max_examples=25, deadline=None, derandomize=True)
AMPLITUDES = np.array([0.1, 0.7, 1e4])  # the last keeps every pattern, however faint


def random_blocks(rng, sizes, unknowns, scales=(1.0,)):
    return [
        Block(rng.normal(0, 3, (unknowns, size)), WhiteNoise(size, scales), rng.integers(0, 6, size) / 2, band)
        for band, size in enumerate(sizes)
    ]


def coupling(shape, times, bands, other_times, other_bands):
    in_time = np.exp(-np.abs(times[:, None] - other_times) / shape.timescale)
    return in_time * np.where(bands[:, None] == other_bands, 1, shape.band_correlation)


@QUICK
@given(
    seed=st.integers(0, 10**6),
    sizes=st.lists(st.integers(1, 25), min_size=1, max_size=3),
    unknowns=st.integers(1, 30),
    timescale=st.sampled_from([np.inf, 0.7, 20.0]),
    band_correlation=st.sampled_from([1.0, 0.6]),
)
def test_evidence_and_posterior_are_the_dense_formulas(seed, sizes, unknowns, timescale, band_correlation):
    rng = np.random.default_rng(seed)
    blocks = random_blocks(rng, sizes, unknowns, (1.3,))
    shape = Shape(rng.uniform(0.1, 2, unknowns), AMPLITUDES, timescale=timescale, band_correlation=band_correlation)
    residuals = [rng.normal(0, 3, (1, size)) for size in sizes]
    model = LinearGaussian.of(blocks, shape)

    response, data = np.hstack([block.response for block in blocks]), np.hstack(residuals)[0]
    times, bands = np.concatenate([block.times for block in blocks]), np.repeat(np.arange(len(sizes)), sizes)
    signal = (response.T * shape.variances) @ response * coupling(shape, times, bands, times, bands)
    covariances = [1.3**2 * np.eye(data.size) + amplitude**2 * signal for amplitude in AMPLITUDES[:2]]
    expected = [multivariate_normal(cov=covariance).logpdf(data) for covariance in covariances]
    assert_allclose(model.log_evidence(residuals)[0, :2], expected, atol=1e-5)

    cross = 0.7**2 * shape.variances[:, None] * response * coupling(shape, np.array([1.2]), np.zeros(1), times, bands)
    removed = cross @ np.linalg.solve(covariances[1], cross.T)
    posterior = model.condition(residuals, 0.7)
    assert_allclose(posterior.mean(1.2), cross @ np.linalg.solve(covariances[1], data), atol=1e-5)
    assert_allclose(posterior.moments(lambda rows: rows, 1.2).removed, np.diag(removed), atol=1e-3)
    assert_allclose(np.hstack(posterior.signal), 0.7**2 * signal @ np.linalg.solve(covariances[1], data), atol=1e-5)
    errors = posterior.errors(rng.standard_normal((4000, unknowns)), rng, 1.2)
    assert_allclose(errors.var(axis=0), 0.7**2 * shape.variances - np.diag(removed), rtol=0.15)


@QUICK
@given(seed=st.integers(0, 10**6), timescale=st.sampled_from([0, 0.05, 1, 300]), smooth=st.sampled_from([0, 0.9]))
def test_the_kalman_filter_whitens_the_dense_covariance(seed, timescale, smooth):
    rng, drift = np.random.default_rng(seed), Drift(timescale, smooth)
    times, white, sizes = rng.uniform(0, 5, 12), rng.uniform(0.5, 2, 12), rng.uniform(0, 30, (12, 2))
    order = np.argsort(times)
    whitener = DriftFilter(drift, order, np.diff(times[order], prepend=-np.inf), white, sizes)
    correlation = drift.correlation(times[:, None] - times) if timescale else np.eye(12)
    covariance = block_diag(*(np.diag(white) + np.outer(size, size) * correlation for size in sizes.T))
    values = rng.normal(0, 5, (1, 12, 2))
    whitened, flat = whitener.whiten(values), values[0].T.ravel()
    assert np.sum(whitened**2) == pytest.approx(flat @ np.linalg.solve(covariance, flat), rel=1e-6)
    assert 2 * whitener.log_spread == pytest.approx(np.linalg.slogdet(covariance)[1], abs=1e-6)
    assert_allclose(whitener.colour(whitened), values, atol=1e-8)


@pytest.mark.parametrize(("sizes", "tolerance"), [([60], 1e-3), ([40, 50, 30], 0.15)])
def test_a_grid_sums_over_every_shape_and_noise(sizes, tolerance):
    rng, scales = np.random.default_rng(1), tuple(1.15 ** np.arange(7))
    blocks = random_blocks(rng, sizes, 8, scales)
    shapes = [Shape(np.arange(1.0, 9) ** -slope, np.geomspace(0.05, 5, 9), weight=slope) for slope in (1, 3)]
    surfaces = rng.standard_normal((3, 8)) * np.array([[0.5], [0.0], [1.0]])
    residuals = [surfaces @ block.response + rng.normal(0, 1.4, (3, block.size)) for block in blocks]
    terms = [
        logsumexp(LinearGaussian.of(blocks, shape, noise).log_evidence(residuals), axis=1) + np.log(shape.weight / 36)
        for shape in shapes
        for noise in itertools.product(range(7), repeat=len(sizes))
    ]
    grid = ModelGrid(blocks, shapes)
    evidence = grid.log_evidence(residuals)
    assert_allclose(evidence.surface, logsumexp(terms, axis=0), atol=tolerance)
    assert_allclose(grid.log_evidence(residuals, evidence.focus()).surface, evidence.surface, atol=0.1)


def test_a_compressed_block_gives_the_same_evidence():
    rng = np.random.default_rng(0)
    blocks, shape = random_blocks(rng, [30, 20], 6, (1.5,)), Shape(np.ones(6), AMPLITUDES)
    residuals = [rng.normal(0, 3, (1, block.size)) for block in blocks]
    block, rows = compressed(blocks, (0, 0), residuals)
    assert block.size == 6
    whole = LinearGaussian.of(blocks, shape).log_evidence(residuals)
    assert_allclose(LinearGaussian.of([block], shape).log_evidence([rows]), whole)


def test_a_smoothly_changing_surface_is_close_to_its_dense_covariance():
    rng = np.random.default_rng(0)
    block = replace(random_blocks(rng, [80], 3)[0], times=np.linspace(0, 10, 80))
    shape = Shape(np.ones(3), AMPLITUDES, timescale=3.0, changes_smoothly=True)
    signal = block.response.T @ block.response * np.exp(-0.5 * ((block.times[:, None] - block.times) / 3) ** 2)
    density = multivariate_normal(cov=np.eye(80) + 0.49 * signal)
    data = density.rvs(random_state=rng)
    assert LinearGaussian.of([block], shape).log_evidence([data[None]])[0, 1] == pytest.approx(
        density.logpdf(data), abs=0.3
    )


@pytest.mark.parametrize("width", [0.7, 2.0, 30.0])
def test_a_lattice_is_summed_and_not_maximised(width):
    def log_value(place):
        x, y, z = (np.array(place) - [4, 1, 2]) / width
        return -0.5 * (x**2 + y**2 + z**2 + 0.5 * x * y)

    exact = logsumexp([log_value(place) for place in np.ndindex(6, 3, 6)]) - np.log(108)
    assert explore_lattice(log_value, (6, 3, 6), (0, 0, 0))[1] == pytest.approx(exact, abs=0.1)


def test_the_default_prior_has_unit_variance_at_every_place():
    basis = harmonics(*Pixels.fibonacci(50), 12)
    for shape in Matern().shapes(12):
        assert_allclose(basis**2 @ shape.variances + shape.unresolved, 1)


def test_turned_harmonics_are_the_surface_moved_east():
    coefficients, (lon, lat) = np.random.default_rng(0).standard_normal(24), Pixels.fibonacci(50)
    assert_allclose(harmonics(lon + 0.7, lat, 4) @ turned(coefficients, 0.7), harmonics(lon, lat, 4) @ coefficients)
