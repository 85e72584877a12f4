"""The guide, on likelihoods whose evidence is known in closed form."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

from dopplermap.sampling.guide import Guided, Labelled
from dopplermap.sampling.problem import Part, Problem
from dopplermap.sampling.space import UnitSpace

CENTRES, WIDTH = np.array([0.3, 0.7]), 0.03


class Peaks(Problem):
    """Two peaks along each of five axes, which makes 32 in all. The evidence is 1."""

    is_compiled = True
    space = UnitSpace(np.array([1.0, 0, 1, 0, 0]))

    def __init__(self, count):
        self.parts = [Part(np.array([2 * k, 2 * k + 1]), np.array([2 * k + 1]), np.array([0.5])) for k in range(count)]

    def log_likelihoods(self, thetas):
        return np.sum(logsumexp(norm.logpdf(thetas[..., None], CENTRES, WIDTH), axis=-1, b=0.5), axis=1)


def trial(parts):
    rng = np.random.default_rng(1)
    guided = Guided(Labelled(Peaks(parts)), rng.normal(rng.choice(CENTRES, (600, 5)), WIDTH), rng)
    return np.exp(guided.log_likelihoods(rng.random((60_000, len(guided.space)))))


@pytest.mark.parametrize("parts", [0, 2])
def test_a_guide_leaves_the_evidence_as_it_is(parts):
    weights = trial(parts)
    error = weights.std() / np.sqrt(weights.size)
    assert error < 0.05
    assert weights.mean() == pytest.approx(1, abs=4 * error)


def test_parts_that_have_several_places_each_are_followed_one_by_one():
    assert trial(2).var() < trial(0).var() / 3
