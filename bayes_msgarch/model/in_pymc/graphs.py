"""The package's graphs, applied to a PyMC model's tensors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable

from ...engine.op import apply_lowered
from ...engine.program import Program


def apply(
    program: Program, lowered: bool, inputs: Mapping[str, Any], *outputs: str
) -> dict[str, TensorVariable]:
    """The `outputs` from one compiled operation or, unless `lowered`, from the graph itself."""
    if lowered:
        return apply_lowered(program, inputs, *outputs)
    graph = program.graph
    given = {
        x: x.type.filter_variable(pt.as_tensor(inputs[name])) for name, x in graph.inputs.items()
    }
    replaced = graph_replace([graph.outputs[name] for name in outputs], given, strict=False)
    return dict(zip(outputs, replaced, strict=True))
