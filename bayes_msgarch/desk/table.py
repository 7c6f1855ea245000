"""The morning's table, and whether each row of it can be relied on."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..book.assembly import with_capital
from ..book.holdings.reader import read_positions
from ..book.holdings.source import Witness
from ..book.instruments import FUTURE
from ..book.positions import Positions, check_amounts
from ..data.dates import show
from ..data.reading.names import Names, encodable
from ..data.reading.options import for_another_file
from ..doubts.doubt import Doubt, warn
from ..errors import InputError
from ..risk.levels import money_lost
from .inputs import PanelData
from .status import OK, DayOfRun, Outcome, faults_of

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


def morning_table(
    outcomes: Mapping[str, Outcome],
    horizons: Sequence[int],
    levels: Sequence[float],
    sides: Mapping[str, str],
    run: DayOfRun | None,
    amounts: Amounts | None,
) -> tuple[pd.DataFrame, list[Doubt]]:
    """The table by fit, horizon and level, and all the doubts about its rows."""
    rows, all_doubts = [], []
    for name, outcome in outcomes.items():
        faults = faults_of(outcome, run)
        doubts = dict.fromkeys([*outcome.doubts, *(reason for _, reason in faults)])
        all_doubts += [doubt.about(name) for doubt in doubts]
        notes = [doubt.cause() for doubt in outcome.doubts if doubt.is_note]
        if run is not None and run.is_replay:
            notes.append(f"No price is later than {show(run.due)}, so the run replays that day.")
        about = {
            "position": sides[name],
            "last_return": outcome.last_return,
            "new_returns": outcome.new_returns,
            "change": outcome.change,
            "converged": outcome.converged,
            "reason": " ".join(reason.text() for _, reason in faults),
            "warnings": " ".join(doubt.text() for doubt in outcome.doubts if not doubt.is_note),
            "notes": " ".join(notes),
            "reading": outcome.reading,
            "codes": " ".join(dict.fromkeys(doubt.code for doubt in doubts)),
        }
        status = faults[0][0] if faults else OK
        by_case = {} if outcome.figures is None else outcome.figures.to_dict("index")
        for horizon, level in itertools.product(horizons, levels):
            figures = by_case.get((horizon, level), {})
            row = {"fit": name, "horizon": horizon, "level": level, "status": status}
            row["time"] = figures.get("time")
            row |= {x: figures.get(x, np.nan) for x in _FIGURES}
            # In place of a volatility, which a stable law does not have.
            row |= {x: value for x, value in figures.items() if x.startswith("scale")}
            row |= about
            for column, blank in _SINCE_YESTERDAY.items():
                row[column] = blank if pd.isna(figures.get(column)) else figures[column]
            if amounts is not None:
                row |= _in_money(figures, *amounts.of(name, outcome.last_price))
            rows.append({key: encodable(x) if isinstance(x, str) else x for key, x in row.items()})
    table = pd.DataFrame(rows).astype({"violation": "boolean"})
    return table.set_index(["fit", "horizon", "level"]), all_doubts


def _in_money(figures: Mapping[str, float], amount: float, currency: str) -> dict[str, object]:
    losses = {f"{x}_loss": money_lost(amount, figures.get(x, np.nan) / 100) for x in _MEASURES[:2]}
    return {"amount": amount, "currency": currency, **losses}


class Amounts:
    """How much of each series the desk holds, to state its losses in money."""

    def __init__(
        self,
        given: Any,
        columns: Any,
        series: Iterable[str],
        data: PanelData | None,
        nav: float | None,
        currency: str,
    ) -> None:
        names = Names(series)

        def spelt(name: str) -> str:
            found = names.standing_for(name)
            return found[0] if len(found) == 1 else ""

        def history(name: str, of: str = "prices") -> pd.Series | None:
            try:
                levels = None if data is None else data.quotes(spelt(name)).series
            except InputError:  # which that series' own row will say
                return None
            return levels if levels is not None and levels.attrs["holds"] == of else None

        witness = Witness(
            currency,
            spelt,
            history,
            end=None if data is None else data.span[1],
            yields=lambda name: history(name, "yields") is not None,
        )
        options = for_another_file({} if data is None else data.reading)
        is_file = isinstance(given, str | os.PathLike | pd.DataFrame)
        self._held = (
            read_positions(given, options, witness, columns).as_of(None)
            if is_file
            else Positions("values", check_amounts(given, "positions"))
        )
        if self._held.kind == "weights" and nav is None:
            raise InputError("Weights are no money. Give the net asset value, as nav (--nav).")
        if self._held.kind == "weights":
            self._held = with_capital(self._held, nav)
        self._rows: dict[str, str] = {}
        held = Names(self._held.amounts.index)
        # Only what moves with its own price has a loss that its series' VaR can tell.
        terms = self._held.terms.items()
        others = [
            x
            for x, y in terms
            if (y.kind, y.series) != (FUTURE, (x,)) or not math.isnan(y.duration)
        ]
        for label in self._held.amounts.index.difference([*self._held.cash, *others], sort=False):
            if len(found := names.standing_for(label, held)) == 1:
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
        return float(
            held.amounts[label] * (last_price * held.units.get(label, 1) if counted else 1)
        ), currency
