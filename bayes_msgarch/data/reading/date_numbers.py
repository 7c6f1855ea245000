"""Dates written as bare numbers: run-together digits, or counts of days or seconds."""

from __future__ import annotations

import datetime as dt
import re

import numpy as np
import pandas as pd

from ...errors import InputError
from . import date_cells
from .options import NO_DATES, FileOptions, option

_DAY = 86_400
# Each program's count for 1 January 1970.
_ORIGINS = {
    "excel": 25_569,
    "r": 0,
    "stata": 3653,
    "matlab": 719_529,
    "python": 719_163,
    "excel1904": 24_107,
}
_SYNONYMS = {"unix": "r", "sas": "stata"}
_PROGRAMS = {
    "excel": "a spreadsheet",
    "r": "R or Unix",
    "stata": "Stata or SAS",
    "matlab": "MATLAB",
    "python": "Python",
    "excel1904": "a spreadsheet that starts in 1904",
}
_TICKS = (1, 10**3, 10**6, 10**9)  # to the second
_EARLIEST, _LATEST = -62_091, 102_000  # the years 1800 and 2249, in days from 1970
_WORKING_WEEKS = ({0, 1, 2, 3, 4}, {6, 0, 1, 2, 3})
_COUNT = re.compile(r"-?\d+(?:[.,]\d*)?(?:[eE]\+?\d\d?)?", re.ASCII)


def count_in(text: str) -> float | None:
    return float(text.replace(",", ".")) if len(text) < 30 and _COUNT.fullmatch(text) else None


def rough_day(text: str) -> float | None:
    """A count's rough day, to tell whether two columns, such as a bar's start and end, agree."""
    count = count_in(text)
    if count is None:
        return None
    return next((count / x // _DAY for x in _TICKS if 1e8 <= count / x < 5e9), count // 1)


def _usual_step(counts: np.ndarray) -> float:
    steps = np.diff(np.unique(counts))
    return float(np.median(steps)) if len(steps) else 0.0


def _run_one_way(counts: np.ndarray) -> bool:
    steps = np.diff(counts)
    steps = steps[steps != 0]
    return len(steps) >= 2 and not 0.1 < np.mean(steps > 0) < 0.9


def may_be_dates(numbers: np.ndarray) -> bool:
    """Whether the numbers are large and run one way, in steps as even as those of a calendar."""
    counts = numbers[np.isfinite(numbers)]
    if not _run_one_way(counts) or np.abs(counts).max() < 1800:
        return False
    step = _usual_step(counts)
    even = np.mean(np.abs(np.diff(np.unique(counts)) / step - 1) < 0.11) >= 0.5
    whole = (counts % 1 == 0).all()
    if np.abs(counts).max() < 2100:  # years
        return bool(even and counts.min() >= 1800)
    timed = np.abs(counts).min() >= 1e8
    return bool((whole and timed) or (even and counts.max() >= 7000 and (whole or step <= 1)))


def step_like_dates(numbers: np.ndarray) -> bool:
    """Whether numbers are surely dates: they skip weekends, or count months or 60-second steps."""
    counts = np.unique(numbers)
    if len(counts) < 6 or not _run_one_way(numbers) or (counts % 1).any():
        return False
    months = counts[counts > 2100]  # a table of years may follow
    if 12 in months[:-1] % 100 and _as_months(months):
        return True
    if _usual_step(counts) == 1:
        weekends = len(counts) >= 10 and len(set(counts % 7)) <= 5
        return weekends or (np.ptp(counts) > 2 * len(counts) and bool(_as_digits(counts)))
    regular = np.mean(np.diff(counts) % 60 == 0) > 0.9 and may_be_dates(numbers)
    timed = np.abs(counts).max() >= 1e8 or _usual_step(counts) % _DAY == 0
    return bool((regular and timed) or (counts.min() > 1e11 and _as_digits(counts)))


def _as_months(counts: np.ndarray) -> list[str]:
    year, month = np.divmod(counts, 100)
    fits = (year >= 1800) & (year <= 2100) & (month >= 1) & (month <= 12) & (counts % 1 == 0)
    return [f"{y:.0f}-{m:02.0f}" for y, m in zip(year, month, strict=True)] if fits.all() else []


def _as_digits(counts: np.ndarray) -> list[str]:
    """Dates such as 230109 or 202301091730, spelt out. A number has lost any zero in front."""
    if (counts % 1).any() or counts.min() <= 0:
        return []
    width = len(f"{counts.max():.0f}")
    width += width % 2
    forms = {
        6: (r"(..)(..)(..)", r"\1/\2/\3"),
        8: (r"(.{8})", r"\1"),
        10: (r"((?:19|20).{6})([01].|2[0-3])", r"\1 \2:00"),
        12: (r"((?:19|20).{6})(..)(..)", r"\1 \2:\3"),
        14: (r"((?:19|20).{6})(..)(..)(..)", r"\1 \2:\3:\4"),
    }
    if width not in forms:
        return []
    pattern, template = forms[width]
    texts = []
    orders = {"dmy", "mdy", "ymd"}
    for count in counts:
        match = re.fullmatch(pattern, f"{count:0{width}.0f}")
        by_order = date_cells.readings(match.expand(template)) if match else {}
        orders = orders if "" in by_order else orders & by_order.keys()
        if not match or not orders:
            return []
        texts.append(match.expand(template))
    return texts


def spelt_out(counts: np.ndarray, name: str, options: FileOptions) -> list[str]:
    """The dates as text, if the numbers are their digits run together. Otherwise none."""
    if options["date_origin"]:
        return []
    if counts.min() >= 1800 and counts.max() <= 2100:
        if (counts % 1).any() or len(set(counts)) < len(counts) / 2:
            raise _not_understood(counts, name, "years, or years and their fractions")
        return [f"{year:.0f}-01" for year in counts]
    days = _as_digits(counts)
    months = _as_months(counts)
    if months and not (days and options["date_order"]):
        steps = np.diff(np.unique(counts // 100 * 12 + counts % 100))
        if days and len(counts) <= 12 and (len(set(steps)) > 1 or len(steps) < 5):
            raise InputError(
                f"The dates are ambiguous: {counts[0]:.0f} may be a month or a day. For days, set "
                f"{option('date_order', 'ymd', 'dmy', 'mdy')}. Write months as {months[0]}."
            )
        return months
    # Five digits are a count of days, unless they jump at the end of each month as dates do.
    jumps = (np.diff(np.unique(counts)) >= 69).any() and _usual_step(counts) == 1
    return days if counts.max() >= 100_000 or options["date_order"] or jumps else []


def _not_understood(counts: np.ndarray, name: str, what: str = "dates") -> InputError:
    return InputError(
        f"The column {name!r} looks like {what}, but numbers such as {counts[0]:.15g} are not "
        f"understood as dates. Write them as 2020-01-31, or set {option('date_column', NO_DATES)} "
        "if the rows run oldest first."
    )


def _units_per_day(counts: np.ndarray) -> float | None:
    size = np.abs(counts).max()
    step = _usual_step(counts)
    if size < 1e6 and step < 3600:
        return 1
    for ticks in _TICKS:
        # Near 1970 every unit gives dates, so the step must be that of daily or hourly data.
        telling = size / ticks >= 1e8 or step / ticks >= 3600
        if telling and size / ticks < 5e9 and step / ticks <= 370 * _DAY:
            return ticks * _DAY
    return None


def _fits_a_calendar(days: np.ndarray) -> bool:
    """Whether these days from 1970 keep to a working week, or to the turn of the month."""
    dates = pd.to_datetime(np.unique(np.floor(days)), unit="D")
    if _usual_step(np.floor(days)) >= 28 and len(dates) >= 5:
        business_ends = dates + pd.offsets.BMonthEnd(0) == dates
        return bool(dates.is_month_start.all() or dates.is_month_end.all() or business_ends.all())
    daily = len(dates) >= 10 and dates.day_of_week.nunique() >= 5
    return daily and any(dates.day_of_week.isin(x).mean() > 0.98 for x in _WORKING_WEEKS)


def _today() -> int:
    return (dt.date.today() - dt.date(1970, 1, 1)).days


def _possible_origins(days: dict[str, np.ndarray], in_days: bool) -> list[str]:
    past = [name for name, values in days.items() if values.max() <= _today() + 366]
    if not in_days:  # seconds are Unix time, unless that lies ahead
        return ["r"] if "r" in past else [x for x in ("r", "stata") if x in days]
    if "excel" in days and days["excel"].min() < -25_569 + 61:  # it has no dates before 1900
        past = [name for name in past if not name.startswith("excel")]
    fitting = [name for name in past if _fits_a_calendar(days[name])]
    if "excel" in days and fitting == ["excel1904"]:
        return ["excel", "excel1904"]
    usual = [name for name in fitting or past if name != "excel1904"]
    return usual or [name for name in days if name == "excel"]


def from_counts(counts: np.ndarray, name: str, origin: str | None) -> date_cells.Dates:
    """Dates from counts of days or seconds. Only one origin may put them on past working days."""
    units = _units_per_day(counts)
    if units is None:
        raise _not_understood(counts, name)
    shifted = {program: counts / units - start for program, start in _ORIGINS.items()}
    days = {
        program: values
        for program, values in shifted.items()
        if values.min() >= _EARLIEST and values.max() <= _LATEST
    }
    asked = _SYNONYMS.get(origin or "", origin)
    origins = [asked] if asked else _possible_origins(days, units == 1)
    if asked and asked not in days:
        raise InputError(
            f"Counted as in {_PROGRAMS[asked]}, {counts[0]:.15g} is no date between 1800 and 2250. "
            f"Correct {option('date_origin')}."
        )
    if not origins:
        raise _not_understood(counts, name)

    def dates(program: str) -> pd.DatetimeIndex:
        if units == 1:  # a fraction of a day is no finer than a second
            return pd.to_datetime(np.round(days[program] * _DAY).astype(np.int64), unit="s")
        ticks = np.round(counts * (_DAY * 1e6 / units)).astype(np.int64)
        return pd.to_datetime(ticks - _ORIGINS[program] * _DAY * 10**6, unit="us")

    what = "day numbers" if units == 1 else "times"
    if len(origins) > 1:
        meanings = ", or ".join(f"{dates(x)[0].date()} in {_PROGRAMS[x]}" for x in origins)
        raise InputError(
            f"The origin of the {what} in the column {name!r} is ambiguous: {counts[0]:.15g} is "
            f"{meanings}. Set {option('date_origin', *origins)}, or "
            f"{option('date_column', NO_DATES)} if they are no dates."
        )
    values = dates(origins[0]).to_numpy("M8[us]")
    return date_cells.Dates(values, f"{what} counted as in {_PROGRAMS[origins[0]]}")
