"""What today's positions would have lost in the past. It uses no model."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ..risk.laws import Sampled
from .revaluation import Book

YEAR = 250


def _whole_history(book: Book) -> np.ndarray:
    """The positions' log moves. Before its listing, one moves by its beta on the older ones."""
    logs = np.log1p(book.moves.to_numpy())
    lacking = np.isnan(logs)
    if lacking.any():
        market = np.nanmean(logs[:, lacking.sum(axis=0) == 0], axis=1)
        betas = market @ np.nan_to_num(logs) / np.maximum(market**2 @ ~lacking, 1e-300)
        logs = np.where(lacking, np.outer(market, betas), logs)
    return logs


def held_losses(book: Book, days: int) -> np.ndarray:
    """What each of today's positions would have lost, untouched, over every stretch of days."""
    growth = np.pad(_whole_history(book).cumsum(axis=0), ((1, 0), (0, 0)))
    return -np.expm1(growth[days:] - growth[:-days]) * book.values.to_numpy()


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
