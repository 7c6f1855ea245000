"""Which column holds a series' prices or returns."""

from __future__ import annotations

import itertools

import numpy as np

from ...errors import InputError, SeveralSeriesError
from . import vocabulary
from .fields import Field, wanders
from .options import FileOptions, option
from .table import TOP, labels_of
from .vocabulary import ADJUSTED, CHANGE, CLOSE, LAST, PRICE, QUOTE, RETURN, UNFIT, UNKNOWN

_CLOSE_ENOUGH = 0.2  # of a move; returns may be rounded, or include dividends


def choose_values(fields: list[Field], options: FileOptions, needs_prices: bool) -> Field:
    """The best of some fields, by the order of `vocabulary.rank`."""

    def merit(field: Field) -> float:
        if options["holds"] not in (None, "prices", "yields") and field.rank in (RETURN, CHANGE):
            return field.rank - 10
        return PRICE + 0.5 if needs_prices and field.rank == QUOTE else field.rank

    is_named = options["column"] is not None
    candidates = [x for x in fields if is_named or x.rank != UNFIT]
    if not candidates:
        names = [x.name for x in fields]
        remedy = f"Choose one with {option('column', *names[:8])}" if names else "Add one"
        raise InputError(f"It has no column of closing prices or returns. {remedy}.")
    top = min(map(merit, candidates))
    best = [x for x in candidates if merit(x) == top]
    if needs_prices and top == RETURN:  # a level under its series' name is then the price
        levels = [x for x in candidates if x.rank == UNKNOWN and wanders(x.column.numbers)]
        best = [x for x in levels if is_of(best[0], x)] or levels or best
    if len(best) > 1 and top == UNKNOWN:  # such as the number of decimals beside a bank's rate
        best = [x for x in best if len(set(x.column.sample)) > 1] or best
    if len(best) > 1:
        names = labels_of([x.column for x in best])
        more = f", or one of {len(names) - 8} more" if len(names) > 8 else ""
        raise SeveralSeriesError(
            "It has several columns that could be the prices. Choose one with "
            f"{option('column', *names[:8])}{more}."
        )
    if not is_named and CLOSE <= top <= PRICE:
        _refuse_hidden_adjustment(best[0], candidates)
    closes = [x for x in candidates if x.rank == CLOSE]
    if top != ADJUSTED or len(closes) != 1:
        return best[0]
    adjusted, plain = best[0].column.numbers, closes[0].column.numbers
    filled = [np.count_nonzero(~np.isnan(x)) for x in (adjusted, plain)]
    if filled[0] < 0.9 * filled[1]:
        raise InputError(
            f"The adjusted close has {filled[0]} values, and the close has {filled[1]}. Choose one "
            f"with {option('column', best[0].name, closes[0].name)}."
        )
    return closes[0] if np.array_equal(adjusted, plain, equal_nan=True) else best[0]


def _is_adjustment(other: np.ndarray, close: np.ndarray) -> bool:
    """Whether `other` moves with the close, except on the few days of a split or dividend."""
    both = (other > 0) & (close > 0)
    if both.sum() < 10:
        return False
    ratio = np.log(other[both] / close[both])
    steps = np.abs(np.diff(ratio))
    moves = np.abs(np.diff(np.log(close[both])))
    follows = np.median(steps) < 0.05 * np.median(moves)
    jumps = steps.max() > max(1e-3, 10 * np.median(steps))
    return bool(follows and jumps and np.abs(ratio).min() < np.log(50))


def _refuse_hidden_adjustment(close: Field, candidates: list[Field]) -> None:
    """Refuses a close that another column seems to adjust: "adjusted" has too many spellings."""
    for other in candidates:
        if other is close or other.rank not in (LAST, PRICE, UNKNOWN):
            continue
        is_raw = vocabulary.mentions([other.label], vocabulary.RAW)
        if not is_raw and _is_adjustment(other.column.numbers, close.column.numbers):
            raise InputError(
                f"The column {other.name!r} follows {close.name!r} except on a few days, so one of "
                "them may be adjusted for splits or dividends. Choose one with "
                f"{option('column', other.name, close.name)}."
            )


def is_of(returns: Field, prices: Field) -> bool:
    """Whether one column holds the returns of another."""
    return min(_misfits(returns, prices).values()) < _CLOSE_ENOUGH


def kind_of_returns(returns: Field, prices: Field) -> str | None:
    """Whether one column holds the "simple" or the "log" returns of another, if the digits tell."""
    misfits = _misfits(returns, prices)
    best, other = sorted(misfits, key=misfits.__getitem__)
    return best if misfits[best] < min(_CLOSE_ENOUGH, misfits[other] / 3) else None


def _misfits(returns: Field, prices: Field) -> dict[str, float]:
    """How far the returns typically are from each kind of the prices' own, as a share of a move."""
    given, levels = returns.column.numbers[:TOP], prices.column.numbers[:TOP]
    misfits = {"simple": np.inf, "log": np.inf}
    for step, unit in itertools.product((1, -1), (1, 100)):  # either order, and either unit
        with np.errstate(all="ignore"):
            logs = np.diff(np.log(levels[::step]))
        for kind, own in (("simple", np.expm1(logs)), ("log", logs)):
            gaps = np.abs(given[::step][1:] / unit - own)
            if (known := np.isfinite(gaps) & (own != 0)).sum() >= 5:
                misfits[kind] = min(misfits[kind], np.median(gaps[known] / np.abs(own[known])))
    return misfits
