"""Batches of bodies against the targets that they stand for."""

import copy
import pickle
from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Gaussian2D
from common import KMS, spot, target
from numpy.testing import assert_allclose

import dopplermap as dm
from dopplermap.engines.scenes import Scenes
from dopplermap.engines.velocity_bins import VelocityBins

BINS = VelocityBins.covering(-40, 40, 1.0, 1.0)
INSTANTS = np.array([[0.0], [0.03]])
WEIGHTS = np.ones(1)
TEMPERATURES = {"bands": {"J": 1.2 * u.um}, "temperature": 1500 * u.K}


def changes(model):
    return model.body.scenes(model.parameters).binned_flux(BINS, INSTANTS, WEIGHTS)[0][0]


@pytest.mark.parametrize(
    "model",
    [
        target(spot(10, 20, 25, 0.5)),
        target(spot(10, 20, 25, 0.5), **TEMPERATURES),
        target(spot(10, 20, 25, 0.5), engine="plummer-wang-grid"),
        target([Gaussian2D(0.2, 0, 0, 20, 20), spot(40, 20, 25, 0.5)]),
    ],
    ids=["exact", "temperatures", "published grid", "own shape"],
)
def test_each_body_of_a_pickled_packing_is_its_own_target(model):
    other = model.copy()
    other.parameters = 0.9 * model.parameters
    packing = copy.deepcopy(pickle.loads(pickle.dumps(model.body.packing())))
    scenes = packing.scenes([model.parameters, other.parameters])
    expected = [each.light_curve(INSTANTS[:, 0] * u.day).value for each in (model, other)]
    assert np.abs(expected[0] - expected[1]).min() > 1e-3
    assert_allclose(scenes.light_curves(INSTANTS, WEIGHTS, 0.02), expected, atol=1e-12)
    assert_allclose(scenes[1].binned_flux(BINS, INSTANTS, WEIGHTS)[0], [changes(other)], atol=1e-12)
    assert scenes.feature_count == len(model.features)
    assert_allclose(scenes.featureless().light_curves(INSTANTS, WEIGHTS, 0.02), 1)


def test_shear_counts_even_if_the_packing_was_not_told_of_it():
    rigid = target(spot(30, 45, 25, 0.5))
    sheared = target(spot(30, 45, 25, 0.5), shear=6 * u.rad / u.day)
    batch, _ = rigid.body.packing().scenes([rigid.parameters, sheared.parameters]).binned_flux(BINS, INSTANTS, WEIGHTS)
    assert np.abs(batch[0] - batch[1]).max() > 0.1 * np.abs(batch).max()
    assert_allclose(batch[1], changes(sheared), atol=1e-12)


def test_data_sets_own_settings_replace_the_targets():
    model = target(spot(), limb_darkening=(0.3, 0.2))
    scenes = model.body.packing(limb_darkening=0.7, broadening=3.0).scenes(model.parameters)
    usual = model.body.scenes(model.parameters).geometry
    assert scenes.geometry == replace(usual, limb_darkening=(0.7,), broadening=3.0)
    assert Scenes.of(usual).geometry == usual
    expected = changes(target(spot(), limb_darkening=0.7, broadening=3 * KMS))
    assert_allclose(scenes.binned_flux(BINS, INSTANTS, WEIGHTS)[0][0], expected, atol=1e-12)


def test_cover_is_the_light_that_a_black_feature_would_take():
    model = target(spot(10, 20, 25, 0.3), **TEMPERATURES)
    cover = model.body.scenes(model.parameters).cover(BINS, INSTANTS, WEIGHTS)
    assert_allclose(cover[0], -changes(target(spot(10, 20, 25, 1.0))), atol=1e-12)


def test_amplitude_is_the_scatter_of_a_black_features_light_curve():
    model = target([spot(0, -30, 10, 0.2), spot(70, 20, 25, 0.3)])
    flux = target(spot(0, 20, 25, 1.0)).light_curve(np.arange(200) / 40 * u.h).value
    assert model.body.scenes(model.parameters).amplitude(1, True)[0] == pytest.approx(flux.std(), rel=0.01)


def test_published_engines_refuse_shear():
    model = target(spot(), engine="plummer-wang")
    with pytest.raises(dm.DopplermapError, match="no differential rotation"):
        model.body.packing(shear_varies=True)
    model.shear = 1 * u.rad / u.day
    with pytest.raises(dm.DopplermapError, match="no differential rotation"):
        model.body.packing().scenes(model.parameters)


def test_only_bands_without_a_lifetime_are_steady():
    assert target([spot(), dm.Band(), dm.Band(lifetime=1 * u.day), dm.Wave()]).body.steady_features() == [1]


def test_changed_setting_reaches_a_target_that_has_been_called():
    model = target(spot(0, 20, 25, 0.5))
    model.light_curve(0 * u.h)
    model.body.engine = "plummer-wang"
    assert model.light_curve(0 * u.h) == target(spot(0, 20, 25, 0.5), engine="plummer-wang").light_curve(0 * u.h)
