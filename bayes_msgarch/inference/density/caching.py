"""Numba's cache on disk, made so that no state of it can stop a fit."""

from __future__ import annotations

import contextlib
import hashlib
from collections.abc import Callable
from typing import Any

import numba
from numba.core.caching import FunctionCache

from ...engine.jit import host
from ...system.release import source_hash


class _Forgiving(FunctionCache):
    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # damaged, so it is compiled and written again
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):  # a full disk, say
            super().save_overload(*arguments)


def compile_cached(function: Callable[..., Any]) -> Any:
    # Each release and processor gets files of its own, so processes that share them write the same.
    # The hash covers all that a sampler calls, as Numba watches the function's own file alone.
    build = (source_hash("inference"), numba.__version__, host())
    version = hashlib.sha256(repr(build).encode()).hexdigest()
    function.__qualname__ = f"{function.__name__}_{version[:16]}"
    compiled = numba.njit(nogil=True)(function)
    with contextlib.suppress(RuntimeError):  # nowhere to write
        compiled._cache = _Forgiving(function)  # noqa: SLF001
    return compiled
