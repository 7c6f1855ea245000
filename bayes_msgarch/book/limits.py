"""A table of limits, and how much of each a book uses."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..data.dates import DAY, period_of
from ..data.reading import number_cells
from ..data.reading.files import tables_under
from ..data.reading.options import read_options
from ..data.reading.roles import Role, phrases, words_of
from ..data.reading.table import Column, Table
from ..data.reading.vocabulary import fold, scale_of
from ..document.words import capital, confidence
from ..doubts.doubt import Doubt, warn
from ..errors import InputError, inside
from ..risk.levels import check_levels
from ..risk.reliance import MEASURES
from . import currencies, rules
from .fit import BookFit
from .holdings.amounts import SCALE_IN_TITLE
from .holdings.words import currencies_in
from .pricing import SIDES, Holdings, exposures_by_side

if TYPE_CHECKING:
    from .portfolio import Portfolio

_ROLES = {
    "measure": Role(phrases("measure, metric, limit type, type, kind, what, risk"), whole=True),
    "limit": Role(
        phrases("limit, max, maximum, threshold, cap, amount"),
        never=frozenset(phrases("type, lower, min, minimum, floor")),
    ),
    "by": Role(phrases("by, column, dimension, split, scope"), whole=True),
    "group": Role(phrases("group, name, entry, value, for"), whole=True),
    "level": Role(phrases("level, confidence, confidence level"), whole=True),
    "horizon": Role(phrases("horizon, days, horizon days"), whole=True),
}
_MEASURES = {
    "value_at_risk": r"var|value at risk",
    "expected_shortfall": r"es|cvar|expected shortfall",
    **{side: rf"{side}( exposure)?" for side in SIDES},
    "gross": r"gross( exposure)?|exposure",
}
_USUAL_LEVELS = {"value_at_risk": 0.01, "expected_shortfall": 0.025}
_DAYS = re.compile(r"(?i)(\d+)[ -]?d(ays?)?\b")
_LEVELS = re.compile(r"\d+(?:[.,]\d+)? ?%?")
_SHORTENED = re.compile(r"(?i)(.*\d) ?(k|m|mn|mm|bn|thousand|million|billion)")
_TIMES, _POINTS = re.compile(r"(?i)(.*\d) ?x"), re.compile(r"(?i)\bbps?\b|(?<=\d)bps?\b")
_WHOLE = phrases("fund, the fund, book, portfolio, total, all")
_REMARKS = set(
    phrases(
        "name, note, notes, comment, comments, remark, remarks, description, source, owner, id, no"
    )
)
_EACH = ("", "each", "any", "every")
_FEW_UNITS, _LARGE_FUND = 1000, 100_000  # no such fund has a limit of so little money
_MOST_LEVERAGE, _LEAST_CONFIDENCE = 5, 80


@dataclass(frozen=True)
class Limit:
    measure: str
    size: float
    is_share: bool  # of the NAV
    by: str = ""  # a column of the holdings, or none for the whole fund
    group: str = ""  # or none for each of them
    level: float = math.nan
    horizon: int = 1  # business days


def all_limits(book: Portfolio, options: Mapping[str, Any]) -> list[Limit]:
    """The rule's own limit if there is a `nav`, and then those of the table of `limits`."""
    nav, given, usual = options.get("nav"), options.get("var_limit"), []
    if nav is not None and period_of(book.book.moves.index) != DAY:
        raise InputError("The rules for a fund's NAV are for daily prices. Leave nav out.")
    if nav is not None:
        share = rules.var_limit(given, rules.HORIZON, False)
        usual = [Limit("value_at_risk", share, True, level=rules.LEVEL, horizon=rules.HORIZON)]
    elif given is not None:
        raise InputError("var_limit needs the net asset value, as nav (--nav).")
    own = read_limits(options.get("limits"), book, nav)
    if given is None:  # a table's own limit on that figure takes the usual one's place
        usual = [
            x for x in usual if not any(replace(y, size=x.size, is_share=True) == x for y in own)
        ]
    return usual + own


def read_limits(given: Any, book: Portfolio, nav: float | None) -> list[Limit]:
    if given is None:
        return []
    with inside("the table of limits" if isinstance(given, pd.DataFrame) else str(given)):
        limits = []
        for table in tables_under(given, read_options(True), _has_limits):
            limits += _limits_of(table, _columns(table), book, nav or book.book.net)
        if not limits:
            raise InputError(
                "It needs a header with the columns measure and limit, and a row such as "
                "VaR,2% under it."
            )
    return limits


def _has_limits(table: Table) -> bool:
    return {"measure", "limit"} <= _columns(table).keys()


def _columns(table: Table) -> dict[str, Column]:
    found: dict[str, Column] = {}
    for name, role in _ROLES.items():
        if fitting := role.among(x for x in table.columns if x not in found.values()):
            found[name] = fitting[0]
    return found


def _names_groups(column: Column, book: Portfolio) -> bool:
    """Whether a further column is one of the holdings' own, such as "sector"."""
    heading = fold(column.heading)
    if heading in ("position", "underlying"):
        return True
    if heading == "type":  # which may as well say that a limit is hard or soft
        return {*map(fold, column.texts())} <= {"", *map(fold, book.labels.by(heading))}
    return heading in book.labels.own_headings and not book.labels.is_by_currency(heading)


def _limits_of(
    table: Table, columns: dict[str, Column], book: Portfolio, nav: float
) -> list[Limit]:
    table.check_widths(np.arange(len(table)))
    others = [x for x in table.columns if x not in columns.values() and any(x.texts())]
    named = [x for x in others if _names_groups(x, book)]
    for column in (x for x in others if x not in named):
        is_unit = set(column.texts()) <= {"", book.currency}
        if words_of(column.heading) and not (is_unit or words_of(column.heading) & _REMARKS):
            raise InputError(
                f"What the column {column.name!r} does to the limits is not known. Name any group "
                "under by and group, or call that column note."
            )
    in_titles = [x[0] for x in map(SCALE_IN_TITLE.search, table.titles) if x]
    heading = " ".join([columns["limit"].heading, *in_titles])
    limits = []
    for row, line in enumerate(table.lines.tolist()):
        cells = {name: x.text(row) for name, x in columns.items()}
        first = cells["measure"] if cells["limit"] else table.columns[0].text(row)
        if first.startswith("#") or not (cells["measure"] or cells["limit"]):
            continue
        with inside(f"Line {line}"):
            scopes = [(x.heading, x.text(row)) for x in named if x.text(row)]
            if cells.get("by") or cells.get("group"):
                scopes.append((cells.get("by", ""), cells.get("group", "")))
            if len(scopes) > 1:
                raise InputError("It names two groups. Give each a line.")
            limit = _measured(cells)
            if scopes:
                limit = _scoped(limit, *scopes[0], book, line)
            limits.append(_sized(limit, cells["limit"], heading, nav, book.currency))
    return limits


def _measured(cells: dict[str, str]) -> Limit:
    """A limit without its size. A measure may have its level and horizon, as in "VaR 99% 10d"."""
    text = cells["measure"]
    days = _DAYS.search(text)
    text = _DAYS.sub(" ", text)
    words = fold(_LEVELS.sub(" ", text))
    measure = next((name for name, x in _MEASURES.items() if re.fullmatch(x, words)), None)
    if measure is None:
        raise InputError(
            f"The measure {cells['measure']!r} is not known. Write VaR, ES, or gross, net, long or "
            "short exposure."
        )
    if measure in SIDES:
        return Limit(measure, math.nan, False)
    levels = {_level(x) for x in (cells.get("level"), *_LEVELS.findall(text)) if x}
    stated = (cells.get("horizon"), days[1] if days else "")
    horizons = {_number(_DAYS.sub(r"\1", x)) for x in stated if x}
    if len(levels) > 1 or len(horizons) > 1:
        raise InputError("It has two levels or two horizons. Give one of each.")
    tail, horizon = max(levels, default=_USUAL_LEVELS[measure]), max(horizons, default=1)
    if horizon < 1 or horizon % 1:
        raise InputError(f"The horizon must be a whole number of days, and not {horizon:g}.")
    return Limit(measure, math.nan, False, level=tail, horizon=int(horizon))


def _level(text: str) -> float:
    value = _number(text)
    if 1 <= value < _LEAST_CONFIDENCE and "%" not in text:
        raise InputError(f"{value:g} may be a level or a horizon. Write {value:g}% or {value:g}d.")
    return float(check_levels(value / 100 if value >= 1 or "%" in text else value)[0])


def _number(text: str) -> float:
    readings = set(number_cells.readings(text.strip()).values())
    if len(readings) > 1 and re.search(r"[.,]000\D*$", text):  # nobody writes 2.000 for 2
        return max(readings, key=abs)
    if len(readings) != 1:
        remedy = "Write it without a mark between thousands" if readings else "Write a number"
        raise InputError(f"What {text!r} stands for is not clear. {remedy}.")
    return readings.pop()


def _scoped(limit: Limit, by: str, group: str, book: Portfolio, line: int) -> Limit:
    if by and not group and by not in book.labels:  # such as a scope of "Technology"
        by, group = "", by
    if fold(by or group) in _WHOLE and by not in book.labels and fold(group) in ("", *_WHOLE):
        return limit
    if not by:
        by = book.labels.column_with(group) or "position"  # such as one that has been sold
    groups = {fold(x): x for x in book.labels.by(by)}
    if fold(group) in _EACH or (fold(group) == "all" and "all" not in groups):
        return replace(limit, by=by)
    if fold(group) not in groups:
        close = difflib.get_close_matches(group, groups.values(), 1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        warn([Doubt("limit_unused", group=repr(group), by=by, line=line, hint=hint)])
    return replace(limit, by=by, group=groups.get(fold(group), group))


def _sized(limit: Limit, text: str, heading: str, nav: float, currency: str) -> Limit:
    named = currencies.named_in(f"{text} {heading}")
    if named and currency and named != currency:
        raise InputError(f"The limit is in {named}, and the book in {currency}. Give it in that.")
    text = re.sub(r"(?i)^(<=?|≤|±|\+/-) ?| ?(of )?nav$", "", text)
    if times := _TIMES.fullmatch(text):
        text = f"{100 * _number(times[1]):.6f}%"
    elif _POINTS.search(f"{text} {heading}") and "%" not in text:
        text = f"{_number(_POINTS.sub('', text)) / 100:.6f}%"
    scale = scale_of(heading)
    if shortened := _SHORTENED.fullmatch(text):
        text, scale = shortened[1], scale_of(re.sub(r"(?i)^m$", "mn", shortened[2]))
    size = _number(text)
    if size < 0 and limit.measure in ("net", "long", "gross"):
        raise InputError("A limit is the largest size that is allowed, so it cannot be negative.")
    scale = 1 if "%" in text else scale
    size, is_money = abs(size) * scale, bool(named or scale > 1 or re.search("[$]", text))
    is_leverage = limit.measure in ("gross", "long") and not limit.by and size <= _MOST_LEVERAGE
    if "%" in text or ("%" in heading and size > 1):
        size, is_share = size / 100, True
    elif "%" in heading and 0 < size <= 1:
        raise InputError(f"The limit {text} may be {size:g}% or {size:.0%}. Add a percent sign.")
    elif is_money or (size > 1 and not is_leverage and (size >= _FEW_UNITS or nav < _LARGE_FUND)):
        is_share = False
    elif size < 1 or is_leverage or ("nav" in words_of(heading) and size == 1):
        is_share = True
    else:
        raise InputError(
            f"The limit {text} may be money or percent. Write {text}%, or its currency."
        )
    if is_share and not nav > 0:
        raise InputError("This limit is a share of the NAV, which is not known. Give nav (--nav).")
    return replace(limit, size=size, is_share=is_share)


def _in_each_currency(
    holdings: Holdings, labels: pd.Series, own: str
) -> tuple[pd.Series, pd.Series]:
    """Each position's currency and its worth, or the exposure of a contract on an exchange rate."""
    labels, amounts, exposures = labels.copy(), holdings.worth, holdings.exposures
    for name, instrument in holdings.instruments.items():
        pair = currencies_in(instrument.series[0]) if instrument.series else ()
        if len(pair) == 2:
            labels[name] = pair[1] if pair[0] == own else pair[0]
            amounts[name] = -exposures[name] if pair[0] == own else exposures[name]
    return labels, amounts


def limits_table(
    book: Portfolio, fit: BookFit, limits: Sequence[Limit], nav: float | None
) -> pd.DataFrame:
    """A row for each limit, and for each group that it is for."""
    holdings, days = book.book.today, book.book.moves.index
    whole, period = nav or book.book.net, period_of(days)

    @cache
    def simulated(horizon: int, level: float) -> Any:
        return book.simulated(fit, rules.steps_in(horizon, days), level)

    rows = []
    for limit in limits:
        labels = book.labels.by(limit.by) if limit.by else pd.Series("", holdings.values.index)
        amounts = holdings.exposures
        if limit.measure in SIDES and book.labels.is_by_currency(limit.by):
            labels, amounts = _in_each_currency(holdings, labels, book.currency)
        places = labels.groupby(labels.to_numpy(), sort=False).indices
        for group in [limit.group] if limit.group else labels.unique():
            members = places.get(group, np.arange(0))
            if limit.measure in SIDES:
                amount = exposures_by_side(amounts.iloc[members])[limit.measure]
                what = f"{limit.measure} exposure"
            else:
                losses = simulated(limit.horizon, limit.level).alone(members, limit.level)
                amount = losses[list(MEASURES).index(limit.measure)]
                span = f"{limit.horizon}-{period}"
                what = f"{span} {confidence(limit.level)} {MEASURES[limit.measure]}"
            size = limit.size * (whole if limit.is_share else 1)
            used = abs(amount) if limit.measure in SIDES else max(amount, 0.0)
            rows.append(
                {
                    "name": f"{capital(what)} of {group or 'the fund'}",
                    "measure": limit.measure,
                    "by": limit.by,
                    "group": group,
                    "level": limit.level,
                    "horizon": math.nan if limit.measure in SIDES else limit.horizon,
                    "amount": amount,
                    "limit": size,
                    "share_of_nav": amount / whole if whole > 0 else math.nan,
                    "use": used / size if size else (math.inf if used else 0.0),
                    "broken": bool(used > size * (1 + 1e-9)),
                }
            )
    return pd.DataFrame(rows).set_index("name")
