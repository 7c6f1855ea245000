"""The kernels compile for Windows and macOS, and call only what those systems have.

A symbol that LLVM cannot find would end the process. The code is made here, but not run.
"""

import re

import llvmlite.binding as llvm
import pytest

import bayes_msgarch as bm
from bayes_msgarch.engine import kernel
from bayes_msgarch.engine.program import Program
from bayes_msgarch.model.likelihood import filter_graph

MATHEMATICS = {"atan", "cos", "exp", "floor", "log", "sin", "tan"}
# A triple, a processor, and what else the system has. llvmlite asks for ELF on Windows, where LLVM
# brings the stack probe itself.
TARGETS = {
    "windows": ("x86_64-pc-windows-msvc-elf", "x86-64", {"__chkstk"}),
    "apple silicon": ("arm64-apple-darwin", "apple-m1", {"__sincos_stret"}),
    "intel mac": ("x86_64-apple-darwin", "skylake", {"__sincos_stret"}),
}


@pytest.fixture(scope="module")
def text():
    """Of a gradient with tables, special functions and a large frame on the stack."""
    spec = bm.MSGARCH(2, "gjr", ["skew_stable", "student"]).definition.spec
    texts = []
    compile_function = kernel.compile_function

    def noting(text, *others):
        texts.append(text)
        return compile_function(text, *others)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kernel, "compile_function", noting)
        Program(filter_graph, spec).gradient(tuple(spec.dims), "total_log_likelihood")
    return max(texts, key=len)


@pytest.mark.slow
@pytest.mark.parametrize("system", TARGETS)
def test_a_kernel_calls_only_what_the_system_has(system, text):
    triple, processor, present = TARGETS[system]
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = llvm.Target.from_triple(triple).create_target_machine(processor, opt=2, jit=True)
    module = llvm.parse_assembly(text)
    module.triple = triple
    module.data_layout = str(machine.target_data)
    assembly = machine.emit_assembly(module)
    # Under the large code model x86 loads an address before it calls, where ARM branches.
    named = re.findall(r"(?m)^\t(?:movabsq\t\$|callq\t|bl\t|adrp\tx\d+, )([a-z_]\w*)", assembly)
    prefix = "_" * ("darwin" in triple)
    symbols = {x.removeprefix(prefix) for x in named if x.startswith(prefix)}
    outside = {x for x in symbols if not x.startswith("bayes_msgarch_")} - {"kernel"}
    assert "log" in outside
    assert outside <= MATHEMATICS | {f"{x}f" for x in MATHEMATICS} | present
