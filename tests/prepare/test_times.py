"""Which observation goes with a forecast: the nearest report, its own cell, or its date's."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import xwscore as xw
from tests.helpers import no_compute

NOON = pd.Timestamp("2021-02-28 12:00")
MINUTE = pd.Timedelta("1min")


def forecast(starts, hours, **coords):
    coords = {"init": pd.to_datetime(starts), "lead": pd.to_timedelta(hours, "h"), **coords}
    return xr.DataArray(np.zeros([len(c) for c in coords.values()]), coords, list(coords))


@given(st.lists(st.integers(-40, 160), min_size=1, unique=True), st.integers(0, 70), st.booleans())
def test_each_station_gets_its_own_nearest_report(minutes, tolerance, lazy):
    minutes = list(dict.fromkeys([*minutes, 60]))
    rng = np.random.default_rng(len(minutes))
    values = np.where(rng.random((len(minutes), 3)) < 0.5, np.nan, rng.random((len(minutes), 3)))
    obs = xr.DataArray(values, {"time": [NOON + m * MINUTE for m in minutes], "station": [*"abc"]})
    fcst = forecast([NOON, NOON + 60 * MINUTE], [0, 1, 9], station=[*"cab"])
    with no_compute():
        matched = xw.match(obs.chunk(time=4) if lazy else obs, fcst, tolerance=f"{tolerance}min")
    expected = np.full(fcst.shape, np.nan)
    for start, lead, station in np.ndindex(fcst.shape):
        due, series = 60 * (start + [0, 1, 9][lead]), values[:, [2, 0, 1][station]]
        reports = [(abs(m - due), m, v) for m, v in zip(minutes, series, strict=True) if v == v]
        if reports and min(reports)[0] <= tolerance:
            expected[start, lead, station] = min(reports)[2]
    assert_array_equal(matched, expected)


@pytest.mark.parametrize("calendar", [None, "noleap"])
def test_a_report_just_before_the_end_of_a_short_month(calendar):
    times = xr.DataArray([1, 2], {"time": pd.to_datetime(["2021-02-28 23:55", "2021-03-01 00:08"])})
    fcst = forecast([NOON], [12])
    if calendar:
        times = times.convert_calendar(calendar)
        # xarray 2025.4 converts only a dimension that is named "time".
        fcst = fcst.rename(init="time").convert_calendar(calendar).rename(time="init")
    with pytest.raises(ValueError, match="tolerance="):
        xw.match(times, fcst)
    assert xw.match(times, fcst, tolerance=datetime.timedelta(minutes=10)).item() == 1


def test_tolerance_is_for_instants_and_needs_a_unit():
    obs = xr.DataArray([3.0], {"time": [NOON + MINUTE]}, attrs={"cell_methods": "time: sum"})
    with pytest.raises(ValueError, match=r"for instants, and obs holds sums.*drop_attrs"):
        xw.match(obs, forecast([NOON], [0]), tolerance="5min")
    assert xw.match(obs.drop_attrs(), forecast([NOON], [0]), tolerance="5min").item() == 3
    for wrong in (10, "10", "-5min", "soon"):
        with pytest.raises(ValueError, match="such as '10min'"):
            xw.match(obs, forecast([NOON], [0]), tolerance=wrong)


@pytest.fixture
def paired():
    """Observations that were stored with their forecasts. Valid times repeat."""
    labels = {"time": pd.date_range("2024-01-01", periods=3), "step": pd.to_timedelta([0, 1], "D")}
    return xr.DataArray(10.0 * np.add.outer(np.arange(3), [0, 1]), labels)


@pytest.mark.parametrize("lazy", [False, True])
def test_observations_on_start_and_lead(paired, lazy):
    obs = paired.chunk(1) if lazy else paired
    fcst = (paired + 1).expand_dims(member=2)
    for other in (fcst, fcst.rename(time="init", step="lead")[:, ::-1], fcst.isel(step=1)):
        with no_compute():
            matched = xw.match(obs, other)
        assert (xw.crps(matched, other) == 1).all()
    assert_array_equal(xw.match(obs.isel(step=1), fcst.isel(step=1)), [10, 20, 30])
    assert_array_equal(xw.match(obs, forecast(["2023-12-31"], [48, 96, 120])), [[10, 30, np.nan]])


def test_each_cell_keeps_its_own_observation(paired):
    paired[:, 0] = np.nan  # As rain has no value at lead 0.
    assert_array_equal(xw.match(paired, paired), paired)
    with pytest.raises(ValueError, match="2024-01-02 more than once"):
        xw.match(paired, forecast(["2023-12-31"], [48]))


def test_a_field_on_valid_time_and_lead(paired):
    field = paired.copy(data=[[1, 2], [3, 4], [5, 6]]).rename(time="valid_time")
    assert_array_equal(xw.match(field, forecast(["2024-01-01"], [0, 24])), [[1, 4]])


def test_a_time_beside_leads_that_could_be_either(paired):
    paired.time.attrs["standard_name"] = "time"
    fcst = forecast(["2024-01-01"], [24])
    with pytest.raises(ValueError, match=r"obs has leads.*Rename it to 'init'"):
        xw.match(paired, fcst)
    assert xw.match(paired.rename(time="init"), fcst).item() == 10
    with pytest.raises(ValueError, match=r"fcst has leads.*Rename it to 'init'"):
        xw.match(paired[:, 0].drop_vars("step"), paired)


@pytest.fixture
def series():
    return xr.DataArray([0.0, 10, 20], {"time": pd.date_range("2022-01-01", periods=3, freq="12h")})


def test_stacked_starts_and_leads(series):
    fcst = forecast(series.time.values[:2], [0, 12])
    stacked = xw.match(series, fcst.stack(case=("init", "lead")))
    assert_array_equal(stacked.unstack(), xw.match(series, fcst))


def test_a_start_for_each_member(series):
    leads = pd.to_timedelta(["24h", "12h"])
    coords = {"init": ("member", series.time.values[:2]), "lead": ("member", leads)}
    lagged = xr.DataArray([20.0, 20], coords, ["member"])
    assert xw.crps(xw.match(series, lagged), lagged) == 0
    with pytest.raises(ValueError, match="valid at different times"):
        xw.match(series, lagged.assign_coords(lead=("member", leads[::-1])))


def test_leads_that_are_called_time(series):
    dates = (("batch", "time"), series.time.values[None, 1:])
    coords = {"time": pd.to_timedelta(["12h", "24h"]), "datetime": dates}
    rollout = xr.DataArray([[[10.0, 20]]], coords, ("sample", "batch", "time"))
    assert_array_equal(xw.crps(xw.match(series, rollout), rollout), [[0, 0]])


def test_dates_beyond_the_reach_of_nanoseconds():
    days = np.array(["1600-01-01", "1600-01-02"], "M8[s]")
    fcst = xr.DataArray([[0]], {"init": days[:1], "lead": np.array([86400], "m8[s]")})
    assert xw.match(xr.DataArray([1, 2], {"time": days}), fcst).item() == 2


@pytest.mark.parametrize("layout", ["row", "time", "stacked"])
def test_a_long_table_is_told_how_to_unstack(layout):
    rows = {"time": ("row", [NOON, NOON + 60 * MINUTE]), "station": ("row", ["a", "b"])}
    obs = xr.DataArray([1.0, 2], rows, ["row"])
    if layout != "row":
        obs = obs.swap_dims(row="time") if layout == "time" else obs.set_index(row=list(rows))
    fcst = forecast([NOON], [0, 1], station=["a", "b"])
    with pytest.raises(ValueError, match="obs is a table") as caught:
        xw.match(obs, fcst)
    cured = eval(str(caught.value).split("for each: ")[1].removesuffix("."))
    assert_array_equal(xw.match(cured, fcst), [[[1, np.nan], [np.nan, 2]]])


@pytest.mark.parametrize("kinds", [["month"], ["season"], ["dayofyear"], ["month", "hour"]])
def test_look_up_by_date(kinds):
    times = pd.date_range("2020-01-01", "2020-12-31 18:00", freq="6h")
    record = xr.DataArray(np.random.default_rng(0).random(times.size), {"time": times})
    labels = {kind: getattr(record.time.dt, kind).variable for kind in kinds}
    usual = record.assign_coords(labels).groupby(kinds).mean()
    fcst = forecast(["2020-02-28", "2020-12-30"], [6, 36, 48])
    with no_compute():
        matched = xw.match(usual.chunk(), fcst, by_date=True)
    valid = fcst.init + fcst.lead
    assert_array_equal(matched, usual.sel({kind: getattr(valid.dt, kind) for kind in kinds}))


def test_look_up_for_a_single_forecast():
    usual = xr.DataArray([1, 2], {"season": [b"DJF", b"MAM"]})
    assert xw.match(usual, forecast([NOON], [12]).squeeze(), by_date=True) == 2


def test_a_monthly_threshold_warns_until_it_is_looked_up():
    fcst = forecast(["2021-06-30"], [24], member=[0, 1]) + np.array([24.0, 26])
    obs = xw.match(xr.DataArray([27.0], {"time": pd.to_datetime(["2021-07-01"])}), fcst)
    usual = xr.DataArray([2.0, 4, 8, 13, 18, 22, 25, 24, 19, 13, 7, 3], {"month": range(1, 13)})
    normal = xw.dist.Normal(fcst.mean("member"), 1)
    for score in (
        lambda t: xw.brier(obs, fcst, xw.weights.above(t)),
        lambda t: xw.twcrps(obs, normal, xw.weights.above(t)),
        lambda t: xw.reliability(obs, fcst, xw.weights.above(t)),
        lambda t: xw.crps(obs, xw.dist.Normal(t, 1)),
    ):
        with pytest.warns(UserWarning, match="varies by 'month'.*by_date=True"):
            score(usual)
        score(usual.rename(month="calendar_month"))
    assert xw.brier(obs, fcst, xw.weights.above(xw.match(usual, fcst, by_date=True))) == 0.25


def test_calendar_labels_are_checked():
    fcst = forecast(["2020-12-30"], [0, 24])
    for labels in ({}, {"month": range(12)}):
        with pytest.raises(ValueError, match="Label it with 1 to 12"):
            xw.match(xr.DataArray(np.arange(12), labels, ["month"]), fcst, by_date=True)
    days = xr.DataArray(np.arange(365), {"dayofyear": range(1, 366)})
    with pytest.warns(UserWarning, match="no 'dayofyear' for 1 valid times, such as 2020-12-31"):
        assert_array_equal(xw.match(days, fcst, by_date=True), [[364, np.nan]])
    both = xr.Dataset({"a": ("month", range(12)), "b": ("hour", [5])})
    both = xw.match(both.assign_coords(month=range(1, 13), hour=[0]), fcst, by_date=True)
    assert_array_equal(both.to_dataarray(), [[[11, 11]], [[5, 5]]])
