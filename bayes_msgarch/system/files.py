"""Writes a file whole or not at all."""

from __future__ import annotations

import os
import re
import shutil
import stat
import sys
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError

PathLike = str | os.PathLike[str]
DRAFTS = ".*.part"  # what a killed process may leave behind

_ON_WINDOWS = sys.platform == "win32"
# Whatever the ending, these names stand for devices. A colon would hide the file inside another.
_BARRED_ON_WINDOWS = re.compile(r'(?i)^(con|prn|aux|nul|com[1-9]|lpt[1-9]) *(\.|$)|[<>:"|?*]')


def check_destination(path: PathLike, sources: Iterable[PathLike] = ()) -> Path:
    """Checks a path to write to. The `sources` are the files that the result is made from."""
    path = Path(path).expanduser()
    if _ON_WINDOWS and _BARRED_ON_WINDOWS.search(path.name):
        raise InputError(f"Windows allows no file to be named {path.name}. Choose another name.")
    for source in sources:
        if _same_file(path, Path(source).expanduser()):
            raise InputError(
                f"The output would overwrite the data in {source}. Choose another name."
            )
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if not path.parent.is_dir():
        raise InputError(
            f"Cannot write {path}: the folder {path.parent} does not exist. Create it first."
        )
    return path


def check_outputs(
    names: PathLike | Sequence[PathLike], endings: Sequence[str], sources: Sequence[PathLike] = ()
) -> list[Path]:
    """Checks the outputs before the sampling, so that no work is lost to a mistyped name."""
    if isinstance(names, str | os.PathLike):
        names = [names]
    paths = [check_destination(name, sources) for name in names]
    for path in paths:
        if path.suffix.lower() not in endings:
            raise InputError(
                f"The name {path} must end in {' or '.join(endings)}, to say what to write."
            )
    return paths


def _same_file(path: Path, other: Path) -> bool:
    """Whether two paths are one file. `resolve` misses names that differ in case on a Mac."""
    with suppress(OSError):
        if path.stat().st_ino:  # some network drives number every file 0
            return path.samefile(other)
    return path.resolve() == other.resolve()


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {path}: {error.strerror}.") from None


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check the path.") from None
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Check its permissions, and close any program "
            "that has it open."
        ) from None


def _copy_permissions(old: Path, new: Path) -> None:
    before = old.stat()
    if sys.platform != "win32":
        with suppress(OSError):  # open to the group's members
            os.chown(new, -1, before.st_gid)
        with suppress(OSError):  # open to root
            os.chown(new, before.st_uid, -1)
    with suppress(OSError):  # some disks have no modes
        shutil.copystat(old, new)  # with any access list
        os.utime(new)
        if new.stat().st_gid != before.st_gid:  # another group gets no more than everyone had
            new.chmod(before.st_mode & ~stat.S_IRWXG | (before.st_mode & stat.S_IRWXO) << 3)


@contextmanager
def atomically(path: PathLike, like: Path | None = None) -> Iterator[Path]:
    """Yields a file to write, which replaces `path` only once whole.

    It gets the permissions of the file that it replaces, or of the one that it is to be `like`.
    """
    path = check_destination(path).resolve()
    draft = path.with_name(DRAFTS.replace("*", uuid.uuid4().hex))
    try:
        old = like or path
        replaces = old.exists()
        # Until it has the old file's permissions, the draft is open to its writer alone.
        draft.touch(0o600 if replaces else 0o666)
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        if replaces:
            _copy_permissions(old, draft)
        os.replace(draft, path)
    except PermissionError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Close it if another program, such as Excel, "
            "has it open, and check that it is not read-only."
        ) from error
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise InputError(f"Cannot write {path}: {reason}. Choose another place.") from error
    finally:
        with suppress(OSError):
            draft.chmod(stat.S_IWRITE)  # or Windows would not remove it
            draft.unlink()


def write_bytes(path: PathLike, content: bytes, like: Path | None = None) -> None:
    with atomically(path, like) as draft:
        draft.write_bytes(content)


def write_text(path: PathLike, text: str) -> None:
    # A file's name that is not UTF-8 comes with lone surrogates.
    write_bytes(path, text.encode("utf-8", errors="backslashreplace"))
