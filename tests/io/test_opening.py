"""Files as people have them open as the same forecasts."""

import itertools

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwscore as xw
from tests.archives import DAY, assert_close, other_labels
from tests.helpers import no_compute


@pytest.fixture
def fcst(data):
    return data[1].isel(init=[0, 1], lead=[0, 1], member=[0, 1])


@pytest.mark.parametrize("scalar", [False, True])
@pytest.mark.parametrize(
    "split", [(), ("init",), ("lead",), ("member",), ("init", "lead", "member")], ids=str
)
def test_split_in_any_way(tmp_path, fcst, split, scalar):
    combinations = list(itertools.product([1, 0], repeat=len(split)))
    for number, positions in enumerate(combinations):
        key = {dim: at if scalar else [at] for dim, at in zip(split, positions, strict=True)}
        fcst.isel(key).to_netcdf(tmp_path / f"{number}.nc")
    with no_compute():
        opened = xw.open_forecasts(tmp_path).t
    assert opened.dims == fcst.dims and opened.chunks
    assert_close(opened, fcst)


def as_valid_times(one):
    one = one.assign_coords(time=one.init + one.lead).swap_dims(lead="time")
    return one.drop_vars("lead")


LAYOUTS = {
    "valid time and a start": (as_valid_times, {}),
    "valid time and the name": (
        lambda one: as_valid_times(one).drop_vars("init"),
        {"init_from_name": "%Y%m%d"},
    ),
    "cfgrib": (
        lambda one: one.assign_coords(valid_time=one.init + one.lead).rename(
            init="time", lead="step", member="number"
        ),
        {},
    ),
    "WeatherBench": (
        lambda one: one.expand_dims("init").rename(
            init="time", lead="prediction_timedelta", member="realization"
        ),
        {},
    ),
    "hours": (lambda one: one.assign_coords(lead=("lead", [24, 48], {"units": "hours"})), {}),
    "bare leads": (lambda one: one.assign_coords(lead=[1, 2]), {"lead_units": "days"}),
    "noon": (lambda one: one.assign_coords(lead=one.lead + DAY / 2), {"lead_offset": "-12h"}),
    "own names": (
        lambda one: one.rename(init="a", member="c"),
        {"init_dim": "a", "member_dim": "c"},
    ),
    "transposed": (lambda one: one.transpose("lat", "member", "lon", "lead"), {}),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(tmp_path, fcst, name):
    change, options = LAYOUTS[name]
    for start in fcst.indexes["init"]:
        change(fcst.sel(init=start)).to_netcdf(tmp_path / f"run_{start:%Y%m%d}.nc")
    assert_close(xw.open_forecasts(tmp_path / "*.nc", **options).t, fcst)


def test_everything_in_the_name(tmp_path, fcst):
    for start, lead, member in itertools.product(fcst.indexes["init"], [1, 2], [0, 1]):
        one = fcst.sel(init=start, lead=lead * DAY, member=member, drop=True)
        one.to_netcdf(tmp_path / f"{start:%Y%m%d%H}_f{24 * lead:03}_m{member:02}.nc")
    names = {"init_from_name": "%Y%m%d%H", "lead_from_name": "_f{}_", "member_from_name": "_m{}."}
    assert_close(xw.open_forecasts(tmp_path, lead_units="hours", **names).t, fcst)


@pytest.mark.parametrize(
    ("change", "argument"),
    [
        (LAYOUTS["valid time and the name"][0], "init_from_name"),
        (LAYOUTS["bare leads"][0], "lead_units"),
        (lambda one: one.isel(lead=0).rename(init="time"), "init_dim='time' or with time_dim"),
        (lambda one: one.expand_dims(sample=2), "member_dim"),
    ],
)
def test_ambiguity_names_the_argument(tmp_path, fcst, change, argument):
    change(fcst.isel(init=0)).to_netcdf(tmp_path / "one.nc")
    with pytest.raises(ValueError, match=f"one.nc.*{argument}"):
        xw.open_forecasts(tmp_path)


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4"])
def test_packed_each_file_its_own_way(tmp_path, fcst, form):
    fcst[0, 0, 0, 0, 0] = np.nan
    for index, step in enumerate([1e-3, 5e-4]):
        packing = {
            "dtype": "int16",
            "scale_factor": step,
            "add_offset": index,
            "_FillValue": -32767,
        }
        fcst.isel(init=[index]).to_netcdf(
            tmp_path / f"{index}.nc", format=form, encoding={"t": packing}
        )
    np.testing.assert_allclose(xw.open_forecasts(tmp_path).t, fcst, atol=5.1e-4)


def test_zarr(tmp_path, fcst):
    pytest.importorskip("zarr")
    fcst.to_dataset().to_zarr(tmp_path / "ens.zarr", consolidated=False)
    assert_close(xw.open_forecasts(tmp_path / "ens.zarr").t, fcst)


def test_files_differ_in_labels_members_and_leads(tmp_path, data):
    fcst = data[1].isel(init=[0, 1])
    fcst.isel(init=[0], member=[0, 1], lead=[0, 2]).to_netcdf(tmp_path / "a.nc")
    other_labels(fcst.isel(init=[1])).to_netcdf(tmp_path / "b.nc")
    fcst[0, 1] = fcst[0, :, 2:] = np.nan
    assert_close(xw.open_forecasts(tmp_path).t, fcst)


@pytest.mark.parametrize("calendar", ["standard", "360_day", "noleap"])
def test_monthly_valid_times_become_leads_in_months(tmp_path, calendar):
    months = xr.date_range("2001-01-01", periods=5, freq="MS", calendar=calendar)
    obs = xr.DataArray(np.arange(5.0), {"time": months}, name="t")
    obs.to_netcdf(tmp_path / "obs.nc")
    for first in (0, 1):
        one = obs[first + 1 : first + 4].expand_dims(member=2).assign_coords(init=months[first])
        one.to_netcdf(tmp_path / f"ens{first}.nc")
    fcst = xw.open_forecasts(tmp_path / "ens*.nc").t
    assert fcst.lead.size == 3
    matched = xw.match(xw.open_observations(tmp_path / "obs.nc").t, fcst)
    np.testing.assert_array_equal(matched, [[1, 2, 3], [2, 3, 4]])


def test_duplicate_times(tmp_path, data):
    obs = data[0]
    obs[:4].to_netcdf(tmp_path / "a.nc")
    obs[2:].to_netcdf(tmp_path / "b.nc")
    assert_close(xw.open_observations(tmp_path).t, obs)
    (obs[2:] + 1).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(ValueError, match=r"different values.*2020-01-31.*a\.nc and .*b\.nc"):
        xw.open_observations(tmp_path)


def test_stations_of_all_files(tmp_path):
    days = pd.date_range("2020-01-01", periods=2)
    for day, ids, values in zip(days, ["ab", "cb"], [[1.0, 2.0], [3.0, 4.0]], strict=True):
        coords = {"time": [day], "station_id": ("station", list(ids))}
        one = xr.DataArray([values], coords, ("time", "station"), "t")
        one.to_netcdf(tmp_path / f"{ids}.nc")
    obs = xw.open_observations(tmp_path).t
    assert obs.station_id.values.tolist() == ["a", "b", "c"]
    np.testing.assert_array_equal(obs, [[1, 2, np.nan], [np.nan, 4, 3]])


@pytest.mark.parametrize("unlimited", [None, ["time"]])
@pytest.mark.parametrize(
    "form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA", "NETCDF4"]
)
def test_truncated_files_are_named(tmp_path, data, form, unlimited):
    path = tmp_path / "cut.nc"
    data[0].to_netcdf(path, format=form, engine="netcdf4", unlimited_dims=unlimited)
    assert_close(xw.open_observations(path).t, data[0])
    whole = path.read_bytes()
    for size in (0, 20, len(whole) // 2, len(whole) - 8):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match=r"Cannot read .*cut\.nc"):
            xw.open_observations(path).load()


@pytest.mark.parametrize("kind", ["f4", "f8", "i2", "i4"])
def test_values_that_were_never_written_are_missing(tmp_path, kind):
    with netCDF4.Dataset(tmp_path / "obs.nc", "w") as file:
        file.createDimension("time", 3)
        file.createVariable("time", "i4", "time")[:] = [0, 1, 2]
        file["time"].units = "days since 2020-01-01"
        file.createVariable("t", kind, "time")[:2] = [5, 6]
    np.testing.assert_array_equal(xw.open_observations(tmp_path).t, [5, 6, np.nan])


def test_values_beyond_the_valid_range_are_missing(tmp_path):
    with netCDF4.Dataset(tmp_path / "obs.nc", "w") as file:
        file.createDimension("time", 3)
        file.createVariable("time", "i4", "time")[:] = [0, 1, 2]
        file["time"].units = "days since 2020-01-01"
        for name in ("packed", "stated_unpacked"):
            file.createVariable(name, "i2", "time")[:] = [-9999, 0, 100]
            file[name].setncatts({"scale_factor": np.float32(0.1), "add_offset": np.float32(280)})
        file["packed"].valid_range = np.array([0, 100], "i2")
        file["stated_unpacked"].setncattr("valid_range", np.array([280, 290], "f4"))
    for values in xw.open_observations(tmp_path).values():
        np.testing.assert_allclose(values, [np.nan, 280, 290])


def test_no_file_and_no_variable(tmp_path, job):
    with pytest.raises(FileNotFoundError, match=r"\*\.grb"):
        xw.open_forecasts(tmp_path / "*.grb")
    with pytest.raises(ValueError, match="Did you mean 't'"):
        xw.open_forecasts(job["forecasts"], variables="T")


def test_times_as_iso_text(tmp_path, data):
    obs = data[0]
    obs.assign_coords(time=obs.time.dt.strftime("%Y-%m-%dT03:00+03:00")).to_netcdf(
        tmp_path / "o.nc"
    )
    np.testing.assert_array_equal(xw.open_observations(tmp_path / "o.nc").time, obs.time)


def test_months_that_count_from_one(tmp_path, data):
    fcst = data[1].rename(lead="forecastMonth").assign_coords(forecastMonth=[1, 2, 3])
    fcst.to_netcdf(tmp_path / "f.nc")
    layout = {"lead_dim": "forecastMonth", "lead_units": "months", "lead_offset": "-1 month"}
    assert xw.open_forecasts(tmp_path / "f.nc", **layout).lead.values.tolist() == [0, 1, 2]
