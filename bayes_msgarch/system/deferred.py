"""PyMC and ArviZ, imported at first use.

With Numba and Matplotlib, which they bring, they take longer to import than a saved fit takes to
load, update and forecast, and none of that needs them.
"""

from __future__ import annotations

import importlib
import threading
import warnings
from functools import cache
from types import ModuleType
from typing import TYPE_CHECKING, Any

# For every import that is made late. Python can fail if two threads enter a package at once.
IMPORTING = threading.RLock()


@cache
def _imported(name: str) -> ModuleType:
    with IMPORTING:
        # ArviZ 0.23 announces version 1 on import, once a day.
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        return importlib.import_module(name)


class _Deferred:
    """Stands for a module, or for one `member` of it."""

    def __init__(self, module: str, member: str | None = None) -> None:
        self._module = module
        self._member = member

    def __getattr__(self, attribute: str) -> Any:
        module = _imported(self._module)
        return getattr(getattr(module, self._member) if self._member else module, attribute)


if TYPE_CHECKING:
    import arviz
    import pymc as pm
    from arviz_stats.base import array_stats
else:
    arviz = _Deferred("arviz")
    array_stats = _Deferred("arviz_stats.base", "array_stats")
    pm = _Deferred("pymc")

__all__ = ["IMPORTING", "array_stats", "arviz", "pm"]
