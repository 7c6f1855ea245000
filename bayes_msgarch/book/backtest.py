"""A backtest of holdings that change by date: each day for the book that was held."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from ..backtesting.dataset import HOLDINGS, NULLS
from ..backtesting.results import Results
from ..data.cleaning.marks import as_given
from ..data.dates import show
from ..data.events.schedule import MEMBERS
from ..errors import InputError
from ..model.parameters import TIME
from .revaluation import Book

TODAYS, AS_HELD = "today's positions, revalued", "the positions that were held on each day"
_LONGEST = 63  # days, after which untouched positions have drifted into another book


def days_held(book: Book) -> int:
    return len(book.moves) if book.held is None else len(book.held.values) - 1


def as_held(book: Book, test_size: int, run: Callable[[pd.Series, int], Results]) -> Results:
    """Joins a backtest of each book that was held. `run` takes its returns and its days."""
    held = book.held
    assert held is not None
    if test_size > days_held(book):
        raise InputError(
            f"The holdings start on {show(held.values.index[0])}, which leaves {days_held(book)} "
            f"days to test. Lower test_size from {test_size}, or give earlier holdings."
        )
    before = held.values.iloc[-test_size - 1 : -1]
    starts = [0]
    for day, changed in enumerate(held.changed[-test_size - 1 : -1]):
        if day and (changed or day - starts[-1] == _LONGEST):
            starts.append(day)
    parts, outcomes = [], []
    for start, stop in zip(starts, [*starts[1:], test_size], strict=True):
        values, count = before.iloc[start:stop], stop - start
        if not values.iloc[0].any():
            raise InputError(f"Nothing was held after {show(values.index[0])}. Test later days.")
        moves = held.moves.iloc[: len(held.moves) - test_size + stop]
        then = replace(book, values=values.iloc[0], moves=moves.iloc[:-count])
        bases = then.base * values.abs().sum(axis=1).to_numpy() / then.values.abs().sum()
        profits = (moves.iloc[-count:] * values.to_numpy()).sum(axis=1)
        returns = pd.concat([then.returns, 100 * np.log1p(profits / bases)]).rename("book")
        returns.attrs[MEMBERS] = json.dumps(then.own_shares.to_dict())
        result = run(as_given(returns), max(count, 2))
        last = {TIME: slice(-count, None)}
        parts.append({name: x.isel(last) for name, x in result.groups.items() if name != NULLS})
        outcomes.append(result.returns.iloc[-count:] if start else result.returns)
    groups = {name: xr.concat([x[name] for x in parts], TIME, "minimal") for name in parts[0]}
    return Results(result.forecasters, pd.concat(outcomes), groups)


def labelled(results: Results, kind: str) -> Results:
    predictions = results.forecasts.assign_attrs({HOLDINGS: kind})
    return replace(results, groups={**results.groups, "predictions": predictions})
