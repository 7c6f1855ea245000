"""How a kind of table declares its columns, and how they are found by their headings."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from ...errors import InputError, check_choice
from .table import Column, Table, labels_of, named
from .vocabulary import fold

Chosen = Mapping[str, str | int | None]  # by role: the user's heading or number, or None for none


@lru_cache(maxsize=4096)
def in_words(heading: str) -> str:
    """A heading in lower case, with words such as MarketValue parted."""
    parted = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", heading)
    return re.sub(r"\b(p (and )?l|pn l)\b", "pnl", fold(parted))


def words_of(heading: str) -> set[str]:
    return set(in_words(heading).split())


def phrases(text: str) -> tuple[str, ...]:
    return tuple(map(fold, text.split(", ")))


class Role(NamedTuple):
    headings: tuple[str, ...]  # the best first. One that only contains them comes after them all.
    content: Callable[[Column], bool] = lambda _: True
    never: frozenset[str] = frozenset()  # words that rule a heading out
    whole: bool = False  # whether only the whole heading tells

    def among(self, columns: Iterable[Column]) -> list[Column]:
        """The columns that may have this role, with the best heading that any of them has."""
        ranks = {
            x: rank for x in columns if (rank := self._rank(x)) is not None and self.content(x)
        }
        return [x for x, rank in ranks.items() if rank == min(ranks.values())]

    def _rank(self, column: Column) -> int | None:
        if self.never & words_of(column.heading):
            return None
        glued = {in_words(x).replace(" ", "") for x in (column.heading, column.name)}
        ranks = [n for n, x in enumerate(self.headings) if x.replace(" ", "") in glued]
        if not ranks and not self.whole:
            text = f" {in_words(column.heading)} "
            ranks = [
                len(self.headings) + n for n, x in enumerate(self.headings) if f" {x} " in text
            ]
        return min(ranks, default=None)


def check_chosen(chosen: Any, roles: Iterable[str]) -> Chosen:
    if not isinstance(chosen, Mapping | None):
        raise InputError('columns must be a dictionary, such as {"name": "Symbol"}.')
    known = list(roles)
    return {check_choice("key of columns", role, known): x for role, x in (chosen or {}).items()}


def chosen_columns(table: Table, chosen: Chosen) -> dict[str, Column] | None:
    """The columns that the user has named, by role. None if this table lacks any."""
    found = {}
    for role, wanted in chosen.items():
        if wanted is None:
            continue
        try:
            found[role], *others = named(table.columns, wanted, "column")
        except InputError:
            return None
        if others:
            raise InputError(f"Several columns are called {wanted!r}. Give the number of one.")
    return found


def lacks_chosen(chosen: Chosen) -> InputError:
    wanted = " and ".join(repr(x) for x in chosen.values() if x is not None)
    return InputError(f"No table in it has the headings {wanted}. Check columns (--columns).")


def naming(role: str, column: Column | None, flag: str = "--columns") -> str:
    """The option that gives a column a role, or the role no column, as a message names it."""
    name = None if column is None else column.full_name
    return f'columns={{"{role}": {name!r}}} ({flag} "{role}={name or ""}")'


def either(readings: str, first: str, second: str) -> InputError:
    """The refusal of two readings, with the option for each."""
    return InputError(f"{readings} Set {first} for the first, or {second} for the second.")


def two_readings(role: str, columns: Sequence[Column], flag: str = "--columns") -> InputError:
    names = labels_of(columns)
    shown = [f"{name!r} (such as {x.sample[0]})" for name, x in zip(names, columns, strict=True)]
    return InputError(
        f"The {role} could be {' or '.join(shown)}, and nothing in the data tells. Choose one, as "
        f'in columns={{"{role}": {names[0]!r}}} ({flag} "{role}={names[0]}").'
    )
