"""The parts of a study's page that the command also lists."""

from __future__ import annotations

from typing import NamedTuple

from ..display.tables import markdown_text


class Heading(NamedTuple):
    title: str

    def __str__(self) -> str:
        return f"## {markdown_text(self.title)}"


class Caution(NamedTuple):
    text: str

    def __str__(self) -> str:
        return f"**Warning.** {markdown_text(self.text)}"


Page = list[str | Heading | Caution]
