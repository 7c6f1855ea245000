"""What tells one release from another: the version, and a hash of the code.

Other releases call `running` and `run_on` over a cluster, so their signatures must stay.
"""

from __future__ import annotations

import hashlib
import os
import threading
from typing import Any

VERSION = "0.3.0"
PACKAGE = "bayes_msgarch"
_AT_IMPORT: list[str] = []
# A first task imports PyTensor, which fails if two threads do so at once.
_UNPICKLING = threading.Lock()


def source_hash(*folders: str) -> str:
    """Hashes the code in these folders of the package, or in all of it."""
    root = os.path.dirname(os.path.dirname(__file__))
    tops = [os.path.join(root, x) for x in folders] or [root]
    sources = {}
    for folder, subfolders, names in (entry for top in tops for entry in os.walk(top)):
        # What cannot be imported, such as an editor's copy, is no part of the code.
        subfolders[:] = [x for x in subfolders if x.isidentifier() and x != "__pycache__"]
        for name in names:
            if name.endswith(".py") and name.removesuffix(".py").isidentifier():
                path = os.path.join(folder, name)
                with open(path, "rb") as file:
                    sources[path.removeprefix(root).replace(os.sep, "/")] = file.read()
    digest = hashlib.sha256()
    for name, source in sorted(sources.items()):
        digest.update(name.encode() + source.replace(b"\r\n", b"\n"))  # as Git does on Windows
    return digest.hexdigest()


def on_disk() -> str:
    return f"{VERSION} (code {source_hash()[:12]})"


def remember() -> None:
    """Records the release on import, since a process keeps its old code after an upgrade."""
    _AT_IMPORT.append(on_disk())


def imported() -> str:
    """The release that the files held when this process imported the package."""
    if not _AT_IMPORT:
        raise ImportError("This process began with an earlier release.", name=PACKAGE)
    return _AT_IMPORT[0]


def running() -> str:
    """The release of this process. If its files have changed, it may hold parts of two."""
    fingerprint = imported()
    return (
        fingerprint
        if on_disk() == fingerprint
        else f"{fingerprint} with files that have since changed"
    )


def run_on(release: str, task: bytes) -> tuple[str, Any]:
    """The release of this process, and the pickled task's result if that is `release`."""
    import pickle  # not needed for --help

    fingerprint = running()
    if fingerprint != release:
        return fingerprint, None
    with _UNPICKLING:
        work = pickle.loads(task)
    return fingerprint, work()
