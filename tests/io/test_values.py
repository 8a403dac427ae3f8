"""Stored numbers become the values that they stand for."""

import json
import shutil

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xwscore as xw
from xwscore.io.files import BadFileError
from xwscore.io.masking import packing_of
from xwscore.io.storage import SLAB, StoredVariable

f4, f8, i2, nan = np.float32, np.float64, np.int16, np.nan


def write(path, dtype, numbers, unwritten=0, form="NETCDF4", **attrs):
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.createDimension("time", None)
        time = file.createVariable("time", "i4", "time")
        time[:], time.units = range(len(numbers) + unwritten), "days since 2020-01-01"
        variable = file.createVariable("v", dtype, "time", fill_value=attrs.pop("_FillValue", None))
        variable.setncatts(attrs)
        variable.set_auto_maskandscale(False)
        variable[: len(numbers)] = np.array(numbers).astype(dtype)
    return path


def read(path, **keywords):
    return xw.open_observations(path, **keywords).v.values


TENTHS = {"scale_factor": f4(0.1)}
UNSIGNED = {"_Unsigned": "true", **TENTHS}


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize(
    ("dtype", "numbers", "attrs", "values"),
    [
        ("i2", [100, 1000, 1001], {**TENTHS, "valid_range": i2([0, 1000])}, [10, 100, nan]),
        ("i2", [100, 65530], {**UNSIGNED, "valid_range": i2([0, 1000])}, [10, nan]),
        ("i2", [40000, 65531], {**UNSIGNED, "valid_range": i2([0, -6])}, [4000, nan]),
        ("i2", [40000, 65535], {**UNSIGNED, "_FillValue": -1}, [4000, nan]),
        ("i2", [100, 5000], {"scale_factor": f4(-0.1), "valid_max": i2(1000)}, [-10, nan]),
        ("i2", [100, 101], {"scale_factor": f4(-0.1), "valid_min": f4(-10)}, [-10, nan]),
        ("f4", [3, -0.1], {"scale_factor": f4(1), "valid_min": f4(0)}, [3, nan]),
        ("f4", [10, 61], {"add_offset": f4(273), "valid_range": f4([-80, 60])}, [283, nan]),
        ("f4", [10, 61], {"add_offset": f8(273), "valid_range": f8([200, 330])}, [283, nan]),
        ("f4", [0.1, 0.2], {"valid_max": f8(0.1)}, [f4(0.1), nan]),
        ("i1", [100, 200], {"valid_range": i2([0, 255])}, [100, 200]),
        ("i1", [200, 255], {"valid_range": np.int8([0, -2])}, [200, nan]),
        ("i1", [-127, 5], {}, [-127, 5]),
        ("f4", [3, -999.9], {"missing_value": f8(-999.9)}, [3, nan]),
        ("f8", [3, -999.9], {"missing_value": f4(-999.9)}, [3, nan]),
        ("f4", [3, -99], {"missing_value": "-99"}, [3, nan]),
        ("i2", [3, -1, -2, -3], {"missing_value": i2([-1, -2]), "_FillValue": -3}, [3, *[nan] * 3]),
        ("i2", [-32767, 0], {**TENTHS, "_FillValue": 0}, [f4(-3276.7), nan]),
    ],
)
def test_flags_and_ranges(tmp_path, form, dtype, numbers, attrs, values):
    path = write(tmp_path / "v.nc", dtype, numbers, form=form, **attrs)
    np.testing.assert_array_equal(read(path), values)


@pytest.mark.parametrize(
    ("dtype", "attrs"),
    [("i8", {}), ("u8", {}), ("f4", {"scale_factor": f4(1)}), ("i2", {"missing_value": i2(9)})],
)
def test_unwritten_values(tmp_path, dtype, attrs):
    np.testing.assert_array_equal(read(write(tmp_path / "v.nc", dtype, [5], 1, **attrs)), [5, nan])


def test_a_packing_without_a_fill_value(tmp_path):
    with pytest.warns(UserWarning, match="'v' in .*v.nc.*read as missing.*valid_range"):
        values = read(write(tmp_path / "v.nc", "i2", [50], 1, **TENTHS))
    np.testing.assert_array_equal(values, [5, nan])
    path = write(tmp_path / "v.nc", "i2", [-32767], **TENTHS, valid_range=i2([-32768, 32767]))
    assert read(path) == f4(-3276.7)


@pytest.mark.parametrize("how", [{}, {"chunksizes": (1, 2)}, {"chunksizes": (1, 2), "zlib": True}])
def test_what_was_never_written_is_missing_also_without_filling(tmp_path, how):
    with netCDF4.Dataset(write(tmp_path / "v.nc", "f4", [1, 2]), "a") as file:
        file.createDimension("day", 2)
        file.createDimension("station", 2)
        day = file.createVariable("day", "i4", "day")
        day[:], day.units = [0, 1], "days since 2020-01-01"
        field = file.createVariable("w", "f4", ("day", "station"), fill_value=False, **how)
        if how:
            field[0] = 0
    found = xw.open_observations(tmp_path / "v.nc", time_dim="day", variables="w").w
    np.testing.assert_array_equal(found[:, 0], [0 if how else nan, nan])


@pytest.mark.parametrize("dtype", ["f4", "i4", "i2"])
def test_a_lead_that_was_never_written(tmp_path, dtype):
    with netCDF4.Dataset(tmp_path / "f.nc", "w") as file:
        file.createDimension("lead", 3)
        lead, init = file.createVariable("lead", dtype, "lead"), file.createVariable("init", "i4")
        lead[:2], lead.units = [6, 12], "hours"
        init[:], init.units = 0, "days since 2020-01-01"
        file.createVariable("v", "f4", "lead")[:2] = 1
    assert list(xw.open_forecasts(tmp_path / "f.nc").lead) == list(pd.to_timedelta([6, 12], "h"))


def unpacked(numbers, **attrs):
    stored = StoredVariable(("x",), numbers.shape, numbers.dtype, {"_FillValue": 1e20, **attrs})
    return packing_of(stored, "v").whole(numbers)


@pytest.mark.parametrize("kind", [f4, f8, lambda number: f8(f4(number))])
@pytest.mark.parametrize(
    ("scale", "offset"), [(10, 0), (1, 27315), (5, -4000), (20, 10000), (100, 27315), (254, 0)]
)
def test_decimal_packings_give_the_numbers_as_they_are_written(kind, scale, offset):
    numbers = np.arange(-32768, 32768, 7, dtype=i2)
    found = unpacked(numbers, scale_factor=kind(scale / 100), add_offset=kind(offset / 100))
    written = [float(f"{n * scale + offset}e-2") for n in numbers.tolist()]
    np.testing.assert_array_equal(found, np.array(written, found.dtype))


@pytest.mark.parametrize("kind", [f4, f8])
def test_packed_values_do_not_exceed_a_threshold_that_they_equal(tmp_path, kind):
    tenths = np.arange(1, 101)
    obs = xw.open_observations(write(tmp_path / "v.nc", "i2", tenths, scale_factor=kind(0.1))).v
    same = obs.copy(data=tenths / 10)
    assert not xw.brier(obs, same.expand_dims(member=2), xw.weights.above(same)).any()


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    dtype=st.sampled_from(["i1", "u1", ">i2", "u2", "i4", ">f4"]),
    kind=st.sampled_from([f4, f8]),
    scale=st.sampled_from([1 / 512, 2.0**-20, np.pi / 1000, -np.e]),
    offset=st.sampled_from([0, 278, np.pi]),
)
def test_other_packings_give_the_values_of_xarray(dtype, kind, scale, offset):
    numbers = np.random.default_rng(0).integers(-40000, 40000, SLAB + 9).astype(dtype)
    attrs = {"scale_factor": kind(scale), "add_offset": kind(offset), "_FillValue": numbers[3]}
    theirs = xr.decode_cf(xr.Dataset({"v": ("x", numbers, attrs)})).v.values
    np.testing.assert_array_equal(unpacked(numbers, **attrs), theirs)


def test_a_streamed_netcdf3_file(tmp_path):
    path = write(tmp_path / "v.nc", "i2", [1, 2], form="NETCDF3_CLASSIC")
    streamed = b"CDF\x01\xff\xff\xff\xff" + path.read_bytes()[8:]
    path.write_bytes(streamed)
    assert read(path).tolist() == [1, 2]
    path.write_bytes(streamed[:-5])
    with pytest.raises(BadFileError, match=r"v\.nc: it is truncated"):
        read(path)


def write_zarr(path, values, version=3, encoding=None, **keywords):
    pytest.importorskip("zarr")
    data = xr.Dataset({"v": ("time", values)}, {"time": pd.date_range("2020", periods=len(values))})
    encoding = {"v": {"chunks": (1,), **(encoding or {})}, "time": {"chunks": (1,)}}
    shutil.rmtree(path, ignore_errors=True)
    data.to_zarr(path, zarr_format=version, encoding=encoding, consolidated=False, **keywords)
    return path


PACKED = {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -32768}


def test_an_absent_zarr_chunk_is_missing(tmp_path):
    packed = {**PACKED, "add_offset": 280.0}
    (write_zarr(tmp_path / "v.zarr", [270.0, 271], 2, packed) / "v/1").unlink()
    np.testing.assert_array_equal(read(tmp_path / "v.zarr"), [270, nan])
    (write_zarr(tmp_path / "v.zarr", [270.0, 271], 3, packed) / "v/c/1").unlink()
    with pytest.warns(UserWarning, match="lacks chunks.*read as missing.*write_empty_chunks"):
        np.testing.assert_array_equal(read(tmp_path / "v.zarr"), [270, nan])
    path = write_zarr(tmp_path / "v.zarr", [270.0, 280], 3, packed, write_empty_chunks=True)
    assert read(path).tolist() == [270, 280]


def test_a_dry_day_that_zarr_left_out_is_dry(tmp_path):
    path = write_zarr(tmp_path / "v.zarr", [0.3, 0], 3, PACKED)
    assert not (path / "v/c/1").exists()
    with pytest.warns(UserWarning, match="lacks chunks.*read as zeros.*fill_value"):
        assert read(path).tolist() == [0.3, 0]
    metadata = json.loads((path / "v/zarr.json").read_text())
    (path / "v/zarr.json").write_text(json.dumps(metadata | {"fill_value": -32768}))
    np.testing.assert_array_equal(read(path), [0.3, nan])


def test_the_default_fill_value_of_zarr_2_is_no_flag(tmp_path):
    group = pytest.importorskip("zarr").open_group(tmp_path / "v.zarr", mode="w", zarr_format=2)
    for name, values in {"time": np.arange(3), "v": f4([2, 0, 5])}.items():
        group.create_array(name, data=values, attributes={"_ARRAY_DIMENSIONS": ["time"]})
    group["time"].attrs["units"] = "days since 2020-01-01"
    with pytest.warns(UserWarning, match="read as zeros.*missing=0"):
        assert read(tmp_path / "v.zarr").tolist() == [2, 0, 5]
        np.testing.assert_array_equal(read(tmp_path / "v.zarr", missing=0), [2, nan, 5])
    group["v"].attrs["add_offset"] = 280.0
    with pytest.warns(UserWarning, match="read as missing. If they mean 280.0, name another"):
        np.testing.assert_array_equal(read(tmp_path / "v.zarr"), [282, nan, 285])
    group["v"].attrs["_FillValue"] = -999.0
    assert read(tmp_path / "v.zarr").tolist() == [282, 280, 285]
