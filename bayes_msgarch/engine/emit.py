"""Writes a schedule as LLVM text: `void kernel(steps, workspace, argument, ...)`, and `batch`."""

from __future__ import annotations

from collections.abc import Mapping

from .assembly import Function, Writer
from .emitter import Emitter, row_length
from .loops import Loop
from .precision import DOUBLE, Precision
from .schedule import Schedule, StageKind


def workspace_size(buffer_count: int, steps: int) -> int:
    """The doubles in a workspace: each buffer with its padding, and room to align the first."""
    return row_length(buffer_count) * (steps + DOUBLE.lanes) + DOUBLE.lanes


def emit(plan: Schedule, widths: Mapping[str, int], precision: Precision) -> str:
    """A kernel's LLVM text. `widths` has each argument's doubles (a series' per row), in order."""
    kernel = Emitter(plan, widths, precision)
    for number, stage in enumerate(plan.stages):
        if stage.kind is StageKind.ONCE:
            kernel.run_once(stage.nodes)
        else:
            Loop(kernel, stage, f"loop{number}").run()
    arguments = "".join(f", ptr noalias %arg{index}" for index in range(len(widths)))
    head = f"define void @kernel(i64 %steps, ptr noalias %workspace{arguments}) nounwind {{"
    function = kernel.function
    body = [head, "entry:", *function.reserved, *function.lines, "ret void}"]
    return "\n".join([*sorted(function.declarations), *body, *_batch(1 + len(widths))])


def _batch(count: int) -> list[str]:
    """Calls the kernel for rows `first` to `stop`. `table` has each pointer's start and stride."""
    function = Function()
    code = Writer(function)
    function.enter("row")
    code.assign("phi i64 [%first, %entry], [%next, %row]", "%index")
    pointers = ""
    for n in range(count):
        start, stride = (
            code.assign(f"load i64, ptr {function.element('%table', x)}") for x in (n, count + n)
        )
        address = code.integer("add", start, code.integer("mul", stride, "%index"))
        pointers += ", ptr " + code.assign(f"inttoptr i64 {address} to ptr")
    return [
        "define void @batch(i64 %first, i64 %stop, i64 %steps, ptr %table) nounwind {",
        "entry:",
        *function.lines,
        f"call void @kernel(i64 %steps{pointers})",
        "%next = add i64 %index, 1",
        "%more = icmp ult i64 %next, %stop",
        "br i1 %more, label %row, label %end",
        "end:",
        "ret void}",
    ]
