"""The options that settle what a file leaves open."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any, Literal, TypedDict

from ...errors import InputError, check_choice


@dataclass(frozen=True)
class ReadOptions:
    column: str | int | None = None
    date_column: str | int | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    holds: str | None = None
    duplicates: str | None = None
    nonpositive: str | None = None
    sort: bool = False
    date_origin: str | None = None
    name: str | None = None

    @classmethod
    def check(cls, **given: Any) -> ReadOptions:
        for name, value in given.items():
            check_choice("reading option", name, READ_OPTIONS)
            if value is not None and name in _CHOICES:
                check_choice(name, value, _CHOICES[name])
            elif value is not None and not isinstance(value, bool if name == "sort" else str | int):
                raise InputError(f"{name} cannot be {value!r}.")
        return cls(**given)


NO_DATES = "none"  # as date_column
READ_OPTIONS = tuple(field.name for field in fields(ReadOptions))
_CHOICES = {
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
    "date_origin": ("excel", "excel1904", "r", "unix", "stata", "sas", "matlab", "python"),
    "holds": ("prices", "returns", "simple_returns", "log_returns"),
    "duplicates": ("first", "last"),
    "nonpositive": ("drop",),
}


def option(name: str, *values: str) -> str:
    """An option as a message names it, for Python and for the command."""
    flag = "--" + name.replace("_", "-")
    return f"{name}={' or '.join(map(repr, values))} ({flag})"


class ReadingOptions(TypedDict, total=False):
    """The keywords of the public readers."""

    date_column: str | int
    sheet: str
    encoding: str
    decimal: Literal[".", ","]
    date_order: Literal["dmy", "mdy", "ymd"]
    date_origin: Literal["excel", "excel1904", "r", "unix", "stata", "sas", "matlab", "python"]
    holds: Literal["prices", "returns", "simple_returns", "log_returns"]
    duplicates: Literal["first", "last"]
    nonpositive: Literal["drop"]
    sort: bool
    name: str
