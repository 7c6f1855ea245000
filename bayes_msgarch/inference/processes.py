"""Starts PyMC's chains without running the user's script again in each.

Where there is no fork, as on Windows, a new process first imports the main script. If that has no
main guard, the process dies, and its parent waits for ever. loky cannot serve here, since it does
not pass on the shared memory that PyMC's chains write to.
"""

from __future__ import annotations

import multiprocessing
import sys
import threading
from multiprocessing.context import BaseContext, SpawnContext, SpawnProcess
from types import ModuleType

_HIDING = threading.Lock()


class _Process(SpawnProcess):
    def start(self) -> None:
        with _HIDING:
            script = sys.modules["__main__"]
            sys.modules["__main__"] = ModuleType("__main__")
            try:
                super().start()
            finally:
                sys.modules["__main__"] = script


class _Context(SpawnContext):
    Process = _Process


def process_context() -> BaseContext:
    """A context for work that names nothing in the main script, or that cloudpickle has pickled."""
    default = multiprocessing.get_all_start_methods()[0]
    if (multiprocessing.get_start_method(allow_none=True) or default) == "fork":
        return multiprocessing.get_context("fork")
    return _Context()
