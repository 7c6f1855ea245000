"""Where work is done: in this process, in local ones, or on a Dask cluster.

Each kind is a context whose `call(function, ...)` waits for the result, and may be used from
`slots` threads at once. Tasks travel as pickles, but nothing is stored as one.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, Self

_ATTEMPTS = 3  # a task that kills this many workers is the cause


class WorkerError(RuntimeError):
    """A task raised an error elsewhere, or its worker died."""


class Workers:
    """The workers' base class, which does the work in this process itself."""

    slots = 1
    elsewhere = False

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(*arguments)

    def check(self) -> None:
        """Raises if a fault of the workers themselves, and not of one task, ends the run."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def stop(self) -> None:
        """Stops whatever still runs, so that its `call` raises."""


class Processes(Workers):
    """Local worker processes, run without `multiprocessing`.

    Its pool breaks whole if one worker is killed, and it reruns a script that has no main guard.
    """

    elsewhere = True

    def __init__(self, slots: int) -> None:
        self.slots = slots
        self._closed = False
        self._lock = threading.Lock()
        self._idle: list[subprocess.Popen[bytes]] = []
        self._started: list[subprocess.Popen[bytes]] = []

    def _take(self, fresh: bool) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._closed:
                raise WorkerError("The run was stopped.")
            if self._idle and not fresh:
                return self._idle.pop()
            # In a session of its own, or a group on Windows, a worker leaves Ctrl-C to its parent.
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__package__}.worker import serve; serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
            self._started.append(process)
            return process

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        task = pickle.dumps(partial(function, *arguments))
        for attempt in range(_ATTEMPTS):
            process = self._take(fresh=attempt > 0)  # what killed one may have killed the idle too
            assert process.stdin is not None
            assert process.stdout is not None
            try:
                process.stdin.write(task)
                process.stdin.flush()
                succeeded, result = pickle.load(process.stdout)
            except (OSError, EOFError, ValueError, pickle.UnpicklingError):
                process.kill()
                continue
            self._idle.append(process)
            if not succeeded:
                raise WorkerError(result)
            return result
        raise WorkerError(f"Its worker died {_ATTEMPTS} times, perhaps for lack of memory.")

    def stop(self) -> None:
        with self._lock:
            self._closed = True
        for process in self._started:
            process.kill()
        for process in self._started:
            with contextlib.suppress(OSError), process:  # closes its pipes, and waits for it
                pass
