import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from user import Page, main

import bayes_msgarch as bm

DAYS = pd.bdate_range(end="2021-06-30", periods=600, name="date")
REPORTS = DAYS[-4::-63]  # the last is the day after the third morning
STORED = Path(__file__).parent.parent / "stored"
MODEL, QUIET = bm.AutoGARCH(1), {"progressbar": False}
CHANGES = [f"change_from_{x}" for x in ("trades", "markets", "events")]
pytestmark = pytest.mark.filterwarnings("ignore:.*(lists no|has no|unlike nearly all)")


def market():
    noise = np.random.default_rng(0).standard_t(8, (len(DAYS), 4))
    moves = noise[:, :3] * [1, 1, 0.4] + np.outer(noise[:, 3], [0.6, 0.6, 0])
    moves[DAYS.isin(REPORTS), 0] *= 5
    moves[-2, :2] = -4.5  # which breaks any VaR
    levels = np.exp(moves.cumsum(axis=0) / 100) * [50, 20, 1.1]
    return pd.DataFrame(levels, DAYS, ["A", "B", "EURUSD"])


PRICES = market()
EVENTS = pd.DataFrame({"name": "A", "date": REPORTS.insert(0, "2021-09-24"), "time": "before open"})


def holdings(a, b=1000, **more):
    held = {"A": a, "B": b, "EUR": 5000} | more
    return pd.DataFrame({"name": list(held), "quantity": list(held.values())}).query(
        "quantity != 0"
    )


@pytest.fixture(scope="module")
def first_fits(tmp_path_factory):
    folder = tmp_path_factory.mktemp("desk") / "fits"
    panel = bm.Panel(PRICES.iloc[:-8], events=EVENTS)
    panel.fit(MODEL, folder=folder, random_seed=1, **QUIET)
    return folder


@pytest.fixture
def folder(first_fits, tmp_path):
    return shutil.copytree(first_fits, tmp_path / "fits")


def morning(folder, day, positions, prices=PRICES, **options):
    options = {"currency": "USD", "levels": 0.01, "end": f"{DAYS[day]:%Y-%m-%d}"} | options
    return bm.update_fits(folder, prices, positions=positions, **options, **QUIET)


@pytest.fixture(scope="module")
def week(first_fits, tmp_path_factory):
    """Six mornings. A is doubled on the second, and B is sold on the fifth."""
    folder = shutil.copytree(first_fits, tmp_path_factory.mktemp("week") / "fits")
    held = dict(zip(range(-7, -1), [(400,), *[(800,)] * 3, *[(800, 0)] * 2], strict=True))
    rows = [morning(folder, day, holdings(*x)).iloc[0] for day, x in held.items()]
    return folder, pd.DataFrame(rows, DAYS[list(held)])


def test_the_book_comes_first_and_has_the_figures_of_its_own_fit(folder):
    table = morning(folder, -7, holdings(400), horizon=[1, 10])
    assert list(table.index.unique("fit")) == ["book", "A", "B", "EURUSD"]
    book = bm.Portfolio(PRICES.iloc[:-6], positions=holdings(400), currency="USD")
    fit = book.fit(MODEL, events=EVENTS, random_seed=1, **QUIET)
    for days in (1, 10):
        own = table.loc[("book", days, 0.01)]
        expected = book.risk(fit, 0.01, days).loc["total", "value_at_risk"]
        assert own["value_at_risk_loss"] == pytest.approx(expected, rel=0.05)
        assert -own["amount"] * np.expm1(own["value_at_risk"] / 100) == pytest.approx(
            own["value_at_risk_loss"]
        )


def test_the_change_is_split_into_trades_markets_and_events(week):
    _, rows = week
    risk, parts = rows["value_at_risk_loss"], rows[CHANGES].astype(float)
    assert parts.iloc[0].isna().all()
    np.testing.assert_allclose(parts.sum(axis=1).iloc[1:], risk.diff().iloc[1:])
    trades, markets, events = (parts / risk.to_numpy()[:, None]).to_numpy()[1:].T
    assert trades[0] > 0.25
    assert trades[[1, 2, 4]].tolist() == [0, 0, 0]
    assert trades[3] < -0.1
    assert events[1] > 0.4  # the report comes into the horizon, and leaves it
    assert parts.iloc[3, 2] == pytest.approx(-parts.iloc[2, 2])
    assert np.abs(markets[:2]).max() < 0.1


def test_overshootings_are_those_of_the_holdings_that_the_var_was_issued_for(week):
    folder, rows = week
    record = bm.load(folder).record(book=True).droplevel([1, 2, 3])
    counts = pd.DataFrame({"A": [400] + [800] * 4, "B": [1000] * 4 + [0], "EURUSD": 5000})
    profits = (PRICES.diff().iloc[-6:-1] * counts.to_numpy()).sum(axis=1)
    np.testing.assert_allclose(record["outcome"].iloc[:-1], profits)
    np.testing.assert_allclose(-record["value_at_risk"], rows["value_at_risk_loss"].astype(float))
    assert record["violation"].tolist() == [False] * 4 + [True, False]
    assert rows["violation"].iloc[-1]
    stored = json.loads((folder / "book" / record["holdings"].iloc[0]).read_text())["positions"]
    assert stored["A"]["value"] == pytest.approx(400 * PRICES["A"].iloc[-7])
    tested = bm.load(folder).validate()["book"].forecasts
    assert (tested.sizes["time"], tested["violation"].sum()) == (5, 1)


def test_a_second_run_changes_nothing_and_other_holdings_are_a_correction(folder):
    morning(folder, -7, holdings(400))
    before = {x: x.read_bytes() for x in (folder / "book").iterdir()}
    morning(folder, -7, holdings(400))
    assert {x: x.read_bytes() for x in (folder / "book").iterdir()} == before
    morning(folder, -7, holdings(4000))
    table = morning(folder, -5, holdings(4000))  # after a day without a run
    record = bm.load(folder).record(book=True)
    assert record["correction"].tolist() == [0, 1, 0]
    moves = PRICES.diff().iloc[-6]
    assert record["outcome"].iloc[0] == pytest.approx(moves @ [400, 1000, 5000])
    assert table.loc["book", "change_from_trades"].item() == 0


def test_an_options_outcome_is_by_the_next_mornings_price(folder):
    strike = round(PRICES["B"].iloc[-7])
    name = f"B210917C{strike}"
    for day, price in ((-7, 1.5), (-6, 2.1)):
        table = morning(folder, day, pd.DataFrame({"name": [name], "quantity": -3, "price": price}))
    assert bm.load(folder).record(book=True)["outcome"].iloc[0] == pytest.approx(-180)
    assert table.loc["book", "change_from_trades"].item() == 0


def test_a_repeated_price_and_a_dead_feed_give_no_false_outcome(folder):
    terms = {"type": "put", "underlying": "A", "multiplier": 100, "expiry": "2021-07-16"}
    put = pd.DataFrame([{"name": "Put", "quantity": -3, "price": 2.6, **terms}])
    put["strike"] = PRICES["A"].iloc[-3]
    morning(folder, -3, put)
    with pytest.warns(bm.DataWarning, match="Put has the same price"):
        morning(folder, -2, put)
    assert bm.load(folder).record(book=True)["outcome"].iloc[0] < -250
    with pytest.warns(bm.DataWarning):
        table = morning(folder, -1, holdings(0), PRICES.assign(A=PRICES["A"].iloc[:-1]))
    assert np.isnan(bm.load(folder).record(book=True)["outcome"].iloc[1])
    assert table.loc["book", CHANGES].isna().all(axis=None)


@pytest.mark.parametrize("sign", ["title", "column", "prices", "saved"])
def test_holdings_that_are_older_than_the_prices_are_said_to_be(folder, tmp_path, sign):
    path, held, then = tmp_path / "held.csv", holdings(400).iloc[:2], DAYS[-9]
    if sign == "column":
        held = held.assign(date=then)
    if sign == "prices":
        held = held.assign(price=PRICES.loc[then, ["A", "B"]].round(2).to_numpy())
    title = f"Positions as of {then:%d %B %Y}\n\n" if sign == "title" else ""
    path.write_text(title + held.to_csv(index=False))
    if sign == "saved":
        os.utime(path, (then.timestamp() + 43_200,) * 2)
    with pytest.warns(bm.DataWarning, match=f"The holdings are of {then:%Y-%m-%d}"):
        morning(folder, -7, path, output=tmp_path / "a.html")
    assert "later trades are missing" in Page(tmp_path / "a.html").text


def test_the_book_has_the_status_of_its_series_and_its_failure_stops_none(folder):
    stale = PRICES.assign(B=PRICES["B"].iloc[:-8])
    with pytest.warns(bm.DataWarning):
        table = morning(folder, -7, holdings(400), stale)
    assert table.loc["book", ["status", "reason"]].to_numpy().tolist() == [["stale", "B is stale."]]
    with pytest.warns(bm.DataWarning):
        table = morning(folder, -6, holdings(400, C=5))
    assert table["status"].tolist() == ["failed", "ok", "ok", "ok"]
    assert "no prices for 'C'" in table["reason"].iloc[0]


def test_the_command_leads_with_the_book_and_tells_a_broken_limit(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder.parent)
    PRICES.to_csv("prices.csv")
    Path("held.csv").write_text("name,weight,desk\nA,60%,<b>x</b>\nB,40%,y\n")
    Path("limits.csv").write_text("measure,by,limit\nnet,desk,50%\n")
    line = f"update fits prices.csv --positions held.csv --nav 1e6 --end {DAYS[-7]:%Y-%m-%d}"
    assert main(line.split()) == 0
    assert (
        main(f"{line} --limits limits.csv -o a.html -o a.xlsx -o a.json -o a.parquet".split()) == 3
    )
    out = capsys.readouterr().out
    assert out.index("worth 1,000,000") < out.index("In order")
    page = Page(Path("a.html"))
    assert page.text.index("Net exposure of <b>x</b> uses 120%") < page.text.index("All series")
    assert "b" not in page.tags
    assert pd.read_excel("a.xlsx", "Book's limits", engine="openpyxl")["Use"][0] == pytest.approx(
        1.2
    )
    assert json.loads(Path("a.json").read_text("utf-8"))["book"]["limits"][0]["broken"] is True
    assert main(f"{line} --var-limit 0.01".split()) == 3
    assert main(f"{line} --limits limits.csv -o limits.csv".split()) == 2


def test_a_stored_record_opens_and_goes_on(folder):
    shutil.copytree(STORED / "book-record1", folder / "book")
    table = morning(folder, -6, holdings(400), PRICES.assign(US10Y=PRICES["EURUSD"] * 2))
    record = bm.load(folder).record(book=True)
    assert record["value_at_risk"].iloc[0] == pytest.approx(-1287.16, abs=0.01)
    assert record["holdings"].tolist() == ["holdings-2021-06-22.json", "holdings-2021-06-23.json"]
    stored = json.loads((folder / "book" / record["holdings"].iloc[0]).read_text())["positions"]
    assert {x["valued_by"] for x in stored.values()} == {"cash", "price", "option", "yield"}
    assert np.isfinite([record["outcome"].iloc[0], *table.loc["book", CHANGES].iloc[0]]).all()
