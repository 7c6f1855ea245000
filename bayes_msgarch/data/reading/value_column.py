"""Which column holds the prices or returns."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from ...errors import InputError, SeveralSeriesError
from ...options import ReadOptions
from . import number_cells, vocabulary
from .columns import Column, counts_rows, named
from .grid import SAMPLE_ROWS, Row, cell_at
from .options import option

_CLOSE_ENOUGH = 0.2  # of a move; returns may be rounded, or include dividends


def _is_adjustment(other: np.ndarray, close: np.ndarray) -> bool:
    """Whether `other` moves with the close, except on the few days of a split or dividend."""
    both = (other > 0) & (close > 0)
    if both.sum() < 10:
        return False
    ratio = np.log(other[both] / close[both])
    steps = np.abs(np.diff(ratio))
    moves = np.abs(np.diff(np.log(close[both])))
    follows = np.median(steps) < 0.05 * np.median(moves)
    jumps = steps.max() > max(1e-3, 10 * np.median(steps))
    return bool(follows and jumps and np.abs(ratio).min() < np.log(50))


def _refuse_hidden_adjustment(close: Column, candidates: list[Column], body: list[Row]) -> None:
    """Refuses a close that another column seems to adjust: "adjusted" has too many spellings."""
    rows = body[:: 1 + len(body) // 20_000]
    for other in candidates:
        unclear = other.rank in (vocabulary.LAST, vocabulary.PRICE, vocabulary.UNKNOWN)
        if other is close or not unclear or vocabulary.mentions(other.names, vocabulary.RAW):
            continue
        if _is_adjustment(other.numbers(rows), close.numbers(rows)):
            raise InputError(
                f"The column {other.name!r} follows {close.name!r} except on a few days, so one of "
                "them may be adjusted for splits or dividends. Choose one with "
                f"{option('column', other.name, close.name)}."
            )


def kind_of_returns(returns: Column, prices: Column, body: list[Row]) -> str | None:
    """Whether one column holds the "simple" or the "log" returns of another, if the digits tell."""
    misfits = _misfits(returns, prices, body)
    best, other = sorted(misfits, key=misfits.__getitem__)
    return best if misfits[best] < min(_CLOSE_ENOUGH, misfits[other] / 3) else None


def _misfits(returns: Column, prices: Column, body: list[Row]) -> dict[str, float]:
    """How far the returns typically are from each kind of the prices' own, as a share of a move."""
    given, levels = returns.numbers(body), prices.numbers(body)
    misfits = {"simple": np.inf, "log": np.inf}
    for step, unit in itertools.product((1, -1), (1, 100)):  # either order, and either unit
        with np.errstate(all="ignore"):
            logs = np.diff(np.log(levels[::step]))
        for kind, own in (("simple", np.expm1(logs)), ("log", logs)):
            gaps = np.abs(given[::step][1:] / unit - own)
            if (known := np.isfinite(gaps) & (own != 0)).sum() >= 5:
                misfits[kind] = min(misfits[kind], np.median(gaps[known] / np.abs(own[known])))
    return misfits


def _tickers_like_fields(columns: list[Column]) -> list[Column]:
    """The columns LOW and OPEN, which are tickers where no high stands beside them."""
    if vocabulary.mentions((column.name for column in columns), vocabulary.HIGH):
        return []
    return [column for column in columns if column.name in ("LOW", "OPEN")]


def choose_values(
    columns: list[Column], body: list[Row], options: ReadOptions, needs_prices: bool
) -> Column:
    def cells(column: Column) -> list[Any]:
        return [cell_at(row, column.at) for row in body]

    def has_numbers(column: Column) -> bool:
        return any(number_cells.readings(cell_at(row, column.at)) for row in body)

    def merit(column: Column) -> float:
        # Asked for returns, a column of them comes before the prices.
        wanted = options["holds"] not in (None, "prices") and column.rank in (
            vocabulary.RETURN,
            vocabulary.CHANGE,
        )
        if needs_prices and column.rank == vocabulary.QUOTE:
            return vocabulary.PRICE + 0.5
        return column.rank - 10 * wanted

    if options["column"] is not None:
        candidates = named(columns, options["column"], "column")
        candidates = list(filter(has_numbers, candidates)) or candidates[:1]
    else:
        candidates = [x for x in columns if x.rank != vocabulary.UNFIT and has_numbers(x)]
        candidates = [
            x for x in candidates if not counts_rows(cells(x)[:SAMPLE_ROWS])
        ] or candidates
    if not candidates:
        names = [column.name for column in columns if has_numbers(column)]
        remedy = f"Choose one with {option('column', *names[:8])}" if names else "Add one"
        raise InputError(f"It has no column of closing prices or returns. {remedy}.")

    top = min(map(merit, candidates))
    if needs_prices and options["column"] is None and top == vocabulary.RETURN:
        # A column that has only its series' name is the price, if the returns are its own.
        returns = min(candidates, key=merit)
        levels = [
            x
            for x in candidates[:20]
            if x.rank == vocabulary.UNKNOWN
            and min(_misfits(returns, x, body[:SAMPLE_ROWS]).values()) < _CLOSE_ENOUGH
        ]
        if levels:
            candidates, top = levels, vocabulary.UNKNOWN
    best = [column for column in candidates if merit(column) == top]
    if options["column"] is None and top == vocabulary.UNKNOWN:
        best += _tickers_like_fields(columns)
    if len(best) > 1:
        names = [column.full_name for column in best]
        names = names if len(set(names)) == len(names) else [f"column {x.at + 1}" for x in best]
        more = f", or one of {len(names) - 8} more" if len(names) > 8 else ""
        raise SeveralSeriesError(
            "It has several columns that could be the prices. Choose one with "
            f"{option('column', *names[:8])}{more}."
        )
    if options["column"] is None and vocabulary.CLOSE <= top <= vocabulary.PRICE:
        _refuse_hidden_adjustment(best[0], candidates, body)
    closes = [column for column in candidates if column.rank == vocabulary.CLOSE]
    if top != vocabulary.ADJUSTED or len(closes) != 1:
        return best[0]
    adjusted = cells(best[0])
    plain = cells(closes[0])
    filled = [sum(not number_cells.is_missing(cell) for cell in x) for x in (adjusted, plain)]
    if filled[0] < 0.9 * filled[1]:
        raise InputError(
            f"The adjusted close has {filled[0]} values, and the close has {filled[1]}. Choose one "
            f"with {option('column', best[0].name, closes[0].name)}."
        )
    return closes[0] if adjusted == plain else best[0]  # nothing is adjusted if they are the same
