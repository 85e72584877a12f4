import pickle

import astropy.units as u
import emcee
import numpy as np
import pytest
from astropy.modeling import models
from common import KMS, PLAIN, fit, hours, only, spot, target
from scipy import stats
from scipy.special import logsumexp

import dopplermap as dm

TRUTH = [40, 30, 25, 0.4]


@pytest.fixture(scope="module")
def data():
    return dm.simulate.profiles(target(spot(*TRUTH)), hours(8), np.linspace(-40, 40, 21) * KMS, snr=100, seed=1)


def test_emcee_gives_the_fitters_posterior(data):
    result = fit(target(spot()), data, nlive=300, **PLAIN)
    posterior = dm.LogPosterior(target(spot()), data, **PLAIN)
    sampler = emcee.EnsembleSampler(32, 4, posterior, vectorize=True)
    start = np.random.default_rng(1).normal(TRUTH, 0.01, (32, 4))
    sampler.run_mcmc(emcee.State(start, random_state=np.random.RandomState(1).get_state()), 900)
    for name, column in zip(posterior.names, sampler.get_chain(discard=200, flat=True).T, strict=True):
        expected = np.percentile(result.samples[name].value, [16, 50, 84])
        assert np.percentile(column, [16, 50, 84]) == pytest.approx(expected, abs=0.25 * column.std())


def test_likelihood_with_texture_is_the_full_one_whose_integral_the_fitter_reports(data):
    model = only(target(spot(*TRUTH)), "contrast_0")
    result = fit(model, data, nlive=100)
    posterior = dm.LogPosterior(model, data)
    logs = posterior.log_likelihood(posterior.prior_transform((np.arange(300)[:, None] + 0.5) / 300))
    assert logsumexp(logs) - np.log(300) == pytest.approx(result.log_evidence, abs=3 * result.log_evidence_error)
    assert posterior.log_likelihood([result.model.contrast_0.value]) == pytest.approx(result.log_likelihood, abs=0.05)


def test_posterior_of_any_model_is_its_prior_times_a_gaussian():
    x = np.linspace(-1, 1, 5)
    line = models.Linear1D(bounds={"intercept": (0, 4)})
    line.slope.prior = stats.norm(0, 2)
    posterior = pickle.loads(pickle.dumps(dm.LogPosterior(line, x, x**2, weights=np.full(5, 2.0))))
    expected = stats.norm(0.7 * x + 1, 0.5).logpdf(x**2).sum() + stats.norm(0, 2).logpdf(0.7) - np.log(4)
    assert posterior([0.7, 1]) == pytest.approx(expected, abs=0.01)
    assert posterior([[0.7, 1], [0.7, 5], [np.nan, 1]]).tolist() == [posterior([0.7, 1]), -np.inf, -np.inf]
    assert posterior.model_at([0.7, 1])(2) == pytest.approx(2.4)


def test_longitudes_wrap_and_black_surfaces_are_ruled_out(data):
    posterior = dm.LogPosterior(only(target([spot(0, 0, 30, 0.8)] * 2), "lon_1"), data, **PLAIN)
    assert (posterior.periodic, posterior.units) == ([0], (u.deg,))
    assert posterior.log_likelihood([200]) == pytest.approx(posterior.log_likelihood([-160]))
    assert posterior.log_likelihood([10]) == -np.inf
    assert posterior.allowed_share == pytest.approx(240 / 360, abs=0.02)


def test_mistaken_calls_are_refused(data):
    posterior = dm.LogPosterior(target(spot()), data, **PLAIN)
    with pytest.raises(dm.DopplermapError, match=r"Give 4 numbers \(lon_0, "):
        posterior([1, 2, 3])
    with pytest.raises(dm.DopplermapError, match="bare numbers"):
        posterior(TRUTH * u.deg)
    with pytest.raises(dm.DopplermapError, match="from 0 to 1"):
        posterior.prior_transform(TRUTH)
    with pytest.raises(dm.DopplermapError, match="nlive is no setting of the likelihood"):
        dm.LogPosterior(target(spot()), data, nlive=100)


@pytest.mark.parametrize(
    ("name", "tie", "free"),
    [
        ("contrast_1", lambda m: 0.5 * m.contrast_0, ("radius_0", "contrast_0")),
        ("radius_0", lambda m: 60 * m.contrast_0, ("lat_0", "contrast_0")),  # impossible for a bright spot
    ],
)
def test_tied_fit_is_guided_and_its_evidence_matches_quadrature(name, tie, free):
    pair = [spot(-60, 20, 24, 0.4), spot(80, 35, 20, 0.2)]
    curve = dm.simulate.light_curve(target(pair), hours(20), snr=60, seed=1)
    model = only(target(pair, tied={name: tie}), *free)
    result = fit(model, curve, nlive=200, jitter=False)
    posterior = dm.LogPosterior(model, curve, jitter=False)
    levels = (np.arange(300) + 0.5) / 300
    logs = posterior.log_likelihood(posterior.prior_transform(np.dstack(np.meshgrid(levels, levels)).reshape(-1, 2)))
    expected = logsumexp(logs) - np.log(np.isfinite(logs).sum())
    assert result.log_evidence == pytest.approx(expected, abs=3 * result.log_evidence_error)
    assert result.meta["sampler"]["guide"] is not None
    assert getattr(result.model, name).value == pytest.approx(tie(result.model))
