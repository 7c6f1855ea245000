"""Keeps the warnings of each series apart, though several are updated in one process."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from ...errors import ConvergenceWarning, DataWarning, Doubt, held_back

_KEPT = (ConvergenceWarning, DataWarning, RuntimeWarning)
# Python's filters belong to the process: the first thread to come changes them for all, and the
# last to leave puts them back.
_LOCK = threading.Lock()
_CHANGED = ExitStack()
_BY_THREAD: dict[int, list[Doubt]] = {}


def _keep(show: Any, message: Any, category: type[Warning], *where: Any) -> None:
    doubts = _BY_THREAD.get(threading.get_ident())
    if doubts is None or not issubclass(category, _KEPT):
        show(message, category, *where)
    else:
        doubts.append(Doubt(str(message), category))


@contextmanager
def kept_warnings() -> Iterator[list[Doubt]]:
    """Yields a list, which in the end has each of this thread's warnings once."""
    # The package's own doubts go past the filters, which another thread may have set to ignore.
    with held_back() as doubts, _diverted_to(doubts):
        try:
            yield doubts
        finally:
            doubts[:] = dict.fromkeys(Doubt(" ".join(x.split()), kind) for x, kind in doubts)


@contextmanager
def _diverted_to(doubts: list[Doubt]) -> Iterator[None]:
    with _LOCK:
        if not _BY_THREAD:
            _CHANGED.enter_context(warnings.catch_warnings())
            for category in _KEPT:
                warnings.simplefilter("always", category)
            warnings.showwarning = partial(_keep, warnings.showwarning)
        _BY_THREAD[threading.get_ident()] = doubts
    try:
        yield
    finally:
        with _LOCK:
            del _BY_THREAD[threading.get_ident()]
            if not _BY_THREAD:
                _CHANGED.close()
