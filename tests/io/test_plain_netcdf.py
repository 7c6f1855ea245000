"""The quick reader and writer, against xarray's."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_msgarch as bm
from bayes_msgarch.io import plain_netcdf
from bayes_msgarch.storage import results as netcdf

STORED = sorted((Path(__file__).parents[1] / "stored").glob("*.nc"))
ATTRS = {"format_version": 3, "kind": "é"}
HOURS = pd.date_range("2020-10-24", periods=4, freq="90min", unit="us")
EVERY_KIND = xr.Dataset(
    {
        "numbers": (("time", "row"), [[1.5, np.nan], [np.inf, 0], [1, 2], [3, 4]]),
        "a name, é": ("row", np.float32([1, 2])),
        "flags": ("time", [True, False, True, True]),
        "counts": ("name", [1, 2**62]),
    },
    {
        "time": HOURS,
        "utc": ("time", HOURS - pd.Timedelta(hours=2)),
        "name": ["a/é", ""],
        "later": pd.bdate_range("1650-01-03", periods=3, unit="s"),
    },
    {"text": "ü", "empty": "", "whole": 2**62, "real": np.inf},
)


def assert_same(ours, theirs):
    assert ours[0] == theirs[0]
    assert list(ours[1]) == list(theirs[1])
    for name, group in theirs[1].items():
        found = ours[1][name]
        xr.testing.assert_identical(found, group)
        assert list(found.data_vars) == list(group.data_vars)
        assert {x: type(y) for x, y in found.attrs.items()} == {
            x: type(y) for x, y in group.attrs.items()
        }
        for key, variable in group.variables.items():
            assert found[key].dtype == variable.dtype, key


def layout(path):
    """All that HDF5 holds, with each dimension's number and reference replaced by its name."""
    found = {}

    def note(name, node):
        attrs = {key: repr(x) for key, x in node.attrs.items() if not key.endswith("_LIST")}
        found[name] = {key: x for key, x in attrs.items() if not key.startswith("_Netcdf4")}
        if isinstance(node, h5py.Dataset):
            dims = {x.attrs.get("_Netcdf4Dimid"): key for key, x in node.parent.items()}
            found[name]["axes"] = [dims[x] for x in node.attrs.get("_Netcdf4Coordinates", ())]
            found[name]["scales"] = [[x.name for x in dim.values()] for dim in node.dims]
            for key in ("shape", "dtype", "chunks", "compression_opts", "fletcher32", "fillvalue"):
                found[name][key] = repr(getattr(node, key))
            found[name]["values"] = repr(node[...].tolist())

    with h5py.File(path) as file:
        file.visititems(note)
    return found


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.name)
def test_stored_files_are_read_as_xarray_reads_them(path):
    assert_same(plain_netcdf.read(path), netcdf.read_with_xarray(path))


@pytest.mark.parametrize("path", [None, *STORED], ids=lambda path: getattr(path, "name", "kinds"))
def test_the_file_is_the_one_that_xarray_writes(path, tmp_path):
    groups = {"one": EVERY_KIND, "two": EVERY_KIND} if path is None else netcdf.read(path)[1]
    assert plain_netcdf.is_plain(groups)
    ours = tmp_path / "ours.nc"
    theirs = tmp_path / "theirs.nc"
    plain_netcdf.write(ours, ATTRS, groups)
    netcdf.write_with_xarray(theirs, ATTRS, groups)
    assert layout(ours) == layout(theirs)
    assert_same(plain_netcdf.read(ours), netcdf.read_with_xarray(theirs))


@pytest.mark.parametrize(
    "group",
    [
        xr.Dataset({"x": 1.0}),
        xr.Dataset({"x": ("n", [1.0], {"units": "percent"})}),
        xr.Dataset({"x": ("n", [1.0], {"long_name": "a loss"})}),
        xr.Dataset({"x": ("n", np.uint8([1]))}),
        xr.Dataset({"x": ("n", ["a", "b"])}),
        xr.Dataset({"x": ("n", np.empty(0))}),
        xr.Dataset(coords={"x": ("n", [1.0])}),
        xr.Dataset({"x y": ("n", [1.0])}, attrs={"list": [1, 2]}),
    ],
    ids=["scalar", "units", "attribute", "unsigned", "text", "empty", "coordinate", "list"],
)
def test_what_is_not_plain_comes_back_too(group, tmp_path):
    assert not plain_netcdf.is_plain({"own": group})
    netcdf.write(tmp_path / "own.nc", "fit", {"own": group}, {})
    xr.testing.assert_identical(netcdf.read(tmp_path / "own.nc")[1]["own"], group)


def test_another_fill_value_is_left_to_xarray(tmp_path):
    tree = xr.DataTree.from_dict({"own": xr.Dataset({"x": ("n", [1.0, np.nan])})})
    tree.attrs = {"format_version": 3, "kind": "fit", "description": "{}"}
    encoding = {"/own": {"x": {"_FillValue": -99.0}}}
    tree.to_netcdf(tmp_path / "own.nc", engine="h5netcdf", encoding=encoding)
    np.testing.assert_equal(netcdf.read(tmp_path / "own.nc")[1]["own"]["x"].values, [1, np.nan])


def test_a_file_that_lost_a_dimension_is_damaged(tmp_path):
    path = tmp_path / "fit.nc"
    path.write_bytes(STORED[-1].read_bytes())
    with h5py.File(path, "r+") as file:
        del file["observed_data/time"]
    with pytest.raises(bm.InputError, match="is damaged"):
        bm.load(path)
