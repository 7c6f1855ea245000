import json
import re
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from oracle import QUICK, TRUTH

import bayes_msgarch as bm
from bayes_msgarch.backtesting.printouts import verdict
from bayes_msgarch.data import examples
from bayes_msgarch.report.challenger import range_model


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "srcset", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.slow
def test_one_command_turns_a_vendors_export_into_the_page(returns, tmp_path):
    prices = 5000 * np.exp(returns[:300].cumsum() / 100)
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
    fit = bm.MSGARCH().fit(bm.read_returns(tmp_path / name), random_seed=1, progressbar=False)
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


@pytest.mark.filterwarnings("ignore::bayes_msgarch.errors.ConvergenceWarning")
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
        (range(5, 250, 20), "13 violations, 12.5 expected. Neither count nor timing rejects it."),
        (range(5, 250, 8), "too many, so it understated"),
        ([100], "1 violation, 12.5 expected. That is too few, so it overstated"),
        (range(100, 112), "not independent"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*too few:UserWarning")
@pytest.mark.filterwarnings("ignore:The VaR was broken on")
def test_the_verdict_in_words(days, words):
    returns = np.where(np.isin(np.arange(250), days), -2.0, 0.0)
    assert words in verdict(0.05, bm.evaluate(returns, -1.0, 0.05))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_msgarch.errors.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore::bayes_msgarch.errors.DataWarning")
def test_highs_and_lows_stand_beside_the_default(tmp_path):
    bars = examples.load_bars("nasdaq").iloc[-400:]
    bars.to_csv(tmp_path / "bars.csv")
    files = {"path": tmp_path / "a.html", "export": tmp_path / "a.json"}
    bm.write_report(tmp_path / "bars.csv", **files, test_size=20, **QUICK)
    models = json.loads(files["export"].read_text("utf-8"))["tables"]["models"]
    assert [x["model"] for x in models] == ["This model", "Lasting regimes", "Highs and lows"]
    fit = range_model().fit(
        bm.log_returns(bars["close"]), exogenous=bm.range_measures(bars), **QUICK
    )
    loss = 100 * (1 - np.exp(fit.forecast(0.01)["value_at_risk"].item() / 100))
    assert models[2]["value_at_risk"] == pytest.approx(loss, rel=1e-3)
