"""Higher orders of the variance and the mean, against `arch`, statsmodels and plain loops."""

import numpy as np
import pymc as pm
import pytest
from arch.univariate import GARCH, StudentsT
from scipy import signal, stats
from statsmodels.tsa.arima.model import ARIMA
from user import main

import bayes_msgarch as bm

WEIGHTS = {"alpha": (0.04, 0.03, 0.01), "gamma": (0.08, 0.02, 0.01), "beta": (0.5, 0.2, 0.1)}


def lags(name, values):
    return {name + str(lag) * (lag > 1): x for lag, x in enumerate(values, 1)}


def weights(variance, p, q):
    counts = {"alpha": p, "gamma": p * (variance == "gjr"), "beta": q}
    return {"omega": 0.05} | {
        name: x for kind, n in counts.items() for name, x in lags(kind, WEIGHTS[kind][:n]).items()
    }


@pytest.mark.parametrize(
    ("variance", "p", "q"), [("garch", 2, 1), ("garch", 3, 0), ("gjr", 1, 2), ("gjr", 3, 3)]
)
def test_the_likelihood_and_the_forecast_are_those_of_arch(variance, p, q, returns):
    values = weights(variance, p, q)
    model = bm.MSGARCH(1, variance, order=(p, q), init="presample")
    fit = model.fix(returns, values | {"nu": 7})
    theirs = GARCH(p, p * (variance == "gjr"), q)
    residuals, variances = returns.to_numpy(copy=True), np.empty(len(returns))
    arguments = np.mean(residuals**2), theirs.variance_bounds(residuals)
    parameters = np.array(list(values.values()))
    theirs.compute_variance(parameters, residuals, variances, *arguments)
    assert fit.loglik == pytest.approx(
        StudentsT().loglikelihood([7], residuals, variances), abs=1e-8
    )
    ahead = theirs.forecast(parameters, residuals, *arguments, horizon=6).forecasts[-1]
    np.testing.assert_allclose(fit.variance_forecast(6)["variance"], ahead, rtol=1e-10)


@pytest.mark.parametrize("switching", ["haas", "gray", "klaassen", "level"])
def test_later_lags_of_zero_leave_the_first_order_under_every_rule(switching, returns):
    values = weights("gjr", 1, 1) | {"nu": 7, "transition": [[0.95, 0.05], [0.1, 0.9]]}
    del values["omega"]
    values["level" if switching == "level" else "omega"] = [0.2, 1.1]
    zeros = {"alpha2": 0, "gamma2": 0, "beta2": 0}
    higher = bm.MSGARCH(switching=switching, order=(2, 2)).fix(returns, values | zeros)
    assert higher.loglik == pytest.approx(
        bm.MSGARCH(switching=switching).fix(returns, values).loglik
    )


def test_the_closed_form_with_regimes_agrees_with_simulation(returns):
    values = weights("gjr", 2, 2) | {"omega": [0.05, 0.5], "transition": [[0.9, 0.1], [0.2, 0.8]]}
    fit = bm.MSGARCH(2, "gjr", "normal", order=(2, 2)).fix(returns, values)
    exact, simulated = (fit.variance_forecast(6, method=x) for x in ("auto", "simulation"))
    assert (abs(exact["variance"] - simulated["variance"]) < 4 * simulated["mcse"]).all()


def test_a_second_lag_is_recovered_within_a_stationary_prior():
    model = bm.MSGARCH(1, "garch", "normal", order=(2, 1))
    truth = {"omega": 0.1, "alpha": 0.05, "alpha2": 0.2, "beta": 0.65}
    returns = model.simulate(truth, 4000, random_seed=0)["returns"].to_numpy()[0]
    found = model.fit(returns, random_seed=1, progressbar=False).summary().iloc[:4]
    assert (abs(found["mean"] - list(truth.values())) < 3 * found["sd"]).all()
    assert found["lower"]["alpha2[0]"] > 0.1
    prior = model.prior_predictive(returns, random_seed=0)["prior"]
    assert 0.98 < (prior["alpha"] + prior["alpha2"] + prior["beta"]).max() < 1


@pytest.mark.parametrize(
    ("mean", "phi", "theta"),
    [("ar3", (0.3, -0.2, 0.1), ()), ("ma2", (), (0.4, 0.2)), ("arma21", (1.2, -0.4), (-0.5,))],
)
def test_an_arma_mean_has_the_residuals_of_a_linear_filter(mean, phi, theta, returns):
    values = {"mu": 0.05, "omega": 1.0, "alpha": 0.0} | lags("phi", phi) | lags("theta", theta)
    fit = bm.MSGARCH(1, "arch", "normal", mean=mean).fix(returns, values)
    centred = returns - 0.05 / (1 - sum(phi))
    residuals = signal.lfilter([1, *-np.array(phi)], [1, *theta], centred)
    scales = np.r_[returns.std(ddof=0), np.ones(len(returns) - 1)]
    assert fit.loglik == pytest.approx(stats.norm.logpdf(residuals, 0, scales).sum(), abs=1e-8)


def test_an_arma_estimate_is_that_of_statsmodels():
    noise = np.random.default_rng(0).standard_normal(3000)
    returns = signal.lfilter([1, 0.4], [1, -0.5, 0.3], noise)
    model = bm.MSGARCH(1, "arch", "normal", mean="arma21", fixed={"alpha": 0})
    ours = model.fit_ml(returns).summary().loc[["phi", "phi2", "theta"]]
    theirs = ARIMA(returns, order=(2, 0, 1)).fit()
    np.testing.assert_allclose(ours["mean"], theirs.params[1:4], atol=0.003)
    np.testing.assert_allclose(ours["se"], theirs.bse[1:4], rtol=0.1)


def test_the_pymc_distribution_takes_them(returns):
    model = bm.MSGARCH(1, "garch", "normal", mean="ar2", order=(2, 1))
    values = weights("garch", 2, 1) | {"mu": 0, "phi": 0.2, "phi2": 0.1}
    found = [
        pm.logp(bm.MarkovSwitchingGARCH.dist(model, **x, steps=600), returns)
        .sum()
        .eval(mode="FAST_COMPILE")
        for x in (values, values | {"phi2": 0.9})
    ]
    assert found == pytest.approx([model.fix(returns, values).loglik, -np.inf])


def test_the_mean_is_held_stationary_and_invertible(returns):
    model = bm.MSGARCH(1, "arch", "normal", mean="arma32")
    prior = model.prior_predictive(returns, 200, random_seed=0)["prior"]
    for sign, names in ((-1, ["phi", "phi2", "phi3"]), (1, ["theta", "theta2"])):
        rows = np.column_stack([sign * np.ravel(prior[name]) for name in names])
        assert 0.98 < max(abs(np.roots([1, *row])).max() for row in rows) < 1
    values = {"mu": 0, "phi": 0.7, "phi2": 0.4, "omega": 1, "alpha": 0}
    with pytest.raises(bm.InputError, match="the mean is not stationary"):
        bm.MSGARCH(1, "arch", "normal", mean="ar2").fix(returns, values)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 2}, "two numbers of lags"),
        ({"order": (0, 1)}, "from 1 to 5"),
        ({"order": (2, 1), "variance": "egarch"}, "egarch has one lag"),
        ({"order": (1, 0), "persistence_regressors": "x"}, "which this order lacks"),
        ({"mean": "ar6"}, "up to 5 lags"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(bm.InputError, match=message):
        bm.MSGARCH(**options)


def test_the_command_and_a_file_keep_the_orders(returns, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    returns.rename("return").to_csv("returns.csv")
    line = "fit returns.csv --regimes 1 --order 2 1 --mean ar2 --sampler ml -o fit.nc"
    assert main(line.split()) == 0
    assert "gjr(2,1) variance" in capsys.readouterr().out
    assert bm.load("fit.nc").model == bm.MSGARCH(1, order=(2, 1), mean="ar2")
