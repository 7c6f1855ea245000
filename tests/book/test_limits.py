import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from book import simulated_book
from user import Page, main

import bayes_msgarch as bm

HOLDINGS = """\
name,type,value,sector,Desk
A,stock,600000,Tech,north
B,stock,300000,Tech,south
C,stock,-200000,Banks,south
hedge,future,-500000,Index,north
USD,cash,300000,Cash,north
"""
QUICK = ["--regimes", "1", "--sampler", "ml", "--starts", "1", "--seed", "1"]
pytestmark = pytest.mark.filterwarnings("ignore:.*The returns hold what looks like")


def table(text):
    return pd.read_csv(io.StringIO(text.replace("|", "\n")), dtype=str, keep_default_na=False)


@pytest.fixture(scope="module")
def prices():
    return simulated_book(1, days=900)[0]


@pytest.fixture(scope="module")
def book(prices):
    return bm.Portfolio(prices, positions=table(HOLDINGS), currency="USD")


@pytest.fixture(scope="module")
def fit(book):
    return book.fit(bm.MSGARCH(1), sampler="ml", starts=1, random_seed=1)


def test_each_limit_has_its_amount_its_use_and_whether_it_is_broken(book, fit):
    text = (
        "measure,by,group,limit,level,horizon|gross,,,150%,,|net,,,0.25,,|long exposure,,,1m,,"
        "|short,,,-600000,,|net,sector,,50%,,|VaR,desk,South,1000,95%,5|ES,,,20%,,"
    )
    found = book.limits(fit, table(text))
    south = book.risk(fit, 0.05, 5, by="desk").loc["south", "standalone_value_at_risk"]
    shortfall = book.risk(fit).loc["total", "expected_shortfall"]
    amounts = [1.6e6, 2e5, 9e5, -7e5, 9e5, -2e5, -5e5, 0, south, shortfall]
    limits = [1.5e6, 2.5e5, 1e6, 6e5, *[5e5] * 4, 1000, 2e5]
    np.testing.assert_allclose(found["amount"], amounts)
    np.testing.assert_allclose(found["limit"], limits)
    np.testing.assert_allclose(found["use"], np.abs(amounts) / limits)
    assert list(found.index[found["broken"]]) == [
        "Gross exposure of the fund",
        "Short exposure of the fund",
        "Net exposure of Tech",
        "5-day 95% VaR of south",
    ]
    assert book.limits(fit, table(text), nav=2e6)["limit"].iloc[0] == 3e6


@pytest.mark.parametrize(
    "text",
    [
        "Measure;Sector;Limit\nVaR 99% 10d;tech;2,5%\n",
        'Metric,Scope,Max,Days\nValue at risk,Tech,"25,000",10\n',
        "limit type\tgroup\tlimit (% of NAV)\tconfidence\thorizon\nVaR\tTech\t2.5\t0.99\t10 days\n",
        "#,measure,group,limit (bp)\n#1,VaR 10d,Tech,250\n",
        "Limits in USD thousands\nmeasure,group,limit,currency\nVaR 10d,Tech,<25,USD\n",
        "Our limits\n\nmeasure,by,group,limit\n10-day VaR,sector,Tech,USD 25k\n",
    ],
)
def test_a_table_of_limits_is_read_as_people_type_it(book, fit, tmp_path, text):
    (tmp_path / "limits.csv").write_text(text)
    found = book.limits(fit, tmp_path / "limits.csv")
    assert found["limit"].to_dict() == {"10-day 99% VaR of Tech": pytest.approx(25_000)}


def test_no_line_of_a_file_of_limits_is_lost(book, fit, tmp_path):
    (tmp_path / "limits.csv").write_text(
        "measure,limit\ngross,2m\n\n# new\nnet,5% of NAV\nVaR,1%\n"
    )
    assert book.limits(fit, tmp_path / "limits.csv")["limit"].tolist() == [2e6, 5e4, 1e4]
    (tmp_path / "limits.csv").write_text("measure,limit\nVaR,75,000\n")
    with pytest.raises(bm.InputError, match="Line 2 has 3 fields"):
        book.limits(fit, tmp_path / "limits.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("measure,limit|VaR,5", "money or percent"),
        ("measure,limit|volatility,5%", "Line 1: The measure 'volatility'"),
        ("measure,limit|VaR,", "Write a number"),
        ("measure,limit|VaR,EUR 5000", "in EUR"),
        ("measure,by,group,limit|VaR,region,Asia,5%", "Unknown by 'region'"),
        ("measure,limit,type|VaR,1%,hard", "column 'type'"),
        ("measure,limit,currency|VaR,100000,EUR", "column 'currency'"),
        ("measure,lower limit|net,90%", "columns measure and limit"),
        ("measure,limit|VaR 20,5%", "a level or a horizon"),
        ("measure,limit,level|VaR 95%,5%,99%", "two levels"),
        ("measure,limit,region|VaR,5%,Asia", "region"),
        ("name,value|A,5", "columns measure and limit"),
    ],
)
def test_an_unclear_limit_is_refused(book, fit, text, message):
    with pytest.raises(bm.InputError, match=message):
        book.limits(fit, table(text))


def test_a_limit_on_a_group_that_is_not_held_is_told(book, fit):
    with pytest.warns(bm.DataWarning, match="Did you mean 'Tech'"):
        found = book.limits(fit, table("measure,by,group,limit|VaR,sector,Teck,1%"))
    assert found["use"].tolist() == [0]


def test_a_limit_by_currency_counts_forwards_and_contracts_on_it(prices):
    euro = 1.25 * (prices["D"] / prices["D"].iloc[-1]) ** 0.2
    text = (
        "name,type,quantity,multiplier,ccy,underlying|EUR,cash,1000,,EUR,|EURUSD,forward,-600,,,"
        "|6E,future,1,100,,EURUSD|A,future,5,10,EUR,"
    )
    book = bm.Portfolio(prices.assign(EURUSD=euro), positions=table(text), currency="USD")
    fit = book.fit(bm.MSGARCH(1), sampler="ml", starts=1, random_seed=1)
    found = book.limits(fit, table("measure,by,group,limit|net,currency,EUR,5000|net,ccy,EUR,5000"))
    assert found["amount"].tolist() == pytest.approx([625, 625])


@pytest.fixture
def run(prices, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    prices.to_csv("prices.csv")
    (tmp_path / "held.csv").write_text(HOLDINGS)
    (tmp_path / "loose.csv").write_text("measure,limit\ngross,200%\n")
    (tmp_path / "tight.csv").write_text("measure,limit\ngross,100%\n")

    def run(command, line):
        more = ["--test-size", "20", "--refit", "none"] if command == "report" else []
        flags = ["--positions", "held.csv", "--currency", "USD", *QUICK, *more, *line.split()]
        return main([command, "prices.csv", *flags]), capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("--limits loose.csv", 0),
        ("--limits tight.csv", 3),
        ("--nav 1000000 --var-limit 0.9", 0),
        ("--nav 1000000 --var-limit 0.01 --limits loose.csv", 3),
    ],
)
@pytest.mark.parametrize("command", ["forecast", "report"])
def test_a_broken_limit_has_an_exit_status_of_its_own(run, command, line, status):
    code, out = run(command, line)
    assert code == status
    assert bool(re.search(r"Above the limit|1 of \d limits|limit is broken", out)) == bool(status)


def test_a_funds_page_adds_up_and_has_nothing_for_banks(run, tmp_path):
    run("report", "--nav 1000000 --limits tight.csv -o a.html --export a.json --export a.xlsx")
    text, found = (
        Page(tmp_path / "a.html").text,
        json.loads((tmp_path / "a.json").read_text("utf-8")),
    )
    assert "worth USD 1,000,000, with an exposure of 900,000 long and 700,000 short" in text
    for split in ("positions", "groups"):
        total = found["tables"][split][-1]
        assert (total["value"], total["exposure"]) == (1_000_000, 200_000)
    sides = {x["side"]: x["share_of_nav"] for x in found["tables"]["exposure"]}
    assert sides == {"Long": 0.9, "Short": -0.7, "Net": 0.2, "Gross": 1.6}
    assert "Basel" not in text
    assert "capital charge" not in text
    assert pd.read_excel("a.xlsx", "Limits", engine="openpyxl")["Result"][0] == "broken"


def test_weights_are_shares_of_the_nav(prices, fit):
    limits = table("measure,limit|VaR,2%")
    values = bm.Portfolio(prices, {"A": 3e6, "B": 2e6}).limits(fit, limits)
    weights = bm.Portfolio(prices, weights={"A": 0.6, "B": 0.4}).limits(fit, limits, nav=5e6)
    pd.testing.assert_frame_equal(weights, values)


def fund_of(returns, tmp_path, **options):
    model = bm.MSGARCH(1, "garch", "normal")
    options |= {
        "sampler": "ml",
        "refit": None,
        "position_size": 1e6,
        "nav": 1e6,
        "units": "percent",
    }
    bm.write_report(returns, tmp_path / "a.html", model, export=tmp_path / "a.json", **options)
    return json.loads((tmp_path / "a.json").read_text("utf-8"))["fund"]


def test_the_rules_count_business_days(tmp_path):
    values = np.random.default_rng(0).standard_normal(900)
    coin = fund_of(pd.Series(values, pd.date_range("2020-01-01", periods=900)), tmp_path)
    stock = fund_of(pd.Series(values, pd.bdate_range("2020-01-01", periods=900)), tmp_path)
    assert coin["share_of_nav"] / stock["share_of_nav"] == pytest.approx(np.sqrt(1.4), rel=0.04)
    assert coin["overshootings_text"].endswith("350 days")
    assert ["three years" in x["remarks"] for x in (coin, stock)] == [True, False]


@pytest.mark.filterwarnings("ignore:There are only")
def test_the_reference_needs_as_much_history_as_the_fund(tmp_path):
    returns = bm.datasets.load("nasdaq")["2015":"2018"]
    fund = fund_of(returns, tmp_path, reference=returns.iloc[-120:].rename("index"))
    assert "three years of history, and index has less" in fund["remarks"]
