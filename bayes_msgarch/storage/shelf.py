"""Results by name, in a folder or in memory, and the fingerprint by which a stopped run finds its
finished work there.
"""

from __future__ import annotations

import hashlib
import json
import re
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import pandas as pd

from ..data.named_prices import visible
from ..errors import InputError
from ..system import release
from ..system.files import DRAFTS, PathLike, make_folder, write_bytes, write_text
from .results import NETCDF, PACKED, File, Saved, pack, save

SETTINGS = "desk.json"
_SETTINGS_VERSION = 1
_RECORDS = "record"
_LOCK = ".lock"
_ABANDONED = 600  # seconds, after which nobody is still writing a draft
_FINGERPRINT = "inputs"  # in a result's description

_CODES = "2F|5C|3C|3E|3A|22|7C|3F|2A|2E|25|[01][0-9A-F]"
# What some system bars from a file's name, and a percent sign that would be read as a code.
_BARRED = re.compile(rf'[/\\<>:"|?*\x00-\x1f]|^\.|%(?={_CODES})')
_ESCAPED = re.compile(f"%({_CODES})")


def file_stem(name: str) -> str:
    return _BARRED.sub(lambda x: f"%{ord(x[0]):02X}", name)


def locate(path: PathLike) -> Path:
    """A result's file. A shelf takes NAME.nc over as NAME.npz, so either name finds it."""
    path = Path(path).expanduser()
    if path.suffix.lower() in (NETCDF, PACKED) and not path.exists():
        for other in (path.with_suffix(NETCDF), path.with_suffix(PACKED)):
            if other.exists():
                return other
    return path


class Shelf:
    """A result for each name, with any record of its forecasts, and the settings of them all.

    In a folder a result is NAME.npz. A user may put NAME.nc there, which then counts instead, until
    the shelf next writes that name.
    """

    def __init__(self, folder: PathLike | None = None) -> None:
        self.folder = None if folder is None else Path(folder).expanduser()
        self._in_memory = folder is None
        self._files: dict[str, Path | File] = {}
        self._settings: dict[str, Any] | None = None
        self.alone = False  # whether it holds one file that the user has named
        self._list()

    @classmethod
    def of_one(cls, path: PathLike) -> Shelf:
        shelf, file = cls(), File.read(locate(path))
        shelf._files[file.path.stem] = file
        shelf.alone = True
        return shelf

    def copy_in_memory(self, names: Iterable[str]) -> Shelf:
        """A shelf with some of these results, which keeps whatever is written to it in memory."""
        copy = Shelf()
        copy.folder, copy._settings = self.folder, self._settings
        copy._files = {name: self._files[name] for name in names}
        return copy

    def _list(self) -> None:
        if self.folder is None or not self.folder.is_dir():
            return
        paths = visible(self.folder)
        self._files = {}
        for ending in (PACKED, NETCDF):
            for path in (x for x in paths if x.suffix.lower() == ending):
                name = _ESCAPED.sub(lambda x: chr(int(x[1], 16)), path.stem)
                other = self._files.get(name)
                if isinstance(other, Path) and other.suffix.lower() == ending:
                    raise InputError(f"{other} and {path} have the same name. Keep one.")
                self._files[name] = path
        self._files = dict(sorted(self._files.items()))

    @property
    def names(self) -> list[str]:
        return list(self._files)

    def __contains__(self, name: str) -> bool:
        return name in self._files

    @property
    def has_netcdf(self) -> bool:
        return any(isinstance(x, Path) and x.suffix.lower() == NETCDF for x in self._files.values())

    def mentions(self, word: str) -> bool:
        """Whether any result's description may have this word. No file is opened for that."""
        for name in self._files:
            with suppress(InputError):
                if (file := self.read(name)) and word.encode() in file.content:
                    return True
        return False

    def check_filled(self) -> None:
        if not self._files:
            raise InputError(
                f"{self.folder} holds no saved fits. Put them there with: bayes-msgarch fit PRICES "
                f"--output {self.folder}"
            )

    def check_names(self, names: Iterable[str]) -> None:
        """Refuses names that could not each have a file."""
        if self._in_memory:
            return
        seen: dict[str, str] = {}
        for name in names:
            if seen.setdefault(name.casefold(), name) != name:
                raise InputError(
                    f"{seen[name.casefold()]!r} and {name!r} differ only in case, so their files "
                    "would be one on some systems. Rename one."
                )

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Makes the folder if need be, and has it alone. Another run waits for this one."""
        if self._in_memory or self.folder is None:
            yield
            return
        with locked_folder(self.folder):
            self._list()  # a run that had it before may have changed it
            yield

    def read(self, name: str) -> File | None:
        file = self._files.get(name)
        return File.read(locate(file)) if isinstance(file, Path) else file

    def write(self, name: str, content: bytes, replaced: File | None = None) -> None:
        """Stores a packed result, in the place of the one that was read as `replaced`."""
        if self._in_memory or self.folder is None:
            self._files[name] = File(Path(name), content)
            return
        if replaced is not None and File.read(replaced.path) != replaced:  # a refit takes time
            raise InputError(f"{replaced.path} was changed during its update. Run this again.")
        path = self.folder / f"{self._stem(name)}{PACKED}"
        old = None if replaced is None else replaced.path
        write_bytes(path, content, like=old)
        self._files[name] = path
        if old is not None and old != path:
            old.unlink()

    def export(self, name: str, file: File) -> None:
        """Stores a result as NAME.nc, which ArviZ opens."""
        assert self.folder is not None
        save(file.saved, self.folder / f"{self._stem(name)}{NETCDF}")
        (self.folder / f"{self._stem(name)}{PACKED}").unlink(missing_ok=True)

    def _stem(self, name: str) -> str:
        file = self._files.get(name)
        return file.stem if isinstance(file, Path) else file_stem(name)

    def _record_path(self, name: str) -> Path | None:
        if self.folder is None:
            return None
        return self.folder / _RECORDS / f"{self._stem(name)}.parquet"

    def read_record(self, name: str) -> File | None:
        path = self._record_path(name)
        return File.read(path) if path is not None and path.exists() else None

    def write_record(self, name: str, content: bytes) -> None:
        path = self._record_path(name)
        if path is not None and not self._in_memory:
            make_folder(path.parent)
            write_bytes(path, content)

    def read_settings(self) -> dict[str, Any]:
        """What `write_settings` was given. A folder that was filled by hand has nothing."""
        if self._settings is not None:
            return self._settings
        if self.folder is None or not (path := self.folder / SETTINGS).exists():
            return {}
        try:
            settings = json.loads(File.read(path).content)
            newer = settings["format_version"] > _SETTINGS_VERSION
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path} is damaged ({error}). Restore it, or remove it.") from None
        if newer:
            raise InputError(f"{path} is from a newer release. Upgrade bayes-msgarch to use it.")
        return dict(settings)

    def write_settings(self, settings: Mapping[str, Any]) -> None:
        if self._in_memory or self.folder is None:
            self._settings = dict(settings)
            return
        head = {
            "format_version": _SETTINGS_VERSION,
            "created_by": f"bayes-msgarch {release.VERSION}",
        }
        write_text(self.folder / SETTINGS, json.dumps({**settings, **head}, indent=1))


@contextmanager
def locked_folder(folder: Path) -> Iterator[None]:
    """Has a folder alone, and clears it of the drafts that a killed run has left."""
    make_folder(folder)
    lock = filelock.FileLock(folder / _LOCK, mode=0o666)  # colleagues may share the folder
    try:
        lock.acquire()
    except OSError as error:
        raise InputError(f"Cannot write to the folder {folder}: {error.strerror}.") from None
    try:
        for draft in [*folder.glob(DRAFTS), *folder.glob(f"*/{DRAFTS}")]:
            with suppress(OSError):
                if time.time() - draft.stat().st_mtime > _ABANDONED:
                    draft.unlink()
        yield
    finally:
        lock.release()


def fingerprint(settings: Mapping[str, Any], *data: Any) -> str:
    """A hash of all that a result depends on: the code, its settings, and tables or arrays."""
    plain = {name: x for name, x in settings.items() if name not in ("cores", "progressbar")}
    digest = hashlib.sha256(json.dumps([release.IMPORTED, plain], default=repr).encode())
    for part in data:
        if isinstance(part, np.ndarray):
            digest.update(part.tobytes())
        elif part is not None:
            digest.update(repr(list(pd.DataFrame(part).columns)).encode())
            digest.update(pd.util.hash_pandas_object(part).to_numpy().tobytes())
    return digest.hexdigest()


def pack_marked(saved: Saved, mark: str) -> bytes:
    """A packed result, with the fingerprint of its inputs."""
    return pack(saved._replace(description=saved.description | {_FINGERPRINT: mark}))


def is_marked(saved: Saved, mark: str) -> bool:
    return saved.description.get(_FINGERPRINT) == mark
