"""A desk's mornings, from the command: its table, its record and its page."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from regressor_oracle import desk
from user import main

import bayes_msgarch as bm

pytestmark = pytest.mark.filterwarnings("always::bayes_msgarch.DataWarning")
ODD = "=S3<b>"


def run(line):
    return main(f"{line} --workers 1 --seed 1".split())


def morning(day, more=""):
    status = run(f"update fits prices --end {day} -o today.csv {more}")
    return status, pd.read_csv("today.csv").query("level == 0.01").set_index("fit")


@pytest.fixture
def bars(tmp_path, monkeypatch):
    """The files of three stocks, of which S0 reports on 2020-01-03 and S1 crashes on 12-30."""
    monkeypatch.chdir(tmp_path)
    bars, events = desk(4, 300, np.random.default_rng(0))
    bars["S1"].loc["2019-12-30":] *= 0.96
    Path("prices").mkdir()
    for name in list(bars)[:3]:
        bars[name].to_csv(f"prices/{name}.csv")
    events.replace("S3", ODD).to_csv("events.csv", index=False)
    return bars


@pytest.fixture
def fitted(bars):
    assert run("fit prices --auto --regimes 1 --events events.csv --end 2019-12-26 -o fits") == 0


def test_the_table_compares_with_what_was_issued_the_day_before(bars, fitted):
    Path("held.csv").write_text("name,quantity\nS0,100\nS2,-50\n")
    options = "--horizon 1 4 --paths 20000 --positions held.csv"
    _, first = morning("2019-12-27", options)
    status, second = morning("2019-12-30", options)
    assert status == 0
    assert np.allclose(second["previous_value_at_risk"], first["value_at_risk"])
    day = second.drop("book").query("horizon == 1")
    assert day["violation"].tolist() == [False, True, False]
    assert day["position"].tolist() == ["long", "long", "short"]
    amounts = [100 * bars["S0"]["Close"].iloc[-2], np.nan, -50 * bars["S2"]["Close"].iloc[-2]]
    losses = amounts * (1 - np.exp(day["value_at_risk"] / 100))
    assert np.allclose(day["value_at_risk_loss"], losses, equal_nan=True)
    entered = second.query("horizon == 4").loc["S0"]
    assert entered["value_at_risk_change"] > 0.25
    assert "earnings" in entered["explained_by"]


def test_the_record_holds_each_forecast_once(fitted):
    _, first = morning("2019-12-27")
    morning("2019-12-30")
    files = {x: x.read_bytes() for x in Path("fits").rglob("*.*")}
    morning("2019-12-30")
    assert files == {x: x.read_bytes() for x in Path("fits").rglob("*.*")}
    record = bm.load("fits").record().xs(0.01, level="level")
    assert len(record) == 6
    past = record.dropna(subset="outcome")
    assert np.allclose(past["value_at_risk"], first["value_at_risk"])
    assert past["violation"].tolist() == [False, True, False]


def test_the_record_is_backtested_as_it_was_issued(fitted):
    tables = [morning(f"2019-12-{day}")[1] for day in (27, 30, 31)]
    result = bm.load("fits").validate()["S1"].forecasts.sel(model="given", level=0.01)
    assert np.allclose(result["value_at_risk"], [x.loc["S1", "value_at_risk"] for x in tables[:2]])
    assert result["violation"].to_numpy().tolist() == [True, False]
    assert main(["validate", "fits", "-o", "tests.csv"]) == 0


@pytest.mark.filterwarnings("always::bayes_msgarch.DataWarning")
def test_a_damaged_record_costs_only_its_own_series(fitted, capsys):
    for day in (27, 30, 31):
        morning(f"2019-12-{day}")
    Path("fits/record/S1.parquet").write_bytes(b"PAR1")
    with pytest.warns(bm.DataWarning, match="S1.parquet"):
        record = bm.load("fits").record()
    assert record.index.unique("series").tolist() == ["S0", "S2"]
    assert main(["validate", "fits"]) == 1
    assert "FAILED: S1" in capsys.readouterr().out


def test_a_run_that_was_killed_before_its_record_loses_nothing(fitted):
    _, first = morning("2019-12-27")
    Path("fits/record/S1.parquet").unlink()
    morning("2019-12-27")
    record = bm.load("fits").record().xs(0.01, level="level")
    assert np.allclose(record["value_at_risk"], first["value_at_risk"])


def test_new_names_get_a_fit_and_every_output_keeps_them_as_text(bars, fitted):
    bars["S3"].to_csv(f"prices/{ODD}.csv")
    Path("prices/S2.csv").unlink()
    outputs = "-o a.json -o a.xlsx -o a.parquet -o a.html --events events.csv"
    assert morning("2019-12-27", outputs)[0] == 1
    table = pd.read_parquet("a.parquet").query("level == 0.01").set_index("fit")
    assert (table.loc[ODD, "change"], table.loc["S2", "status"]) == ("new", "failed")
    assert len(json.loads(Path("a.json").read_text())["results"]) == 8
    cell = openpyxl.load_workbook("a.xlsx").active["A9"]
    assert (cell.value, cell.data_type) == (ODD, "s")
    page = Path("a.html").read_text()
    assert "=S3&lt;b&gt;" in page
    assert page.index("S2") < page.index("S0")  # what needs attention comes first
    assert ODD in bm.load("fits")


@pytest.mark.parametrize(
    "line",
    [
        "forecast prices --auto --regimes 1 -o out.csv",
        "backtest prices --auto --regimes 1 --test-size 10 --baselines -o out.csv",
        "compare prices --auto -o out.csv",
        "fit prices --regimes 1 --sampler ml -o out.csv",
    ],
)
@pytest.mark.slow
def test_the_subcommands_take_a_folder(bars, line):
    assert run(line) == 0
    assert list(pd.read_csv("out.csv").iloc[:, 0].unique()) == ["S0", "S1", "S2"]


def test_the_report_of_a_folder_is_the_desks_page(bars):
    assert run("report prices --auto --regimes 1 -o desk.html") == 0
    assert "ten days" in Path("desk.html").read_text()


@pytest.mark.slow
def test_one_series_takes_auto_in_every_subcommand(bars, capsys):
    data = "prices/S0.csv --auto --events events.csv --market prices"
    for line in (
        f"fit {data} --end 2019-12-27 -o S0.nc",
        "update S0.nc prices/S0.csv --market prices",
        "forecast S0.nc --horizon 1 5",
        "compare S0.nc",
        f"backtest {data} --test-size 10",
        "report S0.nc --test-size 20 -o S0.html",
    ):
        assert main(line.split()) == 0, capsys.readouterr().err
    assert "earnings" in Path("S0.html").read_text()
