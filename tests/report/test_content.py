import json
import re
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from oracle import TRUTH
from user import Page

import bayes_msgarch as bm

NAME = "=1+1 <b>"
INTERNAL = r'\b[a-z]+_[a-z]+\b|\w\[\d|\w="|\b(omega|alpha|beta|gamma|nu|ewma|nuts|gjr|ESS|R-hat)\b'


ML = {"sampler": "ml", "starts": 1, "random_seed": 1, "test_size": 60, "refit": None}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """The report on a hedged book whose last 60 days are turbulent."""
    rng = np.random.default_rng(0)
    scale = np.where(np.arange(400) % 200 >= 140, 0.03, 0.01)[:, None]
    moves = scale * (rng.standard_normal((400, 1)) + 0.5 * rng.standard_normal((400, 2)))
    dates = pd.bdate_range("2020-01-01", periods=400)
    prices = pd.DataFrame(np.exp(moves.cumsum(axis=0)), dates, [NAME, "007"])
    book = bm.Portfolio(
        prices, {NAME: 800_000, "007": -200_000}, groups={NAME: "@x"}, currency="EUR"
    )
    model = bm.MSGARCH(1, "garch", "normal")
    folder = tmp_path_factory.mktemp("report")
    exports = [folder / "a.xlsx", folder / "a.json"]
    with warnings.catch_warnings(action="ignore"):
        fit = book.fit(model, sampler="ml", starts=1, random_seed=1)
        bm.write_report(book, folder / "a.html", model, title=NAME, export=exports, **ML)
    return book, fit, folder


def test_the_first_screen_answers_in_money_and_in_words(written):
    book, fit, folder = written
    page = Page(folder / "a.html")
    first = page.text[: page.text.index("Risk by group")]
    var = book.risk(fit, 0.01).loc["total", "value_at_risk"]
    es = book.risk(fit, 0.025, 10).loc["total", "expected_shortfall"]
    for part in (
        f"EUR {var:,.0f}",
        f"EUR {es:,.0f}",
        "since the day before",
        "times the usual volatility",
        "Did the model pass",
        "only 399 returns",
    ):
        assert part in first
    assert first.partition("Largest parts of the shortfall")[2].strip().startswith(NAME)
    assert "b" not in page.tags
    assert re.findall(INTERNAL, page.text[page.text.index("For 2021") :]) == []


def test_the_workbook_and_json_hold_the_pages_figures(written):
    book, fit, folder = written
    tables = json.loads((folder / "a.json").read_text("utf-8"))["tables"]
    workbook = openpyxl.load_workbook(folder / "a.xlsx")
    assert len(workbook.sheetnames) == len(tables) + 2  # with the summary and the doubts
    expected = book.risk(fit, 0.01)["value_at_risk"]
    assert [x["position"] for x in tables["positions"]] == [NAME, "007", "total"]
    np.testing.assert_allclose([x["value_at_risk"] for x in tables["positions"]], expected)
    sheet = workbook["Positions"]
    assert [x.value for x in sheet["A"][:3]] == ["Position", NAME, "007"]
    np.testing.assert_allclose([x.value for x in sheet["D"][1:4]], expected)
    assert not [x for sheet in workbook for row in sheet for x in row if x.data_type == "f"]

    row, total = tables["risk"][0], book.risk(fit, 0.01).loc["total"]
    names = [f"value_at_risk{x}" for x in ("", "_lower", "_upper")]
    np.testing.assert_allclose([row["loss"], row["lower"], row["upper"]], total[names])
    stress = [x["value_at_risk"] for x in tables["stress"]]
    np.testing.assert_allclose(stress, book.stress(fit, 0.01)["value_at_risk"])


def test_a_day_earlier_is_without_the_last_return(written, tmp_path):
    returns = written[0].returns
    fit = bm.MSGARCH(1, "garch", "normal").fix(returns, {"omega": 0.1, "alpha": 0.2, "beta": 0.7})
    before = fit.conditional_volatility()["volatility"].iloc[-1]
    after = np.sqrt(0.1 + 0.2 * returns.iloc[-1] ** 2 + 0.7 * before**2)
    expected = 1e6 * -np.expm1(-2.326348 * np.array([before, after]) / 100)
    row = figures_of(fit, tmp_path, position_size=1e6)["tables"]["risk"][0]
    np.testing.assert_allclose([row["previous"], row["loss"]], expected, rtol=1e-4)

    book = bm.Portfolio(np.exp(returns.cumsum() / 100).to_frame(), {"book": 1e6})
    joint = book.fit(fit.model, sampler="ml", starts=1, random_seed=1)
    before = joint.series["book"].conditional_volatility()["volatility"].iloc[-1]
    row = figures_of(book, tmp_path, model=joint)["tables"]["risk"][0]
    assert row["previous"] == pytest.approx(1e6 * -np.expm1(-2.326348 * before / 100), rel=0.005)


def figures_of(fit, folder, **options):
    with warnings.catch_warnings(action="ignore"):
        bm.write_report(fit, folder / "a.html", export=folder / "a.json", **ML, **options)
    return json.loads((folder / "a.json").read_text("utf-8"))


def test_lasting_regimes_give_the_state_and_the_loss_in_each(written, tmp_path):
    chain = {"omega": [0.5, 4.5], "alpha": 0, "transition": [[0.99, 0.01], [0.02, 0.98]]}
    fit = bm.MSGARCH(2, "arch", "normal").fix(written[0].returns, chain)
    report = figures_of(fit, tmp_path, position_size=1e6)
    assert report["state"]["headline"] == "Turbulent regime"
    turbulent = 1e6 * (1 - np.exp(-2.326348 * 4.5**0.5 / 100))
    assert report["tables"]["stress"][2]["value_at_risk"] == pytest.approx(turbulent, rel=1e-5)


def test_a_day_earlier_keeps_the_covariates_in_step(returns, tmp_path):
    model = bm.MSGARCH(covariates=["size"])
    size = returns.abs().to_frame("size")
    given = TRUTH | {"slope_size": [1.0, -1.0]}
    report = figures_of(model.fix(returns, given, exogenous=size), tmp_path)
    earlier = model.fix(returns[:-1], given, exogenous=size).forecast(0.01)["value_at_risk"].item()
    assert report["tables"]["risk"][0]["previous"] == pytest.approx(-100 * np.expm1(earlier / 100))


def test_a_book_refuses_a_size_or_currency_of_the_reports_own(written, tmp_path, no_compiling):
    for option in ({"position": "short"}, {"position_size": 5.0}, {"currency": "USD"}):
        with pytest.raises(bm.InputError, match=r"its own sizes|is in EUR"):
            bm.write_report(written[0], tmp_path / "a.html", **option)
