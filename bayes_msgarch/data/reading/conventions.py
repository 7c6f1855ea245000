"""Brings a column to the package's conventions: adjusted prices, and returns in logarithms."""

from __future__ import annotations

import numpy as np

from ...errors import InputError
from ..screening import likely_unit
from . import vocabulary
from .columns import Column
from .grid import SAMPLE_ROWS
from .options import option
from .rows import Rows
from .value_column import kind_of_returns


def adjust_prices(rows: Rows, *others: str) -> None:
    """Applies the file's own factors for splits and dividends, to the `others` of a bar too."""
    if rows.table.values.rank != vocabulary.QUOTE:
        return
    factors = [x for x in rows.table.columns if vocabulary.fold(x.name) in vocabulary.FACTORS]
    used = []
    for column in factors:
        values = rows.prices_in(column)
        if np.isnan(values).all():
            continue
        if np.isnan(values).any():
            raise InputError(
                f"The factor {column.name!r} is missing at "
                f"{rows.label(int(np.isnan(values).argmax()))}, "
                "so that price cannot be adjusted. Fill it in, or remove the row or the column."
            )
        scaled = values ** vocabulary.FACTORS[vocabulary.fold(column.name)]
        # The latest price stays the one that was quoted.
        scaled /= scaled[rows.frame.index.argmax()]
        rows.frame = rows.frame.assign(**{x: rows.frame[x] * scaled for x in ("value", *others)})
        used.append(repr(column.name))
    rows.chosen.append(f"adjusted by {' and '.join(used)}" if used else "not adjusted for splits")


def _are_simple(rows: Rows, returns: Column) -> bool:
    """The user's word counts first, then the prices beside the returns, and then the names."""
    if rows.options["holds"] in ("simple_returns", "log_returns"):
        return rows.options["holds"] == "simple_returns"
    body = rows.grid.rows[rows.table.start :][:SAMPLE_ROWS]
    others = [x for x in rows.table.columns if x != returns]
    prices = (x for x in others[:20] if x.rank <= vocabulary.UNKNOWN)
    if kind := next(filter(None, (kind_of_returns(returns, x, body) for x in prices)), None):
        return kind == "simple"
    if vocabulary.mentions(returns.names, vocabulary.LOGARITHMIC):
        return False
    named = returns.rank == vocabulary.CHANGE or vocabulary.mentions(
        returns.names, vocabulary.SIMPLE
    )
    return (
        named
        or returns.name == "RET"
        or vocabulary.mentions((x.name for x in others), vocabulary.CRSP)
    )


def take_logarithms(rows: Rows) -> None:
    """Turns simple returns into log returns, in the same unit."""
    if not _are_simple(rows, rows.table.values):
        rows.chosen.append("taken as they stand, for log returns")
        return
    values = rows.frame["value"].to_numpy()
    signed = any(
        "%" in str(x) for x in (*rows.table.values.names, *rows.frame["cell"][:SAMPLE_ROWS])
    )
    by_crsp = vocabulary.mentions((x.name for x in rows.table.columns), vocabulary.CRSP)
    unit = 100 if signed or values.min() < -1 else 1 if by_crsp else likely_unit(values)
    if (lost := values <= -unit).any():
        raise InputError(
            f"The simple return at {rows.label(int(lost.argmax()))} is a total loss, which has no "
            f"logarithm. Remove that row, or set {option('holds', 'log_returns')} if they are such."
        )
    rows.frame = rows.frame.assign(value=unit * np.log1p(values / unit))
    rows.chosen.append(
        f"simple returns in {'decimals' if unit == 1 else 'percent'}, turned into log returns"
    )
