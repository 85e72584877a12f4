import astropy.units as u
import numpy as np
import pytest
from common import KMS, hours, only, spot, target
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from PIL import Image

import dopplermap as dm
from dopplermap.geometry import sphere
from dopplermap.geometry.sphere import Pixels, degrees_and_orders, harmonics
from dopplermap.inference.fitting.problem import TargetProblem
from dopplermap.inference.inversion.maxent import maximum_entropy
from dopplermap.linear.block import Block
from dopplermap.linear.noise import WhiteNoise
from dopplermap.linear.priors import zonal_harmonics
from dopplermap.observations.options import Options
from dopplermap.validation.studies.evolving import changing_clouds
from dopplermap.validation.weather import featureless

QUICK = {"pixels": 800, "resolution": 6 * u.deg, "seed": 0}


def test_harmonics_are_orthonormal_on_the_equal_area_grid():
    pixels = Pixels.fibonacci(3000)
    basis = harmonics(*pixels, 8)
    assert_allclose(basis.T @ basis * pixels.area, np.eye(80), atol=2e-3)
    assert_allclose(basis[:, :3], np.sqrt(3 / 4 / np.pi) * pixels.vectors()[:, [1, 2, 0]], atol=1e-12)


def test_spectrum_gives_the_squared_exponential_covariance():
    power, lon = sphere.squared_exponential(0.3), np.linspace(0, np.pi, 50)
    basis = harmonics(lon, np.zeros(50), 13)
    kernel, mean = np.exp((np.cos(lon) - 1) / 0.09), 0.09 / 2
    assert_allclose(basis @ (power * basis[0]), (kernel - mean) / (1 - mean), atol=2e-3)


@pytest.mark.parametrize("shear", [0, 5])
@pytest.mark.parametrize("mode", ["differential", "marginalised", "absolute"])
def test_linear_system_is_the_spot_fits_likelihood(profiles, mode, shear):
    model = only(target(spot(-60, 30, 20, 0.05, dm.GaussianSpot), shear=shear * u.rad / u.day), "contrast_0")
    curve = dm.simulate.light_curve(model, hours(30), snr=1000, exposure=20 * u.min, seed=0)
    problem = TargetProblem(model, [profiles, curve], Options(mode=mode, jitter=False))
    pixels = Pixels.fibonacci(3000)
    departure = -model.features[0](pixels.lon * u.rad, pixels.lat * u.rad)
    coefficients = departure @ harmonics(*pixels, 14) * pixels.area
    gains = np.zeros(2)
    for observation, scene, _ in problem.setups(np.zeros((1, 1))):
        geometry, (turning, steady) = scene.geometry, observation.residuals(scene)
        on_pixels = [(block, departure) for block in observation.pixel_blocks(geometry, pixels)]
        on_rings = [(block, coefficients) for block in observation.blocks(geometry, 14)]
        on_rings += [(block, coefficients[zonal_harmonics(14)]) for block in observation.steady_blocks(geometry, 14)]
        for way, pairs in enumerate([on_pixels, on_rings]):
            for (block, surface), rows in zip(pairs, turning + steady, strict=True):
                both = np.vstack([rows, rows - surface[: len(block.response)] @ block.response])
                gains[way] += np.diff(block.noise.log_probability(0, block.noise.whiten(0, both)))[0]
    assert_allclose(gains, problem(np.array([0.05])) - problem(np.zeros(1)), rtol=0.02)


def test_maxent_is_stationary_and_stops_by_gulls_rule():
    rng, points = np.random.default_rng(0), Pixels.fibonacci(200)
    matrix = rng.normal(0, 2, (50, 200))
    data = rng.normal(matrix @ np.where(points.lat > 0.6, -0.95, 0.0), 1)
    solution = maximum_entropy(Block(matrix.T, WhiteNoise(50), np.zeros(50)), data[None])
    b, alpha = solution.brightness, solution.alpha
    assert_allclose(alpha * np.log(b), matrix.T @ (data - matrix @ (b - 1)), atol=1e-2)
    values = np.linalg.eigvalsh((matrix * b) @ matrix.T)
    assert -2 * alpha * np.sum(b - 1 - b * np.log(b)) == pytest.approx(np.sum(values / (values + alpha)), rel=0.02)


@pytest.mark.parametrize("method", ["gp", "harmonics", "maxent"])
def test_spot_is_found_in_spectra_and_the_map_round_trips(method, profiles, tmp_path):
    dm.invert(target(), profiles, method=method, **QUICK).write(tmp_path / "map.asdf")
    surface = dm.SurfaceMap.read(tmp_path / "map.asdf")
    (guess,) = surface.guess_spots()
    assert spot(-60, 30, 25)(guess.lon.quantity, guess.lat.quantity) > 0  # its centre lies within the true spot
    assert (guess.lon.value, guess.radius.value) == pytest.approx((-60, 25), abs=12)
    assert guess.contrast > 0.1
    assert surface.log_bayes_factor > 10
    assert surface.meta["reduced_chi2"] == pytest.approx(1, abs=0.25)
    assert surface.brightness.min() > 0
    assert surface.samples["brightness"].shape == (32, 30, 60)
    assert surface.sensitivity[0].max() < 0.5 * surface.sensitivity[20].min()
    assert surface.resolution[0].min() > 2 * surface.resolution[20].max()
    if method == "harmonics":
        assert np.array_equal(surface.coefficients["m"][1:], degrees_and_orders(15)[1])
        basis = harmonics(surface.lon.to_value(u.rad), np.full(60, surface.lat[20].to_value(u.rad)), 15)
        assert_allclose(1 + basis @ surface.coefficients["value"][1:], surface.brightness[20])


def test_featureless_data_give_no_evidence_and_no_significant_patch():
    surface = dm.invert(target(), dm.simulate.profiles(target(), hours(10), snr=100, seed=0), **QUICK)
    assert surface.log_bayes_factor < 1
    assert np.abs(surface.significance).max() < 2


def test_light_curve_alone_gives_the_longitude_and_its_jitter():
    curve = dm.simulate.light_curve(target(spot(70, 20, 25, 0.4)), hours(200), snr=300, seed=0)
    curve.uncertainty *= 0.6
    surface = dm.invert(target(), curve, **QUICK)
    assert surface.guess_spots()[0].lon.value == pytest.approx(70, abs=10)
    assert surface.meta["jitter"] == pytest.approx([0.8 / 300], rel=0.3)


def test_scan_finds_the_injected_shear_and_vsini():
    rate = u.rad / u.day
    truth = target([spot(-90, 10, 20, 0.4), spot(60, 55, 20, 0.4)], shear=1 * rate)
    data = dm.simulate.profiles(truth, hours(16, 15), snr=200, seed=0)
    surface = dm.invert(target(), data, scan={"shear": [0, 1, 2] * rate, "vsini": [28, 30, 32] * KMS}, **QUICK)
    assert (surface.target.shear.value, surface.target.vsini.value) == (1, 30)
    assert len(surface.meta["scan"]["log_evidence"]["value"]) == 9


def test_free_geometry_is_sampled():
    truth = target([spot(-90, 10, 20, 0.4), spot(60, 55, 20, 0.4)], inclination=45 * u.deg, period=5.2 * u.h)
    data = dm.simulate.profiles(truth, hours(16, 11), np.linspace(-40, 40, 31) * KMS, snr=150, seed=0)
    samples = dm.invert(only(target(), "inclination", "period"), data, **QUICK).samples
    for name, value, most in (("inclination", 45, 12), ("period", 5.2, 0.05)):
        assert abs(samples[name].value.mean() - value) < 3 * samples[name].value.std() < 3 * most


def test_evolving_map_knows_less_away_from_its_data_and_is_stored(tmp_path):
    profiles, _ = changing_clouds(0.7, np.random.default_rng(1))
    dm.invert(featureless(), profiles, evolving=0.7 * u.day, **QUICK).write(tmp_path / "map.asdf")
    surface = dm.SurfaceMap.read(tmp_path / "map.asdf")
    during, between, after = (surface.at(time * u.h).uncertainty[20].mean() for time in (2.5, 15, 200))
    assert during < between < after == pytest.approx(surface.evolution.amplitude, rel=0.01)
    assert surface.meta["log_bayes_factor_of_change"] > 5
    dm.plotting.animate(surface, Figure(), frames=3).save(tmp_path / "map.gif", writer="pillow", dpi=20)
    with Image.open(tmp_path / "map.gif") as image:
        assert image.n_frames == 3


def test_singular_problems_are_refused_or_warned_of(profiles):
    with pytest.raises(dm.DopplermapError, match="One epoch"):
        dm.invert(target(), profiles[0], **QUICK)
    with pytest.raises(dm.DopplermapError, match="inclination within 1 deg of a pole"):
        dm.invert(target(inclination=0 * u.deg), profiles, **QUICK)
    with pytest.warns(dm.DopplermapWarning) as caught:
        surface = dm.invert(target(), profiles[0], mode="absolute", **QUICK)
    assert "not observed" in str(caught[0].message)
    assert np.median(surface.sensitivity) < 0.2
    with pytest.warns(dm.DopplermapWarning, match="the map is the prior"):
        surface = dm.invert(target(), dm.LightCurve(hours(9), np.ones(9), 10.0), **QUICK)
    assert surface.uncertainty.min() > 0.05
