"""What today's positions would have lost in the past. It uses no model."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ..risk.laws import Sampled
from .days import clock
from .instruments import Moves, Option, Priced, expiring_within, inputs_of, moves_of
from .revaluation import Book

YEAR = 250


def _whole_history(book: Book) -> dict[str, np.ndarray]:
    """The series' returns. Before its first, one moves by its beta on the older ones."""
    instruments = book.today.instruments
    series = {name: book.series[name] for name in inputs_of(instruments)}
    young = [name for name, x in series.items() if np.isnan(x[0])]
    if not young:
        return series
    assets = {x.underlying for x in instruments.values() if isinstance(x, Priced | Option)}
    old = [x for x in series if x not in young]
    market = np.mean([series[x] for x in [x for x in old if x in assets] or old], axis=0)
    for name in young:
        is_known = ~np.isnan(own := series[name])
        beta = market @ np.nan_to_num(own) / max(market**2 @ is_known, 1e-300)
        series[name] = np.where(is_known, own, beta * market)
    return series


def held_losses(book: Book, days: int) -> np.ndarray:
    """What each of today's positions would have lost, untouched, over every stretch of days."""

    def since_start(levels: np.ndarray, steps: int) -> np.ndarray:
        return sliding_window_view(levels, days + 1).T[-steps:] - levels[:-days]

    instruments = book.today.instruments
    passed = since_start(clock(book.closes), days)
    early = expiring_within(instruments, passed.max())
    returns = {
        name: since_start(np.r_[0, x.cumsum()], days if name in early else 1)
        for name, x in _whole_history(book).items()
    }
    moves = moves_of(instruments, Moves(returns, passed), passed.shape[1:])
    return -moves.T * book.values.to_numpy()


def worst_year(book: Book, level: float, days: int) -> dict[str, object]:
    """The 250 days with the largest historical ES, from all the stretches of days within them."""
    losses = held_losses(book, days).sum(axis=1)
    windows = sliding_window_view(losses, min(YEAR - days + 1, len(losses)))
    shortfalls = -Sampled(-windows).risk(np.array([level]), 1)["expected_shortfall"][:, 0]
    equal = np.flatnonzero(shortfalls >= shortfalls.max())
    first = equal[len(equal) // 2]
    dates = book.moves.index[first : first + YEAR]
    return {"start": dates[0], "end": dates[-1], "expected_shortfall": shortfalls.max()}


def worst_stretches(book: Book, days: int, count: int) -> pd.DataFrame:
    """The worst stretches for today's positions, held untouched. No two stretches share a day."""
    losses = held_losses(book, days)
    totals = losses.sum(axis=1)
    free = np.ones(len(totals), dtype=bool)
    starts: list[int] = []
    for start in np.argsort(-totals, kind="stable"):
        if free[start] and len(starts) < count:
            starts.append(start)
            free[max(start - days + 1, 0) : start + days] = False
    dates = book.moves.index
    columns = {
        "start": dates[starts],
        "end": dates[np.add(starts, days - 1)],
        "loss": totals[starts],
        "worst_position": book.values.index[losses[starts].argmax(axis=1)],
        "worst_position_loss": losses[starts].max(axis=1),
    }
    return pd.DataFrame(columns, pd.RangeIndex(1, len(starts) + 1, name="rank"))


def held_loss(book: Book, percent: float) -> float:
    """The loss of positions left untouched, from the summed log return of constant ones.

    Each position moves by its beta on the book times that sum, and compounds on its own.
    """
    moves = book.moves.loc[book.profits.index].iloc[-YEAR:]
    profits = book.profits.iloc[-YEAR:]
    betas = book.base * (profits @ moves) / (profits @ profits)
    return float(-book.values @ np.expm1(betas * percent / 100))
