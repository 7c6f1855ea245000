"""The report's tables on whether the model can be trusted."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..backtesting import verdicts
from ..backtesting.dataset import HOLDINGS
from ..backtesting.statistics import basel
from ..backtesting.statistics.track import SIGNIFICANCE
from ..data.dates import DAY, period_of
from ..document.parts import Columns, Table
from ..document.words import capital, confidence, counted
from ..doubts.doubt import Doubt
from ..fit import Fit
from ..inference.options import IMPORTANCE
from ..inference.regimes import describe_regimes
from ..risk.reliance import FEW_DRAWS, UNVISITED
from ..risk.sensitivity import AT_LIMIT, CONFLICT, FEWEST_DRAWS, FINE, INFORMED, STRONG_PRIOR
from . import words
from .forecasts import loss_in
from .subject import OWN, Subject, Tested

_CAUSES = {
    UNVISITED: "A regime that the data have hardly visited decides {}",
    FEW_DRAWS: "A few wild draws decide {}",
    AT_LIMIT: "A limit of the prior holds {} back",
    CONFLICT: "The prior and the data pull {} apart",
    STRONG_PRIOR: "The prior decides {} more than the data do",
    INFORMED: "What other series taught the prior informs {}",
    FINE: "The prior hardly moves {}",
}
_BY_LEVEL = {
    "cc_p_simulated": "Were count and timing right, taken together? (Christoffersen)",
    "tuff_p": "Did the first violation come about when it should? (Kupiec)",
    "duration_p": "Did waits between violations have no memory? (Christoffersen and Pelletier)",
    "dq_p": "Were violations unforeseeable from what came before? (Engle and Manganelli)",
    "z1_p": "Were the violations no larger than ES said? (Acerbi and Szekely)",
    "z2_p": "Did their size and number together match ES? (Acerbi and Szekely)",
    "de_uc_p": "Did the tail hold as much as was forecast? (Du and Escanciano)",
    "de_ind_p": "Were losses in the tail independent of each other? (Du and Escanciano)",
}
_OVERALL = {
    "portmanteau_p": "Were violations at all levels independent? (Hurlin and Tokpavi)",
    "berkowitz_p": "Did the whole forecast distribution fit? (Berkowitz)",
}
_DOUBTFUL_BY_CHANCE = 2  # of the further tests
_COLOURS = {verdicts.PASSED: "green", verdicts.FAILED: "red", verdicts.TOO_SHORT: "grey"}
NO_LIGHT = "none"


def backtest_tables(subject: Tested) -> dict[str, Table]:
    tables = {"tests": verdict_table(subject)}
    if len(subject.backtest.models) > 1:
        tables["baselines"] = baselines_table(subject)
    return tables | {
        "further_tests": further_tests_table(subject.backtest.summary().loc[subject.own])
    }


def verdict_table(subject: Tested) -> Table:
    table = verdicts.tests_in_words(subject.track)
    columns: Columns = {
        "question": ("What the test asks", "text"),
        "passed": ("Result", "passed"),
        "finding": ("What it found", "text"),
        "adjusted_p": ("Adjusted p-value", "p"),
    }
    period = subject.period
    remark = (
        f"A violation is a {period} with a larger loss than its VaR. A test fails if its p-value "
        "is "
        f"below 0.05. The p-values allow for there being {len(table)} tests, so that a right model "
        f"passes them all about 19 times in 20. Only forecasts for one {period} are tested."
    )
    if subject.own == OWN:  # how another system's figures were made is not known
        remark = f"Each {period}'s VaR was forecast from earlier {period}s only. {remark}"
    return Table("The tests behind the verdict", table, columns, remark)


def further_tests_table(statistics: pd.DataFrame) -> Table:
    rows = [
        (name, level, confidence(level), question, row[name])
        for name, question in _BY_LEVEL.items()
        for level, row in statistics.iterrows()
        if name in row
    ]
    first = statistics.iloc[0]
    rows += [(name, None, "all", x, first[name]) for name, x in _OVERALL.items() if name in first]
    table = pd.DataFrame(rows, columns=["test", "level", "confidence", "question", "p"])
    table["finding"] = [
        "Too little to test" if pd.isna(p) else "Doubtful" if p < SIGNIFICANCE else "No fault found"
        for p in table["p"]
    ]
    columns: Columns = {
        "question": ("What the test asks", "text"),
        "confidence": ("Level", "text"),
        "finding": ("What it found", "text"),
        "p": ("p-value", "p"),
    }
    remark = (
        "These p-values are not adjusted, so a right model has a doubtful one now and then. They "
        f"cannot fail the model, but more than {_DOUBTFUL_BY_CHANCE} qualify its pass."
    )
    return Table("Further tests", table, columns, remark)


def traffic_light(subject: Tested, risk: pd.DataFrame | None = None) -> dict[str, Any]:
    """Basel's light after the last day, and the charge that follows from today's `risk`."""
    holding = subject.holding
    level = subject.light_level
    today = subject.light
    days = min(basel.WINDOW, len(subject.track.returns))
    count = int(today["violations"])
    found = {"zone": NO_LIGHT, "level": level, "violations": count, "days": days}
    if subject.is_fund:
        return found | {"summary": "Basel's rules are for banks."}
    if subject.period != DAY:
        cause = f"Basel's rules are for daily returns, and each of these covers a {subject.period}."
        return found | {"summary": cause}
    start = (
        f"The {confidence(level)} VaR had {counted(count, 'violation')} in the last {days} days."
    )
    if not subject.has_light:
        return found | {"summary": f"{start} A green light needs {basel.WINDOW} days."}
    found["zone"] = str(today["zone"])
    start += " Yellow starts at {}, and red at {}.".format(*basel.zone_starts(days, level))
    if "multiplier" not in today:
        need = "A multiplier and a capital charge need 250 days of 99% VaR."
        return found | {"summary": f"{start} {need}"}
    if risk is None:
        multiplier = float(today["multiplier"])
        return found | {"summary": f"{start} The multiplier is {multiplier:g}."}
    past = subject.backtest.forecasts["value_at_risk"].sel(model=OWN, level=level)
    losses = np.array([*map(holding.loss, past.to_numpy()), loss_in(risk, level, 1)])
    charge = float(basel.capital_charges(-losses, today["multiplier"]).iloc[-1])
    return found | {
        "multiplier": float(today["multiplier"]),
        "capital_charge": charge,
        "summary": (
            f"{start} The multiplier is {today['multiplier']:g}, and the capital charge under the "
            f"1996 rules, for ten days, is {holding.text(charge)}. It includes today's forecast."
        ),
    }


def verdict(subject: Tested, tables: dict[str, Table], light: dict[str, Any]) -> dict[str, Any]:
    """The backtest's verdict, with whatever speaks against it further down the page."""
    tests = tables["tests"].rows
    outcome = verdicts.outcome(subject.track, tests)
    sentences = [verdicts.summary(subject.track, tests)]
    further = tables["further_tests"].rows["p"].dropna()
    doubtful = int((further < SIGNIFICANCE).sum())
    many = outcome == verdicts.PASSED and doubtful > _DOUBTFUL_BY_CHANCE
    if many:
        sentences.append(f"But {doubtful} of the {len(further)} further tests are doubtful.")
    reserved = many or (outcome == verdicts.PASSED and light["zone"] in basel.ZONES[1:])
    if kind := subject.backtest.forecasts.attrs.get(HOLDINGS):
        sentences.append(f"The test is of {kind}.")
    return {
        "passed": outcome == verdicts.PASSED,
        "headline": f"{capital(outcome)}, with reservations" if reserved else capital(outcome),
        "summary": " ".join(sentences),
        "colour": "yellow" if reserved else _COLOURS[outcome],
    }


def baselines_table(subject: Tested) -> Table:
    table = subject.backtest.compare(benchmark=subject.own)[["quantile_loss", "dm_p"]]
    forecasts = subject.backtest.forecasts
    shared = forecasts["value_at_risk"].notnull().all("model")
    table["violations"] = (forecasts["violation"] & shared).sum("time").T.to_series()
    own = table["quantile_loss"].xs(subject.own, level="model")
    table["difference"] = table["quantile_loss"].div(own, level="level") - 1
    table = table.reset_index()
    table.loc[table["model"] == subject.own, ["difference", "dm_p"]] = float("nan")
    table["label"] = [words.BASELINES.get(x, capital(x)) for x in table["model"]]
    table["confidence"] = table["level"].map(confidence)
    table["finding"] = [
        None if x.model == subject.own else _comparison(x) for x in table.itertuples()
    ]
    columns: Columns = {
        "label": ("Method", "text"),
        "confidence": ("VaR", "text"),
        "violations": ("Violations", "count"),
        "quantile_loss": ("Forecast error", "number"),
        "difference": ("Against this model", "share"),
        "finding": ("Is the gap real?", "text"),
    }
    remark = (
        "The forecast error is the quantile loss, which charges for violations and for needless "
        "caution alike, so lower is better. Diebold and Mariano's test asks whether a gap is more "
        "than chance."
    )
    if subject.own != OWN:
        return Table(
            "Against the challenger", table, columns, f"On the days that both have. {remark}"
        )
    remark = f"Did a simpler method forecast better? {remark}"
    return Table("Against the baselines", table, columns, remark)


def _comparison(row: Any) -> str:
    if pd.isna(row.dm_p):
        return "Too few forecasts to tell"
    if row.dm_p >= SIGNIFICANCE:
        return "It may be chance"
    return f"Yes, this model did {'better' if row.difference > 0 else 'worse'}"


def _labelled(table: pd.DataFrame, fit: Fit) -> pd.DataFrame:
    found = describe_regimes(fit.estimate)
    period = period_of(fit.returns.index)
    labels = [
        capital(words.quantity(x, found, period, fit.lead.definition.spec.own_names))
        for x in table.index
    ]
    return table.assign(label=labels).reset_index()


def parameters_table(fit: Fit, remark: str) -> Table:
    tables = {name: _labelled(x.summary(), x) for name, x in fit.members.items()}
    columns: Columns = {}
    if fit.is_pool:
        tables = {name: x.assign(member=words.MEMBERS[name]) for name, x in tables.items()}
        columns["member"] = ("Member", "text")
    table = pd.concat(tables.values())
    columns |= {
        "label": ("Parameter", "text"),
        "median": ("Estimate", "number"),
    }
    if fit.lead.sampled:
        columns["lower"] = ("Likely range from", "number")
        columns["upper"] = ("Likely range to", "number")
        columns["ess_bulk"] = ("Effective draws", "count")
    elif "se" in table:
        columns["se"] = ("Standard error", "number")
    if fit.lead.sampled:
        remark += " The estimate is the posterior median."
    return Table("Parameters", table, columns, remark)


def convergence(fit: Fit) -> str:
    if not fit.is_pool:
        return _convergence(fit)
    members = fit.members.items()
    return " ".join(f"{words.MEMBERS[name]}: {_convergence(x)}" for name, x in members)


def _convergence(fit: Fit) -> str:
    estimate = fit.estimate
    if not estimate.sampled:
        found = {None: "was given", True: "is a clear maximum", False: "is no clear maximum"}
        return (
            f"The forecast rests on a single set of parameters, which {found[fit.converged]}, so "
            "its ranges have no width. The backtest estimates its own."
        )
    record = estimate.record
    if record["sampler"] == IMPORTANCE:
        own = (estimate.original or estimate).record
        return (
            f"Importance sampling gave {own['min_ess_bulk']:,.0f} effective draws, where 400 are "
            f"needed. Its weights are sound: their Pareto k is {own['pareto_k']:.2f}."
        )
    diverging = estimate.statistics.get("diverging")
    return (
        f"The sampler has {'' if fit.converged else 'not '}converged, in {estimate.chains} "
        f"independent chains of {estimate.filter.count // estimate.chains:,} draws. Their largest "
        f"disagreement is {record['max_r_hat']:.3f}, where 1 is none and 1.01 is allowed. Every "
        f"parameter has at least {record['min_ess_bulk']:,.0f} effective draws, where 400 are "
        "needed."
    ) + ("" if diverging is None else f" Draws that diverged: {int(diverging.sum()):,}.")


def sensitivity_table(subject: Subject) -> tuple[Table | None, list[Doubt]]:
    """The table of prior sensitivity, and the doubts that it raises about VaR and ES."""
    fit = subject.lead
    estimate = fit.estimate
    if not (estimate.sampled and estimate.knows_prior) or estimate.filter.count < FEWEST_DRAWS:
        return None, []
    table = _labelled(fit.prior_sensitivity(subject.levels, subject.holding.side), fit)
    table["finding"] = [_CAUSES.get(x, capital(x)).format("it") for x in table["diagnosis"]]
    is_risk = table["quantity"].str.startswith(tuple(words.MEASURE_TITLES))
    counts = table.loc[is_risk & (table["diagnosis"] != FINE), "diagnosis"].value_counts()
    figures = f"of the {is_risk.sum()} figures of VaR and ES"
    doubts = [
        Doubt("prior_sensitive", diagnosis=x, count=n, finding=_CAUSES[x].format(f"{n} {figures}"))
        for x, n in counts.items()
    ]
    columns: Columns = {
        "label": ("Quantity", "text"),
        "shift": ("Shift", "number"),
        "finding": ("What it found", "text"),
    }
    remark = (
        " ".join(x.cause() for x in doubts)
        or f"VaR and ES, over one {subject.period} and over ten, hardly depend on the prior."
    ) + (
        " The shift is how far a quantity would move under a prior twice as strong, in its own "
        "standard deviations."
    )
    if len(subject.fit.members) > 1:
        remark += " It is that of the member with one regime."
    ordered = pd.concat([table[is_risk], table[~is_risk]]).round({"shift": 2})
    doubts = [x for x in doubts if x.values["diagnosis"] != INFORMED]
    return Table("Prior sensitivity", ordered, columns, remark), doubts
