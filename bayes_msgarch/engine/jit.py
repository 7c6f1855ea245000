"""Compiles LLVM text for this processor, with the LLVM that Numba ships."""

from __future__ import annotations

import ctypes
import hashlib
import os
import platform
import re
import sys
import threading
from dataclasses import dataclass
from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from scipy.special import cython_special

from .precision import VECTOR_BYTES, Precision


@dataclass(frozen=True)
class MachineCode:
    symbol: str  # names the code to Numba, and is the same in every process
    address: int
    batch_address: int
    engine: Any  # owns the memory
    object_code: bytes
    functions: tuple[str, ...] | None  # SciPy's that it calls; None if it needs a table too


# Never emptied: Numba functions hold these addresses for as long as they live.
COMPILED: dict[str, MachineCode] = {}
_ARRAYS: dict[str, np.ndarray] = {}
_COMPILING = threading.Lock()
_X86 = ("x86_64", "AMD64")
_SIGNATURE = "double (double, int __pyx_skip_dispatch)"


@cache
def special_function(name: str) -> str:
    """Register SciPy's real-valued `name` with LLVM, and return its symbol."""
    capsule = next(
        capsule
        for key, capsule in cython_special.__pyx_capi__.items()
        if key.lstrip("_").removeprefix("pyx_fuse_").lstrip("0123456789") == name
        and f'"{_SIGNATURE}"' in repr(capsule)
    )
    unwrap = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address = unwrap(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, _SIGNATURE.encode())
    symbol = f"bayes_msgarch_{name}"
    llvm.add_symbol(symbol, address)
    return symbol


def array_symbol(name: str, array: np.ndarray, precision: Precision) -> str:
    """Register constant data with LLVM. The first array under a name is kept for good.

    It starts on a cache line, and a vector may be loaded from any place in it.
    """
    symbol = f"bayes_msgarch_table_{name}_{precision.real}"
    with _COMPILING:
        if symbol not in _ARRAYS:
            room = precision.rounded(np.zeros(array.size + 2 * precision.lanes))
            held = _ARRAYS[symbol] = room[-room.ctypes.data % VECTOR_BYTES // room.itemsize :]
            held[: array.size] = array.ravel()
            llvm.add_symbol(symbol, held.ctypes.data)
    return symbol


@cache
def _bind_mathematics(library: str) -> None:
    """Binds LLVM's mathematical functions to one library.

    Several of Windows's libraries have them, and LLVM would take whichever it came to first. The
    last digit, and so a seed's draws, would then depend on what had been imported.
    """
    functions = ctypes.CDLL(library)
    for name in ("atan", "cos", "exp", "floor", "floorf", "log", "sin", "tan"):
        llvm.add_symbol(name, ctypes.cast(functions[name], ctypes.c_void_p).value)


def host() -> tuple[str, str]:
    """The processor's name and features. Numba's settings for them hold here too."""
    try:
        name, features = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # some platforms do not tell
        name, features = "generic", ""
    if setting := os.environ.get("NUMBA_CPU_NAME"):
        name, features = setting, ""
    features = os.environ.get("NUMBA_CPU_FEATURES", features)
    if os.environ.get("NUMBA_ENABLE_AVX", "").strip() == "0" and platform.machine() in _X86:
        # The name alone would bring AVX in. Without it, LLVM drops all that builds on it.
        features = ",".join([*filter(None, features.replace("+avx", "-avx").split(",")), "-avx"])
    return name, features


def _engine(text: str) -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    if sys.platform == "win32":
        _bind_mathematics("ucrtbase")  # Python's own, which Numba binds too
    target = llvm.Target.from_triple(llvm.get_process_triple())
    machine = target.create_target_machine(*host(), opt=2, jit=True)
    module = llvm.parse_assembly(text, llvm.create_context())  # not the one Numba uses
    module.triple = llvm.get_process_triple()
    module.verify()
    return llvm.create_mcjit_compiler(module, machine)


def _register(symbol: str, engine: Any, code: bytes, functions: tuple[str, ...] | None) -> None:
    address, batch = map(engine.get_function_address, ("kernel", "batch"))
    llvm.add_symbol(symbol, address)
    COMPILED[symbol] = MachineCode(symbol, address, batch, engine, code, functions)


def compile_function(text: str) -> MachineCode:
    symbol = "bayes_msgarch_" + hashlib.sha256(("".join(host()) + text).encode()).hexdigest()[:32]
    with _COMPILING:
        if symbol not in COMPILED:
            engine = _engine(text)
            objects: list[bytes] = []
            engine.set_object_cache(lambda _, code: objects.append(code))
            engine.finalize_object()
            names = sorted(set(re.findall(r"@bayes_msgarch_(\w+)", text)))
            has_table = any(x.startswith("table_") for x in names)
            _register(symbol, engine, objects[0], None if has_table else tuple(names))
        return COMPILED[symbol]


def load_function(symbol: str, code: bytes, functions: tuple[str, ...]) -> MachineCode:
    """The code that `compile_function` gave to an earlier process."""
    for name in functions:
        special_function(name)
    with _COMPILING:
        if symbol not in COMPILED:
            engine = _engine("")
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _register(symbol, engine, code, functions)
        return COMPILED[symbol]
