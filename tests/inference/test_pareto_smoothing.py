import numpy as np
import pytest
from scipy import stats

from bayes_msgarch.inference.reweighting import Weights


def test_the_weights_turn_draws_of_the_prior_into_draws_of_the_posterior():
    draws = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    weights = Weights.of(stats.norm.logpdf(1.0, draws))
    assert weights.values @ draws == pytest.approx(0.5, abs=1e-3)
    assert weights.usable


@pytest.mark.parametrize(("count", "limit"), [(100, 1 / 2), (1000, 2 / 3), (10_000, 0.7)])
def test_fewer_draws_allow_a_lower_k(count, limit):
    even = np.full(count, 1 / count)
    assert Weights(even, limit - 0.01).usable
    assert not Weights(even, limit + 0.01).usable


@pytest.mark.parametrize("shape", [0.2, 0.9])
def test_k_is_the_shape_of_a_pareto_tail(shape):
    logs = shape * np.random.default_rng(1).exponential(size=400_000)
    assert Weights.of(logs).pareto_k == pytest.approx(shape, abs=0.13)  # three standard errors


@pytest.mark.parametrize(
    "logs",
    [
        np.arange(24.0),
        np.repeat([0.0, 1.0], 500),
        np.r_[np.zeros(999), 1.0],
        np.r_[np.arange(999.0) / 999, np.nan],
        np.full(1000, -np.inf),
    ],
    ids=["few", "flat tail", "one stands out", "nan", "impossible"],
)
def test_a_tail_that_cannot_be_judged_calls_for_a_refit(logs):
    weights = Weights.of(logs)
    assert weights.pareto_k == np.inf
    assert not weights.usable
