"""What a quantity is worth at a price that may be in percent, or in hundredths of a currency.

A line's *unit* is what its series' prices must be multiplied by, to give the value of one held.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...data.reading.names import is_in_london
from ...data.reading.roles import Chosen, naming, words_of
from ...data.reading.vocabulary import fold, scale_of
from ...errors import InputError
from .. import currencies
from . import words
from .columns import Columns
from .lines import CASH, POSITION, Line
from .witness import Witness

HUNDREDTH = 0.01
_DRIFT = 1.3  # times, between two prices of one security, some days apart
_SMALLEST_SPLIT = 1.8  # that can be told from dividends and a move
_BOND_PRICES = (20, 170)
_LEAST_NOMINAL = 1000
_PENCE_ABOVE = 100  # below this, a price that a file gives in pounds is believed
_HIGHEST_YIELD = 25


@dataclass(frozen=True)
class Source:
    """A table's columns, with what the user has said of them and what is known from outside."""

    columns: Columns
    chosen: Chosen
    witness: Witness
    scale: float = 1.0  # of its values, as their heading or a title states it


def is_near(one: float, other: float) -> bool:
    return bool(one > 0 and other > 0 and abs(math.log(one / other)) < math.log(_DRIFT))


def count_scale(line: Line, source: Source) -> float:
    """What a 1 stands for, by the line's own unit. One that is not understood is refused."""
    text = line.cells.get("unit", "")
    known = (words.PERCENT, words.PIECES)
    if _is_percent(text) or any(x.fullmatch(fold(text)) for x in known) or currencies.code_in(text):
        return 1.0
    if (scale := 1000.0 if text in ("1000", "1,000") else scale_of(text)) == 1:
        raise InputError(
            f"{line} has the unit {text!r}, so its amount may count more than single shares. Add a "
            f"column of multipliers, or if it does not, set {naming('unit', None)}."
        )
    return scale


def _is_percent(unit: str) -> bool:
    is_hundredth = unit.replace(",", ".") in ("0.01", "1.e-02")
    return is_hundredth or bool(words.PERCENT.fullmatch(fold(unit)))


def price_scales(line: Line, level: float, source: Source) -> tuple[float, ...]:
    """What a price of this `level` must be multiplied by. Both, if it may or may not be percent."""
    if line.kind != POSITION or "quantity" not in source.columns or level < 5:
        return (1.0,)
    price = source.columns.get("price")
    heading = words_of(source.columns["quantity"].heading)
    about = fold(" ".join([*line.classes, *line.names[1:]]))
    is_share = words.SHARES.search(about) or words.PIECES.fullmatch(
        fold(line.cells.get("unit", "-x"))
    )
    if "%" in line.cells.get("price", "") or _is_percent(line.cells.get("unit", "")):
        return (HUNDREDTH,)
    if is_share or "quantity" in source.chosen:
        return (1.0,)
    is_like_bond = _BOND_PRICES[0] < level < _BOND_PRICES[1] and not (
        abs(line.get("quantity")) < _LEAST_NOMINAL or line.get("quantity") % 100
    )
    of_bonds = any(words_of(x.heading) & words.OF_BONDS for x in line.texts)
    is_bond = of_bonds or any(map(words.BOND_NAME.search, line.names))
    is_classed = bool(words.BONDS.search(about))
    is_face = bool(heading & words.OF_FACE_VALUE)
    only_face = is_face and heading <= {"par", "face", "value", "amount"}
    if is_bond or only_face or (is_classed and is_face) or (price and "%" in price.heading):
        return (HUNDREDTH,)
    if is_like_bond and "nominal" in source.chosen:
        return (HUNDREDTH,)
    return (HUNDREDTH, 1.0) if is_like_bond and (is_classed or is_face) else (1.0,)


def units_of(line: Line, own: str, of_price: str, source: Source) -> tuple[float, ...]:
    """The units that a line without a value allows. `own` is the currency of its series."""
    witness = source.witness
    history = witness.price(line.name, line.date)
    if line.kind == CASH or math.isnan(history):
        return (1.0,)
    price = line.get("price") * witness.rate(of_price, own, line.date)
    scales = price_scales(line, history if math.isnan(price) else price, source)
    if witness.currencies.get(line.name) in currencies.HUNDREDTHS:
        return scales
    in_pounds = (own or witness.currency or "GBP") == "GBP"
    if not price > 0 or is_near(price, history):
        is_doubtful = history > (_PENCE_ABOVE if price > 0 else 0) and scales == (1.0,)
        is_said = line.name in witness.currencies or "quantity" in source.chosen
        if is_in_london(witness.spelt(line.name)) and in_pounds and is_doubtful and not is_said:
            return (HUNDREDTH, 1.0)
        return scales

    currency = own or witness.currency
    has_hundredths = not currency or currencies.in_whole_units(currency)[0] in ("GBP", "ZAR", "ILS")
    is_bond = HUNDREDTH in price_scales(line, max(price, history), source)
    if (has_hundredths or is_bond) and is_near(100 * price, history):
        return (1.0,) if own in currencies.HUNDREDTHS and not is_bond else (HUNDREDTH,)
    if (has_hundredths or is_bond) and is_near(price, 100 * history):
        return (100.0,) if own in currencies.HUNDREDTHS else (1.0,)
    prices = witness.prices(line.name)
    assert prices is not None
    if line.date is None and prices.min() / _DRIFT < price < prices.max() * _DRIFT:
        return scales  # an older price, such as that of the purchase
    if 1 / _SMALLEST_SPLIT < price / history < _SMALLEST_SPLIT:
        return scales
    if "price" in source.chosen:
        return (scales[-1] * price / history,)
    count = line.get("quantity")
    raise InputError(
        f"{line} is worth {count * price:,.2f} at its own price, and {count * history:,.2f} at "
        "that of its series, so a split, a unit or a currency lies between them. Set "
        f"{naming('price', source.columns['price'])} for the first, or {naming('price', None)} for "
        "the second."
    )


def unit_by_value(line: Line, worth: float, own: str, source: Source) -> float | None:
    """The unit under which one held is `worth` so much in the currency `own`. None if none fits."""
    history = source.witness.price(line.name, line.date)
    if is_near(worth, HUNDREDTH * history):
        return HUNDREDTH
    if own in currencies.HUNDREDTHS and is_near(worth, 100 * history):
        return 100.0
    return None


def settled(
    lines: Sequence[Line],
    worths: Sequence[float],
    units: Sequence[tuple[float, ...]],
    source: Source,
) -> list[float]:
    """One unit for each line. Where two are possible, its weight beside the sure lines' tells."""
    with np.errstate(all="ignore"):
        wholes = np.abs(np.divide(worths, [x.get("weight") for x in lines]))
    sure = [x * y[0] for x, y in zip(wholes, units, strict=True) if len(y) == 1 and 0 < x < np.inf]
    found = []
    for line, worth, whole, possible in zip(lines, worths, wholes, units, strict=True):
        fitting = [x for x in possible if sure and is_near(whole * x, float(np.median(sure)))]
        if len(possible) > 1 and len(fitting) != 1:
            raise _two_worths(line, worth, source)
        found.append((fitting or possible)[0])
    return found


def _two_worths(line: Line, worth: float, source: Source) -> InputError:
    quantity = source.columns["quantity"]
    cause, option = "percent of a nominal amount", naming("nominal", quantity)
    if is_in_london(source.witness.spelt(line.name)):
        cause = "pence"
        option = f'currencies={{"{line.name}": "GBp"}}, or write GBp in a column of currencies,'
    return InputError(
        f"{line} is worth {worth / 100:,.2f} if its price is in {cause}, and else {worth:,.2f}, "
        f"and no value in the file tells. Set {option} for the first, or "
        f"{naming('quantity', quantity)} for the second."
    )


def refuse_yields(line: Line, source: Source) -> None:
    """A bond with a duration may come with its yields, which are no prices."""
    history = source.witness.price(line.name, line.date)
    if "duration" not in line.cells or not line.cells["duration"].strip("0.,"):
        return
    by_value = abs(line.get("value") * source.scale / (line.get("quantity") or math.nan))
    if history < _HIGHEST_YIELD and not any(
        is_near(x, history) for x in (line.get("price"), by_value)
    ):
        raise InputError(
            f"{line} has a duration, and its series ends at {history:g}, so that may be a yield "
            "and not a price. Give the bond's prices, or if these are such, set "
            f"{naming('duration', None)}."
        )
