"""Holdings as they are exported: read right, or refused."""

import csv
import warnings

import numpy as np
import pandas as pd
import pytest

import bayes_msgarch as bm

LAST = {"ALDR": 45.0, "BRCH": 20.0, "KUMO": 4000.0, "NORD": 640.0, "IDXF": 3000.0}
LAST |= {"USDJPY": 150.0, "EURUSD": 1.1}
IN_DOLLARS = {"USD": 1.0, "JPY": 1 / 150, "EUR": 1.1}
# By name: the quantity, the multiplier, the currency and the class.
BOOK = {
    "ALDR": (2000, 1, "USD", "Equity"),
    "BRCH": (-1500, 1, "USD", "Equity"),
    "KUMO": (300, 1, "JPY", "Equity"),
    "NORD": (12, 1, "EUR", "Equity"),
    "IDXF": (-2, 50, "USD", "Futures"),
    "EUR": (5000, 1, "EUR", "Cash"),
}
HEADINGS = {
    "name": ["Symbol", "Ticker", "Product", "Papier"],
    "quantity": ["Quantity", "Shares", "Amount", "Aantal", "Position", "Ilość"],
    "price": ["Price", "Last Price", "Slotkoers", "Cena"],
    "local": ["Value", "Market Value", "Local value", "Wartość"],
    "base": ["Value in USD", "Market Value", "Mkt Val (USD)", "Base value"],
    "multiplier": ["Mult", "Multiplier"],
    "currency": ["Currency", "CCY", "Waluta"],
    "class": ["Asset Class", "Type"],
    "side": ["Side", "Long/Short", "Richtung"],
    "cost": ["Cost Basis"],
}


@pytest.fixture(scope="module")
def prices():
    logs = 0.01 * np.random.default_rng(0).standard_normal((120, len(LAST))).cumsum(axis=0)
    days = pd.bdate_range(end="2020-12-30", periods=120)
    return pd.DataFrame(np.exp(logs - logs[-1]) * list(LAST.values()), days, list(LAST))


@pytest.fixture
def read(prices, tmp_path):
    def read(text, **options):
        (tmp_path / "held.csv").write_text(text, encoding="utf-8")
        return bm.Portfolio(prices, positions=tmp_path / "held.csv", currency="USD", **options)

    return read


def export(rng, path):
    """Writes some of BOOK in a random layout, and gives the true exposures."""
    names = [x for x in BOOK if x == "ALDR" or rng.random() < 0.75]
    roles = ["name", "quantity", "price", *rng.choice(["local", "base"], 1), "currency", "class"]
    roles += ["multiplier"] * ("IDXF" in names and rng.random() < 0.85)
    roles += ["cost"] * (rng.random() < 0.3)
    if rng.random() < 0.15:
        roles.remove(rng.choice(["price", "currency"]))
    shorts = rng.choice(["both", "quantity", "word", "brackets"])
    roles = list(rng.permutation(roles + ["side"] * (shorts == "word")))
    german = rng.random() < 0.3

    def number(value):
        text = f"{abs(value):,.2f}"
        text = text.translate(str.maketrans(",.", ".,")) if german else text
        return text if value >= 0 else f"({text})" if shorts == "brackets" else f"-{text}"

    rows, truth, total = [], {}, 0
    for name in names:
        count, size, currency, kind = BOOK[name]
        local = count * size * LAST.get(name, 1)
        truth[name] = local * IN_DOLLARS[currency]
        signed = np.sign(count) if shorts in ("both", "brackets") else 1
        cells = {"name": name, "currency": currency, "class": kind, "multiplier": size}
        cells |= {"price": number(LAST.get(name, 1)), "side": "Short" if count < 0 else "Long"}
        cells |= {"quantity": number(abs(count) if shorts == "word" else count)}
        cells |= {"local": number(signed * abs(local)), "base": number(signed * abs(truth[name]))}
        rows.append([(cells | {"cost": number(0.8 * local)})[x] for x in roles])
        total += truth[name]
    if "base" in roles and rng.random() < 0.5:
        rows.append([{"name": "Account Total", "base": number(total)}.get(x, "") for x in roles])
    title = [["Positions of account 12 at the close"]] * (rng.random() < 0.5)
    print_ = [["These figures are given without any warranty."]] * (rng.random() < 0.5)
    with path.open("w", encoding="utf-8", newline="") as file:
        header = [rng.choice(HEADINGS[x]) for x in roles]
        csv.writer(file, delimiter=";" if german else ",").writerows(
            [*title, header, *rows, *print_]
        )
    return pd.Series(truth), "currency" in roles


def test_one_book_in_many_layouts_is_read_right_or_refused(prices, tmp_path):
    rng = np.random.default_rng(0)
    path, right = tmp_path / "held.csv", 0
    for _ in range(300):
        truth, has_currencies = export(rng, path)
        given = None if has_currencies else {x: BOOK[x][2] for x in truth.index}
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            try:
                book = bm.Portfolio(prices, positions=path, currency="USD", currencies=given)
            except bm.InputError:
                continue
        assert book.values.to_dict() == pytest.approx(truth.to_dict(), rel=1e-3), path.read_text()
        assert book.book.net == pytest.approx(truth.drop("IDXF", errors="ignore").sum(), rel=1e-3)
        right += not said
    assert right > 180


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "Product,Symbool/ISIN,Aantal,Slotkoers,Lokale waarde,,Waarde in EUR\n"
            'NORD,ZZ11,12,"640,00",EUR,"7680,00","7680,00"\n',
            {"NORD": 8448},
        ),
        (
            "Trades,Header,Symbol,Quantity,Fee\nTrades,Data,BRCH,7,1\n"
            "Open,Header,Level,Symbol,Quantity,Close Price,Value\n"
            "Open,Data,Summary,ALDR,200,45,9000\nOpen,Data,Lot,ALDR,200,45,9000\n"
            "Open,Total,,,,,9000\nFees,Header,Date,Amount\n",
            {"ALDR": 9000},
        ),
        ("ticker,account,value\nALDR,a,100\nALDR,b,100\n", {"ALDR": 200}),
        ("ticker,term,value\nALDR,Short,100\n", {"ALDR": 100}),
        ("ticker,value\nALDR,100\nBRCH,50\nMy fund,150\n", {"ALDR": 100, "BRCH": 50}),
        ('ticker,currency,value\nKUMO,JPY,"¥1,200,000"\n', {"KUMO": 8000}),
        ("ticker,currency,shares,value\nKUMO,JPY,300,1200000\n", {"KUMO": 8000}),
        ("ticker,action,value\nALDR,Buy,100\nBRCH,Sell,50\n", {"ALDR": 100, "BRCH": -50}),
        ("ticker,shares,price,value ($000)\nALDR,2000,45,90\n", {"ALDR": 90_000}),
        ("Month end,Ticker,MV\n2020-10-30,ALDR,100\n2020-12-30,ALDR,120\n", {"ALDR": 120}),
        (
            'Product,Amount,Closing,Local value,Value in EUR\nALDR,10,"45,00",USD 450.00,"409,09"',
            {"ALDR": 450},
        ),
        (
            "Symbol,Shares,Value\nALDR,2,90\nTrade Date,Type,Symbol,Shares\n2020-12-01,Buy,ALDR,2",
            {"ALDR": 90},
        ),
        ("Symbol,Quantity,Mult\nIDXF,-2,50\n", {"IDXF": -300_000}),
        (
            "Ticker,Asset Class,Market Value,Notional Value,Shares,Price,Currency,Market Currency\n"
            "KUMO,Equity,8000,8000,300,26.67,USD,JPY\nIDXF,Futures,0,300000,2,3000,USD,USD\n",
            {"KUMO": 8000, "IDXF": 300_000},
        ),
        (
            "Symbol,Description,Quantity,Price,Value\nALDR,OPTION CARE,2,45,90\n"
            "Cash & Cash Investments,--,--,--,10\n",
            {"ALDR": 90, "Cash & Cash Investments": 10},
        ),
    ],
)
def test_exports(read, text, expected):
    assert read(text).values.to_dict() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,quantity,price,value\nIDXF,2,3000,300000\n", r"Line 2 \(IDXF\) does not add up"),
        ("name,value\nALDR,100\nBRCH,50\nTotal,190\n", "add up to 150.00, and the total in line 4"),
        ("name,type,quantity\nIDXF,Future,2\n", "its exposure is not known"),
        ("name,type,value\nALDR,Stock,5\nBRCH,Call Option,1\n", r"3 \(BRCH\) is an option.*strike"),
        ("name,value\nALDR,5\nALDR  250117C00150000,1\n", "volatility is not known"),
        ("name,value\nStocks\nALDR,5\nOptions\nBRCH,1\n", r"Line 5 \(BRCH\) is an option"),
        ("name,kind,value\nALDR,Summary,9\nALDR,Lot,5\n", "its lots add up to 5"),
        ("date,name,value\n2020-11-02,ALDR,1\n2020-11-03,ALDR,1\n2020-11-04,BRCH,1\n", "purchases"),
    ],
)
def test_what_does_not_add_up_is_refused(read, text, message):
    with pytest.raises(bm.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("name,currency,value\nKUMO,JPY,1200000\n", "value_currency"),
        ("name,quantity,price,value\nALDR,2,4500,9000\n", "price_differs"),
        ("name,value\nALDR,9\nALDR,5\nALDR,4\n", "counted_twice"),
    ],
)
def test_what_cannot_be_settled_is_doubted(read, text, code):
    with pytest.warns(bm.DataWarning) as said:
        read(text)
    assert [x.message.code for x in said] == [code]


def test_a_stock_in_a_cash_account_keeps_its_risk(read):
    book = read("Symbol,Quantity,Price,Value,Type\nSWEEP,,,100,Cash\nALDR,200,45,9000,Cash\n")
    assert book.book.kinds == {"SWEEP": "cash"}


def test_columns_settle_the_rest(read):
    text = "Id,Kod,Stan,Kurs,Ocena\n1,ALDR,3,45,9000\n"
    book = read(text, columns={"name": "Kod", "value": "Ocena"})
    assert book.values.to_dict() == {"ALDR": 9000}
    assert read(text, columns={"quantity": 3}).values.to_dict() == pytest.approx({"ALDR": 135})


def test_holdings_by_date_are_backtested_as_they_were_held(read, prices):
    book = read(
        "date,name,quantity\n2020-10-30,ALDR,10\n2020-10-30,BRCH,-5\n2020-11-30,ALDR,20\n"
        "2020-12-29,ALDR,30\n"
    )
    assert book.values.to_dict() == pytest.approx({"ALDR": 30 * 45})
    result = book.backtest(bm.HistoricalSimulation(50), 40, levels=0.05, progressbar=False)
    counts = pd.DataFrame({"ALDR": 10.0, "BRCH": -5.0}, prices.index)
    counts.loc["2020-11-30":] = [20, 0]
    counts.loc["2020-12-29":] = [30, 0]
    before = (counts * prices[list(counts)]).shift()
    shares = (before * prices[list(counts)].pct_change()).sum(axis=1) / before.abs().sum(axis=1)
    assert np.allclose(result.forecasts["returns"], 100 * np.log1p(shares[-40:]))
    alone = bm.backtest(
        bm.HistoricalSimulation(50), bm.log_returns(prices["ALDR"]), 22, 0.05, progressbar=False
    )
    assert np.allclose(result.forecasts["value_at_risk"][:, -22:], alone.forecasts["value_at_risk"])
    assert "held on each day" in repr(result)
    with pytest.raises(bm.InputError, match="leaves 43 days"):
        book.backtest(bm.EWMA(), 60)
