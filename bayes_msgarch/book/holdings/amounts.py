"""Each line's amount and currency. A value must agree with its quantity times its price."""

from __future__ import annotations

import math
import re
from dataclasses import replace

import numpy as np

from ...data.reading.names import is_in_london
from ...data.reading.roles import naming, words_of
from ...data.reading.vocabulary import fold, scale_of
from ...doubts.doubt import Doubt, warn
from ...errors import InputError
from .. import currencies
from ..instruments import CASH, DELTA, FORWARD, FUTURE, PUT
from ..positions import Terms
from . import units, words
from .lines import OPTION, POSITION, Line, currency_of_cash, no_number
from .source import KINDS, Source, Witness

_ROUNDING = 0.02  # between a value and its factors, which may be of different moments
_ACCRUED = 0.08  # the same for a bond, whose price is in percent
RATE_DRIFT = 0.25  # between the file's exchange rate and that of the prices
_LEAST_FACE = 50_000  # of a bond future
_MOST_IN_PERCENT = 1000  # of a weight
_QUOTES_DIFFER = 0.1  # an option's last price, and the one that it is valued at
_MULTIPLIERS = (100, 1, 10, 1000, 50, 5, 25, 20, 250, 500, 10_000)
SCALE_IN_TITLE = re.compile(r"(?i)\bin\W+(\S+ ){0,2}?(thousands|millions|000s?)\b")


def find_amounts(lines: list[Line], source: Source) -> None:
    """Gives each line its signed `amount`, its currencies and its `unit`."""
    role = source.role
    in_titles = [x[0] for x in map(SCALE_IN_TITLE.search, source.table.remarks) if x]
    scale = max(map(scale_of, [source.heading(role), *in_titles]))
    if scale == 1 and role == "value" and "price" not in source.columns:
        scale = _scale_shown(lines, source.witness)
    unsure = []
    for line in lines:
        of_price = _find_currency(line, source)
        size = line.get("multiplier") if line.get("multiplier") > 0 else 1.0
        is_plain = words.PLAIN.fullmatch(fold(line.cells.get("type", "")))
        if size > 1 and line.kind == POSITION and not is_plain:
            line.kind, line.terms = FUTURE, Terms(FUTURE, (line.name,), multiplier=size)
        if line.terms and line.kind != FORWARD:
            _check_pair(line, source.witness)
            if line.kind == FUTURE and line.terms.duration > 0 and size >= _LEAST_FACE:
                size /= 100  # it is the contract's face value, and its price is in percent
        count = line.get("quantity") * size * scale_of(source.heading("quantity"))
        price = line.get("price") * source.witness.rate(of_price, line.currency, line.date)
        is_counted = KINDS[role] == "quantities"
        if line.kind == FORWARD:  # its legs follow once the lines have been added up
            line.amount, line.stated_in = line.get("value") * scale, _said(line, source)
            continue
        if line.kind == OPTION:
            is_counted = _find_option(line, price, scale, source)
        elif line.kind == DELTA:
            _find_delta(line, scale, source)
            continue
        elif role == "weight":
            line.amount = line.get("weight")
        elif line.terms and not math.isnan(line.terms.duration):  # its series has no price
            line.amount, line.stated_in = _value(line, count, of_price, scale, source)
            is_counted = False
        elif KINDS[role] == "values":
            line.amount, line.stated_in = _value(line, count, of_price, scale, source)
            line.currency = line.currency or currencies.named_in(line.cells.get("value"))
            line.unit = units.by_value(line, count, price, source)
        elif line.kind == FUTURE and "multiplier" not in line.numbers:
            raise _no_multiplier(line)
        else:
            line.amount = count if size != 1 else count * units.count_scale(line)
            line.unit, *other = units.by_price(line, price, source) if size >= 1 else [1.0]
            unsure += [line] if other else []
        if math.isnan(line.amount) and line.terms and "quantity" in line.numbers:
            raise InputError(
                f"{line} has no value. Give that, or its face value as its quantity with its price "
                "in percent."
            )
        if math.isnan(line.amount):
            raise no_number(line, role)
        if line.kind == FUTURE:
            line.terms = replace(line.terms or Terms(FUTURE, (line.name,)), kind=FUTURE, worth=0.0)
        if line.terms is not None:
            line.terms = replace(line.terms, is_counted=is_counted)
        is_short = count < 0 or line.amount < 0
        if is_short and line.side > 0:
            raise InputError(
                f"Line {line.number} is long, but its amount is negative. Correct one."
            )
        if is_short or line.side < 0:
            line.amount = -abs(line.amount)
    if unsure:
        units.settle_by_weights(unsure, lines, source)


def _check_pair(line: Line, witness: Witness) -> None:
    """A contract on an exchange rate is priced in that rate's second currency."""
    pair = words.currencies_in(line.series)
    if len(pair) == 2 and (line.currency or witness.currency or pair[1]) != pair[1]:
        raise InputError(
            f"{line} is on {line.series}, so its multiplier counts {pair[0]} and its price is in "
            f"{pair[1]}. Give it that currency, or else the series {pair[1]}{pair[0]}."
        )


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
    given = source.witness.currencies
    line.currency = given.get(line.name) or given.get(line.series) or stated or shown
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
    witness, own = source.witness, line.currency
    value, price = line.get("value") * scale, line.get("price")
    if line.kind == FUTURE and "multiplier" in line.numbers and not math.isnan(count):
        if math.isnan(price):
            return count * witness.price(line.series, line.date), own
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
    if is_unpriced and abs(count * witness.price(line.series)) > 1:
        raise InputError(f"{line} has a quantity, and a value of 0. Correct one.")
    if math.isnan(value) and line.kind == CASH:
        return count, own
    if math.isnan(value):
        factor, *other = units.price_factors(line, price, source)
        return math.nan if other else count * price * factor, of_price

    said = _said(line, source)
    if not math.isnan(count * price):
        sizes = abs(count * price) / scale, abs(value) / scale
        return value, _agreeing(line, *sizes, of_price, said, witness)
    if "quantity" not in line.numbers:
        value *= units.count_scale(line)
    return value, said or (of_price if of_price != own else _guessed(line, value, count, witness))


def _said(line: Line, source: Source) -> str:
    """The currency of a line's value, if its cell or its heading names one."""
    heading = words_of(source.heading(source.role))
    said = currencies.named_in(line.cells.get("value", "")) or source.currency_of_values
    if not said and heading & (words.LOCAL | words.BASE):
        return line.currency if heading & words.LOCAL else source.witness.currency
    return said


def _find_delta(line: Line, scale: float, source: Source) -> None:
    """Sets a line's amount to its delta exposure, of which its value is only a share."""
    assert line.terms is not None
    heading = source.heading("delta")
    if source.role == "weight" and abs(line.get("delta")) > _MOST_IN_PERCENT:
        raise InputError(f"{line} is among weights, so give its delta exposure as a weight too.")
    line.amount = line.get("delta") * scale_of(heading)
    is_put = any(words.right_in(x) == PUT for x in line.classes)
    if line.amount > 0 and (line.side < 0 or line.get("quantity") < 0) and not is_put:
        raise InputError(
            f"{line} is short, and its delta exposure is positive, so the sign may be missing. "
            "Give the exposure its own sign, and leave its side and its quantity blank."
        )
    line.stated_in = currencies.named_in(f"{line.cells['delta']} {heading}") or _said(line, source)
    value = line.get("weight") if source.role == "weight" else line.get("value") * scale
    worth = 0.0 if math.isnan(value) or not line.amount else value / line.amount
    line.terms = replace(line.terms, worth=worth, multiplier=math.nan)


def _find_option(line: Line, price: float, scale: float, source: Source) -> bool:
    """Sets an option's amount and its price. True if the amount counts its underlying."""
    assert line.terms is not None
    witness, terms, own = source.witness, line.terms, line.currency
    count = line.get("quantity") * scale_of(source.heading("quantity"))
    value, said = line.get("value") * scale, _said(line, source)
    # What the value is in the currency of the price, if it is in that or else in the book's.
    rates = {
        x: witness.rate(x, own, line.date) for x in ([said] if said else [own, witness.currency])
    }
    sizes = [terms.multiplier] if terms.multiplier > 0 else [line.usual_multiplier, *_MULTIPLIERS]
    size = sizes[0]
    if abs(value) > 0 and abs(count) > 0 and price > 0:
        slack = _QUOTES_DIFFER * price + 0.01
        fits = (
            x
            for x in sizes
            for y in rates.values()
            if abs(abs(value * y / count / x) - price) < slack
        )
        size = next(fits, math.nan)
        if math.isnan(size):
            raise InputError(
                f"{line} does not add up: {abs(count):g} at {price:g} each are worth "
                f"{abs(value):,.2f}. Correct the line, or add a column for its multiplier or its "
                "currency."
            )
    elif abs(value) > 0 and len({round(x, 6) for x in rates.values()}) > 1:
        warn([Doubt("value_currency", currency=witness.currency)])
    if math.isnan(price) and count and size > 0:
        price = abs(value * list(rates.values())[-1] / count / size)
    if math.isnan(price) and math.isnan(terms.volatility) and not terms.implied:
        raise InputError(
            f"{line} is an option whose volatility is not known. Give its price, or a column "
            "called volatility with a yearly decimal or the name of a series."
        )
    if is_in_london(witness.spelt(line.series)) and (own or witness.currency) in ("", "GBP"):
        raise InputError(
            f"{line} is on a London share, so its price and strike may be in pence. If so, give it "
            "the currency GBp. If not, give its underlying a name without the exchange."
        )
    line.terms = replace(terms, price=price, multiplier=size)
    if source.role == "weight":
        line.amount = line.get("weight")
    elif not math.isnan(count * size):
        line.amount = -abs(count * size) if value < 0 else count * size
        return True
    elif math.isnan(value):
        raise InputError(f"{line} is an option. Give its quantity, and a column called multiplier.")
    else:
        line.amount, line.stated_in = value, said
    return False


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
    local = abs(count * (1.0 if line.kind == CASH else witness.price(line.series, line.date)))
    with np.errstate(all="ignore"):
        gaps = np.abs(np.log(abs(value) / (local * np.array([1, rate]))))
    if gaps.min() < RATE_DRIFT and gaps.max() > max(3 * gaps.min(), _ROUNDING):
        return line.currency if gaps.argmin() == 0 else ""
    warn([Doubt("value_currency", currency=witness.currency)])
    return ""
