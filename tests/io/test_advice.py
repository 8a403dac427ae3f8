"""Each cure that an error on joining files names leads to the right numbers."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwscore as xw
from tests.archives import DAY

START = pd.Timestamp("2024-01-01")


def forecast(value=1.0, name="t", **coords):
    one = xr.DataArray([value], {"lead": [DAY]}, name=name)
    return one.assign_coords({"init": START, **coords})


def numbers(paths, **keywords):
    [array] = xw.open_forecasts(paths, **keywords).data_vars.values()
    return array.values.ravel().tolist()


def test_members_that_only_the_names_tell_apart(tmp_path):
    for member in (1, 2):
        forecast(float(member)).to_netcdf(tmp_path / f"m{member}.nc")
    with pytest.raises(ValueError, match=r"Leave out the one.*member_from_name"):
        xw.open_forecasts(tmp_path)
    assert numbers(tmp_path, member_from_name="m{}.nc") == [1, 2]
    assert numbers(tmp_path / "m2.nc") == [2]


def test_a_file_without_members_among_those_with(tmp_path):
    forecast(1.0, member=1).to_netcdf(tmp_path / "a.nc")
    forecast(2.0).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(ValueError, match=r"none in .*b.nc. Give that file a member coordinate"):
        xw.open_forecasts(tmp_path)
    forecast(2.0, member=2).to_netcdf(tmp_path / "b.nc")
    assert numbers(tmp_path) == [1, 2]


def test_a_start_for_each_member(tmp_path):
    lagged = forecast().expand_dims(member=[0, 1]) + xr.DataArray([0, 1], dims="member")
    lagged = lagged.assign_coords(init=("member", [START, START + DAY]))
    lagged.to_netcdf(tmp_path / "f.nc")
    with pytest.raises(ValueError, match="one start, or make the start a dimension"):
        xw.open_forecasts(tmp_path)
    lagged.assign_coords(init=START).to_netcdf(tmp_path / "f.nc")
    assert numbers(tmp_path) == [1, 2]
    lagged.swap_dims(member="init").drop_vars("member").to_netcdf(tmp_path / "f.nc")
    assert numbers(tmp_path) == [1, 2]


def test_variables_on_different_grids(tmp_path):
    for name, lat in (("t", 50.0), ("u", 50.5)):
        places = {"lat": ("cell", [lat]), "lon": ("cell", [0.0])}
        one = forecast(lat, name).expand_dims("cell").assign_coords(places)
        one.to_netcdf(tmp_path / f"{name}.nc")
    with pytest.raises(ValueError, match="separately, with variables="):
        xw.open_forecasts(tmp_path)
    assert numbers(tmp_path, variables="u") == [50.5]


def test_units_that_are_stated_wrongly(tmp_path):
    for day, units in enumerate(["mm", "m"]):
        one = forecast(init=START + day * DAY).assign_attrs(units=units)
        one.to_netcdf(tmp_path / f"{day}.nc")
    with pytest.raises(ValueError, match=r"units=\{'t': 'mm'\}"):
        xw.open_forecasts(tmp_path)
    assert numbers(tmp_path, units={"t": "mm"}) == [1, 1]


def test_an_offset_in_other_units_than_the_leads(tmp_path):
    forecast().to_netcdf(tmp_path / "f.nc")
    with pytest.raises(ValueError, match="give it in days or hours"):
        xw.open_forecasts(tmp_path, lead_offset="1 month")
    assert xw.open_forecasts(tmp_path, lead_offset="31 days").lead == 32 * DAY


def test_valid_times_that_are_no_whole_months(tmp_path):
    forecast().rename(lead="time").assign_coords(time=[START + 3 * DAY]).to_netcdf(
        tmp_path / "f.nc"
    )
    with pytest.raises(ValueError, match="Leave out lead_units, and give lead_offset in days"):
        xw.open_forecasts(tmp_path, lead_units="months")
    assert xw.open_forecasts(tmp_path, lead_offset="-3 days").lead == 0 * DAY


def test_observations_whose_time_nothing_marks(tmp_path):
    times = {"when": ("row", [0, 1], {"units": "days since 2024-01-01"})}
    xr.Dataset({"t": ("row", [3.0, 4.0]), **times}).to_netcdf(tmp_path / "obs.nc")
    with pytest.raises(ValueError, match="Give time_dim"):
        xw.open_observations(tmp_path)
    assert xw.open_observations(tmp_path, time_dim="when").t.sel(time=START + DAY) == 4


def test_two_calendars(tmp_path):
    forecast().to_netcdf(tmp_path / "a.nc")
    start = ((), 0, {"units": "days since 2024-02-30", "calendar": "360_day"})
    forecast(2.0, init=start).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(ValueError, match=r"360_day.*separately"):
        xw.open_forecasts(tmp_path)
    np.testing.assert_array_equal([numbers(tmp_path / f"{n}.nc") for n in "ab"], [[1], [2]])
