import json
import re
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pytest
from oracle import TRUTH
from test_report import Page

import bayes_msgarch as bm
from bayes_msgarch.doubts.doubt import Doubt
from bayes_msgarch.inference.regimes import Verdict
from bayes_msgarch.report import words
from bayes_msgarch.report.holding import Holding
from bayes_msgarch.report.inputs import LASTING, OWN, Challenger, ReportInputs
from bayes_msgarch.report.request import draft, holding_of, publish

NAME = "=1+1 <b>"
INTERNAL = r'\b[a-z]+_[a-z]+\b|\w\[\d|\w="|\b(omega|alpha|beta|gamma|nu|ewma|nuts|gjr|ESS|R-hat)\b'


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
    chain = {"omega": [0.5, 4.5], "alpha": 0, "transition": [[0.99, 0.01], [0.02, 0.98]]}
    with warnings.catch_warnings(action="ignore"):
        fit = model.fit_ml(book.returns, starts=1, random_seed=1)
        lasting = bm.MSGARCH(2, "arch", "normal").fix(book.returns, chain)
        options = {"sampler": "ml", "starts": 1, "random_seed": 1, "progressbar": False}
        result = bm.backtest(
            {OWN: model, "ewma": bm.EWMA()}, book.returns, 60, refit=None, **options
        )
    holding = replace(
        holding_of(book, Holding("long", None, "", 100)), held=partial(book.loss, fit)
    )
    challengers = {LASTING: Challenger(lasting, "the state of the market")}
    folder = tmp_path_factory.mktemp("report")
    exports = [folder / "a.xlsx", folder / "a.json"]
    publish(
        *draft(
            ReportInputs(result, holding, NAME, fit, {}, fit.fitted.observed, book, challengers)
        ),
        folder / "a.html",
        exports,
    )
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
        "Turbulent regime",
        f"Largest parts of the shortfall\n    {NAME}",
        "Did the model pass",
        "only 399 returns",
        "Under lasting regimes, VaR is",
    ):
        assert part in first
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
    np.testing.assert_allclose([x.value for x in sheet["C"][1:4]], expected)
    assert not [x for sheet in workbook for row in sheet for x in row if x.data_type == "f"]
    turbulent = 1e6 * (1 - np.exp(-2.326348 * 4.5**0.5 / 100))
    assert tables["stress"][2]["value_at_risk"] == pytest.approx(turbulent, rel=1e-5)
    omega, alpha, beta = fit.summary()["mean"].iloc[:3]
    before = fit.conditional_volatility()["volatility"].iloc[-1]
    row = tables["risk"][0]
    assert row["previous"] == pytest.approx(1e6 * (1 - np.exp(-2.326348 * before / 100)), rel=1e-4)
    after = np.sqrt(omega + alpha * book.returns.iloc[-1] ** 2 + beta * before**2)
    assert row["loss"] == pytest.approx(1e6 * (1 - np.exp(-2.326348 * after / 100)), rel=1e-4)


def test_a_day_earlier_keeps_the_covariates_in_step(returns):
    model = bm.MSGARCH(covariates=["size"])
    size = returns.abs().to_frame("size")
    given = TRUTH | {"slope_size": [1.0, -1.0]}
    earlier = model.fix(returns, given, exogenous=size).fitted.a_day_earlier()
    found = bm.Fit(model, earlier.estimate).forecast()
    assert found.equals(model.fix(returns[:-1], given, exogenous=size).forecast())


def test_a_book_refuses_a_size_or_currency_of_the_reports_own(written):
    for holding in (("short", None, ""), ("long", 5.0, ""), ("long", None, "USD")):
        with pytest.raises(bm.InputError, match=r"its own sizes|is in EUR"):
            holding_of(written[0], Holding(*holding, 100))


@pytest.mark.parametrize("variance", ["egarch", "aparch", "csgarch"])
@pytest.mark.parametrize("law", ["skew_ged", "skew_stable"])
def test_every_parameter_and_model_has_words(variance, law):
    model = bm.MSGARCH(2, variance, law, mean="arma11")
    verdict = Verdict("lasting", order=(0, 1))
    for slot in model.definition.spec.slots:
        assert not re.search(
            INTERNAL + r"|\b(delta|eta|rho|xi|phi|mu|theta)\b", words.quantity(slot.label, verdict)
        )
    assert not re.search(INTERNAL, words.model(model.definition))


@pytest.mark.parametrize(
    ("option", "phrase"),
    [
        ({"init": "presample"}, "starts a step before the first return"),
        ({"init": "unconditional"}, "starts at its long-run level"),
        ({"in_mean": "volatility"}, "the volatility in the mean"),
    ],
)
def test_the_start_and_a_premium_are_described(option, phrase):
    assert phrase in words.model(bm.MSGARCH(1, mean="constant", **option).definition)
    assert phrase not in words.model(bm.MSGARCH(1, mean="constant").definition)


def test_a_report_names_no_parameter_and_no_option():
    doubt = Doubt("at_limit", label="nu[1]", name="nu", side="lower", limit=2.1)
    assert doubt.text(words.ReportReader(Verdict("mixture", order=(0, 1)))) == (
        "The data press the thinness of the tails in the wide regime against its lower limit of "
        "2.1, so the forecast depends on that limit. Check the data, or have that limit moved."
    )
