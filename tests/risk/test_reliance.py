"""Forecasts that the prior, a limit or the search would otherwise decide in silence."""

import warnings
from dataclasses import replace
from pathlib import Path

import arviz
import numpy as np
import pytest
from oracle import QUICK

import bayes_msgarch as bm
from bayes_msgarch.inference.modes import find_modes
from bayes_msgarch.inference.posterior import Posterior
from bayes_msgarch.model.stationarity import forgets_its_start
from bayes_msgarch.risk.predictive import tomorrow

SEEDED = {"random_seed": 1, "progressbar": False}
LIFTED = bm.Priors(gamma={"lower": -2})
NO_CEILING = bm.Priors(variance_ceiling=False)
ONE = {"omega": 0.03, "alpha": 0.02, "gamma": 0.15, "beta": 0.87, "nu": 7}


@pytest.fixture(scope="module")
def sp500():
    return bm.datasets.load("sp500")


def shortfall(fit):
    return fit.forecast(0.01, 10, paths=40_000)["expected_shortfall"].item()


@pytest.fixture(scope="module")
def unbounded(sp500):
    return bm.MSGARCH(priors=NO_CEILING).fit(sp500[-250:], **SEEDED)


def test_the_ceiling_keeps_an_unvisited_regime_from_ruling_es(sp500, unbounded):
    default, one = (bm.MSGARCH(k).fit(sp500[-250:], **SEEDED) for k in (2, 1))
    assert shortfall(default) / shortfall(one) < 1.2
    with pytest.warns(bm.DataWarning, match="10-day ES at 1% is .* hardly visited"):
        assert shortfall(unbounded) / shortfall(one) > 1.5
    largest = sp500[-250:].abs().max()
    assert default.estimate.filter.properties["long_run_variance"].max() < largest**2 / 2 * (
        1 + 1e-6
    )


@pytest.mark.slow
def test_sensitivity_report_and_backtest_name_the_unvisited_regime(unbounded, tmp_path):
    found = unbounded.prior_sensitivity()["diagnosis"]
    assert found["expected_shortfall[0.01, 10 days]"] == "unvisited regime"
    with warnings.catch_warnings(action="ignore"):
        page = bm.write_report(unbounded, tmp_path / "r.html", test_size=20, **QUICK).read_text(
            "utf-8"
        )
    assert "10-day ES at 99%" in page[page.index('role="alert"') : page.index("Current regime")]
    with pytest.warns(bm.DataWarning, match="in 1 of its 1 fits.* hardly visited"):
        bm.backtest(unbounded.model, unbounded.returns, 20, 0.01, None, horizon=10, **SEEDED)


@pytest.mark.parametrize("variance", ["garch", "egarch", "tgarch", "aparch", "csgarch"])
def test_the_ceiling_holds_in_every_equation(variance, returns):
    model = bm.MSGARCH(2, variance, "normal")
    posterior = Posterior(model.definition.prior, returns.to_numpy())
    points = np.random.default_rng(0).normal(size=(50, posterior.coordinates.size))
    points[:, :2] = 30  # each omega at its upper end
    source = bm.MSGARCH(1).fix(returns, ONE).estimate.filter
    source = replace(source, spec=model.definition.spec, draws=posterior.parameters(points))
    largest = np.max(source.properties["long_run_variance"])
    assert largest == pytest.approx(returns.abs().max() ** 2 / 2, rel=1e-5)


def test_a_fit_saved_earlier_keeps_its_prior():
    old = bm.load(Path(__file__).parents[1] / "stored" / "format2-pymc5-two-regime-fit.nc")
    assert old.model == bm.MSGARCH(priors=NO_CEILING)
    assert old.model.definition.prior.ceilings(old.returns.to_numpy()).tolist() == [0, 0]


@pytest.mark.parametrize("variance", ["gjr", "tgarch"])
def test_with_gamma_lifted_either_quotation_has_the_same_risk(variance, sp_sample):
    model = bm.MSGARCH(1, variance, "skew_student", priors=LIFTED)
    plain, mirrored = model.fit_ml(sp_sample), model.fit_ml(-sp_sample)
    assert mirrored.loglik == pytest.approx(plain.loglik, abs=1e-3)
    long = plain.forecast()["value_at_risk"]
    np.testing.assert_allclose(-mirrored.forecast(position="short")["value_at_risk"], long, 1e-3)


@pytest.mark.parametrize("variance", ["gjr", "tgarch"])
@pytest.mark.parametrize("shared", [(), ("gamma",), ("beta",)])
def test_lifted_limits_reach_exactly_the_admissible_region(variance, shared, returns):
    """Independent draws by rejection all have coordinates, and all coordinates are admissible."""
    model = bm.MSGARCH(2, variance, "normal", priors=LIFTED, shared=shared)
    posterior, rng = Posterior(model.definition.prior, returns.to_numpy()), np.random.default_rng(0)
    z = np.sort(rng.standard_normal(20_000))[5::10]
    z = np.r_[z, -z] / z.std()

    def growth(x):
        alpha, gamma, beta = (
            np.reshape(x[k], (len(x[k]), -1, 1)) for k in ("alpha", "gamma", "beta")
        )
        response = alpha + gamma * (z < 0)
        each = beta + response * z**2 if variance == "gjr" else (beta + response * abs(z)) ** 2
        return each.mean(axis=2).max(axis=1), response.min(axis=(1, 2))

    points = rng.normal(0, 2, (300, posterior.coordinates.size))
    admitted = np.isfinite(posterior(points)["log_posterior"])
    rate, response = growth(posterior.parameters(points[admitted]))
    assert admitted.mean() > 0.5
    assert (rate.max() < 1.005, response.min() >= 0) == (True, True)

    draws = posterior.parameters(np.zeros((1500, posterior.coordinates.size)))
    draws["omega"][:] = 0.04 * returns.std() ** (2 if variance == "gjr" else 1)
    for name, low in (("alpha", 0), ("gamma", -1), ("beta", 0)):
        draws[name] = rng.uniform(low, 0.8, draws[name].shape)
    rate, response = growth(draws)
    inside = {name: x[(rate < 0.97) & (response > 0)] for name, x in draws.items()}
    back = posterior.parameters(posterior.points(inside))
    assert (inside["gamma"] < -0.3).any()
    for name in ("alpha", "gamma", "beta"):
        np.testing.assert_allclose(back[name], inside[name], atol=1e-9)


def test_a_response_cannot_be_negative(returns):
    assert np.isfinite(bm.MSGARCH(1).fix(returns, ONE | {"gamma": -0.02}).loglik)
    for explosive in (False, True):
        with pytest.raises(bm.InputError, match=r"gamma\[0\] is -0.03.* at least -0.02"):
            bm.MSGARCH(1, explosive=explosive).fix(returns, ONE | {"gamma": -0.03})


@pytest.mark.parametrize("regimes", [1, 2])
def test_data_that_press_on_gamma_warn(regimes, sp_sample):
    for estimate in (lambda m, x: m.fit(x, **SEEDED), bm.MSGARCH.fit_ml)[: 3 - regimes]:
        with pytest.warns(bm.DataWarning, match="gamma.* lower limit of 0"):
            fit = estimate(bm.MSGARCH(regimes), -sp_sample[:1200])
        with pytest.warns(bm.DataWarning, match="gamma.* lower limit of 0"):
            fit.forecast()


def test_returns_without_asymmetry_seldom_warn():
    paths = bm.MSGARCH(1).simulate(ONE | {"alpha": 0.1, "gamma": 0}, 1000, 40, random_seed=0)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for path in paths["returns"].to_numpy():
            bm.MSGARCH(1).fit_ml(path)
    assert sum("gamma" in str(x.message) for x in caught) <= 3


def test_a_limit_that_the_data_press_against_warns(sp_sample):
    model = bm.MSGARCH(1, priors=bm.Priors(nu={"lower": 20}))
    with pytest.warns(bm.DataWarning, match=r"nu\[0\] against its lower limit of 20"):
        table = model.fit(sp_sample, **SEEDED).prior_sensitivity(0.01, horizon=1)
    flagged = table.index[table["diagnosis"] == "held by a limit"]
    assert list(flagged) == ["nu[0]", "value_at_risk[0.01]", "expected_shortfall[0.01]"]
    with pytest.warns(bm.DataWarning, match="lower limit of 20"):
        model.fit_ml(sp_sample)


def test_one_wild_draw_rules_no_volatility(fit):
    draws = {name: x.copy() for name, x in fit.estimate.filter.draws.items()}
    draws["omega"][0] = 1e9
    wild = tomorrow(replace(fit.estimate.filter, draws=draws)).deviation()
    assert wild == pytest.approx(tomorrow(fit.estimate.filter).deviation(), rel=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")
def test_two_regime_egarch_keeps_its_volatility_near_its_bounds(sp500):
    model = bm.MSGARCH(2, "egarch", "ged", priors=NO_CEILING)
    with warnings.catch_warnings(action="ignore"):
        fit = model.fit(sp500["2021":], "ram", draws=1000, **SEEDED)
    found = fit.forecast(0.05, [1, 5], paths=20_000)
    assert (found["volatility"] < 1.1 * found["volatility_upper"]).all()
    for table in (fit.variance_forecast(5, paths=20_000), fit.conditional_volatility()):
        assert (table.filter(["variance", "volatility"]).squeeze() < 1.2 * table["upper"]).all()
    assert fit.standardised_residuals().std() == pytest.approx(1, abs=0.1)


def test_no_collapsed_filter_counts_as_converged(sp500):
    returns = sp500[:"2019-12"]
    with pytest.warns(bm.ConvergenceWarning), warnings.catch_warnings():  # noqa: PT031
        warnings.filterwarnings("ignore", category=bm.DataWarning)
        options = {"window_size": 100, "sampler": "ml", **SEEDED}
        result = bm.backtest(bm.MSGARCH(1, "egarch"), returns, 140, 0.01, 7, "rolling", **options)
    days = result.forecasts.squeeze().to_dataframe()
    ratio = -days["value_at_risk"] / returns.rolling(100).std().shift()[days.index]
    assert ratio[days["converged"]].between(0.25, 20).all()
    assert 0.3 < days["converged"].mean() < 1


def test_a_filter_that_amplifies_its_start_is_told_from_one_that_forgets(returns):
    for alpha, forgets in ((0.15, True), (-0.01, False)):
        values = {"omega": 0, "alpha": alpha, "gamma": 0, "beta": 0.9999}
        source = bm.MSGARCH(1, "egarch", "normal").fix(returns[:60], values).estimate.filter
        assert forgets_its_start(source).tolist() == [forgets]


def test_every_seed_finds_the_lasting_regimes_of_the_nineties(sp500):
    posterior = Posterior(bm.MSGARCH().definition.prior, sp500["1992":"2001"].to_numpy())
    for seed in range(5):
        centres = np.array([x.centre for x in find_modes(posterior, np.random.default_rng(seed))])
        assert (posterior.parameters(centres)["transition"][:, 1, 1] > 0.98).any()


def test_the_arma_maximum_is_found_on_its_ridge(sp500):
    returns = sp500["1991":"2000"]
    held = bm.MSGARCH(1, "garch", mean="arma11", fixed={"phi": 0.87}).fit_ml(returns)
    for seed in range(3):
        free = bm.MSGARCH(1, "garch", mean="arma11").fit_ml(returns, random_seed=seed)
        assert free.loglik >= held.loglik - 1e-3


def test_arviz_compares_models_whose_first_day_tells_nothing(returns):
    fits = {x: bm.MSGARCH(1, "garch", x).fit(returns, **SEEDED) for x in ("normal", "student")}
    with warnings.catch_warnings(action="error", category=UserWarning):
        data = {name: fit.compute_log_likelihood() for name, fit in fits.items()}
        assert arviz.loo(data["normal"], pointwise=True).pareto_k[0] < 0.7
    with warnings.catch_warnings(action="ignore"):
        assert list(arviz.compare(data).index) == ["student", "normal"]
