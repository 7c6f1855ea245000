"""Prints the named packages' requirements, and theirs, pinned to the versions installed here.

The project itself is left out, since it is run from its source.
"""

import sys
from importlib import metadata

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name


def pinned(names: list[str]) -> list[str]:
    waiting = [(canonicalize_name(name), "") for name in names]
    seen = set()
    while waiting:
        name, extra = waiting.pop()
        if (name, extra) in seen:
            continue
        seen.add((name, extra))
        for needed in map(Requirement, metadata.requires(name) or []):
            if needed.marker is None or needed.marker.evaluate({"extra": extra}):
                waiting += [(canonicalize_name(needed.name), x) for x in ("", *needed.extras)]
    found = {name for name, _ in seen} - {"bayes-msgarch"}
    return [f"{name}=={metadata.version(name)}" for name in sorted(found)]


if __name__ == "__main__":
    print("\n".join(pinned(sys.argv[1:])))
