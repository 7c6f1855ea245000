"""How much of each series the desk holds, to state its losses in money."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

from ...data.book.holdings.arithmetic import Witness
from ...data.book.holdings.reader import read_positions
from ...data.book.positions import Positions, check_amounts
from ...data.reading.names import Names
from ...data.reading.options import ReadOptions
from ...doubts.doubt import Doubt, warn
from ...errors import InputError


class Amounts:
    def __init__(self, given: Any, series: Iterable[str]) -> None:
        names = Names(series)
        witness = Witness("", lambda name: len(names.matching(name)) == 1)
        is_file = isinstance(given, str | os.PathLike)
        self._held = (
            read_positions(given, ReadOptions(), witness).as_of(None)
            if is_file
            else Positions("values", check_amounts(given, "positions"))
        )
        if self._held.kind == "weights":
            raise InputError("Weights are no money. Give the positions' values or quantities.")
        self._rows: dict[str, str] = {}
        for label in self._held.amounts.index.difference(list(self._held.cash), sort=False):
            if len(found := names.matching(label)) == 1:
                self._rows[found[0]] = label
            else:
                reason = f"It is among the positions, and has no fit.{names.hint(label)}"
                warn([Doubt("job_failed", job=label, reason=reason)])

    def side(self, name: str) -> Any:
        """ "long" or "short", or None for a series that is not held."""
        if name not in self._rows:
            return None
        return "short" if self._held.amounts[self._rows[name]] < 0 else "long"

    def of(self, name: str, last_price: float | None) -> tuple[float, str]:
        """The position's value, and its currency where that is its own and not the desk's."""
        if name not in self._rows or last_price is None:
            return float("nan"), ""
        held, label = self._held, self._rows[name]
        counted = held.kind == "quantities"
        currency = (held.currencies if counted else held.stated_in).get(label, "")
        return float(held.amounts[label] * (last_price if counted else 1)), currency
