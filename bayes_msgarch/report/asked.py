"""Checks what a report is asked for beyond the usual: horizons, a fund's limit, and scenarios."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from ..api.automatic import AutoFit
from ..api.fit import Fit
from ..api.portfolio import Portfolio
from ..data.dates import DAY, show, wall_clock
from ..errors import InputError
from ..risk.horizons import check_horizons
from . import fund
from .holding import Holding
from .inputs import Asked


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
        return fund.RELATIVE
    if days > fund.HORIZON:
        raise InputError(f"There is no usual limit beyond {fund.HORIZON} days. Give var_limit.")
    return fund.ABSOLUTE * math.sqrt(days / fund.HORIZON)


def _stress(book: Portfolio | None, shocks: Any, replays: Any) -> dict[str, pd.DataFrame]:
    each = [shocks] if isinstance(shocks, Mapping | pd.Series) else list(shocks)
    spans = [replays] if replays and isinstance(replays[0], str) else list(replays)
    if book is None:
        if each or spans:
            raise InputError("Shocks and replays are for a book. Give a Portfolio (--positions).")
        return {}
    if any(len(x) != 2 for x in spans):
        raise InputError('A replay is two dates, as in ("2020-02-19", "2020-03-23").')
    tables = {f"Replay of {x} to {y}": book.replay(x, y) for x, y in spans}
    for own in each:
        table = book.scenario(own)
        tables["Shock of " + ", ".join(f"{100 * x:+g}% to {n}" for n, x in own.items())] = table
    return tables


def check_asked(book: Portfolio | None, holding: Holding, given: Mapping[str, Any]) -> Asked:
    """All but the reference, which needs a fit."""
    nav, horizon = given["nav"], given["horizon"]
    horizons: tuple[int, ...] = () if nav is None else (fund.HORIZON,)
    if horizon is not None:
        check_horizons(horizon)
        horizons = tuple(map(int, pd.Series(horizon)))
    asked = Asked(horizons, stress=_stress(book, given["shocks"], given["replays"]))
    if nav is None:
        if given["var_limit"] is not None or given["reference"] is not None:
            raise InputError("A limit and a reference need the net asset value, as nav (--nav).")
        return asked
    if holding.size is None or holding.period != DAY:
        raise InputError("nav is for a book, or a position with its size, with daily prices.")
    limit = _limit(given["var_limit"], horizons[0], given["reference"] is not None)
    return replace(asked, nav=_positive("nav", nav), limit=limit)


def with_reference(
    asked: Asked, reference: Any, own: pd.Series, fit: Callable[[pd.Series], Fit | AutoFit]
) -> Asked:
    """Adds the reference portfolio, fitted on the fund's days and held at the size of its NAV."""
    assert asked.nav is not None
    nav = asked.nav
    returns = reference.returns if isinstance(reference, Portfolio) else reference
    days = pd.Index(wall_clock(returns.index)) if isinstance(returns, pd.Series) else None
    first, last = wall_clock(own.index)[[0, -1]]
    if days is None or last not in days:
        raise InputError(
            "reference must be a Portfolio, or a Series of percent log returns, that reaches the "
            f"fund's last day, {show(own.index[-1])}."
        )
    fitted = fit(returns[(days >= first) & (days <= last)])
    holding = Holding("long", nav, "", 100)
    if not isinstance(reference, Portfolio):
        return replace(asked, reference=(str(returns.name or "the reference"), fitted, holding))
    if reference.book.net <= 0:
        raise InputError("The reference portfolio must have a positive net value.")
    loss = partial(reference.loss, fitted)
    holding = replace(holding, held=lambda x, n: loss(x, n) * nav / reference.book.net)
    name = "the reference" if len(reference.values) > 1 else str(reference.values.index[0])
    return replace(asked, reference=(name, fitted, holding))
