import numpy as np
import pandas as pd
import pytest
from user import main

import bayes_msgarch as bm

DAYS = pd.bdate_range("2019-01-01", periods=400, name="Date")
CHANGES = np.random.default_rng(0).normal(0, 0.04, len(DAYS)).round(3)
YIELDS = pd.Series(CHANGES.cumsum(), DAYS).round(3)
HIGH = YIELDS - YIELDS.min() + 1


def written(tmp_path, values, heading, name="a"):
    values.rename(heading).to_csv(tmp_path / f"{name}.csv")
    return tmp_path / f"{name}.csv"


@pytest.mark.parametrize(
    ("values", "heading", "name", "options"),
    [
        (HIGH, "Yield", "a", {}),
        (HIGH, "Close", "US10Y", {}),
        (HIGH, "DGS10", "a", {}),
        (HIGH, "USGG10YR Index", "a", {}),
        (HIGH * 100, "CDX IG (bp)", "a", {}),
        (HIGH, "High yield OAS (%)", "a", {}),
        (HIGH / 100, "10 year yield", "a", {}),
        (HIGH * 100, "Spread", "a", {}),
        (YIELDS - YIELDS.median(), "Close", "bund", {}),
        (HIGH, "Close", "a", {"holds": "yields"}),
    ],
)
def test_yields_and_spreads_move_by_differences(tmp_path, values, heading, name, options):
    found = bm.read_returns(written(tmp_path, values, heading, name), quiet=True, **options)
    np.testing.assert_allclose(found, CHANGES[1:], atol=1e-9)


@pytest.mark.parametrize(
    ("values", "heading", "options"),
    [
        (HIGH + 5, "Enhanced Yield Fund", {}),
        (HIGH + 100, "10 Year", {}),
        (HIGH, "Close", {}),
        (HIGH + 20, "BP", {}),
        (HIGH + 20, "Close BP", {}),
        (HIGH + 20, "7-10 Year Treasury", {}),
        (HIGH, "Yield", {"holds": "prices"}),
    ],
)
def test_a_price_with_such_a_name_stays_a_price(tmp_path, values, heading, options):
    found = bm.read_returns(written(tmp_path, values, heading), quiet=True, **options)
    np.testing.assert_allclose(found, bm.log_returns(values))


def test_a_unit_that_cannot_be_told_is_refused(tmp_path):
    with pytest.raises(bm.InputError, match="percent or in decimals"):
        bm.read_returns(written(tmp_path, 0.15 + HIGH / 20, "US2Y"))
    with pytest.raises(bm.InputError, match="percent or in basis points"):
        bm.read_returns(written(tmp_path, 30 + 5 * HIGH, "Spread"))


def test_a_yield_is_forecast_in_points_and_has_no_size_in_money(tmp_path, capsys):
    path = written(tmp_path, YIELDS - YIELDS.median(), "Yield")
    assert main(["forecast", str(path), "--seed", "1", "-o", str(tmp_path / "out.csv")]) == 0
    risk = pd.read_csv(tmp_path / "out.csv")["value_at_risk"][0]
    assert risk == pytest.approx(-2.33 * 0.04, rel=0.25)
    assert (
        main(["report", str(path), "--position-size", "1e6", "-o", str(tmp_path / "a.html")]) == 2
    )
    assert "takes a duration" in capsys.readouterr().err
