import threading

import arviz
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from oracle import QUICK, REFERENCE, TRUTH, simulate_gjr
from scipy import special

import bayes_msgarch as bm
from bayes_msgarch.engine import jit
from bayes_msgarch.inference import mcmc
from bayes_msgarch.inference.diagnostics import by_label, diagnose
from bayes_msgarch.inference.mcmc import compiled_advance
from bayes_msgarch.inference.regimes import regime_order, reorder
from bayes_msgarch.model.filtering import FilterBank
from bayes_msgarch.model.priors.base import draw_prior

short_chains = pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
both_samplers = pytest.mark.parametrize("sampler", ["nuts", "ram"])


def posterior(fit):
    return xr.Dataset(dict(fit.idata["posterior"].data_vars)).drop_vars("coordinates")


@both_samplers
@pytest.mark.parametrize("jumps", [True, False], ids=["with jumps", "local moves alone"])
def test_the_reference_posterior_is_recovered(sampler, jumps, sp_sample, monkeypatch):
    if not jumps:  # the jumps alone could hide a fault in the sampler
        monkeypatch.setattr(mcmc, "_JUMPS", 0)
    model = bm.MSGARCH(1, priors="msgarch", init="unconditional")
    fit = model.fit(sp_sample, sampler, draws=2000, random_seed=1, progressbar=False)
    for name, row in pd.read_csv(REFERENCE / "posterior_gjr_student.csv", index_col=0).iterrows():
        ours = fit.summary().loc[f"{name}[0]"]
        assert abs(ours["mean"] - row["mean"]) < 4 * np.hypot(ours["mcse_mean"], row["mcse_mean"])
        own_error = array_stats.mcse(np.squeeze(posterior(fit)[name].to_numpy()), method="sd")
        assert abs(ours["sd"] - row["sd"]) < 4 * np.hypot(own_error, row["mcse_mean"])
    if sampler == "ram":
        acceptance = fit.idata["sample_stats"]["acceptance_rate"]
        assert float(acceptance.mean()) == pytest.approx(0.234, abs=0.02)


@both_samplers
def test_overlapping_regimes_match_importance_sampling_from_the_prior(sampler, returns):
    """On 60 days the labels swap freely, which tries the labelling's share in the target."""
    model, data = (
        bm.MSGARCH(variance="garch", distribution="normal", priors="weak"),
        returns.to_numpy()[:60],
    )
    spec = model.definition.spec
    proposals = FilterBank(
        spec, draw_prior(model.definition.prior, 200_000, data, np.random.default_rng(0)), data
    )
    weights = special.softmax(proposals.summary["total_log_likelihood"])
    expected = by_label(reorder(proposals.draws, regime_order(proposals)))
    fit = model.fit(data, sampler, draws=4000, random_seed=1, progressbar=False)
    for label, values in by_label(fit.estimate.filter.draws).items():
        mean = weights @ expected[label]
        errors = [
            np.linalg.norm(weights * (expected[label] - mean)),
            diagnose(values[None], 4)["mcse_mean"][0],
        ]
        assert abs(values.mean() - mean) < 4 * np.hypot(*errors), label


@pytest.mark.parametrize("days", [1490, 1999, 2251])
def test_the_default_model_converges_on_the_sp_sample(days, sp_sample):
    fit = bm.MSGARCH().fit(sp_sample[:days], random_seed=1, progressbar=False)
    assert fit.converged is True
    assert arviz.rhat(posterior(fit)).to_dataarray().max() <= 1.01
    assert arviz.ess(posterior(fit), method="bulk").to_dataarray().min() >= 400


@pytest.mark.slow
def test_known_parameters_are_recovered():
    returns = simulate_gjr(4000, np.random.default_rng(1))
    summary = bm.MSGARCH().fit(returns, random_seed=1, progressbar=False).summary(credible=0.998)
    for label, truth in by_label({name: x[None] for name, x in TRUTH.items()}).items():
        assert summary.loc[label, "lower"] < truth[0] < summary.loc[label, "upper"], label
    assert summary.loc["transition[0, 0]", "sd"] < 0.01


def test_regimes_are_ordered_by_average_log_variance(fit, returns):
    draws = posterior(fit).stack(sample=["chain", "draw"]).transpose("sample", ...)
    omega, alpha, gamma, beta = (draws[x].to_numpy() for x in ("omega", "alpha", "gamma", "beta"))
    variance, total = np.full(omega.shape, np.var(returns)), 0
    for residual in returns.to_numpy()[:, None, None] - draws["mu"].to_numpy()[:, None]:
        total += np.log(variance)
        variance = omega + (alpha + gamma * (residual < 0)) * residual**2 + beta * variance
    assert (total[:, 0] < total[:, 1]).all()


@short_chains
@both_samplers
def test_a_seed_gives_the_same_draws_on_any_number_of_cores(sampler, returns):
    one, two, other = (
        posterior(bm.MSGARCH().fit(returns, sampler, **QUICK | options))
        for options in ({"cores": 1}, {"cores": 2}, {"random_seed": 4})
    )
    xr.testing.assert_equal(one, two)
    assert not one.equals(other)
    assert not one.isel(chain=0, drop=True).equals(one.isel(chain=1, drop=True))
    assert one["transition"].dims == ("chain", "draw", "regime", "next_regime")
    assert dict(one["omega"].sizes) == {"chain": 2, "draw": 60, "regime": 2}


@short_chains
def test_an_unseeded_fit_records_a_seed_that_repeats_it(returns):
    first = bm.MSGARCH(1).fit(returns, **QUICK | {"random_seed": None})
    seed = first.idata["posterior"].attrs["random_seed"]
    xr.testing.assert_equal(
        posterior(first), posterior(bm.MSGARCH(1).fit(returns, **QUICK | {"random_seed": seed}))
    )


@short_chains
def test_chains_run_at_the_same_time(returns, monkeypatch):
    meeting = threading.Barrier(2, timeout=60)

    def advance(*arguments):
        if len(arguments[-1]):
            meeting.wait()
        compiled_advance()(*arguments)

    monkeypatch.setattr(mcmc, "compiled_advance", lambda: advance)
    bm.MSGARCH(1).fit(returns, **QUICK, cores=2)
    assert compiled_advance().targetoptions["nogil"]


def test_sampling_goes_on_until_it_has_converged(returns):
    fit = bm.MSGARCH(1).fit(returns, draws=25, max_draws=5000, random_seed=1, progressbar=False)
    assert fit.converged
    assert 100 <= fit.idata["posterior"].sizes["draw"] < 5000


def test_a_stretch_in_which_a_chain_stuck_becomes_warm_up(returns, monkeypatch):
    run = mcmc.Ensemble.run

    def sticking(self, iterations, adapted=-1):
        points, statistics = run(self, iterations, adapted)
        if adapted < 0 and not stuck:
            points[0] = points[0, 0] + 1
            stuck.append(iterations)
        return points, statistics

    stuck = []
    monkeypatch.setattr(mcmc.Ensemble, "run", sticking)
    fit = bm.MSGARCH(1).fit(returns, random_seed=1, progressbar=False)
    assert (fit.converged, stuck) == (True, [1000])
    assert dict(fit.idata["sample_stats"].sizes) == {"chain": 4, "draw": 1000}


def test_a_spent_budget_warns_and_is_recorded(returns, tmp_path):
    with pytest.warns(bm.ConvergenceWarning, match="not converged after 50 draws.*Raise max_draws"):
        fit = bm.MSGARCH().fit(returns, **QUICK | {"draws": 20, "max_draws": 50})
    fit.save(tmp_path / "fit.nc")
    assert fit.converged is bm.load(tmp_path / "fit.nc").converged is False
    assert "NOT CONVERGED" in repr(fit)
    assert "NOT CONVERGED" in fit._repr_html_()


@short_chains
@pytest.mark.parametrize(
    "options", [{"chains": 1}, {"tune": 0}, {"tune": 3, "draws": 8, "sampler": "ram"}]
)
def test_the_smallest_settings_work(options, returns):
    summary = bm.MSGARCH().fit(returns, **QUICK | options).summary()
    assert np.isfinite(summary[["mean", "sd"]]).all(axis=None)


@short_chains
@pytest.mark.parametrize("switching", ["haas", "gray", "klaassen", "mixture"])
@pytest.mark.slow
def test_four_regimes_sample_under_every_rule(switching, returns):
    fit = bm.MSGARCH(4, "garch", "normal", switching).fit(returns, **QUICK)
    assert (np.diff(fit.estimate.filter.summary["total_log_variance"]) >= 0).all()
    rows = fit.idata["posterior"]["transition"]
    np.testing.assert_allclose(rows.sum("next_regime"), 1, rtol=1e-12)
    assert (float(rows.std("regime").max()) < 1e-12) == (switching == "mixture")


@short_chains
def test_progress_shows_at_a_terminal_unless_it_is_switched_off(returns, capsys, monkeypatch):
    bm.MSGARCH(1).fit(returns, **QUICK | {"progressbar": True})
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    bm.MSGARCH(1).fit(returns, **QUICK)
    assert capsys.readouterr() == ("", "")
    bm.MSGARCH(1).fit(returns, **QUICK | {"progressbar": True})
    assert "120/120" in capsys.readouterr().err


@short_chains
def test_a_refit_on_new_data_compiles_nothing(returns, monkeypatch):
    def run(data):
        priors = bm.Priors(omega={"sigma": 2.0})
        bm.MSGARCH(priors=priors).fit(data, **QUICK).forecast()

    run(returns)
    monkeypatch.setattr("bayes_msgarch.engine.kernel.compile_function", None)
    before = len(jit.COMPILED)
    run(3 * returns[57:400])
    assert len(jit.COMPILED) == before
    assert len(compiled_advance().signatures) == 1


@short_chains
def test_decimal_returns_give_the_percent_results_rescaled(returns):
    model = bm.MSGARCH(mean="constant")
    percent, decimal = model.fit(returns, **QUICK), model.fit(returns / 100, **QUICK)
    for name, values in posterior(decimal).items():
        factor = 100 ** {"omega": 2, "mu": 1}.get(name, 0)
        np.testing.assert_allclose(factor * values, posterior(percent)[name], rtol=1e-10)
    for name in ("value_at_risk", "expected_shortfall", "volatility"):
        np.testing.assert_allclose(
            100 * decimal.forecast()[name], percent.forecast()[name], rtol=1e-9
        )


@short_chains
@pytest.mark.filterwarnings("ignore:.*(look stale|press nu):bayes_msgarch.DataWarning")
def test_a_regime_that_shrinks_onto_zeros_is_named(returns):
    stale = returns.mask(np.arange(len(returns)) % 4 == 0, 0.0)
    with pytest.warns(bm.DataWarning, match=r"floor.*150 returns that are exactly zero \(25.0%"):
        fit = bm.MSGARCH().fit(stale, **QUICK | {"tune": 200})
    assert fit.estimate.filter.run("variance")["variance"].min() >= 1e-3 * np.var(stale)
    with pytest.warns(bm.DataWarning):  # the forecast repeats the fit's doubts
        assert np.isfinite(fit.forecast()["value_at_risk"]).all()


@pytest.mark.parametrize("distribution", ["normal", "student", "ged"])
@pytest.mark.filterwarnings("ignore:The returns (hold|are zero):bayes_msgarch.DataWarning")
@pytest.mark.filterwarnings("ignore:.* hardly visited:bayes_msgarch.DataWarning")
@pytest.mark.filterwarnings("ignore:The data press nu:bayes_msgarch.DataWarning")
def test_a_run_of_zeros_and_a_fifty_sigma_day_can_be_fitted(distribution, returns):
    wild = returns.copy()
    wild.iloc[100:105], wild.iloc[300] = 0, -50 * returns.std()
    fit = bm.MSGARCH(distribution=distribution).fit(
        bm.as_given(wild), random_seed=1, progressbar=False
    )
    assert fit.converged
    assert -10 < fit.forecast(0.05)["value_at_risk"].item() < 0
