"""Data that would give a wrong number in silence, and sound data that look wrong."""

import io
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest

import bayes_msgarch as bm

DAYS = pd.bdate_range("2019-01-01", periods=300, name="date")
PRICES = pd.Series(45 * np.exp(np.random.default_rng(7).normal(0, 0.02, 300).cumsum()), DAYS)
LOGS = np.log(PRICES).diff().dropna()
SIMPLE = PRICES.pct_change()
UNADJUSTED = PRICES.where(DAYS[200] <= DAYS, 2 * PRICES)
GARCH = {"omega": 0.05, "alpha": 0.08, "beta": 0.7}


def codes(call, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as said:
        call(*arguments, **options)
    return [x.message.code for x in said if issubclass(x.category, bm.DataWarning)]


@pytest.mark.parametrize(
    ("columns", "options", "unit"),
    [
        ({"PERMNO": 1, "PRC": UNADJUSTED, "RET": SIMPLE}, {}, 1),
        ({"PERMNO": 1, "DlyPrc": UNADJUSTED, "DlyRet": SIMPLE, "DlyClose": UNADJUSTED}, {}, 1),
        ({"gvkey": 1, "prccd": UNADJUSTED, "ajexdi": UNADJUSTED / PRICES, "trfd": 1.0}, {}, 100),
        ({"Change %": 100 * SIMPLE}, {}, 100),
        ({"simple_return": SIMPLE}, {}, 1),
        ({"x": SIMPLE}, {"holds": "simple_returns"}, 1),
        ({"RET": LOGS}, {"holds": "log_returns"}, 1),
        ({"close": PRICES, "return": SIMPLE}, {"holds": "returns"}, 1),
        ({"close": PRICES, "return": LOGS}, {"holds": "returns"}, 1),
    ],
)
def test_every_convention_gives_the_true_log_returns(columns, options, unit, tmp_path):
    pd.DataFrame(columns, DAYS).dropna().to_csv(tmp_path / "a.csv")
    found = bm.read_returns(tmp_path / "a.csv", quiet=True, **options)
    np.testing.assert_allclose(found, unit * LOGS, atol=1e-9)


def test_a_total_loss_has_no_logarithm(tmp_path):
    SIMPLE.mask(DAYS[50] == DAYS, -1.0).dropna().rename("RET").to_csv(tmp_path / "a.csv")
    with pytest.raises(bm.InputError, match="total loss"):
        bm.read_returns(tmp_path / "a.csv", quiet=True)


def test_a_level_beside_its_return_is_the_price(tmp_path):
    pd.DataFrame({"FTSE": PRICES, "ret": SIMPLE}).to_csv(tmp_path / "a.csv")
    np.testing.assert_allclose(bm.read_prices(tmp_path / "a.csv", quiet=True), PRICES)


def bars(close_at):
    hours = 1.2 * np.exp(np.random.default_rng(0).normal(0, 0.001, 36_000).cumsum()).reshape(-1, 24)
    columns = {"high": hours.max(1), "low": hours.min(1), "close": hours[:, close_at]}
    return pd.DataFrame(columns, pd.bdate_range("2018-01-01", periods=len(hours)))


def test_highs_and_lows_that_come_after_their_close_are_named():
    assert codes(bm.range_measures, bars(-1), quiet=True) == []
    assert "foretells" in codes(bm.range_measures, bars(0), quiet=True)


def test_a_regressor_that_is_dated_a_day_early_is_named(returns):
    model = bm.MSGARCH(1, "garch", "normal", variance_regressors=["x"])
    x = (returns.abs() + np.random.default_rng(0).random(len(returns))).to_frame("x")
    given = GARCH | {"variance_x": 0.1}
    assert codes(model.fix, returns, given, exogenous=x) == []
    assert codes(model.fix, returns, given, exogenous=x.shift(-1).ffill()) == ["foretells"]


@pytest.mark.parametrize(("column", "factor"), [("low", 0.8), ("high", 1.25)])
def test_a_wrong_last_high_or_low_is_named(column, factor):
    wrong = bars(-1)
    wrong.loc[wrong.index[-1], column] *= factor
    assert codes(bm.range_measures, wrong, quiet=True) == ["wild_bar"]


def test_a_bad_day_of_a_bond_fund_is_no_split():
    moves = pd.Series(np.random.default_rng(0).normal(0, 0.12, 300), DAYS)
    assert codes(bm.describe, moves.mask(DAYS[200] == DAYS, -1.61)) == []
    assert codes(bm.describe, moves.mask(DAYS[200] == DAYS, -69.3)) == ["split"]


@pytest.mark.parametrize("day", ["SUN", "SAT", "FRI"])
def test_a_weekly_regressor_stands_in_for_the_following_days(day):
    dates = pd.date_range("2018-12-01", "2020-03-01", freq=f"W-{day}")
    x = pd.DataFrame({"x": np.random.default_rng(0).gamma(4, 0.25, len(dates))}, dates)
    model = bm.MSGARCH(1, "garch", "normal", variance_regressors=["x"])
    with warnings.catch_warnings(action="ignore"):
        found, expected = (
            model.fix(100 * LOGS, GARCH | {"variance_x": 0.3}, exogenous=e).conditional_volatility()
            for e in (x, x.reindex(LOGS.index, method="ffill"))
        )
    np.testing.assert_allclose(found, expected)


def test_arrow_dates_are_dates():
    pytest.importorskip("pyarrow")
    arrow = PRICES.set_axis(DAYS.astype("timestamp[us][pyarrow]"))
    assert list(bm.log_returns(arrow).index) == list(DAYS[1:])


USUAL, STRICT = b"http://schemas.openxmlformats.org/", b"http://purl.oclc.org/ooxml/"


@pytest.mark.parametrize(
    "swaps",
    [
        {
            USUAL + b"spreadsheetml/2006/main": STRICT + b"spreadsheetml/main",
            USUAL + b"officeDocument/2006/relationships": STRICT + b"officeDocument/relationships",
        },
        {b"workbook.xml": b"workbook2.xml"},
    ],
    ids=["strict", "renamed"],
)
def test_every_valid_workbook_is_read(swaps, tmp_path):
    plain = io.BytesIO()
    PRICES.rename("close").to_excel(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(tmp_path / "a.xlsx", "w") as target:
        for name in source.namelist():
            parts = [name.encode(), source.read(name)]
            for old, new in swaps.items():
                parts = [x.replace(old, new) for x in parts]
            target.writestr(parts[0].decode(), parts[1])
    np.testing.assert_allclose(bm.read_prices(tmp_path / "a.xlsx", quiet=True), PRICES)
