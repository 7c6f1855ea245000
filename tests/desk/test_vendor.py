"""A vendor is played over many mornings, with all that vendors do to a file overnight."""

import os
import warnings

import numpy as np
import pandas as pd
import pytest

import bayes_msgarch as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")
GARCH = {"omega": 0.05, "alpha": 0.05, "beta": 0.9}
PLAIN = bm.MSGARCH(1, "garch", "normal")
HISTORY, MORNINGS = 300, 24
DAYS = pd.bdate_range(end="2023-12-29", periods=HISTORY + MORNINGS, name="date")
FAULTS = ("none", "wrong tick", "wrong yesterday", "drops yesterday", "drops a week", "late")


def morning(folder, prices, **options):
    table = prices.to_frame("a")
    return bm.update_fits(folder, table, levels=0.01, workers=1, progressbar=False, **options).iloc[
        0
    ]


def spoiled(prices, fault, rng):
    wrong = prices.copy()
    if fault.startswith("wrong"):
        wrong.iloc[-1 if fault == "wrong tick" else -2] *= rng.choice([100, 10, 0.1, 0.5, 3])
    rows = {
        "drops yesterday": slice(-2, -1),
        "drops a week": slice(-9, -1),
        "late": slice(-1, None),
    }
    return wrong.drop(wrong.index[rows.get(fault, slice(0))])


@pytest.mark.parametrize("seed", range(6))
def test_a_fit_holds_the_truth_or_is_not_ok_and_recovers_by_itself(seed, tmp_path):
    rng = np.random.default_rng(seed)
    digits = (2, 4, 6)[seed % 3]
    true = pd.Series(rng.uniform(60, 200) * np.exp(rng.normal(0, 0.012, len(DAYS)).cumsum()), DAYS)
    PLAIN.fix(bm.log_returns(true[:HISTORY].round(digits)), GARCH).save(tmp_path / "a.nc")
    factor = 1.0
    statuses = set()
    for count in range(HISTORY + 1, len(DAYS) + 1):
        factor *= rng.choice([1, 0.993, 0.5], p=[0.65, 0.3, 0.05])  # a dividend, or a split
        fault = rng.choice(FAULTS, p=[0.4, *[0.12] * 5]) if count < len(DAYS) else "none"
        file = spoiled(factor * true[:count], fault, rng).round(digits)
        for _ in range(rng.integers(1, 3)):
            row = morning(tmp_path, file, end=str(DAYS[count - 1].date()))
            fit = bm.load(tmp_path / "a.nc")
            held = fit.returns
            assert row["value_at_risk"] < 0
            statuses.add(row["status"])
            assert row["status"] == "ok" or fault != "none", (count, row["reason"])
            if row["status"] == "ok":
                # A day that the vendor never sent is covered by the next return.
                truth = bm.log_returns(true[[DAYS[0], *held.index]])
                assert held.index[-1] == DAYS[count - 1]
                # A price whose decimal point was moved back has lost a digit.
                is_mended = held.index.strftime("%Y-%m-%d").isin(fit.repairs.index)
                rounding = np.where(is_mended, 10, 1) * 200 * 10**-digits / (factor * true.min())
                assert (np.abs(held - truth) <= rounding).all()
            if fault == "none":
                assert held.index.equals(DAYS[1:count])
    assert {"ok", "provisional"} <= statuses


@pytest.fixture
def prices(tmp_path):
    """Prices whose last one the saved fit lacks."""
    moves = np.random.default_rng(0).normal(0, 0.01, len(DAYS))
    prices = pd.Series(40 * np.exp(moves.cumsum()), DAYS)
    PLAIN.fix(bm.log_returns(prices[:-1]), GARCH).save(tmp_path / "a.nc")
    return prices


def test_a_doubtful_move_is_provisional_until_it_is_confirmed(prices, tmp_path):
    prices.iloc[-1] *= 0.7
    fit = PLAIN.fix(bm.as_given(bm.log_returns(prices)), GARCH)
    expected = pytest.approx(fit.forecast(0.01)["value_at_risk"].item())
    for options, status in (({}, "provisional"), ({"confirm": "a"}, "ok"), ({}, "ok")):
        row = morning(tmp_path, prices, end="2023-12-29", **options)
        assert row[["status", "value_at_risk", "violation"]].tolist() == [status, expected, True]
    with pytest.raises(bm.InputError, match="'b'"):
        morning(tmp_path, prices, confirm="b")


@pytest.mark.parametrize("truth", ["wrong price", "split", "crash"])
def test_the_next_days_settle_a_doubtful_move(truth, prices, tmp_path):
    sound = bm.log_returns(prices)
    PLAIN.fix(sound[:-8], GARCH).save(tmp_path / "a.nc")
    prices.iloc[-8 : -7 if truth == "wrong price" else None] /= 2
    if truth == "crash":
        prices.iloc[-7:] *= np.exp(np.cumsum([0.11, -0.08, 0.06, -0.07, 0.04, -0.05, 0.03]))
    rows = [morning(tmp_path, prices, end=str(day.date())) for day in DAYS[-8:]]
    assert [rows[0]["status"], rows[0]["violation"]] == ["provisional", True]
    assert {row["status"] for row in rows[5:]} == {"ok"}
    right = bm.as_given(bm.log_returns(prices)) if truth == "crash" else sound
    expected = PLAIN.fix(right, GARCH).forecast(0.01)["value_at_risk"].item()
    assert rows[-1]["value_at_risk"] == pytest.approx(expected, rel=0.05)
    assert (rows[-1]["notes"] == "") == (truth == "crash")


def test_a_vendor_may_mend_late_what_was_mended_here(prices, tmp_path):
    wrong = prices.mask(prices.index < DAYS[100], 4 * prices)
    with pytest.warns(bm.DataWarning, match="Adjusted for a split"):
        PLAIN.fix(bm.log_returns(wrong[:-2]), GARCH).save(tmp_path / "a.nc")
    assert morning(tmp_path, wrong, end="2023-12-28")[["status", "codes"]].tolist() == [
        "ok",
        "split",
    ]
    assert morning(tmp_path, prices, end="2023-12-29")[["status", "notes"]].tolist() == ["ok", ""]
    np.testing.assert_allclose(bm.load(tmp_path / "a.nc").returns, bm.log_returns(prices))


@pytest.mark.parametrize(("others", "status"), [(0.0, "provisional"), (-0.09, "ok")])
def test_the_market_explains_a_crash(others, status, prices, tmp_path):
    moves = np.random.default_rng(1).normal(0, 0.01, (len(DAYS), 3))
    moves[-1] += others
    table = pd.DataFrame(np.exp(moves.cumsum(axis=0)), DAYS, list("bcd")).assign(a=prices)
    table.loc[DAYS[-1], "a"] *= 0.75
    found = bm.update_fits(tmp_path, table, end="2023-12-29", workers=1, progressbar=False)
    assert set(found["status"]) == {status}


@pytest.mark.parametrize(("behind", "status"), [(1, "ok"), (3, "stale"), (21, "stale")])
def test_the_day_of_a_run_is_today(behind, status, prices, tmp_path):
    today = min(pd.Timestamp.now(), pd.Timestamp.now("UTC").tz_localize(None)).normalize()
    coin = prices.set_axis(pd.date_range(end=today - pd.Timedelta(days=behind), periods=len(DAYS)))
    PLAIN.fix(bm.log_returns(coin[:-1]), GARCH).save(tmp_path / "a.nc")
    assert [morning(tmp_path, coin)["status"] for _ in range(2)] == [status] * 2


def test_a_correction_of_yesterday_is_taken_in_and_reported(prices, tmp_path):
    prices.iloc[-2] *= 1.01
    row = morning(tmp_path, prices)
    assert (row["status"], row["codes"]) == ("ok", "corrected")
    np.testing.assert_allclose(bm.load(tmp_path / "a.nc").returns, bm.log_returns(prices))


def test_an_old_revision_needs_a_refit(prices, tmp_path):
    prices.iloc[100] *= 1.01
    assert "--refit" in morning(tmp_path, prices)["reason"]


@pytest.mark.parametrize(("calendar", "missing"), [("XNYS", 1), ("XNYS", 13), (None, 13)])
def test_missing_trading_days_are_named(calendar, missing, prices):
    prices = prices[:"2023-10-27"]
    fit = PLAIN.fix(bm.log_returns(prices[: -missing - 1]), GARCH, calendar=calendar)
    with warnings.catch_warnings(record=True, action="always") as said:
        fit.update(bm.log_returns(prices.drop(prices.index[-missing - 1 : -1])))
    assert [x.message.code for x in said if x.category is bm.DataWarning] == ["missing_days"]


def test_an_abandoned_draft_is_removed(prices, tmp_path):
    draft = tmp_path / f".{32 * 'a'}.part"
    draft.write_bytes(b"half")
    os.utime(draft, (0, 0))
    morning(tmp_path, prices)
    assert not draft.exists()


def test_a_locked_fit_opens(prices, tmp_path):
    fcntl = pytest.importorskip("fcntl")
    with (tmp_path / "a.nc").open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert len(bm.load(tmp_path / "a.nc").returns) == len(prices) - 2


def test_a_name_that_differs_in_a_symbol_is_noted(prices, tmp_path):
    table = bm.update_fits(tmp_path, prices.to_frame("a+"), workers=1, progressbar=False)
    assert "'a+' was taken for 'a'" in table["reading"].iloc[0]
