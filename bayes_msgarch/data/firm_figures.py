"""Reads a firm's dated profits, VaR and ES, with each figure's level from its heading."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ..errors import InputError, inside
from ..options import ReadOptions
from .reading.reader import load_grid, open_rows
from .reading.vocabulary import fold

_PROFIT = re.compile(r"\b(profits?|pnl|p l|pl|returns?|results?)\b")
_MEASURES = {
    "var": re.compile(r"(?<![a-z])var(?![a-z])|value at risk"),
    "es": re.compile(r"(?<![a-z])(es|cvar|etl)(?![a-z])|shortfall"),
}
_DAYS = re.compile(r"(\d+)[ _-]?d(ays?)?(?![a-z])", re.IGNORECASE)


class Figures(NamedTuple):
    profits: pd.Series
    value_at_risk: dict[float, pd.Series]
    expected_shortfall: dict[float, pd.Series]
    reading: str


def _level(heading: str) -> float:
    """As in VaR 99%, ES_97.5, ES975 or var 0.01."""
    if (days := _DAYS.search(heading)) and int(days[1]) != 1:
        raise InputError(f"{heading!r} is for {days[1]} days, and only one day can be tested.")
    numbers = re.findall(r"\d+(?:[.,_]\d+)?", _DAYS.sub("", heading))
    value = float(re.sub("[,_]", ".", numbers[0])) if len(numbers) == 1 else 0.0
    if not 0 < value < 1000:
        raise InputError(
            f"The heading {heading!r} does not say its level. Write it in, as in VaR 99%, or give "
            f"--columns 'var99={heading}'."
        )
    share = value / (1000 if value > 100 else 100 if value >= 1 or "%" in heading else 1)
    return round(min(share, 1 - share), 10)


def _role(heading: str) -> str | None:
    text = fold(heading)
    found = [name for name, x in (*_MEASURES.items(), ("profit", _PROFIT)) if x.search(text)]
    return found[0] if found else None


def read_figures(path: Path, options: ReadOptions, columns: Mapping[str, str]) -> Figures:
    """`columns` gives the heading for "profit", or for a figure such as "var99" or "es97.5"."""
    with inside(str(path)):
        rows = load_grid(path, options).rows[:50]
        meant = {fold(heading): role for role, heading in columns.items()}
        for role in (x for x in columns if _role(x) is None):
            raise InputError(f"In --columns, {role!r} is not like profit, var99 or es97.5.")
        headers = (x for x in rows if not any(isinstance(y, float) for y in x))
        each = ({str(x): meant.get(fold(x), str(x)) for x in row} for row in headers)
        named = next((x for x in each if {"profit", "var"} <= set(map(_role, x.values()))), None)
        if named is None or meant.keys() - set(map(fold, named)):
            raise InputError(
                "It needs a header with the dates, the profit, and a VaR with its level, as in "
                "date, profit, VaR 99%, ES 97.5%. Or say which they are, as in --columns "
                "profit=Result var99=Limit."
            )
        found: dict[tuple[str, float], str] = {}
        for heading, label in sorted(named.items(), key=lambda x: fold(x[0]) not in meant):
            kind = _role(label)
            if kind is None or (label == heading and kind in map(_role, columns)):
                continue
            key = (kind, 0.0 if kind == "profit" else _level(label))
            if found.setdefault(key, heading) != heading:
                raise InputError(
                    f"The columns {found[key]!r} and {heading!r} say the same thing. Choose one "
                    "with --columns, as in profit=HEADING."
                )
    series = {key: _column(path, options, heading) for key, heading in found.items()}
    by_level = {x: {n: own for (kind, n), own in series.items() if kind == x} for x in _MEASURES}
    profits = series["profit", 0.0]
    said = [
        f"{kind.upper().replace('A', 'a')} at {100 - 100 * level:g}% from {heading!r}"
        for (kind, level), heading in found.items()
        if kind != "profit"
    ]
    reading = (
        f"Read {len(profits):,} profits from the column {found['profit', 0.0]!r} of {path.name}, "
        f"with {', '.join(said)}. Each figure is taken as the forecast for its own row's day."
    )
    return Figures(profits, by_level["var"], by_level["es"], reading)


def _column(path: Path, options: ReadOptions, heading: str) -> pd.Series:
    rows = open_rows(path, options | {"column": heading})
    with inside(f"{path}, {heading}"):
        if not rows.dated:
            raise InputError("It needs a column of dates.")
        return rows.in_order()["value"].rename(heading)
