"""Fits from hand-written PyMC models, from PyMC's and nutpie's samplers, and from any draws."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from common import value_at_risk_with_error

import bayes_msgarch as bm
from bayes_msgarch.compat import container, groups_of
from bayes_msgarch.inference import options

QUIET = {"random_seed": 1, "progressbar": False}
NU = (2.1, 100.0)  # the limits of the named priors
SAMPLE = {"chains": 4, "cores": 1, "nuts_sampler": "nutpie", "target_accept": 0.9, **QUIET}


def assert_same_posterior(one, other):
    tables = [x.summary() for x in (one, other)]
    rows = [x for x in tables[0].index if x.split("[")[0] in one.idata["posterior"]]
    first, second = (x.loc[rows] for x in tables)
    errors = np.hypot(first["mcse_mean"], second["mcse_mean"])
    distances = abs(first["mean"] - second["mean"]) / errors
    assert distances.max() < 4, distances
    np.testing.assert_allclose(first["sd"], second["sd"], rtol=0.15)
    for level in (0.01, 0.05):
        (a, error), (b, other_error) = (value_at_risk_with_error(x, level) for x in (one, other))
        assert abs(a - b) < 4 * np.hypot(error, other_error)


@pytest.fixture
def posterior(fit):
    return groups_of(fit.idata)["posterior"].drop_vars("coordinates").copy(deep=True)


@pytest.mark.slow
def test_a_hand_written_model_of_one_regime_gives_the_posterior_of_fit(returns):
    """Ardia's priors, written out: diffuse normals, cut off at stationarity."""
    model = bm.MSGARCH(1)
    variance = np.var(returns)
    with pm.Model():
        # Flat on alpha + gamma / 2 + beta < 1, which the potential makes normal.
        shares = pm.Dirichlet("shares", np.ones(4))
        weights = {"alpha": shares[0], "gamma": 2 * shares[1], "beta": shares[2]}
        values = {name: pm.Deterministic(name, x) for name, x in weights.items()}
        pm.Potential("diffuse", pm.logp(pm.Normal.dist(0, 100), pt.stack(list(values.values()))))
        values["omega"] = pm.HalfNormal("omega", 100 * variance, initval=0.1)
        values["nu"] = pm.TruncatedNormal("nu", 0, 100, lower=NU[0], upper=NU[1], initval=8)
        bm.MarkovSwitchingGARCH("returns", model, **values, observed=returns)
        idata = pm.sample(1000, tune=500, **SAMPLE)
    assert_same_posterior(model.from_draws(returns, idata), model.fit(returns, **QUIET))


@pytest.mark.slow
def test_a_hand_written_model_of_two_regimes_gives_the_posterior_of_fit():
    priors = bm.Priors(
        omega=pm.LogNormal.dist(-1, 1.5),
        alpha=pm.Beta.dist(2, 20),
        beta=pm.Beta.dist(8, 8),
        transition={"stay": 30, "move": 1},
    )
    model = bm.MSGARCH(2, "garch", "normal", priors=priors)
    truth = {
        "omega": [0.1, 2],
        "alpha": 0.08,
        "beta": 0.5,
        "transition": [[0.98, 0.02], [0.03, 0.97]],
    }
    returns = model.simulate(truth, 800, random_seed=0)["returns"].to_numpy()[0]
    with pm.Model():
        values = {
            "omega": pm.LogNormal("omega", -1, 1.5, shape=2),
            "alpha": pm.Beta("alpha", 2, 20, shape=2),
            "beta": pm.Beta("beta", 8, 8, shape=2),
            "transition": pm.Dirichlet("transition", [[30, 1], [1, 30]]),
        }
        bm.MarkovSwitchingGARCH("returns", model, **values, observed=returns)
        idata = pm.sample(800, tune=500, **SAMPLE)
    assert_same_posterior(model.from_draws(returns, idata), model.fit(returns, **QUIET))


@pytest.mark.slow
@pytest.mark.parametrize(("variance", "name"), [("gjr", "beta"), ("egarch", "omega")])
def test_one_prior_replaced_gives_the_posterior_of_fit_with_that_change(returns, variance, name):
    family, arguments = {"beta": (pm.Beta, (30, 10)), "omega": (pm.Normal, (0.03, 0.01))}[name]
    model = bm.MSGARCH(1, variance, "normal")
    returns = returns / returns.std(ddof=0)  # where the priors of EGARCH's omega have one meaning
    with pm.Model():
        values = model.prior_variables(returns, **{name: family(name, *arguments)})
        bm.MarkovSwitchingGARCH("returns", model, **values, observed=returns)
        idata = pm.sample(800, tune=500, **SAMPLE)
    changed = bm.MSGARCH(1, variance, "normal", priors=bm.Priors(**{name: family.dist(*arguments)}))
    assert_same_posterior(model.from_draws(returns, idata), changed.fit(returns, **QUIET))


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["pymc", "nutpie"])
def test_each_sampler_gives_the_same_kind_of_fit(sampler, returns, tmp_path):
    model = bm.MSGARCH(1, "garch", "normal")
    fit = model.fit(returns, sampler, draws=100, max_draws=3200, tune=400, cores=1, **QUIET)
    assert fit.converged
    assert fit.idata["posterior"].sizes["draw"] > 100
    assert fit.idata["posterior"].attrs["sampler"] == sampler
    assert {"lp", "diverging", "acceptance_rate", "n_steps"} <= set(fit.idata["sample_stats"])
    assert_same_posterior(fit, model.fit(returns, **QUIET))
    assert len(fit.prior_sensitivity(horizon=1))
    fit.save(tmp_path / "fit.nc")
    with pytest.warns(bm.ConvergenceWarning):
        again = bm.load(tmp_path / "fit.nc").update(returns, refit=True, draws=20, tune=50, cores=1)
    assert again.idata["posterior"].attrs["sampler"] == sampler


def test_a_missing_nutpie_is_named(monkeypatch, returns, no_compiling):
    monkeypatch.setattr(options, "find_spec", lambda _: None)
    with pytest.raises(bm.InputError, match=r"bayes-msgarch\[nutpie\]"):
        bm.MSGARCH().fit(returns, "nutpie")


def test_draws_whose_regimes_swap_are_put_in_order(fit, posterior):
    swapped = posterior.isel(regime=[1, 0], next_regime=[1, 0]).assign_coords(posterior.coords)
    mixed = xr.concat([posterior.isel(chain=[0, 1]), swapped.isel(chain=[2, 3])], "chain")
    mixed = mixed.transpose("draw", "next_regime", ...)
    again = fit.model.from_draws(fit.returns, container({"posterior": mixed}))
    assert again.converged
    for name in posterior:
        np.testing.assert_allclose(again.idata["posterior"][name], posterior[name])
    xr.testing.assert_allclose(again.forecast(), fit.forecast())


def test_chains_that_disagree_warn(fit, posterior):
    posterior["mu"][0] += 0.1
    with pytest.warns(bm.ConvergenceWarning, match="mu is the worst") as caught:
        assert fit.model.from_draws(fit.returns, posterior).converged is False
    assert "max_draws" not in str(caught[0].message)


def test_draws_from_other_returns_warn(fit):
    with pytest.warns(bm.DataWarning, match="not among the observed"):
        fit.model.from_draws(fit.returns * 1.1, fit.idata)


def test_a_parameter_that_was_held_needs_no_r_hat_and_no_limit_of_ours(fit, posterior):
    held = fit.model.from_draws(fit.returns, posterior.assign(nu=NU[1], xi=1.0, gamma=0.0))
    assert held.converged
    assert (held.idata["posterior"]["nu"] == NU[1]).all()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: x.drop_vars("nu"), "lack nu. This model needs mu"),
        (lambda x: x.expand_dims(stock=3), "select one with sel"),
        (lambda x: x.assign(beta=x["beta"] * 0 + 1), "not stationary"),
        (lambda x: x.assign(mu=x["mu"].where(x["draw"] > 0)), "In 4 of the .* mu is impossible"),
        (lambda x: x.isel(draw=slice(3)), "at least 8"),
        (lambda x: x.isel(chain=0), "chain and draw"),
        (lambda x: container({"prior": x}), "no group posterior"),
        (lambda x: x["mu"].to_numpy(), "ArviZ data"),
    ],
)
def test_bad_draws_are_refused(fit, posterior, spoil, message):
    with pytest.raises(bm.InputError, match=message):
        fit.model.from_draws(fit.returns, spoil(posterior))


def test_what_needs_the_prior_is_refused_also_after_saving_and_updating(fit, posterior, tmp_path):
    days = fit.returns.to_numpy()
    fit.model.from_draws(days, posterior).save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    updated = loaded.update([0.3])
    expected = fit.model.from_draws(np.append(days, 0.3), posterior).forecast()["value_at_risk"]
    np.testing.assert_allclose(updated.forecast()["value_at_risk"], expected, rtol=0.01)
    assert "weak" not in repr(loaded)
    for each in (loaded, updated):
        for call in (
            each.prior_sensitivity,
            each.log_evidence,
            lambda each=each: bm.plots.prior_posterior(each, "mu"),
            lambda each=each: each.update([0.1], refit=True),
            lambda each=each: each.update(np.tile([8.0, -0.01, 0.02], 60)),
        ):
            with pytest.raises(bm.InputError, match=r"prior .* not known"):
                call()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
def test_a_report_on_such_draws_says_what_it_does_not_know(fit, tmp_path):
    mine = fit.model.from_draws(fit.returns, fit.idata)
    page = bm.write_report(mine, tmp_path / "report.html", draws=100, tune=100, **QUIET).read_text(
        "utf-8"
    )
    assert "The prior of these draws is not known" in page
    assert "under the priors" in page


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
def test_a_backtest_uses_the_sampler_that_it_is_given(returns):
    model = bm.MSGARCH(1, "garch", "normal")
    settings = {"draws": 300, "tune": 300, "chains": 2, "cores": 1, **QUIET}
    result = bm.backtest(model, returns, test_size=5, refit=None, sampler="pymc", **settings)
    own = bm.backtest(model, returns, test_size=5, refit=None, **settings)
    risks = [x.forecasts["value_at_risk"].to_numpy() for x in (result, own)]
    np.testing.assert_allclose(*risks, rtol=0.02)
    assert not np.array_equal(*risks)
