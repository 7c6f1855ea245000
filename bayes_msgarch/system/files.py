"""Writes a file whole or not at all."""

from __future__ import annotations

import os
import re
import socket
import stat
import sys
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path

from ..errors import InputError
from .permissions import refusal, take_permissions

PathLike = str | os.PathLike[str]
_ON_WINDOWS = sys.platform == "win32"
# Whatever the ending, these names stand for devices. A colon would hide the file inside another.
_BARRED_ON_WINDOWS = re.compile(r'(?i)^(con|prn|aux|nul|com[1-9]|lpt[1-9]) *(\.|$)|[<>:"|?*]')
_MACHINE = f"{zlib.crc32(socket.gethostname().encode()):08x}"
_DRAFT = re.compile(r"\.([0-9a-f]{8})([0-9a-f]{8})[0-9a-f]{16}\.part")  # machine, process, chance
_ABANDONED = 3600  # seconds; writing a file takes far less
_BETWEEN_TIDYINGS = 2  # seconds
_PAUSES = (0.01, 0.03, 0.1, 0.3, 1.0)  # seconds


def check_destination(path: PathLike, data: PathLike | None = None) -> Path:
    """Checks a path to write to. `data` is the file that the result is made from."""
    path = Path(path).expanduser()
    if _ON_WINDOWS and _BARRED_ON_WINDOWS.search(path.name):
        raise InputError(f"Windows allows no file to be named {path.name}. Choose another name.")
    if data is not None and _same_file(path, Path(data).expanduser()):
        raise InputError(f"The output would overwrite the data in {data}. Choose another name.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if not path.parent.is_dir():
        raise InputError(
            f"Cannot write {path}: the folder {path.parent} does not exist. Create it first."
        )
    return path


def _same_file(path: Path, other: Path) -> bool:
    """Whether two paths are one file. `resolve` misses names that differ in case on a Mac."""
    with suppress(OSError):
        if path.stat().st_ino:  # some network drives number every file 0
            return path.samefile(other)
    return path.resolve() == other.resolve()


def _replace(draft: Path, path: Path) -> None:
    """Renames a draft, with retries: Windows refuses while a virus scanner has either file open."""
    for pause in _PAUSES if _ON_WINDOWS else ():
        with suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(pause)
    try:
        draft.replace(path)
    except PermissionError as error:
        raise refusal(path, error) from error


def _has_ended(process: int) -> bool:
    if _ON_WINDOWS:  # where any signal would end it
        return False
    try:
        os.kill(process, 0)
    except (OSError, OverflowError) as error:
        return not isinstance(error, PermissionError)
    return False


def remove_abandoned_drafts(folder: Path) -> None:
    """Removes what a killed run left: drafts whose process has ended, and any an hour old."""
    with suppress(OSError):
        for found in filter(None, map(_DRAFT.fullmatch, os.listdir(folder))):
            with suppress(OSError):
                draft = folder / found[0]
                old = time.time() - draft.stat().st_mtime > _ABANDONED
                if old or (found[1] == _MACHINE and _has_ended(int(found[2], 16))):
                    draft.unlink()


@lru_cache(maxsize=16)
def _tidy_once(folder: Path, _period: int) -> None:
    """A desk writes thousands of files into one folder, and need not list it for each."""
    remove_abandoned_drafts(folder)


@contextmanager
def atomically(path: PathLike) -> Iterator[Path]:
    """Yields a file to write, which replaces `path`, with its permissions, only once whole."""
    path = check_destination(path).resolve()
    draft = path.with_name(f".{_MACHINE}{os.getpid():08x}{uuid.uuid4().hex[:16]}.part")
    _tidy_once(path.parent, int(time.time()) // _BETWEEN_TIDYINGS)
    try:
        permissions = take_permissions(path)
        # Until it has those permissions, the draft is open to its writer alone.
        draft.touch(0o666 if permissions is None else 0o600, exist_ok=False)
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        if permissions is not None:
            permissions.give_to(draft)
        _replace(draft, path)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise InputError(f"Cannot write {path}: {reason}. Choose another place.") from error
    finally:
        with suppress(OSError):  # a read-only disk refuses even if there is no draft
            if _ON_WINDOWS:  # where a read-only file cannot be removed
                draft.chmod(stat.S_IWRITE)
            draft.unlink()


def write_bytes(path: PathLike, content: bytes) -> None:
    with atomically(path) as draft:
        draft.write_bytes(content)


def write_text(path: PathLike, text: str) -> None:
    with atomically(path) as draft:
        # A file's name that is not UTF-8 comes with lone surrogates.
        draft.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")
