"""How lines add up: trades to a position, lots to theirs, dates to books, and all to a total."""

from __future__ import annotations

import itertools
import math
import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from ...data.reading.roles import either, naming, words_of
from ...data.reading.vocabulary import fold
from ...doubts.doubt import Doubt, warn
from ...errors import InputError, listed
from ..instruments import DELTA, FORWARD, FUTURE
from . import words
from .amounts import RATE_DRIFT
from .lines import LOT, POSITION, TOTAL, Line
from .source import Source


def netted(trades: list[Line], source: Source) -> list[Line]:
    """What some trades leave of each name."""
    end = source.witness.end and pd.Period(source.witness.end).end_time
    net: dict[str, Line] = {}
    for trade in (x for x in trades if not (end and x.date and x.date > end)):
        before = net[trade.name].amount if trade.name in net else 0.0
        net[trade.name] = replace(trade, amount=round(before + trade.amount, 8), date=None)
    for name, line in net.items():
        is_meant = source.chosen.keys() & {"side", "quantity"} or "short" in fold(
            line.cells.get("side")
        )
        if line.amount < 0 and line.kind == POSITION and not is_meant:
            raise InputError(
                f"It lists trades that sell {-line.amount:g} more of {name} than they buy, so that "
                "is short, or earlier trades are missing. Give all the trades, or the positions, "
                f"or if it is short set {naming('quantity', source.columns['quantity'])}."
            )
    return [x for x in net.values() if x.amount]


def refuse_unknown_trades(lines: list[Line], source: Source) -> None:
    """Words that differ between a name's rows of other dates or prices may say buy and sell."""
    passed_over = words.OF_ACCOUNTS | words.OF_NAMES | words.NO_SIDE
    columns = [
        x for x in source.table.columns if x.holds_words and x not in source.columns.values()
    ]
    firsts: dict[str, Line] = {}
    for line in lines if "side" not in source.chosen else ():
        first = firsts.setdefault(line.name, line)
        if (line.date, line.cells.get("price")) == (first.date, first.cells.get("price")):
            continue
        for column in (x for x in columns if not words_of(x.heading) & passed_over):
            one, other = (x.texts.get(column, "") for x in (first, line))
            if one and other and one != other and not re.search(r"\d", one + other):
                raise InputError(
                    f"{line.name} has {one!r} and {other!r} in the column {column.name!r}, so the "
                    "lines may be trades. Write buy and sell there, or if they are positions set "
                    f"{naming('side', None)}."
                )


def settle_dates(lines: list[Line], source: Source) -> None:
    """Keeps the lines' dates if they are those of whole books, and not those of purchases."""
    books = defaultdict(set)
    for line in lines:
        if line.date is not None:
            books[line.date].add(line.name)
    each = [books[day] for day in sorted(books)]
    stayed = sum(len(x & y) for x, y in itertools.pairwise(each))
    are_books = len(each) > 1 and ("date" in source.chosen or stayed > sum(map(len, each[1:])) / 2)
    repeat = sum(map(len, each)) > len(set().union(*each))
    # Lots have what was paid for them, where books would have what they were worth.
    if source.has_costs and not (
        {"value", "price"} & source.columns.keys() or "date" in source.chosen
    ):
        are_books = False
    if len(each) > 1 and not are_books and (repeat or min(map(len, each)) > 1):
        raise either(
            "Its dates may be those of several books, or of purchases within one.",
            naming("date", source.columns["date"]),
            naming("date", None),
        )
    day = None
    for line in lines:
        if are_books and line.date is None and line.kind not in (TOTAL, LOT):
            raise InputError(f"{line} has no date, and the others do. Fill it in.")
        line.date = day = (line.date or day) if are_books else None


def without_lots(lines: list[Line], notes: list[str]) -> list[Line]:
    """The lines, less the lots of a position that has a line of its own."""
    by_name = defaultdict(list)
    for line in (x for x in lines if x.kind != FORWARD):
        by_name[line.name, line.date].append(line)
    dropped = set()
    for (name, _), own in by_name.items():
        # A sum over all accounts repeats its lines as lots do.
        sums_up = [x for x in own if {*map(fold, x.classes)} & {*words.OF_ALL_ACCOUNTS}]
        lots = [x for x in own if x.kind == LOT] or sums_up
        whole = [x for x in own if x not in lots]
        amounts = np.abs([x.amount for x in own])
        if lots and whole:
            sums = [sum(x.amount for x in each) for each in (lots, whole)]
            if not math.isclose(*sums, rel_tol=1e-3, abs_tol=0.5 * len(own)):
                raise InputError(
                    f"{whole[0]} has {sums[1]:,.2f}, and its lots add up to {sums[0]:,.2f}. Keep "
                    "the lots, or their sum."
                )
            dropped |= {x.number for x in lots}
        elif len(own) > 2 and math.isclose(2 * amounts.max(), amounts.sum(), rel_tol=1e-4):
            warn([Doubt("counted_twice", name=name, line=own[amounts.argmax()].number)])
    if dropped:
        notes.append("Lots count once, with their position.")
    return [x for x in lines if x.number not in dropped]


def check_totals(totals: list[Line], lines: list[Line], source: Source, notes: list[str]) -> None:
    """Each total must be the sum of a run of lines next to it, or of those in one currency."""
    role, witness = source.role, source.witness
    if role == "quantity" or not (totals := [x for x in totals if role in x.numbers]):
        return
    places = np.array([x.number for x in lines])
    codes = np.array([x.currency for x in lines])
    stated = np.nan_to_num([x.get(role) for x in lines])
    signed = np.abs(stated) * np.sign(np.nan_to_num([x.amount for x in lines]))
    signed = np.where([x.kind in (FUTURE, FORWARD, DELTA) for x in lines], stated, signed)
    rates = [witness.rate(x.stated_in, witness.currency, x.date) for x in lines]
    forms = [(stated, 0.001), (signed, 0.001)]  # the amounts, and how far their sum may be off
    if any(x != 1 for x in rates):
        forms.append((signed * rates, RATE_DRIFT / 5))
    edges = [0, *(x.number for x in totals), math.inf]
    for total in totals:
        wanted = total.get(role)
        # A run starts at the top or after another total, and ends here; or it starts here.
        runs = [(places > min(x, total.number)) & (places < max(x, total.number)) for x in edges]
        runs += [places > 0, *(run & (codes == total.cells.get("currency")) for run in runs)]
        rounding = 0.51 if role != "weight" else 0.006 * max(abs(wanted), 1) / 100
        if all(
            abs(amounts[run].sum() - wanted) > (share * np.abs(amounts[run]) + rounding).sum()
            for run in runs
            for amounts, share in forms
            if run.any()
        ):
            raise InputError(
                f"The positions add up to {signed.sum():,.2f}, and the total in line "
                f"{total.number} is {wanted:,.2f}. A line may be missing or doubled. Correct the "
                "file, or remove that total."
            )
    notes.append(
        f"The positions agree with the total in line {listed([str(x.number) for x in totals])}."
    )
