"""A desk's record only grows, and all of it is validated."""

import numpy as np
import pandas as pd
import pytest
from user import main

import bayes_msgarch as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")
PLAIN = bm.MSGARCH(1, "garch", "normal")
GARCH = {"omega": 0.05, "alpha": 0.05, "beta": 0.9}
DAYS = pd.bdate_range(end="2023-12-29", periods=300, name="date")
MORNINGS = [str(x.date()) for x in DAYS[-10:]]


@pytest.fixture
def prices(tmp_path):
    moves = np.random.default_rng(0).normal(0, 0.01, (len(DAYS), 2))
    moves[-6, 0] = -0.06
    prices = pd.DataFrame(40 * np.exp(moves.cumsum(axis=0)), DAYS, ["a", "b"])
    for name in prices:
        PLAIN.fix(bm.log_returns(prices[name][:-11]), GARCH).save(tmp_path / f"{name}.nc")
    return prices


@pytest.fixture
def run(prices, tmp_path):
    def run(days, prices=prices, levels=0.01, **options):
        quiet = {"workers": 1, "progressbar": False}
        return [
            bm.update_fits(tmp_path, prices, end=x, levels=levels, **quiet, **options) for x in days
        ]

    return run


def test_a_correction_stands_beside_what_was_issued(run, prices, tmp_path):
    wrong = prices.copy()
    wrong.loc[MORNINGS[0], "a"] *= 1.04
    first, second, _ = (
        run(MORNINGS[:1], x)[0]["value_at_risk"].iloc[0] for x in (wrong, prices, prices)
    )
    run(MORNINGS[1:3])
    record = bm.load(tmp_path).record().loc["a"].loc[MORNINGS[0]]
    assert record[["correction", "value_at_risk"]].to_numpy().tolist() == [[0, first], [1, second]]
    assert bm.load(tmp_path).validate()["a"].forecasts["value_at_risk"].to_numpy()[0, 0, 0] == first


def test_a_replay_with_another_model_changes_nothing_that_was_issued(run, prices, tmp_path):
    run(MORNINGS)
    before = bm.load(tmp_path).validate().forecasts
    other = PLAIN.fix(bm.log_returns(prices["a"][:-11]), GARCH | {"omega": 0.5})
    other.save(tmp_path / "a.nc")
    run(MORNINGS[:4])  # which leaves the fit without the later days
    after = bm.load(tmp_path).validate().forecasts
    days = {"time": before["time"][:-1]}
    assert after.sel(days).equals(before.sel(days))


def test_every_level_is_tested_on_its_own_days_and_a_missed_morning_is_blank(run, tmp_path):
    run(MORNINGS[:2])
    run(MORNINGS[3:6])
    run(MORNINGS[6:], levels=[0.01, 0.025])
    table = bm.load(tmp_path).validate().summary().loc["a"]
    assert table["days"].to_dict() == {("given", 0.01): 8, ("given at 97.5%", 0.025): 3}
    assert table.iloc[0][["violations", "blank_days"]].tolist() == [1, 1]


def test_a_folder_gets_its_page(run, tmp_path, monkeypatch):
    run(MORNINGS[:5])
    run(MORNINGS[5:], levels=[0.01, 0.05])
    monkeypatch.chdir(tmp_path)
    assert main(["validate", "."]) == 0
    page = (tmp_path / f"{tmp_path.name}-validation.html").read_text(encoding="utf-8")
    assert MORNINGS[4] in page[page.index("The exceptions at 99%") :]


@pytest.mark.parametrize("fault", ["doubtful", "not held", "no prices"])
def test_the_page_is_written_whatever_one_series_does(fault, run, prices, tmp_path):
    prices.loc[MORNINGS[0] :, "b"] *= 0.7 if fault == "doubtful" else 1
    positions = {"a": 1e6} if fault == "not held" else {"a": 1e6, "b": -1e6}
    files = [tmp_path / "out" / f"morning.{x}" for x in ("html", "csv", "xlsx")]
    files[0].parent.mkdir()
    given = prices[["a"]] if fault == "no prices" else prices
    (table,) = run(MORNINGS[:1], given, positions=positions, output=files)
    loss = 1e6 * -np.expm1(table.loc["a", "value_at_risk"].iloc[0] / 100)
    assert f"{loss:,.0f}"[:4] in files[0].read_text(encoding="utf-8")
    assert all(x.exists() for x in files)


def test_a_file_of_the_last_closes_corrects_yesterdays_wrong_one(run, prices, tmp_path):
    wrong = prices.copy()
    wrong.loc[MORNINGS[0], "b"] *= 0.6
    assert run(MORNINGS[:1], wrong)[0].loc["b", "status"].tolist() == ["provisional"]
    (table,) = run(MORNINGS[1:2], prices[: MORNINGS[1]][-3:])
    assert table.loc["b", "status"].tolist() == ["ok"]
    expected = bm.log_returns(prices["b"][: MORNINGS[1]])
    np.testing.assert_allclose(bm.load(tmp_path)["b"].returns, expected)


def test_days_that_a_short_file_skips_make_the_forecast_provisional(run, prices):
    (table,) = run(MORNINGS[5:6], prices[: MORNINGS[5]][-2:])
    assert set(table["status"]) == {"provisional"}
