"""Another system's profits and VaR, as `validate` reads them."""

import numpy as np
import pandas as pd
import pytest
from user import main

DAYS = pd.bdate_range("2021-01-04", periods=100, name="date")
PROFIT = np.round(np.random.default_rng(0).uniform(-2e4, 2e4, 100))
PROFIT[[5, 9]], PROFIT[[20, 21, 22]] = -5e4, 5e4
VAR = np.round(np.random.default_rng(1).uniform(3e4, 4e4, 100))
pytestmark = pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")


def validate(folder, columns, *flags):
    pd.DataFrame(columns, DAYS).to_csv(folder / "a.csv")
    line = ["validate", str(folder / "a.csv"), "--no-challenger", "-o", str(folder / "b.csv")]
    return main([*line, *flags])


@pytest.mark.parametrize(
    ("columns", "flags"),
    [
        ({"Loss": -PROFIT, "VaR 99%": VAR}, ""),
        ({"Loss": -PROFIT, "VaR 99%": VAR}, "--columns profit=Loss"),
        ({"Loss": PROFIT, "VaR 99%": VAR}, "--columns gain=Loss"),
        ({"x": -PROFIT, "y": VAR}, "--columns loss=x var99=y"),
        ({"Loss (gain)": -PROFIT, "VaR99": VAR}, ""),
        ({"P&L (loss positive)": -PROFIT, "VaR 99% 250d": VAR}, ""),
        ({"Return (%)": PROFIT / 1e4, "VaR 99% (bps)": VAR / 100}, ""),
        ({"PnL": np.r_[PROFIT[:-1], np.nan], "VaR 99%": VAR}, ""),
        ({"Profit (loss)": PROFIT, "VaR99": VAR}, ""),
        ({"PnL": PROFIT, "Loss": -PROFIT, "VaR99": VAR}, ""),
        ({"Loss": PROFIT, "VaR99": VAR, "hit": 1 * (-VAR > PROFIT)}, ""),  # the flags tell the sign
        ({"PnL": PROFIT, "VaR(99.0)": -VAR, "VaR(99.0) exception": -VAR > PROFIT}, ""),
        ({"PnL": PROFIT, "VaR 99% ($m)": VAR / 1e6, "VaR 99% limit": 9e4}, ""),
        ({"PnL": PROFIT, "VaR": VAR, "Confidence": 0.99, "Horizon": "1D"}, ""),
    ],
)
def test_the_losses_are_counted_and_not_the_gains(columns, flags, tmp_path):
    assert validate(tmp_path, columns, *flags.split()) == 0
    found = pd.read_csv(tmp_path / "b.csv")
    assert found[["level", "violations"]].to_numpy().tolist() == [[0.01, 2]]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"PnL": PROFIT, "VaR 99%": VAR, "Horizon": 10}, "the horizon '10'"),
        ({"PnL": PROFIT, "VaR 99% 2 weeks": VAR}, "not for one day"),
        ({"P&L (USD)": PROFIT, "VaR 99% (EUR)": VAR}, "in EUR and USD"),
        ({"Gross P&L": PROFIT, "Net P&L": PROFIT + 5, "VaR 99%": VAR}, '"profit=Gross P&L"'),
    ],
)
def test_figures_that_cannot_be_compared_are_refused(columns, message, tmp_path, capsys):
    assert validate(tmp_path, columns) == 2
    assert message in capsys.readouterr().err


def test_a_title_may_state_the_sign_the_level_or_the_horizon(tmp_path, capsys):
    table = pd.DataFrame({"PnL": -PROFIT, "VaR": VAR}, DAYS).to_csv()
    line = ["validate", str(tmp_path / "a.csv"), "--no-challenger", "-o", str(tmp_path / "b.csv")]
    (tmp_path / "a.csv").write_text(f"Confidence level: 99%\nLosses are positive\n\n{table}")
    assert main(line) == 0
    assert pd.read_csv(tmp_path / "b.csv")["violations"].tolist() == [2]
    (tmp_path / "a.csv").write_text(f"Holding period: 10 days\n\n{table}")
    assert main(line) == 2
    assert "only one day can be tested" in capsys.readouterr().err
