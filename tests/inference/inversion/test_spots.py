import astropy.units as u
import numpy as np
import pytest
from common import KMS, hours, spot, target
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import dopplermap as dm
from dopplermap.geometry.sphere import Pixels
from dopplermap.inference.inversion import spot_chain
from dopplermap.inference.inversion.annealing import anneal
from dopplermap.observations.base import Context
from dopplermap.observations.datasets import observations_of
from dopplermap.observations.options import Options

QUICK = {"method": "spots", "pixels": 600, "resolution": 6 * u.deg, "seed": 0}


def small_model(noise):
    """Three moments of the darkness, and a total light to divide them by."""
    pixels = Pixels.fibonacci(200)
    places = np.ascontiguousarray(pixels.vectors().T)
    table = np.column_stack([places.T / noise, np.full(200, 0.5)]) / 200
    data = np.array([0.03, 0, 0.05]) / noise
    table = np.ascontiguousarray(table, np.float32)
    return spot_chain.Model(places, float(np.sqrt(pixels.area)), table, data, (0.02, 1.0))


def test_disc_covers_its_own_area():
    pixels = Pixels.fibonacci(3000)
    disc = np.array([[0.6, 0, 0.8, 0.2]])
    cover = spot_chain.filling(np.ascontiguousarray(pixels.vectors().T), float(np.sqrt(pixels.area)), disc)
    assert cover.sum() * pixels.area == pytest.approx(2 * np.pi * (1 - np.cos(0.2)), rel=0.02)


def test_chains_agree_with_weighted_draws_of_the_prior():
    model = small_model(0.04)
    rng = np.random.default_rng(0)
    states = [spot_chain.draw_state(model, rng) for _ in range(3000)]
    logs = np.array([spot_chain.log_likelihood(model, state.sums, state.contrast[0]) for state in states])

    def statistics(state):
        return state.contrast[0], state.used[0], state.discs[1, 3] > 0

    expected = np.average([statistics(state) for state in states], 0, np.exp(logs))
    drawn = []
    for _ in range(2000):
        spot_chain.advance(model, states[0], 1.0, 1.0, 400, rng)
        drawn.append(statistics(states[0]))
    assert np.all(np.abs(np.mean(drawn, axis=0) - expected) < [0.04, 3, 0.07])  # 4 sigma, from the scatter of long runs
    annealed = anneal(model, rng)
    assert annealed.log_evidence == pytest.approx(logsumexp(logs) - np.log(logs.size), abs=0.3)


@pytest.mark.parametrize("strength", [1, 1.8])
def test_response_to_large_spots_is_the_exact_engines(strength):
    contrast = 0.7
    truth = target([spot(-60, 20, 35, contrast), spot(0, 90, 25, contrast)])
    profiles = dm.simulate.profiles(truth, hours(8), snr=1e4, seed=0)
    profiles.spot_strength = strength
    (observation,) = observations_of([profiles], Context(truth, Options(mode="differential")))
    scene = observation.packing.scenes(truth.parameters)
    observation = observation.holding(observation.expected(scene, {}))
    (exact,), _ = observation.residuals(scene.featureless())

    pixels = Pixels.fibonacci(6000)
    filling = sum(each(pixels.lon * u.rad, pixels.lat * u.rad) for each in truth.features) / contrast
    (linear,) = observation.pixel_blocks(scene.geometry, pixels)
    estimate = -contrast * filling / truth.light_curve(hours(8)).value.mean()
    misfit = linear.noise.whiten(0, exact - estimate @ linear.response)[0]
    estimate += np.linalg.lstsq(linear.noise.whiten(0, linear.response).T, misfit, rcond=1e-4)[0]
    response = observation.spot_response(scene.geometry, pixels, estimate)
    model = -contrast * filling @ response.blocks[0].response
    if strength != 1:
        model += (1 - contrast) * filling @ response.own_lines[0].response
    model /= 1 - contrast * filling @ response.light

    def error(signal):
        return np.linalg.norm(linear.noise.whiten(0, exact - signal)) / np.linalg.norm(linear.noise.whiten(0, exact))

    assert error(model) < 0.03
    assert error(-contrast * filling @ linear.response) > 0.1


def test_temperatures_give_a_large_spots_share_and_survive_a_file(tmp_path):
    contrast = 1 - np.expm1(14387.77 / 0.55 / 5000) / np.expm1(14387.77 / 0.55 / 3900)
    truth = target(spot(-60, 30, 30, contrast), engine="grid")
    profiles = dm.simulate.profiles(truth, hours(10), snr=100, seed=1)
    states = {"temperatures": [5000, 3900] * u.K, "wavelength": 550 * u.nm, "pixels": 2000}
    dm.invert(target(), profiles, **QUICK | states).write(tmp_path / "map.asdf")
    surface = dm.SurfaceMap.read(tmp_path / "map.asdf")
    low, high = surface.meta["spotted_share_interval"]
    assert 0.055 < low < (1 - np.cos(np.radians(30))) / 2 + 0.002 < high
    assert surface.meta["spot_contrast"] == pytest.approx(contrast, rel=1e-4)
    assert surface.meta["preferred_method"] == "spots"
    assert_allclose(surface.temperature[20, [20, 50]].to_value(u.K), [3900, 5000], atol=40)
    assert_allclose(surface.filling_factor[20, [20, 50]], [1, 0], atol=0.03)
    assert "95% within" in surface.describe()["spotted share"]


def test_bright_patch_is_not_passed_off_as_spots():
    bright = target([spot(-60, 30, 15, -3.0, dm.GaussianSpot), spot(90, 0, 30, 0.3, dm.GaussianSpot)])
    profiles = dm.simulate.profiles(bright, hours(10), snr=300, seed=1)
    with pytest.warns(dm.DopplermapWarning, match="prefer the Gaussian process"):
        surface = dm.invert(target(), profiles, **QUICK)
    assert surface.meta["preferred_method"] != "spots"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"temperatures": [5000, 4000] * u.K}, "need the wavelength"),
        ({"wavelength": 1 * u.um}, "goes with temperatures"),
        ({"temperatures": [4000, 5000] * u.K, "wavelength": 1 * u.um}, "must be lower"),
        ({"temperatures": 4000 * u.K, "wavelength": 1 * u.um}, "the photosphere's and the spots'"),
        ({"temperatures": [5000, 4000] * u.K, "wavelength": {"J": 1 * u.um}}, "has no band"),
        ({"temperatures": [5000, 4000] * u.K, "method": "gp"}, "for the method 'spots'"),
        ({"scan": {"vsini": [29, 31] * KMS}}, "Free the parameter"),
        ({"amplitude": 0.1}, "has no amplitude"),
        ({"evolving": True}, "needs the method 'gp'"),
    ],
)
def test_arguments_that_do_not_go_together_are_refused(profiles, arguments, message):
    with pytest.raises(dm.DopplermapError, match=message):
        dm.invert(target(), profiles, **QUICK | arguments)


def test_light_curves_in_two_bands_get_a_contrast_each():
    bands = {"V": 550 * u.nm, "I": 900 * u.nm}
    contrasts = [1 - np.expm1(14387.77 / um / 5000) / np.expm1(14387.77 / um / 4400) for um in (0.55, 0.9)]
    curves = []
    for seed, (band, contrast) in enumerate(zip(bands, contrasts, strict=True)):
        curve = dm.simulate.light_curve(target(spot(-60, 30, 25, contrast)), hours(40), snr=1000, seed=seed)
        curves.append(dm.LightCurve(curve.time, curve.flux, curve.uncertainty, band))
    surface = dm.invert(target(), *curves, temperatures=[5000, 4400] * u.K, wavelength=bands, **QUICK)
    assert surface.meta["spot_contrast"] == pytest.approx(contrasts[0], rel=1e-4)
    assert surface.meta["reduced_chi2"] < 1.5
    assert surface.meta["preferred_method"] == "spots"
