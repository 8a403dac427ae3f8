"""The rules for labelled data that every score keeps."""

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.base import tokenize
from numpy.testing import assert_allclose

import xwscore as xw
from tests.helpers import members, no_compute
from tests.scores.catalogue import SCORES, is_multivariate, score
from xwscore.weights import above, custom, norm_cdf, norm_pdf

LATITUDES = np.array([0, 0.1, 0.2, 0.3])


@pytest.fixture
def pair():
    rng = np.random.default_rng(0)
    coords = {
        "time": pd.date_range("2020-01-01", periods=4),
        "member": np.arange(5),
        "lat": LATITUDES,
        "lon": [0.0, 10.0, 350.0],
    }
    fcst = xr.DataArray(rng.normal(size=(4, 5, 4, 3)), coords, list(coords), attrs={"units": "K"})
    return fcst.isel(member=0, drop=True).copy(data=rng.normal(size=(4, 4, 3))), fcst


def on_grid(name, *arguments, **options):
    if is_multivariate(name):
        options["vector_dims"] = ["lat", "lon"]
    return score(name, *arguments, **options)


@pytest.fixture(params=["crps", "owcrps", "clogs", "twes", "vs", "vrmmds"])
def any_score(request):
    return lambda obs, fcst, **options: on_grid(request.param, obs, fcst, above(-2), **options)


@pytest.mark.parametrize(
    "dim",
    ["member", "number", "realization", "ensemble", "ens", "ensemble_member", "sample", "draw"],
)
def test_the_member_dimension_is_found_by_name(dim):
    assert xw.crps(3, members([1, 5]).rename(member=dim)) == 1


def test_the_member_dimension_is_found_by_cf_or_named(pair):
    obs, fcst = pair
    odd = fcst.rename(member="M")
    with pytest.raises(ValueError, match=r"no member dimension.*'time', 'M', 'lat', 'lon'"):
        xw.crps(obs, odd)
    with pytest.raises(ValueError, match="member_dim is 'member'"):
        xw.crps(obs, odd, member_dim="member")
    with pytest.raises(ValueError, match=r"several.*'draw', 'member'"):
        xw.crps(obs, fcst.expand_dims("draw"))
    xr.testing.assert_identical(xw.crps(obs, odd, member_dim="M"), xw.crps(obs, fcst))
    odd.M.attrs["standard_name"] = "realization"
    xr.testing.assert_identical(xw.crps(obs, odd), xw.crps(obs, fcst))


def test_members_on_the_observations(pair, any_score):
    obs, fcst = pair
    with pytest.raises(ValueError, match="swapped"):
        any_score(fcst, obs)
    with pytest.raises(ValueError, match="obs has 5 members"):
        any_score(fcst, fcst)
    for one in (
        obs.assign_coords(member=9),
        obs.expand_dims(member=[9]),
        obs.expand_dims("number"),
    ):
        xr.testing.assert_identical(any_score(one, fcst), any_score(obs, fcst))


def test_observations_are_paired_by_label(pair, any_score):
    obs, fcst = pair
    expected = any_score(obs, fcst)
    more = xr.concat([obs, obs.isel(lon=[0]).assign_coords(lon=[20.0])], "lon")
    rounded = obs.assign_coords(lat=LATITUDES.astype(np.float32))
    for other in (obs.isel(lat=slice(None, None, -1)), obs.isel(time=[2, 0, 3, 1]), more, rounded):
        xr.testing.assert_identical(any_score(other, fcst), expected)
    assert_allclose(any_score(obs, fcst.assign_coords(lat=rounded.lat.values)), expected)


def test_weights_are_paired_by_label(pair):
    obs, fcst = pair
    t = xr.DataArray([0.0, 0.5, 1.0, 1.5], {"lat": LATITUDES})
    q = xr.DataArray([1, 2, 3, 4, 5], {"member": fcst.member})
    c = xr.ones_like(obs[0].drop_vars("time")) * t

    def scores(t, q, c):
        energy = xw.es(obs, fcst, vector_dims=["lat", "lon"], component_weights=c)
        return xw.twcrps(obs, fcst, above(t), member_weights=q) + energy

    def muddled(array):
        return array.assign_coords(lat=LATITUDES.astype(np.float32)).isel(lat=[3, 1, 0, 2]).T

    assert scores(t, q, c).sizes["lat"] == 4
    xr.testing.assert_allclose(scores(muddled(t), q[::-1], muddled(c)), scores(t, q, c))
    for lacking in ((t[:3], q, c), (t, q[:4], c), (t, q, c[:3])):
        with pytest.raises(ValueError, match="lacks 1 of"):
            scores(*lacking)


def test_pair_weights_are_paired_by_label(pair):
    obs, fcst = pair
    h = np.arange(9.0).reshape(3, 3)
    labelled = xr.DataArray(h, {"lon": fcst.lon.values, "lon_2": fcst.lon.values})
    found = xw.vs(obs, fcst, vector_dims="lon", pair_weights=labelled.isel(lon=[2, 0, 1]).T)
    assert_allclose(found, xw.vs(obs, fcst, vector_dims="lon", pair_weights=h))


def test_no_forecast_case_is_dropped(pair, any_score):
    obs, fcst = pair
    west = obs.assign_coords(lon=[0.0, 10.0, -10.0])
    renamed = obs.rename(lat="latitude")
    later = obs.assign_coords(time=obs.time + np.timedelta64(2, "D"))
    for other, dim in ((west, "lon"), (renamed, "lat"), (later, "time")):
        with pytest.raises(ValueError, match=f"'{dim}'.*match"):
            any_score(other, fcst)
    for other in (west, renamed):
        assert_allclose(any_score(xw.match(other, fcst), fcst), any_score(obs, fcst))


def test_repeated_and_missing_labels(pair):
    obs, fcst = pair
    with pytest.raises(ValueError, match="more than once"):
        xw.crps(obs.isel(time=[0, 0, 1, 2, 3]), fcst)
    with pytest.raises(ValueError, match="'time' has length 4 on fcst and 1 on obs"):
        xw.crps(obs.isel(time=[0]).drop_vars("time"), fcst)


def test_a_start_is_not_a_valid_time(any_score):
    days = pd.date_range("2020-01-01", periods=6)
    values = np.random.default_rng(0).random((6, 2, 2))
    obs = xr.DataArray(values, {"time": days, "lat": [0.0, 1.0], "lon": [0.0, 1.0]})
    init = xr.DataArray(days[:3], {"init": days[:3]})
    lead = pd.to_timedelta([1, 2], "D")
    perfect = obs.sel(time=init + xr.DataArray(lead, {"lead": lead})).drop_vars("time")
    fcst = perfect.expand_dims(member=3)
    on_time = fcst.rename(init="time")
    marked = on_time.assign_coords(valid_time=on_time.time + on_time.lead)
    for ensemble in (fcst, marked):
        with pytest.raises(ValueError, match="match"):
            any_score(obs, ensemble)
        assert_allclose(xw.crps(xw.match(obs, ensemble), ensemble), np.zeros((3, 2, 2, 2)))
    with pytest.warns(UserWarning, match="every lead is scored against") as caught:
        assert "lead" in any_score(obs, on_time).dims
    assert caught[0].filename.endswith("catalogue.py")


def test_other_dimensions_broadcast(pair, any_score):
    obs, fcst = pair
    models = xr.concat([fcst, fcst + 1], "model")
    assert_allclose(any_score(obs, models).isel(model=1), any_score(obs, fcst + 1))
    climate = fcst.isel(time=0, drop=True)
    repeated = any_score(obs, climate.expand_dims(time=obs.time))
    assert_allclose(any_score(obs, climate).transpose(*repeated.dims), repeated)


@pytest.mark.parametrize("name", SCORES)
def test_building_a_score_computes_nothing(pair, name):
    obs, fcst = pair
    fcst = fcst.assign_coords(height=obs[0].drop_vars("time"))
    t, q = obs.min("time") - 1, abs(fcst.mean(["lat", "lon"]))
    expected = on_grid(name, obs, fcst, norm_cdf(t, 1), member_weights=q)
    with no_compute():
        lazy = fcst.chunk(member=1, lat=3, time=2)
        options = {"weight": norm_cdf(t.chunk(lon=2), 1), "member_weights": q.chunk(1)}
        found = on_grid(name, obs.chunk(time=3), lazy, **options)
        assert found.dtype == expected.dtype
        assert tokenize(found) == tokenize(on_grid(name, obs.chunk(time=3), lazy, **options))
    xr.testing.assert_allclose(found.compute(), expected)


def test_checks_on_lazy_values_run_in_the_tasks(pair):
    obs, fcst = pair
    negative = -abs(obs).chunk()
    with no_compute():
        scores = [
            xw.crps(obs, fcst, member_weights=-abs(fcst).chunk()),
            xw.twcrps(obs, fcst, norm_cdf(0, negative)),
            xw.logs(obs, fcst, bandwidth=negative),
        ]
    for lazy, culprit in zip(scores, ["member_weights", "scale", "bandwidth"], strict=True):
        with pytest.raises(ValueError, match=culprit):
            lazy.compute()


def test_joining_the_members_keeps_chunks_near_their_size():
    values = dask.array.zeros((50, 8, 500, 1000), chunks=(1, 8, 500, 1000))
    chunks = xw.crps(0, xr.DataArray(values, dims=["member", "time", "lat", "lon"])).data.chunksize
    assert 0.5 < 50 * np.prod(chunks) / np.prod(values.chunksize) <= 1.5


def test_datasets_are_scored_variable_by_variable(pair, any_score):
    obs, fcst = pair
    forecasts = xr.Dataset({"a": fcst, "b": fcst * 2, "crs": 0, "bounds": obs[0].drop_vars("time")})
    observations = xr.Dataset({"b": obs + 1, "a": obs, "unused": obs})
    found = any_score(observations, forecasts)
    assert list(found) == ["a", "b"]
    assert_allclose(found.b, any_score(obs + 1, fcst * 2))
    with pytest.raises(ValueError, match="obs has no variable 'b'"):
        any_score(observations[["a"]], forecasts)


def test_a_threshold_for_each_variable(pair):
    obs, fcst = pair
    data = [xr.Dataset({"a": values, "b": values}) for values in pair]
    found = xw.twcrps(*data, above(xr.Dataset({"a": 0.0, "b": 1.0})))
    assert_allclose(found.b, xw.twcrps(obs, fcst, above(1)))


@pytest.mark.parametrize("name", SCORES)
def test_results_describe_themselves_and_leave_inputs_alone(pair, name, tmp_path):
    obs, fcst = pair
    fcst.attrs["standard_name"] = "air_temperature"
    before = obs.copy(), fcst.copy()
    found = on_grid(name, obs, fcst, above([-2, -1.5]))
    assert found.name == name
    assert found.attrs["long_name"]
    assert "standard_name" not in found.attrs
    assert ("threshold" in found.dims) == (found.attrs.get("weight") == "above([-2.0, -1.5])")
    xr.testing.assert_identical(found.time, fcst.time)
    found.to_netcdf(tmp_path / "score.nc")
    xr.testing.assert_identical(xr.load_dataarray(tmp_path / "score.nc"), found)
    for now, then in zip(pair, before, strict=True):
        xr.testing.assert_identical(now, then)


def test_units_of_results(pair):
    units = {
        "K": [xw.crps(*pair), xw.twcrps(*pair, norm_cdf(0, 1)), on_grid("vs", *pair)],
        "K^4": [on_grid("vs", *pair, p=2)],
        "1": [xw.logs(*pair), on_grid("mmds", *pair), xw.twcrps(*pair, norm_pdf(0, 1))],
        None: [xw.twcrps(*pair, custom(chain=np.exp))],
    }
    for expected, scores in units.items():
        assert {found.attrs.get("units") for found in scores} == {expected}
    assert xw.crps(*pair, fair=True).attrs["estimator"] == "fair"


def test_scores_inherit_no_packing(tmp_path):
    packing = {"dtype": "int16", "scale_factor": 1.0, "add_offset": 280.0, "_FillValue": -999}
    members([280.0, 280.0]).rename("t").to_netcdf(tmp_path / "in.nc", encoding={"t": packing})
    xw.crps(280.123, xr.load_dataarray(tmp_path / "in.nc")).to_netcdf(tmp_path / "out.nc")
    assert xr.load_dataarray(tmp_path / "out.nc").item() == pytest.approx(0.123)


@pytest.mark.parametrize(("ours", "theirs"), [("K", "degC"), ("m", "mm"), ("Pa", "hPa")])
def test_units_that_differ_give_a_warning(pair, ours, theirs):
    with pytest.warns(UserWarning, match="units differ"):
        xw.crps(pair[0].assign_attrs(units=theirs), pair[1].assign_attrs(units=ours))


@pytest.mark.parametrize(
    ("ours", "theirs"), [("K", "kelvin"), ("mm", "kg m**-2"), ("m/s", "m s-1"), ("K", "odd")]
)
def test_other_spellings_give_none(pair, ours, theirs, recwarn):
    xw.crps(pair[0].assign_attrs(units=theirs), pair[1].assign_attrs(units=ours))
    assert not recwarn.list


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y, x: xw.crps(y.values, x), "obs is of type ndarray"),
        (lambda y, x: xw.crps(y, x.astype(complex)), "complex128"),
        (lambda y, x: xw.crps(y, x.isel(member=[])), "no members"),
        (lambda y, x: xw.crps(y, x, member_weights=[1, 2]), r"shape \(2,\)"),
        (lambda y, x: xw.crps(y, x, member_weights=abs(y)), "not the member dimension"),
        (lambda y, x: xw.twcrps(y, x, 30), "such as above"),
        (lambda y, x: xw.twcrps(y, x, above(x)), "'member', along which it cannot vary"),
        (lambda y, x: xw.es(y, x, vector_dims="height"), "vector_dims names 'height'"),
        (lambda y, x: xw.es(y, x, vector_dims="member"), "other than its members"),
        (lambda y, x: xw.es(y[:, 0], x, vector_dims="lat"), "obs lacks the vector dimension"),
        (lambda y, x: xw.es(y, x, vector_dims="lon", component_weights=[1, -1, 1]), "holds -1"),
        (lambda y, x: xw.vs(y, x, vector_dims="lon", p=0), "p is 0"),
        (lambda y, x: xw.vs(y, x, vector_dims="lon", pair_weights=np.eye(2)), r"\(3, 3\)"),
        (lambda y, x: xw.vs(y, x, vector_dims="lon", max_lag={"lat": 1}), "max_lag names 'lat'"),
        (lambda y, x: xw.vs(y, x, vector_dims="lon", max_lag=0), "leaves no pair"),
        (lambda y, x: xw.mmds(y, x, vector_dims="lon", scale=-1), "scale is -1"),
        (lambda y, x: xw.vrcrps(y, x, above(0), centre=np.inf), "centre is infinite"),
        (lambda y, x: xw.clogs(y, x, norm_pdf(0, 0.1)), "at most 1"),
    ],
)
def test_bad_arguments_are_named(pair, call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(*pair)


def test_a_single_forecast_is_not_scored_against_another_time():
    observed, forecast = xw.tutorial.synthetic(starts=1, members=2)
    fcst = forecast.tas.isel(init=0, lead=2)
    with pytest.raises(ValueError, match=r"xwscore\.match"):
        xw.crps(observed.tas.sel(time="2021-01-01"), fcst)
    by_hand = xw.crps(observed.tas.sel(time="2021-01-04"), fcst)
    np.testing.assert_array_equal(by_hand, xw.crps(xw.match(observed.tas, fcst), fcst))


def test_different_levels_give_a_warning():
    fcst = xr.DataArray([[1.0, 2], [3, 4]], {"level": [500, 850]}, ("level", "member"))
    obs = fcst.mean("member")
    with pytest.warns(UserWarning, match="level = 500 and fcst at 850"):
        xw.crps(obs.sel(level=500), fcst.sel(level=850))
    assert xw.crps(obs.sel(level=850), fcst.sel(level=850)) == 0.25


def test_quantiles_are_not_advised_to_become_one_member():
    fcst = xr.DataArray([1.0, 2, 3], {"quantile": [0.25, 0.5, 0.75]})
    with pytest.raises(ValueError, match=r"quantile_score.*member_dim='quantile'"):
        xw.crps(2, fcst)
    assert xw.crps(2, fcst, member_dim="quantile") == pytest.approx(2 / 9)
