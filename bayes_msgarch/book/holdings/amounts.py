"""Each line's amount and currency. A value must agree with its quantity times its price."""

from __future__ import annotations

import math
import re

import numpy as np

from ...data.reading.roles import naming, words_of
from ...data.reading.vocabulary import scale_of
from ...doubts.doubt import Doubt, warn
from ...errors import InputError
from .. import currencies
from . import units, words
from .lines import CASH, FUTURE, POSITION, Line, currency_of_cash, no_number
from .source import KINDS, Source, Witness

_ROUNDING = 0.02  # between a value and its factors, which may be of different moments
_ACCRUED = 0.08  # the same for a bond, whose price is in percent
RATE_DRIFT = 0.25  # between the file's exchange rate and that of the prices
_SCALE_IN_TITLE = re.compile(r"(?i)\bin\W+(\S+ ){0,2}?(thousands|millions|000s?)\b")


def find_amounts(lines: list[Line], source: Source) -> None:
    """Gives each line its signed `amount`, its currencies and its `unit`."""
    role = source.role
    in_titles = [x[0] for x in map(_SCALE_IN_TITLE.search, source.table.remarks) if x]
    scale = max(map(scale_of, [source.heading(role), *in_titles]))
    if scale == 1 and role == "value" and "price" not in source.columns:
        scale = _scale_shown(lines, source.witness)
    unsure = []
    for line in lines:
        of_price = _find_currency(line, source)
        size = line.get("multiplier") if line.get("multiplier") > 0 else 1.0
        if size > 1 and line.kind != CASH:
            line.kind = FUTURE
        count = line.get("quantity") * size * scale_of(source.heading("quantity"))
        price = line.get("price") * source.witness.rate(of_price, line.currency, line.date)
        if KINDS[role] == "values":
            line.amount, line.stated_in = _value(line, count, of_price, scale, source)
            line.currency = line.currency or currencies.named_in(line.cells.get("value"))
            line.unit = units.by_value(line, count, price, source)
        elif role == "weight":
            line.amount = line.get("weight")
        elif line.kind == FUTURE and "multiplier" not in line.numbers:
            raise _no_multiplier(line)
        else:
            line.amount = count if size != 1 else count * units.count_scale(line)
            line.unit, *other = units.by_price(line, price, source) if size >= 1 else [1.0]
            unsure += [line] if other else []
        if math.isnan(line.amount):
            raise no_number(line, role)
        units.refuse_yields(line, price, source)
        is_short = count < 0 or line.amount < 0
        if is_short and line.side > 0:
            raise InputError(
                f"Line {line.number} is long, but its amount is negative. Correct one."
            )
        if is_short or line.side < 0:
            line.amount = -abs(line.amount)
    if unsure:
        units.settle_by_weights(unsure, lines, source)


def _scale_shown(lines: list[Line], witness: Witness) -> float:
    """1,000 if the quantities at the market's prices are that many times the values."""
    worth = np.array([x.get("quantity") * witness.price(x.name, x.date) for x in lines])
    with np.errstate(all="ignore"):
        times = np.abs(worth / [x.get("value") for x in lines])
    times = times[np.isfinite(times) & (times > 0)]
    is_shown = len(times) > 1 and np.mean(np.abs(np.log(times / 1000)) < RATE_DRIFT) > 0.8
    return 1000.0 if is_shown else 1.0


def _find_currency(line: Line, source: Source) -> str:
    """Sets the currency of a line's series, and gives that of its own price."""
    in_column = currencies.code_in(text := line.cells.get("currency", "")) or text
    stated = in_column or currencies.named_in(line.cells.get("local_value"))
    shown = currencies.named_in(f"{line.cells.get('price', '')} {source.heading('price')}")
    if line.kind == CASH:
        stated = (
            currency_of_cash(line.name) or stated or currencies.named_in(line.cells.get("value"))
        )
        shown = in_column
    line.currency = source.witness.currencies.get(line.name) or stated or shown
    other = currencies.code_in(line.cells.get("other_currency", ""))
    return other or shown or stated or line.currency


def _no_multiplier(line: Line) -> InputError:
    return InputError(
        f"{line} is a future, and its exposure is not known. Add a column called multiplier, or "
        "one called notional."
    )


def _value(
    line: Line, count: float, of_price: str, scale: float, source: Source
) -> tuple[float, str]:
    """A line's value or exposure, and the currency in which that is stated."""
    witness, own, heading = source.witness, line.currency, source.heading(source.role)
    value, price = line.get("value") * scale, line.get("price")
    if line.kind == FUTURE and "multiplier" in line.numbers and not math.isnan(count):
        if math.isnan(price):
            return count * witness.price(line.name, line.date), own
        return count * price, of_price
    if "exposure" in line.numbers and (line.kind == FUTURE or not abs(value) > 0):
        value = line.get("exposure") * scale
        if line.kind == FUTURE or ("value" in line.numbers and value):
            line.kind, price, count = FUTURE, math.nan, math.nan
    elif line.kind == FUTURE and (not value or "quantity" in line.numbers):
        raise _no_multiplier(line)
    if line.kind == CASH:
        price = 1.0 if of_price == own and own not in ("", witness.currency) else math.nan
    is_unpriced = line.kind == POSITION and value == 0 and math.isnan(price)
    if is_unpriced and abs(count * witness.price(line.name)) > 1:
        raise InputError(f"{line} has a quantity, and a value of 0. Correct one.")
    if math.isnan(value) and line.kind == CASH:
        return count, own
    if math.isnan(value):
        factor, *other = units.price_factors(line, price, source)
        return math.nan if other else count * price * factor, of_price

    said = currencies.named_in(f"{line.cells.get('value', '')}") or source.currency_of_values
    if not said and words_of(heading) & (words.LOCAL | words.BASE):
        said = own if words_of(heading) & words.LOCAL else witness.currency
    if not math.isnan(count * price):
        sizes = abs(count * price) / scale, abs(value) / scale
        return value, _agreeing(line, *sizes, of_price, said, witness)
    if "quantity" not in line.numbers:
        value *= units.count_scale(line)
    return value, said or (of_price if of_price != own else _guessed(line, value, count, witness))


def _agreeing(
    line: Line, product: float, value: float, own: str, said: str, witness: Witness
) -> str:
    """The currency in which a value is the product of its factors."""
    slack = 0.51 + 0.005 * abs(line.get("quantity"))

    def near(factor: float, share: float) -> bool:
        return abs(product * factor - value) <= share * value + slack * max(factor, 1)

    target = said or witness.currency
    is_foreign = own not in ("", target) and bool(witness.currency)
    if near(1, _ROUNDING) and (not said or own in ("", said)):
        return said or own
    if is_foreign:
        rate = witness.rate(own, target, line.date)
        if math.isnan(rate) or near(rate, RATE_DRIFT) or near(rate / 100, RATE_DRIFT):
            return target  # a rate that is missing is refused later, by its name
    if near(0.01, _ACCRUED) and not (is_foreign and said):  # a price in percent, or in pence
        return said or currencies.HUNDREDTHS.get(own, own)
    raise InputError(
        f"{line} does not add up: quantity times price is {f'{product:,.2f} {own}'.rstrip()}, and "
        f"its value is {value:,.2f}. Add a column for its multiplier or its currency, or correct "
        f"the line. To trust the values alone, set {naming('price', None)}."
    )


def _guessed(line: Line, value: float, count: float, witness: Witness) -> str:
    """The currency of a value that has no price beside it, by the market's price."""
    if not witness.currency or currencies.in_whole_units(line.currency)[0] in (
        "",
        witness.currency,
    ):
        return ""
    rate = witness.rate(line.currency, witness.currency, line.date)
    local = abs(count * (1.0 if line.kind == CASH else witness.price(line.name, line.date)))
    with np.errstate(all="ignore"):
        gaps = np.abs(np.log(abs(value) / (local * np.array([1, rate]))))
    if gaps.min() < RATE_DRIFT and gaps.max() > max(3 * gaps.min(), _ROUNDING):
        return line.currency if gaps.argmin() == 0 else ""
    warn([Doubt("value_currency", currency=witness.currency)])
    return ""
