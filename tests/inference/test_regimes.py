"""The verdict on regimes, their spells, forecasts given one, and the comparison of models."""

import json
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from oracle import QUICK
from scipy import stats
from user import main

import bayes_msgarch as bm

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
        ([0.4, 6], [0.99, 0.5], "mixture"),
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
    assert (f"regime {np.argmax(omega)} (turbulent)" in labels) == (verdict == "lasting")
    assert ("turbulent" in repr(fit) + labels) == (not ax.get_xlabel()) == (verdict == "lasting")
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit.regime_episodes()
    assert len(caught) == (verdict != "lasting")
    plt.close("all")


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
