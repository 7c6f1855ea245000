"""One piece of work for each of many items. An item that fails is noted, and the rest go on."""

from __future__ import annotations

import importlib.util
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple, TypeVar

from tqdm import tqdm

from ..errors import InputError, check_count
from ..system.workers import Processes, WorkerError, Workers

Item = TypeVar("Item")
Result = TypeVar("Result")
_SECONDS_BETWEEN_LOOKS = 0.1


class Failure(NamedTuple):
    reason: str


def choose_workers(workers: Any, client: Any, most: int) -> Workers:
    """The workers that the user asks for, or by default `most` local processes."""
    if client is not None:
        if workers is not None:
            raise InputError("workers counts local processes, so leave it out for a cluster.")
        if importlib.util.find_spec("distributed") is None:
            raise InputError('A cluster needs Dask. Install this package with its extra "dask".')
        from ..system.cluster import Cluster

        return Cluster(client)
    count = most if workers is None else check_count("workers", workers, 1)
    return Processes(count) if count > 1 else Workers()


def map_surviving(
    work: Callable[[Item], Result], items: Sequence[Item], workers: Workers, bar: tqdm
) -> Iterator[Result | Failure]:
    """The result of each item, in order.

    `work` runs in a thread of this process, and hands its heavy part to `workers.call`. So only
    this process touches files, and the workers need no shared disk.
    """

    def attempt(item: Item) -> Result | Failure:
        try:
            return work(item)
        except Exception as error:
            workers.check()
            named = isinstance(error, InputError | WorkerError)
            return Failure(str(error) if named else f"{type(error).__name__}: {error}")
        finally:
            bar.update()

    if not workers.elsewhere:
        yield from map(attempt, items)
        return
    threads = ThreadPoolExecutor(workers.slots)
    try:
        for future in [threads.submit(attempt, item) for item in items]:
            while not future.done():  # on Windows, Ctrl-C cannot end a plain wait
                wait([future], _SECONDS_BETWEEN_LOOKS)
            yield future.result()
    except BaseException:
        threads.shutdown(wait=False, cancel_futures=True)
        workers.stop()  # which frees the threads that wait for them
        raise
    finally:
        threads.shutdown()
