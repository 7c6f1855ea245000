"""A currency forward as two legs of cash."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from ...data.reading.vocabulary import fold, scale_of
from ...errors import InputError
from .. import currencies
from ..instruments import FORWARD
from ..positions import Terms
from . import words
from .lines import Line
from .source import Source

_CANCEL = 0.15  # legs whose sum is below this share of their sizes belong together
_RATE_AGREES = 1.5  # times, between a contract's rate and today's


def with_legs(lines: list[Line], source: Source, notes: list[str]) -> list[Line]:
    """The lines, with one for each currency in the place of each forward."""
    together = defaultdict(list)
    for line in lines:
        if line.kind == FORWARD:
            is_named = len(_currencies(line)) == 2
            together[line.date, line.name if is_named else ""].append(line)
    legs = {}
    for each in together.values():
        are_legs = _are_legs(each, source)
        for line in each:
            if are_legs:
                legs[id(line)] = [_leg(line, _own(line), _amount(line, source, True))]
            else:
                legs[id(line)] = _both_legs(line, source, notes)
    return [x for line in lines for x in legs.get(id(line), [line])]


def _currencies(line: Line) -> tuple[str, ...]:
    named = map(words.currencies_in, [line.cells.get("underlying", ""), *line.names])
    return next(filter(None, named), ())


def _own(line: Line) -> str:
    """The currency of a line that is one leg."""
    named = _currencies(line)
    return named[0] if len(named) == 1 else line.currency


def _amount(line: Line, source: Source, is_leg: bool = False) -> float:
    """How much of its currency a line buys. Only a leg's value is that, and not its profit."""
    size = line.get("multiplier") if line.get("multiplier") > 0 else 1.0
    if "quantity" in line.numbers:
        amount = line.get("quantity") * size * scale_of(source.heading("quantity"))
    elif "exposure" in line.numbers:
        amount = line.get("exposure") * scale_of(source.heading("exposure"))
        if said := currencies.named_in(source.heading("exposure")):
            amount *= source.witness.rate(said, _own(line) if is_leg else _bought(line), line.date)
    elif is_leg and "value" in line.numbers:
        amount = line.amount * source.witness.rate(
            line.stated_in or source.witness.currency, _own(line), line.date
        )
    else:
        raise InputError(
            f"{line} is a forward, and its value does not tell its size. Give the amount of "
            "currency that it buys, in a column called quantity or notional."
        )
    is_sold = (_own(line) if is_leg else _bought(line)) in words.SOLD.findall(" ".join(line.names))
    return -abs(amount) if line.side < 0 or is_sold else amount


def _rate(line: Line, source: Source) -> float:
    is_its_own = fold(source.heading("interest")) == "rate"
    return line.numbers.get("strike", line.get("interest") if is_its_own else math.nan)


def _bought(line: Line) -> str:
    return next(iter(_currencies(line)), line.currency)


def _are_legs(lines: list[Line], source: Source) -> bool:
    """Whether the file itself has both sides of these forwards."""
    witness = source.witness
    if len({_own(x) for x in lines}) < 2 or not all(map(_own, lines)):
        return False
    has_own_rates = len({x.name for x in lines}) > 1 and all("strike" in x.numbers for x in lines)
    if has_own_rates and witness.currency not in map(_own, lines):
        return False
    worth = np.array(
        [_amount(x, source, True) * witness.rate(_own(x), witness.currency, x.date) for x in lines]
    )
    has_both_signs = len({math.copysign(1, _amount(x, source, True)) for x in lines}) == 2
    return has_both_signs and not abs(worth.sum()) > _CANCEL * np.abs(worth).sum()


def _both_legs(line: Line, source: Source, notes: list[str]) -> list[Line]:
    witness, named = source.witness, _currencies(line)
    bought, sold = named if len(named) == 2 else (_bought(line), witness.currency)
    if not bought or not sold or bought == sold:
        raise InputError(
            f"{line} is a forward, and its currencies are not known. Name the pair, as EURUSD, in "
            "its name or in a column called underlying. Or give each leg a line."
        )
    spot = witness.rate(bought, sold, line.date)
    rate = _rate(line, source)
    if line.currency == sold != witness.currency:
        raise InputError(
            f"{line} may be for an amount of {bought}, or of {sold}. For the first, leave its "
            "currency blank. For the second, give each leg a line."
        )
    if rate > 0 and abs(math.log(rate * spot)) < abs(math.log(rate / spot)) - math.log(
        _RATE_AGREES
    ):
        rate = 1 / rate  # it was quoted the other way round
    if rate <= 0 or max(rate / spot, spot / rate) > _RATE_AGREES:
        raise InputError(
            f"{line} has the rate {rate:g}, and {bought}{sold} is {spot:.5g}. Correct it."
        )
    amount = _amount(line, source)
    paid = amount * rate
    if math.isnan(rate):  # its value, if it has one, is its profit so far
        stated_in = line.stated_in or witness.currency
        profit = line.amount * witness.rate(stated_in, sold, line.date)
        paid = amount * spot - (profit if abs(profit) < _CANCEL * abs(amount * spot) else 0.0)
    paid = float(np.nan_to_num(paid))  # a rate that is missing is refused later, by its name
    buys, sells = ("buys", "sells") if amount > 0 else ("sells", "buys")
    if line.date is None:
        notes.append(
            f"{line.name} {buys} {bought} {abs(amount):,.0f} and {sells} {sold} {abs(paid):,.0f}."
        )
    return [_leg(line, bought, amount), _leg(line, sold, -paid)]


def _leg(line: Line, currency: str, amount: float) -> Line:
    name = f"{line.name} ({currency})"
    if currencies.code_in(line.name):
        name = f"{line.name} forward"
        name += "" if currencies.code_in(line.name) == currency else f" ({currency})"
    terms = Terms(FORWARD, is_counted=True, multiplier=1)
    # Its column of currencies must show the leg's own.
    texts = {
        x: currency if currencies.code_in(y) and y != line.name else y
        for x, y in line.texts.items()
    }
    return replace(
        line, name=name, amount=amount, currency=currency, stated_in="", terms=terms, texts=texts
    )
