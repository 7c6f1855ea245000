"""Work on a Dask cluster, and the choice between that and local processes."""

from __future__ import annotations

import importlib.util
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from functools import partial
from typing import Any, Self

from ..doubts.doubt import Doubt, warn
from ..errors import InputError, check_count
from . import release
from .workers import Processes, WorkerDiedError, Workers

_MOST_SUBMITTED = 256
_SECONDS_BETWEEN_COUNTS = 5.0


def choose_workers(options: Mapping[str, Any], processes: int, isolated: bool = False) -> Workers:
    """The workers that the `WorkerOptions` ask for, or by default so many local `processes`.

    Work that should be `isolated` gets a process of its own by default, even if one is enough.
    """
    workers, client = options.get("workers"), options.get("client")
    if client is not None:
        if workers is not None:
            raise InputError("workers counts local processes, so leave it out for a cluster.")
        return Cluster(client)
    if workers is not None:
        processes, isolated = check_count("workers", workers, 1), False
    return Processes(max(processes, 1)) if processes > 1 or isolated else Workers()


class Cluster(Workers):
    """A Dask cluster, whose scheduler and workers need this release, but no shared disk."""

    slots = _MOST_SUBMITTED
    elsewhere = True

    def __init__(self, client: Any) -> None:
        if importlib.util.find_spec("distributed") is None:
            raise InputError('A cluster needs Dask. Install this package with its extra "dask".')
        import distributed

        self._owned = isinstance(client, str)
        try:
            self._client = (
                distributed.Client(client, set_as_default=False) if self._owned else client
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach the scheduler {client} ({error}). Check its address."
            ) from None
        if not isinstance(self._client, distributed.Client):
            raise InputError("client must be a distributed.Client, or a scheduler's address.")
        self._executor = self._client.get_executor(pure=False)
        self._caller = threading.current_thread()
        self._lock = threading.Lock()
        self._running: set[Future[Any]] = set()
        self._stopped = False
        self._fault: InputError | None = None
        self._counted_at = time.monotonic()
        self._empty_counts = 0

    def __enter__(self) -> Self:
        try:
            self._check_releases()
            if not self._client.nthreads():
                self._empty_counts = 2  # so that it is not said again
                self._warn_of_waiting("has no workers")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        if self._owned:
            self._client.close()

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
            running = list(self._running)
        for future in running:
            future.cancel()

    def check(self) -> None:
        if self._fault is not None:
            raise self._fault
        is_due = time.monotonic() - self._counted_at > _SECONDS_BETWEEN_COUNTS
        if is_due and threading.current_thread() is self._caller:
            self._counted_at = time.monotonic()
            self._empty_counts = 0 if self._client.nthreads() else self._empty_counts + 1
            if self._empty_counts == 2:  # after one, a dead worker may yet be replaced
                self._warn_of_waiting("has lost all its workers")

    def _run(self, function: Callable[..., Any], *arguments: Any) -> Any:
        import distributed

        # As one object, so that Dask does not look for tasks among the arguments.
        task = partial(_on_release, release.IMPORTED, partial(function, *arguments))
        with self._lock:
            if self._stopped:
                raise RuntimeError("The run was stopped.")
            future = self._executor.submit(task)
            self._running.add(future)
        try:
            found, result = future.result()
            _check_release("A worker", found)
        except distributed.KilledWorker:
            raise WorkerDiedError from None
        except InputError as fault:  # the task's own come back as its result
            self._fault = fault
            raise
        finally:
            with self._lock:
                self._running.discard(future)
        return result

    def _check_releases(self) -> None:
        """Asks for the code itself. Dask's `get_versions` knows only the installed number."""
        try:
            answer = self._client.run_on_scheduler(release.running)
        except ImportError as error:
            answer = error
        _check_release(f"The scheduler {self._client.scheduler.address}", answer)
        for address, answer in self._client.run(release.running, on_error="return").items():
            if not isinstance(answer, OSError):  # that of a worker which has just left
                _check_release(f"The worker {address}", answer)

    def _warn_of_waiting(self, state: str) -> None:
        warn([Doubt("no_workers", address=self._client.scheduler.address, state=state)])


def _on_release(wanted: str, task: Callable[[], Any]) -> tuple[str, Any]:
    """This worker's release, and the task's result if that is the one that is `wanted`.

    Each task asks for itself, since a worker may join at any time.
    """
    found = release.running()
    return found, task() if found == wanted else None


def _check_release(who: str, answer: str | Exception) -> None:
    if answer == release.IMPORTED:
        return
    state = f"has bayes-msgarch {answer}"
    if isinstance(answer, Exception):
        state = f"cannot import bayes-msgarch ({answer})"
    raise InputError(
        f"{who} {state}, and this process has {release.IMPORTED}. Install the same release on the "
        "scheduler and on every worker, and restart them. Nothing that it computed was kept."
    )
