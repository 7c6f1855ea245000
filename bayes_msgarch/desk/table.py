"""The morning's table, and whether each row of it can be relied on."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..book.holdings.arithmetic import Witness
from ..book.holdings.reader import read_positions
from ..book.positions import Positions, check_amounts
from ..data.reading.names import Names, encodable
from ..data.reading.options import ReadOptions
from ..doubts.doubt import Doubt, warn
from ..errors import ConvergenceWarning, InputError
from .step import FROZEN_DAYS, Request, Updated, lies_ahead

OK, STALE, MISDATED, NOT_CONVERGED, FAILED = "ok", "stale", "misdated", "not converged", "failed"
SUSPECT = "suspect"
_MEASURES = ("value_at_risk", "expected_shortfall", "volatility")
_FIGURES = (*_MEASURES, *(f"{x}_{side}" for x in _MEASURES for side in ("lower", "upper")))
_SINCE_YESTERDAY = {
    "events": "",
    "next_event": "",
    "previous_value_at_risk": np.nan,
    "previous_was": None,
    "value_at_risk_change": np.nan,
    "explained_by": "",
    "last_outcome": np.nan,
    "violation": None,
}


def _day(label: object) -> pd.Timestamp | None:
    return label.normalize() if isinstance(label, pd.Timestamp) else None


def _closing_day(outcomes: Sequence[Updated], end: str | None) -> pd.Timestamp | None:
    """The day whose close the run is for: `end`, or else the latest that any series has reached.

    A date in the future is a slip in one file, which must not make all the others look old.
    """
    if end is not None:
        return pd.Period(end).end_time.normalize()
    days = [day for x in outcomes if (day := _day(x.last_return)) is not None]
    return max([day for day in days if not lies_ahead(day)] or days, default=None)


def _faults(outcome: Updated, closing: pd.Timestamp | None) -> list[tuple[str, Doubt]]:
    """The statuses that apply, each with its reason, the gravest first."""
    if outcome.suspect:
        return [(SUSPECT, doubt) for doubt in outcome.suspect]
    if outcome.figures is None:
        return [(FAILED, Doubt("update_failed", reason=" ".join(outcome.failure.split())))]
    faults = []
    last = _day(outcome.last_return)
    if last is not None and closing is not None:
        ahead = outcome.next_step.normalize()
        span = {"last": str(last.date()), "closing": str(closing.date())}
        if last > closing:
            faults.append((MISDATED, Doubt("misdated", **span)))
        # A weekly fit may well end before that day.
        elif last < closing and ahead <= closing:
            faults.append((STALE, Doubt("stale", **span)))
    if outcome.frozen:
        faults.append((STALE, Doubt("unmoved", count=FROZEN_DAYS)))
    if outcome.converged is False:
        said = (x for x in outcome.doubts if issubclass(x.category, ConvergenceWarning))
        faults.append((NOT_CONVERGED, next(said)))
    return faults


def morning_table(
    outcomes: Mapping[str, Updated], request: Request, end: str | None, amounts: Amounts | None
) -> tuple[pd.DataFrame, list[Doubt]]:
    """The table by fit, horizon and level, and all the doubts about its rows."""
    closing = _closing_day(list(outcomes.values()), end)
    rows = []
    doubts = []
    for name, outcome in outcomes.items():
        faults = _faults(outcome, closing)
        own = dict.fromkeys([*outcome.doubts, *(reason for _, reason in faults)])
        doubts += [doubt.about(name) for doubt in own]
        figures = {} if outcome.figures is None else outcome.figures.to_dict("index")
        position = (amounts and amounts.side(name)) or request.position
        for horizon, level in itertools.product(request.horizons, request.levels):
            found = figures.get((horizon, level), {})
            rows.append(
                {
                    "fit": name,
                    "horizon": horizon,
                    "level": level,
                    "status": faults[0][0] if faults else OK,
                    "time": found.get("time"),
                    **{x: found.get(x, float("nan")) for x in _FIGURES},
                    # In place of a volatility, which a stable law does not have.
                    **{x: y for x, y in found.items() if x.startswith("scale")},
                    "position": position,
                    "last_return": outcome.last_return,
                    "new_returns": outcome.new_returns,
                    "change": outcome.change,
                    "converged": outcome.converged,
                    "reason": " ".join(reason.text() for _, reason in faults),
                    "warnings": " ".join(doubt.text() for doubt in outcome.doubts),
                    "reading": outcome.reading,
                    "codes": " ".join(dict.fromkeys(doubt.code for doubt in own)),
                    **{
                        x: y if pd.isna(found.get(x)) else found[x]
                        for x, y in _SINCE_YESTERDAY.items()
                    },
                    **(
                        {}
                        if amounts is None
                        else _in_money(found, *amounts.of(name, outcome.last_price))
                    ),
                }
            )
    cells = [
        {key: encodable(x) if isinstance(x, str) else x for key, x in row.items()} for row in rows
    ]
    table = pd.DataFrame(cells).astype({"violation": "boolean"})
    return table.set_index(["fit", "horizon", "level"]), doubts


def _in_money(figures: Mapping[str, float], amount: float, currency: str) -> dict[str, object]:
    losses = {f"{x}_loss": -amount * np.expm1(figures.get(x, np.nan) / 100) for x in _MEASURES[:2]}
    return {"amount": amount, "currency": currency, **losses}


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
