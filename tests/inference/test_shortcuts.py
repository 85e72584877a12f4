"""The quick forms of the texture's evidence, each beside the whole one."""

import numpy as np
import pytest
from common import KMS, hours, spot, target

import dopplermap as dm
from dopplermap.inference.fitting.textured import problem_for
from dopplermap.inference.surface import QuickEvidence, blank_residuals, fixed_shapes
from dopplermap.linear import model
from dopplermap.linear.grid import blank_logs
from dopplermap.linear.priors import Matern
from dopplermap.linear.weights import log_mean
from dopplermap.observations.base import Context
from dopplermap.observations.datasets import observations_of
from dopplermap.observations.options import Options


def observed(epochs):
    velocity = np.linspace(-42, 42, 29) * KMS
    return dm.simulate.profiles(target(spot(40, 30, 20, 0.5)), hours(epochs), velocity, snr=150, seed=0)


@pytest.mark.parametrize("epochs", [4, 20], ids=["fewer data than patterns", "more"])
@pytest.mark.parametrize("setting", [0, 30])
def test_the_evidence_of_one_row_is_that_of_the_eigenvectors(epochs, setting):
    body = target()
    options = Options(correlated_noise=True, texture=True)
    observations = observations_of([observed(epochs)], Context(body, options))
    quick = QuickEvidence(observations, fixed_shapes(Matern(), 12, observations)[1], (setting,))
    geometries = [observations[0].geometry]
    residuals = blank_residuals(observations, body.parameters).turning
    blank, gains = quick.model(geometries).log_terms(residuals)
    assert quick.log_terms(geometries, residuals) == pytest.approx((blank[0], log_mean(gains)[0]), abs=0.3)


def test_a_rough_look_at_the_geometry_gives_the_whole_textures_evidence():
    evidences = []
    for features in (spot(), None):  # without features, the geometry is sampled through the whole texture
        body = target(features)
        body.inclination.fixed = False
        evidences.append(problem_for(body, [observed(8)], Options(texture=True)).without_features()[1])
    assert evidences[0] == pytest.approx(evidences[1], abs=0.5)


@pytest.mark.parametrize("epochs", [4, 20])
def test_the_noise_settings_that_are_skipped_have_no_weight(epochs):
    (observation,) = observations_of([observed(epochs)], Context(target(), Options(correlated_noise=True)))
    noise = observation.noise
    rng = np.random.default_rng(0)
    rows = np.vstack([noise.draw(setting, 1, rng) for setting in (40, 0, 15, 70, 110)])
    settings = range(noise.log_priors.size)
    every = np.column_stack([noise.log_probability(each, noise.whiten(each, rows)) for each in settings])
    assert log_mean(blank_logs(noise, rows)) == pytest.approx(log_mean(every), abs=0.01)


def test_a_large_response_is_compressed_as_well_in_single_precision(monkeypatch):
    (observation,) = observations_of([observed(20)], Context(target(), Options(correlated_noise=True)))
    blocks = observation.blocks(observation.geometry, 8)
    residuals = blank_residuals([observation], target().parameters).turning
    exact, exact_data = model.compressed(blocks, (30,), residuals)
    monkeypatch.setattr(model, "_LARGE", 0)
    single, single_data = model.compressed(blocks, (30,), residuals)
    assert single.response @ single_data[0] == pytest.approx(exact.response @ exact_data[0], rel=1e-4, abs=1e-3)
    assert single.noise.log_norm(0) == pytest.approx(exact.noise.log_norm(0), abs=0.01)
