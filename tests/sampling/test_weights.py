import numpy as np
import pytest
from scipy import stats

from dopplermap.sampling.weights import effective_size, pareto_k


@pytest.mark.parametrize("shape", [-0.3, 0.3, 0.9])
def test_pareto_k_is_the_shape_of_the_tail(shape):
    weights = stats.genpareto(shape).rvs((10, 20_000), random_state=1)
    assert np.mean([pareto_k(np.log(row) - 900) for row in weights]) == pytest.approx(shape, abs=0.07)


def test_a_few_weights_that_carry_everything_have_an_infinite_pareto_k():
    assert pareto_k(np.append(np.full(1000, -np.inf), [0.0, 1.0])) == np.inf


def test_equal_weights_are_never_worth_more_than_their_number():
    for count in range(1, 600):
        assert count - 1e-9 < effective_size(np.full(count, -3.7)) <= count
