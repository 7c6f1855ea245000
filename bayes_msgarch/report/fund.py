"""The report's tables for a fund: its VaR against a limit, and its overshootings."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from ..backtesting.statistics import basel
from ..book.fitting import Model
from ..book.portfolio import Portfolio
from ..data.dates import DAY, show, wall_clock
from ..document.parts import Columns, Table
from ..errors import InputError
from ..msgarch import MSGARCH
from ..options import FitOptions, ReportOptions
from ..risk.levels import money_lost
from ..system.declaring import only
from . import words
from .forecasts import loss_in
from .subject import Fund, Holding, Reference, Reported

LEVEL, HORIZON = 0.01, 20
ABSOLUTE, RELATIVE = 0.2, 2.0
_MOST_OVERSHOOTINGS = 4
_HISTORY = 3 * 250  # days, which rule 18f-4 asks for


def check_fund(options: ReportOptions, holding: Holding, horizons: tuple[int, ...]) -> Fund | None:
    """All but the reference, which needs a fit."""
    nav, limit, relative = options["nav"], options["var_limit"], options["reference"] is not None
    if nav is None:
        if limit is not None or relative:
            raise InputError("A limit and a reference need the net asset value, as nav (--nav).")
        return None
    if holding.size is None or holding.period != DAY:
        raise InputError("nav is for a book, or a position with its size, with daily prices.")
    days = horizons[0] if horizons else HORIZON
    return Fund(_positive("nav", nav), _limit(limit, days, relative), days)


def _positive(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def _limit(given: Any, days: int, relative: bool) -> float:
    if given is not None:
        limit = _positive("var_limit", given)
        if limit > (10 if relative else 1):
            raise InputError(
                "var_limit is a share of the NAV, such as 0.2, or with a reference a multiple of "
                "its VaR, such as 2."
            )
        return limit
    if relative:
        return RELATIVE
    if days > HORIZON:
        raise InputError(f"There is no usual limit beyond {HORIZON} days. Give var_limit.")
    return ABSOLUTE * math.sqrt(days / HORIZON)


def with_reference(
    fund: Fund, reference: Any, days: pd.Index, model: Model, options: Mapping[str, Any]
) -> Fund:
    """Adds the VaR of the reference portfolio, under the same model. `days` are the fund's."""
    is_book = isinstance(reference, Portfolio)
    returns = reference.returns if is_book else reference
    own = pd.Index(wall_clock(returns.index)) if isinstance(returns, pd.Series) else None
    first, last = wall_clock(days)[[0, -1]]
    if own is None or last not in own or (is_book and own[-1] != last):
        raise InputError(
            "reference must be a Portfolio that ends on the fund's last day, "
            f"{show(days[-1])}, or a Series of percent log returns that reaches it."
        )
    events = None
    if model.needs.events and is_book and len(reference.values) > 1:
        events = options["events"]
    elif model.needs.events and isinstance(model, MSGARCH):  # an index reports no earnings
        model = replace(model, scheduled=())
    sampling = only(FitOptions, options)
    if not is_book:
        fit = model.fit(returns[(own >= first) & (own <= last)], **sampling)
        risk = fit.forecast(LEVEL, fund.horizon)["value_at_risk"].item()
        name = str(returns.name or "the reference")
        return replace(fund, reference=Reference(name, money_lost(1, risk / 100)))
    if reference.book.net <= 0:
        raise InputError("The reference portfolio must have a positive net value.")
    joint = reference.fit(model, events=events, **sampling)
    loss, _ = reference.exposure(joint, fund.horizon, LEVEL).losses(LEVEL)
    name = "the reference" if len(reference.values) > 1 else str(reference.values.index[0])
    return replace(fund, reference=Reference(name, loss / reference.book.net))


def limit_test(subject: Reported, risk: pd.DataFrame, history: int) -> dict[str, Any]:
    """The fund's VaR against its limit, and its overshootings. `history` counts its days."""
    fund, holding = subject.fund, subject.holding
    assert fund is not None
    days = fund.horizon
    case = {"horizon": days, "level": LEVEL}
    loss = loss_in(risk, LEVEL, days)
    share = loss / fund.nav
    found: dict[str, Any] = {"nav": fund.nav, "value_at_risk": loss, "share_of_nav": share}
    summary = f"That is {holding.text(loss)} of {holding.text(fund.nav)}."
    measured, limit = share, f"{fund.limit:.1%}".replace(".0", "")
    if fund.reference is not None:
        name, other = fund.reference
        measured, limit = share / other, f"{fund.limit:g} times"
        found |= {"reference": name, "reference_share": other, "ratio": measured}
        summary += f" It is {measured:.2f} times the VaR of {name}, which is {other:.1%}."
    within = bool(measured <= fund.limit)
    hits = subject.track.hits[-basel.WINDOW :, subject.levels.tolist().index(LEVEL)]
    count = int(hits.sum())
    overshot = f"{count} in the last {len(hits)} days"
    remarks = [
        f"Under the UCITS guidelines, more than {_MOST_OVERSHOOTINGS} in {basel.WINDOW} days are "
        "reported to senior management."
    ]
    if len(hits) < basel.WINDOW:
        remarks.append(f"The backtest is shorter than {basel.WINDOW} days.")
    if history < _HISTORY:
        remarks.append("Rule 18f-4 asks for three years of history, and there are fewer.")
    return (
        found
        | case
        | {
            "limit": fund.limit,
            "within_limit": within,
            "title": words.figure("value_at_risk", LEVEL, days, subject.period)
            + ", as a share of NAV",
            "share_text": f"{share:.1%}",
            "headline": f"{'Within' if within else 'Above'} the limit of {limit}",
            "summary": f"{summary} It uses {measured / fund.limit:.0%} of the limit.",
            "overshootings": count,
            "overshootings_text": overshot,
            "too_many": count > _MOST_OVERSHOOTINGS,
            "remarks": " ".join(remarks),
        }
    )


def overshootings_table(subject: Reported) -> Table:
    track = subject.track.last(basel.WINDOW)
    column = subject.levels.tolist().index(LEVEL)
    hits = track.hits[:, column]
    days = subject.backtest.forecasts.indexes["time"][-len(hits) :]
    table = pd.DataFrame(
        {
            "time": list(map(show, days[hits])),
            "loss": list(map(subject.holding.loss, track.returns[hits])),
            "value_at_risk": list(map(subject.holding.loss, track.value_at_risk[hits, column])),
        }
    )
    table["ratio"] = table["loss"] / table["value_at_risk"]
    columns: Columns = {
        "time": ("Day", "text"),
        "loss": ("Loss", "loss"),
        "value_at_risk": ("99% VaR of the evening before", "loss"),
        "ratio": ("Loss as a share of VaR", "share"),
    }
    remark = (
        "The days on which the loss was larger than the one-day VaR, at the size of today's book."
    )
    return Table("Overshootings", table, columns, remark if hits.any() else "There were none.")
