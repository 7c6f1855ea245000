"""Checks the options that settle what a file leaves open, and names them in messages."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from typing import Any, cast

from ...errors import InputError, check_choice
from ...options import ReadOptions
from ...system.declaring import completed, declared

NO_DATES = "none"  # as date_column
# These choose only among the readings that a file allows, so they serve all the files of a call.
FOR_ANY_FILE = ("sheet", "encoding", "decimal", "date_order", "date_origin", "duplicates", "sort")


class FileOptions(ReadOptions):
    shared: bool  # whether they may be meant for another file of the same call


def read_options(shared: bool = False, /, **given: Any) -> FileOptions:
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
    return cast(FileOptions, {**completed(ReadOptions, given), "shared": shared})


def for_another_file(given: Mapping[str, Any]) -> FileOptions:
    """A call's options as they are for a file beside its prices, such as holdings or a calendar."""
    return read_options(True, **{name: given[name] for name in FOR_ANY_FILE if name in given})


def any_file(*sources: Any) -> bool:
    return any(isinstance(x, str | PathLike) for x in sources)


def option(name: str, *values: str) -> str:
    """An option as a message names it, for Python and for the command."""
    flag = "--" + name.replace("_", "-")
    return f"{name}={' or '.join(map(repr, values))} ({flag})"
