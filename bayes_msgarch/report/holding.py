"""The position that a report is about, and its losses as text."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from ..api.arguments import Position
from ..data.dates import DAY
from ..display.books import amount
from ..risk.levels import tail_sign


@dataclass(frozen=True)
class Holding:
    side: Position
    size: float | None
    currency: str
    per_unit: int | None  # 100 for percent returns, 1 for decimal ones; None if that is not known
    period: str = DAY  # the word for one step of its returns
    held: Callable[[float, int], float] | None = None  # a book's own way from a return to a loss

    @property
    def unit(self) -> str:
        if self.per_unit is None:
            return "the units of the returns"
        return "percent of the position" if self.size is None else self.currency or "money"

    def loss(self, log_return: float, days: int = 1) -> float:
        """The position's loss from a log return over so many days, in `unit`."""
        if self.held is not None and not math.isnan(log_return):
            return self.held(log_return, int(days))
        if self.per_unit is None:
            return -tail_sign(self.side) * log_return
        size = self.size or 100
        return -tail_sign(self.side) * size * math.expm1(min(log_return / self.per_unit, 700))

    def number(self, loss: float) -> str:
        if self.size is not None:
            return amount(loss, max(abs(loss), self.size / 100))
        return f"{loss:.3g}" if self.per_unit is None else f"{loss:.2f}%"

    def text(self, loss: float) -> str:
        return f"{self.currency if self.size else ''} {self.number(loss)}".strip()

    def move(self, value: float) -> str:
        """The size of a return, such as a volatility."""
        return f"{value:.3g}" if self.per_unit is None else f"{100 * value / self.per_unit:.2f}%"
