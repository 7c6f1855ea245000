"""Work that comes in like pieces."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeVar

from ..engine.threads import on_all_cores

Piece = TypeVar("Piece")
Result = TypeVar("Result")


def in_parallel(work: Callable[[Piece], Result], pieces: Sequence[Piece]) -> list[Result]:
    """The first goes alone, so that what they all need is compiled and remembered only once."""
    return [work(pieces[0]), *on_all_cores(work, pieces[1:])]
