"""Another system's figures."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from user import main

import bayes_msgarch as bm
from bayes_msgarch.backtesting.statistics.battery import overall_tests

LAW = stats.t(6, scale=1e5)
SHORTFALL = -LAW.expect(ub=LAW.ppf(0.025), conditional=True)


def figures(seed=0, days=500):
    profits = LAW.rvs(days, random_state=seed)
    columns = {"P&L": profits, "VaR 99%": -LAW.ppf(0.01), "ES_975": SHORTFALL}
    return pd.DataFrame(columns, pd.bdate_range("2020-01-01", periods=days, name="Date"))


def verdicts_on(table, shortfall=1.0):
    risks = {0.99: table["VaR 99%"]}, {0.975: shortfall * table["ES_975"]}
    result = bm.validate(table["P&L"], *risks, challenger=None)
    return overall_tests(result.results.tracks("long", 1)["given"]).set_index("test")["passed"]


def test_right_figures_pass_and_an_es_that_is_too_small_fails():
    tables = [figures(seed) for seed in range(100)]
    assert np.mean([verdicts_on(x).all() for x in tables]) >= 0.9
    assert np.mean([verdicts_on(x, 0.65)["shortfall"] for x in tables[:30]]) <= 0.1


def test_it_is_a_backtest_with_a_challenger_that_starts_later(tmp_path):
    table = figures(days=300)
    risk = {0.01: -table["VaR 99%"]}
    result = bm.validate(table["P&L"], risk, {0.025: table["ES_975"]}, challenger=bm.AutoGARCH(1))
    summary = result.summary().xs(0.01, level="level")
    assert summary["days"].to_dict() == {"given": 300, "challenger": 250}
    assert summary.loc["given", "violations"] == (table["P&L"] < risk[0.01]).sum()
    gaps = (table["P&L"] - risk[0.01])[50:]
    loss = result.compare().loc[(0.01, "given"), "quantile_loss"]
    assert loss == pytest.approx((gaps * (0.01 - (gaps < 0))).mean())
    assert result.traffic_light().loc["challenger"].index.tolist() == [table.index[-1]]
    result.save(tmp_path / "a.nc")
    assert repr(bm.load(tmp_path / "a.nc")) == repr(result)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x / 1e6, "same unit"),
        (lambda x: x.mask(x.index == x.index[7], -x), "change sign"),
        (lambda x: x.iloc[:1], "at least two days"),
    ],
)
def test_figures_that_cannot_be_right_are_refused(change, message):
    table = figures()
    with pytest.raises(bm.InputError, match=message):
        bm.validate(table["P&L"], {0.01: change(table["VaR 99%"])})


def test_violations_of_another_level_are_noticed():
    returns = pd.Series(np.random.default_rng(0).standard_normal(250))
    with pytest.raises(TypeError, match="level"):
        bm.evaluate(returns, returns.nsmallest(11).iloc[-1])  # red, if it is a 99% VaR
    table = figures(days=1000)
    with pytest.warns(bm.DataWarning, match=r"suits the level 0\.01"):
        bm.validate(table["P&L"], {0.05: table["VaR 99%"]}, challenger=None)


def test_the_command_reads_the_levels_from_the_headings(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = figures(days=120).rename(columns={"ES_975": "<Tail>"})
    table[::-1].to_csv("a.csv", sep=";", decimal=",", date_format="%d.%m.%Y")
    line = "validate a.csv --columns es97.5=<Tail> --seed 1 -o a.html -o a.nc"
    assert main(line.split()) == 0
    assert "VaR at 99% from 'VaR 99%'" in capsys.readouterr().out
    page = (tmp_path / "a.html").read_text()
    assert all(x in page for x in ("97.5% ES large enough", "&lt;Tail&gt;", "challenger"))
    assert np.allclose(bm.load("a.nc").forecasts["returns"], table["P&L"])
    table.rename(columns={"VaR 99%": "VaR"}).to_csv("b.csv")
    assert main(["validate", "b.csv"]) == 2
    assert "does not say its level" in capsys.readouterr().err


def test_blank_days_count_in_the_light_and_holidays_do_not(sp_sample):
    days = pd.bdate_range("2019-01-02", "2020-01-31")
    profits = pd.Series(np.random.default_rng(0).uniform(-1, 1, len(days)), days)
    profits[["2019-03-05", "2019-06-04", "2019-09-10", "2019-12-10"]] = -3
    profits = profits.where(days.isin(sp_sample.index))  # New York's holidays are left empty
    risk = 0 * profits + 2
    whole = bm.validate(profits, {0.01: risk}, challenger=None)
    assert whole.traffic_light().iloc[-1][["violations", "zone"]].tolist() == [4, "green"]
    assert "passed" in repr(whole)

    profits["2019-10-07":"2019-10-09"] = np.nan
    risk = risk.drop(pd.bdate_range("2019-11-04", periods=3))
    result = bm.validate(profits, {0.01: risk}, challenger=None)
    assert result.summary().iloc[0][["violations", "blank_days"]].tolist() == [4, 6]
    assert result.traffic_light().iloc[-1][["violations", "zone"]].tolist() == [10, "red"]
    assert "failed" in repr(result)
    listed = result.exceptions()["ratio"]
    assert (listed.dropna().tolist(), listed.isna().sum()) == ([1.5] * 4, 6)


def test_the_light_takes_the_larger_count_of_actual_and_hypothetical_profits(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = figures(days=250).drop(columns="ES_975").rename(columns={"P&L": "Hypothetical P&L"})
    table["Actual P&L"] = 1.8 * table["Hypothetical P&L"]
    counts = [(table[f"{x} P&L"] < -table["VaR 99%"]).sum() for x in ("Hypothetical", "Actual")]
    table.to_csv("a.csv")
    assert main(["validate", "a.csv", "--no-challenger", "-o", "a.nc", "-o", "a.html"]) == 0
    result = bm.load("a.nc")
    assert result.summary().iloc[0][["violations", "actual_violations"]].tolist() == counts
    assert result.traffic_light()["violations"].item() == max(counts) > min(counts)
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert all(str(day.date()) in page for day in result.exceptions().index.unique("time"))


@pytest.mark.parametrize("method", ["ewma", "window", "quantile"])
def test_a_var_that_has_seen_its_own_day_is_refused(method, sp_sample):
    at_close = {
        "ewma": 2.33 * (sp_sample**2).ewm(alpha=0.06).mean() ** 0.5,
        "window": 2.33 * sp_sample.rolling(60).std(),
        "quantile": -sp_sample.rolling(250).quantile(0.01),
    }[method]
    days = sp_sample["2015":].index
    with warnings.catch_warnings(action="ignore"):
        rightly = bm.validate(sp_sample[days], {0.01: at_close.shift()[days]}, challenger=None)
    assert rightly.summary()["days"].item() == len(days)
    with pytest.raises(bm.InputError, match="has seen its own day"):
        bm.validate(sp_sample[days], {0.01: at_close[days]}, challenger=None)


def test_a_var_that_knows_of_events_has_not_seen_them():
    table = figures(days=1000)
    factors = np.where(np.arange(1000) % 21 == 0, 4, 1)
    result = bm.validate(
        factors * table["P&L"], {0.01: factors * table["VaR 99%"]}, challenger=None
    )
    assert result.summary()["violations"].item() == (table["P&L"] < -table["VaR 99%"]).sum()


@pytest.mark.parametrize("year", ["2013", "2016", "2017", "2019"])
def test_a_calm_year_shows_a_var_that_saw_its_day(year, sp_sample):
    at_close = 2.326 * (sp_sample**2).ewm(alpha=0.06).mean() ** 0.5
    with pytest.raises(bm.InputError, match="has seen its own day"):
        bm.validate(sp_sample[year], {0.01: at_close[year]}, challenger=None)


def test_a_short_column_of_actual_profits_hides_no_exception():
    table = figures()
    result = bm.validate(
        table["P&L"], {0.01: table["VaR 99%"]}, actual_profits=table["P&L"][-50:], challenger=None
    )
    assert result.summary()["violations"].item() == (table["P&L"] < -table["VaR 99%"]).sum()


@pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")
def test_empty_figures_at_the_end_are_blank_days():
    table = figures()
    risk = table["VaR 99%"].mask(table.index >= table.index[-15])
    result = bm.validate(table["P&L"], {0.01: risk}, challenger=None)
    assert result.summary()["blank_days"].item() == 15
