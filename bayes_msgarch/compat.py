"""PyMC and ArviZ, imported at first use, and all that differs between their generations.

With Numba and Matplotlib, which they bring, they take longer to import than a saved fit takes to
load, update and forecast, and none of that needs them.
"""

from __future__ import annotations

import importlib
import threading
from collections.abc import Mapping
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias

import xarray as xr
from pytensor.graph.op import Op

if TYPE_CHECKING:
    import arviz

# For every import that is made late. Python can fail if two threads enter a package at once.
IMPORTING = threading.RLock()


def imported(name: str) -> ModuleType:
    """A library that is slow to import, for a function that is the first to need it."""
    with IMPORTING:
        return importlib.import_module(name)


def array_stats() -> Any:
    """ArviZ's statistics on plain arrays."""
    return imported("arviz_stats.base").array_stats


GRADIENT_METHOD = "pullback" if hasattr(Op, "pullback") else "L_op"
# A DataTree under ArviZ 1, and an InferenceData under ArviZ 0.
ArviZData: TypeAlias = "xr.DataTree | arviz.InferenceData"


def _uses_datatree() -> bool:
    return int(imported("arviz").__version__.split(".")[0]) >= 1


def container(groups: Mapping[str, xr.Dataset]) -> Any:
    """The container that the installed ArviZ expects: a DataTree or an InferenceData."""
    if _uses_datatree():
        return xr.DataTree.from_dict(dict(groups))
    return imported("arviz").InferenceData(**groups)


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    if isinstance(idata, xr.DataTree):
        return {name: child.to_dataset() for name, child in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}


def set_group(idata: Any, name: str, group: xr.Dataset) -> None:
    if _uses_datatree():
        idata[name] = group
    else:
        idata.extend(container({name: group}), join="right")
