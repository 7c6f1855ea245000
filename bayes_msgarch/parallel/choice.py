"""The workers that the user asks for."""

from __future__ import annotations

import importlib.util
from typing import Any

from ..errors import InputError, check_count
from .workers import Processes, Workers


def choose_workers(workers: Any, client: Any, most: int) -> Workers:
    """By default there are `most` local processes."""
    if client is not None:
        if workers is not None:
            raise InputError("workers counts local processes, so leave it out for a cluster.")
        if importlib.util.find_spec("distributed") is None:
            raise InputError('A cluster needs Dask. Install this package with its extra "dask".')
        from .cluster import Cluster

        return Cluster(client)
    count = most if workers is None else check_count("workers", workers, 1)
    return Processes(count) if count > 1 else Workers()
