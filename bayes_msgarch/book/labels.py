"""The columns that a book's risk can be split by."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from ..data.reading.vocabulary import fold
from ..errors import InputError, check_choice, listed
from .currencies import in_whole_units
from .instruments import Instruments
from .positions import TOTAL
from .pricing import Pricing

UNGROUPED = "ungrouped"
Column = Mapping[str, str | None]  # by position: its entry, or None if it has several


class Labels:
    """The holdings' own columns, and those that every book has."""

    def __init__(
        self,
        instruments: Instruments,
        pricing: Pricing,
        groups: Column,
        further: Mapping[str, Column],
    ) -> None:
        self._names = pd.Index(list(instruments), name="position")
        columns: dict[str, Column] = {"position": {x: x for x in instruments}}
        columns |= {"group": groups} if groups else {}
        columns |= {x: y for x, y in further.items() if x not in columns}
        priced_in = {x: pricing.currencies.get(x, pricing.currency) for x in instruments}
        self._currencies = {name: in_whole_units(x)[0] for name, x in priced_in.items()}
        derived: dict[str, Column] = {
            "currency": self._currencies,
            "type": {name: x.kind for name, x in instruments.items()},
            "underlying": {name: (*x.series, name)[0] for name, x in instruments.items()},
        }
        for heading, own in columns.items():
            if fold(heading) == "currency" or self._are_currencies(own):
                columns[heading] = self._currencies
            elif fold(heading) in derived:  # its blank cells are filled in
                columns[heading] = {**derived[fold(heading)], **own}
        self._columns = columns | {x: y for x, y in derived.items() if x not in map(fold, columns)}
        self.own_headings = {fold(x) for x in further} - set(derived)

    def _are_currencies(self, column: Column) -> bool:
        agree = [x == self._currencies.get(name) for name, x in column.items()]
        return len(agree) > 1 and all(agree) and list(column) != list(column.values())

    def is_by_currency(self, heading: str) -> bool:
        return any(
            fold(x) == fold(heading) and y is self._currencies for x, y in self._columns.items()
        )

    def __contains__(self, heading: str) -> bool:
        return fold(heading) in map(fold, self._columns)

    def column_with(self, entry: str) -> str | None:
        """The column in which some position has this entry, if that is clear."""
        members = {
            heading: frozenset(name for name, x in each.items() if x and fold(x) == fold(entry))
            for heading, each in self._columns.items()
        }
        found = [heading for heading, x in members.items() if x]
        if len({members[x] for x in found}) > 1:
            raise InputError(f"{entry!r} is in the columns {listed(found)}. Name one under by.")
        return next(iter(found), None)

    def by(self, heading: str) -> pd.Series:
        """The row of a split that each position belongs to."""
        names, columns = self._names, self._columns
        if heading == "group" and heading not in self:
            raise InputError("The book has no groups. Give Portfolio groups={name: group}.")
        spelt = {fold(x): x for x in reversed(columns)} | {x: x for x in columns}
        found = check_choice("by", spelt.get(heading) or spelt.get(fold(heading), heading), columns)
        labels = pd.Series([columns[found].get(x, UNGROUPED) for x in names], names, name=heading)
        if labels.hasnans:
            raise InputError(
                f"{labels.isna().idxmax()!r} has several lines with another {heading}."
            )
        if TOTAL in labels.to_numpy():
            raise InputError(f"{TOTAL!r} names the last row of the tables. Rename that {heading}.")
        return labels
