"""Spreads work that releases the interpreter lock over the cores."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Part = TypeVar("Part")
Result = TypeVar("Result")


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def usable_cores() -> int:
    """The cores to use: one off the main thread, since that thread is already one of several."""
    if threading.current_thread() is not threading.main_thread():
        return 1
    return _LIMIT.get() or available_cores()


_LIMIT: ContextVar[int | None] = ContextVar("cores", default=None)


@contextmanager
def limited_to(cores: int) -> Iterator[None]:
    token = _LIMIT.set(cores)
    try:
        yield
    finally:
        _LIMIT.reset(token)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()  # looking for them takes milliseconds


class _OneBlasThread:
    """The BLAS's limit is the whole process's, so the first thread in sets it and the last out
    lifts it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._limit = _libraries().limit(limits=1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limit.restore_original_limits()


_ONE_BLAS_THREAD = _OneBlasThread()


def single_threaded_blas() -> _OneBlasThread:
    """A context for work on tiny matrices, where the BLAS's threads would only wait."""
    return _ONE_BLAS_THREAD


def on_all_cores(
    work: Callable[[Part], Result], parts: Sequence[Part], cores: int | None = None
) -> list[Result]:
    cores = min(cores or usable_cores(), len(parts))
    if cores <= 1:
        return [work(part) for part in parts]
    with ThreadPoolExecutor(cores) as executor:
        return list(executor.map(work, parts))  # Ctrl-C cancels the parts that have not begun


def in_parallel(work: Callable[[Part], Result], parts: Sequence[Part]) -> list[Result]:
    """Runs the first part alone, so that what all need is compiled once, then the rest at once."""
    return [work(parts[0]), *on_all_cores(work, parts[1:])]
