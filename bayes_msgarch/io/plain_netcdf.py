"""Groups of plain arrays as netCDF-4, straight through h5py.

xarray writes the same file, but takes five times as long, and imports Dask if that is installed.
It remains the way for all that is not plain, such as a group that a user has added to a fit.
"""

from __future__ import annotations

import io
import itertools
from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py  # type: ignore[import-untyped, unused-ignore]
import numpy as np
import xarray as xr

File = Path | io.BytesIO
DATES = xr.coders.CFDatetimeCoder(time_unit="us")  # nanoseconds reach back only to 1677
# Checksums turn a flipped bit into an error when the file is read.
_FILTERS = {"compression": "gzip", "compression_opts": 1, "fletcher32": True}
_TEXT = h5py.string_dtype()

# How netCDF-4 marks its dimensions in HDF5.
_NUMBER = "_Netcdf4Dimid"
_AXES = "_Netcdf4Coordinates"
_BARE = "This is a netCDF dimension but not a netCDF variable."
_PROPERTIES = "_NCProperties"
_HIDDEN = {_NUMBER, _AXES, _PROPERTIES, "CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST"}
_OF_ENCODING = {"_FillValue", "calendar", "coordinates", "dtype", "units"}


class NotPlainError(Exception):
    """The file holds more than this module knows."""


def is_plain(groups: Mapping[str, xr.Dataset]) -> bool:
    return all(
        _is_plain_name(name)
        and all(map(_is_plain_name, (*group.dims, *group.variables)))
        and all(_is_plain_attribute(*item) for item in group.attrs.items())
        and all(_is_plain_variable(key, x) for key, x in group.variables.items())
        and all(_has_a_user(x, group) for key, x in group.coords.items() if key not in group.dims)
        for name, group in groups.items()
    )


def _is_plain_name(name: Hashable) -> bool:
    return isinstance(name, str) and name[:1].isalpha() and name.isprintable() and "/" not in name


def _is_plain_attribute(name: Hashable, value: Any) -> bool:
    kinds = (str, int, float, np.int64, np.float64)
    return _is_plain_name(name) and name not in _HIDDEN and type(value) in kinds


def _is_plain_variable(name: Hashable, variable: xr.Variable) -> bool:
    if variable.attrs or not variable.ndim or not variable.size:
        return False
    if variable.dtype.kind in "OU":
        return variable.dims == (name,) and all(isinstance(x, str) for x in variable.to_numpy())
    return isinstance(variable.dtype, np.dtype) and variable.dtype.kind in "bifM"


def _has_a_user(coordinate: xr.DataArray, group: xr.Dataset) -> bool:
    """Whether a coordinate can be stored: as a word in a list on each variable that spans it."""
    spanned = any(set(coordinate.dims) <= set(x.dims) for x in group.data_vars.values())
    return spanned and str(coordinate.name).isidentifier()


def write(target: File, attrs: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> None:
    """Writes `attrs` and the `groups`, which must be plain, as a netCDF-4 file."""
    with h5py.File(target, "w", track_order=True) as file:
        _write_attributes(file, attrs)
        numbers = itertools.count()
        for name, group in groups.items():
            _write_group(file.create_group(name, track_order=True), group, numbers)
        made_by = f"version=2,hdf5={h5py.version.hdf5_version},h5py={h5py.__version__}"
        file.attrs[_PROPERTIES] = np.bytes_(made_by)


def _write_attributes(node: h5py.HLObject, attrs: Mapping[Any, Any]) -> None:
    stored = node.attrs
    for name, value in attrs.items():
        stored[name] = value if isinstance(value, str) else np.atleast_1d(value)


def _write_group(node: h5py.Group, group: xr.Dataset, numbers: Iterator[int]) -> None:
    _write_attributes(node, group.attrs)
    number = {dim: next(numbers) for dim in group.sizes}
    scales = {}
    arrays = {}
    for dim, size in group.sizes.items():
        if dim in group.variables:
            scales[dim] = arrays[dim] = _write_variable(node, group, dim)
            scales[dim].make_scale(dim)
        else:
            scales[dim] = node.create_dataset(dim, (size,), ">f4", track_order=True)
            scales[dim].make_scale(f"{_BARE}{size:10}")
        scales[dim].attrs[_NUMBER] = np.int32(number[dim])
    for name, variable in group.variables.items():
        if name not in scales:
            arrays[name] = _write_variable(node, group, name)
            for axis, dim in enumerate(variable.dims):
                arrays[name].dims[axis].attach_scale(scales[dim])
        arrays[name].attrs[_AXES] = np.array([number[dim] for dim in variable.dims], np.int32)


def _write_variable(node: h5py.Group, group: xr.Dataset, name: Hashable) -> h5py.Dataset:
    """Writes one variable by the CF conventions, as xarray encodes it."""
    variable = group.variables[name]
    values = variable.to_numpy()
    attrs: dict[Hashable, Any] = {}
    options: dict[str, Any] = dict(_FILTERS)
    if values.dtype.kind == "M":
        counted = DATES.encode(xr.Variable(variable.dims, values), name)
        values = counted.to_numpy()
        attrs |= counted.attrs
    if values.dtype.kind == "b":
        values = values.astype(np.int8)
        attrs["dtype"] = "bool"
    elif values.dtype.kind == "f":
        options["fillvalue"] = attrs["_FillValue"] = values.dtype.type(np.nan)
    elif values.dtype.kind in "OU":
        values = np.array(values.tolist(), dtype=_TEXT)
        options = {}
    if name in group.data_vars:
        others = (key for key in group.coords if key not in group.dims)
        beside = [str(x) for x in others if set(group.variables[x].dims) <= set(variable.dims)]
        attrs |= {"coordinates": " ".join(sorted(beside))} if beside else {}
    array = node.create_dataset(name, data=values, track_order=True, **options)
    _write_attributes(array, attrs)
    return array


def read(source: File) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    """The file's own attributes, and its groups."""
    with h5py.File(source, "r") as file:
        return _read_attributes(file), {name: _read_group(x) for name, x in file.items()}


def _read_attributes(node: h5py.HLObject) -> dict[str, Any]:
    stored = node.attrs
    attrs = {}
    for name in stored:
        if name in _HIDDEN:
            continue
        value = stored[name]
        if isinstance(value, np.ndarray) and value.shape == (1,):
            value = value[0]
        if not isinstance(value, str | np.number):
            raise NotPlainError(name)
        attrs[name] = value
    return attrs


def _read_group(node: Any) -> xr.Dataset:
    if not isinstance(node, h5py.Group):
        raise NotPlainError
    arrays = dict(node.items())
    if not all(isinstance(x, h5py.Dataset) for x in arrays.values()):
        raise NotPlainError
    scales = {name: x for name, x in arrays.items() if x.is_scale}
    dims = {int(x.attrs.get(_NUMBER, -1)): name for name, x in scales.items()}
    bare = [name for name, x in scales.items() if x.attrs["NAME"].startswith(_BARE.encode())]
    variables = {name: _read_variable(x, dims) for name, x in arrays.items() if name not in bare}
    named = " ".join(x.attrs.pop("coordinates", "") for x in variables.values()).split()
    attrs = _read_attributes(node)
    if "coordinates" in attrs:
        raise NotPlainError
    coords = {name: x for name, x in variables.items() if name in scales or name in named}
    return xr.Dataset({x: y for x, y in variables.items() if x not in coords}, coords, attrs)


def _read_variable(array: h5py.Dataset, dims: Mapping[int, str]) -> xr.Variable:
    attrs = _read_attributes(array)
    numbers = np.atleast_1d(array.attrs.get(_AXES, -2)).tolist()
    known = attrs.keys() <= _OF_ENCODING and set(numbers) <= dims.keys()
    if not known or not np.isnan(attrs.pop("_FillValue", np.nan)):
        raise NotPlainError
    if array.dtype.kind in "if":
        values = array[...]
    elif array.dtype.kind == "O" and h5py.check_string_dtype(array.dtype):
        values = array.asstr()[...].astype(str)
    else:
        raise NotPlainError
    if attrs.get("dtype") == "bool":
        values = values.astype(attrs.pop("dtype"))
    variable: Any = xr.Variable([dims[x] for x in numbers], values, attrs)
    if "calendar" in attrs:
        variable = DATES.decode(variable)
        variable = xr.Variable(variable.dims, variable.to_numpy(), variable.attrs)
    if variable.attrs.keys() - {"coordinates"}:
        raise NotPlainError
    return variable
