"""Another system's dated profits, VaR and ES, with each figure's level from its heading."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, inside
from ..dates import show
from .dated import Dated, only_table, tables_of_series
from .exogenous import with_flags_as_numbers
from .files import read_tables
from .options import FileOptions
from .roles import Role, in_words, phrases, words_of
from .table import Column, labels_of, named
from .vocabulary import scale_of

PROFIT, GAIN, LOSS, ACTUAL, VAR, ES = "profit", "gain", "loss", "actual", "var", "es"
_KINDS = {  # of a heading, or of a key of `columns`
    VAR: re.compile(r"(?<![a-z])h?va ?r(?![a-z])|value ?at ?risk"),
    ES: re.compile(r"(?<![a-z])(es|cvar|etl)(?![a-z])|shortfall"),
    PROFIT: re.compile(r"\b(profits?|gains?|pnl|[ah]?pl|returns?|results?|gewinn|ergebnis)\b"),
    LOSS: re.compile(r"\b(loss|losses|verlust|perte|perdida)\b"),
}
_NO_FIGURE = frozenset(
    phrases(
        "cumulative, cum, mtd, ytd, change, limit, usage, utilisation, utilization, stressed, "
        "ratio, excess, exception, exceptions, breach, breaches, violation, violations, hit"
    )
)
_OF_ACTUAL = frozenset(phrases("actual, apl, dirty, reported"))
_HORIZON = Role(phrases("horizon, holding period, duration, tenor, haltedauer"))
_LEVEL = Role(phrases("confidence, confidence level, level, quantile, alpha, konfidenzniveau"))
_UNIT = Role(phrases("unit, units, scale, einheit"), whole=True)
_SPAN = re.compile(
    r"(?<!\d)(\d\d?)[ _-]?(d|days?|w|weeks?)(?![a-z])"
    r"|\b(weekly|monthly|annual\w*|(?:ten|five)[ -]day)\b",
    re.IGNORECASE,
)
_WINDOW = re.compile(r"(?i)\d{3,4}[ _-]?(d|days?)(?![a-z])|t-1")
_LOSS_IS_POSITIVE = re.compile(r"\bloss(es)? (\w+ ){0,3}positive|\bpositive (\w+ ){0,2}loss")


class Figures(NamedTuple):
    profits: pd.Series
    value_at_risk: dict[float, pd.Series]
    expected_shortfall: dict[float, pd.Series]
    actual: pd.Series | None  # where the profits are the hypothetical ones
    reading: str


def read_figures(path: Path, options: FileOptions, chosen: Mapping[str, str]) -> Figures:
    """`chosen` has the heading for "profit", "loss", or a figure such as "var99" or "es97.5"."""
    with inside(str(path)):
        table = only_table(tables_of_series(read_tables(path, options), options))
        dated = Dated(
            replace(table, columns=list(map(with_flags_as_numbers, table.columns))), options
        )
        if not dated.calendars:
            raise InputError("It needs a column of dates.")
        _check_horizon(dated)
        flags = [x for x in dated.numeric if set(np.nan_to_num(x.numbers)) <= {0, 1}]
        columns = _figures_in(dated, [x for x in dated.numeric if x not in flags], chosen)
        codes = {
            y for x in columns.values() for y in re.findall(r"\((?!VAR)([A-Z]{3})\)", x.heading)
        }
        if len(codes) > 1:
            raise InputError(
                f"Its figures are in {' and '.join(sorted(codes))}. Give them one currency."
            )
        series = {key: _series(dated, x) for key, x in columns.items()}
        last = series[PROFIT, 0.0].last_valid_index()
        to_come = max((x.dropna().index > last).sum() for x in series.values())
        series = {key: x.loc[:last] for key, x in series.items()}
        by_level = {x: {n: y for (kind, n), y in series.items() if kind == x} for x in (VAR, ES)}
        outcome = columns[PROFIT, 0.0]
        risks = [columns[VAR, x] for x in by_level[VAR]]
        are_losses = _are_losses(outcome, chosen, flags, risks, dated.table.remarks)
        sign = -1 if are_losses else 1
        profits = sign * series[PROFIT, 0.0]
        actual = sign * series[ACTUAL, 0.0] if (ACTUAL, 0.0) in series else None

    said = [
        f"{'VaR' if kind == VAR else 'ES'} at {100 - 100 * level:g}% from {x.heading!r}"
        for (kind, level), x in columns.items()
        if kind in (VAR, ES)
    ]
    if actual is not None:
        said.append(f"the actual ones from {actual.name!r}")
    reading = (
        f"Read {profits.count():,} {'losses' if are_losses else 'profits'} from the column "
        f"{outcome.heading!r} of {path.name}, with {', '.join(said)}. Each figure is taken as the "
        "forecast for its own row's day."
    )
    if to_come:
        reading += f" The forecasts after {show(last)} have no profit yet, and are left out."
    if unused := [repr(x.heading) for x in dated.numeric if x not in columns.values()]:
        reading += f" Not tested: {', '.join(unused[:8])}."
    return Figures(profits, by_level[VAR], by_level[ES], actual, reading)


def _kind(text: str) -> str | None:
    words = in_words(text)
    if re.search(r"\b(conditional|tail) va(r|lue at risk)\b", words):
        return ES
    starts = {kind: found.start() for kind, x in _KINDS.items() if (found := x.search(words))}
    # "Profit (loss)" is a profit, and "Loss (gain)" a loss.
    return min(starts, key=lambda x: (x not in (VAR, ES), starts[x]), default=None)


def _is_one_day(text: str) -> bool:
    span = _SPAN.search(text)
    return span is None or (span[1] == "1" and span[2].lower().startswith("d"))


def _figures_in(
    dated: Dated, numeric: list[Column], chosen: Mapping[str, str]
) -> dict[tuple[str, float], Column]:
    """The columns by kind and level. The user's choice of a kind is all that is read of it."""
    labels: dict[Column, str] = {}
    for role, heading in chosen.items():
        if _kind(role) is None and role != ACTUAL:
            raise InputError(
                f"In --columns, {role!r} is not like profit, loss, actual, var99 or es97.5."
            )
        labels[named(dated.numeric, heading, "column")[0]] = role
    settled = {PROFIT if x == LOSS else x for x in map(_kind, chosen)}
    for column in numeric:
        kind = _kind(column.heading)
        is_open = (
            kind and column not in labels and (PROFIT if kind == LOSS else kind) not in settled
        )
        if is_open and not _NO_FIGURE & set(in_words(column.heading).split()):
            labels[column] = column.heading

    found: dict[tuple[str, float], Column] = {}
    outcomes = [x for x, label in labels.items() if _kind(label) in (PROFIT, LOSS)]
    actual = [x for x, label in labels.items() if label == ACTUAL]
    actual = actual or [
        x for x in outcomes if len(outcomes) > 1 and words_of(x.heading) & _OF_ACTUAL
    ]
    if len(actual) == 1:
        found[ACTUAL, 0.0] = actual[0]
        del labels[actual[0]]
    longer = [x for x, label in labels.items() if not _is_one_day(label)]
    for column, label in labels.items():
        kind = _kind(label)
        if column in longer:
            continue
        key = (kind, _level(label, column, dated)) if kind in (VAR, ES) else (PROFIT, 0.0)
        other = found.setdefault(key, column)
        if not np.array_equal(np.abs(other.numbers), np.abs(column.numbers), equal_nan=True):
            names = labels_of([other, column])
            role = PROFIT if key[0] == PROFIT else f"{key[0]}{100 - 100 * key[1]:g}"
            raise InputError(
                f"The columns {names[0]!r} and {names[1]!r} say the same thing. Choose one, as in "
                f'--columns "{role}={names[0]}".'
            )
    if not {PROFIT, VAR} <= {kind for kind, _ in found}:
        if longer:
            raise InputError(
                f"{longer[0].heading!r} is not for one day, which alone can be tested."
            )
        raise InputError(
            "It needs a header with the dates, the profit, and a VaR with its level, as in date, "
            "profit, VaR 99%, ES 97.5%. Or say which they are, as in --columns profit=Result "
            "var99=Limit."
        )
    return found


def _distinct(role: Role, dated: Dated) -> list[str]:
    """What a column that describes the figures says, if there is one."""
    columns = [
        x for x in role.among(dated.columns) if _kind(x.heading) is None or not x.holds_numbers
    ]
    return list(filter(None, dict.fromkeys(columns[0].each(str)))) if columns else []


def _check_horizon(dated: Dated) -> None:
    for title in dated.table.titles:
        is_about = re.search(r"(?i)horizon|holding period|(day|week|d)\W+(\S+ )?va?r\b", title)
        if is_about and not _is_one_day(title):
            raise InputError(f"Its title is {title!r}, and only one day can be tested.")
    for text in _distinct(_HORIZON, dated):
        if not re.fullmatch(r"(?i)1(\.0)? ?-?(d|day|days|bd|tag)?|daily|one day", text):
            raise InputError(
                f"It has figures for the horizon {text!r}, and only one day can be tested."
            )
    if len(units := _distinct(_UNIT, dated)) > 1 and len(set(map(scale_of, units))) > 1:
        raise InputError(f"Its rows have the units {units[0]!r} and {units[1]!r}. Give them one.")


def _level(label: str, column: Column, dated: Dated) -> float:
    """As in VaR 99%, ES_97.5, ES975 or var 0.01, or else as a column of its own states it."""
    text = re.sub(r"\b1?,?000s?\b", "", _SPAN.sub("", _WINDOW.sub("", label)))
    if not re.search(r"\d", text):
        in_titles = (re.search(r"(?i)confidence\D*([\d.,]+ ?%)", x) for x in dated.table.titles)
        text = next((x[1] for x in in_titles if x), text)
    if not re.search(r"\d", text) and len(stated := _distinct(_LEVEL, dated)) == 1:
        text = f"{float(stated[0]):g}" if "e" in stated[0] else stated[0]
    numbers = re.findall(r"\d+(?:[.,_]\d+)?", text)
    value = float(re.sub("[,_]", ".", numbers[0])) if len(numbers) == 1 else 0.0
    if not 0 < value < 1000:
        raise InputError(
            f"The heading {label!r} does not say its level. Write it in, as in VaR 99%, or give "
            f'--columns "{_kind(label)}99={column.full_name}".'
        )
    share = value / (1000 if value > 100 else 100 if value >= 1 or "%" in text else 1)
    return round(min(share, 1 - share), 10)


def _series(dated: Dated, column: Column) -> pd.Series:
    rows = dated.rows(column)
    rows.values[""] = rows.numbers(column, steady=False) * scale_of(column.heading)
    if {"bp", "bps"} & words_of(column.heading):
        rows.values[""] /= 100
    index = rows.put_in_order()
    return pd.Series(rows.values[""], index, name=column.heading)


def _are_losses(
    outcome: Column,
    chosen: Mapping[str, str],
    flags: list[Column],
    risks: list[Column],
    remarks: tuple[str, ...],
) -> bool:
    """Whether a loss is positive: by the user's word, the flags of exceptions, or the heading."""
    if said := {GAIN, LOSS} & chosen.keys():
        return LOSS in said
    outcomes = outcome.numbers * scale_of(outcome.heading)
    for flag in (x.numbers == 1 for x in flags):
        for risk in (np.abs(x.numbers) * scale_of(x.heading) for x in risks):
            for sign in (-1, 1):
                if flag.any() and np.array_equal(flag, sign * outcomes > risk):
                    return sign == 1
    is_stated = any(_LOSS_IS_POSITIVE.search(in_words(x)) for x in (outcome.heading, *remarks))
    return is_stated or _kind(outcome.heading) == LOSS
