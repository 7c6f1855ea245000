"""The start one step before the first return."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from arch import arch_model
from oracle import random_exogenous, random_parameters, sum_over_paths
from pytensor.compile.mode import Mode
from scipy import integrate, optimize, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from user import main

import bayes_msgarch as bm
from bayes_msgarch.inference.posterior import Posterior
from bayes_msgarch.model import filtering

GARCH = bm.MSGARCH(1, "garch", "normal", mean="constant", init="presample")
VALUES = {"mu": 0.7, "omega": 0.2, "alpha": 0.1, "beta": 0.8}  # mu is far from the sample's mean
PLAIN = Mode("py", None)
# Between them, every equation, mean and rule.
MODELS = [
    replace(model, init="presample")
    for model in (
        bm.MSGARCH(2, "gjr", "skew_normal", "haas", "zero", explosive=True),
        bm.MSGARCH(2, "egarch", "ged", "gray", "arma11", switching_mean=True, covariates=["a"]),
        bm.MSGARCH(2, "aparch", "student", "klaassen", "ar1", transition="given"),
        bm.MSGARCH(3, ["arch", "tgarch", "csgarch"], "normal", "mixture", "constant"),
        bm.MSGARCH(2, "tgarch", ["normal", "ged"], "level", "constant", switching_mean=True),
    )
]


def daily_scores(parameters, returns):
    """GARCH(1,1) as Fiorentini, Calzolari and Panattoni start it."""
    mu, omega, alpha, beta = parameters
    residuals = np.asarray(returns) - mu
    variances = [omega + (alpha + beta) * np.mean(residuals**2)]
    for residual in residuals[:-1]:
        variances.append(omega + alpha * residual**2 + beta * variances[-1])
    return -(np.log(2 * np.pi * np.array(variances)) + residuals**2 / variances) / 2


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.switching)
def test_the_filter_equals_a_sum_over_all_paths(model):
    rng = np.random.default_rng(4)
    returns = rng.standard_t(4, 6) + 0.5
    values = random_parameters(model, rng)
    exogenous = random_exogenous(model, 6, rng)
    fit = model.fix(returns, values, exogenous=exogenous)
    brute = sum_over_paths(model, values, returns, exogenous)
    assert fit.loglik == pytest.approx(brute["loglik"], abs=1e-9, rel=0)
    found = fit.estimate.filter.run("variance")["variance"][0]
    np.testing.assert_allclose(found, brute["variance"], rtol=1e-9)


@pytest.mark.parametrize("model", [GARCH, MODELS[-1]], ids=["garch", "level"])
def test_the_samplers_see_the_likelihood_of_fix_and_its_slope(model, returns):
    sample = returns.to_numpy()[:60] + 0.5
    likelihood = Posterior(model.definition.prior, sample, terms="likelihood")
    point = np.random.default_rng(0).normal(0, 0.3, likelihood.coordinates.size)
    values = {name: x[0] for name, x in likelihood.parameters(point[None]).items()}
    found = likelihood(point)
    in_units = found["log_posterior"] - len(sample) * np.log(sample.std())
    assert in_units == pytest.approx(model.fix(sample, values).loglik, abs=1e-5)
    slope = approx_fprime(point, lambda x: likelihood(x)["log_posterior"], centered=True)
    np.testing.assert_allclose(found["d_point"], slope, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(
    ("variance", "options", "values"),
    [
        ("arch", {"vol": "ARCH"}, {"omega": 0.8, "alpha": 0.3}),
        ("garch", {}, {"omega": 0.2, "alpha": 0.1, "beta": 0.8}),
        ("gjr", {"o": 1}, {"omega": 0.2, "alpha": 0.05, "gamma": 0.1, "beta": 0.8}),
        (
            "egarch",
            {"vol": "EGARCH", "o": 1},
            {"omega": 0.02, "alpha": 0.1, "gamma": -0.1, "beta": 0.9},
        ),
    ],
)
def test_one_regime_equals_arch_with_that_backcast(variance, options, values, returns):
    residuals = returns.to_numpy() - 0.7
    process = arch_model(residuals, **options).volatility
    backcast = process.backcast_transform(np.mean(residuals**2))
    bounds = np.tile([0, np.inf], (len(returns), 1))
    theirs = np.empty(len(returns))
    process.compute_variance(np.array([*values.values()]), residuals, theirs, backcast, bounds)
    fit = replace(GARCH, variance=variance).fix(returns, values | {"mu": 0.7})
    np.testing.assert_allclose(fit.conditional_volatility()["volatility"] ** 2, theirs, rtol=1e-10)


def test_the_maximum_and_its_errors_are_those_of_a_plain_computation(sp_sample):
    returns = sp_sample[:600]  # whose peak is inside the limits

    def total(parameters):
        return daily_scores(parameters, returns).sum()

    def slope(parameters):
        return approx_fprime(parameters, total, centered=True)

    ours = GARCH.fit_ml(returns).summary().iloc[:4]
    peak = optimize.root(slope, ours["mean"].round(2)).x
    np.testing.assert_allclose(ours["mean"], peak, rtol=1e-5)
    covariance = np.linalg.inv(-approx_hess(peak, total, 1e-5))
    scores = approx_fprime(peak, daily_scores, args=(returns,), centered=True)
    np.testing.assert_allclose(ours["se"], np.diag(covariance) ** 0.5, rtol=1e-3)
    robust = np.linalg.norm(scores @ covariance, axis=0)
    np.testing.assert_allclose(ours["robust_se"], robust, rtol=1e-3)


def test_a_filter_that_runs_in_blocks_starts_from_the_whole_sample(returns, monkeypatch):
    monkeypatch.setattr(filtering, "BLOCK_SIZE", 16)
    blocks = GARCH.fix(returns, VALUES).estimate.filter.in_sample("log_likelihood")
    found = np.concatenate([block["log_likelihood"][0] for _, block in blocks])
    np.testing.assert_allclose(found, daily_scores(VALUES.values(), returns))


@pytest.mark.filterwarnings("ignore:There are only")
def test_a_backtest_does_not_look_ahead(returns):
    # With so long a memory, the start still shows on the test days.
    model = replace(GARCH, fixed={"alpha": 0.01, "beta": 0.98})
    known = returns[:80]
    changed = known.copy()
    changed.iloc[-5:] += 2
    plain, moved = (
        bm.backtest(model, x, 20, 0.05, 10, sampler="ml", random_seed=0, progressbar=False)
        .forecasts["value_at_risk"]
        .to_numpy()
        .ravel()
        for x in (known, changed)
    )
    np.testing.assert_array_equal(plain[:-4], moved[:-4])
    assert (plain[-4:] != moved[-4:]).all()
    alone = model.fit_ml(known[:60]).forecast(0.05)["value_at_risk"].item()
    assert plain[0] == pytest.approx(alone, rel=1e-5)


def test_an_update_starts_from_the_longer_sample(returns):
    updated = GARCH.fix(returns[:20], VALUES).update(returns[:30])
    assert updated.loglik == pytest.approx(daily_scores(VALUES.values(), returns[:30]).sum())


@pytest.mark.parametrize(("start_variance", "first"), [(3.0, 0.2 + 0.9 * 3), (None, 2.0)])
def test_a_simulation_takes_a_step_from_its_start_variance(start_variance, first):
    paths = GARCH.simulate(VALUES, 2, 3, start_variance=start_variance, random_seed=0)
    np.testing.assert_allclose(paths["volatility"][:, 0] ** 2, first)


def test_the_pymc_distribution_scores_from_the_series_or_from_a_given_start(returns):
    series = returns.to_numpy()

    def score(**options):
        variable = bm.MarkovSwitchingGARCH.dist(GARCH, **VALUES, steps=len(series), **options)
        return pm.logp(variable, series).eval(mode=PLAIN)

    np.testing.assert_allclose(score(), daily_scores(VALUES.values(), series))
    first = stats.norm.logpdf(series[0], 0.7, (0.2 + 0.9 * 3) ** 0.5)
    assert score(start_variance=3.0)[0] == pytest.approx(first)


def test_a_stable_law_starts_from_its_mean_size(returns):
    model = bm.MSGARCH(1, "tgarch", "stable", init="presample")
    values = {"omega": 0.1, "alpha": 0.1, "gamma": 0.0, "beta": 0.8, "stability": 1.8}
    law = bm.innovation("stable", stability=1.8)
    size = 2 * integrate.quad(lambda z: z * law.pdf(z), 0, np.inf)[0]
    first = model.fix(returns, values).estimate.filter.run("variance")["variance"][0, 0, 0]
    expected = 0.1 + (0.1 * size + 0.8) * np.mean(returns**2) ** 0.5
    assert first**0.5 == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"variance_regressors": ["a"]}, "no row for that day"),
        ({"mean_regressors": ["a"]}, "no row for that day"),
        ({"in_mean": "variance"}, "depend on the start"),
        ({"distribution": "stable"}, "for gjr is infinite"),
        (
            {"variance": ["tgarch", "csgarch"], "distribution": "skew_stable"},
            "for csgarch is infinite",
        ),
    ],
)
def test_what_has_no_such_start_is_refused(options, reason):
    with pytest.raises(bm.InputError, match=reason):
        bm.MSGARCH(init="presample", **options)


def test_the_command_and_its_file_keep_the_start(returns, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (100 * np.exp(returns.cumsum() / 100)).rename("close").to_csv("prices.csv")
    model = "--regimes 1 --variance garch --distribution normal --mean constant --init presample"
    assert main(f"fit prices.csv {model} --sampler ml -o fit.nc".split()) == 0
    assert "presample start" in capsys.readouterr().out
    fit = bm.load("fit.nc")
    assert fit.model == GARCH
    estimates = fit.summary()["mean"].iloc[:4]
    assert fit.loglik == pytest.approx(daily_scores(estimates, fit.returns).sum())
