"""What opening makes of a NetCDF file's labels, and of the keywords for any format."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwscore as xw
from tests.archives import DAY, assert_close
from xwscore.io.lookalikes import Lookalike
from xwscore.labels.periods import period_of

DAYS = pd.date_range("2024-01-01", periods=6)
HOUR = pd.Timedelta("1h")


def series(values, times=DAYS, name="t", **attrs):
    labels = {"time": times[: len(values)]}
    return xr.DataArray(np.array(values, float), labels, name=name, attrs=attrs)


@pytest.mark.parametrize("names", [("time", "step"), ("init", "lead")])
def test_observations_on_start_and_lead(tmp_path, run, names):
    labels = {names[0]: DAYS[:3], names[1]: [0 * DAY, DAY], "station": [11, 12]}
    truth = 10.0 * np.add.outer(np.arange(3), [0, 1])[..., None] + [0, 1]
    obs = xr.DataArray(truth, labels, list(labels), name="t")
    obs.to_netcdf(tmp_path / "obs.nc")
    (obs + 1).expand_dims(number=2).to_netcdf(tmp_path / "fcst.nc")
    fcst = xw.open_forecasts(tmp_path / "fcst.nc").t
    matched = xw.match(xw.open_observations(tmp_path / "obs.nc").t, fcst)
    assert matched.dims == ("init", "lead", "station") and (xw.crps(matched, fcst) == 1).all()
    job = {"forecasts": tmp_path / "fcst.nc", "observations": tmp_path / "obs.nc"}
    assert (run({**job, "scores": ["crps"]}).t_crps == 1).all()


def test_observations_that_differ_by_start_are_scored_as_they_lie(tmp_path):
    labels = {"init": DAYS[:2], "lead": [DAY, 2 * DAY]}
    totals = xr.DataArray([[1.0, 2], [1, 2]], labels, name="tp")
    totals.to_netcdf(tmp_path / "obs.nc")
    with pytest.raises(ValueError, match="open_forecasts"):
        xw.open_observations(tmp_path)
    obs = xw.open_forecasts(tmp_path).tp
    assert (xw.crps(obs, (totals + 1).expand_dims(member=2)) == 1).all()


@pytest.mark.parametrize("units", [{"units": "%"}, {}])
def test_percentiles_are_given_quantiles(tmp_path, run, units):
    labels = {"init": DAYS[:1], "lead": [DAY], "percentile": np.float32([10, 50, 99.9])}
    fcst = xr.DataArray([[[0.0, 1, 3]]], labels, name="t")
    fcst["percentile"].attrs = units
    fcst.to_netcdf(tmp_path / "fcst.nc")
    series([5, 1]).to_netcdf(tmp_path / "obs.nc")
    opened = xw.open_forecasts(tmp_path / "fcst.nc").t
    assert opened["quantile"].values.tolist() == [0.1, 0.5, 0.999]
    job = {"forecasts": tmp_path / "fcst.nc", "observations": tmp_path / "obs.nc"}
    by_job = run({**job, "scores": ["quantile_score"]}).t_quantile_score
    for scores in (xw.quantile_score(1.0, opened), by_job):
        np.testing.assert_allclose(scores.squeeze(), [0.1, 0, 0.002])
    with pytest.warns(UserWarning, match="Leave it out to score them as given quantiles"):
        xw.open_forecasts(tmp_path / "fcst.nc", member_dim="percentile")
    for index in range(3):
        fcst.isel(percentile=index).to_netcdf(tmp_path / f"p{index}.nc")
    apart = xw.open_forecasts(tmp_path / "p?.nc").t
    np.testing.assert_allclose(xw.quantile_score(1.0, apart).squeeze(), [0.1, 0, 0.002])


@pytest.mark.parametrize("versions", [[5, 1], ["0005", "0001"]])
def test_era5_versions_are_merged_and_the_final_one_counts(tmp_path, versions):
    values = [[np.nan, 1], [-2, 2], [3, np.nan]]
    xr.DataArray(values, {"time": DAYS[:3], "expver": versions}, name="t").to_netcdf(
        tmp_path / "a.nc"
    )
    later = series([4, 5], DAYS[3:]).assign_coords(expver=("time", ["0005"] * 2))
    later.to_netcdf(tmp_path / "b.nc")
    assert xw.open_observations(tmp_path).t.values.tolist() == [1, 2, 3, 4, 5]


def test_rename_units_and_missing(tmp_path):
    series([1, -999], name="old").to_netcdf(tmp_path / "a.nc")
    packing = {"t": {"dtype": "i2", "scale_factor": np.float32(0.1), "_FillValue": -32767}}
    series([2, -99.9], DAYS[1:]).to_netcdf(tmp_path / "b.nc", encoding=packing)
    keywords = {"rename": {"old": "t"}, "units": {"t": "mm"}, "missing": [-999, -99.9]}
    obs = xw.open_observations(tmp_path, **keywords).t
    np.testing.assert_array_equal(obs, [1, 2, np.nan])
    assert obs.units == "mm"
    # What dask calls an array must change with the keywords.
    other = xw.open_observations(tmp_path, **keywords | {"missing": -999}).t
    assert xr.Dataset({"one": obs, "other": other}).compute().other.notnull().all()
    with pytest.raises(ValueError, match=r"units names 'T'.*Did you mean 't'"):
        xw.open_observations(tmp_path, units={"T": "K"})
    xr.merge([series([1], name="old"), series([2])]).to_netcdf(tmp_path / "a.nc")
    with pytest.raises(ValueError, match="two variables the name 't'"):
        xw.open_observations(tmp_path / "a.nc", rename={"old": "t"})
    both = xw.open_observations(tmp_path / "a.nc", rename={"old": "t", "t": "own"})
    assert (both.t, both.own) == (1, 2)


def test_a_scale_of_floats_is_no_packing(tmp_path):
    for name, value in (("a", 280.0), ("b", 281.0)):
        series([value]).to_netcdf(tmp_path / f"{name}.nc")
        with netCDF4.Dataset(tmp_path / f"{name}.nc", "a") as file:
            file["t"].setncatts({"scale_factor": np.float32(1), "add_offset": np.float32(0)})
    with pytest.raises(ValueError, match="different values"):
        xw.open_observations(tmp_path)


def test_two_packings_of_one_number_agree(tmp_path):
    for index, step in enumerate([0.5, 0.3]):
        packing = {"t": {"dtype": "i2", "scale_factor": step, "_FillValue": -9}}
        series([1.2, 7.7]).to_netcdf(tmp_path / f"{index}.nc", encoding=packing)
    np.testing.assert_allclose(xw.open_observations(tmp_path).t, [1.2, 7.7], atol=0.25)


def _pole(latitude):
    attrs = {"grid_mapping_name": "rotated_latitude_longitude", "grid_north_pole_longitude": 0}
    axes = {
        name: (name, [0, 0.11], {"standard_name": f"grid_{long}"})
        for name, long in [("rlat", "latitude"), ("rlon", "longitude")]
    }
    mapping = ((), 0, {**attrs, "grid_north_pole_latitude": latitude})
    one = series([1], grid_mapping="pole").expand_dims(rlat=2, rlon=2)
    return one.assign_coords(axes).assign_coords(pole=mapping)


DIFFERENT = {
    "grid_north_pole_latitude 43": (_pole(39.25), _pole(43.0)),
    r"height .?100": [series([1]).assign_coords(height=((), z, {"axis": "Z"})) for z in (10, 100)],
    "'degC'.*'K'": (series([1], units="K"), series([1], units="degC")),
    "'max'.*'mean'": [series([1], cell_methods=f"time: {how}") for how in ("maximum", "mean")],
}


@pytest.mark.parametrize("pattern", DIFFERENT)
def test_files_of_different_things_are_refused(tmp_path, pattern):
    first, second = DIFFERENT[pattern]
    first.to_netcdf(tmp_path / "a.nc")
    second.assign_coords(time=DAYS[1:2]).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(ValueError, match=f"{pattern}.*separately"):
        xw.open_observations(tmp_path)
    for name, one in zip("ab", (first, second), strict=True):
        assert_close(xw.open_observations(tmp_path / f"{name}.nc").t.sum(), one.sum())


def test_a_grid_keeps_its_mapping(tmp_path):
    _pole(39.25).to_netcdf(tmp_path / "a.nc")
    with pytest.raises(ValueError, match="projections differ"):
        xw.match(xw.open_observations(tmp_path).t, _pole(43.0))


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize("on", ["time", "lead"])
def test_bounds_of_the_valid_time_or_the_lead(tmp_path, on, calendar):
    ranges = np.array([(0, 3), (0, 6), (6, 9), (6, 12)])
    since = {"units": "hours since 2024-01-01", "calendar": calendar}
    for day in range(3):
        edges = ranges + 24 * day if on == "time" else ranges
        attrs = {"bounds": "edges", **(since if on == "time" else {"units": "hours"})}
        rain = (on, np.diff(ranges)[:, 0] * 1.0, {"cell_methods": "time: sum"})
        data = xr.Dataset(
            {"tp": rain, "edges": ((on, "side"), edges)},
            {on: (on, edges[:, 1], attrs), "init": ((), 24 * day, since)},
        )
        data.to_netcdf(tmp_path / f"{day}.nc")
    np.testing.assert_array_equal(xw.aggregate(xw.open_forecasts(tmp_path).tp, "3h"), [[3] * 4] * 3)


def test_bounds_of_observations(tmp_path):
    noon = series([1, 2, 3], DAYS + 12 * HOUR, cell_methods="time: sum").to_dataset()
    noon["time_bnds"] = ("time", "side"), np.stack([DAYS[:3], DAYS[1:4]], axis=1)
    noon["orography"] = "side", [0, 0]
    noon.to_netcdf(tmp_path / "obs.nc", encoding={"time": {"units": "hours since 2024-01-01"}})
    obs = xw.open_observations(tmp_path)
    assert xw.aggregate(obs.t, "2D").sel(time=DAYS[2:4]).values.tolist() == [3, 5]
    assert period_of(obs.orography.attrs) is None


@pytest.mark.parametrize("layout", ["start and lead", "valid time and name", "one start"])
def test_files_that_differ_only_in_their_dates(tmp_path, monkeypatch, layout):
    """All but the first two of a kind are not read in full, and must come out the same."""
    keywords = {"init_from_name": "%Y%m%d"} if "name" in layout else {}
    for index, day in enumerate(DAYS):
        one = xr.Dataset({"t": ("lead", [index, index + 0.5])}, {"lead": [DAY, 2 * DAY]})
        one = one.assign_attrs(history=f"made {index}")
        if layout == "start and lead":
            one = one.assign_coords(init=day)
        else:
            one = one.assign_coords(lead=one.lead + day + index * DAY * (layout == "one start"))
            one = one.rename(lead="time")
        if layout == "one start":  # Here a later file has later leads, and no later start.
            one = one.assign_attrs(SIMULATION_START_DATE="2024-01-01_00:00:00")
        lats = [1.0, 2] if index != 4 else [2.0, 1]
        (one + xr.DataArray(lats, {"lat": lats})).assign_attrs(one.attrs).to_netcdf(
            tmp_path / f"{day:%Y%m%d}.nc"
        )
    quick = xw.open_forecasts(tmp_path, **keywords)
    monkeypatch.setattr(Lookalike, "of", lambda *_: None)
    xr.testing.assert_identical(quick.compute(), xw.open_forecasts(tmp_path, **keywords).compute())
    assert quick.t.count() == 24


def test_a_late_file_on_another_grid_is_not_taken_for_the_earlier_ones(tmp_path):
    """Nothing but their names makes coordinates of these latitudes and longitudes."""
    for index, day in enumerate(DAYS[:4]):
        degrees = np.arange(4.0).reshape(2, 2) + 20 * (index == 3)
        places = {"lat": (("y", "x"), degrees), "lon": (("y", "x"), degrees.T)}
        data = xr.Dataset(
            {"t": (("time", "y", "x"), np.ones((1, 2, 2))), **places}, {"time": [day]}
        )
        data.to_netcdf(tmp_path / f"{index}.nc")
    with pytest.raises(ValueError, match=r"3\.nc differs"):
        xw.open_observations(tmp_path)
