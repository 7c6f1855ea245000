"""Dates, with the order of day, month and year decided over the whole column."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from .options import option
from .vocabulary import DATE_FILLERS, MONTHS, fold

_TIME = re.compile(
    r"(?:T|[\s,]+|(?<=\d{4}):)(?P<hour>\d{1,2})(?P<mark>[:.h]|(?=\d{4}))(?P<minute>[0-5]\d)"
    r"(?:(?P=mark)(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?P<zone>[a-z]{1,5})?\s*(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?$",
    re.IGNORECASE,
)
# The hours from UTC of the zones that are written by name and change their clocks.
_ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "bst": 1, "wet": 0, "west": 1, "cet": 1, "cest": 2},
    **{"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "aest": 10, "aedt": 11},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
_ISO = re.compile(r"([12]\d{3})-(\d\d)-(\d\d)")
_NUMBER = re.compile(r"-?(\d{1,7}([.,]\d*)?|\d{9,})")
WORDS_AFTER = re.compile(r"(?i)(?<=\d),? \(?((?:amc|bmo|before|after|pre|post)\b[^\d)]*)\)?$")
_NUMERIC = re.compile(r"(\d{1,4})([-/. ]) ?(\d{1,2})\2 ?(\d{1,4})\.?", re.ASCII)
_MONTH_ONLY = re.compile(r"([12]\d{3})[-/M](\d\d)|(\d\d)[-/]([12]\d{3})", re.ASCII)
_MIDNIGHT = r"[T ]00:00:00(Z|[-+]\d\d:\d\d)$"
_EARLIEST, _LATEST = np.datetime64("1600"), np.datetime64("2251")
_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

# A cell's possible readings, by the order that each assumes. "" is a reading that assumes nothing.
DateReadings = dict[str, dt.datetime]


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


def _clock(match: re.Match[str]) -> dt.timedelta:
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "p")
    seconds = float(f"{match['second'] or 0}.{match['fraction'] or 0}")
    return dt.timedelta(hours=hour, minutes=int(match["minute"]), seconds=seconds)


def _with_minutes(text: str) -> str:
    """A time such as "at 4 PM" as "4:00 PM"."""
    text = re.sub(r"(?i)(?<![\d:.])(\d\d?) ?([ap]\.?m)(?=\b|[A-Z]{2})", r"\1:00 \2", text)
    return re.sub(r" (?:at|um|à|a las) (?=\d\d?:)", " ", text)


def time_of_day(text: str) -> dt.timedelta | None:
    """The time of day in a cell that holds a time alone, or else None."""
    match = _TIME.fullmatch(f" {_with_minutes(text)}")
    return _clock(match) if match and match["mark"] != "." else None


def utc_offset(text: str) -> dt.timedelta | None:
    match = _TIME.search(f" {_with_minutes(text)}")
    if match is None:
        return None
    if match["sign"]:
        size = dt.timedelta(hours=int(match["hours"]), minutes=int(match["minutes"] or 0))
        return -size if match["sign"] == "-" else size
    hours = _ZONES.get((match["zone"] or "").lower())
    return None if hours is None else dt.timedelta(hours=hours)


def readings(text: str) -> DateReadings:
    """A cell's wall-clock date under each order. Empty for no date, or a mere count of days."""
    if not 5 <= len(text) <= 60 or _NUMBER.fullmatch(text):
        return {}
    text = WORDS_AFTER.sub("", text)
    if len(text) > 10 and (match := _TIME.search(text := _with_minutes(text))):
        days = _calendar(text[: match.start()])
        if by_order := {order: day + _clock(match) for order, day in days.items() if day}:
            return by_order
    return {order: day for order, day in _calendar(text).items() if day}


class Dates(NamedTuple):
    values: np.ndarray  # on the wall clock
    note: str


def in_sequence(values: np.ndarray) -> bool:
    return bool((values[1:] >= values[:-1]).all() or (values[1:] <= values[:-1]).all())


def in_bulk(cells: pa.Array) -> Dates | None:
    """The dates of a column that has one of the usual forms throughout. Otherwise None."""
    is_typed = pa.types.is_date(cells.type) or getattr(cells.type, "tz", "") is None
    if cells.null_count or not len(cells) or not (is_typed or pa.types.is_string(cells.type)):
        return None
    first = str(cells[0].as_py())
    if match := re.fullmatch(r"\d\d?([-/.])\d\d?\1\d{4}", first):
        forms = {"dmy": "%d_%m_%Y", "mdy": "%m_%d_%Y"}
        texts = cells.to_pandas()
        by_order = {
            name: pd.to_datetime(texts, format=x.replace("_", match[1]), errors="coerce")
            for name, x in forms.items()
        }
        fitting = [name for name, x in by_order.items() if not x.hasnans]
        if len(fitting) != 1:
            return None
        dates = Dates(by_order[fitting[0]].to_numpy("M8[us]"), f"dates {_NAMES[fitting[0]]}")
    else:
        if not is_typed and re.search(_MIDNIGHT, first):
            cells = pc.replace_substring_regex(cells, _MIDNIGHT, "")
        try:
            dates = Dates(cells.cast(pa.timestamp("us")).to_numpy(), "")
        except pa.ArrowInvalid:
            return None
    return dates if _EARLIEST <= dates.values.min() <= dates.values.max() <= _LATEST else None


def decide(
    cells: Sequence[str],
    cell_readings: Sequence[DateReadings],
    lines: np.ndarray,
    order: str | None,
) -> Dates:
    """The dates under the one order that fits them all. `order` chooses where several do."""
    open_rows = [row for row, options in enumerate(cell_readings) if "" not in options]
    if not open_rows:
        return Dates(_as_array([options[""] for options in cell_readings]), "")
    candidates = {
        name: _as_array([options.get("") or options[name] for options in cell_readings])
        for name in _NAMES
        if all(name in cell_readings[row] for row in open_rows)
    }
    if not candidates:
        misfits = {
            name: next(row for row in open_rows if name not in cell_readings[row])
            for name in ("dmy", "mdy")
        }
        reasons = [
            f"{cells[row]!r} in line {lines[row]} is not {_NAMES[name]}"
            for name, row in misfits.items()
        ]
        raise InputError(f"The dates fit no single order: {', and '.join(reasons)}. Correct them.")
    if order in candidates:
        candidates = {order: candidates[order]}
    elif "ymd" in candidates and len(candidates) > 1:
        # With two-digit years, the days pass for years too, but then jump back every month.
        orderly = {name: values for name, values in candidates.items() if in_sequence(values)}
        if "ymd" not in orderly:
            del candidates["ymd"]
        elif len(orderly) == 1:
            candidates = orderly
    (name, values), *others = candidates.items()
    for other, other_values in others:
        if (differ := values != other_values).any():
            row = int(differ.argmax())
            one, another = (x[row].astype("M8[D]") for x in (values, other_values))
            raise InputError(
                f"The order of day and month is ambiguous: {cells[row]!r} in line {lines[row]} may "
                f"be {one} or {another}, and no other row tells. "
                f"Set {option('date_order', name, other)}."
            )
    # A spreadsheet in another country converts the dates that it can, wrongly, and leaves the rest.
    if len(open_rows) < len(cell_readings) and not in_sequence(values):
        raise InputError(
            f"The dates are written in more than one way, as {cells[open_rows[0]]!r} in line "
            f"{lines[open_rows[0]]} shows, and are out of order. A spreadsheet may have swapped "
            "day and month in some. Use the file as it was downloaded."
        )
    return Dates(values, f"dates {_NAMES[name]}")


def _as_array(dates: list[dt.datetime]) -> np.ndarray:
    return pa.array(dates, pa.timestamp("us")).to_numpy()
