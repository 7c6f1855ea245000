"""The terms of futures, options and bonds, and the delta exposure that stands in for the rest."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...data.reading import number_cells
from ...data.reading.options import FileOptions
from ...data.reading.roles import naming, words_of
from ...data.reading.timeline import dates_in, no_date
from ...data.reading.vocabulary import fold
from ...data.reading.yields import HIGHEST_YIELD
from ...errors import InputError, listed
from ..instruments import BOND, CALL, DELTA, FORWARD, FUTURE, PUT
from ..positions import Terms
from . import words
from .lines import OPTION, OTHER, POSITION, Line
from .source import Source
from .symbols import option_in
from .units import is_near

_HIGHEST_DECIMAL = 3.0  # a volatility above this is in percent
_USUAL_YIELD = 12  # percent, above which only its own name makes a series one
_MONTH_ALONE = re.compile(r"[^\W\d]+\W*\d{2,4}|20\d\d\W?[01]\d|\d\d?\W\d{4}")
_HIGHEST_VOLATILITY = 10.0
_HIGHEST_RATE_IN_DECIMALS = 0.15


def read_terms(
    lines: dict[int, Line], source: Source, options: FileOptions, notes: list[str]
) -> None:
    """Gives each line that has any its `terms`, and a name that no other contract has."""
    expiries = _expiries(lines, source, options)
    others = []
    for row, line in lines.items():
        if "delta" in line.numbers and (line.kind == OTHER or not _has_series(line, source)):
            line.kind, line.terms = DELTA, _on_its_series(line, DELTA, source, notes)
        elif line.kind == OPTION:
            line.terms = _option(line, expiries.get(row), source)
        elif line.kind == FUTURE or (line.kind == FORWARD and _is_on_an_asset(line, source)):
            line.kind, line.terms = FUTURE, _on_its_series(line, FUTURE, source, notes)
        elif line.kind == POSITION and _is_on_yields(line, source):
            line.kind, line.terms = BOND, _on_its_series(line, BOND, source, notes)
        elif (
            line.kind == POSITION
            and "underlying" in line.cells
            and not source.witness.known(line.name)
        ):
            others.append(line)
        if line.kind == OTHER:
            others.append(line)
    if others:
        raise InputError(
            f"{listed([f'{x.name} (line {x.number})' for x in others])} cannot be valued here, as "
            "only shares, funds, cash, futures, forwards, bonds, calls and puts can. Give its "
            "delta exposure instead, in a column of that name, and its series in one called "
            "underlying."
        )
    _name_contracts(list(lines.values()), source)


def _has_series(line: Line, source: Source) -> bool:
    """Whether a line can be valued in full, so that its delta is not needed."""
    if line.kind == OPTION:
        has_terms = {"strike", "expiry"} <= line.cells.keys() or any(map(option_in, line.names))
        return has_terms and (
            "volatility" in line.cells or bool(line.numbers.keys() & {"price", "value"})
        )
    return line.kind != POSITION or source.witness.known(line.name) or "duration" in line.numbers


def _is_on_an_asset(line: Line, source: Source) -> bool:
    """Whether a forward is on something other than a currency."""
    name = line.cells.get("underlying", line.name)
    return source.witness.known(name) and not words.currencies_in(name)


def _series(line: Line, source: Source) -> tuple[str, ...]:
    """A line's own series or its underlying, which for a bond may be a sum."""
    witness, named = source.witness, line.cells.get("underlying", "")
    parts: tuple[str, ...] = (named,)
    if "duration" in line.numbers and not witness.known(named):
        parts = tuple(x.strip() for x in named.split("+"))
    if not named or not witness.known(line.name):
        return parts if named else (line.name,)
    # Its name may be that of its issuer, or of a share that has nothing to do with it.
    is_own = is_near(witness.price(line.name), witness.price(named))
    is_contract = line.kind != POSITION or "duration" in line.numbers
    return parts if is_contract and not is_own and all(map(witness.known, parts)) else (line.name,)


def _is_on_yields(line: Line, source: Source) -> bool:
    """Whether a line's series are yields, and no prices."""
    witness, series = source.witness, _series(line, source)
    stated = fold(line.cells.get("type", ""))
    if any(map(witness.is_yield, series)):
        return True
    has_duration = abs(line.get("duration")) > 0
    level = witness.price(series[0], line.date)
    is_of_another = series != (line.name,)
    if has_duration and is_of_another and level >= _USUAL_YIELD and line.kind == POSITION:
        raise InputError(
            f"{line} has a duration, and {series[0]} ends at {level:g}, so that may be a price or "
            "a spread. For a price, give the position's delta exposure. Otherwise put the word "
            "yield or spread in that series' name."
        )
    if not (has_duration or line.under(words.OF_RATES)) or not level < HIGHEST_YIELD:
        return False
    worth = abs(line.get("value") / (line.get("quantity") or math.nan))
    if is_near(line.get("price"), level) or is_near(worth, level):
        return False
    is_bond = line.kind != POSITION or stated == BOND
    if has_duration and (is_bond or is_of_another or line.get("price") > HIGHEST_YIELD):
        return True
    if not has_duration and "duration" in source.chosen:
        return False
    raise InputError(
        f"{line} may be a bond, and its series ends at {level:g}, so that may be a yield or a "
        "price. For a yield, give it the type bond and a duration. For a price, set "
        f"{naming('duration', None)}."
    )


def _on_its_series(line: Line, kind: str, source: Source, notes: list[str]) -> Terms:
    terms = Terms(kind, _series(line, source), multiplier=line.get("multiplier"))
    if kind != BOND and not _is_on_yields(line, source):
        return terms
    duration, convexity = line.get("duration"), line.numbers.get("convexity", 0.0)
    if not abs(duration) > 0:
        raise InputError(
            f"{line} moves with {listed(list(terms.series))}, which is a yield or a spread. Add "
            "its modified duration, in a column called duration. If that series is a price, put "
            "the word price in its heading."
        )
    # A plain bond's convexity is a little above the square of its duration.
    if 0.7 * duration**2 < 100 * convexity < 2 * duration * (duration + 1):
        convexity *= 100
        notes.append(f"The convexity of {line.name} is in hundreds, as some vendors give it.")
    return replace(terms, duration=duration, convexity=convexity)


def _expiries(lines: dict[int, Line], source: Source, options: FileOptions) -> dict[int, Any]:
    dated = {row: x for row, x in lines.items() if x.kind == OPTION and "expiry" in x.cells}
    if not any(not any(map(option_in, x.names)) for x in dated.values()):
        return {}  # their symbols tell, and leave no doubt about the order of day and month
    for line in dated.values():
        if _MONTH_ALONE.fullmatch(line.cells["expiry"]) and not any(map(option_in, line.names)):
            raise InputError(f"{line} expires in {line.cells['expiry']}. Give the day too.")
    rows, dates = dates_in(source.table, source.columns["expiry"], options)
    days = dict(zip(rows.tolist(), pd.DatetimeIndex(dates.values).normalize(), strict=True))
    for row, line in dated.items():
        if row not in days:
            raise no_date(line.cells["expiry"], line.number)
    return days


def _option(line: Line, expiry: pd.Timestamp | None, source: Source) -> Terms:
    witness = source.witness
    symbol = next(filter(None, map(option_in, line.names)), None)
    rights = {x for text in line.classes if (x := words.right_in(text))}
    rights |= {words.RIGHTS.get(fold(line.cells.get("right", "")))} - {None}  # type: ignore[arg-type]
    if symbol is not None:
        right, strike, expiry = symbol.right, symbol.strike, symbol.expiry
    else:
        rights = rights or {
            x for text in line.names for x in (CALL, PUT) if x in fold(text).split()
        }
        right, strike = rights.pop() if len(rights) == 1 else "", line.get("strike")
    named = [line.cells.get("underlying", ""), *(symbol.roots if symbol else [line.name])]
    underlying = named[0] or next(filter(witness.known, named), named[1] if symbol else "")
    needs = {
        "type, with call or put": right,
        "underlying": underlying,
        "strike": strike > 0,
        "expiry": expiry,
    }
    if lacking := [name for name, x in needs.items() if not x]:
        raise InputError(
            f"{line} is an option. Give it a standard symbol such as AAPL250117C00150000, or add "
            f"these columns: {'; '.join(lacking)}. Or give its delta exposure, in a column of that "
            "name."
        )
    if source.lists_trades:  # what was paid then says nothing of today
        line.numbers.pop("price", None)
    volatility, implied = _volatility(line, source)
    size = line.get("multiplier") if line.get("multiplier") > 0 else math.nan
    line.usual_multiplier = 100 if symbol is not None else math.nan
    return Terms(
        right,
        (underlying,),
        multiplier=size,
        strike=strike,
        expiry=expiry,
        volatility=volatility,
        implied=implied,
        interest=_yearly_rate(line, "interest", source),
        dividend=_yearly_rate(line, "dividend", source),
    )


def _is_in_percent(line: Line, role: str, source: Source) -> bool:
    return "%" in line.cells[role] or bool(words_of(source.heading(role)) & {"%", "pct", "percent"})


def _volatility(line: Line, source: Source) -> tuple[float, str]:
    """An option's yearly volatility as a decimal, or else the name of its series."""
    text = line.cells.get("volatility", "")
    if not (readings := number_cells.readings(text)):
        return math.nan, text
    value = min(readings.values())
    if _is_in_percent(line, "volatility", source) or value > _HIGHEST_DECIMAL:
        value /= 100
    if not 0 <= value < _HIGHEST_VOLATILITY:
        raise InputError(
            f"{line} has the volatility {text}. Give a yearly one, such as 0.2 or 20%."
        )
    return value or math.nan, ""  # brokers write 0 where they have none


def _yearly_rate(line: Line, role: str, source: Source) -> float:
    if role not in line.numbers:
        return 0.0
    columns = [source.columns[x] for x in ("interest", "dividend") if x in source.columns]
    is_large = any((np.abs(x.numbers) > _HIGHEST_RATE_IN_DECIMALS).any() for x in columns)
    return line.numbers[role] / (100 if is_large or _is_in_percent(line, role, source) else 1)


def _name_contracts(lines: list[Line], source: Source) -> None:
    """A contract whose line has the name of another thing is called by its terms."""

    def identity(line: Line) -> tuple[Any, ...]:
        terms = line.terms
        if terms is None:
            return ()
        return terms.kind, terms.series, terms.expiry, str((terms.strike, terms.duration))

    things = defaultdict(set)
    for line in lines:
        things[line.name, line.date].add(identity(line))
    for line in lines:
        if (terms := line.terms) is None:
            continue
        is_shared = len(things[line.name, line.date]) > 1
        if line.kind == OPTION and (is_shared or source.witness.known(line.name)):
            line.name = f"{terms.series[0]} {terms.expiry:%Y-%m-%d} {terms.strike:g} {terms.kind}"
        elif is_shared or (source.witness.known(line.name) and terms.series != (line.name,)):
            own = "" if terms.series == (line.name,) else f" {terms.series[0]}"
            line.name = f"{line.name}{own} {terms.kind}"
            if is_shared and not math.isnan(terms.duration):
                line.name += f" {terms.duration:g}"
