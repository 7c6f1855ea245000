"""`bm.MarkovSwitchingGARCH`, against `arch`, `fix`, `simulate` and finite differences."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from arch import arch_model
from pytensor.compile.mode import Mode
from scipy import stats

import bayes_msgarch as bm

FAST = Mode("py", None)
Returns = bm.MarkovSwitchingGARCH
ONE = bm.MSGARCH(1, "garch", "normal")
ONE_VALUES = {"omega": 0.2, "alpha": 0.1, "beta": 0.8}
TWO = bm.MSGARCH()
TWO_VALUES = {
    "omega": [0.02, 0.3],
    "alpha": [0.02, 0.05],
    "gamma": [0.2, 0.1],
    "beta": [0.8, 0.85],
    "nu": [6.0, 8.0],
    "transition": [[0.98, 0.02], [0.05, 0.95]],
}


def score(model, values, series, **options):
    variable = Returns.dist(model, **values, steps=len(series), **options)
    return pm.logp(variable, np.asarray(series)).eval(mode=FAST)


def test_each_day_scores_as_in_arch(returns):
    fixed = arch_model(returns, mean="Zero")
    variances = np.empty(len(returns))
    bounds = np.tile([0.0, np.inf], (len(returns), 1))
    # arch steps once from its backcast, to (omega + 0.9 * backcast).
    fixed.volatility.compute_variance(
        np.array([0.2, 0.1, 0.8]), returns.to_numpy(), variances, (3.0 - 0.2) / 0.9, bounds
    )
    expected = stats.norm.logpdf(returns, scale=np.sqrt(variances))
    np.testing.assert_allclose(score(ONE, ONE_VALUES, returns, start_variance=3.0), expected)


@pytest.mark.parametrize(
    ("model", "values"),
    [
        (TWO, TWO_VALUES),
        (
            bm.MSGARCH(2, "garch", ["normal", "student"], "mixture", fixed={"alpha": 0.05}),
            {"omega": [0.1, 0.3], "beta": 0.8, "nu": [None, 5], "transition": [0.3, 0.7]},
        ),
        (
            bm.MSGARCH(1, "egarch", mean="ar1", init="unconditional"),
            dict(mu=0.1, phi=-0.1, omega=0.01, alpha=0.1, gamma=-0.1, beta=0.9, nu=7),
        ),
        (
            bm.MSGARCH(2, "garch", "normal", "level", priors="persistent"),
            {"level": [0.5, 3], "alpha": 0.1, "beta": 0.85, "transition": TWO_VALUES["transition"]},
        ),
    ],
    ids=["default", "unlike regimes", "egarch", "levels"],
)
def test_the_density_is_that_of_fix(model, values, returns):
    assert score(model, values, returns).sum() == pytest.approx(model.fix(returns, values).loglik)


@pytest.mark.parametrize(
    "change",
    [
        {"omega": [0.0, 0.1]},
        {"alpha": [-0.01, 0.05]},
        {"beta": [0.8, 0.91]},
        {"gamma": [-0.03, 0.1]},
        {"nu": [2.0, 8.0]},
        {"nu": [np.nan, 8.0]},
        {"transition": [[0.9, 0.2], [0.05, 0.95]]},
        {"transition": [[1.1, -0.1], [0.05, 0.95]]},
        {"transition": np.eye(2)},
    ],
    ids=str,
)
def test_what_fix_refuses_scores_minus_infinity(change, returns):
    with pytest.raises(bm.InputError):
        TWO.fix(returns, TWO_VALUES | change)
    assert (score(TWO, TWO_VALUES | change, returns) == -np.inf).all()


def test_what_is_not_stationary_is_drawn_only_by_an_explosive_model():
    values = ONE_VALUES | {"beta": 0.95}
    with pytest.warns(bm.DataWarning, match="not stationary"):
        assert np.isnan(pm.draw(Returns.dist(ONE, **values, steps=5), mode=FAST)).all()
    explosive = bm.MSGARCH(1, "garch", "normal", explosive=True)
    series = pm.draw(Returns.dist(explosive, **values, steps=5), mode=FAST)
    assert np.isfinite(score(explosive, values, series)).all()


@pytest.mark.parametrize(
    ("change", "start"),
    [
        ({"nu": None}, "nu is missing"),
        ({"delta": 2}, "no parameter delta"),
        ({"omega": [0.1, 0.2, 0.3]}, r"omega has shape \(3,\)"),
        ({"omega": pytensor.shared(np.ones(3))}, r"omega has shape \(3,\)"),
        ({"beta": pt.zeros((5, 2))}, r"beta has shape \(5, 2\)"),
        ({"transition": [0.5, 0.5]}, r"transition has shape \(2,\)"),
    ],
)
def test_an_error_lists_what_the_model_needs(change, start, no_compiling):
    needs = r"needs omega of shape \(2,\), alpha .* transition of shape \(2, 2\)"
    with pytest.raises(bm.InputError, match=f"{start}.*{needs}"):
        Returns.dist(TWO, **TWO_VALUES | change, steps=10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "number of days is missing"),
        ({"steps": 5, "observed": np.arange(4.0)}, "must agree"),
        ({"observed": [0.1, np.nan, 0.3]}, "missing|NaN"),
        ({"steps": 5, "start_variance": -1}, "positive"),
        ({"steps": 5, "exogenous": np.ones(5)}, "no use for exogenous"),
        ({"observed": np.arange(4.0), "total_size": 40}, "minibatches"),
    ],
)
def test_bad_options_are_refused(options, message, no_compiling):
    with pm.Model(), pytest.raises(bm.InputError, match=message):
        Returns("returns", ONE, **ONE_VALUES, **options)


@pytest.mark.parametrize(
    ("options", "first"),
    [({}, 2.0), ({"start_variance": 9.0}, 9.0), ({"like": np.tile([0.5, -0.5], 20)}, 0.25)],
)
def test_draws_have_the_variances_of_the_recursion(options, first):
    variable = Returns.dist(ONE, **ONE_VALUES, shape=(20_000, 40), **options)
    series = pm.draw(variable, random_seed=1, mode=FAST)
    expected = 2.0 + (first - 2.0) * 0.9 ** np.arange(40)
    np.testing.assert_allclose(series.var(axis=0), expected, rtol=0.05)


def test_the_gradient_is_that_of_finite_differences(returns):
    omega = pt.dvector()
    series = pt.dvector()
    variable = Returns.dist(TWO, **TWO_VALUES | {"omega": omega}, steps=50)
    density = pm.logp(variable, series).sum()
    outputs = [density, *pt.grad(density, [omega, series])]
    function = pytensor.function([omega, series], outputs, mode=Mode("py", "fast_run"))
    point = np.r_[0.02, 0.3, returns[:50]]

    def at(x):
        return function(x[:2], x[2:])

    slopes = [(at(point + h)[0] - at(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(52)]
    np.testing.assert_allclose(np.hstack(at(point)[1:]), slopes, rtol=1e-5, atol=1e-6)


def test_several_stand_in_one_model_and_follow_their_data(returns):
    with pm.Model(coords={"day": range(100)}) as built:
        data = pm.Data("data", returns[:100].to_numpy(), dims="day")
        Returns("first", TWO, **TWO_VALUES, observed=data, dims="day")
        Returns("second", ONE, **ONE_VALUES, observed=returns)
    second = ONE.fix(returns, ONE_VALUES).loglik
    function = built.compile_logp(mode=Mode("py", "fast_run"))
    for series in (returns[:100], 3 * returns[200:350]):
        pm.set_data({"data": series.to_numpy()}, built, coords={"day": range(len(series))})
        assert function({}) == pytest.approx(TWO.fix(series, TWO_VALUES).loglik + second)
        assert pm.draw(built["first"], mode=FAST).shape == series.shape


def test_exogenous_data_go_by_date_or_by_position(returns):
    model = bm.MSGARCH(covariates=["fear"])
    values = TWO_VALUES | {"slope_fear": [-1.0, 0.5]}
    table = pd.DataFrame({"fear": np.random.default_rng(0).normal(3, 2, 600)}, returns.index)
    series = returns[100:300]
    with pm.Model() as built:
        Returns("dated", model, **values, observed=series, exogenous=table)
        fear = pm.Data("fear", np.arange(200.0))
        Returns("changing", model, **values, observed=series, exogenous=fear)
        pm.set_data({"fear": table["fear"].to_numpy()[100:300]})
    expected = model.fix(series, values, exogenous=table).loglik
    scores = built.compile_logp(sum=False, mode=FAST)({})
    assert [x.sum() for x in scores] == pytest.approx([expected, expected])
    both = [pm.draw(built[x], random_seed=1, mode=FAST) for x in ("dated", "changing")]
    np.testing.assert_allclose(*both)


def test_a_series_that_is_not_observed_starts_at_a_possible_point():
    variable = Returns.dist(ONE, **ONE_VALUES, shape=(2, 30), start_variance=2.0)
    point = pm.distributions.distribution.support_point(variable).eval(mode=FAST)
    scores = pm.logp(variable, point).eval(mode=FAST)
    assert scores.shape == (2, 30)
    assert np.isfinite(scores).all()
    with pytest.warns(UserWarning, match="proper density"):
        pm.distributions.distribution.support_point(Returns.dist(ONE, **ONE_VALUES, steps=30))


def test_a_mixture_of_series_is_refused():
    model = bm.MSGARCH(1, "garch", "normal")
    parts = [
        bm.MarkovSwitchingGARCH.dist(model, omega=x, alpha=0.1, beta=0.8, steps=50)
        for x in (0.1, 0.5)
    ]
    with pytest.raises(bm.InputError, match="Mixture"):
        pm.logp(pm.Mixture.dist([0.5, 0.5], parts), np.ones(50))
