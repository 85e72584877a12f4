import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import models
from astropy.nddata import StdDevUncertainty
from astropy.time import Time
from common import KMS, PLAIN, assert_recovers, fit, hours, only, spot, target
from dynesty.utils import jitter_run
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import logsumexp
from specutils.fitting import fit_lines

import dopplermap as dm
from dopplermap.data.order import spectrum_class
from dopplermap.inference.fitting.problem import TargetProblem
from dopplermap.observations.options import Options
from dopplermap.validation.studies.many_spots import FIVE


def curve_of(surface, snr=500, count=60, span=5, **kwargs):
    return dm.simulate.light_curve(target(surface, **kwargs), hours(count, span), snr=snr, seed=2)


def test_spot_is_recovered_from_spectra_made_by_the_grid_engine(result):
    assert_recovers(result, lon_0=-60, lat_0=30, radius_0=25, contrast_0=0.4)
    assert result.meta["settings"]["compiled"]
    assert result.log_bayes_factor > 30
    assert result.reduced_chi2 == pytest.approx(1, abs=0.25)
    assert abs(result.residual_correlation) < 0.2
    assert result.samples["lon_0"].unit == u.deg


def test_seed_reproduces_a_run_and_the_model_is_untouched():
    model, curve = only(target(spot(0, 20, 25, 0.3)), "lon_0"), curve_of(spot(40, 20, 25, 0.3))
    first = fit(model, curve, nlive=25, seed=None)
    again, other = (fit(model, curve, nlive=25, seed=first.meta["seed"] + k) for k in (0, 1))
    assert_array_equal(first.samples["lon_0"], again.samples["lon_0"])
    assert first.log_evidence == again.log_evidence != other.log_evidence
    assert model.lon_0.value == 0


@pytest.mark.parametrize(
    "settings", [{}, {"dynamic": True}, {"pool": ThreadPoolExecutor(2)}], ids=["static", "dynamic", "pool"]
)
def test_longitude_wraps_and_evidence_matches_quadrature(settings):
    model, curve = only(target(spot(0, 20, 25, 0.3)), "lon_0"), curve_of(spot(180, 20, 25, 0.3), snr=100)
    result = fit(model, curve, nlive=100, jitter=False, **settings)
    problem = TargetProblem(model, [curve], Options(jitter=False))
    expected = logsumexp([problem(np.array([lon])) for lon in np.arange(-180, 180, 0.25)]) - np.log(1440)
    assert result.log_evidence == pytest.approx(expected, abs=3 * result.log_evidence_error)
    lon = result.samples["lon_0"].value
    assert lon.min() < -175 < 175 < lon.max() < 180
    assert_recovers(result, lon_0=180)
    assert result.summary()["plus"][0] < 6


def test_exchangeable_spots_keep_their_labels_and_their_evidence():
    # One spot is astride the seam, and the two cannot overlap without going negative.
    pair = [spot(180, 20, 25, 0.6), spot(-30, 20, 25, 0.6)]
    model, curve = only(target(pair), "lon_0", "lon_1"), curve_of(pair, snr=40)
    result = fit(model, curve, nlive=300, jitter=False)
    assert max(result.summary()["plus"]) < 10
    problem, lons = TargetProblem(model, [curve], Options(jitter=False)), np.arange(-180, 180, 2.0)
    values = np.array([problem(np.array([a, b])) for a in lons for b in lons])
    expected = logsumexp(values) - np.log(np.isfinite(values).sum())
    assert result.log_evidence == pytest.approx(expected, abs=3 * result.log_evidence_error)
    assert 3 * result.log_evidence_error < np.log(2)


def test_guided_evidence_matches_a_mean_over_the_prior():
    model, curve = target(spot()), curve_of(spot(180, 20, 25, 0.6), snr=25)
    problem = TargetProblem(model, [curve], Options(jitter=False))
    cubes = np.random.default_rng(0).random((2_000_000, 4))
    values = problem.log_likelihoods(problem.space(cubes))
    for seed in (1, 2, 3):
        found = fit(model, curve, nlive=100, seed=seed, jitter=False).log_evidence
        assert found == pytest.approx(logsumexp(values) - np.log(values.size), abs=0.15)


def test_poor_mixing_among_many_parameters_is_warned_of():
    with pytest.warns(dm.DopplermapWarning, match="With 17 parameters the sampler mixed poorly"):
        fit(target([spot()] * 4), curve_of(spot(0, 20, 25, 0.3)), nlive=40)


def test_five_spots_are_all_found_and_their_evidence_repeats():
    truth = target([spot(*each) for each in FIVE], engine="grid")
    data = dm.simulate.profiles(truth, hours(14), np.linspace(-40, 40, 41) * KMS, snr=300, seed=1)
    results = [fit(target([spot()] * 5), data, nlive=100, seed=seed, **PLAIN) for seed in (1, 2)]
    for result in results:
        found = np.reshape(result.summary()["median"], (5, 4))
        assert_allclose(found[np.argsort(found[:, 0]), :2], np.array(FIVE)[:, :2], atol=5)
    first, second = results
    assert (
        abs(first.log_evidence - second.log_evidence)
        < 3 * np.hypot(first.log_evidence_error, second.log_evidence_error)
        < 3
    )


def test_auto_counts_the_spots_and_weighs_texture_alone():
    truth = target([spot(-90, 10, 15, 0.6), spot(60, 45, 15, 0.6)], engine="grid")
    data = dm.simulate.profiles(truth, hours(10), np.linspace(-40, 40, 31) * KMS, snr=150, seed=1)
    table = dm.compare_models(target(), data, n_spots="auto", nlive=60, seed=1)
    assert list(table["model"][:4]) == ["0 spots", "texture alone", "1 spot", table.meta["best"]]
    assert table["probability"].sum() == pytest.approx(1)
    assert len(table) < 7


def test_featureless_evidence_with_jitter_matches_sampling():
    curve = curve_of(spot(0, 20, 25, 0.3))
    spotted = fit(only(target(spot(0, 20, 25, 0.3))), curve, nlive=25)
    with pytest.warns(dm.DopplermapWarning, match="The fit is poor"):
        blank = fit(target(), curve, nlive=200)
    assert spotted.log_evidence - spotted.log_bayes_factor == pytest.approx(
        blank.log_evidence, abs=3 * blank.log_evidence_error
    )


def test_uninformative_data_return_the_priors_and_the_summary_says_so():
    model = target(spot(contrast=0.1, fixed={"contrast": True}))
    model.radius_0.prior, model.radius_0.bounds = (dm.NormalPrior(0.5 * u.rad, 0.1 * u.rad), (np.degrees(0.5), 90))
    model.lon_0.prior, model.inclination.fixed = stats.uniform(10, 20), False
    result = fit(model, dm.LightCurve(hours(8), np.ones(8), 50.0), nlive=1000, jitter=False)
    expected = {
        "lat_0": lambda x: (1 + np.sin(np.radians(x))) / 2,
        "lon_0": stats.uniform(10, 20).cdf,
        "radius_0": stats.halfnorm(np.degrees(0.5), np.degrees(0.1)).cdf,
        "inclination": lambda x: 1 - np.cos(np.radians(x)),
    }
    for name, cdf in expected.items():
        assert stats.kstest(result.samples[name].value, cdf).statistic < 0.06
    assert set(result.summary()["note"]) == {"left at its prior"}


def test_edge_on_photometry_is_said_to_leave_the_hemisphere_open():
    edge_on = {"inclination": 90 * u.deg}
    model = only(target(spot(0, 40, 25, 0.3), **edge_on), "lat_0")
    result = fit(model, curve_of(spot(0, 40, 25, 0.3), **edge_on), nlive=200, jitter=False)
    assert "hemisphere undetermined" in result.summary()["note"][0]


def test_degeneracy_of_photometry_is_noted_and_not_for_spectra(result):
    summary = fit(target(spot()), curve_of(spot(0, 20, 25, 0.3)), nlive=30, jitter=False).summary()
    assert ["degenerate" in row["note"] or not row["constrained"] for row in summary] == [False, True, True, True]
    assert "degenerate" not in " ".join(result.summary()["note"])


def test_tie_on_a_lone_spot_is_followed():
    tied = spot(
        0, 20, 10, 0.3, tied={"radius": lambda s: s.lat.quantity + 5 * u.deg}, fixed={"lon": True, "contrast": True}
    )
    result = fit(target(tied, bounds={"lat_0": (0, 40)}), curve_of(spot(0, 20, 25, 0.3)), nlive=30, jitter=False)
    assert_recovers(result, lat_0=20)
    assert result.model.radius_0.value == pytest.approx(result.model.lat_0.value + 5)


def test_period_bands_and_jitter_are_fitted_and_t0_is_the_first_date():
    truth = target(spot(50, 20, 25, 0.3), bands=["J", "H"], period=5.2 * u.h)
    truth.contrast_0_H = 0.15
    dates = Time(60000.5, format="mjd") + hours(150, 40)
    curve = dm.simulate.light_curve(truth, dates, snr=300, seed=1)
    curve.uncertainty *= 0.6
    result = fit(
        only(target(spot(0, 20, 25), bands=["J", "H"]), "lon_0", "contrast_0_J", "contrast_0_H", "period"), curve
    )
    assert_recovers(result, lon_0=50, contrast_0_J=0.3, contrast_0_H=0.15, period=5.2, jitter_J=0.8 / 300)
    assert result.model.t0 == dates[0]
    dark = [1 - result.surface_map(band=band).brightness.min() for band in "JH"]
    assert dark == pytest.approx([0.3, 0.15], abs=0.03)


def test_absorption_profiles_give_vsini_rv_and_noise_scale():
    velocity = np.arange(-100, 100.1, 0.25)
    kernels = target(spot(30, 20, 25, 0.4), broadening=None, rv=-8 * KMS)(hours(6)[:, None], velocity * KMS).value
    line = dm.LocalLine(gaussian=7 * KMS, lorentzian=3 * KMS)
    from scipy.special import voigt_profile

    depth = [np.convolve(k / k.sum(), voigt_profile(velocity, 7 / 2.35482, 1.5), "same")[::8] for k in kernels]
    values = np.random.default_rng(0).normal(0.97 - 4 * np.array(depth), 0.001)
    data = dm.LineProfiles(hours(6), velocity[::8] * KMS, values, 0.0005, kind="absorption", local_line=line)
    model = only(target(spot(30, 20, 25, 0.4), vsini=22 * KMS, broadening=None), "vsini", "rv")
    with pytest.warns(dm.DopplermapWarning, match="The excess was taken as noise"):
        result = fit(model, data, nlive=40, noise_scale=True)
    assert_recovers(result, vsini=30, rv=-8, noise_scale=2)


def test_compare_models_ranks_by_evidence():
    model = only(target(spot(0, 20, 25, 0.3)), "lon_0")
    table = dm.compare_models(model, curve_of(spot(70, 20, 25, 0.3)), n_spots=range(3), nlive=40, seed=1, jitter=False)
    assert table.meta["best"] == "1 spot"
    assert list(table["n_parameters"]) == [0, 1, 2]
    assert np.argmin(table["bic"]) == 1
    assert table["log_bayes_factor"][1] == pytest.approx(table["log_evidence"][1] - table["log_evidence"][0])


def test_compare_models_tells_a_wave_from_a_spot():
    wave = dm.Wave(0 * u.deg, 60 * u.deg, 0.05, wavenumber=2, phase=50 * u.deg)
    rivals = {"spot": only(target(spot()), "lon_0", "contrast_0"), "wave": only(target(wave), "phase_0", "contrast_0")}
    table = dm.compare_models(rivals, curve_of(wave), nlive=40, seed=1)
    assert table["probability"][1] > 0.999
    assert_recovers(table.results["wave"], phase_0=50, contrast_0=0.05)


def test_linear_model_has_the_analytic_evidence():
    x, line = np.linspace(-1, 1, 20), models.Linear1D()
    y = np.random.default_rng(0).normal(0.5 * x + 1, 0.2)
    line.slope.prior = line.intercept.prior = stats.norm(0, 2)
    fitter = dm.DynestyFitter(250, seed=1)
    best = fitter(line, x, y, weights=np.full(20, 5.0))
    expected = stats.multivariate_normal(np.zeros(20), 0.04 * np.eye(20) + 4 * (np.outer(x, x) + 1)).logpdf(y)
    assert fitter.result.log_evidence == pytest.approx(expected, abs=3 * fitter.result.log_evidence_error)
    assert best.intercept.std == pytest.approx(0.2 / np.sqrt(20), rel=0.15)


def test_compound_model_without_weights_fits_its_noise():
    x = np.linspace(-5, 5, 80)
    y = np.random.default_rng(0).normal(models.Gaussian1D(2, 1, 0.8)(x) + 0.5, 0.1)
    model = models.Gaussian1D(2, 0, 0.8, fixed={"amplitude": True, "stddev": True}, bounds={"mean": (-4, 4)})
    assert_recovers(
        fit(model + models.Const1D(bounds={"amplitude": (0, 1)}), x, y, nlive=40), mean_0=1, amplitude_1=0.5, sigma=0.1
    )


def test_fit_lines_accepts_the_fitter():
    x = np.linspace(495, 505, 60) * u.nm
    y = models.Gaussian1D(3 * u.Jy, 501 * u.nm, 0.7 * u.nm)(x) + np.random.default_rng(0).normal(0, 0.1, 60) * u.Jy
    spectrum = spectrum_class()(flux=y, spectral_axis=x, uncertainty=StdDevUncertainty(np.full(60, 0.1)))
    bounds = {"amplitude": (0, 9000), "mean": (4960, 5040)}
    start = models.Gaussian1D(1000 * u.mJy, 5000 * u.AA, 7 * u.AA, bounds=bounds, fixed={"stddev": True})
    best = fit_lines(spectrum, start, fitter=dm.DynestyFitter(40, seed=1), weights="unc")
    assert_allclose([best.amplitude.quantity.to_value(u.Jy), best.mean.quantity.to_value(u.nm)], [3, 501], atol=0.2)


@pytest.mark.parametrize(
    "first",
    ["import astropy.modeling", "import dopplermap.inference.fitting.fitter", "import dopplermap.models.features"],
)
def test_fitter_is_an_astropy_entry_point_whatever_is_imported_first(first):
    code = (
        f"{first}\nfrom astropy.modeling.fitting import DynestyFitter\nimport sys; assert 'dynesty' not in sys.modules"
    )
    subprocess.run([sys.executable, "-W", "error", "-c", code], check=True)


def test_progress_is_shown_when_asked_and_not_off_a_terminal(capsys):
    for progress in (None, True):
        fit(only(target(spot(0, 20, 25, 0.3)), "lon_0"), curve_of(spot(0, 20, 25, 0.3)), nlive=20, progress=progress)
        assert ("sampling" in capsys.readouterr().err) == bool(progress)


def test_unusable_priors_are_refused_by_name():
    curve = curve_of(spot())
    with pytest.raises(dm.DopplermapError, match="prior of lat_0 does not rise"):
        fit(target(spot(), prior={"lat_0": lambda x: -(x**2)}), curve)
    with pytest.raises(dm.DopplermapError, match="amplitude is free but has no range"):
        fit(models.Const1D(), np.arange(5.0), np.ones(5))


@pytest.mark.parametrize("count", [1, 2])
def test_guided_and_unguided_fits_agree(count):
    truth = [spot(60, 20, 25, 0.4), spot(-100, 20, 25, 0.3)][:count]
    data = dm.simulate.profiles(target(truth), hours(6), np.linspace(-40, 40, 17) * KMS, snr=30, seed=1)
    guided, unguided = (fit(target([spot()] * count), data, guide=guide, **PLAIN) for guide in (True, False))
    error = np.hypot(guided.log_evidence_error, unguided.log_evidence_error)
    assert unguided.log_evidence == pytest.approx(guided.log_evidence, abs=3 * error)
    assert unguided.meta["sampler"]["guide"] is None
    assert "Chen et al." in guided.methods()
    assert "Chen et al." not in unguided.methods()


def test_record_and_methods_tell_what_was_run(profiles):
    fitter = dm.DynestyFitter(80, 1)
    fitter(target(spot()), profiles)
    result = fitter.result
    results = fitter.fit_info["results"]
    record = result.meta["sampler"]
    assert record["nlive"] == results.nlive == 80
    assert record["likelihood_calls"] == results.ncall.sum()
    assert record["reweighting"]["effective_samples"] == result.meta["effective_samples"]
    rng = np.random.default_rng(0)
    jittered = np.mean([jitter_run(results, rng).logz[-1] for _ in range(20)])
    assert jittered == pytest.approx(result.log_evidence, abs=result.log_evidence_error)
    for words in ("80 live points", "importance-weighted to the full likelihood", "Speagle 2020, MNRAS"):
        assert words in result.methods()


def test_dynestys_samples_carry_the_labels_of_the_result():
    pair = [spot(100, 20, 25, 0.4), spot(-30, 20, 25, 0.4)]
    fitter = dm.DynestyFitter(40, 1, guide=False, jitter=False)
    fitter(only(target(pair), "lon_0", "lon_1"), curve_of(pair, snr=100))
    results = fitter.fit_info["results"]
    mean = results.importance_weights() @ results.samples
    assert mean == pytest.approx(list(fitter.result.summary()["median"]), abs=1)
