"""The linear-time solver against the dense one, under every kind of noise."""

from dataclasses import replace
from functools import cache

import astropy.units as u
import numpy as np
import pytest
from common import KMS, target
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import dopplermap as dm
from dopplermap.linear import kalman, solver
from dopplermap.linear.block import Block
from dopplermap.linear.markov_solver import MarkovSolver
from dopplermap.linear.model import LinearGaussian
from dopplermap.linear.noise import WhiteNoise
from dopplermap.linear.shape import Shape
from dopplermap.observations.base import Context
from dopplermap.observations.datasets import observations_of
from dopplermap.observations.options import Options

AMPLITUDES = np.array([0.1, 0.7, 1e3])  # the last makes the dense solver keep every pattern


@cache
def noises():
    """Each kind's noise and times. Two spectra share a time, and the light curve's segments overlap."""
    rng = np.random.default_rng(0)
    days = rng.uniform(0, 1, 14)
    days[3] = days[9]
    profiles = dm.simulate.profiles(target(), days * u.day, np.linspace(-40, 40, 11) * KMS, snr=100, seed=0)
    flux = rng.normal(1, 0.02, 90)
    curve = dm.LightCurve(rng.uniform(0, 1, 90) * u.day, flux, rng.uniform(0.005, 0.01, 90), segment=np.arange(90) % 3)
    options = Options(mode="marginalised", trend=1, correlated_noise=True, texture=True)
    observations = observations_of([profiles, curve], Context(target(), options))
    blocks = [each.blocks(each.geometry, 2)[0] for each in observations]
    return [*((block.noise, block.times) for block in blocks), (WhiteNoise(30, (1.0, 1.7)), rng.integers(0, 9, 30) / 8)]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6),
    kinds=st.lists(st.integers(0, 2), min_size=1, max_size=3),
    unknowns=st.integers(1, 12),
    timescale=st.sampled_from([0.01, 0.3, 20.0, np.inf]),
    time=st.floats(-0.2, 1.2),
    chunk=st.sampled_from([1, 7, 64]),
    small_state=st.sampled_from([0, 40]),
)
def test_the_two_solvers_agree(seed, kinds, unknowns, timescale, time, chunk, small_state):
    rng = np.random.default_rng(seed)
    blocks = [Block(rng.normal(0, 3, (unknowns, noises()[kind][1].size)), *noises()[kind]) for kind in kinds]
    setting = tuple(int(rng.integers(block.noise.log_priors.size)) for block in blocks)
    shape = Shape(rng.uniform(0.1, 2, unknowns), AMPLITUDES, timescale=timescale)
    residuals = [rng.normal(0, 3, (2, block.size)) for block in blocks]
    first = [rows[:1] for rows in residuals]

    def answers(kind):
        model = LinearGaussian.of(blocks, shape, setting, kind)
        posterior = model.condition(first, 0.7)
        moments = posterior.moments(lambda rows: rows, time)
        gains = model.log_terms(residuals)[1][:, :2]
        return gains, posterior.mean(time), moments.mean, moments.removed, posterior.measured, *posterior.signal

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kalman, "_CHUNK", chunk)
        patch.setattr(kalman, "_SMALL_STATE", small_state)
        patch.setattr(solver, "_NEGLIGIBLE", 0.0)
        for fast, dense in zip(answers(MarkovSolver), answers(solver.EigenSolver), strict=True):
            assert_allclose(fast, dense, rtol=1e-6, atol=1e-6)


def test_draws_scatter_as_the_posterior_says_and_faint_patterns_do_not_matter():
    rng = np.random.default_rng(0)
    block = Block(rng.normal(0, 1, (20, 200)), WhiteNoise(200), rng.uniform(0, 5, 200))
    shape = Shape(0.3 ** np.arange(20), np.ones(1), timescale=1.0)
    residuals = [rng.normal(0, 1.5, (1, 200))]
    exact = LinearGaussian.of([block], replace(shape, amplitudes=AMPLITUDES), solver=MarkovSolver)
    quick = replace(exact, solver=MarkovSolver([block], [exact.shape], faintest=0.05))
    assert_allclose(quick.log_evidence(residuals), exact.log_evidence(residuals), atol=0.3)

    posterior = quick.condition(residuals, 1.0)
    assert posterior.kept.size < 10
    errors = posterior.errors(rng.standard_normal((4000, 20)), rng, 2.0)
    removed = exact.condition(residuals, 1.0).moments(lambda rows: rows, 2.0).removed
    assert_allclose(errors.var(axis=0), shape.variances - removed, rtol=0.15)
