import arviz
import numpy as np
import pytest
from arch import arch_model

import bayes_msgarch as bm

# R MSGARCH's maxima for GJR, with normal, Student and GED innovations, by days and regimes.
MAXIMA = {
    (1490, 1): (-1551.69, -1509.51, -1508.45),
    (1490, 2): (-1502.98, -1500.60, -1500.05),
    (1999, 1): (-2152.10, -2096.87, -2096.24),
    (1999, 2): (-2098.46, -2088.33, -2087.45),
    (2251, 2): (None, -2533.713, None),
}
CASES = [
    (*key, law, value)
    for key, values in MAXIMA.items()
    for law, value in zip(("normal", "student", "ged"), values, strict=True)
    if value
]


@pytest.mark.parametrize(("days", "regimes", "law", "theirs"), CASES)
def test_the_maximum_is_at_least_r_msgarchs(days, regimes, law, theirs, sp_sample):
    fit = bm.MSGARCH(regimes, distribution=law, init="unconditional").fit_ml(sp_sample[:days])
    assert fit.loglik >= theirs - 0.005  # theirs are rounded to two decimals
    assert fit.converged


def test_estimates_and_standard_errors_agree_with_arch(tmp_path):
    returns = bm.datasets.load("nasdaq")
    theirs = arch_model(returns, o=1, dist="t").fit(
        disp="off", cov_type="classic", backcast=returns.var()
    )
    fit = bm.MSGARCH(1, mean="constant").fit_ml(returns)
    ours = fit.summary().iloc[:6]
    # arch's first variance is one step on from its backcast, which moves the estimates a little.
    assert (np.abs(ours["mean"].to_numpy() - theirs.params) < 0.05 * theirs.std_err).all()
    np.testing.assert_allclose(ours["se"], theirs.std_err, rtol=0.02)
    assert (fit.aic, fit.bic) == pytest.approx((theirs.aic, theirs.bic), abs=0.1)
    fit.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").summary().equals(fit.summary())
    assert "AIC" in repr(fit)


def test_an_estimate_at_its_limit_has_no_standard_error(sp_sample):
    summary = bm.MSGARCH(1).fit_ml(sp_sample[:1490]).summary()
    assert summary.loc["alpha[0]", "mean"] < 1e-6
    assert summary["se"].isna().tolist() == [name == "alpha[0]" for name in summary.index]


def test_the_egarch_and_tail_figures_of_omari_et_al():
    returns = bm.datasets.load("sp500")["2006-01-03":][:2670]
    fit = bm.MSGARCH(1, "egarch", "skew_student", mean="ar1").fit_ml(returns)
    tail, estimates = fit.tail(), fit.summary()["mean"]
    assert fit.loglik == pytest.approx(-3575.08, abs=3)  # arch is 2.8 from the paper
    assert tail[["threshold", "shape", "scale"]].tolist() == pytest.approx(
        [1.266, -0.011, 0.730], abs=0.02
    )
    # The paper fits losses, so its signs and its skew are mirrored.
    paper = {
        "phi": -0.0635,
        "beta[0]": 0.9769,
        "gamma[0]": -0.1954,
        "alpha[0]": 0.1253,
        "xi[0]": 1 / 1.2052,
    }
    assert estimates[list(paper)].to_dict() == pytest.approx(paper, abs=0.01)


def test_a_backtest_by_maximum_likelihood_has_r_msgarchs_violations(sp_sample):
    model = bm.MSGARCH(1, distribution="normal", init="unconditional")
    result = bm.backtest(model, sp_sample[:2000], 510, refit=None, sampler="ml", progressbar=False)
    assert result.summary()["violations"].tolist() == [12, 30]
    with pytest.raises(bm.InputError, match="maximum likelihood has none"):
        bm.backtest(model, sp_sample, sampler="ml")


def test_the_criteria_from_draws(fit):
    found, copy = fit.information_criteria(), bm.Fit(fit.model, fit.estimate)
    pointwise = (
        copy.compute_log_likelihood()["log_likelihood"]["returns"].to_numpy().reshape(-1, 600)
    )
    loo = arviz.loo(copy.idata, reff=1.0)
    assert found["looic"] == pytest.approx(
        -2 * (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo), abs=0.01
    )
    fitted = np.log(np.exp(pointwise).mean(axis=0)).sum()
    assert found["waic"] == pytest.approx(-2 * (fitted - pointwise.var(axis=0).sum()), abs=0.01)
    assert found["dic"] - found["p_dic"] == pytest.approx(-2 * pointwise.sum(axis=1).mean())
    with pytest.raises(bm.InputError, match="Use fit_ml"):
        _ = fit.aic


@pytest.mark.slow
def test_the_criteria_count_the_parameters_of_a_regular_model_and_pick_the_true_one():
    returns = bm.MSGARCH(1, distribution="normal").simulate(
        {"omega": 0.1, "alpha": 0.1, "gamma": 0.2, "beta": 0.65}, 4000, random_seed=1
    )["returns"][0]
    true, wrong = (
        bm.MSGARCH(1, x, "normal")
        .fit(returns, random_seed=1, progressbar=False)
        .information_criteria()
        for x in ("gjr", "garch")
    )
    np.testing.assert_allclose(true[["p_dic", "p_waic", "p_loo"]], 4, atol=0.8)
    assert (true < wrong)[["dic", "waic", "looic"]].all()
