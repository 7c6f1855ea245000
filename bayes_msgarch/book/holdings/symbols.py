"""The terms that an option's symbol states."""

from __future__ import annotations

import datetime as dt
import re
from functools import lru_cache
from typing import NamedTuple

import pandas as pd

from ..instruments import CALL, PUT

_ROOT = r"(?:O:|[-.+])?(?P<root>[A-Z][A-Z0-9./-]*?)"
_RIGHT, _STRIKE = r"(?P<right>C|P|CALL|PUT)", r"\$?(?P<strike>\d+(?:\.\d+)?)"
_AMERICAN_DATE = r"(?P<date>\d\d?/\d\d?/(?:\d\d){1,2})"
_FORMS = [
    # The Options Clearing Corporation's, AAPL  250117C00150000, and brokers' -AAPL250117C150.
    rf"{_ROOT} *(?P<date>\d{{6}}) ?{_RIGHT}{_STRIKE}",
    # AAPL 17JAN25 150 C, AAPL Jan 17 2025 150 Call and AAPL 01/17/2025 150.00 C.
    rf"{_ROOT} (?P<date>\d\d?[A-Z]{{3}}\d\d|[A-Z]{{3}} \d\d?,? \d{{4}}) {_STRIKE} {_RIGHT}",
    rf"{_ROOT} {_AMERICAN_DATE} {_STRIKE} {_RIGHT}",
    # Bloomberg's AAPL US 01/17/25 C150 Equity.
    rf"{_ROOT}(?: [A-Z]{{2}})? {_AMERICAN_DATE} {_RIGHT}{_STRIKE}(?: EQUITY| INDEX)?",
]
_DATES = ("%y%m%d", "%d%b%y", "%b %d %Y", "%m/%d/%y", "%m/%d/%Y")
_WEEKLY = {"SPXW": "SPX", "NDXP": "NDX", "RUTW": "RUT", "VIXW": "VIX"}


class Symbol(NamedTuple):
    roots: tuple[str, ...]  # what its underlying may be called
    right: str
    strike: float
    expiry: pd.Timestamp


@lru_cache(maxsize=4096)
def option_in(name: str) -> Symbol | None:
    text = " ".join(name.upper().split())
    match = next(filter(None, (re.fullmatch(x, text) for x in _FORMS)), None)
    if match is None or (expiry := _date(match["date"].replace(",", ""))) is None:
        return None
    in_thousandths = re.fullmatch(r"\d{8}", match["strike"])
    strike = float(match["strike"]) / (1000 if in_thousandths else 1)
    roots = tuple(dict.fromkeys([_WEEKLY.get(match["root"], match["root"]), match["root"]]))
    return Symbol(roots, CALL if match["right"][0] == "C" else PUT, strike, expiry)


def _date(text: str) -> pd.Timestamp | None:
    for form in _DATES:
        try:
            return pd.Timestamp(dt.datetime.strptime(text, form))
        except ValueError:
            continue
    return None
