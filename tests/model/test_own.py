"""Equations and laws of the user's own, against the built-in ones, `arch`, SciPy and loops."""

import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from arch.univariate import SkewStudent
from own_models import (
    ALPHA,
    BETA,
    MONTHS,
    OMEGA,
    Gjr,
    Gumbel,
    Hansen,
    LogGarch,
    Midas,
    Nagarch,
    Student,
)
from scipy import integrate, stats

import bayes_msgarch as bm

SEEDED = {"random_seed": 1, "progressbar": False}
TWO = {
    "omega": [0.02, 0.3],
    "alpha": [0.03, 0.1],
    "gamma": [0.1, 0.05],
    "beta": [0.85, 0.7],
    "nu": [8, 5],
    "transition": [[0.97, 0.03], [0.1, 0.9]],
}
MIDAS = {"m": 1.0, "theta": 0.8, "w": 3.0, "alpha": 0.07, "beta": 0.85}


def monthly(days, rng):
    """Each day's last few values of a series that changes every 21 days."""
    series = rng.normal(size=days // 21 + MONTHS + 1)
    month = np.arange(days) // 21 + MONTHS
    lags = {f"month{k}": series[month - k] for k in range(1, MONTHS + 1)}
    return pd.DataFrame(lags, pd.bdate_range("1990-01-01", periods=days))


def midas_variances(p, table, first, residual_of):
    weights = (1 - np.arange(1, MONTHS + 1) / (MONTHS + 1)) ** (p["w"] - 1)
    slow = np.r_[first, p["m"] * np.exp(p["theta"] * table.to_numpy() @ weights / weights.sum())]
    fast = [1.0]
    for day in range(len(table)):
        square = residual_of(day, slow[day] * fast[-1]) ** 2 / slow[day]
        fast.append(1 - p["alpha"] - p["beta"] + p["alpha"] * square + p["beta"] * fast[-1])
    return slow * fast


@pytest.mark.parametrize("switching", ["haas", "gray", "klaassen"])
def test_gjr_and_student_as_classes_are_the_built_in_model(switching, returns):
    own, built_in = (
        bm.MSGARCH(2, *parts, switching).fix(returns, TWO)
        for parts in ((Gjr(), Student()), ("gjr", "student"))
    )
    assert own.loglik == pytest.approx(built_in.loglik, abs=1e-9)
    pd.testing.assert_frame_equal(own.summary(), built_in.summary())
    closed_form = (x.impulse_response(5)["response"] for x in (own, built_in))
    np.testing.assert_allclose(*closed_form, rtol=1e-9)
    for name in ("value_at_risk", "expected_shortfall"):
        np.testing.assert_allclose(own.forecast()[name], built_in.forecast()[name], rtol=1e-7)


@pytest.mark.parametrize("unit", [1, 0.01])
def test_an_equation_without_a_power_has_its_maximum_in_any_unit(unit, returns):
    own, built_in = (bm.MSGARCH(1, x).fit_ml(returns * unit) for x in (LogGarch(), "egarch"))
    assert own.loglik == pytest.approx(built_in.loglik, abs=1e-4)
    rows = ["omega[0]", "alpha[0]", "gamma[0]", "beta[0]"]
    np.testing.assert_allclose(
        own.summary()["mean"][rows], built_in.summary()["mean"][rows], atol=1e-3
    )
    assert "persistence[0]" not in own.summary().index
    assert "nothing holds it stationary" in str(own.model)


def test_the_posterior_and_the_evidence_are_those_of_the_built_in_model(returns):
    own, built_in = (
        bm.MSGARCH(1, x, "normal").fit(returns / 100, **SEEDED) for x in (Gjr(), "gjr")
    )
    first, second = own.summary().iloc[:5], built_in.summary().iloc[:5]
    errors = np.hypot(first["mcse_mean"], second["mcse_mean"])
    assert (abs(first["mean"] - second["mean"]) < 4 * errors).all()
    one, other = own.log_evidence(), built_in.log_evidence()
    gap = one["log_evidence"] - other["log_evidence"]
    assert abs(gap) < 4 * np.hypot(one["mcse"], other["mcse"])


def test_a_stated_persistence_bounds_the_prior_and_gives_the_level_rule(returns):
    model = bm.MSGARCH(2, Nagarch(), "normal", "level", priors="spells")
    prior = model.prior_predictive(returns, random_seed=0)["prior"]
    persistence = prior["alpha"] * (1 + prior["shift"] ** 2) + prior["beta"]
    assert 0.79 < persistence.max() <= 0.8
    values = {"omega": 0.1, "alpha": 0.05, "shift": 1.0, "beta": 0.8}
    one = bm.MSGARCH(1, Nagarch(), "normal")
    squares = one.simulate(values, 2000, 200, random_seed=0)["returns"] ** 2
    assert one.fix(returns, values).summary()["mean"]["long_run_volatility[0]"] == pytest.approx(1)
    assert squares.mean() == pytest.approx(1, abs=0.02)
    with pytest.raises(bm.InputError, match="not stationary"):
        one.fix(returns, values | {"shift": 2.0})


def test_a_persistence_that_gives_no_bounds_still_cuts_the_prior(returns):
    class Squared(bm.Variance):
        parameters = (OMEGA, bm.Parameter("a", (-2, 2)), bm.Parameter("b", (-2, 2)))

        def step(self, values, lagged, residual):
            news = values["omega"] + (values["a"] * residual) ** 2
            return {"variance": news + values["b"] ** 2 * lagged["variance"]}

    model = bm.MSGARCH(1, Squared())
    prior = model.prior_predictive(returns, 2000, random_seed=0)["prior"]
    radii = np.ravel(prior["a"] ** 2 + prior["b"] ** 2)
    assert stats.kstest(radii, "uniform").pvalue > 0.001  # even over the unit disc
    plain, values = bm.MSGARCH(1, "garch"), {"omega": 0.1, "alpha": 0.1, "beta": 0.8, "nu": 8}
    inner = plain.simulate(values, 1500, random_seed=0)["returns"].to_numpy()[0]
    assert model.fit_ml(inner).loglik == pytest.approx(plain.fit_ml(inner).loglik, abs=1e-3)


def test_midas_has_the_likelihood_of_a_loop_and_holds_its_months():
    rng = np.random.default_rng(0)
    table = monthly(300, rng)
    returns = pd.Series(rng.normal(size=300), table.index)
    fit = bm.MSGARCH(1, Midas(), "normal").fix(returns, MIDAS, exogenous=table)
    variances = midas_variances(MIDAS, table, returns.var(ddof=0), lambda n, _: returns.iloc[n])
    assert fit.loglik == pytest.approx(stats.norm.logpdf(returns, 0, variances[:-1] ** 0.5).sum())
    slow = midas_variances(MIDAS | {"alpha": 0, "beta": 0}, table, 1, lambda *_: 0)[-1]
    expected = slow + (variances[-1] - slow) * 0.92 ** np.arange(10)
    np.testing.assert_allclose(fit.variance_forecast(10)["variance"], expected, rtol=0.005)
    with pytest.raises(bm.InputError, match="no response of its own"):
        fit.impulse_response()


@pytest.mark.slow
def test_midas_recovers_known_parameters():
    rng = np.random.default_rng(1)
    table, noise = monthly(6000, rng), rng.standard_normal(6000)
    variances = midas_variances(MIDAS, table, 1.0, lambda n, h: noise[n] * h**0.5)
    returns = pd.Series(noise * variances[:-1] ** 0.5, table.index)
    model = bm.MSGARCH(1, Midas(), "normal")
    fit = model.fit(returns, exogenous=table, **SEEDED)
    assert fit.converged
    found = fit.summary().iloc[: len(MIDAS)]
    assert (abs(found["mean"] - list(MIDAS.values())) < 3 * found["sd"]).all()
    assert found["sd"]["theta[0]"] < 0.15
    plain = bm.MSGARCH(1, "garch", "normal").fit(returns, **SEEDED)
    assert fit.log_evidence()["log_evidence"] > plain.log_evidence()["log_evidence"] + 10


def flat(law, **shape):
    """A fit whose next return is the innovation itself."""
    return bm.MSGARCH(1, "arch", law).fix([0.5, -0.5], {"omega": 1, "alpha": 0, **shape})


def test_a_law_s_tails_and_draws_follow_from_its_density():
    stretch = np.pi / np.sqrt(6)
    gumbel = stats.gumbel_r(-np.euler_gamma / stretch, 1 / stretch)
    fit = flat(Gumbel())
    for position, level, ends in (("long", 0.01, "ub"), ("short", 0.99, "lb")):
        found, quantile = fit.forecast(0.01, position=position).squeeze(), gumbel.ppf(level)
        assert found["value_at_risk"] == pytest.approx(quantile, rel=1e-7)
        with np.errstate(over="ignore"):
            shortfall = gumbel.expect(**{ends: quantile}, conditional=True)
        assert found["expected_shortfall"] == pytest.approx(shortfall, rel=1e-6)
    draws = fit.simulate(10, 5000, random_seed=0)["returns"].to_numpy().ravel()
    assert stats.kstest(draws, gumbel.cdf).pvalue > 0.001


def test_hansen_s_law_is_that_of_arch_and_sets_the_persistence(returns):
    theirs, shape = SkewStudent(), [5.0, -0.3]
    ours = flat(Hansen(), nu=5, lean=-0.3).predictive()
    points = np.array([-6, -2, -0.1, 0.1, 1, 4])
    np.testing.assert_allclose(ours.cdf(points), theirs.cdf(points, shape), atol=1e-4)
    np.testing.assert_allclose(ours.ppf([0.001, 0.01]), theirs.ppf([0.001, 0.01], shape), 1e-7)
    values = {"omega": 0.1, "alpha": 0, "gamma": 0.5, "beta": 0, "nu": 5, "lean": -0.3}
    downside = integrate.quad(lambda z: z**2 * ours.pdf(z), -np.inf, 0)[0]
    fit = bm.MSGARCH(1, "gjr", Hansen()).fix(returns, values)
    assert fit.summary()["mean"]["persistence[0]"] == pytest.approx(downside / 2, rel=1e-6)


def test_a_density_that_overflows_far_out_still_has_a_gradient(returns):
    assert bm.MSGARCH(1, "egarch", Gumbel()).fit_ml(returns).converged


def test_a_peak_between_the_grid_s_points_is_drawn_in_full():
    class Spiked(bm.Law):
        def logpdf(self, z, values):
            size, wide = abs(z), (1 - 0.3 * 2 * 0.001**2) / 0.7
            spike = 0.3 * pt.exp(-size / 0.001) / 0.002
            return pt.log(spike + 0.7 * pt.exp(-(z**2) / (2 * wide)) / np.sqrt(2 * np.pi * wide))

    law = flat(Spiked()).model.distribution
    with mock.patch("bayes_msgarch.model.own.law._GRID", np.linspace(-4, 4, 10)):
        drawn = law.draw(np.random.default_rng(0), {}, (4000,))
    assert np.mean(abs(drawn) < 0.01) == pytest.approx(0.305, abs=0.025)


def test_a_score_driven_step_reads_the_law_s_parameters(returns):
    def step(values, lagged, residual):
        variance, nu = lagged["variance"], values["nu"]
        score = (nu + 1) * residual**2 / (nu - 2 + residual**2 / variance)
        return {"variance": values["omega"] + values["alpha"] * score + values["beta"] * variance}

    mine = equation(step, parameters=(OMEGA, ALPHA, BETA))
    values = {"omega": 0.05, "alpha": 0.1, "beta": 0.85, "nu": 6}
    variances = [np.var(returns)]
    for residual in returns[:-1]:
        variances.append(step(values, {"variance": variances[-1]}, residual)["variance"])
    expected = stats.t.logpdf(returns, 6, scale=np.sqrt(np.array(variances) * 4 / 6)).sum()
    assert bm.MSGARCH(1, mine).fix(returns, values).loglik == pytest.approx(expected)
    with pytest.raises(bm.InputError, match="reads nu, which the law of regime 1 lacks"):
        bm.MSGARCH(2, mine, ["student", "normal"])


def test_a_parameter_named_mu_is_no_mean(returns):
    mine = equation(lambda v, *_: {"variance": v["mu"]}, parameters=[replace(OMEGA, name="mu")])
    fit = bm.MSGARCH(1, mine, "normal").fix(returns, {"mu": 4})
    assert fit.forecast(0.01)["value_at_risk"].item() == pytest.approx(stats.norm.ppf(0.01, 0, 2))


def test_the_prior_leaves_out_what_would_make_the_variance_negative(returns):
    class Either(Gjr):
        parameters = (OMEGA, ALPHA, bm.Parameter("gamma", (-1, 1)), BETA)

    model = bm.MSGARCH(1, Either(), "normal")
    prior = model.prior_predictive(returns, random_seed=0)["prior"]
    assert prior["gamma"].min() < -0.5
    assert 0 <= (prior["alpha"] + prior["gamma"]).min() < 0.02
    with pytest.raises(bm.InputError, match="can turn negative"):
        model.fix(returns, {"omega": 0.1, "alpha": 0.1, "gamma": -0.2, "beta": 0.8})


def test_an_edit_that_only_the_returns_show_is_refused(returns, tmp_path):
    def with_step(size):
        def step(values, lagged, residual):
            return {"variance": values["omega"] + size * pt.eq(residual, returns.iloc[9])}

        return bm.MSGARCH(1, equation(step), "normal")

    with_step(1.0).fix(returns, {"omega": 1}).save(tmp_path / "fit.npz")
    with pytest.raises(bm.InputError, match="Its log-likelihood was"):
        bm.load(tmp_path / "fit.npz", with_step(2.0))


def test_regimes_may_mix_own_and_built_in_parts(returns):
    own = bm.MSGARCH(2, [Gjr(), "gjr"], ["student", Student()]).fix(returns, TWO)
    built_in = bm.MSGARCH().fix(returns, TWO)
    assert own.loglik == pytest.approx(built_in.loglik, abs=1e-9)
    first, second = (x.forecast(0.05, 3, "short").squeeze() for x in (own, built_in))
    assert abs(first["value_at_risk"] - second["value_at_risk"]) < 6 * first["value_at_risk_mcse"]


EDITED = """
import bayes_msgarch as bm
WEIGHT = {}
class Mine(bm.Variance):
    parameters = (bm.Parameter("omega", (0, 9), power=2),)
    def step(self, values, lagged, residual):
        return {{"variance": values["omega"] + WEIGHT * residual**2}}
variance = bm.MSGARCH(1, Mine(), "normal").fix([1, 2], {{"omega": 1}}).predictive().var()
"""


def test_edited_code_never_gets_an_old_kernel():
    for weight in (0.25, 0.5):
        exec(EDITED.format(weight), names := {})
        assert names["variance"] == pytest.approx(1 + 4 * weight)


@pytest.mark.slow
def test_nor_does_it_get_one_from_the_disk(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYES_MSGARCH_CACHE", str(tmp_path))
    for weight in (0.25, 0.5):
        line = [sys.executable, "-c", EDITED.format(weight) + "print(variance)"]
        assert float(subprocess.check_output(line)) == pytest.approx(1 + 4 * weight)
    assert any(tmp_path.glob("kernels-*/*"))


def test_a_file_holds_no_code_and_is_given_its_model(returns, tmp_path):
    class Other(Gjr):
        def step(self, values, lagged, residual):
            return super().step(values, lagged, -residual)

    model, path = bm.MSGARCH(2, Gjr(), Student()), tmp_path / "fit.nc"
    fit = model.fix(returns, TWO)
    fit.save(path)
    again = bm.load(path, bm.MSGARCH(1, Gjr(), Student()))
    assert (again.model, again.loglik) == (model, fit.loglik)
    with pytest.raises(bm.InputError, match=r"Gjr, a class of your own.*bm.load\(path, model\)"):
        bm.load(path)
    with pytest.raises(bm.InputError, match="computes something else"):
        bm.load(path, replace(model, variance=Other()))


def test_a_stored_fit_still_knows_its_classes():
    path = Path(__file__).parent.parent / "stored" / "own-model5.npz"
    fit = bm.load(path, bm.MSGARCH(1, Nagarch(), Hansen()))
    assert fit.summary()["mean"]["persistence[0]"] == pytest.approx(0.05 * (1 + 1.5**2) + 0.8)


@pytest.mark.slow
def test_a_backtest_and_a_report_take_it(returns, tmp_path):
    models = {"own": bm.MSGARCH(1, Gjr(), Student()), "built in": bm.MSGARCH(1)}
    with warnings.catch_warnings(action="ignore"):
        result = bm.backtest(models, returns, 60, refit=30, sampler="ml", **SEEDED)
        page = bm.write_report(
            models["own"].fit(returns, **SEEDED), tmp_path / "r.html", test_size=20, **SEEDED
        )
    risk = result.forecasts["value_at_risk"]
    np.testing.assert_allclose(risk.sel(model="own"), risk.sel(model="built in"), rtol=1e-3)
    result.save(tmp_path / "test.nc")
    assert bm.load(tmp_path / "test.nc", list(models.values())).summary().equals(result.summary())
    assert "Parameter gamma" in page.read_text("utf-8")
    assert "Gjr, one regime, Student errors" in page.read_text("utf-8")


def equation(step, **attributes):
    attributes = {"parameters": (OMEGA,), "step": staticmethod(step)} | attributes
    return type("Mine", (bm.Variance,), attributes)()


def law(logpdf):
    return type("Mine", (bm.Law,), {"logpdf": staticmethod(logpdf)})()


def constant(values, *_):
    return {"variance": values["omega"]}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variance": Gjr}, r"Write Gjr\(\)"),
        ({"variance": equation(lambda v, h, e: v["omega"])}, "must give a dictionary"),
        ({"variance": equation(lambda v, h, e: {"variance": v["omeg"]})}, "asks for 'omeg'"),
        ({"variance": equation(lambda v, h, e: {"variance": 1 if e < 0 else 2})}, "its switch"),
        ({"variance": equation(lambda v, h, e: {"variance": pt.j0(e)})}, "cannot compile.*[Jj]0"),
        ({"variance": equation(lambda v, h, e: {"variance": e, "x": e})}, "same states as start"),
        ({"variance": equation(constant, parameters=(OMEGA, ALPHA, BETA))}, "no use of alpha"),
        ({"variance": equation(constant, parameters=(OMEGA, OMEGA))}, "omega is taken"),
        ({"variance": equation(constant, parameters=[replace(OMEGA, limits=(1, 0))])}, "lower"),
        ({"variance": Midas(), "switching": "level"}, 'level" needs the variance at which'),
        ({"variance": Midas(), "priors": "spells"}, "cannot be derived for Midas"),
        ({"variance": LogGarch(), "init": "presample"}, "cannot be derived for LogGarch"),
        ({"variance": Midas(), "mean": "ma1"}, "have a parameter theta"),
        ({"variance": Gjr(), "order": (2, 1)}, "Gjr has one lag"),
        ({"distribution": law(lambda z, _: -(z**2) / 2)}, "mass 2.5066, mean 0 "),
        ({"distribution": law(lambda z, _: -abs(z) - np.log(2))}, "mean square 2[.] "),
    ],
)
def test_what_cannot_be_read_or_derived_is_refused_by_name(options, message):
    with pytest.raises(bm.InputError, match=message):
        bm.MSGARCH(**options)


def test_a_panel_refuses_it(returns):
    with pytest.raises(bm.InputError, match="cannot hold the code of Gjr"):
        bm.Panel({"a": 100 * np.exp(returns.cumsum() / 100)}).fit(bm.MSGARCH(1, Gjr()))
