"""Work on a Dask cluster, which is trusted with nothing but running it."""

from __future__ import annotations

import contextlib
import pickle
import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Self

import cloudpickle
import distributed

from ..doubts.doubt import Doubt, warn
from ..errors import InputError
from . import release
from .workers import WorkerError, Workers

_MOST_SUBMITTED = 256
_SECONDS_BETWEEN_COUNTS = 5.0
_PACKAGE = release.PACKAGE


class _Call:
    """A call that is made as it is unpickled.

    Sent as bytes for `pickle.loads`, it fails as a plain task where the package is missing, and
    Dask cannot take its arguments apart.
    """

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._recipe = (function, arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._recipe


class _Turns:
    """A lock that any number of tasks may hold together, or that one may hold alone."""

    def __init__(self) -> None:
        self._entrance = threading.Lock()
        self._changed = threading.Condition()
        self._sharing = 0

    @contextlib.contextmanager
    def shared(self) -> Iterator[None]:
        with self._entrance, self._changed:
            self._sharing += 1
        try:
            yield
        finally:
            with self._changed:
                self._sharing -= 1
                self._changed.notify_all()

    @contextlib.contextmanager
    def alone(self) -> Iterator[None]:
        with self._entrance:
            with self._changed:
                self._changed.wait_for(lambda: not self._sharing)
            yield


class Cluster(Workers):
    """A Dask cluster, whose scheduler and workers need this release, but no shared disk."""

    slots = _MOST_SUBMITTED
    elsewhere = True

    def __init__(self, client: Any) -> None:
        self._owned = isinstance(client, str)
        self._lock = threading.Lock()
        self._stopped = threading.Event()
        self._turns = _Turns()
        self._running: set[Any] = set()
        self._fault: Exception | None = None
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

    def __enter__(self) -> Self:
        try:
            self._check_scheduler()
            self._check_workers()
            empty = not self._client.nthreads()
            if empty:
                self._warn_of_waiting("has no workers")
        except BaseException:
            self.__exit__()
            raise
        threading.Thread(target=self._watch, args=(empty,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        if self._owned:
            self._client.close()

    def check(self) -> None:
        if self._fault is not None:
            raise self._fault

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        work = cloudpickle.dumps(partial(function, *arguments))
        # Each task checks the release for itself, as a worker may join at any time.
        task = pickle.dumps(_Call(release.run_on, release.IMPORTED, work))
        with contextlib.suppress(distributed.KilledWorker), self._turns.shared():
            return self._run(task)
        # Dask blames a death on every task that the worker had, so each is tried on its own.
        with contextlib.suppress(distributed.KilledWorker), self._turns.alone():
            return self._run(task)
        raise WorkerError("Its worker died, even when it ran alone, perhaps for lack of memory.")

    def _run(self, task: bytes) -> Any:
        with self._lock:
            if self._stopped.is_set():
                raise WorkerError("The run was stopped.")
            future = self._client.submit(pickle.loads, task, pure=False)
            self._running.add(future)
        try:
            release_used, result = future.result()
        except ImportError as error:
            if not _lacks_this_release(error):
                raise
            release_used = error
            result = None
        finally:
            with self._lock:
                self._running.discard(future)
            future.release()  # or Dask would run it again when the worker that holds it dies
        try:
            if release_used != release.IMPORTED:
                self._check_workers()  # which names the worker, if it is still there
                _check_release("A worker", release_used)
        except InputError as fault:
            self.stop(fault)
            raise
        return result

    def stop(self, fault: Exception | None = None) -> None:
        with self._lock:
            self._fault = self._fault or fault
            self._stopped.set()
            running = list(self._running)
        if running:
            self._client.cancel(running)

    def _check_scheduler(self) -> None:
        try:
            answer = self._client.run_on_scheduler(pickle.loads, _question())
        except ImportError as error:
            answer = error
        _check_release(f"The scheduler {self._client.scheduler.address}", answer)

    def _check_workers(self) -> None:
        answers = self._client.run(pickle.loads, _question(), on_error="return")
        for address, answer in answers.items():
            if isinstance(answer, str | ImportError):  # any other has just left
                _check_release(f"The worker {address}", answer)

    def _watch(self, told: bool) -> None:
        """Warns after two counts in a row of no workers, so a dead one has time to be replaced."""
        was_empty = False
        while not self._stopped.wait(_SECONDS_BETWEEN_COUNTS):
            try:
                empty = not self._client.nthreads()
            except Exception:  # without a scheduler the tasks fail, and tell why
                continue
            told = told and empty
            if empty and was_empty and not told:
                told = True
                try:
                    self._warn_of_waiting("has lost all its workers")
                except RuntimeWarning as error:  # the user has made warnings errors
                    self.stop(error)
            was_empty = empty

    def _warn_of_waiting(self, state: str) -> None:
        warn([Doubt("no_workers", address=self._client.scheduler.address, state=state)])


def _question() -> bytes:
    return pickle.dumps(_Call(release.running))


def _lacks_this_release(error: ImportError) -> bool:
    return error.name in (_PACKAGE, release.__package__, release.__name__)


def _check_release(who: str, answer: str | ImportError) -> None:
    if answer == release.IMPORTED:
        return
    if isinstance(answer, str):
        state = f"has bayes-msgarch {answer}"
    elif isinstance(answer, ModuleNotFoundError) and answer.name == _PACKAGE:
        state = "does not have bayes-msgarch"
    elif _lacks_this_release(answer):
        state = "has an earlier release of bayes-msgarch"
    else:
        state = f"cannot import bayes-msgarch ({answer})"
    raise InputError(
        f"{who} {state}, and this process has {release.IMPORTED}. Install the same release on "
        "the scheduler and on every worker, and restart them. Nothing that it computed was kept."
    )
