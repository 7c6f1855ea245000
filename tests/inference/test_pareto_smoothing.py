import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.special import log_softmax

from bayes_msgarch.inference.importance.pareto_smoothing import smoothed
from bayes_msgarch.inference.importance.reweighting import Weights


@pytest.mark.parametrize("count", [30, 120, 225, 226, 4000])
@pytest.mark.parametrize("spread", [1e-3, 0.3, 2, 20])
def test_the_weights_and_k_are_those_of_arviz(count, spread):
    logs = spread * np.random.default_rng(count).standard_t(5, count) - 1000
    ours, k = smoothed(logs)
    theirs, their_k = array_stats.psislw(-logs)
    np.testing.assert_allclose(log_softmax(ours), theirs, rtol=1e-10, atol=1e-10)
    assert k == pytest.approx(their_k, abs=1e-9)


def test_repeated_draws_as_from_a_random_walk_agree_too():
    rng = np.random.default_rng(0)
    logs = rng.normal(size=1000).repeat(rng.geometric(0.25, 1000))
    ours, k = smoothed(logs)
    theirs, their_k = array_stats.psislw(-logs)
    np.testing.assert_allclose(log_softmax(ours), theirs, atol=1e-10)
    assert k == pytest.approx(their_k, abs=1e-9)


@pytest.mark.parametrize("shape", [0.2, 0.9])
def test_k_is_the_shape_of_a_pareto_tail(shape):
    logs = shape * np.random.default_rng(1).exponential(size=400_000)
    assert smoothed(logs)[1] == pytest.approx(shape, abs=0.13)  # three standard errors


@pytest.mark.parametrize(
    "logs",
    [
        np.arange(29.0),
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
