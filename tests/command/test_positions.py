import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from user import main

import bayes_msgarch as bm

QUICK = "--regimes 1 --sampler ml --starts 1 --seed 1"
BOOK = f"prices --positions book.csv {QUICK}"


@pytest.fixture
def run(returns, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("prices").mkdir()
    noise = np.random.default_rng(0).standard_normal(len(returns))
    for name, moves in {"007": returns, "=B": returns + noise, "EURUSD": noise / 5}.items():
        np.exp((moves + 0 * returns).cumsum() / 100).rename("close").to_csv(f"prices/{name}.csv")
    Path("plain.csv").write_text("name;value;ccy\n007;900000;USD\n=B;-200000;EUR\n")
    Path("book.csv").write_text("name;value USD;desk;ccy\n007;900000;x;USD\n=B;-200000;y;EUR\n")

    def run(line):
        code = main(line.split())
        return code, *capsys.readouterr()

    return run


def test_a_books_forecast_is_in_money_and_split(run):
    code, out, _ = run(f"forecast {BOOK} --currency USD -o a.csv -o a.json")
    book = bm.Portfolio("prices", positions="book.csv", currency="USD")
    expected = book.risk(book.fit(bm.MSGARCH(1), sampler="ml", starts=1, random_seed=1), 0.01)
    assert code == 0
    assert f"VaR USD {expected.loc['total', 'value_at_risk']:,.0f}" in out
    assert len(out.splitlines()) <= 30 + 7  # and the book as it was understood
    table = pd.read_csv("a.csv", dtype={"position": str}).query("level == 0.01")
    assert table["position"].tolist() == ["007", "'=B", "total"]
    np.testing.assert_allclose(table[expected.columns], expected)
    assert json.loads(Path("a.json").read_text("utf-8"))["groups"][1]["group"] == "y"


def test_a_books_forecast_in_a_regime_is_its_stress(run):
    code, _, _ = run(f"forecast {BOOK} --currency USD --regime turbulent --levels 0.01 -o a.csv")
    book = bm.Portfolio("prices", positions="book.csv", currency="USD")
    fit = book.fit(bm.MSGARCH(1), sampler="ml", starts=1, random_seed=1)
    expected = book.stress(fit, 0.01).loc["turbulent", "value_at_risk"]
    assert (code, pd.read_csv("a.csv")["value_at_risk"].iloc[-1]) == (0, pytest.approx(expected))


def test_a_backtest_leads_with_its_verdict_and_logs_no_bars(run, monkeypatch):
    line = f"backtest {BOOK} --currency USD --test-size 40 --refit none --baselines"
    code, out, err = run(line)
    assert (code, err) == (0, "")
    assert "too short a backtest to be judged. In 40 days" in out.split("\n\n")[3]  # after the book
    assert len(out.splitlines()) <= 30 + 7  # and the book as it was understood
    assert "uc_p" not in out
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    _, out, err = run(f"{line} --full")
    assert "uc_p" in out
    assert "dm_p" in out
    assert "100%|" in err


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")
def test_a_books_report_is_by_the_automatic_forecaster(run):
    options = "--currency USD --draws 60 --tune 60 --chains 2 --seed 1 --test-size 20"
    code, out, _ = run(f"report prices --positions book.csv {options} --export a.json --full")
    tables = json.loads(Path("a.json").read_text("utf-8"))["tables"]
    assert code == 0
    total = f"USD {tables['positions'][-1]['value_at_risk']:,.0f}"
    assert total in out
    page = Path("book-report.html").read_text(encoding="utf-8")
    assert total in page
    assert "Every loss on this page comes from the automatic forecaster" in page


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"forecast {BOOK}".replace("book.csv", "plain.csv"), "several currencies"),
        (f"forecast {BOOK} --position short", "its own sides"),
        (f"forecast {BOOK} -o book.csv", "would overwrite"),
        (f"forecast {BOOK} -o prices/007.csv", "would overwrite"),
        (f"forecast {BOOK} --position-size 5", "is for weights"),
        (f"forecast {BOOK} --currency USD --ranges", "no highs and lows"),
        (f"report {BOOK} --currency USD --export a.csv", "must end in .xlsx or .json"),
        (f"forecast {BOOK} --currency USD --regime 1", "calm"),
        (f"forecast {BOOK} --currency USD --market prices/007.csv", "no use for the market"),
        ("forecast prices/007.csv --currency USD", "Add --positions"),
    ],
)
def test_what_has_no_meaning_for_a_book_is_refused(run, line, message, no_compiling):
    code, _, err = run(line)
    assert code == 2
    assert message in err
