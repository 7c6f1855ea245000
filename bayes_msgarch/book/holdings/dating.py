"""The day on which a file's positions were held, where it has no column of several dates."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ...data.reading import date_cells
from .lines import POSITION, Line
from .source import Source

_DATE = re.compile(
    r"\d{4}-\d\d-\d\d|\d\d?[./-]\d\d?[./-]\d{4}"
    r"|\d\d?[ -][^\W\d]{3,9}[ -]\d{4}|[^\W\d]{3,9} \d\d?,? \d{4}"
)
_SOME, _LOOK_BACK = 12, 30  # lines, and closes
_SAME_CLOSE = 3e-4
_MOST_AGREE = 0.75


def day_held(lines: list[Line], source: Source) -> pd.Timestamp | None:
    """The close that its prices are of, or else the latest date that it states."""
    if (day := _by_prices(lines, source)) is not None:
        return day
    stated = {x.cells["date"] for x in lines if "date" in x.cells}
    if len(stated) > 1 or (source.has_costs and not source.is_dated_as_of):  # those of purchases
        stated = set()
    stated |= {x for title in source.table.titles for x in _DATE.findall(title)}
    days = [day for text in stated for day in date_cells.readings(text).values()]
    return pd.Timestamp(max(days)).normalize() if days else None


def _by_prices(lines: list[Line], source: Source) -> pd.Timestamp | None:
    witness = source.witness
    priced = [
        x for x in lines if x.kind == POSITION and x.get("price") > 0 and witness.known(x.name)
    ]
    agreeing = []
    for line in priced[:_SOME] if len(priced) > 1 else ():
        closes = witness.closes(line.name)
        if closes is not None and isinstance(closes.index, pd.DatetimeIndex):
            last = closes.iloc[-_LOOK_BACK:]
            agreeing.append(np.abs(last - line.get("price")) <= _SAME_CLOSE * last + 0.005)
    if len(agreeing) < 2:
        return None
    shares = pd.concat(agreeing, axis=1, sort=True).ffill().eq(True).mean(axis=1)
    days = shares.index[shares >= max(shares.max(), _MOST_AGREE)]
    return days[-1].tz_localize(None).normalize() if len(days) else None
