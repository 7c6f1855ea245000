"""What a file says twice must agree: a value with its factors, and a total with its lines."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...data.reading.roles import naming, words_of
from ...doubts.doubt import Doubt, warn
from ...errors import InputError
from .. import currencies
from . import units, words
from .lines import CASH, FUTURE, LOT, TOTAL, Line, currency_of_cash
from .units import Source
from .witness import Witness

_ROUNDING = 0.02  # between a value and its factors, which may be of different moments
_ACCRUED = 0.08  # the same for a bond, whose price is in percent
_RATE_DRIFT = 0.25  # between the file's exchange rate and that of the prices
_FAR_OFF = 3.0  # times, between the file's price and that of the prices


class Entry(NamedTuple):
    line: Line
    amount: float
    currency: str  # of its prices
    stated_in: str  # of a value; "" for the book's
    unit: float = 1.0  # see `units`


def entries_of(lines: Sequence[Line], role: str, source: Source) -> list[Entry]:
    """Each line's signed amount, from the column of this `role`."""
    witness = source.witness
    entries: list[Entry] = []
    possible: list[tuple[float, ...]] = []
    for line in lines:
        own, of_price = _currencies(line, witness)
        size = line.get("multiplier") if line.get("multiplier") > 0 else 1.0
        if size > 1 and line.kind != CASH:
            line.kind = FUTURE
        count, stated_in = line.get("quantity") * size, ""
        each: tuple[float, ...] = (1.0,)
        units.refuse_yields(line, source)
        if role == "weight":
            amount = line.get("weight")
        elif role == "quantity":
            if line.kind == FUTURE and "multiplier" not in line.numbers:
                raise _no_multiplier(line)
            amount = count * (1 if size != 1 else units.count_scale(line, source))
            each = units.units_of(line, own, of_price, source) if size >= 1 else each
        else:
            amount, stated_in = _value(line, count, own, of_price, role, source)
            own = own or currencies.named_in(line.cells.get("value"))
            each = (_unit_beside_value(line, amount, count, own, stated_in, source),)
        if math.isnan(amount):
            raise InputError(
                f"Line {line.number} has '' for {line.name!r}, where a number belongs. Correct or "
                "remove that line."
            )
        is_short = count < 0 or amount < 0
        if is_short and line.side > 0:
            raise InputError(
                f"Line {line.number} is long, but its amount is negative. Correct one."
            )
        entries.append(
            Entry(line, -abs(amount) if is_short or line.side < 0 else amount, own, stated_in)
        )
        possible.append(each)
    if any(len(x) > 1 for x in possible):
        worths = [
            x.amount * witness.price(x.line.name) * witness.rate(x.currency, witness.currency)
            for x in entries
        ]
        possible = [(x,) for x in units.settled(lines, worths, possible, source)]
    return [x._replace(unit=unit) for x, (unit,) in zip(entries, possible, strict=True)]


def _currencies(line: Line, witness: Witness) -> tuple[str, str]:
    """The currency of a line's series, and that of its own price."""
    stated = line.cells.get("currency", "")
    stated = (
        currencies.code_in(stated) or stated or currencies.named_in(line.cells.get("local_value"))
    )
    shown = currencies.named_in(line.cells.get("price"))
    if line.cells.get("price", "").endswith("p") and not shown:
        shown = "GBp"
    if line.kind == CASH:
        stated = (
            currency_of_cash(line.name) or stated or currencies.named_in(line.cells.get("value"))
        )
    own = witness.currencies.get(line.name) or stated or shown
    other = currencies.code_in(line.cells.get("other_currency", ""))
    if line.kind == CASH:
        return own, other or currencies.code_in(line.cells.get("currency", "")) or own
    return own, other or shown or stated or own


def _no_multiplier(line: Line) -> InputError:
    return InputError(
        f"{line} is a future, and its exposure is not known. Add a column called multiplier, or "
        "one called notional."
    )


def _value(
    line: Line, count: float, own: str, of_price: str, role: str, source: Source
) -> tuple[float, str]:
    """A line's value or exposure, and the currency in which that is stated."""
    witness, heading = source.witness, source.columns[role].heading
    value, price = line.get("value") * source.scale, line.get("price")
    if line.kind == FUTURE and "multiplier" in line.numbers and not math.isnan(count):
        if not math.isnan(price):
            return count * price, of_price
        return count * witness.price(line.name, line.date), own
    if "exposure" in line.numbers and (line.kind == FUTURE or math.isnan(value) or not value):
        line.kind = FUTURE if "value" in line.numbers and line.get("exposure") else line.kind
        value = line.get("exposure") * source.scale
        if line.kind == FUTURE:
            price = count = math.nan
    elif line.kind == FUTURE and (not value or "quantity" in line.numbers):
        raise _no_multiplier(line)
    said = currencies.named_in(line.cells.get("value")) or currencies.named_in(heading)
    said = said or (own if words_of(heading) & words.LOCAL else "")
    said = said or (witness.currency if words_of(heading) & words.BASE else "")
    if line.kind == CASH:
        if math.isnan(value):
            return count, own
        price = 1.0 if of_price == own and own not in ("", witness.currency) else math.nan
    if math.isnan(value):
        scales = units.price_scales(line, price, source)
        return count * price * scales[0] if len(scales) == 1 else math.nan, of_price
    if math.isnan(count * price):
        if "quantity" not in line.numbers:
            value *= units.count_scale(line, source)
        return value, said or (
            of_price if of_price != own else _guessed(line, value, count, own, witness)
        )
    sizes = abs(count * price) / source.scale, abs(value) / source.scale
    return value, _agreeing(line, *sizes, of_price, said, witness)


def _unit_beside_value(
    line: Line, value: float, count: float, own: str, stated_in: str, source: Source
) -> float:
    """The unit for later trades. A price far from the market's is of another security."""
    witness = source.witness
    if line.kind == CASH or not abs(count) > 0:
        return 1.0
    worth = abs(value / count) * witness.rate(stated_in or witness.currency, own, line.date)
    if unit := units.unit_by_value(line, worth, own, source):
        return unit
    usual = witness.price(line.name, line.date)
    price = line.get("price") * witness.rate(_currencies(line, witness)[1], own, line.date)
    if (
        price > 0
        and not any(1 / _FAR_OFF < x / usual < _FAR_OFF for x in (price, worth))
        and usual > 0
    ):
        warn([Doubt("price_differs", name=line.name, stated=price, known=usual)])
    return 1.0


def _agreeing(
    line: Line, product: float, value: float, own: str, said: str, witness: Witness
) -> str:
    """The currency in which a value is the product of its factors."""
    slack = 0.51 + 0.005 * abs(line.get("quantity"))

    def near(factor: float, share: float) -> bool:
        return abs(product * factor - value) <= share * value + slack * max(factor, 1)

    if near(1, _ROUNDING) and (not said or own in ("", said)):
        return said or own
    if own in ("", said or witness.currency) or not witness.currency:
        if near(0.01, _ACCRUED):  # a price in percent, or in pence
            return said or currencies.HUNDREDTHS.get(own, own)
    else:
        target = said or witness.currency
        rate = witness.rate(own, target, line.date)
        if math.isnan(rate) or near(rate, _RATE_DRIFT) or near(rate / 100, _RATE_DRIFT):
            return target  # a rate that is missing is refused later, by its name
        if not said and near(0.01, _ACCRUED):
            return currencies.HUNDREDTHS.get(own, own)
    found = f"{product:,.2f} {own}".rstrip()
    cause = "Add a column for its multiplier or its currency, or correct the line."
    raise InputError(
        f"{line} does not add up: quantity times price is {found}, "
        f"and its value is {value:,.2f}. {cause} To trust the values alone, set "
        f"{naming('price', None)}."
    )


def _guessed(line: Line, value: float, count: float, own: str, witness: Witness) -> str:
    """The currency of a value that has no price beside it, by the market's price."""
    if currencies.in_whole_units(own)[0] in ("", witness.currency) or not witness.currency:
        return ""
    rate = witness.rate(own, witness.currency, line.date)
    local = abs(count * witness.price(line.name, line.date))
    with np.errstate(all="ignore"):
        gaps = np.abs(np.log(abs(value) / (local * np.array([1, rate]))))
    if gaps.min() < _RATE_DRIFT and gaps.max() > max(3 * gaps.min(), _ROUNDING):
        return own if gaps.argmin() == 0 else ""
    warn([Doubt("value_currency", currency=witness.currency)])
    return ""


def without_lots(entries: Sequence[Entry]) -> list[Entry]:
    """The entries, less the lots of a position that has a line of its own."""
    by_name = defaultdict(list)
    for entry in entries:
        by_name[entry.line.name, entry.line.date].append(entry)
    dropped = set()
    for (name, _), own in by_name.items():
        lots, whole = ([x for x in own if (x.line.kind == LOT) == lot] for lot in (True, False))
        amounts = np.abs([x.amount for x in own])
        if lots and whole:
            sums = [sum(x.amount for x in each) for each in (lots, whole)]
            if not math.isclose(*sums, rel_tol=1e-3, abs_tol=0.5 * len(own)):
                raise InputError(
                    f"{whole[0].line} has {sums[1]:,.2f}, and its lots add up to {sums[0]:,.2f}. "
                    "Keep the lots, or their sum."
                )
            dropped |= {x.line.number for x in lots}
        elif len(own) > 2 and math.isclose(2 * amounts.max(), amounts.sum(), rel_tol=1e-4):
            warn([Doubt("counted_twice", name=name, line=own[amounts.argmax()].line.number)])
    return [x for x in entries if x.line.number not in dropped]


def check_totals(
    lines: Sequence[Line], entries: Sequence[Entry], role: str, witness: Witness
) -> None:
    """Each total must be the sum of a run of lines next to it, or of those in one currency."""
    totals = [x for x in lines if x.kind == TOTAL and role in x.numbers]
    if not totals:
        return
    places = np.array([x.line.number for x in entries])
    stated = np.nan_to_num([x.line.get(role) for x in entries])
    signed = np.abs(stated) * np.sign([x.amount for x in entries])
    rates = [witness.rate(x.stated_in, witness.currency, x.line.date) for x in entries]
    codes = np.array([x.currency for x in entries])
    for total in totals:
        wanted = total.get(role)
        code = total.cells.get("currency")
        # A run starts at the top or after another total, and ends here; or it starts here.
        edges = [0, *(x.number for x in totals), math.inf]
        runs = [(places > min(x, total.number)) & (places < max(x, total.number)) for x in edges]
        runs += [np.ones(len(places), dtype=bool), *(run & (codes == code) for run in runs)]
        forms = [(stated, 0.001), (signed, 0.001)]
        if any(x != 1 for x in rates):
            forms.append((signed * rates, _RATE_DRIFT / 5))
        unit = 0.51 if role != "weight" else 0.006 * max(abs(wanted), 1) / 100
        if not any(
            not abs(amounts[run].sum() - wanted)
            > share * np.abs(amounts[run]).sum() + unit * run.sum()
            for run in runs
            for amounts, share in forms
            if run.any()
        ):
            raise InputError(
                f"The positions add up to {signed.sum():,.2f}, and the total in line "
                f"{total.number} is {wanted:,.2f}. A line may be missing or doubled. Correct the "
                "file, or remove that total."
            )
