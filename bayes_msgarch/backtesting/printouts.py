"""A backtest as it is printed: its verdicts in brief, and its tables."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pandas as pd

from ..data.dates import DAY, show
from ..document.parts import Part, dashed
from ..document.words import confidence, counted, percent
from ..errors import listed
from ..printouts import MORE, model_facts, span
from . import verdicts
from .dataset import HOLDINGS
from .external import GivenFigures
from .results import Results
from .statistics.battery import COUNT
from .statistics.coverage import is_sparse, trusted_p
from .statistics.losses import CAPITAL_COST
from .statistics.ranking import Ranking
from .statistics.track import SIGNIFICANCE, Track

_HEADLINE = (
    *("violations", "expected", "violation_ratio", "var_volatility", "quantile_loss"),
    *("event_days", "event_violations", "event_p"),
    *("uc_stat", "uc_p", "ind_stat", "ind_p", "cc_stat", "cc_p"),
    *("binomial_p", "duration_p", "dq_p", "portmanteau_p", "z2_p", "de_uc_p", "berkowitz_p"),
    *("fz_loss", "log_score", "qlike", "multiplier", "capital_charge"),
)
_TESTS = ("uc", "ind", "cc")


_OUTCOMES = {
    verdicts.PASSED: "passed",
    verdicts.FAILED: "FAILED",
    verdicts.TOO_SHORT: "has too short a backtest to be judged",
}


def brief(result: Results, summary: pd.DataFrame, full: bool) -> list[Part]:
    """Each model's verdict and any ranking, in about a screen. `full` adds the tables."""
    tracks = {case: result.tracks(*case) for case in result.cases()}
    parts: list[Part] = [_verdicts(result, name, tracks) for name in result.forecasters]
    rankings = []
    if GivenFigures() in result.forecasters.values():
        parts += _exceptions(result)
    if len(result.forecasters) > 1:
        order = Ranking.check(result.forecasters, "quantile_loss", None, None, "robust")
        rankings = cases(
            result.compare(order, None, CAPITAL_COST, 0), "model", period=result.period
        )
    if full:
        parts += tables(result, summary)
        for case, rows in rankings:
            parts += [{"Ranking": case}, ranking(rows)]
        return parts
    if rankings:
        orders = {f"Ranking  {case}": ", ".join(rows.index) for case, rows in rankings}
        parts += ["By quantile loss, best first:", orders]
    if kind := result.forecasts.attrs.get(HOLDINGS):
        parts.append(f"This is a backtest of {kind}.")
    days = span(result.forecasts.indexes["time"], f"{result.period}s")
    return [*parts, f"The backtest has {days}. A right model passes about 19 times in 20. {MORE}"]


def _exceptions(result: Results) -> list[Part]:
    """The days of another system's exceptions at its highest confidence, and its blank days."""
    name, level = next(iter(result.forecasters)), min(result.values("level"))
    table = result.exceptions().reset_index()
    table = table[(table["model"] == name) & (table["level"] == level)]
    is_blank = table["ratio"].isna()
    days = {
        f"Exceptions at {confidence(level)}": table["time"][~is_blank],
        "Blank days": table["time"][is_blank],
    }
    return [{x: listed(list(map(show, y)), 12)} for x, y in days.items() if len(y)]


def _verdicts(result: Results, name: str, by_case: dict[tuple[str, int], dict[str, Track]]) -> str:
    lines = []
    for (position, horizon), tracks in by_case.items():
        track = tracks[name].without_overlap()
        tests = verdicts.tests_in_words(track)
        finding = f"{_OUTCOMES[verdicts.outcome(track, tests)]}. {verdicts.summary(track, tests)}"
        if len(by_case) > 1:
            case = case_name({"position": position, "horizon": horizon}, result.period)
            lines.append(f"{name} ({case}) {finding}")
        else:
            others = tests[(tests["test"] == COUNT) & (tests["level"] > track.levels.min())]
            lines.append(f"{name} {finding}")
            lines += [f"  {confidence(x.level)} VaR: {x.observed}" for x in others.itertuples()]
    if not result.forecasts["converged"].sel(model=name).all():
        lines.append("  Its fits have NOT ALL CONVERGED.")
    return "\n".join(lines)


def tables(result: Results, summary: pd.DataFrame) -> list[Part]:
    attrs = result.forecasts.attrs
    steps = f"{result.period}s"
    about = f"{span(result.forecasts.indexes['time'], steps)}, {attrs['position']} position"
    if attrs.get("horizon", 1) > 1:
        about += f", {attrs['horizon']} {steps} ahead"
    head = {
        "Backtest": about,
        "Refit": f"{attrs['refit']}, {attrs['window']} window, seed {attrs['random_seed']}",
    }
    if HOLDINGS in attrs:
        head["Holdings"] = attrs[HOLDINGS]
    parts: list[Part] = [head]
    for name in result.forecasters:
        of_model = summary.xs(name, level="model")
        parts.append(_model_facts(result, name, of_model))
        for case, rows in cases(of_model, "level", period=result.period):
            if case:
                parts.append({"Case": case})
            parts.append(_by_level(rows.filter(with_lags(_HEADLINE, rows))))
            parts += [_level_verdict(level, row) for level, row in rows.iterrows()]
            parts += [
                f"At {percent(level)}, {text}" for level, text in rows["notes"].items() if text
            ]
    return parts


def _model_facts(result: Results, name: str, summary: pd.DataFrame) -> dict[str, str]:
    forecaster = result.forecasters[name]
    facts = {"Name": name}
    if forecaster.definition is None:
        facts["Model"] = str(forecaster)
    else:
        state = "all converged" if summary["converged"].all() else "NOT ALL CONVERGED"
        facts |= model_facts(forecaster.definition) | {
            "Fits": f"{summary['fits'].iloc[0]}, {state}"
        }
    if isinstance(forecaster, GivenFigures):
        track = result.tracks(*result.cases()[0])[name]
        tests = verdicts.tests_in_words(track)
        facts["Verdict"] = f"{verdicts.outcome(track, tests)}. {verdicts.summary(track, tests)}"
    return facts


def _level_verdict(level: float, row: Any) -> str:
    count = int(row["violations"])
    expected = row["expected"]
    start = f"{percent(level)} VaR: {counted(count, 'violation')}, {expected:.1f} expected."
    if row["tested_days"] < row["days"]:
        start += f" The tests take the {int(row['tested_days'])} forecasts that do not overlap."
    (uc, ind, cc) = (trusted_p(row, level, test) for test in _TESTS)
    kind = "simulated p" if is_sparse(row, level) else "p"
    faults = []
    if uc < SIGNIFICANCE:
        meaning = "too many, so it understated" if count > expected else "too few, so it overstated"
        faults.append(f"That is {meaning} the risk (Kupiec's {kind} = {uc:.2g}).")
    if ind < SIGNIFICANCE:
        faults.append(f"They are not independent of each other ({kind} = {ind:.2g}).")
    if cc < SIGNIFICANCE and not faults:
        faults.append(f"Count and timing together are unlikely ({kind} = {cc:.2g}).")
    if row.get("event_p", 1) < SIGNIFICANCE:
        broken = f"{row['event_violations']:.0f} of the {row['event_days']:.0f}"
        faults.append(f"It was broken at {broken} scheduled events (p = {row['event_p']:.2g}).")
    if faults:
        return " ".join([start, *faults])
    passed = f"{start} Neither count ({kind} = {uc:.2g}) nor timing ({kind} = {ind:.2g}) rejects it"
    if row["tested_days"] * level < 5:
        return f"{passed}, but with so few expected the tests can see little."
    return f"{passed}."


def _by_level(rows: pd.DataFrame) -> pd.DataFrame:
    """One model's statistics, with a column for each level."""
    table = rows.drop(columns=["days", "fits", "converged", "notes"], errors="ignore")
    return dashed(table.dropna(axis=1, how="all").rename(index=percent).T.rename_axis("statistic"))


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
        "horizon": lambda x: counted(int(x), period),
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
