"""Makes the further fits in a second thread, while the first goes on with the report.

Building a model's graphs and drawing plots hold the interpreter lock, and sampling does not. So
each of the two threads fills the cores that the other leaves idle.
"""

from __future__ import annotations

import contextvars
import ctypes
import gc
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from typing import TypeVar

from ..doubts.doubt import Doubt, held_back, warn
from ..system.threads import single_threaded_blas

Item = TypeVar("Item")
_SWITCH_INTERVAL = 2e-4  # seconds; at Python's own, each short kernel call would wait 5 ms
_PATIENCE = 0.2  # seconds; on Windows, Ctrl-C cannot end a wait


class _Pending(Mapping[str, Item]):
    """A mapping that another thread fills, and that waits when its items are first asked for."""

    def __init__(self, make: Callable[[], Mapping[str, Item]]) -> None:
        self._future: Future[Mapping[str, Item]] = Future()
        self._thread = threading.Thread(
            target=contextvars.copy_context().run, args=(self._run, make)
        )
        self._thread.start()

    def _run(self, make: Callable[[], Mapping[str, Item]]) -> None:
        try:
            self._future.set_result(make())
        except BaseException as error:  # also that of `stop`, which nobody will ask for
            self._future.set_exception(error)

    def _items(self) -> Mapping[str, Item]:
        while self._thread.is_alive():
            self._thread.join(_PATIENCE)
        return self._future.result()

    def stop(self) -> None:
        """Does to the thread what Ctrl-C does to the main one, so that no fit runs on unseen."""
        if self._thread.is_alive() and not self._future.done():
            thread = ctypes.c_ulong(self._thread.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(SystemExit))
        self._thread.join()

    def __getitem__(self, name: str) -> Item:
        return self._items()[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items())

    def __len__(self) -> int:
        return len(self._items())


@contextmanager
def in_background(make: Callable[[], Mapping[str, Item]]) -> Iterator[Mapping[str, Item]]:
    """Runs `make` in a second thread, and holds back both threads' doubts until the end.

    Python's warning filters are global, and either thread may be changing them.
    """
    doubts: list[Doubt] = []
    try:
        with ExitStack() as stack:
            stack.enter_context(warnings.catch_warnings())
            stack.enter_context(single_threaded_blas())
            doubts = stack.enter_context(held_back())
            stack.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(_SWITCH_INTERVAL)
            pending = _Pending(make)
            stack.callback(pending.stop)
            yield pending
    finally:
        warn(dict.fromkeys(doubts))


@contextmanager
def sparing_old_objects() -> Iterator[None]:
    """Spares old objects from full garbage collections: a report's many would each scan PyMC."""
    if gc.get_freeze_count():  # the program has seen to it, and would not want it undone
        yield
        return
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
