"""Reads a TOML file, and checks its tables and values."""

from __future__ import annotations

import datetime
import re
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ..errors import InputError, check_choice, inside


def load(path: Path) -> dict[str, Any]:
    not_utf8 = InputError("the file is not in UTF-8; save it as UTF-8.")
    try:
        content = path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"Cannot read it: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError:
        raise not_utf8 from None
    if "\0" in content:  # UTF-16 or UTF-32 without a byte order mark
        raise not_utf8
    try:
        return tomllib.loads(content)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"This is not valid TOML: {error}.") from None


def table(value: Any, keys: Iterable[str] | None = None) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"This must be a table, with a heading in square brackets, not {value!r}.")
    for key in value if keys is not None else ():
        check_choice("key", key, keys or ())
    return dict(value)


def subtables(top: dict[str, Any], section: str) -> Iterator[tuple[str, Any]]:
    with inside(f"[{section}]"):
        return iter(table(top.get(section, {})).items())


def text(given: dict[str, Any], key: str) -> str | None:
    value = given.get(key)
    dated = key in ("start", "end") and isinstance(value, datetime.date | int)
    if not (dated or value is None or isinstance(value, str)):
        raise InputError(f"{key} must be text in quotes, not {value!r}.")
    return None if value is None else str(value)


def names(
    given: dict[str, Any], key: str, known: Iterable[str], default: list[str], what: str = "model"
) -> list[str]:
    listed = given.get(key, default)
    if not isinstance(listed, list):
        raise InputError(f"{key} must be a list of names, not {listed!r}.")
    return list(dict.fromkeys(check_choice(what, name, known) for name in listed))


def check_file_name(name: str, taken: Iterable[str]) -> None:
    if not re.fullmatch(r"[\w-]{1,60}", name) or name.lower() in map(str.lower, taken):
        raise InputError("Files are named after it, so use a new name of letters, digits, - and _.")
