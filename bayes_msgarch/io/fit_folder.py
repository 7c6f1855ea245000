"""A folder of fits: a file for each series, and a note of how a new series is to be fitted."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..data.named_prices import visible
from ..errors import InputError
from ..system.files import PathLike, atomically, write_text
from ..system.release import VERSION

FORMAT_VERSION = 1
SETTINGS = "desk.json"
_BARRED = re.compile(r'[/\\<>:"|?*\x00-\x1f]|^\.')  # in a file's name, on some system
_ESCAPED = re.compile("%(2F|5C|3C|3E|3A|22|7C|3F|2A|2E|[01][0-9A-F])")


def file_stem(name: str) -> str:
    return _BARRED.sub(lambda x: f"%{ord(x[0]):02X}", name)


def saved_fits(folder: PathLike, required: bool = True) -> dict[str, Path]:
    """A folder's saved fits by name, which is the file's without its ending."""
    path = Path(folder).expanduser()
    fits: dict[str, Path] = {}
    for file in visible(path):
        name = _ESCAPED.sub(lambda x: chr(int(x[1], 16)), file.stem)
        if file.suffix.lower() == ".nc" and fits.setdefault(name, file) != file:
            raise InputError(f"{fits[name]} and {file} have the same name. Keep one.")
    if required and not fits:
        raise InputError(
            f"{path} holds no saved fits. Put them there with: bayes-msgarch fit PRICES --auto "
            f"--output {path}"
        )
    return fits


def prepared(folder: PathLike, names: Iterable[str]) -> dict[str, Path]:
    """Makes the folder if need be, and gives each series' file in it."""
    path = Path(folder).expanduser()
    files: dict[str, Path] = {}
    taken: dict[str, str] = {}
    for name in names:
        if taken.setdefault(name.casefold(), name) != name:
            raise InputError(
                f"{taken[name.casefold()]!r} and {name!r} differ only in case, so their files "
                "would be one on some systems. Rename one."
            )
        files[name] = path / f"{file_stem(name)}.nc"
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {path}: {error.strerror}.") from None

    return files


def read_content(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"{path} is not a file. Remove it, or mend the link.")
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def write_content(path: Path, content: bytes, replaced: bytes | None = None) -> None:
    """Writes a file, unless another program has changed the content that is to be `replaced`."""
    with atomically(path) as draft:
        draft.write_bytes(content)
        if replaced is not None and read_content(path) != replaced:  # a refit can take minutes
            raise InputError(f"{path} was changed during its update. Run this again.")


def write_settings(folder: PathLike, settings: Mapping[str, Any]) -> None:
    head = {"format_version": FORMAT_VERSION, "created_by": f"bayes-msgarch {VERSION}"}
    write_text(Path(folder).expanduser() / SETTINGS, json.dumps({**settings, **head}, indent=1))


def read_settings(folder: PathLike) -> dict[str, Any]:
    """What `write_settings` was given. A folder that was filled by hand has nothing."""
    path = Path(folder).expanduser() / SETTINGS
    if not path.exists():
        return {}
    try:
        settings = json.loads(read_content(path))
        newer = settings["format_version"] > FORMAT_VERSION
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error}). Restore it, or remove it.") from None
    if newer:
        raise InputError(f"{path} is from a newer release. Upgrade bayes-msgarch to use it.")
    return dict(settings)
