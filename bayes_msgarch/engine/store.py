"""Compiled kernels on disk, so that a new process need not trace and compile them again.

An entry is named by a hash of its recipe, in a folder named by all else that decides its code: the
package's source, the libraries and the processor. It is written whole or not at all, and carries
its own hash. Whatever goes wrong, the kernel is simply compiled.
"""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import json
import os
import platform
import shutil
import sys
import time
from collections.abc import Mapping
from functools import cache, cached_property
from pathlib import Path
from types import FunctionType
from typing import Any

import llvmlite
import numpy as np
import platformdirs
import pytensor
import scipy

from ..errors import InputError
from ..system import release
from ..system.files import write_bytes
from .jit import host

SETTING = "BAYES_MSGARCH_CACHE"  # a folder, or "off"
_KEPT_SECONDS = 30 * 86_400  # for the folders of other builds


def _described(part: Any) -> Any:
    """A recipe's part as plain data. Only the package's own objects are known to be all there."""
    if part is None or isinstance(part, str | bytes | int | float | np.generic):
        return repr(part)
    if isinstance(part, np.ndarray) and part.dtype.kind in "bif":
        return [str(part.dtype), part.shape, part.tobytes().hex()]
    if isinstance(part, Mapping):
        return ["mapping", *map(_described, part.items())]
    if isinstance(part, frozenset):
        return ["set", *sorted(json.dumps(_described(x)) for x in part)]
    if isinstance(part, tuple | list):
        return [type(part).__qualname__, *map(_described, part)]
    kind = part if isinstance(part, type | FunctionType) else type(part)
    name = f"{kind.__module__}.{kind.__qualname__}"
    if not name.startswith(f"{release.PACKAGE}.") or "<" in name:
        raise TypeError(name)
    if kind is part:
        return name
    if dataclasses.is_dataclass(part):
        state = {x.name: getattr(part, x.name) for x in dataclasses.fields(part)}
    else:
        derived = {x for x in vars(part) if isinstance(getattr(kind, x, None), cached_property)}
        state = {x: y for x, y in vars(part).items() if x not in derived}
    return [name, _described(state)]


def key_of(recipe: Any) -> str | None:
    try:
        return hashlib.sha256(json.dumps(_described(recipe)).encode()).hexdigest()[:40]
    except (TypeError, RecursionError):
        return None


def _root() -> str:
    return os.environ.get(SETTING) or platformdirs.user_cache_dir("bayes-msgarch", False)


@cache
def _folder(root: str, processor: tuple[str, str]) -> Path | None:
    if root == "off":
        return None
    versions = [x.__version__ for x in (llvmlite, np, pytensor, scipy)]
    build = (release.IMPORTED, versions, sys.version, platform.machine(), sys.platform, processor)
    name = hashlib.sha256(repr(build).encode()).hexdigest()[:24]
    try:
        folder = Path(root).expanduser() / f"kernels-{name}"
        folder.mkdir(0o700, parents=True, exist_ok=True)
        state = folder.lstat()
    except (OSError, RuntimeError):
        return None
    # It holds code, which no other user may be able to plant.
    if hasattr(os, "getuid") and (state.st_uid != os.getuid() or state.st_mode & 0o022):
        return None
    with contextlib.suppress(OSError):
        os.utime(folder)
        for other in folder.parent.glob("kernels-" + "[0-9a-f]" * len(name)):
            if other.stat().st_mtime < time.time() - _KEPT_SECONDS:
                shutil.rmtree(other)
    return folder


def _digest(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(f"{path.parent.name}/{path.name}".encode() + content).digest()


def load(key: str | None) -> tuple[Any, bytes] | None:
    """What `save` was given, unless it is missing or damaged."""
    if key is None or (folder := _folder(_root(), host())) is None:
        return None
    try:
        whole = (folder / key).read_bytes()
    except OSError:
        return None
    if whole[:32] != _digest(folder / key, whole[32:]):
        return None
    plain, _, code = whole[32:].partition(b"\n")
    return json.loads(plain), code


def save(key: str | None, plain: Any, code: bytes = b"") -> None:
    if key is None or (folder := _folder(_root(), host())) is None or not _is_one_release():
        return
    content = json.dumps(plain).encode() + b"\n" + code
    with contextlib.suppress(InputError):
        write_bytes(folder / key, _digest(folder / key, content) + content)


def _is_one_release() -> bool:
    """A process whose files were replaced may hold parts of two."""
    return release.running() == release.IMPORTED
