"""A result as a file: its ArviZ groups, and a description in JSON.

The same content has two forms. netCDF is for exchange, since ArviZ opens it. The packed form is
NumPy's .npz, which is many times as quick, and is what desks and studies keep for their own use.
"""

from __future__ import annotations

import io
import json
import re
import struct
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..errors import InputError
from ..system.files import PathLike, read_bytes, write_bytes
from ..system.release import VERSION
from .migrations import migrate

FORMAT_VERSION = 5
NETCDF, PACKED = ".nc", ".npz"

_ZIP_SIGNATURE, _HDF5_SIGNATURE = b"PK\x03\x04", b"\x89HDF"
_DATES = xr.coders.CFDatetimeCoder(time_unit="us")  # nanoseconds reach back only to 1677
_HEADER = "header"  # the packed form's array that describes the others
_Datasets = dict[str, xr.Dataset]


class Saved(NamedTuple):
    kind: str  # "fit", "backtest" or "book"
    groups: Mapping[str, xr.Dataset]
    description: dict[str, Any]


@dataclass(frozen=True)
class File:
    """A file's content. It can go to a worker, for which the path only serves in messages."""

    path: Path
    content: bytes

    @classmethod
    def read(cls, path: PathLike) -> File:
        path = Path(path).expanduser()
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file. Remove it, or mend the link.")
        # Into memory, since HDF5 would refuse a file that another program has locked.
        return cls(path, read_bytes(path))

    @cached_property
    def saved(self) -> Saved:
        """The result that it holds, in either form, brought to today's format."""
        return _unpack(self)


def is_result(path: Path) -> bool:
    """Whether a path is of a saved result, by its ending or else by its first bytes."""
    if path.suffix.lower() in (NETCDF, PACKED):
        return True
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(4) == _HDF5_SIGNATURE
    except OSError:  # its reader reports it
        return False


def save(saved: Saved, path: PathLike) -> None:
    is_packed = Path(path).suffix.lower() == PACKED
    write_bytes(path, pack(saved) if is_packed else _to_netcdf(saved))


def _unpack(file: File) -> Saved:
    try:
        read = _from_npz if file.content.startswith(_ZIP_SIGNATURE) else _from_netcdf
        head, groups = read(file.content)
        version = int(head["format_version"])
        if version <= FORMAT_VERSION:
            description = json.loads(head["description"])
            migrate(version, head["kind"], groups, description)
            return Saved(head["kind"], groups, description)
    except Exception as error:  # the libraries raise many kinds on a broken file
        reason = f"it has no {error}" if isinstance(error, KeyError) else str(error).split("\n")[0]
        raise damaged(file.path, reason) from error
    raise InputError(
        f"{file.path} has format version {version}, which is newer than this installation's "
        f"{FORMAT_VERSION}. Upgrade bayes-msgarch to open it."
    )


def damaged(path: PathLike, reason: object) -> InputError:
    return InputError(
        f"{path} is damaged, or was not saved by bayes-msgarch ({reason}). Restore it from a copy, "
        "or run the fit again."
    )


def _head(saved: Saved) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "created_by": f"bayes-msgarch {VERSION}",
        "kind": saved.kind,
        "description": json.dumps(saved.description),
    }


# The packed form. Zip has a checksum for each array.


def pack(saved: Saved) -> bytes:
    arrays: dict[str, Any] = {}

    def put_aside(variables: dict[str, Any]) -> None:
        for variable in variables.values():
            values = variable["data"]
            variable["data"] = key = str(len(arrays))
            arrays[key] = values.astype(str) if values.dtype.kind in "OT" else values

    layout = {name: group.to_dict("array") for name, group in saved.groups.items()}
    for group in layout.values():
        put_aside(group["coords"])
        put_aside(group["data_vars"])
    header = json.dumps(_head(saved) | {"groups": layout}).encode()
    arrays[_HEADER] = np.frombuffer(header, np.uint8)
    memory = io.BytesIO()
    np.savez(memory, **arrays)
    return memory.getvalue()


def _from_npz(content: bytes) -> tuple[dict[str, Any], _Datasets]:
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        head = json.loads(arrays[_HEADER].tobytes())
        layout = head.get("groups", {})
        for group in layout.values():
            for variable in (*group["coords"].values(), *group["data_vars"].values()):
                variable["data"] = arrays[variable["data"]]
    return head, {name: xr.Dataset.from_dict(group) for name, group in layout.items()}


# netCDF


def _to_netcdf(saved: Saved) -> bytes:
    import h5netcdf

    head = _head(saved)
    # netCDF forgets the dates' resolutions, which pandas 2 needs to find two indexes equal.
    head["date_types"] = json.dumps(
        {
            name: {str(key): str(x.dtype) for key, x in group.coords.items() if x.dtype.kind == "M"}
            for name, group in saved.groups.items()
        }
    )
    # HDF5 has no checksum for text, and one digit can change the model.
    head["description_crc32"] = zlib.crc32(head["description"].encode())
    memory = io.BytesIO()
    with h5netcdf.File(memory, "w") as file:
        file.attrs.update(head)
        for name, group in saved.groups.items():
            encoding = {
                key: {"zlib": True, "complevel": 1, "fletcher32": True}
                for key, variable in group.variables.items()
                if variable.ndim and variable.size and variable.dtype.kind in "bifM"
            }
            # Not `to_netcdf`, which asks the scheduler of any open Dask client for a lock.
            store = xr.backends.H5NetCDFStore(file, group=name, mode="w")
            group.drop_encoding().dump_to_store(store, encoding=encoding)
    return memory.getvalue()


def _from_netcdf(content: bytes) -> tuple[dict[Any, Any], _Datasets]:
    _check_heaps(content)
    options: dict[str, Any] = {"engine": "h5netcdf", "phony_dims": "sort", "decode_times": _DATES}
    with xr.open_datatree(io.BytesIO(content), **options) as tree:
        head = dict(tree.attrs)
        groups = {name: child.to_dataset().load() for name, child in tree.children.items()}
    checksum = head.get("description_crc32")
    if checksum is not None and checksum != zlib.crc32(head["description"].encode()):
        raise ValueError("its description fails the checksum")
    for name, types in json.loads(head.get("date_types", "{}")).items():
        dates = {key: groups[name][key].variable.astype(x) for key, x in types.items()}
        groups[name] = groups[name].assign_coords(dates)
    return head, groups


_HEAP = re.compile(b"GCOL\x01\0\0\0")
# An entry starts with its number and its size. The heap itself has its size in the same place.
_ENTRY = struct.Struct("<H6xQ")
_ALIGNMENT = 8


def _check_heaps(content: bytes) -> None:
    """Finds the one kind of damage on which HDF5 hangs, where it should raise.

    A file's text lies in heaps, which have no checksum. HDF5 walks a heap by its entries' sizes,
    and so never gets past one that a lost sector has set to zero.
    """
    for heap in _HEAP.finditer(content, endpos=len(content) - _ALIGNMENT):
        _, length = _ENTRY.unpack_from(content, heap.start())
        end = min(heap.start() + length, len(content))
        at = heap.start() + _ENTRY.size
        while at + _ENTRY.size <= end:
            number, size = _ENTRY.unpack_from(content, at)
            if number == 0 and size == 0:
                raise ValueError("a stretch of its text is blank")
            # Entry 0 is the free space, whose size includes its header.
            at += size if number == 0 else _ENTRY.size + size + -size % _ALIGNMENT
