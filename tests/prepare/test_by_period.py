"""`match` pairs by period what `aggregate` made, and only warns of what files state."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xwscore as xw
from tests.prepare.rain import HOUR, ZERO, hourly_truth, over, write, write_sums

TRUTH = hourly_truth()
HOURS, LEADS = np.arange(1, 145), np.arange(6, 73, 6)


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    """Hourly sums, and perfect totals since the start."""
    folder = tmp_path_factory.mktemp("rain")
    obs = xw.open_observations(write_sums(folder / "o.nc", TRUTH, HOURS - 1, HOURS))
    fcst = xw.open_forecasts(write_sums(folder / "f.nc", TRUTH, 0 * LEADS, LEADS, start=0))
    return obs.v.load(), fcst.v.load()


def test_hours_are_summed_to_the_periods_of_the_forecast(opened):
    obs, fcst = opened
    rain = xw.aggregate(fcst, "24h")
    assert_allclose(xw.match(obs, rain)[0], over(TRUTH, LEADS[3:] - 24, LEADS[3:]))
    for some in (rain, rain.isel(lead=2), rain.isel(init=0, lead=[5, 1]), rain.chunk()):
        assert_allclose(xw.crps(xw.match(obs, some), some), 0, atol=1e-12)


def test_one_start_and_lead(opened):
    obs, fcst = opened
    day = xw.aggregate(fcst, "24h").isel(init=0, lead=1)
    assert_allclose(xw.match(obs, day), over(TRUTH, [6], [30])[0])
    instants = [one.drop_attrs().assign_attrs(GRIB_stepType="instant") for one in (obs, day)]
    assert_allclose(xw.match(*instants), TRUTH[29])


def test_a_percentile_of_hours_is_no_threshold_for_days(opened):
    obs, fcst = opened
    rain = xw.aggregate(fcst, "24h")
    with pytest.warns(UserWarning, match="climate of sums over 1h.*aggregate"):
        xw.match(obs.quantile(0.9, "time", keep_attrs=True), rain)
    heavy = xw.match(xw.aggregate(obs, "24h").quantile(0.9, "time", keep_attrs=True), rain)
    assert_allclose(heavy, np.quantile(over(TRUTH, HOURS[23:] - 24, HOURS[23:]), 0.9, axis=0))


def test_what_opening_states_stays_right_under_selection(tmp_path):
    begins, ends = np.array([0, 0, 6, 6, 12, 12]), np.array([3, 6, 9, 12, 15, 18])
    fcst = xw.open_forecasts(write_sums(tmp_path / "f.nc", TRUTH, begins, ends, start=0)).v
    rain = xw.aggregate(fcst.isel(lead=[5, 3, 2]), "3h")
    assert_array_equal(rain.lead, np.array([9, 12]) * HOUR)
    assert_allclose(rain[0, :, 0], over(TRUTH, [6, 9], [9, 12]))


def test_each_variable_of_a_dataset_is_paired_by_its_own_period(opened):
    obs, fcst = opened
    forecasts = {"day": xw.aggregate(fcst, "24h"), "half": xw.aggregate(fcst, "12h")}
    forecasts = xr.merge([one.rename(name) for name, one in forecasts.items()], join="inner")
    matched = xw.match(xr.Dataset({"day": obs, "half": obs}), forecasts)
    assert_allclose(xw.crps(matched, forecasts).to_dataarray(), 0, atol=1e-12)
    with pytest.raises(ValueError, match="one variable of each"):
        xw.match(obs, forecasts)


def test_observations_on_starts_and_steps_are_summed_across_them(opened):
    obs, fcst = opened
    labels = {"time": ZERO + np.arange(0, 144, 12) * HOUR, "step": np.arange(1, 13) * HOUR}
    valid = xr.Dataset(coords=labels)
    analysis = obs.rename(time="valid_time").sel(valid_time=valid.time + valid.step)
    rain = xw.aggregate(fcst, "24h")
    assert_allclose(xw.crps(xw.match(analysis, rain), rain), 0, atol=1e-12)


def test_observations_that_are_paired_already_are_summed_along_the_leads(opened):
    obs, fcst = opened
    starts = xr.DataArray(ZERO + np.array([0, 12]) * HOUR, dims="init")
    paired = xw.aggregate(obs, "6h").sel(time=starts + fcst.lead).rename(time="valid_time")
    rain = xw.aggregate(fcst, "24h")
    assert_allclose(xw.crps(xw.match(paired.assign_coords(init=starts), rain), rain), 0, atol=1e-12)


def test_observations_that_state_no_period_are_told_what_to_give(opened):
    obs, rain = opened[0].drop_attrs(), xw.aggregate(opened[1], "24h")
    with pytest.raises(ValueError, match=r"aggregate\(obs, '24h', 'sum', stored=...\).*'1h'"):
        xw.match(obs, rain)
    obs = xw.aggregate(obs, "24h", "sum", stored="1h")
    assert_allclose(xw.crps(xw.match(obs, rain), rain), 0, atol=1e-12)


def test_observations_that_cannot_give_the_period_are_an_error(opened):
    obs, fcst = opened
    gauges = xw.aggregate(obs, "24h", ending="06:00")
    with pytest.raises(ValueError, match="cannot tile any period of 12h"):
        xw.match(gauges, xw.aggregate(fcst, "12h"))
    with pytest.raises(ValueError, match="ending="):
        xw.match(gauges, xw.aggregate(fcst, "24h", ending="00:00"))
    rain = xw.aggregate(fcst, "24h", ending="06:00")
    assert_allclose(xw.crps(xw.match(gauges, rain), rain), 0, atol=1e-12)


def test_a_saved_result_still_states_its_period(opened, tmp_path):
    xw.aggregate(opened[1], "24h").to_netcdf(tmp_path / "rain.nc")
    rain = xw.open_forecasts(tmp_path / "rain.nc").v
    assert_allclose(xw.crps(xw.match(opened[0], rain), rain), 0, atol=1e-12)


def test_a_climatology_is_of_the_forecasts_period(opened):
    obs, fcst = opened
    years = [
        obs.assign_coords(time=obs.indexes["time"].map(lambda t, y=y: t.replace(year=y)))
        for y in (2020, 2024)
    ]
    rain = xw.aggregate(fcst, "24h").isel(lead=slice(3))
    reference = xw.climatology(xr.concat(years, "time"), rain)
    assert_allclose(reference.mean("member"), rain.mean("member"))


def test_what_files_state_only_warns_and_stamps_are_paired(opened):
    obs, fcst = opened
    with pytest.warns(UserWarning, match="sums since the start, and obs holds sums over 1h"):
        assert_array_equal(xw.match(obs, fcst)[0], TRUTH[LEADS - 1])


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"GRIB_stepType": "accum"}, {"GRIB_stepType": "accum"}),
        ({"cell_methods": "time: maximum (interval: 24 hours)"}, {"cell_methods": "time: point"}),
        ({"cell_methods": "area: mean time: mean"}, {"cell_methods": "time: mean"}),
    ],
)
def test_hints_warn(opened, ours, theirs):
    obs, fcst = (array.drop_attrs() for array in opened)
    with pytest.warns(UserWarning, match="The periods may differ"):
        xw.match(obs.assign_attrs(theirs), fcst.assign_attrs(ours))


def test_a_score_warns_of_periods_that_were_paired_by_hand(opened):
    obs, rain = opened[0], xw.aggregate(opened[1], "24h")
    with pytest.warns(UserWarning, match="sums over 24h, and obs holds sums over 1h"):
        xw.crps(obs.sel(time=rain.init + rain.lead).drop_vars("time"), rain)


def test_periods_that_agree_are_matched_without_a_word(opened, tmp_path, recwarn):
    fcst = xw.open_forecasts(write_sums(tmp_path / "f.nc", TRUTH, LEADS - 1, LEADS, start=0)).v
    assert_allclose(xw.crps(xw.match(opened[0], fcst), fcst), 0, atol=1e-12)
    silent = xw.open_forecasts(write(tmp_path / "g.nc", TRUTH[LEADS - 1], LEADS, start=0)).v
    xw.match(opened[0], silent)
    assert not recwarn.list


@pytest.mark.filterwarnings("ignore:The periods differ")
def test_a_program_that_prepares_its_data_by_hand_keeps_its_numbers(opened):
    obs, fcst = opened
    with xr.set_options(keep_attrs=True):  # So the attributes go stale.
        rain = fcst.sel(lead=np.array([24, 48, 72]) * HOUR).diff("lead") * 1000 + 1
        daily = obs.rolling(time=24).sum() * 1000
    assert_allclose(xw.crps(xw.match(daily, rain), rain), 1)
    said = xw.aggregate(rain, "48h", stored="24h")
    assert_allclose(xw.crps(xw.match(xw.aggregate(daily, "48h", stored="24h"), said), said), 2)


def test_a_months_threshold_is_looked_up_as_its_mean_is_labelled():
    months = xr.date_range("2023", periods=24, freq="MS")
    obs = xr.DataArray(months.month.astype(float), {"time": months})
    fcst = xr.DataArray([1.0, 2], {"lead": ("lead", [0, 1], {"units": "months"})})
    fcst = fcst.assign_coords(init=months[0])
    means, fcst = (
        xw.aggregate(one, "1 month", "mean", stored="1 month", stamp="start") for one in (obs, fcst)
    )
    with pytest.warns(UserWarning, match="January's looks up February"):
        xw.match(obs.groupby("time.month").mean(), fcst, by_date=True)
    usual = means.groupby("time.month").mean(keep_attrs=True)
    assert_array_equal(xw.match(usual, fcst, by_date=True), [1, 2])
