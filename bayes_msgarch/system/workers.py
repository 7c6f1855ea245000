"""The one way through many items: in this process, in local ones, or on a Dask cluster.

An item's work runs in a thread of this process, and hands its heavy part to `Workers.call`. So only
this process touches files, and the workers need no shared disk. Tasks travel as pickles, but
nothing is stored as one.
"""

from __future__ import annotations

import io
import os
import signal
import sys
import threading
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor, wait
from contextlib import redirect_stderr, redirect_stdout
from contextvars import copy_context
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np
from tqdm import tqdm

from ..doubts.doubt import Doubt, held_back, warn
from ..errors import InputError
from .threads import single_threaded_blas

Item = TypeVar("Item", bound=Hashable)
Result = TypeVar("Result")

_SECONDS_BETWEEN_LOOKS = 0.1
# Else loky turns the fault handler on, which fails in a job that has no standard error.
_ENVIRONMENT = {"PYTHONFAULTHANDLER": ""}
_DIED = "Its worker died, even when it ran alone, perhaps for lack of memory."


class WorkerDiedError(RuntimeError):
    """A worker died while it had this task, and perhaps others."""


class Done(NamedTuple, Generic[Result]):
    """What came of one item: a result, or the reason for its failure."""

    result: Result | None
    doubts: list[Doubt]
    failure: str = ""


class Workers:
    """Does the work in this process itself. Its subclasses send it elsewhere."""

    slots = 1  # how many items are under way at once
    elsewhere = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def stop(self) -> None:
        """Stops whatever still runs, so that its `call` raises."""

    def check(self) -> None:
        """Raises if a fault of the workers themselves, and not of one task, ends the run."""

    def _run(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(*arguments)

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Calls a function on a worker. Its result, its doubts and its errors all come back."""
        result, doubts = self._run(_with_doubts, function, arguments)
        warn(doubts)
        if isinstance(result, InputError):
            raise result
        return result

    def map(
        self, work: Callable[[Item], Result], items: Sequence[Item], bar: tqdm
    ) -> dict[Item, Done[Result]]:
        """What came of each item. One that fails is noted, and the rest go on."""

        def attempt(item: Item) -> Done[Result]:
            with held_back() as doubts:
                try:
                    return Done(work(item), doubts)
                except Exception as error:
                    self.check()
                    return Done(None, doubts, _reason(error))

        done = {}
        threads = ThreadPoolExecutor(self.slots)

        def wait_for(future: Any) -> Done[Result]:
            while not future.done():  # on Windows, Ctrl-C cannot end a plain wait
                wait([future], _SECONDS_BETWEEN_LOOKS)
                self.check()
            return future.result()

        def start(item: Item) -> Any:
            return threads.submit(copy_context().run, attempt, item)

        with threads:
            try:
                futures = {item: start(item) for item in items if self.elsewhere}
                for item in items:
                    done[item] = wait_for(futures[item]) if self.elsewhere else attempt(item)
                    bar.update()
                # A death fails every task that was under way, so each of those is tried alone.
                for item in [x for x in items if done[x].failure == _DIED]:
                    done[item] = wait_for(start(item))
            except BaseException:
                threads.shutdown(wait=False, cancel_futures=True)
                self.stop()  # which frees the threads that wait for the workers
                raise
        return done


def _reason(error: Exception) -> str:
    if isinstance(error, WorkerDiedError):
        return _DIED
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _with_doubts(
    function: Callable[..., Any], arguments: tuple[Any, ...]
) -> tuple[Any, list[Doubt]]:
    """A call's result or refusal, with its doubts, which a worker's warnings could not bring."""

    def doubt_arithmetic(fault: str, _flags: int) -> None:
        warn([Doubt("arithmetic", fault=fault)])

    with (
        held_back() as doubts,
        np.errstate(all="call", under="ignore", call=doubt_arithmetic),
        single_threaded_blas(),
    ):
        try:
            return function(*arguments), doubts
        except InputError as error:
            return error, doubts


class Threads(Workers):
    """Threads of this process, which start at once, for work that is mostly in kernels."""

    elsewhere = True

    def __init__(self, slots: int) -> None:
        self.slots = slots


class Processes(Workers):
    """Local processes, from loky, which needs no main guard in the user's script."""

    elsewhere = True

    def __init__(self, slots: int) -> None:
        self.slots = slots
        self._lock = threading.Lock()
        self._pool: Any = None
        self._stopped = False

    def _run(self, function: Callable[..., Any], *arguments: Any) -> Any:
        import loky

        pool = None
        try:
            with self._lock:
                if self._stopped:
                    raise RuntimeError("The run was stopped.")
                if self._pool is None:
                    self._pool = loky.ProcessPoolExecutor(
                        self.slots, initializer=_serve, initargs=(os.getpid(),), env=_ENVIRONMENT
                    )
                pool = self._pool
                # loky flushes both streams at a process's start, and a scheduled job may lack them.
                with (
                    redirect_stdout(sys.stdout or io.StringIO()),
                    redirect_stderr(sys.stderr or io.StringIO()),
                ):
                    future = pool.submit(function, *arguments)
            return future.result()
        except BrokenExecutor:
            with self._lock:
                if self._pool is pool:  # the next task starts a new one
                    self._pool = None
            raise WorkerDiedError from None

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
            pool, self._pool = self._pool, None
        if pool is not None:
            pool.shutdown(kill_workers=True)


def _serve(parent: int) -> None:
    """Makes a worker leave Ctrl-C to its parent, and end when that has gone."""
    import psutil

    def follow() -> None:
        psutil.wait_procs([watched])
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tqdm.set_lock(threading.RLock())  # its own is a semaphore, which a stopped worker would leak
    watched = psutil.Process(parent)
    threading.Thread(target=follow, daemon=True).start()
