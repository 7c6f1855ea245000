"""Writes a file whole or not at all."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError
from .permissions import take_permissions

PathLike = str | os.PathLike[str]


def check_destination(path: PathLike, data: PathLike | None = None) -> Path:
    """`data` is the file that the result is made from."""
    path = Path(path).expanduser()
    if data is not None and path.resolve() == Path(data).expanduser().resolve():
        raise InputError(f"The output would overwrite the data in {data}. Choose another name.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if not path.parent.is_dir():
        raise InputError(
            f"Cannot write {path}: the folder {path.parent} does not exist. Create it first."
        )
    return path


@contextmanager
def atomically(path: PathLike) -> Iterator[Path]:
    """Yields a file to write, which replaces `path` only once it is whole, and takes over its
    permissions."""
    path = check_destination(path).resolve()
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        permissions = take_permissions(path)
        # Until it has those permissions, the draft is open to its writer alone.
        draft.touch(0o666 if permissions is None else 0o600, exist_ok=False)
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        if permissions is not None:
            permissions.give_to(draft)
        draft.replace(path)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise InputError(f"Cannot write {path}: {reason}. Choose another place.") from error
    finally:
        with suppress(OSError):  # a read-only disk refuses even if there is no draft
            draft.unlink()


def write_text(path: PathLike, text: str) -> None:
    with atomically(path) as draft:
        # A file's name that is not UTF-8 comes with lone surrogates.
        draft.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")
