"""What each column of prices is: the series it belongs to, and its field, such as the close."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from . import vocabulary
from .dated import Dated
from .table import TOP, Column
from .vocabulary import PRICES, RETURN, UNKNOWN, fold, rank

_INITIALS = {"o": "open", "h": "high", "l": "low", "c": "close"}
_FEWEST_BARS = 5
_TICKER = re.compile(r"[A-Z0-9^][A-Z0-9.^=&/-]{0,11}")
_FIELD = r"(?P<field>(?:adj\w*[ ._]?)?[a-z]+)"
_JOINED = [  # as in "AAPL.Adj Close" and "Close_AAPL"
    re.compile(rf"(?i)(?P<owner>.+?)[ ._:-]+{_FIELD}"),
    re.compile(rf"(?i){_FIELD}[ ._:-]+(?P<owner>.+)"),
    re.compile(r"\('(?P<field>.+)', '(?P<owner>.+)'\)"),  # two levels that were flattened
]


@dataclass(frozen=True, eq=False)
class Field:
    column: Column
    label: str  # the heading that says what it holds; empty where the heading is only a name
    owner: str = ""  # its series' name; empty if the whole table is of one series
    role: str = ""  # open, high, low or close, where no heading says so

    @property
    def rank(self) -> int:
        return rank(self.role or self.label)

    @property
    def name(self) -> str:
        return self.label if rank(self.label) != UNKNOWN else self.column.name


def fields_of(dated: Dated) -> list[Field]:
    columns = [x for x in dated.numeric if not is_identifier(x)] or dated.numeric
    if not columns:
        return []
    if not any(x.names for x in columns):
        roles = _roles_by_values(columns, dated) if len(columns) >= 4 else {}
        return [Field(x, "", "" if roles else x.name, roles.get(x, "")) for x in columns]
    levels = list(zip(*(x.levels for x in columns), strict=True))
    labels = max(levels, key=lambda level: (sum(map(_is_field, level)), _has_values(level)))
    owners = max((x for x in levels if x is not labels), key=lambda x: len(set(x)), default=())
    # In a row of tickers, a few may spell a field.
    if owners and _has_values(labels) and 2 * sum(map(_is_field, labels)) >= len(labels):
        return [Field(*each) for each in zip(columns, labels, owners, strict=True)]
    titles = max(levels, key=lambda level: len(set(level)))
    return _by_titles(columns, [title or x.name for title, x in zip(titles, columns, strict=True)])


def is_identifier(column: Column) -> bool:
    """Whether numbers are a security's code. TIC and ID may be tickers, with prices below them."""
    if fold(column.name) not in vocabulary.NAMES:
        return False
    numbers = column.numbers[~np.isnan(column.numbers)]
    return not (numbers % 1).any() and len(np.unique(numbers)) <= max(len(numbers) / 10, 2)


def _is_field(heading: str) -> bool:
    return rank(heading) != UNKNOWN


def _has_only_known_words(heading: str) -> bool:
    return vocabulary.words_in(re.sub(r"^\d\. ", "", heading)) <= vocabulary.KNOWN  # "4. close"


def _has_values(headings: list[str] | tuple[str, ...]) -> bool:
    return any(rank(x) in (*PRICES, RETURN) for x in headings)


def _by_titles(columns: list[Column], titles: list[str]) -> list[Field]:
    """The fields under one row of headings, which may be those of one series or of many."""
    pairs = list(zip(columns, titles, strict=True))
    if _INITIALS.keys() <= set(map(fold, titles)) and len(titles) < 12:
        return [Field(x, title, "", _INITIALS.get(fold(title), "")) for x, title in pairs]
    for pattern in _JOINED:
        found = [x for x in map(pattern.fullmatch, titles) if x and _is_field(x["field"])]
        owners = {x["owner"] for x in found}
        if len(found) == len(titles) > len(owners) and not all(map(_has_only_known_words, owners)):
            return [Field(x, y["field"], y["owner"]) for x, y in zip(columns, found, strict=True)]
    tickers = _tickers_like_fields(pairs)
    bare = [x for x in titles if x not in tickers and _has_only_known_words(x)]
    has_prices = any(rank(x) in PRICES for x in bare)
    is_one_series = has_prices and (2 * len(bare) >= len(titles) or len(titles) < 4)
    if is_one_series or (_has_values(bare) and len(bare) == len(titles)):
        return [Field(x, title) for x, title in pairs]
    return [Field(x, "" if title in tickers else title, title) for x, title in pairs]


def wanders(values: np.ndarray) -> bool:
    """Whether numbers move as a price does: on most days, and by little against their size."""
    known = values[~np.isnan(values)][-TOP:]
    if len(known) < 2 or known.min() <= 0:
        return False
    return bool(0 < np.median(np.abs(np.diff(np.log(known)))) < 0.12)


def _tickers_like_fields(pairs: list[tuple[Column, str]]) -> set[str]:
    """The headings such as LOW, DIA and NAV that stand among tickers, above prices like theirs."""
    known = [(x, title) for x, title in pairs if _is_field(title)]
    short = [(x, title) for x, title in known if len(title) <= 4 and title.isupper()]
    titles = [title for _, title in pairs]
    is_one_security = vocabulary.mentions(titles, frozenset({"askhi", "high"})) and len(pairs) < 20
    if not short or is_one_security:
        return set()
    if any(rank(title) in PRICES for x, title in known if (x, title) not in short):
        return set()
    others = [x for x, title in pairs if _TICKER.fullmatch(title) and not _is_field(title)]
    if len(others) > 3:
        return {title for _, title in short}
    kinds = [wanders(x.numbers) for x in others]
    return {
        title
        for x, title in short
        if kinds.count(wanders(x.numbers)) > (rank(title) in (*PRICES, RETURN))
    }


def _roles(bars: np.ndarray) -> list[str] | None:
    """The roles of four columns, given oldest row first. None unless they are plainly bars."""
    bars = bars[(bars > 0).all(axis=1)]
    if len(bars) < _FEWEST_BARS:
        return None
    # Vendors' bars have the odd close outside the day's range.
    highs = np.flatnonzero((bars == bars.max(axis=1, keepdims=True)).mean(axis=0) >= 0.95)
    lows = np.flatnonzero((bars == bars.min(axis=1, keepdims=True)).mean(axis=0) >= 0.95)
    if len(highs) != 1 or len(lows) != 1:
        return None
    high, low = int(highs[0]), int(lows[0])
    # Four separate series may keep their order too, but lie further apart than a day's moves.
    spread = np.median(np.log(bars[:, high] / bars[:, low]))
    if high == low or spread > 6 * np.abs(np.diff(np.log(bars[:, high]))).mean():
        return None
    left, right = sorted({0, 1, 2, 3} - {high, low})
    # A bar opens near where the one before it closed.
    gap_if_right = np.abs(bars[1:, left] - bars[:-1, right]).mean()
    gap_if_left = np.abs(bars[1:, right] - bars[:-1, left]).mean()
    if gap_if_left < 0.6 * gap_if_right:
        opening, close = right, left
    elif gap_if_right < 0.6 * gap_if_left or (high, low) == (1, 2):  # the usual order
        opening, close = left, right
    else:
        return None
    roles = {opening: "open", high: "high", low: "low", close: "close"}
    return [roles[at] for at in range(4)]


def _roles_by_values(columns: list[Column], dated: Dated) -> dict[Column, str]:
    timeline = dated.timeline(columns[0])
    rows = timeline.rows[:TOP]
    if timeline.index is not None:
        rows = rows[timeline.index[:TOP].argsort()]
    numbers = np.column_stack([x.numbers[rows] for x in columns[:30]])
    found: dict[Column, str] = {}
    first = 0
    while first + 4 <= numbers.shape[1]:
        roles = _roles(numbers[:, first : first + 4])
        if roles:
            found.update(zip(columns[first : first + 4], roles, strict=True))
        first += 4 if roles else 1
    return found
