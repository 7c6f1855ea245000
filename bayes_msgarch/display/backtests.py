"""A backtest for reading: its tables, and its verdicts in words."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pandas as pd

from ..backtesting.given import GivenRunner
from ..backtesting.holdings import HOLDINGS
from ..backtesting.results import Results
from ..backtesting.statistics.coverage import trusted_p
from ..backtesting.statistics.track import SIGNIFICANCE
from ..data.dates import DAY
from . import verdicts
from .fits import model_facts, span
from .layout import Display
from .tables import dashed, percent

_HEADLINE = (
    *("violations", "expected", "violation_ratio", "var_volatility", "quantile_loss"),
    *("event_days", "event_violations", "event_p"),
    *("uc_stat", "uc_p", "ind_stat", "ind_p", "cc_stat", "cc_p"),
    *("binomial_p", "duration_p", "dq_p", "portmanteau_p", "z2_p", "de_uc_p", "berkowitz_p"),
    *("fz_loss", "log_score", "qlike", "multiplier", "capital_charge"),
)
_TESTS = ("uc", "ind", "cc")


def verdict(level: float, row: Any) -> str:
    count = int(row["violations"])
    expected = row["expected"]
    start = f"{percent(level)} VaR: {count} violation{'s' * (count != 1)}, {expected:.1f} expected."
    if row["tested_days"] < row["days"]:
        start += f" The tests take the {int(row['tested_days'])} forecasts that do not overlap."
    (uc, ind, cc) = (trusted_p(row, level, test) for test in _TESTS)
    faults = []
    if uc < SIGNIFICANCE:
        meaning = "too many, so it understated" if count > expected else "too few, so it overstated"
        faults.append(f"That is {meaning} the risk (Kupiec p = {uc:.2g}).")
    if ind < SIGNIFICANCE:
        faults.append(f"They are not independent of each other (p = {ind:.2g}).")
    if cc < SIGNIFICANCE and not faults:
        faults.append(f"Count and timing together are unlikely (p = {cc:.2g}).")
    if row.get("event_p", 1) < SIGNIFICANCE:
        broken = f"{row['event_violations']:.0f} of the {row['event_days']:.0f}"
        faults.append(f"It was broken at {broken} scheduled events (p = {row['event_p']:.2g}).")
    weak = ", but with so few expected the tests can see little" * bool(
        row["tested_days"] * level < 5
    )
    return " ".join([start, *(faults or [f"Neither count nor timing rejects it{weak}."])])


def by_level(rows: pd.DataFrame) -> pd.DataFrame:
    """One model's statistics, with a column for each level."""
    table = rows.drop(columns=["days", "fits", "converged", "notes"], errors="ignore")
    return dashed(table.dropna(axis=1, how="all").rename(index=percent).T.rename_axis("statistic"))


def notes(rows: pd.DataFrame) -> list[str]:
    return [f"At {percent(level)}, {text}" for level, text in rows["notes"].items() if text]


def ranking(rows: pd.DataFrame, full: bool = False) -> pd.DataFrame:
    """One level's comparison. The `full` one has what papers print besides the usual p-values."""
    table = rows.drop(columns=["sign_stat", "in_mcs", "notes"])
    if not full:
        table = table.drop(columns=["dm_stat", "spa_lower_p"])
    return dashed(table.round({"dm_stat": 2, "dm_p": 3, "sign_p": 3}))


def with_lags(columns: Iterable[str], table: pd.DataFrame) -> list[str]:
    """The `columns`, with each of the table's portmanteau tests in the place of the usual one."""
    tests = list(table.filter(regex=r"^portmanteau.*_p$").columns)
    return [x for name in columns for x in (tests if name == "portmanteau_p" else [name])]


def case_name(labels: dict[str, Any], period: str = DAY) -> str:
    """A case's name, from some of position, horizon, block and level."""
    words = {
        "position": str,
        "horizon": lambda x: f"{x} {period}{'s' * (int(x) > 1)}",
        "block": "block {}".format,
        "level": percent,
    }
    return ", ".join(words[name](value) for name, value in labels.items())


def cases(table: pd.DataFrame, *kept: str, period: str = DAY) -> list[tuple[str, pd.DataFrame]]:
    """The parts of a table, each by name, with only the `kept` levels of its index."""
    names = [name for name in table.index.names if name not in kept]
    if not names:
        return [("", table)]
    groups = table.groupby(names, sort=False)
    return [
        (case_name(dict(zip(names, x, strict=True)), period), y.droplevel(names)) for x, y in groups
    ]


def backtest(result: Results, summary: pd.DataFrame | None = None) -> Display:
    attrs = result.forecasts.attrs
    summary = result.summary() if summary is None else summary
    steps = f"{result.period}s"
    horizon = f", {attrs['horizon']} {steps} ahead" if attrs.get("horizon", 1) > 1 else ""
    parts: list[Any] = [
        {
            "Backtest": (
                f"{span(result.forecasts.indexes['time'], steps)}, {attrs['position']} "
                f"position{horizon}"
            ),
            "Refit": f"{attrs['refit']}, {attrs['window']} window, seed {attrs['random_seed']}",
        }
    ]
    parts[0] |= {"Holdings": attrs[HOLDINGS]} if HOLDINGS in attrs else {}
    for name, each in result.runners.items():
        of_model = summary.xs(name, level="model")
        facts = {"Name": name}
        if each.definition is not None:
            state = "all converged" if of_model["converged"].all() else "NOT ALL CONVERGED"
            facts |= model_facts(each.definition) | {"Fits": f"{of_model['fits'].iloc[0]}, {state}"}
        else:
            facts["Model"] = str(each)
        if isinstance(each, GivenRunner):
            track = result.tracks(*result.cases()[0])[name]
            tests = verdicts.tests_in_words(track)
            facts["Verdict"] = f"{verdicts.outcome(track, tests)}. {verdicts.summary(track, tests)}"
        parts.append(facts)
        for case, rows in cases(of_model, "level", period=result.period):
            parts += [{"Case": case}] * bool(case) + [
                by_level(rows.filter(with_lags(_HEADLINE, rows)))
            ]
            parts += [*(verdict(level, row) for level, row in rows.iterrows()), *notes(rows)]
    return Display(parts)


def comparison(table: pd.DataFrame, period: str = DAY) -> Display:
    each = cases(table, "model", period=period)
    return Display([part for case, rows in each for part in ({"Ranking": case}, ranking(rows))])
