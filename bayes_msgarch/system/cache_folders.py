"""Sends the libraries' caches to a temporary folder, where their own cannot be written.

PyTensor and ArviZ raise on import otherwise. This runs before `--help` too, so it imports little.
"""

from __future__ import annotations

import atexit
import os
import sys
from functools import cache

from ..doubts.doubt import Doubt, warn


def redirect_unwritable() -> None:
    try:
        if os.path.expanduser("~") == "~":  # a user without a home, as in some containers
            os.environ["USERPROFILE" if sys.platform == "win32" else "HOME"] = _temporary()
        _redirect_pytensor()
        _redirect_user_caches()
    except OSError as error:
        warn([Doubt("no_cache_folder", reason=str(error))])


def _redirect_pytensor() -> None:
    local = os.environ.get("LOCALAPPDATA") if sys.platform == "win32" else None
    default = os.path.join(local, "PyTensor") if local else "~/.pytensor"
    if _writable(default) or "base_compiledir" in _pytensor_settings():
        return
    import shlex

    flag = f"base_compiledir={shlex.quote(os.path.join(_temporary(), 'pytensor'))}"
    os.environ["PYTENSOR_FLAGS"] = f"{flag},{os.environ.get('PYTENSOR_FLAGS', '')}"


def _pytensor_settings() -> str:
    lines = [os.environ.get("PYTENSOR_FLAGS", "")]
    for path in os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep):
        try:
            with open(os.path.expanduser(path), encoding="utf-8", errors="replace") as file:
                lines += [x for x in file if not x.lstrip().startswith(("#", ";"))]
        except OSError:
            continue
    return "\n".join(lines)


def _redirect_user_caches() -> None:
    """Moves unwritable caches of ArviZ, Numba and Matplotlib, which would warn on every run."""
    if sys.platform == "win32":  # they ask Windows for the folder, not the environment
        return
    on_mac = sys.platform == "darwin"
    caches = os.environ.get("XDG_CACHE_HOME") or ("~/Library/Caches" if on_mac else "~/.cache")
    if not all(_writable(os.path.join(caches, x)) for x in ("arviz", "matplotlib", "numba")):
        os.environ["XDG_CACHE_HOME"] = _temporary()
    settings = os.path.join(os.environ.get("XDG_CONFIG_HOME") or "~/.config", "matplotlib")
    if not _writable(os.environ.get("MPLCONFIGDIR") or ("~/.matplotlib" if on_mac else settings)):
        os.environ["MPLCONFIGDIR"] = os.path.join(_temporary(), "matplotlib")


def _writable(folder: str) -> bool:
    """Whether a folder can be made and written. Only trying tells, for root or on a full disk."""
    folder = os.path.abspath(os.path.expanduser(folder))
    while not os.path.lexists(folder) and folder != os.path.dirname(folder):
        folder = os.path.dirname(folder)
    probe = os.path.join(folder, f".{os.urandom(8).hex()}.probe")
    try:
        os.close(os.open(probe, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600))
        os.unlink(probe)
    except OSError:
        return False
    return True


@cache
def _temporary() -> str:
    """A new, private folder, since caches hold code that no other user may be able to plant."""
    import shutil
    import tempfile

    folder = tempfile.mkdtemp(prefix="bayes-msgarch-")
    owner = os.getpid()

    @atexit.register
    def remove() -> None:
        if os.getpid() == owner:  # a fork leaves it to its parent
            shutil.rmtree(folder, ignore_errors=True)

    return folder
