"""A doubt, and the two ways it travels: as a Python warning, or held back in a list."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from .of_data import OF_DATA
from .of_results import OF_RESULTS
from .readers import Reader, current_reader

CATALOGUE = OF_DATA | OF_RESULTS
_PACKAGE = __name__.partition(".")[0]


class Doubt:
    """What a user has to be told before relying on a result: a code, and the values behind it."""

    def __init__(self, code: str, /, **values: Any) -> None:
        self.code = code
        self.values = values
        self.category = CATALOGUE[code].category

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Doubt) and (self.code, self.values) == (other.code, other.values)

    def __hash__(self) -> int:
        return hash(self.code)

    def __repr__(self) -> str:
        return f"Doubt({self.code!r}, **{self.values!r})"

    def about(self, name: str) -> Doubt:
        """This doubt, said of one of several series, positions or models."""
        return Doubt(self.code, **self.values | {"about": [name, *self.values.get("about", ())]})

    def as_note(self, is_small: bool = True) -> Doubt:
        """This doubt, as a small thing long ago if it is one."""
        return Doubt(self.code, **self.values | {"small": True}) if is_small else self

    @property
    def is_note(self) -> bool:
        """Whether it leaves the forecast in no doubt: a repair, or a small thing long ago."""
        return CATALOGUE[self.code].is_note or self.values.get("small", False)

    def cause(self, reader: Reader | None = None) -> str:
        start = "".join(f"{name}: " for name in self.values.get("about", ()))
        return start + (reader or current_reader()).format(
            CATALOGUE[self.code].cause, **self.values
        )

    def remedy(self, reader: Reader | None = None) -> str:
        return (reader or current_reader()).format(CATALOGUE[self.code].remedy, **self.values)

    def text(self, reader: Reader | None = None) -> str:
        return f"{self.cause(reader)} {self.remedy(reader)}"


_HELD: ContextVar[list[Doubt] | None] = ContextVar("held", default=None)


@contextmanager
def held_back() -> Iterator[list[Doubt]]:
    """Collects what `warn` would say, each doubt once. Other threads are left alone."""
    doubts: list[Doubt] = []
    token = _HELD.set(doubts)
    try:
        yield doubts
    finally:
        _HELD.reset(token)


def warn(doubts: Iterable[Doubt], about: str | None = None) -> None:
    """Issues a warning for each doubt, which points at the first line outside this package."""
    doubts = [doubt if about is None else doubt.about(about) for doubt in doubts]
    if (held := _HELD.get()) is not None:
        held[:] = dict.fromkeys([*held, *doubts])
        return
    frame: Any = inspect.currentframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(f"{_PACKAGE}."):
        frame = frame.f_back
        level += 1
    for doubt in doubts:
        warning: Any = doubt.category(doubt.text())
        warning.code = doubt.code
        warnings.warn(warning, stacklevel=level)
