"""The verdict on regimes, their spells, forecasts given one, and the comparison of models."""

import json
import re
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from oracle import QUICK
from scipy import special, stats
from user import main

import bayes_msgarch as bm
from bayes_msgarch.compat import groups_of

SEEDED = {"draws": 300, "max_draws": 4000, "tune": 300, "random_seed": 1, "progressbar": False}
STATES = bm.MSGARCH(2, "garch", "normal", switching="level", priors="persistent")
SPELLS = [200, 120, 250, 130]
FLAT = bm.MSGARCH(2, "arch", "normal")


def chain(stay):
    return [[stay[0], 1 - stay[0]], [1 - stay[1], stay[1]]]


@pytest.fixture(scope="module")
def spells():
    scales = np.repeat([0.6, 2.4, 0.6, 2.4], SPELLS)
    noise = np.random.default_rng(0).standard_normal(700)
    return pd.Series(scales * noise, pd.bdate_range("2015-01-05", periods=700))


@pytest.fixture(scope="module")
def compared(spells):
    models = {"one": bm.MSGARCH(1, "garch", "normal", priors="weak"), "two": STATES}
    return bm.compare_models(models, spells, **SEEDED)


@pytest.fixture(scope="module")
def states(compared):
    return compared.fits["two"]


def test_the_spells_are_dated(states, spells):
    table = states.regime_episodes()
    assert list(table) == ["regime", "start", "end", "days", "probability", "volatility"]
    assert table["regime"].tolist() == [0, 1, 0, 1]
    np.testing.assert_allclose(table["days"], SPELLS, atol=6)
    for spell in table.itertuples():
        own = spells[spell.start : spell.end]
        chances = states.regime_probabilities()[spell.regime][own.index]
        expected = (len(own), chances.mean(), np.sqrt(np.mean(own**2)))
        assert (spell.days, spell.probability, spell.volatility) == pytest.approx(expected)
    known = states.regime_episodes("filtered")
    assert known["days"].sum() == 700
    assert known.query("regime == 0")["start"].iloc[1] > table["start"].iloc[1]


def test_the_plot_shades_hindsight_and_marks_what_was_known(states, spells):
    prices = 50 * np.exp(spells.cumsum() / 100)
    ax = bm.plots.regime_episodes(states, prices)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), prices)
    assert ax.get_legend_handles_labels()[1] == [
        "regime 1 (turbulent), with hindsight",
        "regime 1 (turbulent), as known at the time",
    ]
    shaded = ax.collections[0].get_paths()[0]
    days = ax.convert_xunits(spells.index[[100, 260, 450, 650]].to_numpy())
    assert [shaded.contains_point((x - 0.5, 0.5)) for x in days] == [False, True, False, True]
    np.testing.assert_allclose(bm.plots.regime_episodes(states).lines[0].get_ydata(), 2 * prices)
    with pytest.raises(bm.InputError, match="a price above zero for the day of each"):
        bm.plots.regime_episodes(states, prices[5:])
    plt.close("all")


@pytest.mark.parametrize(
    ("omega", "stay", "verdict"),
    [
        ([0.4, 6], [0.99, 0.99], "lasting"),
        ([6, 0.4], [0.99, 0.99], "lasting"),
        ([0.4, 6], [0.7, 0.4], "mixture"),
        ([0.4, 6], [0.99, 0.5], "not needed"),
        ([2, 2.2], [0.99, 0.99], "not distinct"),
        ([3, 3000], [0.99, 0.99], "not distinct"),
    ],
)
def test_the_verdict_and_the_words_that_it_earns(omega, stay, verdict, spells):
    fit = FLAT.fix(spells, {"omega": omega, "alpha": 0, "transition": chain(stay)})
    assert fit.regime_verdict == verdict
    assert f"Regimes: {'a ' * (verdict == 'mixture')}{verdict}" in repr(fit)
    ax = bm.plots.regime_probabilities(fit)
    labels = " ".join(ax.get_legend_handles_labels()[1])
    has_spells = verdict in ("lasting", "not needed")
    assert (f"regime {np.argmax(omega)} (turbulent)" in labels) == has_spells
    assert ("A calm one" in repr(fit)) == (not ax.get_xlabel()) == has_spells
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit.regime_episodes()
    assert len(caught) == (not has_spells)
    plt.close("all")


@pytest.mark.parametrize("sampler", ["nuts", "ml"])
def test_the_spells_of_one_persistent_process_are_not_called_lasting(sampler):
    one = bm.MSGARCH(1, "garch", "normal", priors="weak")
    truth = {"omega": 0.01, "alpha": 0.09, "beta": 0.9}
    returns = one.simulate(truth, 2500, random_seed=0)["returns"].to_numpy()[0]
    model = bm.MSGARCH(2, "garch", "normal", switching="level", priors="spells")
    if sampler == "ml":
        fit = model.fit_ml(returns)
        factor = (fit.bic - one.fit_ml(returns).bic) / 2
    else:
        fit = model.fit(returns, **SEEDED)
        factor = -bm.compare_models([one, fit], **SEEDED).summary()["log_bayes_factor"].iloc[1]
    assert fit.regime_verdict == "not needed"
    printed = re.search(r"explains the returns better, by .*? of (\d+[.]\d)", str(fit))
    assert float(printed[1]) == pytest.approx(factor, abs=0.2)
    assert set(fit.regime_episodes()["regime"]) == {0, 1}


def test_the_verdict_s_figures_are_those_of_the_table_of_spells(states):
    table = states.regime_episodes()
    days = [np.median(x.repeat(x)) for _, x in table.groupby("regime")["days"]]
    sums = table.assign(squares=table["days"] * table["volatility"] ** 2).groupby("regime")
    calm, turbulent = np.sqrt(sums["squares"].sum() / sums["days"].sum())
    assert f"lasts {days[0]:.0f} trading days, and a turbulent one {days[1]:.0f}," in str(states)
    assert f"returns {turbulent / calm:.1f} times as large" in str(states)


def test_spells_that_a_covariate_holds_are_lasting():
    stress = pd.DataFrame({"x": np.sin(2 * np.pi * np.arange(1500) / 500)})
    model = bm.MSGARCH(2, "arch", "normal", covariates=["x"])
    truth = {"omega": [0.3, 3], "alpha": 0, "slope_x": [-6, 6], "transition": chain([0.6, 0.6])}
    returns = model.simulate(truth, 1500, exogenous=stress, random_seed=1)["returns"].to_numpy()[0]
    fit = model.fix(returns, truth, exogenous=stress)
    assert fit.regime_verdict == "lasting"
    odds = np.log(1.5) + np.outer(stats.zscore(stress["x"])[:-1], [-6, 6])
    staying = fit.transition_probabilities()[[(0, 0), (1, 1)]]
    np.testing.assert_allclose(staying, special.expit(odds))
    assert list(staying.index) == list(range(1, 1500))


@pytest.mark.parametrize(("alpha", "words"), [(0.0, (" (narrow)", " (wide)")), (0.5, ("", ""))])
def test_a_regime_is_only_called_narrow_if_it_stays_so_in_a_crash(alpha, words):
    returns = np.random.default_rng(0).standard_t(3, 800)
    values = {"omega": [0.3, 5], "alpha": [alpha, 0], "transition": chain([0.7, 0.4])}
    labels = bm.plots.regime_probabilities(FLAT.fix(returns, values)).get_legend_handles_labels()[1]
    assert labels[::-1] == [f"regime {k}{word}" for k, word in enumerate(words)]
    plt.close("all")


def test_sampled_paths_have_the_law_that_enumeration_gives():
    returns, transition = np.array([0.3, -2.5, 0.1, 1.9]), np.array(chain([0.8, 0.6]))
    fit = FLAT.fix(returns, {"omega": [0.5, 4], "alpha": 0, "transition": transition})
    paths = np.array(list(np.ndindex(2, 2, 2, 2)))
    densities = stats.norm.pdf(returns[1:], 0, np.sqrt([0.5, 4])[paths[:, 1:]]).prod(axis=1)
    weights = np.array([2, 1])[paths[:, 0]] * transition[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    expected = weights * densities / (weights @ densities)
    drawn = fit.sample_regimes(50_000, random_seed=0).to_numpy().T @ [8, 4, 2, 1]
    np.testing.assert_allclose(np.bincount(drawn, minlength=16) / 50_000, expected, atol=0.006)


def test_bands_and_volatilities_by_regime_are_those_of_the_single_draws(spells):
    with warnings.catch_warnings(action="ignore"):
        fit = FLAT.fit(
            spells[150:350], draws=10, tune=50, chains=2, random_seed=1, progressbar=False
        )
    draws = groups_of(fit.idata)["posterior"].stack(n=("chain", "draw")).transpose("n", ...)
    singles = [{name: x.to_numpy()[n] for name, x in draws.items()} for n in range(20)]
    for kind in ("smoothed", "filtered"):
        each = [FLAT.fix(fit.returns, x).regime_probabilities(kind) for x in singles]
        table = fit.regime_probabilities(kind, credible=0.8)
        np.testing.assert_allclose(table["probability"], np.mean(each, axis=0))
        np.testing.assert_allclose(table["upper"], np.quantile(each, 0.9, axis=0))
    squares = fit.returns.to_numpy()[:-1, None] ** 2
    variances = np.array([x["omega"] + x["alpha"] * squares for x in singles])
    table = fit.conditional_volatility(0.8, by_regime=True)[1:]
    np.testing.assert_allclose(table["volatility"], np.sqrt(variances.mean(axis=0)))
    np.testing.assert_allclose(table["lower"], np.quantile(np.sqrt(variances), 0.1, axis=0))
    moves = fit.transition_probabilities(credible=0.8)["lower", 0, 1]
    np.testing.assert_allclose(moves, draws["transition"][:, 0, 1].quantile(0.1))


def test_one_later_day_alone_has_the_mixture_of_that_day(spells, tmp_path, capsys):
    transition = np.array(chain([0.9, 0.7]))
    fit = FLAT.fix(spells, {"omega": [0.25, 9], "alpha": 0, "transition": transition})
    found = fit.forecast(0.05, 4, regime=1, cumulative=False).squeeze()
    chances = np.linalg.matrix_power(transition, 3)[1]
    assert found["volatility"] ** 2 == pytest.approx(chances @ [0.25, 9])
    below = chances @ stats.norm.cdf(found["value_at_risk"].item() / np.array([0.5, 3]))
    assert below == pytest.approx(0.05, abs=0.002)
    fit.save(path := tmp_path / "fit.nc")
    assert main(["forecast", str(path), "--horizon", "4", "--no-cumulative"]) == 0
    assert "For 2017-09-14 alone" in capsys.readouterr().out


def test_lasting_is_judged_in_calendar_time(spells):
    values = {"omega": [0.4, 6], "alpha": 0, "transition": chain([0.98, 0.98])}
    bars = spells.set_axis(pd.date_range("2020-01-01", periods=700, freq="h"))
    assert [FLAT.fix(x, values).regime_verdict for x in (spells, bars)] == ["lasting", "mixture"]


def test_the_prior_follows_the_data_s_frequency(spells):
    weekly = spells.set_axis(pd.date_range("2000-01-07", periods=700, freq="W-FRI"))
    durations = [
        np.median(1 / STATES.prior_predictive(x, random_seed=0)["prior"]["transition"][..., 0, 1])
        for x in (spells, weekly)
    ]
    assert durations[0] / durations[1] == pytest.approx(5, rel=0.15)


@pytest.mark.slow
def test_the_default_s_regimes_on_the_sp_500_earn_no_names(sp_sample, tmp_path):
    fit = bm.MSGARCH().fit(sp_sample, **SEEDED)
    assert fit.regime_verdict == "mixture"
    with warnings.catch_warnings(action="ignore"):
        page = bm.write_report(fit, tmp_path / "r.html", test_size=20, **QUICK).read_text("utf-8")
    assert "not states of the market" in page
    assert "turbulent" not in page


def test_a_forecast_given_a_regime(spells):
    transition = np.array(chain([0.99, 0.95]))
    fit = FLAT.fix(spells, {"omega": [0.25, 9], "alpha": 0, "transition": transition})
    for regime, scale in ((0, 0.5), ("calm", 0.5), (1, 3), ("turbulent", 3)):
        found = fit.forecast(0.01, regime=regime)["value_at_risk"].item()
        assert found == pytest.approx(stats.norm.ppf(0.01, scale=scale))
    calm = fit.forecast(0.05, 2, regime=0).squeeze()
    np.testing.assert_allclose(calm["regime_probability"], transition[0])
    assert calm["volatility"] ** 2 == pytest.approx(0.25 + transition[0] @ [0.25, 9])
    below = transition[0] @ stats.norm.cdf(calm["value_at_risk"].item() / np.sqrt([0.5, 9.25]))
    assert below == pytest.approx(0.05, abs=0.002)
    for regime, message in ((2, "from 0 to 1"), ("wild", "calm, turbulent")):
        with pytest.raises(bm.InputError, match=message):
            fit.forecast(regime=regime)


def test_the_forecasts_given_each_regime_mix_to_the_plain_one(fit):
    plain = fit.forecast(0.05).squeeze()
    with warnings.catch_warnings(action="ignore"):
        given = [fit.forecast(0.05, regime=k)["volatility"].item() for k in (0, 1)]
    mixed = plain["regime_probability"].to_numpy() @ np.square(given)
    assert mixed == pytest.approx(plain["volatility"].item() ** 2, rel=0.005)


def test_the_comparison_finds_the_two_regimes(compared):
    table = compared.summary()
    gap = table["log_evidence"].diff().iloc[1]
    assert gap > 5
    np.testing.assert_allclose(table["log_bayes_factor"], [-gap, 0])
    np.testing.assert_allclose(table["probability"], 1 / (1 + np.exp([gap, -gap])))
    assert table["regimes"].tolist() == ["single", "lasting"]
    alone = compared.fits["two"].log_evidence(random_seed=1)
    assert alone.tolist() == table.loc["two", ["log_evidence", "mcse"]].tolist()
    assert repr(compared).startswith("The evidence is highest for two")


def test_a_diffuse_prior_is_named_unless_all_share_it(states, spells):
    diffuse = bm.MSGARCH(1, "garch", "normal").fit(spells, **SEEDED)
    with pytest.warns(bm.DataWarning, match=r"diffuse for omega\[0\] in k1-garch-normal"):
        bm.compare_models([diffuse, states])
    same = bm.compare_models([diffuse, diffuse], random_seed=1).summary()
    assert same["probability"].tolist() == [0.5, 0.5]


def test_what_cannot_be_compared(states, spells):
    one = bm.MSGARCH(1, "garch", "normal")
    cases = {
        "different data": [states, one.fit_ml(spells[1:])],
        "in the same units": [states, one.fit_ml(spells / 100)],
        "needs draws from the posterior": [one.fit_ml(spells), states],
        "same init": [states, bm.MSGARCH(init="unconditional")],
        "Pareto tail": [states, bm.MSGARCH(tail="ml")],
        "Give the returns": [one, STATES],
        "at least two": [states],
    }
    for message, models in cases.items():
        with pytest.raises(bm.InputError, match=message):
            bm.compare_models(models)


def test_the_command(compared, spells, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, fit in compared.fits.items():
        fit.save(f"{name}.nc")
    assert main(["compare", "one.nc", "two.nc", "--seed", "1", "-o", "out.json"]) == 0
    rows = json.loads((tmp_path / "out.json").read_text())["results"]
    assert [x["log_evidence"] for x in rows] == pytest.approx(
        list(compared.summary()["log_evidence"])
    )
    spells.rename("return").to_csv("returns.csv")
    line = "compare returns.csv --variance garch --distribution normal --draws 300 --seed 1 -q"
    assert main(line.split()) == 0
    assert "The evidence is highest for 2 regimes" in capsys.readouterr().out
    assert main(["forecast", "two.nc", "--regime", "calm"]) == 0
    assert "the next day is in regime 0 (calm)" in capsys.readouterr().out
