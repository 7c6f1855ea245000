import numpy as np
import pandas as pd
import pymc as pm
import pytest
from oracle import QUICK
from regressor_oracle import TRUTH, log_likelihood, market

import bayes_msgarch as bm
from bayes_msgarch import DataWarning, InputError

RANGES = ["fall", "rise"]
MODEL = bm.MSGARCH(1, "tgarch", "normal", variance_regressors=RANGES)
VALUES = {
    "mu": (0.03, -0.05),
    "phi": (0.1, -0.05),
    "theta": (-0.2, 0.1),
    "kappa": (0.08, -0.04),
    "omega": (0.03, 0.1),
    "level": (0.3, 1.2),
    "alpha": (0.03, 0.06),
    "gamma": (0.08, 0.04),
    "beta": (0.7, 0.6),
    "delta": (1.3, 1.6),
    "rho": (0.9, 0.85),
    "eta": (0.02, 0.03),
    "variance_fall": (0.1, 0.2),
    "variance_rise": (0.04, 0.02),
    "mean_rise": (0.05, -0.03),
    "mean_signal": (0.2, 0.1),
}
slow = pytest.mark.slow
short_chains = pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    returns, table = market(400, rng)
    return returns, table.assign(signal=rng.standard_normal(400))


def values_for(model):
    dims = model.definition.spec.dims
    values = {x: VALUES[x] if dims[x] else VALUES[x][0] for x in dims if x != "transition"}
    if model.regimes == 1:
        return {name: np.ravel(x)[0] for name, x in values.items()}
    mixed = model.switching == "mixture"
    return values | {"transition": [[0.7, 0.3]] * 2 if mixed else [[0.95, 0.05], [0.1, 0.9]]}


@pytest.mark.parametrize(
    ("regimes", "variance", "switching", "options"),
    [
        (1, "tgarch", "haas", {"mean": "arma11", "in_mean": "volatility"}),
        (1, "arch", "haas", {}),
        (1, "egarch", "haas", {"mean": "constant"}),
        (1, "aparch", "haas", {"in_mean": "variance"}),
        (1, "csgarch", "haas", {}),
        (2, "gjr", "haas", {"mean": "ar1", "switching_mean": True}),
        (2, "garch", "gray", {"in_mean": "volatility", "shared": ["variance_fall"]}),
        (2, "gjr", "klaassen", {"mean": "constant", "in_mean": "variance"}),
        (2, "garch", "mixture", {}),
        (2, "tgarch", "level", {"in_mean": "volatility"}),
        (2, "gjr", "level", {"shared": ["variance_rise"]}),
        (2, "egarch", "level", {}),
    ],
)
def test_the_likelihood_is_that_of_a_plain_loop(data, regimes, variance, switching, options):
    returns, table = (x[:80] for x in data)
    columns = {"variance_regressors": RANGES, "mean_regressors": ["signal", "rise"]}
    model = bm.MSGARCH(regimes, variance, "normal", switching, **columns, **options)
    values = values_for(model)
    expected = log_likelihood(model, values, returns.to_numpy(), table)
    assert model.fix(returns, values, exogenous=table).loglik == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("option", [{"covariates": ["fall"]}, {"transition": "given"}])
def test_regressors_go_with_transitions_that_vary(data, option):
    returns, table = data
    table = table[["fall"]] if "covariates" in option else table[["fall"]].assign(a=0.95, b=0.9)
    plain = bm.MSGARCH(2, "garch", "normal", variance_regressors=["fall"])
    values = values_for(plain)
    expected = log_likelihood(plain, values, returns.to_numpy(), table)
    if "covariates" in option:
        values["slope_fall"] = 0.0
    else:
        del values["transition"]
    model = bm.MSGARCH(2, "garch", "normal", variance_regressors=["fall"], **option)
    assert model.fix(returns, values, exogenous=table).loglik == pytest.approx(expected, rel=1e-11)


def test_the_ranges_coefficients_are_recovered():
    returns, table = market(6000, np.random.default_rng(1))
    found = MODEL.fit_ml(returns, exogenous=table).summary()
    for name in ("variance_fall", "variance_rise", "beta"):
        mean, error = found.loc[f"{name}[0]", ["mean", "se"]]
        assert abs(mean - TRUTH[name]) < 3 * error < 0.1
    assert not found.index.str.contains("persistence|long_run|lyapunov").any()


@slow
def test_the_posterior_recovers_the_mean_and_an_event():
    rng = np.random.default_rng(2)
    table = pd.DataFrame({"event": rng.random(5000) < 0.05, "signal": 40 * rng.normal(size=5000)})
    columns = {"variance_regressors": ["event"], "mean_regressors": ["signal"]}
    model = bm.MSGARCH(1, "garch", "normal", **columns, in_mean="volatility")
    truth = {"omega": 0.05, "alpha": 0.1, "beta": 0.75, "variance_event": 1.5}
    truth |= {"mean_signal": 0.004, "kappa": 0.2}
    path = model.simulate(truth, 5000, exogenous=table, random_seed=3)["returns"][0].to_numpy()
    found = model.fit(path, exogenous=table, draws=300, random_seed=1, progressbar=False).summary()
    found.index = found.index.str.removesuffix("[0]")
    for name, value in truth.items():
        assert abs(found.loc[name, "mean"] - value) < 3 * found.loc[name, "sd"] < value


@short_chains
@pytest.mark.parametrize(
    "variance", ["tgarch", *(pytest.param(x, marks=slow) for x in ("gjr", "aparch", "egarch"))]
)
def test_no_unit_changes_the_forecast(data, variance):
    returns, table = data
    columns = {"variance_regressors": RANGES, "mean_regressors": ["signal"]}
    if variance == "egarch":
        table = table.assign(**np.log(table[RANGES] + 0.5))
    model = bm.MSGARCH(1, variance, "normal", priors="weak", **columns, in_mean="variance")
    one = model.fit(returns, exogenous=table, **QUICK)
    other = model.fit(returns / 100, exogenous=table * [1e4, 1e-3, 7], **QUICK)
    risks = [x.forecast(0.05, [1, 3], paths=4000)["value_at_risk"] for x in (one, other)]
    np.testing.assert_allclose(risks[0], 100 * risks[1], rtol=1e-6)
    assert other.loglik == pytest.approx(one.loglik + len(returns) * np.log(100))


def test_a_fixed_coefficient_is_in_the_units_of_the_data(data):
    returns, table = data
    table = table * 50
    free = MODEL.fit_ml(returns, exogenous=table)
    fixed = {"variance_fall": free.summary().loc["variance_fall[0]", "mean"]}
    model = bm.MSGARCH(1, "tgarch", "normal", variance_regressors=RANGES, fixed=fixed)
    assert model.fit_ml(returns, exogenous=table).loglik == pytest.approx(free.loglik, abs=1e-4)


@slow
@short_chains
def test_the_persistent_prior_counts_the_ranges_as_memory(data):
    returns, table = data
    model = bm.MSGARCH(
        2, "tgarch", "normal", "level", priors="persistent", variance_regressors=RANGES
    )
    fit = model.fit(returns, exogenous=table, **QUICK)
    prior = model.prior_predictive(returns, 200, exogenous=table, random_seed=1).prior
    for draws in (fit.idata.posterior, prior):
        own = (draws["alpha"] + draws["gamma"] / 2) * np.sqrt(2 / np.pi) + draws["beta"]
        passed = sum(draws[f"variance_{x}"] * table[x].mean() for x in RANGES) / np.std(returns)
        assert 0.9 < (own + passed).max() <= 0.95 + 1e-9


@slow
def test_the_evidence_prefers_the_ranges_in_any_unit():
    returns, table = market(1500, np.random.default_rng(4))
    options = {"draws": 500, "random_seed": 1, "progressbar": False}
    model = bm.MSGARCH(1, "tgarch", "normal", priors="weak", variance_regressors=RANGES)
    fits = [model.fit(returns, exogenous=table * unit, **options) for unit in (1, 1000)]
    one, other = (x.log_evidence()["log_evidence"] for x in fits)
    closes = bm.MSGARCH(1, "tgarch", "normal", priors="weak").fit(returns, **options)
    assert one == pytest.approx(other, abs=0.05)
    assert one > closes.log_evidence()["log_evidence"] + 3
    tables = [x.prior_sensitivity(horizon=1)["prior"] for x in fits]
    np.testing.assert_allclose(*tables, atol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variance_regressors": ["a b"]}, "letters, digits"),
        ({"variance_regressors": ["a"], "init": "unconditional"}, "no unconditional variance"),
        ({"in_mean": "log"}, "in_mean"),
        ({"in_mean": "variance", "distribution": "stable"}, "infinite"),
        (
            {"variance": ["gjr", "tgarch"], "variance_regressors": "a", "shared": "variance_a"},
            "different powers",
        ),
        ({"variance": "aparch", "variance_regressors": "a", "shared": "variance_a"}, "delta too"),
    ],
)
def test_options_without_a_meaning_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        bm.MSGARCH(**options)


def test_bad_regressors_are_refused_before_anything_compiles(data, no_compiling):
    returns, table = data
    cases = {
        "needs the regressors fall, rise": None,
        "could make the variance negative": table.assign(fall=table["signal"]),
        "rise is constant": table.assign(rise=1.0),
        "infinite value": table.assign(rise=np.inf),
        "no row for": table[:-1],
        "was not known then": table.assign(rise=table["rise"].shift()),
        "11 days in a row": table.drop(table.index[50:61]),
        "looks like a dummy": table.assign(rise=1.0 * (table["rise"] > 1)).drop(table.index[9]),
    }
    for message, exogenous in cases.items():
        with pytest.raises(InputError, match=message):
            MODEL.fit(returns, exogenous=exogenous)


def test_a_gap_takes_the_last_known_value(data):
    returns, table = data
    gappy = table.drop(table.index[[20, 21, 300]])
    with pytest.warns(DataWarning, match="lacks 3 of the 400 days"):
        fit = MODEL.fix(returns, TRUTH, exogenous=gappy)
    filled = gappy.reindex(table.index).ffill()
    assert fit.loglik == pytest.approx(log_likelihood(MODEL, TRUTH, returns.to_numpy(), filled))


def test_a_regressor_far_from_zero_is_spoken_of(data):
    returns, table = data
    model = bm.MSGARCH(1, "arch", "normal", mean="constant", mean_regressors=["signal"])
    with pytest.warns(DataWarning, match="signal stays far from 0"):
        model.fit_ml(returns, exogenous=table + 10)


@slow
def test_pymc_scores_the_same_model(data):
    returns, table = data
    table = table * 30
    columns = {"variance_regressors": RANGES, "mean_regressors": ["signal"]}
    model = bm.MSGARCH(1, "tgarch", "normal", priors="weak", **columns, in_mean="volatility")
    values = {x: v / 30 if "_" in x else v for x, v in values_for(model).items()}
    expected = log_likelihood(model, values, returns.to_numpy(), table)
    own = bm.MarkovSwitchingGARCH.dist(model, like=returns, exogenous=table, **values)
    assert pm.logp(own, returns.to_numpy()).sum().eval() == pytest.approx(expected)

    point = model.fix(returns, values, exogenous=table).idata.posterior["coordinates"][0, 0]
    assert abs(point).max() < 20
    built = model.build(returns, exogenous=table)
    score = built.compile_logp(built.observed_RVs)({"coordinates": point.to_numpy()})
    assert score == pytest.approx(expected)
    with pm.Model():
        variables = model.prior_variables(returns, exogenous=table, variance_fall=0.004)
    drawn = pm.draw(variables["variance_rise"], 50, random_seed=1) * table["rise"].mean()
    assert 0.1 < np.median(drawn) / np.std(returns) < 0.35  # a half-normal of scale 0.3
