"""Tables that are numbers already, and CSV files so plain that they can be parsed in bulk.

A plain file gives the same series and notes as the general reader does, some ten times as fast.
"""

from __future__ import annotations

import io
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...errors import InputError
from . import number_cells, vocabulary
from .columns import Column
from .grid import Grid, check_size
from .layout import TableLayout
from .options import read_options
from .rows import Rows

_FIELDS = {"open", "high", "low", "close", "adj close", "volume"}
_MISSING = ("", "null", "NaN", "nan", "NA")
_FEWEST_ROWS = 20  # so that the general reader, too, would be sure of the layout


def plain_table(content: bytes) -> pd.DataFrame | None:
    """A CSV file of one header, ISO dates, plain numbers and perhaps names, by date. Else None."""
    import pyarrow
    import pyarrow.csv

    header = content[: content.find(b"\n")].rstrip(b"\r")
    if not header.isascii() or b'"' in content or any(x in header for x in b";|\t#'"):
        return None
    headings = header.decode().split(",")
    dates = [x for x in headings if x == "" or vocabulary.fold(x) in vocabulary.DATE]
    rows = content.count(b"\n")
    if len(dates) != 1 or len({x.strip() for x in headings}) < len(headings) or rows < _FEWEST_ROWS:
        return None
    check_size(rows, rows * len(headings))
    types = {x: "string" if vocabulary.fold(x) in vocabulary.NAMES else "float64" for x in headings}
    try:
        table = pyarrow.csv.read_csv(
            io.BytesIO(content.rstrip()),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=2**26),
            pyarrow.csv.ParseOptions(ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=types | {dates[0]: "date32"}, null_values=_MISSING
            ),
        )
    except pyarrow.ArrowException:
        return None
    days = table[dates[0]].to_numpy().astype("M8[us]")
    columns = {x.strip(): table[x].to_numpy() for x in headings if x != dates[0]}
    numbers = [x for x in columns.values() if x.dtype.kind == "f"]
    in_span = (days >= np.datetime64("1700")) & (days < np.datetime64("2250"))
    if not numbers or not in_span.all() or any(np.isinf(x).any() for x in numbers):
        return None
    return pd.DataFrame(columns, pd.DatetimeIndex(days, name="date"))


def plain_rows(table: pd.DataFrame, lines: np.ndarray, alone: bool = False) -> Rows | None:
    """The rows of one series, unless the general reader may see more in its columns.

    A column that stands `alone` may have any heading.
    """
    if not alone and not {"close"} <= set(map(vocabulary.fold, table)) <= _FIELDS:
        return None
    close = close_among(table)
    prices = table[close].to_numpy()
    known = prices[~np.isnan(prices)]
    if not len(known) or known.min() <= 0 or number_cells.jumps(known):
        return None
    if not table.index.is_unique or (not alone and len(known) < len(prices) * 0.9):
        return None
    return NumberRows(table, close, lines)


def close_among(table: pd.DataFrame) -> str:
    """The heading of the closes: the adjusted ones, if they differ from the plain ones."""
    if table.shape[1] == 1:
        return str(table.columns[0])
    ranks = {x: vocabulary.rank(x) for x in table if table[x].notna().any()}
    best, *others = sorted(ranks, key=ranks.__getitem__) or [""]
    if ranks.get(best, vocabulary.UNFIT) not in vocabulary.PRICES or (
        others and ranks[others[0]] == ranks[best]
    ):
        raise InputError(
            f"Of the columns {', '.join(table.columns)}, not exactly one holds the closing prices. "
            "Call that one close."
        )
    plain = [x for x in others if ranks[x] == vocabulary.CLOSE and table[x].equals(table[best])]
    return (*plain, best)[0]


class NumberRows(Rows):
    """The rows of a table that needs no parsing. `lines` are their places in the file."""

    def __init__(
        self, numbers: pd.DataFrame, close: str, lines: Sequence[int] | np.ndarray
    ) -> None:
        columns = [Column(at, (name,)) for at, name in enumerate(numbers.columns)]
        values = columns[numbers.columns.get_loc(close)]
        self.grid = Grid([], [])
        self.table = TableLayout(0, columns, values, None, len(columns), "")
        self.options = read_options(holds="prices")
        self.chosen, self.dropped, self._added = [], [], ()
        self.dated = True
        self._numbers = numbers.to_numpy(dtype=float, na_value=np.nan)
        prices = self._numbers[:, values.at]
        self.frame = pd.DataFrame(
            {"value": prices, "line": lines, "row": np.arange(len(prices))}, numbers.index
        )
        self._drop(np.isnan(prices), "without a value")

    def _have_percent_signs(self) -> np.ndarray:
        return np.zeros(len(self.frame), dtype=bool)

    def _numbers_in(self, column: Column) -> np.ndarray:
        return self._numbers[self.frame["row"].to_numpy(), column.at]
