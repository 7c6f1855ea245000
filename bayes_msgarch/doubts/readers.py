"""Who reads a doubt: a Python programmer, a user of the command, or the reader of a report."""

from __future__ import annotations

import string
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from ..errors import listed
from .wording import PHRASES


class Reader(string.Formatter):
    """Fills in the catalogue's templates.

    `{@name}` is this reader's form of a phrase. `{values:each %s to %s}` lists several items, and
    any other format that is the name of a method, such as `{x:parameter}`, calls that method.
    """

    def __init__(self, kind: str, period: str = "day") -> None:
        self.kind = kind
        self.period = period  # the word for one step of the series

    def get_value(self, key: Any, arguments: Any, values: Any) -> Any:
        if key == "@period":
            return self.period
        if key.startswith("@"):
            return self.vformat(getattr(PHRASES[key[1:]], self.kind), (), values)
        return values[key]

    def format_field(self, value: Any, spec: str) -> str:
        if spec.startswith("each "):
            return listed([spec.removeprefix("each ") % x for x in value])
        return str(getattr(self, spec)(value) if hasattr(self, spec) else format(value, spec))

    def parameter(self, label: str) -> str:
        return label

    def regime(self, number: int, word: str = "") -> str:
        return f"regime {number}" + (f" ({word})" if word else "")

    def opening_regime(self, number: int) -> str:
        return self.regime(number).capitalize()

    def plural(self, count: int) -> str:
        return "s" if count != 1 else ""

    def level(self, tail: float) -> str:
        return f"{100 * tail:g}%"


PYTHON, COMMAND = Reader("python"), Reader("command")
_READER: ContextVar[Reader] = ContextVar("reader", default=PYTHON)
current_reader = _READER.get


@contextmanager
def read_by(reader: Reader) -> Iterator[None]:
    """A context in which doubts and the labels of plots are worded for this reader."""
    token = _READER.set(reader)
    try:
        yield
    finally:
        _READER.reset(token)
