import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwscore as xw
from tests.helpers import autoregression, no_compute


def record(start="2001", end="2004-12-31", freq="D", calendar="standard"):
    """Observations that spell out their own date, as in 20010131."""
    times = xr.date_range(start, end, freq=freq, calendar=calendar)
    values = np.asarray(times.year * 10000.0 + times.month * 100 + times.day + times.hour / 100)
    return xr.DataArray(values, {"time": times}, name="x", attrs={"units": "K"})


def members_at(ensemble, date):
    return ensemble.sel(time=date).dropna("member").values.ravel().tolist()


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
def test_the_same_date_in_the_other_years(calendar):
    ensemble = xw.climatology(record(end="2004-12-30", calendar=calendar))
    assert members_at(ensemble, "2002-03-01") == [20010301, 20030301, 20040301]
    assert (ensemble.name, ensemble.attrs) == ("x", {"units": "K"})


def test_leap_days():
    assert members_at(xw.climatology(record()), "2004-02-29") == [20010228, 20020228, 20030228]
    thirty = xw.climatology(record(end="2002-12-30", calendar="360_day"))
    assert members_at(thirty, "2001-02-30") == [20020230]


def test_a_window_crosses_new_year_and_never_nears_the_verified_day():
    ensemble = xw.climatology(record(end="2003-12-31"), window=1)
    assert members_at(ensemble, "2002-01-01") == [
        *(20010101, 20010102),
        *(20021231, 20030101, 20030102),
        20031231,
    ]


def test_the_time_of_day_is_kept():
    ensemble = xw.climatology(record(end="2002-12-31", freq="12h"), window=1)
    assert members_at(ensemble, "2001-06-10T12") == pytest.approx(
        [20020609.12, 20020610.12, 20020611.12], abs=1e-6
    )


def test_months_and_whole_years():
    assert members_at(xw.climatology(record(freq="ME")), "2003-02") == [
        20010228,
        20020228,
        20040229,
    ]
    yearly = xr.DataArray(np.int16([5, 6, 7]), {"year": [1990, 1991, 1995]})
    assert xw.climatology(yearly, dim="year").values.tolist() == [[6, 7], [5, 7], [5, 6]]


def test_unordered_and_undated_observations():
    obs = record()[::-1]
    obs["time"] = obs.time.where(obs != 20030301)
    ensemble = xw.climatology(obs)
    assert members_at(ensemble, np.datetime64("2002-03-01")) == [20010301, 20040301]
    assert ensemble[obs.time.isnull().values].isnull().all()


def test_on_a_forecast_beyond_the_record():
    coords = {
        "init": pd.to_datetime(["2004-12-30", "2010-05-01"]),
        "lead": pd.to_timedelta([1, 2], "D"),
        "number": np.arange(9),
    }
    fcst = xr.DataArray(np.zeros((2, 2, 9)), coords)
    with no_compute():
        lazy = xw.climatology(record().chunk(time=400), fcst)
    assert lazy.chunks is not None
    np.testing.assert_array_equal(
        lazy.transpose("init", "lead", "member") // 10000,
        [[[2001, 2002, 2003, np.nan], [2001, 2002, 2003, 2004]], [[2001, 2002, 2003, 2004]] * 2],
    )
    assert (lazy % 10000).max("member").values.tolist() == [[1231, 101], [502, 503]]
    two_years = xw.climatology(record("2003"), fcst.isel(init=[0], lead=[0], number=0))
    assert two_years.isel(member=0).item() == 20031231


def test_datasets():
    obs, fcst = xw.tutorial.synthetic(starts=2, members=2)
    ensemble = xw.climatology(obs.assign(crs=0), fcst)
    assert list(ensemble) == ["tas", "pr"]
    assert ensemble.sizes == {**fcst.sizes, "member": 5}


def test_an_archive_and_matched_observations_agree(shared):
    paired = xr.load_dataset(shared / "data/seas5/paired.nc")
    era5 = xr.load_dataset(shared / "data/seas5/era5.nc").t2m
    matched = xw.climatology(paired.obs)
    np.testing.assert_array_equal(
        matched.isel(init=2), paired.obs.drop_isel(init=2), "members are the other starts"
    )
    np.testing.assert_array_equal(
        xw.climatology(era5, paired.fcst).transpose(*matched.dims), matched
    )


@pytest.mark.parametrize(
    ("obs", "options", "message"),
    [
        (record(end="2001-12-31"), {}, "no other year"),
        (record(freq="MS"), {"window": 3}, "one time in each month"),
        (record(), {"window": 200}, "into the verified year"),
        (record()[[0, 0, 400]], {}, "more than once"),
        (record().drop_vars("time"), {}, "0 dimensions with dates"),
        (record().drop_vars("time"), {"dim": "time"}, "neither dates nor whole years"),
    ],
)
def test_bad_records(obs, options, message):
    with pytest.raises(ValueError, match=message):
        xw.climatology(obs, **options)


def test_each_years_members_are_marked():
    obs = record(end="2003-12-31")
    assert "member_group" not in xw.climatology(obs).coords
    ensemble = xw.climatology(obs, window=1)
    assert ensemble.member_group.sel(time="2002-01-01").values[:6].tolist() == [0, 0, 1, 1, 1, 2]
    assert ensemble.member_group.sel(time="2002-06-01").values[:6].tolist() == [0, 0, 0, 1, 1, 1]
    coords = {"init": pd.to_datetime(["2001-12-31"]), "lead": pd.to_timedelta([1, 152], "D")}
    matched = xw.climatology(obs, xr.DataArray(np.zeros((1, 2)), coords), window=1)
    np.testing.assert_array_equal(
        matched.member_group.isel(init=0),
        ensemble.member_group.sel(time=["2002-01-01", "2002-06-01"])[:, :6],
    )


@pytest.mark.parametrize("dated", [True, False])
def test_a_hindcast_gives_its_climate_on_the_forecasts_starts(dated):
    def on(years):
        starts = pd.to_datetime([f"{year}-01-02" for year in years]) if dated else list(years)
        coords = {"init": starts, "lead": pd.to_timedelta([0, 7], "D")}
        return xr.DataArray(np.add.outer(years, [0, 0.5]), coords)

    fcst = on([2011, 2020]).expand_dims(member=3)
    climate = xw.climatology(on([2010, 2011, 2012, 2015]), fcst, dim="init")
    anomaly = (fcst - climate.mean("member")).isel(member=0).transpose("init", "lead")
    np.testing.assert_allclose(anomaly, [[-4 / 3] * 2, [8] * 2])


def test_it_covers_the_forecasts_period():
    hourly = xr.ones_like(record(freq="6h")).assign_attrs(units="mm")
    coords = {"init": pd.to_datetime(["2003-05-01"]), "lead": pd.to_timedelta([12, 24], "h")}
    fcst = xr.DataArray(np.ones((1, 2)), coords, attrs={"units": "mm"})
    obs = xw.aggregate(hourly, "6h", "sum", stored="6h")
    daily = xw.aggregate(fcst, "24h", "sum", stored="12h")
    assert xw.climatology(obs, daily).values.ravel().tolist() == [4, 4, 4]


def test_a_window_gives_no_skill_to_the_true_climate():
    times = pd.date_range("1991", "1994-12-31")
    obs = (0.6 * autoregression(times.size, 30, 0.8)).assign_coords(time=times)
    reference = xw.crps(obs, xw.climatology(obs, window=2), fair=True, skipna=True)
    result = xw.compare(xw.crps(obs, xw.dist.Normal(0, 1)), reference, ["time", "trial"])
    assert abs(result.skill) < 0.02
