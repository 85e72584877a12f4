"""Whole runs, on likelihoods whose evidence is known in closed form."""

from types import SimpleNamespace

import astropy.units as u
import numpy as np
import pytest
from dynesty import utils
from scipy import stats

from dopplermap.sampling.families import family_variance
from dopplermap.sampling.nested import sample
from dopplermap.sampling.problem import Problem, Sampling
from dopplermap.sampling.record import GuideQuality
from dopplermap.sampling.space import Dimension, Space

MEAN = np.array([3.0, -2.0])
SIGMA = np.array([0.2, 0.5])
# Half of the peak is ruled out, and so is 40% of the prior's area of 400.
LOG_EVIDENCE = np.log(0.5 / 240)


class HalfPeak(Problem):
    is_compiled = True
    space = Space([Dimension.uniform(name, u.one, -10, 10) for name in "ab"])

    def allowed(self, thetas):
        return thetas[:, 1] > MEAN[1]

    def allowed_share(self, rng):
        return 0.6

    def log_likelihoods(self, thetas):
        values = -0.5 * np.sum(((thetas - MEAN) / SIGMA) ** 2, axis=1) - np.log(2 * np.pi * SIGMA.prod())
        return np.where(self.allowed(thetas), values, -np.inf)


def run_of(seed=1, nlive=100, **settings):
    return sample(HalfPeak(), np.random.default_rng(seed), Sampling(nlive, seed, **settings), "sampling")


@pytest.mark.parametrize("settings", [{}, {"guide": False}, {"dynamic": True}], ids=["guided", "unguided", "dynamic"])
def test_dynestys_tools_agree_with_the_run_and_with_the_truth(settings):
    run = run_of(**settings)
    results = run.results
    assert run.log_evidence == pytest.approx(LOG_EVIDENCE, abs=3 * run.log_evidence_error)
    assert results.logz[-1] == pytest.approx(run.log_evidence)
    rng = np.random.default_rng(0)
    for tool in (utils.jitter_run, utils.resample_run):
        log_evidences = [tool(results, rng).logz[-1] for _ in range(30)]
        assert np.mean(log_evidences) == pytest.approx(run.log_evidence, abs=run.log_evidence_error)
        assert 0.5 < np.std(log_evidences) / run.log_evidence_error < 1.6
    mean, covariance = utils.mean_and_cov(results.samples, results.importance_weights())
    assert mean == pytest.approx([3, stats.halfnorm(-2, 0.5).mean()], abs=0.07)
    assert mean == pytest.approx(run.samples[1:].mean(axis=0), abs=0.02)
    assert np.sqrt(covariance[0, 0]) == pytest.approx(0.2, rel=0.2)


def test_dynesty_gets_the_live_points_that_were_asked_for():
    run = run_of(nlive=137)
    assert run.results.nlive == len(set(run.results.samples_id)) == run.record.nlive == 137
    assert len(run.results.samples) == run.record.iterations + 137


def test_stated_error_is_the_scatter_between_seeds():
    runs = [run_of(seed, nlive=50, polish=False) for seed in range(30)]
    deviations = np.array([(run.log_evidence - LOG_EVIDENCE) / run.log_evidence_error for run in runs])
    assert abs(deviations.mean()) < 0.6
    assert 0.65 < deviations.std() < 1.45


def test_unguided_runs_can_be_merged():
    merged = utils.merge_runs([run_of(seed, 50, guide=False).results for seed in (1, 2)], print_progress=False)
    assert merged.logz[-1] == pytest.approx(LOG_EVIDENCE, abs=3 * merged.logzerr[-1])


def test_a_family_that_holds_much_of_the_weight_adds_its_share_to_the_error():
    names = np.linspace(0.1, 0.9, 1000)
    births = [{"point": name, "founder": names[0]} if 0 < index < 400 else {} for index, name in enumerate(names)]
    results = SimpleNamespace(
        proposal_stats=births,
        samples_u=names[:, None],
        logvol=-np.arange(1000) / 500,
        importance_weights=lambda: np.full(1000, 1e-3),
    )
    assert np.sqrt(family_variance(results)) == pytest.approx(0.4, abs=0.01)


def test_a_guide_is_poor_if_its_draws_are_worth_little():
    assert not run_of().record.guide.is_poor
    assert GuideQuality(draws=3000, effective_samples=12, pareto_k=1.1, likelihood_calls=0).is_poor


@pytest.mark.parametrize(
    ("dimension", "expected"),
    [
        (Dimension.uniform("a", u.one, -1, 3), stats.uniform(-1, 4).pdf),
        (Dimension.sphere("a", 0, 90), lambda lat: np.cos(np.radians(lat)) * np.pi / 180),
        (Dimension.from_prior("a", u.one, stats.norm(0, 2), (0, None)), stats.halfnorm(0, 2).pdf),
    ],
)
def test_prior_density_is_normalised_and_zero_outside(dimension, expected):
    values = dimension.ppf(np.linspace(0.001, 0.999, 50))
    assert np.exp(dimension.log_density(values)) == pytest.approx(expected(values), rel=0.01)
    assert np.all(dimension.log_density(dimension.ends + np.array([-1e-6, 1e-6])) == -np.inf)
