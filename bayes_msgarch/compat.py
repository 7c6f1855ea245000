"""All that differs between PyMC 5 with ArviZ 0 and PyMC 6 with ArviZ 1."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

import xarray as xr
from pytensor.graph.op import Op

from .system.deferred import arviz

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
