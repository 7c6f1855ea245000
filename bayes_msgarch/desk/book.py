"""The book's morning: its own figures, how they have changed, its limits and its record."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..auto import AutoGARCH
from ..book import rules
from ..book.fit import BookFit, fit_book
from ..book.instruments import legs_of
from ..book.limits import Limit, all_limits, limits_table
from ..book.portfolio import Portfolio
from ..book.pricing import Holdings
from ..book.series import Beside, BookSeries
from ..book.tables import Simulated
from ..data.cleaning.marks import marks_for
from ..data.cleaning.mending import UNSETTLED
from ..data.dates import wall_clock
from ..data.events.reading import as_events
from ..doubts.doubt import Doubt, held_back
from ..errors import InputError
from ..fit import Fit
from ..options import FitOptions, MorningOptions, ReadOptions
from ..saved import fit_from
from ..storage.shelf import Shelf
from ..system.declaring import only
from .book_record import BookRecord
from .fitting import Recipe
from .inputs import PanelData
from .status import FAILED, MISDATED, NOT_CONVERGED, OK, PROVISIONAL, STALE

CHANGES = ("trades", "markets", "events")
LEAD = (1, rules.LEVEL)  # the horizon and level whose overshootings are counted
_GRAVEST_FIRST = (MISDATED, STALE, PROVISIONAL, NOT_CONVERGED)
_MOSTLY = 0.9
_COMPARED = 20  # returns, by which a series' own fit is known to be the book's


@dataclass(frozen=True)
class BookMorning:
    """After a failure, it has only its `status` and its `reason`."""

    status: str
    reason: str
    doubts: list[Doubt] = field(default_factory=list)
    book: Portfolio | None = None
    nav: float | None = None
    figures: pd.DataFrame | None = None  # losses in money, by horizon and level
    splits: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # of the `LEAD`
    limits: pd.DataFrame | None = None
    record: pd.DataFrame | None = None  # the `LEAD` as first issued, by day, with its outcome
    since: Any = None  # the close of the figures that it is compared with

    @property
    def is_over_a_limit(self) -> bool:
        return self.limits is not None and bool(self.limits["broken"].any())


@dataclass(frozen=True)
class Fund:
    """What the morning is given of the book. It is checked before any series is updated."""

    book: Portfolio | None
    failure: str
    nav: float | None
    limits: list[Limit]
    doubts: list[Doubt]

    @classmethod
    def of(cls, data: PanelData, recipe: Recipe | None, options: MorningOptions) -> Fund:
        nav, given = rules.check_nav(options["nav"]), options["positions"]
        is_table = isinstance(given, str | os.PathLike | pd.DataFrame)
        # A doubtful move is taken as real for now, as it is for the series.
        marks = marks_for(options["as_given"], pd.DatetimeIndex([pd.Timestamp.max.floor("D")]))
        arguments: dict[str, Any] = {
            "positions" if is_table else "values": given,
            **only(ReadOptions, data.reading),
            "columns": options["columns"],
            "currency": options["currency"],
            "exchange_rates": options["exchange_rates"],
            "end": options["end"],
            "start": recipe and recipe.start,
            "calendar": options["calendar"] or (recipe and recipe.options.get("calendar")),
            "as_given": replace(marks, provisional=True),
        }
        with held_back() as doubts:
            try:
                book = Portfolio(data.source, **arguments).with_nav(nav)
            except InputError as error:  # the series still get their figures
                return cls(None, str(error), nav, [], [])
            limits = all_limits(book, options)
        return cls(
            book, "", nav, limits, [*doubts, *book.book.doubts_of_holdings(nav, _saved_on(given))]
        )


def _saved_on(given: Any) -> pd.Timestamp | None:
    if not isinstance(given, str | os.PathLike):
        return None
    return pd.Timestamp.fromtimestamp(Path(given).expanduser().stat().st_mtime).normalize()


class Desk(NamedTuple):
    """The series, once they are up to date."""

    shelf: Shelf
    data: PanelData
    recipe: Recipe | None
    statuses: Mapping[str, str]
    given: Mapping[str, Any]  # the options of the run


def book_morning(fund: Fund, desk: Desk, cases: list[tuple[int, float]]) -> BookMorning:
    """Issues the book's figures for each horizon and level among the `cases`."""
    data, statuses = desk.data, desk.statuses
    if fund.book is None:
        return BookMorning(FAILED, fund.failure)
    try:
        with held_back() as doubts:
            morning = _issued(fund, desk, cases)
    except InputError as error:
        return BookMorning(FAILED, str(error))
    # Each series on the shelf has told its own.
    told = set(map(data.find, statuses)) - {None}
    every = dict.fromkeys([*fund.doubts, *doubts])
    own = [x for x in every if data.find(x.values.get("about", [""])[0]) not in told]
    unsettled = [x.cause() for x in own if x.code in UNSETTLED]
    if unsettled and morning.status == OK:
        morning = replace(morning, status=PROVISIONAL, reason=" ".join(unsettled))
    return replace(morning, doubts=own)


def _issued(fund: Fund, desk: Desk, cases: list[tuple[int, float]]) -> BookMorning:
    shelf, data, _, statuses, _ = desk
    book = fund.book
    assert book is not None
    assert shelf.folder is not None
    kept = BookRecord(shelf.folder)
    kept.check_currency(book.currency)
    on_shelf = {data.find(x): x for x in statuses}
    sources = {
        x: data.find(book.pricing.source_of(x)) for x in legs_of(book.book.today.instruments)
    }
    rows = {x: on_shelf[y] for x, y in sources.items() if y and y in on_shelf}
    fit = _joint_fit(book, desk, rows)

    days = pd.Index(wall_clock(book.book.closes))
    origin = days[-1]
    kept.judge(book)
    before = kept.latest_before(origin)
    since = None if before is None else before["origin"].iloc[0]
    earlier: dict[str, Holdings] = {}
    for name in [] if before is None else before["holdings"].unique():
        holdings = kept.holdings(name)
        with suppress(InputError):  # the prices of a position that was sold may be gone
            earlier[name], _ = book.pricing.carried(holdings, since, origin, book.book.today)
    figures = {}
    of_limits = [(rules.steps_in(rules.HORIZON, days), rules.LEVEL)] if fund.nav else []
    for case in sorted({LEAD, *cases, *of_limits}):
        then = before.loc[case] if before is not None and case in before.index else None
        old = None if then is None else earlier.get(then["holdings"])
        figures[case] = _figures(book, fit, *case, then, old)
    table = pd.DataFrame.from_dict(figures, "index").rename_axis(["horizon", "level"])
    limits = limits_table(book, fit, fund.limits, fund.nav) if fund.limits else None
    lead = book.simulated(fit, *LEAD)
    by = ["group", "position"] if book.groups else ["position"]
    splits = {x: lead.split(rules.LEVEL, book.labels.by(x)) for x in by}
    status, reason = _status({x: statuses[x] for x in rows.values()}, fit)
    missed = [] if since is None else days[(days > since) & (days < origin)]
    new = _rows_to_issue(table, origin, book, fund.nav, status)
    kept.issue(new.assign(missed=" ".join(map(str, missed))), book.book.today)
    issued = _as_first_issued(kept.judged(), days)
    return BookMorning(status, reason, [], book, fund.nav, table, splits, limits, issued, since)


def _joint_fit(book: Portfolio, desk: Desk, rows: Mapping[str, str]) -> BookFit:
    """The law, from the shelf's own fits. What it lacks, such as a cross rate, is fitted anew."""
    shelf, data, recipe, _, given = desk
    fits: dict[str, Fit] = {}
    for name, row in rows.items():
        with suppress(InputError):  # its own row says why
            if (file := shelf.read(row)) is not None:
                fits[name] = fit_from(file)
    models = Counter(x.model for x in fits.values()).most_common(1)
    model = models[0][0] if models else AutoGARCH()
    events = data.events if data.events is not None else _events_of(fits)
    market = data.given_market if data.given_market is not None else data.has_own_market
    exogenous = data.exogenous if isinstance(data.exogenous, pd.DataFrame) else None
    beside = Beside(events if model.needs.events else None, exogenous, market)
    series = book.series(beside)
    ready = {x: y for x, y in fits.items() if y.model == model and _agrees(y, series, x)}
    # One seed for every morning, so that chance does not move the figures from day to day.
    options = {"random_seed": 0, **only(FitOptions, recipe.options if recipe else {})}
    options |= {x: given[x] for x in ("cores", "workers", "client") if given.get(x) is not None}
    return fit_book(
        model, series, options | {"progressbar": False, "calendar": book.calendar}, ready=ready
    )


def _events_of(fits: Mapping[str, Fit]) -> pd.DataFrame | None:
    """The fits' own calendars as one. A kind whose dates they all share is for every series."""
    rows = [
        (name, pd.Timestamp(first).normalize(), kind or schedule.default_kind)
        for name, fit in fits.items()
        if (schedule := fit.observed.events) is not None
        for first, kind in zip(schedule.table["first"], schedule.table["kind"], strict=True)
    ]
    if not rows:
        return None
    table = pd.DataFrame(rows, columns=["name", "date", "kind"]).drop_duplicates()
    is_common = table.groupby(["date", "kind"])["name"].transform("size") > max(len(fits) / 2, 1)
    is_shared = is_common.groupby(table["kind"]).transform("mean") > _MOSTLY
    return as_events(table.assign(name=table["name"].mask(is_shared), time="before the open"))


def _agrees(fit: Fit, series: BookSeries, name: str) -> bool:
    if name not in series.quoted:
        return False
    own, theirs = (x.iloc[-_COMPARED:] for x in (series.quoted[name].returns, fit.returns))
    # A vendor's rounding may change after a dividend, and a fit keeps the returns that it had.
    return own.index.equals(theirs.index) and np.allclose(own, theirs, 0, 0.05 * own.std() + 1e-9)


def _value_at_risk(simulated: Simulated, level: float) -> tuple[float, float]:
    """The VaR, and how much of it is owed to scheduled events."""
    risk = simulated.losses(level)[0]
    if not simulated.has_events:
        return risk, 0.0
    return risk, risk - replace(simulated, with_events=False).losses(level)[0]


def _figures(
    book: Portfolio, fit: BookFit, days: int, level: float, then: Any, old: Holdings | None
) -> dict[str, Any]:
    """One case's losses. `then` is its last row in the record, and `old` those holdings by now."""
    today = book.simulated(fit, days, level)
    risk, of_events = _value_at_risk(today, level)
    row = today.total(level).to_dict() | {
        "time": fit.ahead.dates_ahead(days, today.held)[-1],
        "volatility": float(today.profits().std()),
        "of_events": of_events,
        "scheduled": "; ".join(today.events()),
        "previous": np.nan if then is None else -then["value_at_risk"],
        "previous_amount": np.nan if then is None else then["amount"],
        **dict.fromkeys(CHANGES, np.nan),
    }
    if old is None:
        return row
    with suppress(InputError):  # a position that was sold may have no prices to fit
        untouched = book.simulated(fit, days, level, old)
        trades = 0.0
        if not old.is_like(today.holdings):
            # A sold name changes the scenarios, so both books are measured on the same ones.
            trades = replace(today, fit=untouched.fit).losses(level)[0] - untouched.losses(level)[0]
            of_events = _value_at_risk(untouched, level)[1]
        events = of_events + then["of_events"]
        row |= {
            "trades": trades,
            "events": events,
            "markets": risk - row["previous"] - trades - events,
        }
    return row


def _rows_to_issue(
    figures: pd.DataFrame, origin: Any, book: Portfolio, nav: float | None, status: str
) -> pd.DataFrame:
    rows = -figures[["value_at_risk", "expected_shortfall", "of_events"]] + 0.0
    return rows.assign(
        volatility=figures["volatility"],
        time=figures["time"],
        origin=origin,
        position="long",
        events=figures["scheduled"],
        status=status,
        amount=book.book.base,
        currency=book.currency,
        nav=np.nan if nav is None else nav,
    ).reset_index()


def _as_first_issued(rows: pd.DataFrame, days: pd.Index) -> pd.DataFrame:
    """The last year's days since the record began. One for which nothing was issued is blank."""
    lead = rows[
        (rows["horizon"] == LEAD[0]) & (rows["level"] == LEAD[1]) & (rows["correction"] == 0)
    ]
    judged = lead.dropna(subset="outcome").drop_duplicates("time").set_index("time")
    window = days[days > lead["origin"].min()][-rules.steps_in(rules.WINDOW, days) :]
    table = judged.reindex(window)[["value_at_risk", "outcome", "violation"]]
    return table.assign(violation=table["violation"].eq(True)).rename_axis("time")


def _status(of_series: Mapping[str, str], fit: BookFit) -> tuple[str, str]:
    """The gravest among the series that are held. The book does without a fit that has failed."""
    faults = {name: x for name, x in of_series.items() if x != OK}
    reason = " ".join(f"{name} {'has' if x == FAILED else 'is'} {x}." for name, x in faults.items())
    found = {PROVISIONAL if x == FAILED else x for x in faults.values()}
    if not fit.converged and NOT_CONVERGED not in found:
        found.add(NOT_CONVERGED)
        reason += " One of the book's own fits has not converged."
    return next((x for x in _GRAVEST_FIRST if x in found), OK), reason.strip()


def table_rows(
    morning: BookMorning, name: str, cases: list[tuple[int, float]], columns: pd.DataFrame
) -> pd.DataFrame:
    """The book's rows for the morning's table, which has these `columns`."""
    index = pd.MultiIndex.from_tuples([(name, *x) for x in cases], names=columns.index.names)
    texts = [x for x in columns if isinstance(columns[x].iloc[0], str)]
    row: dict[str, Any] = dict.fromkeys(texts, "") | {
        "status": morning.status,
        "reason": morning.reason,
        "position": "long",
        "change": "none",
        "new_returns": 0,
        "warnings": " ".join(x.text() for x in morning.doubts if not x.is_note),
        "notes": " ".join(x.cause() for x in morning.doubts if x.is_note),
        "codes": " ".join(dict.fromkeys(x.code for x in morning.doubts)),
    }
    if morning.book is None or morning.figures is None:
        return pd.DataFrame(row, index)
    limits = morning.limits
    book, figures = morning.book.book, morning.figures.loc[cases].set_axis(index)

    def as_return(losses: pd.Series, amount: Any = book.base) -> pd.Series:
        left = 1 - losses / amount
        return 100 * np.log(left.where(left > 0))

    for measure in ("value_at_risk", "expected_shortfall"):
        row[measure], row[f"{measure}_loss"] = as_return(figures[measure]), figures[measure]
        row[f"{measure}_lower"] = as_return(figures[f"{measure}_upper"])
        row[f"{measure}_upper"] = as_return(figures[f"{measure}_lower"])
    row |= {
        "time": figures["time"],
        "volatility": 100 * figures["volatility"] / book.base,
        "last_return": pd.Index(wall_clock(book.closes))[-1],
        "converged": morning.status != NOT_CONVERGED,
        "events": figures["scheduled"],
        "previous_value_at_risk": as_return(figures["previous"], figures["previous_amount"]),
        "previous_was": None if morning.since is None else "issued",
        "value_at_risk_change": figures["value_at_risk"] / figures["previous"] - 1,
        "amount": book.base,
        "currency": morning.book.currency,
        **{f"change_from_{x}": figures[x] for x in CHANGES},
        "broken_limits": "" if limits is None else "; ".join(limits.index[limits["broken"]]),
    }
    record = morning.record
    if record is not None and len(record) and pd.notna(record["outcome"].iloc[-1]):
        is_lead = pd.Series([x == LEAD for x in cases], index)
        row["last_outcome"] = as_return(-record["outcome"].iloc[-1] * is_lead).where(is_lead)
        row["violation"] = (is_lead & record["violation"].iloc[-1]).astype("boolean").where(is_lead)
    return pd.DataFrame(row, index)
