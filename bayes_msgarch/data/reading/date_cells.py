"""Dates, with the order of day, month and year decided over the whole column."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from ...errors import InputError
from .options import option
from .vocabulary import DATE_FILLERS, MONTHS, fold

_TIME = re.compile(
    r"(?:T|[\s,]+)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:[a-z]{1,5})?\s*(?:[+-]\d\d:?(?:\d\d)?)?$",
    re.IGNORECASE,
)
_ISO = re.compile(r"([12]\d{3})-(\d\d)-(\d\d)")
_NUMERIC = re.compile(r"(\d{1,4})([-/. ]) ?(\d{1,2})\2 ?(\d{1,4})\.?", re.ASCII)
_MONTH_ONLY = re.compile(r"([12]\d{3})[-/M](\d\d)|(\d\d)[-/]([12]\d{3})", re.ASCII)
_EXCEL_START, _UNIX_START = dt.datetime(1899, 12, 30), dt.datetime(1970, 1, 1)
_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

# A cell's possible readings, by the order that each assumes. "" is a reading that assumes nothing.
Readings = dict[str, dt.datetime]


def _make(year: str, month: str | int, day: str | int) -> dt.datetime | None:
    if len(year) not in (2, 4) or len(str(day)) > 2 or len(str(month)) > 2:
        return None
    number = int(year)
    if len(year) == 2:  # prices are from the past
        number += 2000 if 2000 + number <= dt.date.today().year + 1 else 1900
    try:
        return dt.datetime(number, int(month), int(day)) if 1600 <= number <= 2250 else None
    except ValueError:
        return None


def _calendar(text: str) -> dict[str, dt.datetime | None]:
    if match := _ISO.fullmatch(text):
        return {"": _make(*match.groups())}
    if match := _NUMERIC.fullmatch(text):
        return _three_numbers(match[1], match[3], match[4])
    if re.fullmatch(r"\d{8}(\.0)?", text, re.ASCII):
        plain = _make(text[:4], text[4:6], text[6:8])
        return {"": plain} if plain else _three_numbers(text[:2], text[2:4], text[4:8])
    if match := _MONTH_ONLY.fullmatch(text):
        return {"": _make(match[1] or match[4], match[2] or match[3], 1)}

    tokens = re.findall(r"[0-9]+|[^\s0-9]+", fold(text))
    numbers = [token for token in tokens if token.isascii() and token.isdigit()]
    words = [token for token in tokens if token not in numbers]
    if not words or any(word not in MONTHS and word not in DATE_FILLERS for word in words):
        return {}
    if len(numbers) == 3:
        return _three_numbers(*numbers)
    # The last, because "mar" is Tuesday before it is March.
    month = next((MONTHS[word] for word in reversed(words) if word in MONTHS), None)
    if month and len(numbers) == 2:
        first, second = numbers
        if tokens[0] in MONTHS and len(words) == 1:
            return {"": _make(second, month, first)}
        if len(first) == 4 or len(second) == 4:
            return {"": _make(first, month, second) or _make(second, month, first)}
        return {"dmy": _make(second, month, first), "ymd": _make(first, month, second)}
    return {"": _make(numbers[0], month, 1)} if month and list(map(len, numbers)) == [4] else {}


def _three_numbers(a: str, b: str, c: str) -> dict[str, dt.datetime | None]:
    if len(a) == 4:
        return {"": _make(a, b, c)}
    return {"dmy": _make(c, b, a), "mdy": _make(c, a, b), "ymd": _make(a, b, c)}


def _from_count(cell: Any) -> Readings:
    """A spreadsheet's day number, or Unix time in seconds or a finer unit."""
    try:
        count = float(str(cell).replace(",", "."))
    except ValueError:
        return {}
    if 10_000 <= count <= 80_000:
        return {"": _EXCEL_START + dt.timedelta(seconds=round(count * 86_400))}
    for unit in (1, 1e3, 1e6, 1e9):
        if 1e8 <= count / unit < 5e9:
            return {"": _UNIX_START + dt.timedelta(seconds=round(count / unit))}
    return {}


def readings(cell: Any, counts: bool = False) -> Readings:
    """Empty if the cell is no date. A bare number is one only if `counts` allows it."""
    if isinstance(cell, dt.datetime):
        return {"": dt.datetime(*cell.timetuple()[:6])}
    if isinstance(cell, dt.date):
        return {"": dt.datetime(cell.year, cell.month, cell.day)}
    text, clock = str(cell), dt.timedelta()
    if len(text) > 60:
        return {}
    if ":" in text and (match := _TIME.search(text)):
        # The clock is the market's own, so its offset from UTC is left out.
        hour = int(match[1]) % 12 + 12 * (match[4].lower() == "p") if match[4] else int(match[1])
        clock = dt.timedelta(hours=hour, minutes=int(match[2]), seconds=int(match[3] or 0))
        text = text[: match.start()]
    found = {order: day + clock for order, day in _calendar(text).items() if day}
    return found or (_from_count(cell) if counts else {})


class Dates(NamedTuple):
    values: list[dt.datetime]
    note: str


def _in_sequence(values: list[dt.datetime]) -> bool:
    return sorted(values) in (values, values[::-1])


def decide(
    cells: Sequence[Any], found: Sequence[Readings], lines: Sequence[int], order: str | None
) -> Dates:
    open_rows = [row for row, options in enumerate(found) if "" not in options]
    if not open_rows:
        return Dates([options[""] for options in found], "")
    candidates = {
        name: [options.get("") or options[name] for options in found]
        for name in ([order] if order else _NAMES)
        if all(name in found[row] for row in open_rows)
    }
    if not candidates:
        misfits = {
            name: next(row for row in open_rows if name not in found[row])
            for name in ([order] if order else ("dmy", "mdy"))
        }
        reasons = [
            f"{cells[row]!r} in line {lines[row]} is not {_NAMES[name]}"
            for name, row in misfits.items()
        ]
        raise InputError(f"The dates fit no single order: {', and '.join(reasons)}. Correct them.")
    if "ymd" in candidates and len(candidates) > 1:
        # With two-digit years, the days pass for years too, but then jump back every month.
        orderly = {name: values for name, values in candidates.items() if _in_sequence(values)}
        if "ymd" not in orderly:
            del candidates["ymd"]
        elif len(orderly) == 1:
            candidates = orderly
    (name, values), *others = candidates.items()
    for other, other_values in others:
        row = next((row for row in open_rows if values[row] != other_values[row]), None)
        if row is not None:
            raise InputError(
                f"The order of day and month is ambiguous: {cells[row]!r} in line {lines[row]} may "
                f"be {values[row].date()} or {other_values[row].date()}, and no other row tells. "
                f"Set {option('date_order', name, other)}."
            )
    # A spreadsheet in another country converts the dates that it can, wrongly, and leaves the rest.
    if len(open_rows) < len(found) and not _in_sequence(values):
        raise InputError(
            f"The dates are written in more than one way, as {cells[open_rows[0]]!r} in line "
            f"{lines[open_rows[0]]} shows, and are out of order. A spreadsheet may have swapped "
            "day and month in some. Use the file as it was downloaded."
        )
    return Dates(values, f"dates {_NAMES[name]}")
