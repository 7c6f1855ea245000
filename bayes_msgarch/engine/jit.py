"""Compiles LLVM text for this processor, with the LLVM that Numba ships."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import get_cython_function_address
from scipy.special import cython_special


@dataclass(frozen=True)
class MachineCode:
    symbol: str  # names the code to Numba, and is the same in every process
    address: int
    batch_address: int
    engine: Any  # owns the memory


# Never emptied: Numba functions hold these addresses for as long as they live.
COMPILED: dict[str, MachineCode] = {}
_ARRAYS: dict[str, np.ndarray] = {}


@cache
def special_function(name: str) -> str:
    """Register SciPy's real-valued `name` with LLVM, and return its symbol."""
    exported = next(
        key
        for key, capsule in cython_special.__pyx_capi__.items()
        if key.lstrip("_").removeprefix("pyx_fuse_").lstrip("0123456789") == name
        and '"double (double, int' in repr(capsule)
    )
    symbol = f"bayes_msgarch_{name}"
    llvm.add_symbol(symbol, get_cython_function_address(cython_special.__name__, exported))
    return symbol


def array_symbol(name: str, array: np.ndarray) -> str:
    """Register constant data with LLVM. The first array under a name is kept for good."""
    symbol = f"bayes_msgarch_table_{name}"
    llvm.add_symbol(symbol, _ARRAYS.setdefault(name, array).ctypes.data)
    return symbol


def host() -> tuple[str, str]:
    """The processor's name and features."""
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # some platforms do not tell
        return "generic", ""


def compile_function(text: str) -> MachineCode:
    cpu, features = host()
    symbol = "bayes_msgarch_" + hashlib.sha256((cpu + text).encode()).hexdigest()[:32]
    # Numba shares LLVM's global state, so its lock guards ours too.
    with global_compiler_lock:
        if symbol not in COMPILED:
            llvm.initialize_native_target()
            llvm.initialize_native_asmprinter()
            target = llvm.Target.from_triple(llvm.get_process_triple())
            machine = target.create_target_machine(cpu, features, opt=2, jit=True)
            module = llvm.parse_assembly(text)
            module.triple = llvm.get_process_triple()
            module.verify()
            engine = llvm.create_mcjit_compiler(module, machine)
            engine.finalize_object()
            address, batch = map(engine.get_function_address, ("kernel", "batch"))
            llvm.add_symbol(symbol, address)
            COMPILED[symbol] = MachineCode(symbol, address, batch, engine)
        return COMPILED[symbol]
