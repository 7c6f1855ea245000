"""Matches a series' name with its spelling in a folder or a table."""

from __future__ import annotations

import difflib
from collections.abc import Iterable

from .vocabulary import fold


class Names:
    """Case and symbols count only to break a tie, as a file's name cannot hold every symbol."""

    def __init__(self, names: Iterable[str]) -> None:
        self._alike: dict[str, list[str]] = {}
        for name in dict.fromkeys(names):
            self._alike.setdefault(fold(name), []).append(name)

    def matching(self, name: str) -> list[str]:
        alike = self._alike.get(fold(name), [])
        return [name] if name in alike else alike

    def hint(self, name: str) -> str:
        close = difflib.get_close_matches(
            name, [x for each in self._alike.values() for x in each], 1
        )
        return f" Did you mean {close[0]!r}?" if close else ""


def note_on_match(name: str, found: str) -> str:
    """A symbol may make another security of a name, as in a warrant's "AAPL+"."""
    return f"{found!r} was taken for {name!r}. " if name.casefold() != found.casefold() else ""


def encodable(text: str) -> str:
    """The text, less the lone surrogates of a file name that is not UTF-8."""
    return text.encode(errors="backslashreplace").decode()
