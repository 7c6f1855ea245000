import dataclasses
import warnings
from functools import partial

import arviz
import numpy as np
import pandas as pd
import pytest
from oracle import TRUTH, density, integral
from scipy import stats
from statsmodels.regression.linear_model import OLS
from user import groups_of

import bayes_msgarch as bm
from bayes_msgarch.model import filtering
from bayes_msgarch.storage.groups import from_groups


@pytest.fixture(scope="module")
def few(fit):
    """Six of the fit's draws: as one Fit, and as a fixed Fit for each."""
    groups = groups_of(fit.idata)
    groups["posterior"] = groups["posterior"].isel(chain=[0], draw=slice(0, 600, 100))
    returns = fit.returns.set_axis(pd.DatetimeIndex(fit.returns.index, freq=None))
    singles = [
        fit.model.fix(
            returns, {name: x[0, n].to_numpy() for name, x in groups["posterior"].items()}
        )
        for n in range(6)
    ]
    groups["posterior"] = groups["posterior"].assign_attrs(chains=1)
    return bm.Fit(fit.model, from_groups({"": fit.model.definition}, groups)), singles


def test_the_summary_at_known_parameters(returns):
    summary = bm.MSGARCH().fix(returns, TRUTH).summary()["mean"]
    expected = {
        "beta[1]": 0.7,
        "transition[1, 0]": 0.04,
        "persistence[0]": 0.93,
        "long_run_volatility[1]": np.sqrt(0.6 / 0.145),
        "stationary_probability[0]": 0.04 / 0.055,
        "expected_duration[1]": 25,
    }
    assert summary[list(expected)].to_dict() == pytest.approx(expected)


def test_fix_keeps_the_order_it_is_given(returns):
    fit = bm.MSGARCH().fix(returns, {name: np.flip(x) for name, x in TRUTH.items()})
    assert fit.summary().loc["omega[0]", "mean"] == 0.6
    assert fit.converged is None
    assert "r_hat" not in fit.summary()


def test_the_summarys_diagnostics_are_arvizs(fit):
    ours, theirs = (
        fit.summary(),
        arviz.summary(fit.idata, var_names="~coordinates", round_to="none"),
    )
    for column in ("mean", "sd", "ess_bulk", "r_hat", "mcse_mean"):
        np.testing.assert_allclose(
            ours.loc[theirs.index, column], theirs[column].astype(float), rtol=1e-6
        )
    assert ours.notna().all(axis=None)


def test_in_sample_results_average_over_the_draws(few, monkeypatch):
    pooled, singles = few
    monkeypatch.setattr(filtering, "BLOCK_SIZE", 60)  # several blocks of days
    monkeypatch.setattr(filtering, "_PIECE", 4 * 600)  # and of draws
    for kind in ("smoothed", "filtered", "predicted"):
        expected = sum(x.regime_probabilities(kind) for x in singles) / 6
        pd.testing.assert_frame_equal(pooled.regime_probabilities(kind), expected, rtol=1e-10)
    pd.testing.assert_series_equal(pooled.pit(), sum(x.pit() for x in singles) / 6, rtol=1e-10)

    each = np.array([x.conditional_volatility()["volatility"] for x in singles])
    spread_of_mu = np.var([x.summary().loc["mu", "mean"] for x in singles])
    found = pooled.conditional_volatility(credible=0.6)
    np.testing.assert_allclose(found["volatility"] ** 2, (each**2).mean(axis=0) + spread_of_mu)
    np.testing.assert_allclose(found[["lower", "upper"]].T, np.quantile(each, [0.2, 0.8], axis=0))
    assert found.index.equals(pooled.returns.index)

    best = max(singles, key=lambda x: x.loglik)
    assert pooled.loglik == best.loglik
    assert pooled.regime_path().equals(best.regime_path())
    pointwise = pooled.compute_log_likelihood()["log_likelihood"]["returns"]
    np.testing.assert_allclose(pointwise.sum("time")[0], [x.loglik for x in singles])


def test_arvizs_loo_works_on_request(fit):
    copy = bm.Fit(fit.model, fit.estimate)
    assert "log_likelihood" not in groups_of(copy.idata)
    copy.compute_log_likelihood()
    loo = arviz.loo(copy.compute_log_likelihood())
    assert fit.loglik - 20 < (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) < fit.loglik


def test_a_return_that_is_not_scored_has_no_pointwise_likelihood(returns):
    fit = bm.MSGARCH(init="unconditional").fix(returns, TRUTH)
    pointwise = fit.compute_log_likelihood()["log_likelihood"]["returns"]
    assert pointwise.indexes["time"].equals(returns.index[1:])
    assert float(pointwise.sum()) == pytest.approx(fit.loglik)


@pytest.mark.parametrize("position", ["long", "short"])
def test_var_and_es_are_those_of_the_mixture_over_draws_and_regimes(position, few):
    pooled, singles = few
    parts = []
    for single in singles:
        day, values = single.forecast().sel(horizon=1), single.summary()["mean"]
        for k in range(2):
            law = density("skew_student", values[f"nu[{k}]"], values[f"xi[{k}]"])[0]
            parts.append(
                (
                    day["regime_probability"][k].item() / 6,
                    values["mu"],
                    day["regime_volatility"][k].item(),
                    law,
                )
            )

    def pdf(x):
        return sum(weight * law((x - mu) / scale) / scale for weight, mu, scale, law in parts)

    forecast = pooled.forecast([0.001, 0.05], position=position, credible=0.5).sel(horizon=1)
    for level in (0.001, 0.05):
        var = forecast["value_at_risk"].sel(level=level).item()
        tail = (-np.inf, var) if position == "long" else (var, np.inf)
        assert integral(pdf, *tail) == pytest.approx(level, rel=1e-8)
        shortfall = integral(lambda x: x * pdf(x), *tail) / level
        assert forecast["expected_shortfall"].sel(level=level).item() == pytest.approx(
            shortfall, rel=1e-8
        )
    for name in ("value_at_risk", "expected_shortfall"):
        each = [x.forecast([0.001, 0.05], position=position)[name][0] for x in singles]
        bounds = [forecast[f"{name}_lower"], forecast[f"{name}_upper"]]
        np.testing.assert_allclose(bounds, np.quantile(each, [0.25, 0.75], axis=0), rtol=1e-10)


@pytest.mark.parametrize("level", [1e-12, 1e-6, 0.00999, 0.01, 0.02, 0.0201, 0.3, 0.5])
def test_the_root_is_found_when_the_regimes_lie_far_apart(level, returns):
    model = bm.MSGARCH(variance="garch", distribution="normal", switching="mixture")
    values = {"omega": [1e-4, 1e6], "alpha": 0, "beta": 0, "transition": [0.98, 0.02]}
    var = model.fix(returns, values).forecast(level)["value_at_risk"].item()
    assert stats.norm.cdf(var / np.array([1e-2, 1e3])) @ [0.98, 0.02] == pytest.approx(
        level, rel=1e-9, abs=0
    )


def test_a_confidence_level_is_reported_as_its_tail(fit):
    assert fit.forecast([0.99, 0.975, 0.01, 1 - 0.9]).identical(fit.forecast([0.01, 0.025, 0.1]))


@pytest.mark.parametrize(
    ("index", "following"),
    [
        (pd.bdate_range(end="2021-01-08", periods=99), "2021-01-11"),
        (pd.bdate_range(end="2021-01-07", periods=99, tz="Asia/Tokyo"), "2021-01-08"),
        (pd.date_range(end="2021-01-08", periods=99), "2021-01-09"),
        (pd.date_range(end="2021-01-08", periods=99, freq="W-FRI"), "2021-01-15"),
        (pd.date_range(end="2021-01-31", periods=99, freq="ME"), "2021-02-28"),
        (pd.date_range(end="2021-01-08 10:00", periods=99, freq="h"), "2021-01-08 11:00"),
        (pd.RangeIndex(99), 99),
    ],
)
def test_a_forecast_carries_the_date_that_it_is_for(index, following, returns):
    time = bm.MSGARCH().fix(returns[:99].set_axis(index), TRUTH).forecast()["time"].to_index()[0]
    assert time == (pd.Timestamp(following) if isinstance(following, str) else following)


def test_a_fit_does_not_follow_later_changes_to_its_inputs(returns):
    data, values = returns.copy(), {name: x.copy() for name, x in TRUTH.items()}
    fit = bm.MSGARCH().fix(data, values)
    data.iloc[-1], values["omega"][0] = 9.0, 9.0
    assert fit.loglik == bm.MSGARCH().fix(returns, TRUTH).loglik
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.model.regimes = 3


def test_arviz_just_works_on_to_arviz(returns):
    fit = bm.MSGARCH(priors="weak").fit(returns[:150], random_seed=1, progressbar=False)
    data = fit.to_arviz()
    assert list(arviz.summary(data).index) == list(fit.summary().index)
    with warnings.catch_warnings(action="ignore"):  # of single days' weights
        left_out = arviz.loo(data)
    found = getattr(left_out, "elpd_loo", None) or left_out.elpd
    assert -2 * found == pytest.approx(fit.information_criteria()["looic"], abs=0.5)
    (getattr(arviz, "plot_ppc_dist", None) or partial(arviz.plot_ppc, num_pp_samples=9))(data)
    assert "coordinates" in fit.idata["posterior"]


def test_arviz_gets_the_prior_and_replicates_that_go_with_the_likelihood(returns):
    fit = bm.MSGARCH(1, "garch", "normal", priors="weak").fit(
        returns, random_seed=1, progressbar=False
    )
    data = fit.to_arviz()
    assert list(data["prior"]) == list(data["posterior"])
    is_old = arviz.__version__.startswith("0.")
    with warnings.catch_warnings(action="ignore"):  # of single days' weights
        left_out = arviz.loo_pit(data, y="returns") if is_old else arviz.loo_pit(data)["returns"]
    assert np.abs(np.asarray(left_out) - fit.pit()).max() < 0.05
    if is_old:
        arviz.plot_dist_comparison(data, var_names="beta")
        theirs = arviz.psens(data, component="prior")["beta"].item()
    else:
        arviz.plot_prior_posterior(data, var_names="beta")
        theirs = arviz.psense_summary(data, round_to=5).loc["beta[0]", "prior"]
    assert theirs == pytest.approx(
        fit.prior_sensitivity(horizon=1).loc["beta[0]", "prior"], rel=0.05
    )


def test_a_maximum_on_the_edge_of_stationarity_has_no_long_run_volatility():
    growing = np.exp(np.arange(600) / 150) * np.random.default_rng(0).standard_normal(600)
    table = bm.MSGARCH(1, "garch", "normal").fit_ml(growing).summary()
    assert table["mean"]["persistence[0]"] == pytest.approx(1, abs=1e-5)
    assert table.loc["persistence[0]", ["se", "robust_se"]].isna().all()
    assert table.loc["long_run_volatility[0]"].isna().all()


@pytest.mark.slow
def test_a_probability_of_zero_leaves_the_rest_of_its_row_sound_errors():
    table = bm.MSGARCH(3, "garch", "normal").fit_ml(bm.datasets.load("nasdaq")["2014":]).summary()
    rows = table.filter(like="transition", axis=0)
    assert rows["mean"]["transition[0, 0]"] < 1e-6
    assert rows[["se", "robust_se"]].max(axis=None) < 0.5


def test_size_bias_is_in_the_residuals_themselves(sp_sample):
    fit = bm.MSGARCH(1, "garch", "normal").fix(
        sp_sample, {"omega": 0.04, "alpha": 0.15, "beta": 0.8}
    )
    last = sp_sample.to_numpy()[:-1]
    terms = np.column_stack([last**0, last < 0, np.minimum(last, 0), np.maximum(last, 0)])
    expected = OLS(fit.standardised_residuals().to_numpy()[1:] ** 2, terms).fit().tvalues[2:]
    np.testing.assert_allclose(fit.residual_tests()["statistic"].filter(like="size_bias"), expected)


def test_residual_tests_find_what_a_wrong_model_leaves(sp_sample):
    flat = bm.MSGARCH(1, "arch", "normal").fix(sp_sample, {"omega": sp_sample.var(), "alpha": 0})
    table = flat.residual_tests()
    assert (table["p"].drop("sign_bias") < 0.001).all()
    z = flat.standardised_residuals().to_numpy()
    last, squares = z[:-1], z[1:] ** 2
    terms = np.column_stack([last**0, last < 0, np.minimum(last, 0), np.maximum(last, 0)])
    left = np.linalg.lstsq(terms, squares)[1].item()
    wald = (len(last) * squares.var() - left) / (left / (len(last) - 4))
    assert table.loc["joint_sign_bias", "statistic"] == pytest.approx(wald)


def test_residual_tests_pass_a_right_model(returns):
    assert bm.MSGARCH().fix(returns, TRUTH).residual_tests()["p"].min() > 0.01
