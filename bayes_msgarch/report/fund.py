"""The report's tables for a fund: its VaR against a limit, and its overshootings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from ..book import rules
from ..book.fitting import Model
from ..book.portfolio import Portfolio
from ..book.rules import LEVEL, MOST_OVERSHOOTINGS, WINDOW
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


def check_fund(
    options: ReportOptions, holding: Holding, horizons: tuple[int, ...], days: pd.Index
) -> Fund | None:
    """All but the reference, which needs a fit. `days` are those of its returns."""
    nav, limit = rules.check_nav(options["nav"]), options["var_limit"]
    relative = options["reference"] is not None
    if nav is None:
        if limit is not None or relative:
            raise InputError("A limit and a reference need the net asset value, as nav (--nav).")
        return None
    if holding.size is None or holding.period != DAY:
        raise InputError("nav is for a book, or a position with its size, with daily prices.")
    horizon = horizons[0] if horizons else rules.HORIZON
    steps, window = (rules.steps_in(x, days) for x in (horizon, rules.WINDOW))
    return Fund(nav, rules.var_limit(limit, horizon, relative), horizon, steps, window)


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
        index = fit.returns.index
        risk = fit.forecast(LEVEL, rules.steps_in(fund.horizon, index))["value_at_risk"].item()
        name = str(returns.name or "the reference")
        found = Reference(name, money_lost(1, risk / 100), rules.has_three_years(index))
        return replace(fund, reference=found)
    if reference.book.net <= 0:
        raise InputError("The reference portfolio must have a positive net value.")
    joint = reference.fit(model, events=events, **sampling)
    index = joint.returns.index
    loss, _ = reference.simulated(joint, rules.steps_in(fund.horizon, index), LEVEL).losses(LEVEL)
    name = "the reference" if len(reference.values) > 1 else str(reference.values.index[0])
    return replace(
        fund, reference=Reference(name, loss / reference.book.net, rules.has_three_years(index))
    )


def limit_test(subject: Reported, risk: pd.DataFrame, history: pd.Index) -> dict[str, Any]:
    """The fund's VaR against its limit, and its overshootings. `history` has its days."""
    fund, holding = subject.fund, subject.holding
    assert fund is not None
    days = fund.horizon
    case = {"horizon": days, "level": LEVEL}
    loss = loss_in(risk, LEVEL, fund.steps)
    share = loss / fund.nav
    found: dict[str, Any] = {"nav": fund.nav, "value_at_risk": loss, "share_of_nav": share}
    summary = f"That is {holding.text(loss)} of {holding.text(fund.nav)}."
    measured, limit = share, f"{fund.limit:.1%}".replace(".0", "")
    if fund.reference is not None:
        name, other, _ = fund.reference
        measured, limit = share / other, f"{fund.limit:g} times"
        found |= {"reference": name, "reference_share": other, "ratio": measured}
        summary += f" It is {measured:.2f} times the VaR of {name}, which is {other:.1%}."
    within = bool(measured <= fund.limit)
    hits = subject.track.hits[-fund.window :, subject.levels.tolist().index(LEVEL)]
    count = int(hits.sum())
    overshot = f"{count} in the last {len(hits)} days"
    remarks = [
        f"Under the UCITS guidelines, more than {MOST_OVERSHOOTINGS} in {WINDOW} business days are "
        "reported to senior management."
    ]
    if fund.steps != days:
        remarks.append(
            f"It trades at weekends, so {days} business days are {fund.steps} of its own, and "
            f"{WINDOW} are {fund.window}."
        )
    if len(hits) < fund.window:
        remarks.append(f"The backtest is shorter than {WINDOW} business days.")
    short = [] if rules.has_three_years(history) else ["the fund"]
    if fund.reference is not None and not fund.reference.has_three_years:
        short.append(fund.reference.name)
    if short:
        verb = "have" if len(short) > 1 else "has"
        remarks.append(
            f"Rule 18f-4 asks for three years of history, and {' and '.join(short)} {verb} less."
        )
    return (
        found
        | case
        | {
            "limit": fund.limit,
            "within_limit": within,
            "title": words.figure("value_at_risk", LEVEL, days, "business day")
            + ", as a share of NAV",
            "share_text": f"{share:.1%}",
            "headline": f"{'Within' if within else 'Above'} the limit of {limit}",
            "summary": f"{summary} It uses {measured / fund.limit:.0%} of the limit.",
            "overshootings": count,
            "overshootings_text": overshot,
            "too_many": count > MOST_OVERSHOOTINGS,
            "remarks": " ".join(remarks),
        }
    )


def overshootings_table(subject: Reported) -> Table:
    assert subject.fund is not None
    track = subject.track.last(subject.fund.window)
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
