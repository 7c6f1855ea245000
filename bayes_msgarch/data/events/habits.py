"""Which day an event moves, by the days that the series' earlier events moved.

A firm keeps its habit from one report to the next, and now and then changes it. That is a hidden
Markov chain, and each event is placed by the chain's forecast. So no return places its own event,
and a backtest sees no future.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..units import likely_unit

_FACTOR = 2.5  # by which an event is taken to raise its day's move
_NEIGHBOURS = 40  # returns, of which the usual size is taken
_CHANGES = 0.05  # the chance that the habit is drawn afresh
_STATED = 3.0  # the log odds that a stated time adds for its side of the close
_NEGLIGIBLE = 0.1  # a chance
# That the move comes a day early, on the day that the calendar gives, or a day late.
_WITH_TIMES, _WITHOUT_TIMES = np.array([0.005, 0.99, 0.005]), np.array([0.02, 0.58, 0.4])


class Moves(NamedTuple):
    returns: np.ndarray
    widths: np.ndarray | None = None  # each day's log of its high over its low, in percent


def evidence_of_events(moves: Moves, rows: np.ndarray) -> np.ndarray:
    """The log of how much likelier the moves of some rows are with an event than without."""
    returns, widths = moves
    sizes = (
        np.abs(returns)
        if widths is None
        else np.hypot(widths, returns * 100 / likely_unit(returns))
    )
    is_known = (rows >= _NEIGHBOURS // 4) & (rows < len(returns))
    rows = np.where(is_known, rows, 0)
    before = np.maximum(rows[..., None] - 3 - np.arange(_NEIGHBOURS), 0)
    before = np.where(before > 0, before, np.arange(_NEIGHBOURS) % np.maximum(rows[..., None], 1))
    usual = np.median(sizes[before], axis=-1)
    is_known &= usual > 0
    times = sizes[rows] / np.where(is_known, usual, 1)
    if widths is None:  # a return is Student, with three degrees of freedom
        squares = np.square(times / 1.3) / 3
        logs = 2 * (np.log1p(squares) - np.log1p(squares / _FACTOR**2)) - np.log(_FACTOR)
    else:  # a range is log-normal, and tells far more
        logs = np.clip(3.2 * np.log(np.maximum(times, 0.1) / 1.7), -2.5, 3.5)
    return np.where(is_known, logs, 0.0)


def _forecasts(logs: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Over event and habit: its chance, given the log-likelihoods of the earlier events."""
    chances, known = np.empty(logs.shape), prior
    for event, likelihoods in enumerate(np.exp(logs)):
        chances[event] = known
        known = known * likelihoods
        known = (1 - _CHANGES) * known / known.sum() + _CHANGES * prior
    return chances


def _that_count(moves: Moves, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The evidence of each event's rows, and whether by then events are seen to move the series."""
    logs = evidence_of_events(moves, rows)
    logs[rows[:, -1] >= len(moves.returns)] = 0
    matter = np.cumsum(np.log(np.exp(logs).mean(axis=1))) > 1
    return logs * matter[:, None], np.r_[False, matter][:-1]


def _as_shares(chances: np.ndarray) -> np.ndarray:
    """A day's weight. A tail feels an event in full once it is as likely as not."""
    return np.where(chances < _NEGLIGIBLE, 0.0, np.minimum(2 * chances, 1.0)).round(2)


def shares_around(moves: Moves, rows: np.ndarray, has_times: bool) -> np.ndarray:
    """For events that the calendar puts on `rows`: the weights of the days before, on and after."""
    logs, matter = _that_count(moves, rows[:, None] + np.arange(-1, 2))
    chances = _forecasts(logs, _WITH_TIMES if has_times else _WITHOUT_TIMES)
    return np.where(matter[:, None], _as_shares(chances), [0.0, 1.0, 0.0])


def shares_of_sides(moves: Moves, rows: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """For events on the dates of some `rows`: the weight of that day, and of the next.

    `sides` are -1 before the close, 1 after it, and 0 where that is not known.
    """
    logs, _ = _that_count(moves, rows[:, None] + np.arange(2))
    logs[:, 1] += _STATED * sides
    return _as_shares(_forecasts(logs, np.array([0.5, 0.5])))
