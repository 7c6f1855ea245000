"""What a file says twice must agree: a value with its factors, and a total with its lines."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...doubts.doubt import Doubt, warn
from ...errors import InputError
from .. import currencies
from . import words
from .lines import CASH, FUTURE, LOT, TOTAL, Line
from .table import words_of

_ROUNDING = 0.02  # between a value and its factors, which may be of different moments
_ACCRUED = 0.08  # the same for a bond, whose price is in percent
_RATE_DRIFT = 0.25  # between the file's exchange rate and that of the prices
_FAR_OFF = 3.0  # times, between the file's price and that of the prices


@dataclass(frozen=True)
class Witness:
    """What is known from outside the file. Both functions give NaN where nothing is."""

    currency: str  # the book's
    known: Callable[[str], bool]
    currencies: Mapping[str, str] = field(default_factory=dict)  # of the names' prices
    price: Callable[[str, Any], float] = lambda *_: math.nan  # by name and day
    cross: Callable[[str, str, Any], float] = lambda *_: math.nan  # from, to and day

    def rate(self, own: str, other: str, day: Any) -> float:
        return self.cross(own, other, day) if own and other and own != other else 1.0


class Entry(NamedTuple):
    line: Line
    amount: float
    currency: str  # of its prices
    stated_in: str  # of a value; "" for the book's


def entry_of(line: Line, kind: str, heading: str, witness: Witness) -> Entry:
    """A line's signed amount, of this `kind`, which stands under this `heading`."""
    shown = {role: currencies.named_in(line.cells.get(role)) for role in ("price", "value")}
    own = witness.currencies.get(line.name) or str(line.cells.get("currency", shown["price"]))
    own = own or currencies.named_in(line.cells.get("local_value"))
    if line.kind == CASH:
        own = own or currencies.named_in(line.name) or shown["value"]
    size = line.get("multiplier") if line.get("multiplier") > 0 else 1.0
    units = line.get("quantity") * size
    if size > 1 and line.kind != CASH:
        line.kind = FUTURE
    if kind == "values":
        amount, stated_in = _value(line, units, own, heading, witness)
        own = own or shown["value"]
    else:
        amount, stated_in = units if kind == "quantities" else line.get("weight"), ""
        if line.kind == FUTURE and kind == "quantities" and "multiplier" not in line.numbers:
            raise _no_multiplier(line)
    if math.isnan(amount):
        raise InputError(
            f"Line {line.number} has '' for {line.name!r}, where a number belongs. Correct or "
            "remove that line."
        )
    short = units < 0 or amount < 0
    if short and line.side > 0:
        raise InputError(f"Line {line.number} is long, but its amount is negative. Correct one.")
    return Entry(line, -abs(amount) if short or line.side < 0 else amount, own, stated_in)


def scale_of(heading: str) -> float:
    """What a 1 stands for, under a heading such as "Value ($000)"."""
    return max(words.SCALES.get(x, 1.0) for x in (*words_of(heading), ""))


def _no_multiplier(line: Line) -> InputError:
    return InputError(
        f"{line} is a future, and its exposure is not known. Add a column called multiplier, or "
        "one called notional."
    )


def _value(line: Line, units: float, own: str, heading: str, witness: Witness) -> tuple[float, str]:
    """A line's value or exposure, and the currency in which that is stated."""
    value, price = line.get("value") * scale_of(heading), line.get("price")
    of_price = str(line.cells.get("other_currency", own))
    if line.kind == FUTURE and "multiplier" in line.numbers and not math.isnan(units):
        if not math.isnan(price):
            return units * price, of_price
        return units * witness.price(line.name, line.date), own
    if "exposure" in line.numbers and (line.kind == FUTURE or math.isnan(value) or not value):
        line.kind = FUTURE if "value" in line.numbers and line.get("exposure") else line.kind
        value = line.get("exposure") * scale_of(heading)
        price = math.nan if line.kind == FUTURE else price
        units = math.nan if line.kind == FUTURE else units
    elif line.kind == FUTURE and (not value or "quantity" in line.numbers):
        raise _no_multiplier(line)
    said = currencies.named_in(line.cells.get("value")) or currencies.named_in(heading)
    said = said or (own if words_of(heading) & words.LOCAL else "")
    said = said or (witness.currency if words_of(heading) & words.BASE else "")
    if line.kind == CASH:
        price = 1.0
        if of_price != own or of_price in ("", witness.currency) or math.isnan(units):
            if math.isnan(value):
                return units, own
            return value, said or (
                of_price if of_price != own else _guessed(line, value, units, own, witness)
            )
    if math.isnan(value):
        return units * price, of_price
    if math.isnan(units * price):
        return value, said or (
            of_price if of_price != own else _guessed(line, value, units, own, witness)
        )
    _check_price(line, price * witness.rate(of_price, own, line.date), witness)
    sizes = abs(units * price) / scale_of(heading), abs(value) / scale_of(heading)
    return value, _agreeing(line, *sizes, of_price, said, witness)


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
            return said or own.replace("GBp", "GBP").replace("GBX", "GBP")
    else:
        target = said or witness.currency
        rate = witness.rate(own, target, line.date)
        if math.isnan(rate) or near(rate, _RATE_DRIFT) or near(rate / 100, _RATE_DRIFT):
            return target  # a rate that is missing is refused later, by its name
        if not said and near(0.01, _ACCRUED):
            return "GBP" if own in currencies.PENCE else own
    found = f"{product:,.2f} {own}".rstrip()
    cause = "Add a column for its multiplier or its currency, or correct the line."
    raise InputError(
        f"{line} does not add up: quantity times price is {found}, "
        f"and its value is {value:,.2f}. {cause} To trust the values alone, set "
        'columns={"price": None} (--columns price=).'
    )


def _check_price(line: Line, price: float, witness: Witness) -> None:
    """A price far from the market's is of another security, or in another currency."""
    if line.kind == CASH or not price > 0:
        return
    usual = witness.price(line.name, line.date)
    if abs(math.log(price / usual)) > math.log(_FAR_OFF):
        warn([Doubt("price_differs", name=line.name, stated=price, known=usual)])


def _guessed(line: Line, value: float, units: float, own: str, witness: Witness) -> str:
    """The currency of a value that has no price beside it, by the market's price."""
    if own in ("", witness.currency) or not witness.currency:
        return ""
    rate = witness.rate(own, witness.currency, line.date)
    local = abs(units * witness.price(line.name, line.date))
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
