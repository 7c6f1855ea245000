"""What tells one release from another: the version, and a hash of the code."""

from __future__ import annotations

import hashlib
import os

VERSION = "0.4.0"
PACKAGE = "bayes_msgarch"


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


# A process keeps its old code after an upgrade, so this is what it runs.
IMPORTED = on_disk()


def running() -> str:
    """The release of this process. If its files have changed, it may hold parts of two."""
    if on_disk() == IMPORTED:
        return IMPORTED
    return f"{IMPORTED} with files that have since changed"
