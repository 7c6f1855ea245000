"""Zeros and single fixed entries in the transition matrix, and models of change points."""

import numpy as np
import pytest
from scipy import special, stats

import bayes_msgarch as bm

SEEDED = {"random_seed": 1, "progressbar": False}
ONE_BREAK = bm.MSGARCH(
    2, "arch", "normal", fixed={"alpha": 0, "transition": [[None, None], [0, 1]]}
)


@pytest.fixture(scope="module")
def broken():
    """Returns that calm down for good, so that the order of time is not that of the volatility."""
    return np.repeat([2.0, 0.8], [150, 250]) * np.random.default_rng(0).standard_normal(400)


def test_one_break_has_the_likelihood_of_a_sum_over_its_dates(broken):
    values = {"omega": [4, 0.64], "transition": [[0.99, 0.01], [0, 1]]}
    fit = ONE_BREAK.fix(broken, values)
    first = stats.norm.logpdf(broken[0], 0, broken.std())
    before, after = (stats.norm.logpdf(broken[1:], 0, x) for x in (2, 0.8))
    stays = np.arange(400)  # after the first day
    logs = np.r_[0, before.cumsum()] + np.r_[after[::-1].cumsum()[::-1], 0]
    logs += stays * np.log(0.99) + np.log(0.01) * (stays < 399)
    assert fit.loglik == pytest.approx(first + special.logsumexp(logs))
    chances = np.r_[0, special.softmax(logs).cumsum()[:-1]]
    np.testing.assert_allclose(fit.regime_probabilities()[1], chances, atol=1e-10)
    paths = fit.sample_regimes(4000, random_seed=0)
    assert (paths.diff().iloc[1:] >= 0).all(axis=None)
    np.testing.assert_allclose(paths.mean(axis=1), chances, atol=0.03)


@pytest.mark.parametrize("sampler", ["nuts", "ml"])
def test_a_break_is_dated_with_the_regimes_in_the_order_of_time(sampler, broken, tmp_path):
    fit = ONE_BREAK.fit(broken, sampler, **SEEDED)
    assert fit.converged
    table = fit.summary()
    np.testing.assert_allclose(table["mean"][["omega[0]", "omega[1]"]], [4, 0.64], rtol=0.2)
    assert not {"stationary_probability[0]", "expected_duration[1]"} & set(table.index)
    spells = fit.regime_episodes()
    assert spells["regime"].tolist() == [0, 1]
    assert spells["days"][0] == pytest.approx(150, abs=5)
    assert fit.forecast(0.01, regime="calm").attrs["given_regime"] == 1
    fit.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").model == ONE_BREAK


def test_regimes_that_were_left_long_ago_spoil_nothing():
    returns = np.repeat([1, 3, 1], [300, 1200, 300]) * np.random.default_rng(0).normal(size=1800)
    pattern = [[None, None, 0], [0, None, None], [0, 0, 1]]
    model = bm.MSGARCH(3, "arch", "normal", fixed={"alpha": 0, "transition": pattern})
    transition = [[0.997, 0.003, 0], [0, 0.999, 0.001], [0, 0, 1]]
    fit = model.fix(returns, {"omega": [1, 9, 1], "transition": transition})
    np.testing.assert_allclose(fit.regime_probabilities().sum(axis=1), 1)
    np.testing.assert_allclose(fit.regime_episodes()["days"], [300, 1200, 300], atol=5)
    assert fit.regime_verdict == "lasting"


def test_the_evidence_of_one_free_entry_is_its_integral(broken):
    fixed = {"alpha": 0, "omega": [4, 0.64], "transition": [[None, None], [0, 1]]}
    model = bm.MSGARCH(2, "arch", "normal", fixed=fixed)
    moves = np.linspace(0, 0.1, 201)[1:]
    logs = [model.fix(broken, {"transition": [[1 - x, x], [0, 1]]}).loglik for x in moves]
    integral = special.logsumexp(logs + stats.beta.logpdf(moves, 1, 2)) + np.log(0.0005)
    found = model.fit(broken, **SEEDED).log_evidence()
    assert found["log_evidence"] == pytest.approx(integral, abs=0.05)


def test_the_free_entries_share_what_the_fixed_ones_leave(returns):
    pattern = [[None, None, 0], [0.1, None, None], [None, 0.3, None]]
    model = bm.MSGARCH(3, "arch", "normal", fixed={"transition": pattern})
    matrices = np.array(model.prior_predictive(returns, 4000, random_seed=0)["prior"]["transition"])
    expected = [[2 / 3, 1 / 3, 0], [0.1, 0.6, 0.3], [0.7 / 3, 0.3, 1.4 / 3]]
    np.testing.assert_allclose(matrices.mean(axis=(0, 1)), expected, atol=0.015)
    assert "Dirichlet(2, 1)" in str(model)
    best = model.fit_ml(returns, starts=4)
    estimate = best.idata["posterior"]["transition"].to_numpy()[0, 0]
    np.testing.assert_allclose(estimate[[0, 1, 2], [2, 0, 1]], [0, 0.1, 0.3])
    np.testing.assert_allclose(estimate.sum(axis=1), 1)
    assert best.information_criteria()["parameters"] == 6 + 3


@pytest.mark.parametrize(
    ("pattern", "switching", "message"),
    [
        ([[1, 0], [None, None]], "haas", "cannot be reached from regime 0"),
        ([[0.5, 0.7], [None, None]], "haas", "sums to 1.2"),
        ([[None, -0.1], [None, None]], "haas", "from 0 to 1"),
        ([[None, None], [0, 1]], "klaassen", "no way back"),
        ([None, 0.3], "mixture", "all fixed or all free"),
    ],
)
def test_what_is_refused(pattern, switching, message):
    with pytest.raises(bm.InputError, match=message):
        bm.MSGARCH(switching=switching, fixed={"transition": pattern})


def test_given_values_must_keep_the_fixed_entries(broken):
    with pytest.raises(bm.InputError, match="fixes transition"):
        ONE_BREAK.fix(broken, {"omega": [4, 1], "transition": [[0.9, 0.1], [0.1, 0.9]]})
    with pytest.raises(bm.InputError, match="transition is missing"):
        ONE_BREAK.fix(broken, {"omega": [4, 1]})
