"""PyMC's tools give the right answer on a built model, from a fit's draws and from its own."""

from pathlib import Path

import numpy as np
import pymc as pm
import pytest
from pymc.model_graph import ModelGraph
from pytensor.compile.mode import Mode
from scipy import stats

import bayes_msgarch as bm
from bayes_msgarch.compat import container, groups_of

STORED = Path(__file__).parent.parent / "stored"
FAST = Mode("py", None)
NAMES = ["mu", "omega", "alpha", "gamma", "beta", "nu", "xi", "transition"]
ONE = bm.MSGARCH(1, "garch", "normal", priors="msgarch")


def quickly():
    return {"progressbar": False, "compile_kwargs": {"mode": FAST}}  # which PyMC writes into


def thinned(idata, step):
    groups = groups_of(idata)
    return container(groups | {"posterior": groups["posterior"].isel(draw=slice(0, None, step))})


def scores(idata, built):
    found = pm.compute_log_likelihood(idata, model=built, extend_inferencedata=False, **quickly())
    return found["returns"].to_numpy()


def replicates(idata, built):
    found = pm.sample_posterior_predictive(idata, built, random_seed=1, **quickly())
    series = found["posterior_predictive"]["returns"].to_numpy()
    return series.reshape(-1, series.shape[-1])


def draw(idata, number, group="posterior"):
    return {name: idata[group][name].to_numpy()[0, number] for name in NAMES}


@pytest.fixture(scope="module")
def built(fit):
    return fit.model.build(fit.returns)


def test_the_graph_leads_through_the_named_parameters(built):
    parents = ModelGraph(built).make_compute_graph()
    assert parents["returns"] == set(NAMES)
    assert built.named_vars_to_dims["returns"] == ("time",)
    assert all(parents[name] == {"coordinates"} for name in NAMES)


def test_pymc_scores_a_fit_as_fix_does(built, fit):
    idata = thinned(fit.idata, 200)
    found = scores(idata, built)
    assert found.shape == (4, idata["posterior"].sizes["draw"], 600)
    for number in range(3):
        fixed = fit.model.fix(fit.returns, draw(idata, number)).compute_log_likelihood()
        np.testing.assert_allclose(found[0, number], fixed["log_likelihood"]["returns"][0, 0])


@pytest.mark.parametrize(
    "change",
    [{"alpha": 0.0}, {"nu": 500.0, "gamma": -0.01, "alpha": 0.05}, {"omega": [5.0, 0.001]}],
    ids=["on a limit", "beyond the limits", "out of order"],
)
@pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")
def test_parameters_that_the_prior_rules_out_score_right_too(built, fit, change):
    fixed = fit.model.fix(fit.returns, draw(fit.idata, 0) | {"beta": 0.6} | change)
    assert scores(fixed.idata, built).sum() == pytest.approx(fixed.loglik, rel=1e-10)


def test_replicates_come_from_the_posterior(built, fit):
    each = {"start_variance": np.var(fit.returns), "random_seed": np.random.default_rng(0)}
    paths = [fit.model.simulate(draw(fit.idata, n), 600, 4, **each) for n in range(0, 1000, 7)]
    expected = np.vstack([x["returns"] for x in paths])
    series = replicates(thinned(fit.idata, 20), built)
    assert np.median(series.std(axis=1)) == pytest.approx(fit.returns.std(), rel=0.15)
    for feature in (np.std, np.min):
        assert stats.ks_2samp(feature(series, axis=1), feature(expected, axis=1)).pvalue > 0.001


def test_an_intervention_changes_that_parameter_alone(built, fit):
    omega = np.array([0.5, 2.0])
    changed = pm.do(built, {"omega": omega})
    idata = thinned(fit.idata, 40)
    expected = fit.model.fix(fit.returns, draw(idata, 1) | {"omega": omega}).loglik
    assert scores(idata, changed)[0, 1].sum() == pytest.approx(expected)
    # With no memory and one omega, the variance is omega from the second day on.
    flat = {name: np.zeros(2) for name in ("alpha", "gamma", "beta")}
    series = replicates(idata, pm.do(built, flat | {"omega": np.full(2, 9.0)}))
    assert series[:, 1:].var() == pytest.approx(9.0, rel=0.05)


def test_other_returns_can_be_observed(built, fit):
    other = 1.5 * fit.returns.to_numpy()[::-1]
    idata = thinned(fit.idata, 500)
    expected = fit.model.fix(other, draw(idata, 1)).loglik
    assert scores(idata, pm.observe(built, {"returns": other}))[0, 1].sum() == pytest.approx(
        expected
    )


@pytest.mark.slow
def test_a_fit_scores_right_under_another_prior_and_on_other_returns(fit):
    other = 3 * fit.returns[:200]
    idata = thinned(fit.idata, 500)
    expected = fit.model.fix(other, draw(idata, 1)).loglik
    diffuse = bm.MSGARCH(distribution="skew_student", mean="constant")
    found = scores(idata, diffuse.build(other))
    assert found[0, 1].sum() == pytest.approx(expected)


def assert_normal_garch(series, draws, start):
    """Each series, standardised by hand with its own draw's parameters, is standard normal."""
    omega, alpha, beta = (draws[x].to_numpy().ravel() for x in ("omega", "alpha", "beta"))
    variance = np.full(len(omega), start)
    residuals = []
    for day in series["returns"].to_numpy().reshape(len(omega), -1).T:
        residuals.append(day / np.sqrt(variance))
        variance = omega + alpha * day**2 + beta * variance
    assert stats.kstest(np.ravel(residuals), "norm").pvalue > 0.001


def test_the_prior_predictive_series_follow_the_parameters_beside_them(returns):
    built = ONE.build(returns[:60])
    idata = pm.sample_prior_predictive(100, built, random_seed=1, compile_kwargs={"mode": FAST})
    assert_normal_garch(idata["prior_predictive"], idata["prior"], np.var(returns[:60]))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")
@pytest.mark.parametrize(
    "model",
    [
        bm.MSGARCH(switching="level", priors="persistent"),
        bm.MSGARCH(2, ["garch", "egarch"], ["normal", "student"], "mixture", fixed={"alpha": 0.05}),
    ],
    ids=["persistent levels", "unlike regimes"],
)
def test_other_models_score_and_come_back_from_their_draws(model, returns):
    fit = model.fit(returns, draws=10, tune=30, chains=2, random_seed=1, progressbar=False)
    found = scores(fit.idata, model.build(returns))
    expected = fit.compute_log_likelihood()["log_likelihood"]["returns"]
    np.testing.assert_allclose(found, expected, rtol=1e-7)
    assert model.from_draws(returns, fit.idata).loglik == pytest.approx(fit.loglik)
    best = model.fit_ml(returns, starts=4)
    assert scores(best.idata, model.build(returns)).sum() == pytest.approx(best.loglik)


@pytest.mark.slow
def test_prior_draws_keep_regimes_in_order_where_the_prior_is_by_regime(returns):
    model = bm.MSGARCH(2, "garch", "student", priors=bm.Priors("weak", nu={"upper": [50, 60]}))
    built = model.build(returns[:60])
    points = pm.draw(built["coordinates"], 30, random_seed=1, mode=FAST)
    density = built.compile_logp(built["coordinates"], mode=FAST)
    assert np.isfinite([density({"coordinates": x}) for x in points]).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
@pytest.mark.parametrize("path", sorted(STORED.glob("format[123]*fit.nc")), ids=lambda x: x.stem)
def test_the_tools_are_right_on_fits_that_earlier_releases_saved(path):
    fit = bm.load(path)
    constant = groups_of(fit.idata).get("constant_data")
    exogenous = None if constant is None else constant["exogenous"].to_numpy()
    built = fit.model.build(fit.returns.to_numpy(), exogenous=exogenous)
    found = scores(fit.idata, built)
    expected = fit.compute_log_likelihood()["log_likelihood"]["returns"].to_numpy()
    np.testing.assert_allclose(found[..., -expected.shape[-1] :], expected, rtol=1e-7, atol=1e-9)
    spread = np.median(replicates(fit.idata, built).std(axis=1))
    assert spread == pytest.approx(fit.returns.std(), rel=0.35)


@pytest.mark.slow
def test_the_tools_are_right_on_the_models_own_trace_with_the_default_backend(returns):
    with ONE.build(returns):
        idata = pm.sample(150, tune=200, chains=2, cores=1, random_seed=1, progressbar=False)
        pm.compute_log_likelihood(idata, progressbar=False)
        found = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
    with pytest.warns(bm.ConvergenceWarning):
        fit = ONE.from_draws(returns, idata)
    expected = fit.compute_log_likelihood()["log_likelihood"]["returns"]
    np.testing.assert_allclose(idata["log_likelihood"]["returns"], expected)
    assert_normal_garch(found["posterior_predictive"], idata["posterior"], np.var(returns))


def test_the_priors_that_are_kept_leave_room_for_one_that_is_replaced(returns):
    """Flat on alpha + beta < 1: given beta, alpha is uniform, with a mass of 1 - beta."""
    with pm.Model() as mine:
        beta = pm.Beta("beta", 8, 2)
        values = ONE.prior_variables(returns, beta=beta)
    assert set(values) == {"omega", "alpha", "beta"}
    alphas, betas = pm.draw([values["alpha"], beta], 80, random_seed=1, mode=FAST)
    assert stats.kstest(alphas[:, 0] / (1 - betas), "uniform").pvalue > 0.001
    density = mine.compile_logp(mine["coordinates"], mode=FAST)
    low, high = (
        density({"coordinates": np.zeros(3), "beta_logodds__": np.log(x / (1 - x))})
        for x in (0.5, 0.9)
    )
    assert low - high == pytest.approx(np.log(0.5 / 0.1), abs=1e-4)
    with pm.Model(), pytest.raises(bm.InputError, match="no prior on nu"):
        ONE.prior_variables(returns, nu=5)
