"""Reads plain CSV files: a header row, ISO dates, and a column of prices or returns."""

from __future__ import annotations

import csv
import os
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError, unknown
from .series import as_series, log_returns

_PRICE_NAMES = ("adj close", "adj_close", "close", "price")  # in order of preference
_RETURN_NAMES = ("return", "returns", "log_return", "log_returns")
_FORM = (
    "The file should be comma-separated, with the header date,close and rows like "
    "2020-01-31,3225.52."
)


def read_prices(path: str | os.PathLike[str], column: str | None = None) -> pd.Series:
    """The prices in a CSV file, oldest first. `column` chooses among several."""
    series = _read_column(Path(path), column)
    if _holds_returns(series):
        raise InputError(f"The column {series.name!r} of {path} holds returns. Use read_returns.")
    return series


def read_returns(path: str | os.PathLike[str], column: str | None = None) -> pd.Series:
    """Percent log returns from a file of prices. A column named `return` is taken as it is."""
    series = _read_column(Path(path), column)
    return series if _holds_returns(series) else log_returns(series)


def _holds_returns(series: pd.Series) -> bool:
    return str(series.name).lower() in _RETURN_NAMES


def _read_rows(path: Path) -> list[tuple[int, list[str]]]:
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            reader = csv.reader(file, strict=True)
            rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (UnicodeDecodeError, csv.Error):
        raise InputError(f"{path} is not a CSV file in UTF-8. {_FORM}") from None
    rows = [(line, row) for line, row in rows if any(row)]
    if len(rows) < 2:
        raise InputError(f"{path} has no rows of data. {_FORM}")
    for line, row in rows:
        if len(row) != len(rows[0][1]):
            raise InputError(
                f"Line {line} of {path} has {len(row)} fields, but the header has "
                f"{len(rows[0][1])}. {_FORM}"
            )
    return rows


def _read_column(path: Path, column: str | None) -> pd.Series:
    (_, header), *rows = _read_rows(path)
    names = [name.lower() for name in header]
    if "date" not in names or len(names) < 2:
        raise InputError(
            f"{path} needs a date column and one more, but its header is "
            f"{','.join(header)[:80]!r}. {_FORM}"
        )
    date_column = names.index("date")
    chosen = _choose(path, header, date_column, column)
    lines = [line for line, _ in rows]
    dates, cells = (pd.Series([row[at] for _, row in rows]) for at in (date_column, chosen))

    # The UTC offset of a daily close changes with summer time, and says nothing about its date.
    local = dates.str.replace(r"(?<=:\d\d)(Z|[+-]\d\d:?\d\d)$", "", regex=True)
    index = pd.to_datetime(
        local.where(local.str.match(r"\d{4}-?\d")), format="ISO8601", errors="coerce"
    )
    numbers = pd.to_numeric(cells, errors="coerce")
    for bad, text, wanted in (
        (index.isna(), dates, "a date like 2020-01-31"),
        (numbers.isna(), cells, "a number"),
    ):
        if bad.any():
            row = int(np.argmax(bad))
            raise InputError(
                f"Line {lines[row]} of {path} ({dates[row][:40]}) has {text[row][:40]!r} where "
                f"{wanted} belongs. Correct or remove that line."
            )
    # pandas reads numbers fast but not always to the last bit.
    series = pd.Series(
        [float(cell) for cell in cells], pd.DatetimeIndex(index, name="date"), name=header[chosen]
    )
    newest_first = series.index.is_monotonic_decreasing
    return as_series(series.iloc[::-1] if newest_first else series, f"rows of {path}")


def _choose(path: Path, header: list[str], date_column: int, column: str | None) -> int:
    others = [name for at, name in enumerate(header) if at != date_column]
    names = [name.lower() for name in header]
    usual = [name for name in (*_PRICE_NAMES, *_RETURN_NAMES) if name in names]
    if column is None and not usual and len(others) > 1:
        raise InputError(
            f"{path} has several columns ({', '.join(others)}), and none is named close. Choose "
            "one with column=, or --column."
        )
    wanted = str(column if column is not None else (usual or others)[0]).lower()
    if wanted not in names or wanted == "date":
        raise unknown("column", column, others)
    if names.count(wanted) > 1:
        raise InputError(f"{path} has more than one column named {wanted!r}. Rename all but one.")
    return names.index(wanted)
