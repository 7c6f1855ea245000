import json
import re
import subprocess
import sys
import warnings

import numpy as np
import pytest
from arch.data import nasdaq
from oracle import QUICK, TRUTH
from user import Page

import bayes_msgarch as bm


@pytest.mark.slow
def test_one_command_turns_a_vendors_export_into_the_page(returns, tmp_path):
    prices = 5000 * np.exp(returns[:300].cumsum() / 100)
    prices = prices.shift(156, freq="7D")  # past the days that the prior was learned from
    rows = [
        f'"{day:%m/%d/%Y}","{price:,.2f}","735.14M","0.90%"' for day, price in prices[::-1].items()
    ]
    name = "<i>" * (sys.platform != "win32") + "FTSE & co.csv"  # Windows bars < in a name
    (tmp_path / name).write_text(
        "\n".join(['\ufeff"Date","Price <script>","Vol.","Change %"', *rows]), "utf-8"
    )
    command = [
        sys.executable,
        "-m",
        "bayes_msgarch",
        "report",
        name,
        "--position-size",
        "1e6",
        "--currency",
        "GBP",
        "--seed",
        "1",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stderr == ""

    page = Page(tmp_path / name.replace(".csv", "-report.html"))
    assert not page.tags & {"script", "i", "iframe"}
    assert len(page.addresses) == 13  # too few test days for the traffic light
    assert all(address.startswith("data:") for address in page.addresses)
    assert not re.search(r"url\(|@import", page.text)
    fit = bm.AutoGARCH().fit(bm.read_returns(tmp_path / name), random_seed=1, progressbar=False)
    loss = 1e6 * (1 - np.exp(fit.forecast(0.01)["value_at_risk"].item() / 100))
    parts = [
        name,
        f"GBP {loss:,.0f}",
        "Current regime",
        "Backtest:",
        "Basel traffic light:",
        "in the last 99 days",
        "Against the baselines",
        "RiskMetrics",
        "Further tests",
        "Plots",
        "Parameters",
        "Convergence",
        "Prior sensitivity",
        "How this was made",
        "seed 1",
        "'Price <script>'",
        "pymc ",
    ]
    places = [page.text.index(part) for part in parts]
    assert places == sorted(places)
    assert "not converged" not in page.text.lower()


@pytest.mark.slow
def test_a_fit_that_has_not_converged_says_so_at_the_top(returns, tmp_path):
    with pytest.warns(bm.ConvergenceWarning):
        path = bm.write_report(
            returns[:150] / 100, tmp_path / "a.html", bm.MSGARCH(1, distribution="stable"), **QUICK
        )
    text = Page(path).text
    assert text.index("This fit has not converged") < text.index("Value at risk")
    assert "decimal log returns" in text
    assert "The next day's scale" in text


def test_the_page_never_replaces_the_prices(tmp_path, monkeypatch):
    monkeypatch.setenv("USERPROFILE" if sys.platform == "win32" else "HOME", str(tmp_path))
    with pytest.raises(bm.InputError, match="would overwrite the data"):
        bm.write_report("~/prices.csv", "~/prices.csv")


@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
def test_a_short_position_loses_when_the_price_rises(returns, tmp_path):
    fit = bm.MSGARCH().fix(returns[:100], TRUTH)
    path = bm.write_report(
        fit, tmp_path / "a.html", levels=0.025, position="short", position_size=200_000, **QUICK
    )
    var = fit.forecast(0.025, position="short")["value_at_risk"].item()
    assert f"{200_000 * (np.exp(var / 100) - 1):,.0f}" in Page(path).text
    assert "Value at risk, 97.5%, one day" in Page(path).text


def test_money_needs_units_that_are_certain(returns, tmp_path, no_compiling):
    with pytest.raises(bm.InputError, match="percent or decimals"):
        bm.write_report(returns / 20, tmp_path / "a.html", position_size=100)


@pytest.mark.parametrize(
    ("days", "words"),
    [
        (range(5, 250, 20), "13 violations, 12.5 expected. Neither count (p = 0.89) nor timing"),
        (range(5, 250, 8), "too many, so it understated"),
        ([100], "1 violation, 12.5 expected. That is too few, so it overstated"),
        (range(100, 112), "not independent"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*too few:UserWarning")
@pytest.mark.filterwarnings("ignore:The VaR was broken on")
def test_the_verdict_in_words(days, words):
    returns = np.where(np.isin(np.arange(250), days), -2.0, 0.0)
    profits = returns + np.random.default_rng(0).normal(0, 0.1, 250)
    assert words in repr(bm.validate(profits, {0.05: np.full(250, -1.0)}, challenger=None))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")
def test_with_no_model_named_the_automatic_forecaster_takes_the_highs_and_lows(tmp_path):
    nasdaq.load()[-400:].to_csv(tmp_path / "bars.csv")
    options = {"random_seed": 1, "progressbar": False}
    files = {"path": tmp_path / "a.html", "export": tmp_path / "a.json"}
    bm.write_report(tmp_path / "bars.csv", **files, test_size=20, **options)
    report = json.loads(files["export"].read_text("utf-8"))
    assert (report["model"]["kind"], report["made"]["Used"]) == ("auto", "closes, highs and lows")
    assert "regimes that scale one shared variance" in report["made"]["State of the market"]
    bars = bm.read_bars(tmp_path / "bars.csv")
    fit = bm.AutoGARCH().fit(
        bm.log_returns(bars["close"]), exogenous=bm.range_measures(bars), **options
    )
    loss = 100 * (1 - np.exp(fit.forecast(0.01)["value_at_risk"].item() / 100))
    assert report["tables"]["risk"][0]["loss"] == pytest.approx(loss)


@pytest.mark.slow
def test_the_page_is_the_same_on_one_core_and_on_two(returns, tmp_path):
    pages = []
    for cores in (2, 1):
        options = QUICK | {"cores": cores, "test_size": 20, "units": "percent"}
        with warnings.catch_warnings(action="ignore"):
            pages.append(bm.write_report(returns[:300], tmp_path / f"{cores}.html", **options))
    assert pages[0].read_bytes() == pages[1].read_bytes()
