from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracle import TRUTH, random_exogenous, random_parameters
from scipy import stats
from user import main

import bayes_msgarch as bm

MODELS = Path(__file__).parents[2] / "models"
LINEAR = {
    "haas": bm.MSGARCH(2, "gjr", "skew_normal"),
    "klaassen": bm.MSGARCH(3, "gjr", "skew_normal", "klaassen", "ar1"),
    "mixed kinds": bm.MSGARCH(2, ["arch", "csgarch"], ["ged", "normal"], "mixture"),
    "given": bm.MSGARCH(2, "csgarch", "normal", "klaassen", transition="given"),
    "covariate": bm.MSGARCH(2, "garch", "normal", covariates=["x"]),
}


def fixed(model, returns):
    rng = np.random.default_rng(2)
    exogenous = random_exogenous(model, len(returns) + 4, rng)
    return model.fix(returns, random_parameters(model, rng), exogenous=exogenous)


@pytest.mark.parametrize("case", LINEAR)
def test_closed_forms_agree_with_simulation(case, returns):
    fit = fixed(LINEAR[case], returns)
    closed, simulated = (fit.variance_forecast(8, method=x) for x in ("auto", "simulation"))
    assert (closed["mcse"] == 0).all()
    assert (np.abs(closed["variance"] - simulated["variance"]) < 4.5 * simulated["mcse"]).all()
    assert (simulated["mcse"] < 0.005 * simulated["variance"]).all()

    closed, simulated = (
        fit.impulse_response(8, method=x, paths=400_000) for x in ("auto", "simulation")
    )
    assert (closed.attrs["method"], simulated.attrs["method"]) == ("closed form", "simulation")
    np.testing.assert_allclose(simulated["response"], closed["response"], rtol=0.03)

    paths, chances = (
        fit.simulate(5, 40_000, random_seed=1),
        fit.forecast(0.05, 5, paths=4000)["regime_probability"],
    )
    np.testing.assert_allclose(np.bincount(paths["regime"][:, -1]) / 40_000, chances[0], atol=0.01)


def test_klaassens_recursion_as_marcucci_writes_it(returns):
    values = {name: TRUTH[name] for name in ("omega", "alpha", "beta", "transition")}
    fit = bm.MSGARCH(2, "garch", "normal", "klaassen").fix(returns, values)
    day = fit.forecast().sel(horizon=1)
    p, h = day["regime_probability"].to_numpy(), day["regime_volatility"].to_numpy() ** 2
    for found in fit.variance_forecast(22)["variance"]:
        assert found == pytest.approx(p @ h)
        lagged, p = (
            (p * h) @ values["transition"] / (p @ values["transition"]),
            p @ values["transition"],
        )
        h = values["omega"] + (values["alpha"] + values["beta"]) * lagged


@pytest.mark.parametrize(("alpha", "grows"), [(0.1, False), (0.45, True)])
def test_theorem_2_under_grays_rule(alpha, grows, returns):
    values = {
        "omega": [0.5, 0.3],
        "alpha": [alpha, 0.4],
        "gamma": [0.2, 0.1],
        "beta": [0.6, 0.52],
        "transition": [[0.6, 0.4], [0.2, 0.8]],
    }
    fit = bm.MSGARCH(2, "gjr", "normal", "gray", explosive=True).fix(returns, values)
    found, x = fit.impulse_response(12), {name: np.array(value) for name, value in values.items()}
    p = fit.forecast()["regime_probability"][0].to_numpy()
    expected = np.array([p @ x["alpha"], p @ (x["alpha"] + x["gamma"])])
    for day in range(1, 13):
        np.testing.assert_allclose(found["response"].sel(horizon=day), expected, rtol=1e-9)
        p = p @ x["transition"]
        expected = expected * (p @ (x["alpha"] + x["gamma"] / 2 + x["beta"]))
    assert (np.diff(found["response"]) > 0).all() == grows
    # The theorem ignores that the regime and the variance are correlated.
    simulated = fit.impulse_response(12, method="simulation", paths=400_000)
    np.testing.assert_allclose(simulated["response"], found["response"], rtol=0.1)


def test_egarchs_simulated_variance_equals_its_formula(returns):
    omega, alpha, gamma, beta = values = (0.01, 0.2, -0.1, 0.9)
    fit = bm.MSGARCH(1, "egarch", "normal").fix(
        returns, dict(zip(("omega", "alpha", "gamma", "beta"), values, strict=True))
    )
    found = fit.variance_forecast(2)
    news = sum(np.exp(x**2 / 2) * stats.norm.cdf(x) for x in (alpha + gamma, alpha - gamma))
    expected = np.exp(omega - alpha * np.sqrt(2 / np.pi)) * news * found["variance"][1] ** beta
    assert found["variance"][2] == pytest.approx(expected, abs=4 * found["mcse"][2])
    response = fit.impulse_response(3)["response"]
    assert (response.sel(news="bad") > response.sel(news="good")).all()


@pytest.mark.parametrize("position", ["long", "short"])
def test_the_cumulative_risk_of_a_normal_autoregression_is_known(position, returns):
    fit = bm.MSGARCH(1, "arch", "normal", mean="ar1").fix(
        returns, {"omega": 2, "alpha": 0, "mu": 0.1, "phi": 0.5}
    )
    found, sign = fit.forecast([0.01, 0.05], [10, 1, 22], position), 1 if position == "long" else -1
    for days in (1, 10, 22):
        weights = np.cumsum(0.5 ** np.arange(days))
        mean, sd = (
            0.1 * weights.sum() + 0.5 * weights[-1] * returns.iloc[-1],
            np.sqrt(2 * weights @ weights),
        )
        z, own = stats.norm.ppf([0.01, 0.05]), found.sel(horizon=days)
        for name, multiple in (
            ("value_at_risk", z),
            ("expected_shortfall", -stats.norm.pdf(z) / [0.01, 0.05]),
        ):
            assert (
                np.abs(own[name] - (mean + sign * sd * multiple)) <= 4 * own[f"{name}_mcse"] + 1e-9
            ).all()
        assert own["volatility"].item() == pytest.approx(sd, rel=0.01)
        assert own["time"].to_numpy() == returns.index[-1] + pd.offsets.BDay(days)
    theory = np.sqrt(0.05 * 0.95 / 200_000) / stats.norm.pdf(z[1]) * sd
    assert found["value_at_risk_mcse"].sel(horizon=22, level=0.05).item() == pytest.approx(
        theory, rel=0.5
    )


def test_bounds_beyond_one_day_hold_the_posteriors_spread_and_not_the_simulations(returns):
    model = bm.MSGARCH(1, "arch", "normal", fixed={"alpha": 0})
    fit = model.fit(returns, random_seed=1, progressbar=False)
    found = fit.forecast(0.01, [1, 9])
    for name in ("value_at_risk", "volatility"):
        width = (found[f"{name}_upper"] - found[f"{name}_lower"]).to_numpy().ravel()
        assert width[1] == pytest.approx(3 * width[0], rel=0.25)  # the days are independent here
    assert found.identical(fit.forecast(0.01, [1, 9]))


def test_the_cumulative_volatility_of_a_posterior_equals_that_of_its_paths(fit):
    paths = fit.simulate(10, 100_000, random_seed=1)
    assert dict(paths.sizes) == {"path": 100_000, "time": 10}
    assert fit.forecast(0.05, 10, paths=4000)["volatility"].item() == pytest.approx(
        float(paths["returns"].sum("time").std()), rel=0.02
    )


@pytest.mark.parametrize("switching", ["haas", "gray", "klaassen"])
def test_a_simulated_series_is_what_the_filter_takes_it_for(switching):
    model = bm.MSGARCH(
        2,
        ["tgarch", "egarch"],
        ["student", "skew_ged"],
        switching,
        "arma11",
        init="unconditional",
        switching_mean=True,
    )
    values = random_parameters(model, np.random.default_rng(0)) | {
        "transition": TRUTH["transition"]
    }
    path = model.simulate(values, 20_000, random_seed=1).isel(path=0)
    assert stats.kstest(model.fix(path["returns"], values).pit(), "uniform").pvalue > 0.001
    moves = pd.crosstab(
        path["regime"].to_numpy()[:-1], path["regime"].to_numpy()[1:], normalize="index"
    )
    np.testing.assert_allclose(moves, TRUTH["transition"], atol=0.01)


def test_a_stable_law_has_risk_at_any_horizon_but_no_variance(returns):
    fit = bm.MSGARCH(1, "arch", "stable").fix(returns, {"omega": 1, "alpha": 0, "stability": 1.7})
    found = fit.forecast(0.05, [1, 10])
    one, ten = found["value_at_risk"].to_numpy().ravel()
    assert ten == pytest.approx(
        10 ** (1 / 1.7) * one, abs=4 * found["value_at_risk_mcse"][1].item()
    )
    assert not [name for name in found if "volatility" in name or "scale" in name]
    for call in (fit.variance_forecast, fit.impulse_response):
        with pytest.raises(bm.InputError, match="variance is infinite"):
            call()


@pytest.mark.filterwarnings("ignore:The returns (hold|are zero):bayes_msgarch.DataWarning")
@pytest.mark.slow
def test_the_papers_simulated_cases(tmp_path):
    folder = bm.run_study(MODELS / "simulated_impulse.toml", tmp_path, progressbar=False)
    table = pd.read_csv(folder / "simulated_responses.csv").set_index(["model", "news", "horizon"])[
        "response"
    ]
    assert table["single_stationary", "bad", 30] == pytest.approx(0.3 * 0.9**29)
    assert table["single_explosive", "good", 30] == pytest.approx(0.45 * 1.1**29)
    assert len(list(folder.glob("simulation_*.png"))) == 10


@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
@pytest.mark.slow
def test_the_ibovespa_study_runs_on_the_users_prices(returns, tmp_path, capsys):
    prices = 100 * np.exp(returns[:200].cumsum() / 100)
    prices.set_axis(pd.bdate_range("2019-01-02", periods=200)).rename("close").to_csv(
        tmp_path / "prices.csv"
    )
    text = (
        (MODELS / "ibovespa_impulse.toml")
        .read_text()
        .replace("random_seed = 1", "draws = 60\ntune = 60\nchains = 2")
    )
    (tmp_path / "study.toml").write_text(text)
    command = ["run", str(tmp_path / "study.toml"), "-q", "-o", str(tmp_path / "out")]
    assert main(command) == 2
    assert "--data FILE" in capsys.readouterr().err
    assert main([*command, "--data", str(tmp_path / "prices.csv")]) == 0
    table = pd.read_csv(tmp_path / "out" / "impulse_response.csv")
    assert table["model"].nunique() == 4
    assert ((table["lower"] <= table["response"]) & (table["response"] <= table["upper"])).all()


def test_means_that_egarch_lacks_under_a_power_tail_come_with_a_warning(returns):
    parameters = {"omega": 0, "alpha": 0.15, "gamma": -0.1, "beta": 0.9, "nu": 5}
    fit = bm.MSGARCH(1, "egarch").fix(returns, parameters)
    assert fit.variance_forecast(1)["variance"][1] == pytest.approx(
        fit.forecast()["volatility"] ** 2
    )
    for call in (fit.variance_forecast, fit.impulse_response, fit.forecast):
        with pytest.warns(bm.DataWarning, match="no finite mean"):
            call(horizon=2, paths=20_000)


GIVEN = {name: x for name, x in TRUTH.items() if name != "transition"}


def test_probabilities_past_the_sample_are_matched_by_date(returns):
    friday = returns[: np.flatnonzero(returns.index.day_of_week == 4)[30] + 1]
    days = pd.date_range(friday.index[0], friday.index[-1] + pd.Timedelta(days=4))
    stay = pd.DataFrame(0.9, days, [0, 1])
    stay.iloc[-4:] = [[0.5, 0.5], [0.4, 0.6], [0.7, 0.3], [0.2, 0.8]]  # Saturday to Tuesday
    fit = bm.MSGARCH(transition="given").fix(friday, GIVEN, exogenous=stay)
    found = fit.forecast(horizon=[1, 2, 3])["regime_probability"][:, 0]
    np.testing.assert_allclose(found, [0.7, 0.2, 0.2])


def test_klaassen_refuses_a_day_that_rules_a_regime_out(returns):
    stay = np.vstack([np.full((600, 2), 0.9), [0, 1]])
    with pytest.raises(bm.InputError, match="after the sample rule a regime out"):
        bm.MSGARCH(switching="klaassen", transition="given").fix(returns, GIVEN, exogenous=stay)


def test_a_simulation_starts_where_it_is_told_to_or_refuses():
    found = bm.MSGARCH().simulate(TRUTH, 5, start_variance=100)
    assert found["volatility"][0, 0] == pytest.approx(10)
    with pytest.raises(bm.InputError, match="Leave start_variance out"):
        bm.MSGARCH(init="unconditional").simulate(TRUTH, 5, start_variance=100)
