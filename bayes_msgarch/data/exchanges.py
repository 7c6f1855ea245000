"""Tells a series' exchange from its own holidays.

`exchanges.npz` has each exchange's closing time on every day, from `exchange_calendars`, which
takes up to seconds to work out one of them. `scripts/tabulate_exchanges.py` makes it.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

FIRST_DAY = np.datetime64("1990-01-01")
SHUT, UNKNOWN = 0, -1  # in the place of a closing time
_SPANS = (400, 1200)  # days, by which it is told: the longer if the shorter has few holidays
_FEWEST_HOLIDAYS = 4


@dataclass(frozen=True, eq=False)
class Exchange:
    name: str
    zone: str
    closes: np.ndarray  # in minutes after midnight, for each day from the first on

    def close_on(self, days: np.ndarray) -> np.ndarray:
        rows = (days.astype("M8[D]") - FIRST_DAY).astype(np.int64)
        inside = (rows >= 0) & (rows < len(self.closes))
        return np.where(inside, self.closes[np.where(inside, rows, 0)], UNKNOWN)

    def is_shut(self, days: np.ndarray) -> np.ndarray:
        return self.close_on(days) == SHUT


@cache
def _table() -> dict[str, np.ndarray]:
    with np.load(Path(__file__).with_suffix(".npz")) as file:
        return dict(file)


def _exchange(place: int) -> Exchange:
    table = _table()
    return Exchange(str(table["names"][place]), str(table["zones"][place]), table["closes"][place])


def exchange_named(calendar: str) -> Exchange | None:
    """None for a calendar that is never shut."""
    import exchange_calendars

    places = np.flatnonzero(_table()["names"] == exchange_calendars.resolve_alias(calendar))
    return _exchange(places[0]) if len(places) else None


def exchange_of(
    days: np.ndarray, may_be_filled: np.ndarray | None = None, lacks_days: bool = False
) -> Exchange | None:
    """The exchange whose recent holidays are the days without a return, but for a few.

    Of exchanges with the same holidays, the largest is taken. `lacks_days` says that many
    trading days may be missing too.
    """
    rows = (days.astype("M8[D]") - FIRST_DAY).astype(np.int64)
    for span in _SPANS:
        if (found := _matching(rows, span, may_be_filled, lacks_days)) is not None:
            return found
    return None


def _matching(
    rows: np.ndarray, span: int, may_be_filled: np.ndarray | None, lacks_days: bool
) -> Exchange | None:
    start, stop = max(rows[0], rows[-1] - span), rows[-1] + 1
    recent = rows >= start
    is_listed = np.zeros(stop - start, dtype=bool)
    is_listed[rows[recent] - start] = True
    has_moved = is_listed.copy()
    if may_be_filled is not None:
        has_moved[rows[recent & may_be_filled] - start] = False
    is_weekday = (np.arange(start, stop) % 7) < 5  # the first day is a Monday
    if start < 0 or (is_weekday & ~has_moved).sum() < _FEWEST_HOLIDAYS or is_listed.mean() < 0.5:
        return None

    closes = _table()["closes"][:, start:stop]
    if closes.shape[1] < stop - start:
        return None
    is_shut = closes == SHUT
    explained = (is_shut & is_weekday & ~has_moved).sum(axis=1)
    # A vendor may lose a day, but hardly has a move on a holiday.
    misfits = 2 * (is_shut & has_moved).sum(axis=1) + (~is_shut & ~is_listed).sum(axis=1) * (
        0.01 if lacks_days else 1
    )
    best = int(np.argmin(np.where(explained >= _FEWEST_HOLIDAYS, misfits, 3 * span)))
    if explained[best] < _FEWEST_HOLIDAYS or misfits[best] > explained[best] / 3:
        return None
    return _exchange(best)
