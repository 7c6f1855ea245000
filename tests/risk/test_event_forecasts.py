"""Scheduled events in forecasts, updates, files, backtests, books, studies and the command."""

import json

import numpy as np
import pandas as pd
import pytest
import regressor_oracle
from event_oracle import GARCH, reporting
from scipy import stats
from user import main

import bayes_msgarch as bm

MODEL = bm.MSGARCH(1, "garch", "normal", scheduled=["earnings"])
PLAIN = bm.MSGARCH(1, "garch", "normal")
VALUES = GARCH | {"scale_earnings": 3.0}
QUIET = {"random_seed": 1, "progressbar": False}
RETURNS, EVENTS = reporting()
NEXT = EVENTS["date"][EVENTS["date"] > RETURNS.index[-1]].iloc[0]


def ordinary_variance(returns, events):
    variance = returns.var(ddof=0)
    for day, value in returns.items():
        residual = value / (3 if day in set(events["date"]) else 1)
        variance = GARCH["omega"] + GARCH["alpha"] * residual**2 + GARCH["beta"] * variance
    return variance


def test_every_horizon_uses_its_events_and_names_them():
    fit = MODEL.fix(RETURNS, VALUES, events=EVENTS)
    expected = 1 + (ordinary_variance(RETURNS, EVENTS) - 1) * 0.95 ** np.arange(5)
    expected[2] *= 9
    np.testing.assert_allclose(fit.variance_forecast(5)["variance"], expected)
    simulated = fit.variance_forecast(5, method="simulation")
    np.testing.assert_allclose(simulated["variance"], expected, 0.005)
    forecast = fit.forecast(0.05, [1, 2, 5])
    assert forecast["events"].to_numpy().tolist() == ["", "", f"earnings on {NEXT.date()}"]
    np.testing.assert_allclose(forecast["volatility"] ** 2, expected.cumsum()[[0, 1, 4]])
    normal = stats.norm.ppf(0.05) * forecast["volatility"]
    np.testing.assert_allclose(forecast["value_at_risk"][:, 0], normal, 0.02)


def test_an_event_widens_its_own_day_and_not_the_next():
    returns, events = reporting(lead=1)
    fit = MODEL.fix(returns, VALUES, events=events)
    risk = fit.forecast(0.01)["value_at_risk"].item()
    assert risk == pytest.approx(
        3 * stats.norm.ppf(0.01) * ordinary_variance(returns, events) ** 0.5
    )
    assert fit.predictive().ppf(0.01) == pytest.approx(risk)
    after = fit.update(pd.Series(risk / 2, [returns.index[-1] + pd.offsets.BDay()]))
    assert after.forecast()["volatility"].item() ** 2 == pytest.approx(
        ordinary_variance(after.returns, events)
    )
    volatility = after.conditional_volatility()["volatility"]
    assert volatility.iloc[-1] * stats.norm.ppf(0.01) == pytest.approx(risk)
    np.testing.assert_allclose(after.pit(), stats.norm.cdf(after.returns / volatility))


@pytest.mark.parametrize("lead", [0, 2])
def test_ranges_are_simulated_at_their_ordinary_size(lead):
    """Whatever the events, the other days are those of the same market without any."""
    returns, ranges = regressor_oracle.market(800, np.random.default_rng(0))
    dates = pd.bdate_range(returns.index[0], periods=900)
    marked = (np.arange(900) - 799 - lead) % 63 == 0
    scales = np.where(marked, 3.0, 1.0)
    options = {"variance_regressors": ["fall", "rise"]}
    plain = bm.MSGARCH(1, "tgarch", "normal", **options).fix(
        returns, regressor_oracle.TRUTH, exogenous=ranges
    )
    fit = bm.MSGARCH(1, "tgarch", "normal", scheduled="earnings", **options).fix(
        returns * scales[:800],
        regressor_oracle.TRUTH | {"scale_earnings": 3},
        exogenous=ranges.mul(scales[:800], axis=0),
        events=dates[marked],
    )
    found, expected = (x.variance_forecast(5, paths=20_000)["variance"] for x in (fit, plain))
    np.testing.assert_allclose(found, expected * scales[800:805] ** 2, 0.005)


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(RETURNS[:-5], events=EVENTS, **QUIET)


def test_a_saved_fit_remembers_its_calendar_and_takes_a_newer_one(fit, tmp_path):
    fit.update(RETURNS).save(tmp_path / "a.nc")
    loaded = bm.load(tmp_path / "a.nc")
    assert loaded.forecast(horizon=5, paths=20_000).identical(
        fit.update(RETURNS).forecast(horizon=5, paths=20_000)
    )
    tomorrow = RETURNS.index[-1] + pd.offsets.BDay()
    moved = pd.DataFrame({"name": ["ACME", "OTHER"], "date": [tomorrow, NEXT]})
    sooner = loaded.update(RETURNS, events=moved)
    assert "reweighted_days" in sooner.estimate.record
    for forecast in (sooner.forecast(0.01, [1, 5]), loaded.forecast(0.01, [1, 5], events=moved)):
        assert forecast.attrs["events"] == f"earnings on {tomorrow.date()}"
        ratio = forecast["volatility"][0] / loaded.forecast()["volatility"][0]
        assert 2.3 < ratio < 3.7
    assert loaded.update(RETURNS, events=EVENTS) is loaded
    with pytest.warns(bm.DataWarning, match="changes the events on"):
        mended = loaded.update(
            RETURNS, events=EVENTS.replace(EVENTS["date"][5], RETURNS.index[400]), progressbar=False
        )
    assert "reweighted_days" not in mended.estimate.record


def test_a_backtest_uses_each_days_events_and_judges_every_model_on_them(tmp_path):
    options = {"sampler": "ml", "refit": None, "horizon": [1, 3], "paths": 2000}
    models = {"knows": MODEL, "ignores": PLAIN, "ewma": bm.EWMA()}
    bm.backtest(models, RETURNS, 1000, 0.05, events=EVENTS, **options, **QUIET).save(
        tmp_path / "b.nc"
    )
    result = bm.load(tmp_path / "b.nc")
    marked = RETURNS.index[-1000:].isin(EVENTS["date"])
    table = result.summary().xs(1, level="horizon").droplevel("level")
    for name, row in table.iterrows():
        count = int(result.forecasts["violation"].sel(model=name, horizon=1)[marked].sum())
        assert (row["event_days"], row["event_violations"]) == (marked.sum(), count)
        assert row["event_p"] == pytest.approx(
            stats.binomtest(count, marked.sum(), 0.05, "greater").pvalue
        )
    assert table.loc["ignores", "event_p"] < 0.05 < table.loc["knows", "event_p"]
    days = result.forecasts.sel(model="knows")
    first = MODEL.fit_ml(RETURNS[:500], events=EVENTS, random_seed=1)
    values = first.summary()["mean"].rename(lambda x: x.removesuffix("[0]"))[list(VALUES)].to_dict()
    day = 500 + int(marked[10:].argmax()) + 10
    for horizon, start in ((1, day), (1, day + 1), (3, day - 1)):
        expected = MODEL.fix(RETURNS[:start], values, events=EVENTS).forecast(0.05, horizon)
        found = days["volatility"].sel(horizon=horizon, time=RETURNS.index[start + horizon - 1])
        assert found.item() == pytest.approx(
            expected["volatility"].item(), 0.05 if horizon > 1 else 1e-6
        )


def test_a_books_risk_rises_by_the_weight_of_the_member_that_reports():
    leads = {"LARGE": 1, "SMALL": 2, "OTHER": 30}
    members = {x: reporting(3000, seed=n, name=x, lead=y) for n, (x, y) in enumerate(leads.items())}
    prices = pd.DataFrame({x: np.exp(y[0].cumsum() / 100) for x, y in members.items()})
    events = pd.concat([x[1] for x in members.values()])
    book = bm.Portfolio(prices, {"LARGE": 300, "SMALL": 100, "OTHER": 300})
    fit = MODEL.fit_ml(book.returns, events=events)
    assert fit.forecast(horizon=2).attrs["events"].count(" of ") == 2
    large, small, neither = fit.variance_forecast(3)["variance"]
    # They are independent, with the same variance, so the shares are 9 and 1 in 19.
    assert large / neither == pytest.approx(1 + 8 * 9 / 19, 0.25)
    assert small / neither == pytest.approx(1 + 8 * 1 / 19, 0.15)
    fit = book.fit(MODEL, events=events, sampler="ml")
    split = book.risk(fit)["expected_shortfall"]
    before = book.risk(book.fit(PLAIN, sampler="ml"))["expected_shortfall"]
    assert split[:-1].sum() == pytest.approx(split["total"])
    variances = (book.values * fit.summary()["volatility"]) ** 2
    assert split["LARGE"] / split["total"] == pytest.approx(
        variances["LARGE"] / variances.sum(), 0.1
    )
    assert split["LARGE"] > 3 * before["LARGE"]
    sold = book.trade(fit, {"LARGE": -300})["expected_shortfall"]
    assert sold["after"] / sold["before"] == pytest.approx(
        (1 - variances["LARGE"] / variances.sum()) ** 0.5, 0.1
    )


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "prices").mkdir()
    (100 * np.exp(RETURNS.cumsum() / 100)).rename("close").to_csv("prices/ACME.csv")
    pd.concat([EVENTS, EVENTS.assign(name="OTHER")]).to_csv("events.csv", index=False)
    return tmp_path


def test_the_command_takes_events_everywhere(files, capsys):
    def run(line):
        assert main(line.split()) == 0
        return capsys.readouterr().out

    model = "--events events.csv --regimes 1 --variance garch --distribution normal --sampler ml"
    (files / "fits").mkdir()
    assert "scale_earnings" in run(f"fit prices/ACME.csv {model} --end 2020-09-25 -o fits/ACME.nc")
    assert "1 of 1" in run("update fits prices --events events.csv --workers 1")
    assert f"holds earnings on {NEXT.date()}" in run("forecast fits/ACME.nc --horizon 5")
    assert "at scheduled events" in run(
        f"backtest prices/ACME.csv {model} --refit none --test-size 1000 --baselines"
    )
    first_screen = run(f"report prices/ACME.csv {model} --refit none --export r.json")
    assert (
        f"Scheduled events The figure for ten days allows for earnings on {NEXT.date()}"
        in " ".join(first_screen.split())
    )


def test_a_report_says_what_its_model_ignores(files):
    options = {"sampler": "ml", "refit": None, "test_size": 1000, "export": "r.json"}
    bm.write_report("prices/ACME.csv", "r.html", PLAIN, events="events.csv", **options, **QUIET)
    report = json.loads((files / "r.json").read_text(encoding="utf-8"))
    assert "events_ignored" in [x["code"] for x in report["doubt_details"]]
    assert report["verdict"]["headline"] == "Failed"


def test_a_study_takes_events(files):
    (files / "s.toml").write_text(
        '[data]\nsource = "prices/ACME.csv"\nevents = "events.csv"\n[sampling]\nsampler = "ml"\n'
        '[models.a]\nregimes = 1\nscheduled = ["earnings"]\n[windows.all]\nrefit = "none"\n'
    )
    bm.run_study("s.toml", "out", progressbar=False, workers=1)
    assert pd.read_csv("out/backtest_all.csv")["event_days"].tolist() == [4, 4]
