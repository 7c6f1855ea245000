"""The book's record: the figures that were really issued, each with the holdings behind it."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Collection
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..book.instruments import Bond, Instrument, Option, Priced
from ..book.portfolio import Portfolio
from ..book.pricing import Holdings
from ..data.dates import wall_clock
from ..doubts.doubt import held_back
from ..errors import InputError
from ..storage.results import File
from ..system.files import make_folder, write_bytes, write_text
from . import record
from .record import CORRECTION, KEYS

FOLDER = "book"
_HOLDINGS_VERSION = 1
_INSTRUMENTS = {"cash": Instrument, "price": Priced, "yield": Bond, "option": Option}
# So many of the last mornings are judged again, as a price may yet be mended, or may come late.
_REVISED, _AWAITED = 5, 30


def book_name(series: Collection[str]) -> str:
    """What the book is called among the series."""
    return "the book" if "book" in series else "book"


class BookRecord:
    """Amounts are profits in money, so a VaR is negative. Only one day's have an `outcome`."""

    def __init__(self, desk: Path) -> None:
        self._folder = desk / FOLDER
        self._path = self._folder / "record.parquet"
        self.rows = record.read_record(File.read(self._path)) if self._path.exists() else None

    def judged(self) -> pd.DataFrame:
        """The rows, with each one's `violation` and `correction`."""
        assert self.rows is not None
        return self.rows.assign(
            violation=self.rows["outcome"] < self.rows["value_at_risk"],
            **{CORRECTION: self.rows.groupby(KEYS).cumcount()},
        )

    def days(self) -> pd.Index:
        """All the book's days since its first morning, with those on which none was run."""
        assert self.rows is not None
        origins = pd.Index(self.rows["origin"])
        missed = pd.Index(" ".join(self.rows["missed"]).split(), dtype=str).astype(origins.dtype)
        return origins.union(missed).unique()

    def latest_before(self, origin: Any) -> pd.DataFrame | None:
        """What was last issued on the latest morning before one, by horizon and level."""
        if self.rows is None or (earlier := self.rows[self.rows["origin"] < origin]).empty:
            return None
        last = earlier[earlier["origin"] == earlier["origin"].max()]
        return last.drop_duplicates(KEYS, keep="last").set_index(["horizon", "level"])

    def holdings(self, name: str) -> Holdings:
        path = self._folder / name
        try:
            stored = json.loads(File.read(path).content)
            if stored["format_version"] > _HOLDINGS_VERSION:
                raise InputError(f"{path} is from a newer release. Upgrade bayes-msgarch.")
            values, instruments = {}, {}
            for position, terms in stored["positions"].items():
                values[position] = terms.pop("value")
                kind = _INSTRUMENTS[terms.pop("valued_by")]
                instruments[position] = kind(
                    **{x: tuple(y) if isinstance(y, list) else y for x, y in terms.items()}
                )
        except (json.JSONDecodeError, UnicodeError, KeyError, TypeError) as error:
            raise InputError(f"{path} is damaged ({error}). Restore it from a copy.") from None
        return Holdings(pd.Series(values), instruments)

    def judge(self, book: Portfolio) -> None:
        """Gives the last mornings the profit that their holdings made by the next close."""
        if self.rows is None:
            return
        rows, days = self.rows, pd.Index(wall_clock(book.book.closes))
        open_ = rows[(rows["horizon"] == 1) & (rows["origin"] < days[-1])]
        latest = rows.drop_duplicates("origin", keep="last").set_index("origin")["holdings"]
        origins = np.unique(open_["origin"])
        is_lacking = open_["outcome"].isna() & open_["origin"].isin(origins[-_AWAITED:])
        open_ = open_[is_lacking | open_["origin"].isin(origins[-_REVISED:])]
        for (origin, name), own in open_.groupby(["origin", "holdings"]):
            day = days[days.searchsorted(origin, "right")]
            # The prices of a position that was sold may be gone.
            with held_back(), suppress(InputError):
                later: Holdings | None = book.book.today
                if day != days[-1]:
                    later = self.holdings(latest[day]) if day in latest else None
                _, profit = book.pricing.carried(self.holdings(name), origin, day, later)
                rows.loc[own.index, ["time", "outcome"]] = [day, profit]

    def issue(self, issued: pd.DataFrame, holdings: Holdings) -> None:
        """Adds what is new among these figures, and stores the record. Nothing is ever replaced."""
        origin, rows = issued["origin"].iloc[0], self.rows
        if rows is not None and origin < rows["origin"].max():  # it would have seen its outcome
            return
        make_folder(self._folder)
        new = record.not_yet_in(rows, issued)
        if len(new):
            taken = set() if rows is None else set(rows["holdings"])
            day = f"{origin:%Y-%m-%d}" if isinstance(origin, pd.Timestamp) else origin
            names = (f"holdings-{day}{f'-{n}' if n > 1 else ''}.json" for n in itertools.count(1))
            name = next(x for x in names if x not in taken)
            write_text(self._folder / name, _as_json(holdings))  # first, as the rows point to it
            new = new.assign(holdings=name, outcome=math.nan)
            self.rows = new if rows is None else pd.concat([rows, new], ignore_index=True)
        assert self.rows is not None
        content = record.pack_record(self.rows)
        if not self._path.exists() or File.read(self._path).content != content:
            write_bytes(self._path, content)

    def check_currency(self, currency: str) -> None:
        kept = "" if self.rows is None else self.rows["currency"].iloc[-1]
        if kept not in ("", currency):
            raise InputError(
                f"The book's record is in {kept}. Give that as currency (--currency), or move "
                f"{self._folder} away to start a new record."
            )


def _as_json(holdings: Holdings) -> str:
    names = {kind: name for name, kind in _INSTRUMENTS.items()}
    positions = {
        name: {"value": holdings.values[name], "valued_by": names[type(x)], **asdict(x)}
        for name, x in holdings.instruments.items()
    }
    return json.dumps({"format_version": _HOLDINGS_VERSION, "positions": positions}, indent=1)
