"""Writes bayes_msgarch/data/exchanges.npz from the installed exchange_calendars.

Run it for each release, since exchanges announce new holidays.
"""

from pathlib import Path

import exchange_calendars
import numpy as np
import pandas as pd

from bayes_msgarch.data import exchanges

LAST_DAY = "2040-12-31"
# Of exchanges with the same holidays, the first is taken.
LARGEST = ["XNYS", "XLON", "XETR", "XPAR", "XTKS", "XHKG", "XSHG", "XTSE", "XSWX", "XASX", "XSTO"]
NEVER_SHUT = ["24/5", "24/7", "us_futures"]


def closing_minutes(name, days):
    kind = type(exchange_calendars.get_calendar(name))
    first, last = (
        max(days[0], kind.bound_min() or days[0]),
        min(days[-1], kind.bound_max() or days[-1]),
    )
    calendar = exchange_calendars.get_calendar(name, first, last)
    closes = calendar.schedule["close"].dt.tz_convert(calendar.tz).dt.tz_localize(None)
    minutes = ((closes - closes.index) / pd.Timedelta(minutes=1)).reindex(days)
    minutes = minutes.fillna(exchanges.SHUT).where(
        (days >= first) & (days <= last), exchanges.UNKNOWN
    )
    return str(calendar.tz), minutes.to_numpy(np.int16)


if __name__ == "__main__":
    days = pd.date_range(exchanges.FIRST_DAY, LAST_DAY)
    names = dict.fromkeys([*LARGEST, *exchange_calendars.get_calendar_names(False)])
    names = [x for x in names if x not in NEVER_SHUT]
    zones, closes = zip(*(closing_minutes(x, days) for x in names), strict=True)
    path = Path(exchanges.__file__).with_suffix(".npz")
    np.savez_compressed(path, names=names, zones=zones, closes=closes)
