"""The likelihoods against direct calculations."""

from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time
from common import KMS, hours, only, spot, target
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

import dopplermap as dm
from dopplermap.inference.fitting.problem import TargetProblem
from dopplermap.inference.fitting.textured import problem_for
from dopplermap.observations.options import Options

TRIALS = np.array([[-60, 30, 25, 0.4], [-57, 24, 27, 0.35], [-62, 36, 22, 0.5], [-60, 30, 25, 0.3]], dtype=float)


def drops(data, model=None, trials=TRIALS, **options):
    """Log-likelihoods relative to the first trial's."""
    problem = TargetProblem(target(spot()) if model is None else model, data, Options(**options))
    values = np.array([problem(theta) for theta in trials])
    return values[1:] - values[0]


def test_normal_equations_give_the_chi_square_of_the_full_spectra(observed, profiles):
    _, template, series = observed
    flux, sigma = np.array([epoch[0].flux.value for epoch in series]), series[0][0].uncertainty.array[0]

    def clean(surface):
        made = dm.simulate.spectra(target(surface), template, series.times, snr=1e12, exposure=series.exposure)
        return np.array([epoch[0].flux.value for epoch in made])

    lines = clean(None)[0]
    nuisance = np.column_stack([np.ones(lines.size), np.linspace(-1, 1, lines.size) * lines, lines, np.gradient(lines)])
    values = []
    for theta in TRIALS:
        residual = flux - clean(spot(*theta))
        values.append(-0.5 * np.linalg.lstsq(nuisance, (residual - residual.mean(axis=0)).T, None)[1].sum() / sigma**2)
    assert_allclose(drops([profiles]), np.array(values[1:]) - values[0], rtol=0.03, atol=0.3)


def test_nuisance_terms_absorb_drifts_of_continuum_depth_and_wavelength(observed, profiles):
    _, template, series = observed
    rng, epochs = np.random.default_rng(1), []
    for (order,) in series.orders:
        slope = 1 + rng.normal(0, 0.02) * np.linspace(-1, 1, order.flux.size)
        flux = (1 + (order.flux - 1) * rng.normal(1, 0.03)) * slope
        epochs.append(replace(order, wavelength=order.wavelength * (1 + rng.normal(0, 0.3) / 3e5), flux=flux))
    drifting = dm.LSD(template, profiles.velocity)(dm.SpectralSeries(epochs, series.times, series.exposure))
    assert_allclose(drops([drifting]), drops([profiles]), atol=1)
    losses = [
        np.diff(
            [TargetProblem(target(spot()), [data], Options(nuisance=terms))(TRIALS[0]) for data in (drifting, profiles)]
        )
        for terms in (None, ())
    ]
    assert abs(losses[0]) < 0.2 * losses[1]


def test_static_error_and_wrong_line_depth_do_not_matter(observed, profiles):
    _, template, series = observed
    static = np.random.default_rng(0).normal(0, 0.025, series.orders[0][0].flux.size)  # as large as the noise
    rippled = [replace(order, flux=order.flux + static) for (order,) in series.orders]
    (model,) = dm.data.order.to_orders(template, "")
    shallow = replace(model, flux=1 + 0.6 * (model.flux - 1))
    changed = dm.LSD(shallow, profiles.velocity)(dm.SpectralSeries(rippled, series.times, series.exposure))
    assert_allclose(drops([changed]), drops([profiles]), rtol=0.1, atol=1)


def test_diagonal_likelihood_is_the_chi_square_of_deviations_from_the_mean():
    data = dm.simulate.profiles(target(spot(*TRIALS[0])), hours(10), snr=100, seed=0)
    values = []
    for theta in TRIALS:
        residual = data.values - dm.simulate.profiles(target(spot(*theta)), hours(10), snr=1e12).values
        values.append(-0.5 * np.sum(((residual - residual.mean(axis=0)) / data.uncertainty).value ** 2))
    assert_allclose(drops([data], likelihood="diagonal"), np.array(values[1:]) - values[0], rtol=0.02, atol=0.1)


def test_only_absolute_mode_sees_a_polar_cap():
    model = only(target(spot(0, 90, 40, 0.5)), "contrast_0")
    data, trials = dm.simulate.profiles(model, hours(6), snr=100, seed=0), np.array([[0.5], [0.1]])
    assert abs(drops([data], model, trials)[0]) < 1e-3
    assert drops([data], model, trials, mode="absolute")[0] < -20


def test_free_broadening_equals_fixed_broadening(profiles):
    free = only(target(spot(*TRIALS[0])), "broadening")
    values = [
        TargetProblem(only(target(spot(*TRIALS[0]), broadening=b * KMS)), [profiles], Options(mode="absolute"))(
            np.empty(0)
        )
        for b in (6, 5, 8)
    ]
    assert_allclose(
        drops([profiles], free, np.array([[6.0], [5.0], [8.0]]), mode="absolute"),
        np.array(values[1:]) - values[0],
        rtol=0.03,
        atol=0.5,
    )


def test_grid_engine_gives_the_compiled_likelihood(profiles):
    assert_allclose(
        drops([profiles], target(spot(), engine="grid"), TRIALS[:2]), drops([profiles])[:1], rtol=0.03, atol=0.2
    )


def two_nights():
    time = np.append(hours(25), hours(25) + 24 * u.h)
    curve = dm.simulate.light_curve(target(spot(*TRIALS[0])), time, snr=200, exposure=20 * u.min, seed=0)
    curve.flux[25:] *= 1.3
    curve.uncertainty[25:] *= 1.3
    return curve


def integrated_over_levels(curve, theta, extra_covariance):
    total, levels = 0.0, np.linspace(0.6, 1.4, 3201)
    for night in (curve[:25], curve[25:]):
        flux, sigma = ((night.flux / night.flux.mean()).value, (night.uncertainty / night.flux.mean()).value)
        model = target(spot(*theta)).light_curve(night.time, 20 * u.min).value
        density = multivariate_normal(flux, np.diag(sigma**2) + extra_covariance)
        total += logsumexp(density.logpdf(np.outer(levels, model / model.mean()))) + np.log(levels[1] - levels[0])
    return total


def test_light_curve_normalisations_are_marginalised():
    curve = two_nights()
    problem = TargetProblem(target(spot()), [curve], Options())
    expected = [integrated_over_levels(curve, theta, 0.002**2 * np.eye(25)) for theta in TRIALS]
    assert_allclose([problem(np.append(theta, 0.002)) for theta in TRIALS], expected, atol=0.03)


@pytest.mark.parametrize("setting", [0, 3, -2, -12])
def test_light_curve_noise_gives_the_density_of_its_covariance(setting):
    curve = two_nights()
    problem = problem_for(target(spot()), [curve], Options(correlated_noise=True))
    noise = problem.observations[0].noise
    setting %= len(noise.settings)
    jitter, sigma, timescale = noise.settings[setting]
    lag = np.abs(hours(25)[:, None] - hours(25)).to_value(u.day)
    covariance = jitter**2 * np.eye(25) + sigma**2 * np.exp(-lag / (timescale or 1))
    (rows,) = problem.residuals(TRIALS[:1]).turning
    value = noise.log_probability(setting, noise.whiten(setting, rows))[0] - noise.log_priors[setting]
    assert value == pytest.approx(integrated_over_levels(curve, TRIALS[0], covariance), abs=0.25)


def test_trend_absorbs_a_slope():
    curve = dm.simulate.light_curve(target(spot(*TRIALS[0])), hours(60, 10), snr=300, seed=0)
    sloped = dm.LightCurve(curve.time, curve.flux * np.linspace(0.99, 1.01, 60), curve.uncertainty)
    assert_allclose(drops([sloped], jitter=False, trend=1), drops([curve], jitter=False, trend=1), rtol=0.03)


def test_short_nights_share_one_normalisation():
    time = (24 * np.arange(12)[:, None] + [0, 0.1, 0.2]).ravel() * u.h
    slow = target(spot(), period=10 * u.day)
    (observation,) = TargetProblem(slow, [dm.LightCurve(time, np.ones(36), 0.01)], Options()).observations
    assert observation.size == 35


def test_joint_likelihood_is_the_sum_and_each_data_set_keeps_its_limb_darkening(profiles):
    curve = dm.simulate.light_curve(target(spot(*TRIALS[0])), hours(40), snr=300, seed=0)
    alone = drops([curve], target(spot(), limb_darkening=(0.3, 0.4)), jitter=False)
    curve.limb_darkening = (0.3, 0.4)
    assert_allclose(drops([profiles, curve], jitter=False), drops([profiles]) + alone, rtol=1e-8)


def test_negative_surface_is_rejected():
    curve = dm.LightCurve(hours(10), np.ones(10), 0.1)
    problem = TargetProblem(target(spot() + spot()), [curve], Options(jitter=False))
    assert problem(np.array([0, 0, 20, 0.7, 10, 0, 20, 0.7])) == -np.inf
    assert np.isfinite(problem(np.array([0, 0, 20, 0.7, 60, 0, 20, 0.7])))


def test_data_in_different_time_systems_are_refused():
    def curve(time):
        return dm.LightCurve(time, np.ones(6), 0.1)

    utc, tdb = (curve(Time(60000, format="mjd", scale=scale) + hours(6)) for scale in ("utc", "tdb"))
    for other in (curve(hours(6)), tdb):
        with pytest.raises(dm.DopplermapError, match="different time systems"):
            TargetProblem(target(spot()), [utc, other], Options())


def test_line_away_from_rv_is_refused_or_warned_of(profiles):
    with pytest.raises(dm.DopplermapError, match="does not hold a line at rv"):
        TargetProblem(target(spot(), rv=80 * KMS), [profiles], Options())
    with pytest.warns(dm.DopplermapWarning, match=r"rv is given as 7 km/s, but the data give -?0\."):
        dm.detect(target(rv=7 * KMS), profiles, trials=2)


def test_a_constant_in_a_light_curves_model_explains_nothing():
    curve = dm.simulate.light_curve(target(spot(*TRIALS[0])), hours(60, 10), snr=1e4, seed=0)
    (observation,) = TargetProblem(target(), [curve], Options()).observations
    assert_allclose(observation.noise.whiten(0, np.ones((1, 60))), 0, atol=1e-6)


@pytest.mark.parametrize("setting", [0, 4, 30, 80])
def test_line_noise_draws_what_it_whitens_and_ignores_a_static_profile(profiles, setting):
    (observation,) = TargetProblem(target(), [profiles], Options(correlated_noise=True)).observations
    noise, epochs = observation.noise, len(profiles)
    whitened = noise.whiten(setting, noise.draw(setting, 300, np.random.default_rng(0)))
    assert np.mean(whitened**2) == pytest.approx(1 - 1 / epochs, rel=0.02)
    static = noise.components.whiten(np.ones((1, *noise.components.shape)))
    assert_allclose(noise.whiten(setting, static), 0, atol=1e-8)
