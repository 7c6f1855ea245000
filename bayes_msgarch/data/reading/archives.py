"""The file inside a gzip or zip archive."""

from __future__ import annotations

import gzip
import io
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from ...errors import InputError
from . import limits

_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".parquet", ".gz", ".zip")
ZIP = b"PK\x03\x04"
_GZIP = b"\x1f\x8b"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, NotImplementedError)


def _members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """An archive's files, without folders and the hidden files that macOS adds."""
    members = [
        member
        for member in archive.infolist()
        if not member.is_dir() and not PurePosixPath(member.filename).name.startswith(".")
    ]
    limits.check_bytes(sum(x.file_size for x in members), unpacked=True)
    if any(member.flag_bits & 1 for member in members):
        raise InputError("This archive has a password. Unpack it first.")
    # Python unpacks the other methods whole, whatever size the archive states.
    if any(x.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for x in members):
        raise InputError("This archive is compressed by an unusual method. Unpack it first.")
    return members


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    """Its main part may have any name, so the list of the parts' types is asked."""
    if "[Content_Types].xml" not in archive.namelist():
        return "xl/workbook.xml" in archive.namelist()
    with archive.open("[Content_Types].xml") as types:
        return "xl/workbook.bin" not in archive.namelist() and b"spreadsheetml" in types.read(2**20)


def _inner(content: bytes) -> bytes | None:
    """The file inside an archive. None for a file that is no archive, or is an xlsx workbook."""
    if content.startswith(_GZIP):
        with gzip.open(io.BytesIO(content)) as file:
            return file.read(limits.MAX_UNPACKED_BYTES + 1)
    if not content.startswith(ZIP):
        return None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = _members(archive)
        names = [member.filename for member in members]
        if _is_workbook(archive):
            return None
        if {"xl/workbook.bin", "content.xml"} & set(names):
            raise InputError("It is an xlsb or OpenDocument file. Save it as xlsx or CSV.")
        if len(members) != 1:
            raise InputError(
                f"This archive holds {len(names)} files ({', '.join(names[:5])}"
                f"{', ...' if len(names) > 5 else ''}), not one. Unpack the one that you need."
            )
        with archive.open(members[0]) as member:
            return member.read(limits.MAX_UNPACKED_BYTES + 1)


def unpack(content: bytes) -> bytes:
    """The content of the one file in an archive. Any other file is returned as it is."""
    try:
        inner = _inner(content)
        if inner is None:
            return content
        limits.check_bytes(len(inner), unpacked=True)
        if inner[257:262] == b"ustar" or _inner(inner) is not None:
            raise InputError("This archive holds another archive. Unpack it first.")
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"This archive or workbook is damaged ({error}). Download or export it again."
        ) from None
    return inner


def series_name(path: Path) -> str | None:
    """A data file's name without its endings. Anything else in a folder has none."""
    bare = path
    while bare.suffix.lower() in _ENDINGS:
        bare = bare.with_suffix("")
    return bare.name if bare != path and path.is_file() else None
