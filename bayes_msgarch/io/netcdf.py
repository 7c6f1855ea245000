"""One netCDF file for each result: ArviZ groups, with a JSON description at the root."""

from __future__ import annotations

import json
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from . import __version__
from .data.dates import wall_clock
from .errors import InputError
from .model.parameters import TIME
from .permissions import take_permissions

FORMAT_VERSION = 3
_DATES = xr.coders.CFDatetimeCoder(time_unit="us")  # nanoseconds reach back only to 1677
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


def write(
    path: PathLike, kind: str, groups: Mapping[str, xr.Dataset], description: Mapping[str, Any]
) -> None:
    tree = xr.DataTree.from_dict({name: group.drop_encoding() for name, group in groups.items()})
    tree.attrs = {
        "format_version": FORMAT_VERSION,
        "created_by": f"bayes-msgarch {__version__}",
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


def read(path: PathLike) -> tuple[int, str, dict[str, xr.Dataset], dict[str, Any]]:
    """The format's version, the kind of result, its groups and its description."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        with xr.open_datatree(
            path, engine="h5netcdf", phony_dims="sort", decode_times=_DATES
        ) as tree:
            attrs = dict(tree.attrs)
            found = int(attrs["format_version"])
            if found <= FORMAT_VERSION:
                groups = {name: x.to_dataset().load() for name, x in tree.children.items()}
                for name, types in json.loads(attrs.get("date_types", "{}")).items():
                    dates = {key: groups[name][key].variable.astype(x) for key, x in types.items()}
                    groups[name] = groups[name].assign_coords(dates)
                return found, attrs["kind"], groups, json.loads(attrs["description"])
    except Exception as error:  # HDF5 and xarray raise many kinds on a broken file
        reason = f"it has no {error}" if isinstance(error, KeyError) else str(error).split("\n")[0]
        raise damaged(path, reason) from error
    raise InputError(
        f"{path} has format version {found}, which is newer than this installation's "
        f"{FORMAT_VERSION}. Upgrade bayes-msgarch to open it."
    )


def observed_group(returns: pd.Series) -> xr.Dataset:
    """The returns, with all that `observed_returns` needs to give the same Series back."""
    group = xr.Dataset({"returns": (TIME, returns.to_numpy())}, {TIME: wall_clock(returns.index)})
    labels = {"name": returns.name, "index_name": returns.index.name}
    index = returns.index
    if isinstance(index, pd.DatetimeIndex):
        labels["unit"] = index.unit
        if index.tz is not None:
            # An hour on the clock comes twice each autumn, so the instants are kept too.
            group.coords["utc"] = (TIME, index.tz_convert(None).to_numpy())
            labels["timezone"] = _zone_name(index)
    group.attrs["labels"] = json.dumps(
        labels, default=lambda x: x.item() if isinstance(x, np.generic) else str(x)
    )
    return group


def _zone_name(index: pd.DatetimeIndex) -> str:
    name = str(index.tz).split("zoneinfo/")[-1].removesuffix("')")  # dateutil shows a file's path
    try:
        index[:1].tz_convert(name)
    except (KeyError, ValueError):  # a zone without a name, such as a fixed offset
        return "UTC" + index[-1].isoformat()[-6:]
    return name


def observed_returns(group: xr.Dataset) -> pd.Series:
    labels = json.loads(group.attrs["labels"])
    index = pd.Index(group[TIME].to_numpy())
    if "timezone" in labels:
        index = pd.DatetimeIndex(group["utc"].to_numpy(), tz="UTC").tz_convert(labels["timezone"])
    if isinstance(index, pd.DatetimeIndex):
        index = index.as_unit(labels["unit"])
    name, index_name = (
        tuple(x) if isinstance(x, list) else x for x in (labels["name"], labels["index_name"])
    )
    return pd.Series(
        group["returns"].to_numpy(), index.set_names([index_name]), name=name, copy=True
    )
