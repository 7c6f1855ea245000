"""PyMC and ArviZ, imported at first use, and all that differs between their generations.

With Numba and Matplotlib, which they bring, they take longer to import than a saved fit takes to
load, update and forecast, and none of that needs them.
"""

from __future__ import annotations

import importlib
import threading
from collections.abc import Mapping
from functools import cache
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias

import xarray as xr
from pytensor.graph.op import Op

# For every import that is made late. Python can fail if two threads enter a package at once.
IMPORTING = threading.RLock()


@cache
def _imported(name: str) -> ModuleType:
    with IMPORTING:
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
    import arviz as arviz
    import pymc as pm
    from arviz_stats.base import array_stats as array_stats
else:
    arviz = _Deferred("arviz")
    array_stats = _Deferred("arviz_stats.base", "array_stats")
    pm = _Deferred("pymc")

GRADIENT_METHOD = "pullback" if hasattr(Op, "pullback") else "L_op"
# A DataTree under ArviZ 1, and an InferenceData under ArviZ 0.
ArviZData: TypeAlias = "xr.DataTree | arviz.InferenceData"


def _uses_datatree() -> bool:
    return int(arviz.__version__.split(".")[0]) >= 1


def container(groups: Mapping[str, xr.Dataset]) -> Any:
    """The container that the installed ArviZ expects: a DataTree or an InferenceData."""
    if _uses_datatree():
        return xr.DataTree.from_dict(dict(groups))
    return arviz.InferenceData(**groups)


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    if isinstance(idata, xr.DataTree):
        return {name: child.to_dataset() for name, child in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}


def set_group(idata: Any, name: str, group: xr.Dataset) -> None:
    if _uses_datatree():
        idata[name] = group
    else:
        idata.extend(container({name: group}), join="right")
