from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from common import KMS, PLAIN, assert_recovers, fit, hours, spot, target
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.stats import multivariate_normal

import dopplermap as dm
from dopplermap.data.order import Order
from dopplermap.data.rest_spectrum import MeanSpectrum, Posterior, Prior
from dopplermap.exceptions import recording
from dopplermap.observations.mean_line import fit_mean_line
from dopplermap.validation import sky, weather


@pytest.fixture(scope="module")
def learned(observed):
    return dm.learn_template(observed[2], limb_darkening=0.4)


def test_evidence_and_rest_spectrum_are_those_of_the_dense_gaussian_process():
    rng, size, pad, step = np.random.default_rng(0), 150, 40, 2.0
    prior = Prior(20.0, 0.0, 2.5, 3.0, 0.2, 0.0, 0.005, 2.5, 0.004, envelope_share=0.5, noise_scale=1.2)
    x = step * np.arange(size + 2 * pad)
    rest = 0.2**2 * toeplitz(np.exp(-0.25 * (x / 3) ** 2)) + 0.005**2 * np.minimum.outer(x, x)
    disk = 20 * np.cos(np.pi * (np.arange(400) + 0.5) / 400)
    kernel = np.exp(-0.5 * ((x[:, None] - disk) / 2.5) ** 2) @ (400 - disk**2)
    broaden = toeplitz(kernel / (2 * kernel.sum() - kernel[0]))[pad:-pad]
    envelope, weight = rng.uniform(0, 0.1, size), rng.uniform(1e3, 1e4, size)
    narrow = (0.004**2 + 0.25 * np.outer(envelope, envelope)) * toeplitz(np.exp(-0.25 * (x[:size] / 2.5) ** 2))
    covariance = broaden @ rest @ broaden.T + narrow + np.diag(1.44 / weight)
    flux = rng.multivariate_normal(np.ones(size), covariance)
    difference = np.diff(np.eye(size), axis=0)
    steps = difference @ covariance @ difference.T

    posterior = Posterior(MeanSpectrum(step, flux, weight, envelope), prior)
    expected = multivariate_normal(cov=steps).logpdf(np.diff(flux)) + 0.5 * (size - 1) * np.log(2 * np.pi)
    assert posterior.log_evidence == pytest.approx(expected, abs=0.01)
    mean = rest @ broaden.T @ difference.T @ np.linalg.solve(steps, np.diff(flux))
    assert_allclose(np.diff(posterior.rest(10)), np.diff(mean[pad - 10 : 10 - pad]), atol=1e-3)


def test_vsini_and_the_spot_are_recovered_without_a_model(observed, learned):
    assert abs(learned.vsini - 30 * KMS) < 3 * learned.vsini_error < 3 * KMS
    assert "velocities are relative" in str(learned)
    result = fit(target(spot()), dm.LSD(learned)(observed[2]), **PLAIN)
    assert_recovers(result, lon_0=-60, lat_0=30)


def test_template_from_the_same_noise_makes_no_signal():
    """At a signal-to-noise ratio of 3 the template is largely noise, and the profiles' changes must still be noise."""
    template = dm.simulate.template([2.30, 2.32] * u.um, 100)
    series = dm.simulate.spectra(target(), template, hours(30), snr=3, seed=0)
    profiles = dm.LSD(dm.learn_template(series, 30 * KMS), clean=False)(series)
    matrix, data = profiles.normal_equations.project(["level", "slope"])
    eigenvalues, eigenvectors = np.linalg.eigh(matrix[0])
    scores = data[..., 0] @ eigenvectors[:, -20:] / np.sqrt(eigenvalues[-20:])
    assert np.mean(scores**2) == pytest.approx(29 / 30, abs=0.15)


def test_templates_error_widens_the_errors_of_a_strong_signal_only():
    def information_kept(contrast):
        series = weather.observe([weather.cap(-60, 30, 35, contrast)], 200, 0)
        template = dm.learn_template(series, 26 * KMS, limb_darkening=0.4)
        whole, bare = (dm.LSD(each, weather.GRID)(series) for each in (template, template.to_spectra()))
        return np.trace(whole.normal_equations.matrix[0]) / np.trace(bare.normal_equations.matrix[0])

    assert information_kept(0.0) == pytest.approx(1, abs=0.01)
    assert information_kept(0.6) < 0.8


def test_saved_template_gives_the_same_profiles(observed, learned, tmp_path):
    learned.write(path := tmp_path / "learned.ecsv")
    first, second = (dm.LSD(template)(observed[2]) for template in (learned, dm.read_template(path)))
    assert_allclose(second.normal_equations.data, first.normal_equations.data, rtol=1e-6, atol=1e-6)
    assert second.meta["deconvolution"]["learned_template"] == first.meta["deconvolution"]["learned_template"]
    with pytest.raises(FileExistsError):
        learned.write(path)
    path.write_text(path.read_text().replace("vsini_kms", "speed"))
    with pytest.raises(dm.DopplermapError, match="damaged"):
        dm.read_template(path)


def test_refined_model_keeps_its_velocities_and_is_preferred_to_a_wrong_one():
    series = weather.observe([], 60, 0, rv=12 * KMS)
    wrong = weather.other_template(np.random.default_rng(0), 0.4)
    refined = dm.learn_template(series, limb_darkening=0.4, start=wrong)
    assert refined.log_evidence["the model refined"] == 0
    assert refined.log_evidence["the model alone"] < -100
    assert abs(refined.vsini - 26 * KMS) < 3 * refined.vsini_error
    profiles = dm.LSD(refined)(series)
    assert np.average(profiles.velocity.value, weights=profiles.values.value.mean(0)) == pytest.approx(12, abs=0.7)
    right = dm.learn_template(series, 26 * KMS, limb_darkening=0.4, start=weather.template())
    assert right.log_evidence["the model alone"] > 0.05 * refined.log_evidence["the model alone"]


def test_slow_rotators_vsini_is_called_a_guess():
    series = weather.observe([], 60, 0, vsini=2 * KMS)
    with pytest.warns(dm.DopplermapWarning, match="is a guess"):
        learned = dm.learn_template(series)
    assert abs(learned.vsini - 2 * KMS) < 2 * learned.vsini_error


def test_spectra_without_lines_or_resolution_are_refused(observed):
    rng, (order,) = np.random.default_rng(0), observed[2].orders[0]
    blank = [replace(order, flux=rng.normal(1, order.sigma)) for _ in range(5)]
    with pytest.raises(dm.DopplermapError, match="no lines above its noise"):
        dm.learn_template(dm.SpectralSeries(blank, hours(5)))
    coarse = [Order.clean(np.linspace(1, 5, 300), rng.normal(1, 0.01, 300), 0.01) for _ in range(5)]
    with pytest.raises(dm.DopplermapError, match="do not resolve"):
        dm.learn_template(dm.SpectralSeries(coarse, hours(5)))


@pytest.mark.parametrize("learns", [False, True])
def test_spot_is_recovered_under_a_host_star_ten_times_as_bright(learns):
    rng = np.random.default_rng(0)
    planet = weather.observe([weather.cap(-60, 30, 30, 0.5)], 1e9, 0)
    series, host = sky.under_host_light(planet, 80, rng)
    template = (
        dm.learn_template(series, 26 * KMS, limb_darkening=0.4, contaminant=host) if learns else weather.template()
    )
    profiles = dm.LSD(template, contaminant=host)(series)
    assert_recovers(fit(dm.RotatingTarget(spot(), **weather.BODY), profiles, **PLAIN), lon_0=-60, lat_0=30)


def test_telluric_lines_are_told_from_a_host_stars_and_are_warned_of_if_left_in():
    truth = dm.RotatingTarget(weather.cap(-60, 30, 30, 0.5), engine="grid", **weather.BODY)
    sharp = sky.sharp_spectra(truth, weather.template(), weather.ONE_ROTATION)
    series, host = sky.host_through_air(sharp, 0.5, 80, np.random.default_rng(0))

    def deconvolved(series):
        template = dm.learn_template(series, 26 * KMS, limb_darkening=0.4, contaminant=host)
        return dm.LSD(template, contaminant=host)(series)

    with recording(muted=True) as warnings:
        deconvolved(series)
    assert any("seem to hold telluric lines" in warning for warning in warnings)
    profiles = deconvolved(series.remove_tellurics(vsini=26 * KMS, broadening=6 * KMS, contaminant=host))
    assert_recovers(fit(dm.RotatingTarget(spot(), **weather.BODY), profiles), lon_0=-60, lat_0=30)


def test_mean_line_of_a_learned_template_neither_denies_a_cap_nor_sharpens_vsini(observed, learned):
    profiles = dm.LSD(learned)(observed[2])
    blank = target(None)
    surface = dm.invert(blank, profiles, pixels=500, seed=0)
    assert surface.meta["settings"]["mode"] == "differential"
    assert surface.average(lat=(70, 90) * u.deg).error > 0.1
    with pytest.warns(dm.DopplermapWarning, match="cannot show caps or bands"):
        dm.invert(blank, profiles, pixels=500, seed=0, mode="absolute")

    profiles.meta["deconvolution"]["learned_template"]["vsini_error_kms"] = 3.0
    assert fit_mean_line(profiles, blank, ["vsini"]).errors["vsini"] == pytest.approx(3.0, rel=0.1)
