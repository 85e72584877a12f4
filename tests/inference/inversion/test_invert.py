import astropy.units as u
import numpy as np
import pytest
from common import KMS, hours, only, spot, target
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from PIL import Image
from scipy.stats import multivariate_normal

import dopplermap as dm
from dopplermap.geometry import sphere
from dopplermap.geometry.sphere import Pixels, degrees_and_orders, harmonics
from dopplermap.inference.fitting.problem import TargetProblem
from dopplermap.inference.inversion import gaussian
from dopplermap.inference.inversion.maxent import MaxentMethod
from dopplermap.observations.options import Options
from dopplermap.observations.response import LinearSystem, SurfaceResponse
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
@pytest.mark.parametrize("mode", ["differential", "absolute"])
def test_linear_system_is_the_spot_fits_likelihood(profiles, mode, shear):
    model = only(target(spot(-60, 30, 20, 0.05, dm.GaussianSpot), shear=shear * u.rad / u.day), "contrast_0")
    curve = dm.simulate.light_curve(model, hours(30), snr=1000, exposure=20 * u.min, seed=0)
    problem = TargetProblem(model, [profiles, curve], Options(mode=mode, jitter=False))
    blank = TargetProblem(only(target(shear=model.shear.quantity)), [profiles, curve], Options(mode=mode, jitter=False))
    pixels = Pixels.fibonacci(3000)
    departure = -model.features[0](pixels.lon * u.rad, pixels.lat * u.rad)
    system = LinearSystem.joined(SurfaceResponse(blank.likelihoods, pixels, departure[:, None]).systems([0.0]))
    assert system.log_likelihood(system.chi2, False) == pytest.approx(blank(np.empty(0)), abs=0.1)
    gain = 0.5 * (system.data @ system.data - np.sum((system.data - system.matrix[:, 0]) ** 2))
    assert gain == pytest.approx(problem(np.array([0.05])) - blank(np.empty(0)), rel=0.02)


@pytest.mark.parametrize("rows", [10, 60], ids=["data space", "map space"])
def test_gaussian_posterior_and_evidence_match_the_textbook(rows):
    rng, power, points = np.random.default_rng(0), sphere.tikhonov(4), Pixels.fibonacci(200)
    matrix, data = rng.normal(0, 10, (rows, power.size)), rng.normal(0, 3, rows)
    method = gaussian.GaussianMethod(points, points, {np.nan: power}, np.array([0.1]))
    solution = method.solve(LinearSystem(matrix, data, data @ data, rows), False)
    found = solution.posterior(4000, rng)
    covariance = np.linalg.inv(matrix.T @ matrix + np.diag(100 / power))
    variance = np.einsum("ij,jk,ik->i", method.to_pixels, covariance, method.to_pixels)
    assert_allclose(found.mean, method.to_pixels @ covariance @ matrix.T @ data, atol=1e-9)
    assert_allclose(found.variance, variance, rtol=1e-6)
    assert_allclose(found.draws.var(axis=0), variance, rtol=0.1)
    assert found.density.mean() * 4 * np.pi == pytest.approx(np.trace(covariance @ matrix.T @ matrix), rel=0.01)
    marginal = multivariate_normal(np.zeros(rows), np.eye(rows) + 0.01 * (matrix * power) @ matrix.T)
    assert solution.log_evidence == pytest.approx(marginal.logpdf(data))


def test_maxent_is_stationary_and_stops_by_gulls_rule():
    rng, points = np.random.default_rng(0), Pixels.fibonacci(200)
    matrix = rng.normal(0, 2, (50, 200))
    data = rng.normal(matrix @ np.where(points.lat > 0.6, -0.95, 0.0), 1)
    solution = MaxentMethod(points, points).solve(LinearSystem(matrix, data, data @ data, 50), False)
    b, alpha = solution.brightness, solution.settings["alpha"]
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
