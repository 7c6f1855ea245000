"""Known data of each kind, in many layouts, units and encodings: read right, or refused."""

import contextlib
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from saving import pick, save
from user import main

import bayes_msgarch as bm

DAYS = pd.bdate_range("2021-01-04", periods=60)
DATES = [x.date() for x in DAYS]
TICKERS = ["AAPL", "LOW", "TIC", "DIA", "BRK.B", "OPEN", "NA", "7203", "T", "XOM"]


def walk(rng, last, size=0.012):
    logs = rng.normal(0, size, len(DAYS)).cumsum()
    return np.round(last * np.exp(logs - logs[-1]), 2)


def shuffled(rng, columns):
    """The header and the rows of some columns, in any order but for the first."""
    first, *others = columns
    names = [first, *rng.permutation(others).tolist()]
    cells = [x.tolist() if isinstance(x, np.ndarray) else x for x in map(columns.get, names)]
    return [names], [list(row) for row in zip(*cells, strict=True)]


def prices(rng, folder):
    close = walk(rng, pick(rng, [8, 120, 1500, 30_000]))
    columns = {pick(rng, ["Date", "Datum", "time"]): DATES}
    columns[pick(rng, ["Close", "PX_LAST", "Clôture", "Adj Close", "Último"])] = close
    if rng.random() < 0.7:
        columns |= {"High": np.round(1.01 * close, 2), "Low": np.round(0.99 * close, 2)}
        columns["Volume"] = rng.integers(10**5, 10**8, len(DAYS))
    header, rows = shuffled(rng, columns)
    rows[7][1:] = [None] * (len(columns) - 1)
    path, options = save(rng, folder, header, rows[:: pick(rng, [1, -1])])

    def check(**given):
        found = bm.read_prices(path, quiet=True, **given)
        assert found.to_dict() == pd.Series(close, DAYS).drop(DAYS[7]).to_dict()

    return check, options


def many_series(rng, folder):
    closes = {
        x: walk(rng, pick(rng, [20, 300, 4000])) for x in rng.permutation(TICKERS)[:5].tolist()
    }
    layout = pick(rng, ["wide", "long", "levels", "returns"])
    if layout == "long":
        header = [["Date", pick(rng, ["Ticker", "Symbol", "tic"]), "Close"]]
        rows = [[day, x, float(y[n])] for n, day in enumerate(DATES) for x, y in closes.items()]
    elif layout == "levels":
        pairs = [(field, x) for field in ("Close", "Low") for x in closes]
        header = [["Price", *(x for x, _ in pairs)], ["Ticker", *(x for _, x in pairs)], ["Date"]]
        rows = [[day, *(float(closes[x][n]) for _, x in pairs)] for n, day in enumerate(DATES)]
    elif layout == "returns":
        returns = {x: np.round(100 * np.diff(np.log(y)), 4) for x, y in closes.items()}
        header, rows = shuffled(rng, {"Date": DATES[1:], **returns})
    else:
        header, rows = shuffled(rng, {"Date": DATES, **closes})
    path, options = save(rng, folder, header, rows)

    def check(**given):
        panel = bm.Panel(path, market=False, **given)
        assert sorted(panel.names) == sorted(closes)
        for name, close in closes.items():
            found = panel.inputs(name)["returns"]
            assert list(found.index) == list(DAYS[1:])
            np.testing.assert_allclose(found, 100 * np.diff(np.log(close)), atol=1e-4)

    return check, options


def calendar(rng, folder):
    days = DAYS[np.sort(rng.choice(len(DAYS), 6, replace=False))]
    names, times = (
        rng.permutation(TICKERS)[:6].tolist(),
        rng.choice(["before", "after"], 6).tolist(),
    )
    words = pick(rng, [{}, {"before": "BMO", "after": "AMC"}, {"after": "After Market Close"}])
    columns = {
        pick(rng, ["Symbol", "ticker", "Ticker Symbol"]): names,
        pick(rng, ["Earnings Date", "reportDate", "Datum"]): [x.date() for x in days],
        pick(rng, ["Time", "before_after_market", "Call"]): [words.get(x, x) for x in times],
        "EPS Estimate": np.round(rng.normal(1, 0.3, 6), 2),
    }
    if rng.random() < 0.4:
        columns[pick(rng, ["date", "fiscalDateEnding"])] = [pd.Timestamp("2020-12-31").date()] * 6
    header, rows = shuffled(rng, columns)
    rows.insert(rng.integers(7), ["LATE", *[None] * (len(columns) - 1)])
    path, options = save(rng, folder, header, rows)

    def check(decimal=None, **given):
        found = bm.read_events(path, quiet=True, **given)
        assert found.to_dict("list") == {"date": list(days), "name": names, "time": times}

    return check, options


def holdings(rng, folder):
    """A share, a short one, a bond in percent, and a share in pence, with any cash."""
    history = {"ALDR": 45, "BRK-B": 310, "NOTE32": 97.5, "TESC.L": 243, "GBPUSD": 1.25}
    table = pd.DataFrame({x: walk(rng, last, 0.005) for x, last in history.items()}, DAYS)
    truth = {"ALDR": 90_000, "BRK.B": -31_000, "NOTE32": 9750, "TESC": 3037.5}
    in_pence = rng.random() < 0.5
    lines = [
        ["ALDR", "Equity", 2000, 45, "USD", 90_000],
        ["BRK.B", "Equity", -100, 310, "USD", -31_000],
        ["NOTE32", "Bond", 10_000, 97.5, "USD", 9750],
        ["TESC", "Equity", 1000, *((243, "GBp") if in_pence else (2.43, "GBP")), 3037.5],
    ]
    names = ["Symbol", "Asset Class", pick(rng, ["Quantity", "Nominal"]), "Price", "Currency"]
    names.append(pick(rng, ["MarketValue", "Value (USD)", "Weight (%)"]))
    if names[-1] == "Weight (%)":
        lines = [[*x[:-1], round(x[-1] / 717.875, 3)] for x in lines]
    elif rng.random() < 0.4:
        names, lines = names[:-1], [x[:-1] for x in lines]
    header, rows = shuffled(rng, dict(zip(names, map(list, zip(*lines, strict=True)), strict=True)))
    if rng.random() < 0.3 and len(names) == 6 and "Weight (%)" not in names:
        rows.append(["Total", *(71_787.5 if x == names[-1] else None for x in header[0][1:])])
    path, options = save(rng, folder, header, rows)

    def check(**given):
        book = bm.Portfolio(table, positions=path, currency="USD", **given)
        assert book.values.to_dict() == pytest.approx(truth, rel=1e-6)

    return check, options | {"columns": {"nominal": names[2]}}


def exogenous(rng, folder):
    known = {"vix": walk(rng, 20, 0.05), "rate": np.round(rng.normal(0, 1, len(DAYS)), 2)}
    known["flow"] = np.round(rng.normal(0, 1e5, len(DAYS)))
    header, rows = shuffled(rng, {pick(rng, ["date", "Datum", "Day"]): DATES, **known})
    path, options = save(rng, folder, header, rows[:: pick(rng, [1, -1])])
    closes = {"A": pd.Series(walk(rng, 50), DAYS)}

    def check(**given):
        found = bm.Panel(closes, exogenous=path, market=False, **given).inputs("A")["exogenous"]
        assert found[list(known)].to_dict() == pd.DataFrame(known, DAYS).to_dict()

    return check, options


def figures(rng, folder):
    profit, risk = np.round(rng.uniform(-2e4, 2e4, len(DAYS))), np.round(rng.uniform(3e4, 4e4, 60))
    profit[[5, 20, 41]], profit[[9, 30]] = -50_000, 50_000
    columns = {"Date": DATES}
    columns |= pick(rng, [{"P&L": profit}, {"Profit/Loss": profit}, {"Loss": -profit}])
    columns |= pick(rng, [{"VaR 95%": risk}, {"VaR_0.05": -risk}, {"VaR 95% (000s)": risk / 1000}])
    columns |= pick(rng, [{}, {"VaR 95% exception": profit < -risk}, {"VaR 95% 10d": 3 * risk}])
    path, options = save(rng, folder, *shuffled(rng, columns))

    def check(**given):
        flags = [x for name, y in given.items() if y for x in (f"--{name.replace('_', '-')}", y)]
        output = folder / "tests.csv"
        with contextlib.redirect_stderr(io.StringIO()) as said:
            if main(["validate", str(path), "--no-challenger", "-o", str(output), *flags]):
                raise bm.InputError(said.getvalue())
        assert pd.read_csv(output)["violations"].tolist() == [3]

    return check, options


@pytest.mark.parametrize(
    ("kind", "count"),
    [
        (prices, 200),
        (many_series, 120),
        (calendar, 200),
        (holdings, 150),
        (exogenous, 120),
        (figures, 30),
    ],
)
def test_it_is_read_right_or_refused_with_an_option_that_settles_it(kind, count, tmp_path):
    refused = 0
    for seed in range(count):
        check, options = kind(np.random.default_rng(seed), tmp_path)
        given = {}
        with warnings.catch_warnings(action="ignore", category=bm.DataWarning):
            while True:
                try:
                    check(**given)
                    break
                except bm.InputError as error:
                    named = [x for x in options if x not in given and x in str(error)]
                    if not named:
                        raise
                    given[named[0]] = options[named[0]]
        refused += bool(given)
    assert refused < count / 5
