"""Who may read and write a file, carried over to the file that takes its place."""

from __future__ import annotations

import contextlib
import os
import stat
import sys
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError

_ACCESS_LIST = "system.posix_acl_access"


@dataclass(frozen=True)
class Permissions:
    mode: int
    owner: int
    group: int
    access_list: bytes | None

    def give_to(self, path: Path) -> None:
        mode = self.mode
        if sys.platform != "win32":
            with contextlib.suppress(OSError):  # open to the group's members
                os.chown(path, -1, self.group)
            with contextlib.suppress(OSError):  # open to root
                os.chown(path, self.owner, -1)
        if path.stat().st_gid != self.group:
            # Another group must get no more than everyone had.
            mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
        elif sys.platform == "linux" and self.access_list is not None:
            os.setxattr(path, _ACCESS_LIST, self.access_list)
        if sys.platform == "linux" and self.access_list is None:
            with contextlib.suppress(OSError):  # it may have the folder's default list
                os.removexattr(path, _ACCESS_LIST)
        with contextlib.suppress(OSError):  # some disks have no modes
            path.chmod(mode)


_OF_REMOVED: dict[Path, Permissions] = {}


def refusal(path: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot replace {path}: {error.strerror}. Close it if another program, such as Excel, has "
        "it open, and check that it is not read-only."
    )


def remove_for_now(path: Path) -> None:
    """Removes a file. If this process writes it anew, it gets the same permissions."""
    if permissions := take_permissions(path):
        _OF_REMOVED[path.parent.resolve() / path.name] = permissions
    try:
        path.unlink()
    except OSError as error:
        raise refusal(path, error) from error


def take_permissions(path: Path) -> Permissions | None:
    """The permissions that a new file at `path` should have, or None for the default."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return _OF_REMOVED.pop(path, None)
    access_list = None
    if sys.platform == "linux":
        with contextlib.suppress(OSError):  # most files have none
            access_list = os.getxattr(path, _ACCESS_LIST)
    return Permissions(stat.S_IMODE(status.st_mode), status.st_uid, status.st_gid, access_list)
