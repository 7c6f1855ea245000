"""What the subcommands print and write, as documents: in full for one series, in rows for many."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from .. import printouts
from ..backtesting import verdicts
from ..backtesting.backtest import Backtest
from ..book import page as book_page
from ..book import printouts as book_printouts
from ..book.fit import BookFit
from ..book.portfolio import Portfolio
from ..data.dates import show
from ..desk.status import OK
from ..document.files import records
from ..document.parts import Document, Facts, Heading, Items, Part, Remarked, dashed
from ..document.words import amount, confidence, counted, money
from ..doubts.doubt import warn
from ..errors import listed
from ..fit import Fit
from ..risk.reliance import MEASURES

_MOST_DOUBTS = 3  # of a report, in the terminal
_MOST_POSITIONS = 6
_SPLIT_COLUMNS = {
    "value": "value",
    "exposure": "exposure",
    "value_at_risk": "part of VaR",
    "expected_shortfall": "part of ES",
    "standalone_expected_shortfall": "ES alone",
}


# One series


def fit(result: Fit, full: bool) -> Document:
    parts = result.document().parts if full or result.is_pool else printouts.brief_fit(result.lead)
    verdict = {} if result.is_pool else {"regime_verdict": result.regime_verdict}
    return _of_fit(result, parts, result.summary().assign(converged=result.converged), **verdict)


def _of_fit(result: Fit, parts: Any, table: pd.DataFrame, **more: Any) -> Document:
    """A document whose JSON says which fit it comes from."""
    sampling = {
        name: records(pd.DataFrame([dict(x.record)]))[0] for name, x in result.estimates.items()
    }
    data: dict[str, Any] = {"model": result.model.to_json()}
    if result.ingredients is None:
        data |= {"sampling": sampling[""], "loglik": result.loglik}
    else:
        data |= {"sampling": sampling, "used": printouts.used(result.ingredients)}
    return Document(
        parts, table=table, labels={"column": str(result.returns.name)}, data=data | more
    )


def forecast(result: Fit, figures: xr.Dataset, full: bool) -> Document:
    table = figures.drop_dims("regime", errors="ignore").to_dataframe(["horizon", "level"])
    table = table.set_index("time", append=True)
    table = table.assign(position=figures.attrs["position"], converged=result.converged)
    facts = printouts.fit_facts(result.estimates, result.ingredients, full)
    more = {"regimes": figures.drop_dims("level").to_dataframe().reset_index()}
    return _of_fit(result, [*printouts.forecast(figures, result.lead), facts], table, **more)


def book_forecast(
    book: Portfolio,
    result: BookFit,
    cases: list[tuple[int, float]],
    regime: str | None,
    limits: pd.DataFrame | None,
    full: bool,
) -> Document:
    """A book's losses and their split, for each horizon and level among the `cases`."""
    names = {(days, level): f"{confidence(level)}, {counted(days, 'day')}" for days, level in cases}
    longest = max(days for days, _ in cases)
    warn(book.simulated(result, longest).doubts())
    splits = {}
    for by in ["position", "group"] if book.groups else ["position"]:
        tables = {
            (days, level): replace(book.simulated(result, days, level), regime=regime).split(
                level, book.labels.by(by)
            )
            for days, level in cases
        }
        splits[by] = pd.concat(tables, names=["horizon", "level"])
    totals = splits["position"].xs("total", level="position")
    lines = {
        names[case]: ", ".join(f"{y} {money(row[x], book.currency)}" for x, y in MEASURES.items())
        for case, row in totals.iterrows()
    }
    size = book_printouts.size(book.book, book.currency)
    parts: list[Part] = [f"The loss after {show(book.returns.index[-1])} on {size}:", lines]
    if regime is not None:
        parts.append(f"These hold if the next day is {regime}.")
    if events := book.simulated(result, longest).events():
        parts.append(f"The horizon holds {listed(events, _MOST_POSITIONS)}.")
    if limits is not None:
        parts.append(". ".join(book_page.limits_in_words(limits)))
        table = book_page.limits_table(limits, book_page.Money(book.book.base, book.currency))
        parts.append(replace(table, title="", rows=table.rows[: None if full else _MOST_POSITIONS]))
    for by, split in splits.items():
        for days, level in cases if full else cases[:1]:
            shown = _split_in_words(split.xs(days).xs(level), full)
            parts += [f"By {by}, at {names[days, level]}:", shown]
    data = {"model": result.model.to_json(), "currency": book.currency, "notes": book.notes}
    if limits is not None:
        data["limits"] = limits.reset_index()
    data["series"] = result.summary().reset_index()
    if "group" in splits:
        data["groups"] = splits["group"].reset_index()
    return Document(
        [*parts, book_printouts.fit_facts(result)],
        table=splits["position"].assign(converged=result.converged),
        labels={"column": str(book.returns.name)},
        data=data,
    )


def _split_in_words(split: pd.DataFrame, full: bool) -> pd.DataFrame:
    size = split["expected_shortfall"].abs().max()
    if not full:
        split = book_printouts.largest(split, "expected_shortfall", _MOST_POSITIONS)
        split = split[list(_SPLIT_COLUMNS)].rename(columns=_SPLIT_COLUMNS)
    return split.map(lambda x: amount(x, size))


def report(page: Document, full: bool) -> list[Part]:
    """A report's first screen, and with `full` all its tables."""
    lines = [(x["heading"], x["text"]) for x in page.data["summary"]]
    if not full:
        if (more := len(page.data["doubts"]) - _MOST_DOUBTS) > 1:
            lines = [*lines[:-more], ("", f"The page has {more} more doubts.")]
        return [Facts(lines, wrap=True), printouts.MORE]
    parts: list[Part] = [Facts(lines, wrap=True)]
    for name, rows in page.data["tables"].items():
        parts += [Heading(name), dashed(rows.set_index(rows.columns[0]))]
    return parts


# Many series


def estimates(summary: pd.DataFrame) -> pd.DataFrame:
    """A row of posterior means for each series."""
    means = summary["mean"].unstack("series", sort=False).T
    means.columns = [" ".join(x) if isinstance(x, tuple) else x for x in means.columns]
    return dashed(means)


def backtests(results: Mapping[str, Backtest]) -> pd.DataFrame:
    """A row with the counts and the verdict for each series and model."""
    rows = {}
    for name, result in results.items():
        for model, track in result.results.tracks(*result.results.cases()[0]).items():
            rows[name, model] = verdicts.in_a_line(track.without_overlap())
    table = pd.DataFrame(rows).T.fillna("")
    return table[[*table.columns.drop("verdict"), "verdict"]]


def morning(table: pd.DataFrame, full: bool, stored: bool) -> list[Part]:
    table = table.reset_index().set_index("fit")
    fits = table.groupby("fit", sort=False).head(1)
    only_warned = (fits["reason"] == "") & (fits["warnings"] != "")
    remarks = fits["reason"].mask(only_warned, "See its warning.")
    sides = " or ".join(fits["position"].unique())
    parts: list[Part] = [
        _morning_answer(fits, stored),
        Remarked(dashed(_morning_columns(table, fits, full)), remarks.tolist()),
        f"VaR and ES are for a {sides} position, in each fit's own returns.",
    ]
    if full and (readings := [f"{name}: {x}" for name, x in fits["reading"].items() if x]):
        parts.append(Items(readings))
    return parts


def _morning_answer(fits: pd.DataFrame, stored: bool) -> str:
    faults = fits["status"][fits["status"] != OK].value_counts()
    answer = f"In order: {len(fits) - faults.sum()} of {len(fits)} fits"
    if len(faults):
        answer += "; " + ", ".join(f"{count} {status.upper()}" for status, count in faults.items())
    if not stored:
        return f"{answer}."
    changes = fits["change"].value_counts()
    files = [f"{changes.get(x, 0)} {x}" for x in ("updated", "refitted")]
    if "new" in changes:
        files.append(f"{changes['new']} new")
    return f"{answer}. Files: {', '.join(files)}, {changes.get('none', 0)} left as they were."


def _morning_columns(table: pd.DataFrame, fits: pd.DataFrame, full: bool) -> pd.DataFrame:
    columns = {
        "status": fits["status"].where(fits["status"] == OK, fits["status"].str.upper()),
        "new": fits["new_returns"],
        "for": fits["time"].map(show, na_action="ignore"),
    }
    for (horizon, level), rows in table.groupby(["horizon", "level"], sort=False):
        for name, short in MEASURES.items():
            label = f"{confidence(level)} {short}"
            if table["horizon"].max() > 1:
                label += f" {horizon}d"
            columns[label] = rows[name]
            if full:
                columns |= {
                    f"{label} {side}": rows[f"{name}_{side}"] for side in ("lower", "upper")
                }
    if "amount" in fits:
        columns["loss"] = fits["value_at_risk_loss"]
    columns |= {name: fits[name] for name in ("volatility", "scale") if name in fits}
    if full:
        columns["change"] = fits["change"]
    # A name may hold a character that would break its line.
    return pd.DataFrame(columns).rename(index=lambda name: " ".join(name.splitlines()))
