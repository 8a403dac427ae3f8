import json
import warnings
import zlib

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xwscore as xw
from xwscore.verify.fingerprints import difference, fingerprint
from xwscore.verify.likeness import unlikeness


def temperature(seed=0):
    coords = {"lat": np.arange(-30, 30) * 1.3, "lon": np.arange(120) * 2.9 + 0.1}
    return xr.DataArray(np.random.default_rng(seed).normal(280, 10, (60, 120)), coords)


def differs(first, second):
    return difference(fingerprint(first), fingerprint(second))


@given(seed=st.integers(0, 1000), rows=st.integers(1, 60), gaps=st.booleans())
def test_a_copy_in_another_form_is_the_same_field(seed, rows, gaps):
    field = temperature(seed)[:rows]
    field = field.where(field < 290) if gaps else field
    copy = field.assign_coords(lon=((field.lon + 180) % 360 - 180).astype("f4"))
    copy = copy.assign_coords(lat=copy.lat.astype("f4")).sortby("lon")[::-1].astype("f4").T
    assert differs(field, copy.rename(lat="latitude")) is None
    assert differs(field, field.stack(point=["lat", "lon"]).reset_index("point")) is None


def test_other_values_and_places_are_another_field():
    field = temperature()
    one_point = field.copy()
    one_point[7, 9] += 5
    for other in (
        field + 0.001,
        one_point,
        field.roll(lon=1),
        field.copy(data=field.values[::-1]),
        field + (temperature(1) - temperature(1).mean()) / 100,
    ):
        assert differs(field, other) == "values"
    assert differs(field, field.assign_coords(lat=field.lat + 0.5)) in ("places", "values")
    assert differs(field, field.where(field > 260)) == "gaps"
    assert differs(field, field[1:]) == "size"


def test_stations_are_known_by_their_ids():
    field = xr.DataArray([1.0, 2, 4], {"station": ["a", "b", "c"]})
    assert differs(field, field[::-1]) is None
    assert differs(field, field.copy(data=[2, 1, 4])) == "values"


def test_fingerprints_add_up_and_keep_their_stored_form():
    field = temperature()
    np.testing.assert_allclose(
        np.add(*map(fingerprint, (field[:9], field[9:]))), fingerprint(field)
    )
    point = xr.DataArray([[[2.0]]], {"lat": [30], "lon": [90], "month": [5]})
    phases, angles = np.array([0.4, 1.7, 2.9]), np.radians([[30, 120, 210], [90, 270, 720]])
    patterns = np.cos(angles + phases).prod(0) * np.cos(zlib.crc32(b"5.0") * np.arange(1, 4))
    np.testing.assert_allclose(fingerprint(point), [1, 1, 2, 4, *patterns, *2 * patterns])


def stored(dims=("region",), **attrs):
    """A score as a job writes it, with fields in the place of their fingerprints."""
    kinds = {kind: attrs.pop(kind, {}) for kind in ("thresholds", "regions", "observations")}
    prints = {kind: {k: fingerprint(v) for k, v in one.items()} for kind, one in kinds.items()}
    attrs = {"xwscore_score": "crps", "xwscore_fingerprints": json.dumps(prints), **attrs}
    labels = {"region": ["north", "south"], "lat": [0.0, 1.0]}
    return xr.DataArray([1.0, 2.0], {dim: labels[dim] for dim in dims}, attrs=attrs)


def test_what_two_jobs_rest_on():
    field, other = temperature(), temperature(1)
    ours = stored(thresholds={"t": field}, regions={"north": field}, observations={"1": field})
    assert "thresholds" in unlikeness(ours, stored(thresholds={"t": other}))
    assert "other observations" in unlikeness(ours, stored(observations={"1": other}))
    moved = stored(regions={"north": other})
    assert "region 'north'" in unlikeness(ours, moved)
    assert unlikeness(ours.sel(region=["south"]), moved) is None
    for like in (
        stored(observations={"1": field.astype("f4"), "2": other}),
        stored(observations={"1": field.where(field > 260)}),
        xr.DataArray([1.0], dims="region", attrs={"estimator": "empirical"}),
    ):
        assert unlikeness(ours, like) is None
    for dims, alike in (("region", False), ("lat", True)):
        whole, part = (stored([dims], thresholds={"t": one}) for one in (field, field[1:]))
        assert (unlikeness(whole, part) is None) == alike


def test_periods_and_means_in_old_and_new_files():
    assert "period is 24h" in unlikeness(stored(xwscore_period="24h"), stored(xwscore_period="6h"))
    assert unlikeness(stored(xwscore_period="24h"), stored()) is None
    old = stored(cell_methods="lon: lat: mean (area-weighted)")
    new = {"cell_methods": "area: mean", "xwscore_mean_over": "lat lon"}
    assert unlikeness(old, stored(**new, xwscore_area_weighted=1)) is None
    assert "its mean is" in unlikeness(old, stored(**new, xwscore_area_weighted=0))


def test_estimators_and_ensemble_sizes(rain):
    obs, large = rain
    small = large.isel(member=slice(3))
    plain, fair = xw.crps(obs, large), xw.crps(obs, large, fair=True)
    with pytest.warns(UserWarning, match="its estimator is fair"):
        xw.compare(fair, plain, "time")
    with pytest.warns(UserWarning, match="7 and 3 members.*fair=True"):
        xw.compare(plain, xw.crps(obs, small), "time")
    with pytest.warns(UserWarning, match=r"system\. Take as many"):
        xw.compare(*(xw.quantile_score(obs, one, 0.9) for one in (large, small)), "time")
    with warnings.catch_warnings(action="error"):
        xw.compare(fair, xw.crps(obs, small, fair=True), "time")
        xw.compare(fair, xw.crps(obs, large.isel(member=[0])), "time")
        xw.compare(plain, xw.crps(obs, xw.dist.Normal(1, 3)), "time")
        xw.compare(plain.assign_attrs(long_name="mine"), plain, "time")


def test_the_systems_of_a_study_have_their_own_sizes(rain):
    sizes = {"a": {"ensemble_size": 50}, "b": {"ensemble_size": 10}}
    study = xw.crps(*rain).expand_dims(system=["a", "b"])
    study.attrs["xwscore_by_system"] = json.dumps(sizes)
    with pytest.warns(UserWarning, match="50 and 10 members"):
        xw.compare(study, study.sel(system="b"), "time")
    assert (xw.compare(study, study, "time").difference == 0).all()


def test_the_systems_of_a_study_have_their_own_quantile_levels(rain):
    obs, fcst = rain
    study = xw.wis(obs, fcst.quantile([0.1, 0.5, 0.9], "member")).expand_dims(system=["a", "b"])
    levels = {"a": {"levels": study.attrs.pop("levels")}, "b": {"levels": "[0.25, 0.5, 0.75]"}}
    study.attrs["xwscore_by_system"] = json.dumps(levels)
    with pytest.warns(UserWarning, match=r"its levels is \[0.1, 0.5, 0.9\]"):
        xw.compare(study.sel(system="a"), study.sel(system="b"), "time")
    assert (xw.compare(study, study, "time").difference == 0).all()
