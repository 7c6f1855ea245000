"""Priors that are learned from many series, and those that are shipped."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayes_msgarch as bm

QUIET = {"random_seed": 1, "progressbar": False}
PLAIN = {"regimes": 1, "variance": "garch", "distribution": "normal"}


def garch(alpha, beta, days, rng):
    variance, returns = 1.0, []
    for z in rng.standard_normal(days):
        returns.append(variance**0.5 * z)
        variance = 1 - alpha - beta + alpha * returns[-1] ** 2 + beta * variance
    return pd.Series(returns, pd.bdate_range(end="2016-12-30", periods=days))


@pytest.fixture(scope="module")
def population():
    """Forty series in all sorts of units, and the true alpha and beta of each."""
    rng = np.random.default_rng(0)
    alphas = special.expit(rng.normal(-2.0, 0.3, 40))
    betas = (1 - alphas) * special.expit(rng.normal(2.5, 0.3, 40))
    pairs = enumerate(zip(alphas, betas, strict=True))
    series = {f"s{n}": garch(*x, 1500, rng) * 10 ** rng.uniform(-2, 1) for n, x in pairs}
    return series, alphas, betas


@pytest.fixture(scope="module")
def learned(population):
    return bm.learn_priors(bm.MSGARCH(**PLAIN, priors="weak"), population[0], **QUIET)


def test_it_recovers_the_population(population, learned):
    series, alphas, betas = population
    draws = bm.MSGARCH(**PLAIN, priors=learned).prior_predictive(series["s0"], 4000, random_seed=1)
    alpha, beta = (draws["prior"][x].to_numpy().ravel() for x in ("alpha", "beta"))
    quartiles = [0.25, 0.5, 0.75]
    assert np.quantile(alpha, quartiles) == pytest.approx(np.quantile(alphas, quartiles), abs=0.012)
    assert np.quantile(beta, quartiles) == pytest.approx(np.quantile(betas, quartiles), abs=0.025)
    assert np.corrcoef(alpha, beta)[0, 1] < -0.5


def test_it_is_free_of_units(population, learned):
    model = bm.MSGARCH(**PLAIN, priors=learned)
    short = population[0]["s1"][-120:]
    small, large = (model.fit(short * x, sampler="importance", **QUIET) for x in (1, 100))
    risks = [x.forecast()["value_at_risk"].to_numpy() for x in (small, large)]
    assert 100 * risks[0] == pytest.approx(risks[1], rel=1e-4)


def test_it_is_saved_printed_and_kept_in_a_fit(learned, tmp_path):
    learned.save(tmp_path / "prior.json")
    assert bm.load(tmp_path / "prior.json") == learned
    assert all(x in str(learned) for x in ("40 series", "2016-12-30", "alpha"))
    fit = bm.MSGARCH(1, priors="stocks").fit(
        bm.datasets.load("nasdaq")[-200:], sampler="importance", **QUIET
    )
    fit.save(tmp_path / "fit.nc")
    assert b"scatter" in (tmp_path / "fit.nc").read_bytes()
    assert bm.load(tmp_path / "fit.nc").model == fit.model


def test_another_model_or_frequency_is_refused(population, learned):
    series = population[0]["s0"]
    with pytest.raises(bm.InputError, match="learn_priors for this one"):
        bm.MSGARCH(1, priors=learned)
    with pytest.raises(bm.InputError, match="not learned for this model"):
        bm.MSGARCH(1, "egarch", priors="stocks")
    with pytest.raises(bm.InputError, match="this frequency"):
        bm.MSGARCH(**PLAIN, priors=learned).fit(series.resample("W-FRI").sum())


def test_a_backtest_on_days_that_taught_the_prior_says_so(population, learned):
    model = bm.MSGARCH(**PLAIN, priors=learned)
    with pytest.warns(UserWarning, match="prior") as said:
        bm.backtest(model, population[0]["s0"], 20, sampler="importance", **QUIET)
    assert "prior_saw_the_test" in [getattr(x.message, "code", "") for x in said]


def test_one_bad_series_fails_alone(population):
    series = {name: x[:400] for name, x in list(population[0].items())[:4]}
    model = bm.MSGARCH(**PLAIN, priors="weak")
    with pytest.warns(UserWarning, match="flat"):
        found = bm.learn_priors(model, series | {"flat": 0 * series["s0"]}, **QUIET)
    assert "4 series" in str(found)


def test_the_data_win_over_a_prior_that_does_not_suit_them(learned):
    odd = garch(0.6, 0.1, 3000, np.random.default_rng(1))
    with pytest.warns(UserWarning, match="prior") as said:
        fit = bm.MSGARCH(**PLAIN, priors=learned).fit(odd, **QUIET)
    assert "unlike_the_prior" in [getattr(x.message, "code", "") for x in said]
    assert fit.idata["posterior"]["alpha"].to_numpy().mean() == pytest.approx(0.6, abs=0.07)


def test_the_evidence_is_the_mean_likelihood_over_draws_from_the_prior(population, learned):
    series = population[0]["s2"][-100:]
    model = bm.MSGARCH(**PLAIN, priors=learned)
    draws = model.prior_predictive(series, 20_000, random_seed=1)["prior"]
    omega, alpha, beta = (draws[x].to_numpy().ravel() for x in ("omega", "alpha", "beta"))
    variance, total = np.var(series), 0
    for r in series:
        total = total - (np.log(2 * np.pi * variance) + r**2 / variance) / 2
        variance = omega + alpha * r**2 + beta * variance
    expected = special.logsumexp(total) - np.log(len(omega))
    for sampler in ("nuts", "importance"):
        fit = model.fit(series, sampler=sampler, **QUIET)
        found = bm.compare_models({"a": fit, "b": fit}, random_seed=1).summary()
        assert found["log_evidence"].iloc[0] == pytest.approx(expected, abs=0.05)


@pytest.mark.slow
def test_pymc_samples_the_same_posterior(population, learned):
    series = population[0]["s3"][-200:]
    model = bm.MSGARCH(**PLAIN, priors=learned)
    own, other = (model.fit(series, sampler=x, cores=1, **QUIET) for x in ("importance", "pymc"))
    spread = own.summary()["sd"]
    assert ((own.summary()["mean"] - other.summary()["mean"]).abs() <= 0.2 * spread).all()
