"""Observations reach the forecast's own times and places."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xwscore as xw
from tests.archives import DAY, assert_close, at_valid_times, other_labels, small_data
from tests.helpers import no_compute


def plane(lat, lon):
    """A field that linear interpolation gives back."""
    return 2 * lat + 0.5 * lon


def grid(lat, lon):
    coords = xr.Dataset(coords={"lat": lat, "lon": lon})
    return plane(coords.lat, coords.lon)


def test_a_perfect_forecast_scores_zero_only_after_match(data):
    obs = data[0]
    fcst = at_valid_times(*data).expand_dims(member=2)
    with pytest.raises(ValueError, match="match"):
        xw.crps(obs, fcst)
    assert (xw.crps(xw.match(other_labels(obs), fcst), fcst) == 0).all()


@given(
    st.permutations(range(6)), st.permutations(range(4)), st.permutations(range(5)), st.booleans()
)
def test_any_order_of_labels(times, rows, columns, lazy):
    obs, fcst = small_data()
    shuffled = other_labels(obs).isel(
        time=list(times), latitude=list(rows), longitude=list(columns)
    )
    with no_compute():
        matched = xw.match(shuffled.chunk(time=2) if lazy else shuffled, fcst)
    assert_close(matched, at_valid_times(obs, fcst))


def test_float32_labels():
    lat = np.array([0, 0.1, 0.2, 0.3])
    obs = xr.DataArray(lat, {"lat": lat.astype(np.float32)})
    np.testing.assert_array_equal(xw.match(obs, xr.DataArray(lat, {"lat": lat})), lat)


def test_what_is_lacking_is_nan_and_no_overlap_is_an_error(data):
    obs, fcst = data
    expected = at_valid_times(obs.where((obs.time < obs.time[3]) & (obs.lat > 0)), fcst)
    assert_close(xw.match(obs[:3, :3], fcst), expected)
    with pytest.raises(ValueError, match=r"2020-01-30 to 2020-02-03.*2021-01-28 to 2021-02-02"):
        xw.match(obs.assign_coords(time=obs.time + 365 * DAY), fcst)


@pytest.mark.parametrize(
    ("lead", "units", "valid"),
    [(24, "hours", "2020-02-01"), (1, "months", "2020-02-29"), (1, "years", "2021-01-31")],
)
def test_leads_with_units(lead, units, valid):
    days = pd.date_range("2020-01-01", "2021-12-31")
    obs = xr.DataArray(np.arange(days.size), {"time": days})
    fcst = xr.DataArray([[0]], {"init": days[[30]], "lead": [lead]})
    with pytest.raises(ValueError, match="units"):
        xw.match(obs, fcst)
    fcst.lead.attrs["units"] = units
    assert xw.match(obs, fcst).item() == days.get_loc(valid)


def test_a_360_day_calendar():
    days = xr.date_range("2001-02-28", periods=5, calendar="360_day")
    fcst = xr.DataArray([[0, 0]], {"init": days[:1], "lead": DAY * np.array([2, 3])})
    matched = xw.match(xr.DataArray(np.arange(5), {"time": days}), fcst)
    assert matched.values.tolist() == [[2, 3]]
    assert matched.valid_time.dt.day.values.tolist() == [[30, 1]]


def test_grids_that_differ():
    obs, fcst = grid([0.0, 2, 4], [10.0, 12, 14]), grid([3.5, 0.5, 9], [10.5, 13.5])
    with pytest.raises(ValueError, match="method='nearest'"):
        xw.match(obs, fcst)
    assert_close(xw.match(obs, fcst, method="linear"), fcst.where(fcst.lat < 9))
    expected = grid([4.0, 0.0, np.nan], [10.0, 14.0]).values
    np.testing.assert_array_equal(xw.match(obs, fcst, method="nearest"), expected)


def test_interpolation_across_the_seam():
    obs = xr.DataArray([[0.0, 1, 2, 4]], {"lat": [0], "lon": [0, 90, 180, 270]})
    assert xw.match(obs, grid([0], [-45]), method="linear").item() == 2


def test_projected_grids():
    y, x = np.mgrid[:6, :7]
    coords = {"lat": (("y", "x"), 45 + 0.1 * y + 0.02 * x), "lon": (("y", "x"), 5 + 0.1 * x)}
    field = xr.Dataset(coords=coords)
    field = plane(field.lat, field.lon)
    assert_close(xw.match(field[::-1].rename(y="j", x="i"), field), field)
    inside = grid([45.2, 45.33], [5.15, 5.4])
    assert_close(xw.match(field, inside, method="linear"), inside, rtol=1e-5)
    metres = xr.DataArray(y * 7.0 + x, {"y": 1e3 * y[:, 0], "x": 1e3 * x[0]})
    assert_close(xw.match(metres[::-1], metres), metres)


def test_stations_by_id():
    obs = xr.DataArray([1.0, 2, 3], {"station_id": ("site", [b"007", b"11 ", b"5"])}, ["site"])
    fcst = xr.DataArray([0, 0, 0], {"station": [11, 99, 7]})
    np.testing.assert_array_equal(xw.match(obs, fcst), [2, np.nan, 1])


def test_a_grid_at_stations():
    fcst = grid([0.0, 2, 4], [10.0, 12, 14])
    places = {"lat": ("station", [1.5, 3.1, 50]), "lon": ("station", [10.2, 13.5, 12])}
    obs = xr.DataArray([0, 0, 0], places, ["station"])
    with pytest.raises(ValueError, match="at_stations"):
        xw.match(obs, fcst)
    expected = plane(obs.lat, obs.lon).where(obs.lat < 50)
    assert_close(xw.at_stations(fcst, obs, method="linear"), expected)


def test_duplicate_times(data):
    obs, fcst = data
    assert_close(xw.match(xr.concat([obs, obs], "time"), fcst), at_valid_times(obs, fcst))
    with pytest.raises(ValueError, match="more than once, with different values"):
        xw.match(xr.concat([obs, obs + 1], "time"), fcst)


def test_times_with_a_zone_are_taken_in_utc():
    local = pd.date_range("2020-01-01 02:00", periods=24, freq="h", tz="Etc/GMT-2")
    obs = xr.DataArray(np.arange(24.0), {"time": local})
    fcst = xr.DataArray([[0.0]], {"init": local[:1], "lead": np.array([6], "m8[h]")})
    for start in (local[:1], pd.to_datetime(["2020-01-01"])):
        assert xw.match(obs, fcst.assign_coords(init=start)).item() == 6
