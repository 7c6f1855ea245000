"""One netCDF file for each result: ArviZ groups, with a JSON description at the root."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from ..errors import InputError
from ..system.release import VERSION
from .files import PathLike, atomically
from .migrations import migrate

FORMAT_VERSION = 3
_DATES = xr.coders.CFDatetimeCoder(time_unit="us")  # nanoseconds reach back only to 1677


def write(
    path: PathLike, kind: str, groups: Mapping[str, xr.Dataset], description: Mapping[str, Any]
) -> None:
    tree = xr.DataTree.from_dict({name: group.drop_encoding() for name, group in groups.items()})
    tree.attrs = {
        "format_version": FORMAT_VERSION,
        "created_by": f"bayes-msgarch {VERSION}",
        "kind": kind,
        "description": json.dumps(description),
        "date_types": json.dumps({name: _date_types(group) for name, group in groups.items()}),
    }
    # Checksums turn a flipped bit into an error when the file is read.
    encoding = {
        f"/{name}": {
            key: {"zlib": True, "complevel": 1, "fletcher32": True}
            for key, variable in group.variables.items()
            if variable.ndim and variable.size and variable.dtype.kind in "bifM"
        }
        for name, group in groups.items()
    }
    with atomically(path) as draft:
        tree.to_netcdf(draft, engine="h5netcdf", encoding=encoding)


def _date_types(group: xr.Dataset) -> dict[str, str]:
    """netCDF forgets a date's resolution, which pandas 2 needs to find two indexes equal."""
    return {str(key): str(x.dtype) for key, x in group.coords.items() if x.dtype.kind == "M"}


def damaged(path: PathLike, reason: object) -> InputError:
    return InputError(
        f"{path} is damaged, or was not saved by bayes-msgarch ({reason}). Restore it from a copy, "
        "or run the fit again."
    )


def read(path: PathLike) -> tuple[str, dict[str, xr.Dataset], dict[str, Any]]:
    """The kind of result, its groups and its description, all in today's format."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        with xr.open_datatree(
            path, engine="h5netcdf", phony_dims="sort", decode_times=_DATES
        ) as tree:
            attrs = dict(tree.attrs)
            version = int(attrs["format_version"])
            if version <= FORMAT_VERSION:
                groups = {name: x.to_dataset().load() for name, x in tree.children.items()}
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
