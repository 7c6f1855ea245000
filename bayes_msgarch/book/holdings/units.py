"""A line's unit: 0.01 where its series is in percent of a nominal amount, or in pence."""

from __future__ import annotations

import math
import re

import numpy as np

from ...data.reading.names import is_in_london
from ...data.reading.roles import either, naming, words_of
from ...data.reading.vocabulary import fold, scale_of
from ...doubts.doubt import Doubt, warn
from ...errors import InputError
from ..currencies import HUNDREDTHS, code_in, in_whole_units
from ..instruments import BOND, CASH
from . import words
from .lines import POSITION, Line
from .source import Source

WHOLE, HUNDREDTH, EITHER = (1.0,), (0.01,), (0.01, 1.0)
# Times, between two prices of one security.
_DRIFT = 1.3  # some days apart
_SMALLEST_SPLIT = 1.8  # that can be told from dividends and a move
_FAR_OFF = 3.0
_BOND_PRICES = (20, 170)
_LEAST_NOMINAL = 1000
_PENCE_ABOVE = 100  # below this, a price that a file gives in pounds is believed
_QUOTED_IN_HUNDREDTHS = ("", "GBP", "ZAR", "ILS")


def is_near(one: float, other: float, times: float = _DRIFT) -> bool:
    return one > 0 and one / times < other < one * times


def count_scale(line: Line) -> float:
    """What a 1 stands for, by the line's own column of units. One not understood is refused."""
    unit = line.cells.get("unit", "")
    if words.PERCENT.fullmatch(fold(unit)) or words.PIECES.fullmatch(fold(unit)) or code_in(unit):
        return 1.0
    if scale_of(unit) == 1:
        raise InputError(
            f"{line} has the unit {unit!r}, so its amount may count more than single shares. Add a "
            f"column of multipliers, or if it does not, set {naming('unit', None)}."
        )
    return scale_of(unit)


def price_factors(line: Line, price: float, source: Source) -> tuple[float, ...]:
    """What a price must be multiplied by: a hundredth if the line shows it to be in percent."""
    unit = fold(line.cells.get("unit", ""))
    about = fold(" ".join([*line.classes, *line.names[1:]]))
    if line.kind not in (POSITION, BOND) or price < 5:
        return WHOLE
    if "%" in line.cells.get("price", "") or words.PERCENT.fullmatch(unit):
        return HUNDREDTH
    is_bond = line.kind == BOND or fold(line.cells.get("type", "")) == BOND
    if is_bond and price > 2 * _BOND_PRICES[1]:  # that of a whole bond
        return WHOLE
    if (
        (words.SHARES.search(about) and not is_bond)
        or (unit and words.PIECES.fullmatch(unit))
        or "quantity" in source.chosen
    ):
        return WHOLE
    heading = words_of(source.heading("quantity"))
    is_classed, is_face = words.BONDS.search(about), heading & words.OF_FACE_VALUE
    has_coupon = is_bond or _has_terms(line) or any(map(words.BOND_NAME.search, line.names))
    is_stated = is_face and (is_classed or heading <= {"par", "face", "value", "amount"})
    count = abs(line.get("quantity"))
    if is_stated or "%" in source.heading("price"):
        return HUNDREDTH
    if has_coupon:
        is_nominal = is_face or "nominal" in source.chosen or count >= _LEAST_NOMINAL
        return HUNDREDTH if is_nominal else EITHER
    if not (
        _BOND_PRICES[0] < price < _BOND_PRICES[1] and count >= _LEAST_NOMINAL and count % 100 == 0
    ):
        return WHOLE
    if "nominal" in source.chosen:
        return HUNDREDTH
    return EITHER if is_classed or is_face else WHOLE


def _has_terms(line: Line) -> bool:
    """Whether a line has a bond's own coupon or maturity, and not the average of a fund's."""
    for column, text in line.texts.items():
        heading = words_of(column.heading)
        is_span = "maturity" in heading and not re.search(r"\d{4}|\d\W\w+\W\d", text)
        if heading & words.OF_BONDS and not (is_span or heading & words.OF_THE_PAST):
            return True
    return False


def by_price(line: Line, price: float, source: Source) -> tuple[float, ...]:
    """The units that a quantity allows. `price` is the file's, in the currency of the series."""
    witness = source.witness
    known = witness.price(line.series, line.date)
    if line.kind == CASH or math.isnan(known):
        return WHOLE
    factors = price_factors(line, price if price > 0 else known, source)
    currency = line.currency or witness.currency
    if witness.currencies.get(line.name) in HUNDREDTHS:
        return factors
    if not price > 0 or is_near(price, known, _SMALLEST_SPLIT):
        # Brokers call London's pence pounds, and so do the lists of currencies that people keep.
        is_said = line.name in witness.currencies or "quantity" in source.chosen
        may_be_pence = is_in_london(witness.spelt(line.name)) and currency in ("", "GBP")
        is_doubtful = may_be_pence and not is_said and not 0 < price < _PENCE_ABOVE
        return EITHER if is_doubtful and factors == WHOLE else factors

    is_bond = price_factors(line, max(price, known), source) != WHOLE
    if is_bond or in_whole_units(currency)[0] in _QUOTED_IN_HUNDREDTHS:
        # The smaller of the two is then in whole units.
        per_whole = 100.0 if currency in HUNDREDTHS and not is_bond else 1.0
        if is_near(100 * price, known) or is_near(price, 100 * known):
            return (per_whole / 100 if price < known else per_whole,)
    history = witness.history(line.series)
    if line.date is None and history is not None and history.min() < price < history.max():
        return factors  # an older price, such as that of the purchase
    if "price" in source.chosen:
        return (factors[-1] * price / known,)
    count = line.get("quantity")
    raise either(
        f"{line} is worth {count * price:,.2f} at its own price, or {count * known:,.2f} at that "
        "of its series, so a split, a unit or a currency lies between them.",
        naming("price", source.columns["price"]),
        naming("price", None),
    )


def by_value(line: Line, count: float, price: float, source: Source) -> float:
    """The unit that a value shows, for later trades. A price far off is of another security."""
    witness = source.witness
    known = witness.price(line.series, line.date)
    if line.kind == CASH or not abs(count) > 0 or math.isnan(known):
        return 1.0
    rate = witness.rate(line.stated_in or witness.currency, line.currency, line.date)
    worth = abs(line.amount / count) * rate
    for unit in (0.01, 100.0) if line.currency in HUNDREDTHS else HUNDREDTH:
        if is_near(worth, unit * known):
            return unit
    if price > 0 and not any(is_near(x, known, _FAR_OFF) for x in (price, worth)):
        warn([Doubt("price_differs", name=line.name, stated=price, known=known)])
    return 1.0


def settle_by_weights(unsure: list[Line], lines: list[Line], source: Source) -> None:
    """Gives a unit to lines that allow `EITHER`, by their weights beside the other lines'."""
    witness = source.witness

    def worth(line: Line) -> float:
        return (
            line.amount * witness.price(line.series) * witness.rate(line.currency, witness.currency)
        )

    def whole(line: Line) -> float:
        return abs(worth(line) / (line.get("weight") or math.nan))

    wholes = [x.unit * whole(x) for x in lines if x not in unsure and whole(x) > 0]
    for line in unsure:
        fitting = [x for x in EITHER if wholes and is_near(x * whole(line), np.median(wholes))]
        if fitting:
            line.unit = fitting[0]
            continue
        quantity = source.columns["quantity"]
        cause, option = "percent of a nominal amount", naming("nominal", quantity)
        if is_in_london(witness.spelt(line.name)):
            cause, option = "pence", f'currencies={{"{line.name}": "GBp"}} (or a column with GBp)'
        raise either(
            f"{line} is worth {worth(line) / 100:,.2f} if its price is in {cause}, or else "
            f"{worth(line):,.2f}, and no value in the file tells.",
            option,
            naming("quantity", quantity),
        )
