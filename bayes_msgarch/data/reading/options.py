"""Checks the options that settle what a file leaves open, and names them in messages."""

from __future__ import annotations

from typing import Any

from ...errors import InputError, check_choice
from ...options import ReadOptions
from ...system.declaring import completed, declared

NO_DATES = "none"  # as date_column


def read_options(**given: Any) -> ReadOptions:
    """All the options: those that are given, checked, and the defaults of the others."""
    known = declared(ReadOptions)
    for name, value in given.items():
        declaration = known[check_choice("reading option", name, known)]
        if value is None:
            continue
        if declaration.choices:
            check_choice(name, value, declaration.choices)
        elif not isinstance(value, bool if name == "sort" else str | int):
            raise InputError(f"{name} cannot be {value!r}.")
    return completed(ReadOptions, given)


def option(name: str, *values: str) -> str:
    """An option as a message names it, for Python and for the command."""
    flag = "--" + name.replace("_", "-")
    return f"{name}={' or '.join(map(repr, values))} ({flag})"
