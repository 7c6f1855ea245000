"""One netCDF file for each result: ArviZ groups, with a JSON description at the root."""

from __future__ import annotations

import io
import json
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from ..errors import InputError
from ..io import plain_netcdf
from ..io.heaps import check_heaps
from ..io.plain_netcdf import File
from ..system.files import PathLike, atomically
from ..system.release import VERSION
from .groups import Groups
from .migrations import migrate

FORMAT_VERSION = 4


def write(path: PathLike, kind: str, groups: Groups, description: Mapping[str, Any]) -> None:
    with atomically(path) as draft:
        _write(draft, kind, groups, description)


def to_bytes(kind: str, groups: Groups, description: Mapping[str, Any]) -> bytes:
    """A result's netCDF file, as the bytes that `write` would put in it."""
    memory = io.BytesIO()
    _write(memory, kind, groups, description)
    return memory.getvalue()


def _write(file: File, kind: str, groups: Groups, description: Mapping[str, Any]) -> None:
    attrs = {
        "format_version": FORMAT_VERSION,
        "created_by": f"bayes-msgarch {VERSION}",
        "kind": kind,
        "description": json.dumps(description),
        "date_types": json.dumps({name: _date_types(group) for name, group in groups.items()}),
    }
    attrs["description_crc32"] = _checksum(attrs)
    writer = plain_netcdf.write if plain_netcdf.is_plain(groups) else write_with_xarray
    writer(file, attrs, groups)


def _checksum(attrs: Mapping[str, Any]) -> int:
    """The description's checksum. HDF5 has none for text, and one digit can change the model."""
    return zlib.crc32(attrs["description"].encode())


def write_with_xarray(file: File, attrs: Mapping[str, Any], groups: Groups) -> None:
    tree = xr.DataTree.from_dict({name: group.drop_encoding() for name, group in groups.items()})
    tree.attrs = dict(attrs.items())
    encoding = {
        f"/{name}": {
            key: {"zlib": True, "complevel": 1, "fletcher32": True}
            for key, variable in group.variables.items()
            if variable.ndim and variable.size and variable.dtype.kind in "bifM"
        }
        for name, group in groups.items()
    }
    tree.to_netcdf(file, engine="h5netcdf", encoding=encoding)


def read_with_xarray(file: File) -> tuple[dict[Any, Any], dict[str, xr.Dataset]]:
    dates = plain_netcdf.DATES
    with xr.open_datatree(file, engine="h5netcdf", phony_dims="sort", decode_times=dates) as tree:
        return dict(tree.attrs), {name: x.to_dataset().load() for name, x in tree.children.items()}


def _contents(file: File) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    try:
        return plain_netcdf.read(file)
    except plain_netcdf.NotPlainError:
        return read_with_xarray(file)


def _date_types(group: xr.Dataset) -> dict[str, str]:
    """The dates' resolutions, which netCDF forgets and pandas 2 needs to find indexes equal."""
    return {str(key): str(x.dtype) for key, x in group.coords.items() if x.dtype.kind == "M"}


def damaged(path: PathLike, reason: object) -> InputError:
    return InputError(
        f"{path} is damaged, or was not saved by bayes-msgarch ({reason}). Restore it from a copy, "
        "or run the fit again."
    )


def read(
    path: PathLike, content: bytes | None = None
) -> tuple[str, dict[str, xr.Dataset], dict[str, Any]]:
    """The kind of result, its groups and its description, all in today's format.

    With its `content` given, the file is not opened.
    """
    path = Path(path).expanduser()
    if content is None and not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        # From memory, since HDF5 would refuse a file that another program has locked.
        content = path.read_bytes() if content is None else content
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Check its permissions, and close any program "
            "that has it open."
        ) from None
    try:
        check_heaps(content)
        attrs, groups = _contents(io.BytesIO(content))
        version = int(attrs["format_version"])
        if version <= FORMAT_VERSION:
            if "description_crc32" in attrs and attrs["description_crc32"] != _checksum(attrs):
                raise ValueError("its description fails the checksum")
            for name, types in json.loads(attrs.get("date_types", "{}")).items():
                dates = {key: groups[name][key].variable.astype(x) for key, x in types.items()}
                groups[name] = groups[name].assign_coords(dates)
            description = json.loads(attrs["description"])
            migrate(version, attrs["kind"], groups, description)
            return attrs["kind"], groups, description
    except Exception as error:  # HDF5 and xarray raise many kinds on a broken file
        reason = f"it has no {error}" if isinstance(error, KeyError) else str(error).split("\n")[0]
        raise damaged(path, reason) from error
    raise InputError(
        f"{path} has format version {version}, which is newer than this installation's "
        f"{FORMAT_VERSION}. Upgrade bayes-msgarch to open it."
    )
