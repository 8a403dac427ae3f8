import numpy as np
import pytest
import xarray as xr

import xwscore as xw
from tests.helpers import no_compute
from xwscore.weights import above, norm_cdf

SIZE = {"lat": 3, "lon": 3}


def fields(lon=(0.0, 1.0, 2.0, 3.0, 4.0)):
    coords = {
        "time": [0, 1],
        "member": np.arange(5),
        "lat": [40.0, 30.0, 20.0, 10.0],
        "lon": list(lon),
    }
    values = np.random.default_rng(0).normal(size=(2, 5, 4, len(lon)))
    both = xr.DataArray(values, coords, attrs={"units": "K"})
    return both.isel(member=0, drop=True), both.isel(member=slice(1, None))


def cut_out(score, obs, fcst, lat, lon, *args, **options):
    return score(obs, fcst.isel(lat=lat, lon=lon), *args, vector_dims=["lat", "lon"], **options)


@pytest.mark.parametrize("skipna", [False, True])
@pytest.mark.parametrize("name", ["es", "vs", "mmds", "twes", "owvs", "vrmmds"])
def test_each_patch_is_the_score_of_its_points(name, skipna):
    obs, fcst = fields()
    threshold = obs.mean("time")[::-1] - 1
    score = getattr(xw, name)
    args = {"tw": [above(threshold)], "ow": [norm_cdf(threshold, 1)], "vr": [norm_cdf(0, 2)]}
    args = args.get(name[:2], [])
    options = {"max_lag": {"lat": 1}} if "vs" in name else {"component_weights": obs.lat / 10}
    result = xw.over_patches(score, obs, fcst, *args, size=SIZE, skipna=skipna, **options)
    assert (result.name, result.dims) == (name, obs.dims)
    expected = cut_out(score, obs, fcst, [1, 2, 3], [0, 1, 2], *args, **options)
    np.testing.assert_allclose(result[:, 2, 1], expected)
    corner = cut_out(score, obs, fcst, [0, 1], [3, 4], *args, **options)
    np.testing.assert_allclose(result[:, 0, 4], corner if skipna else np.nan)


def test_a_patch_of_one_point_gives_the_crps():
    obs, fcst = fields()
    xr.testing.assert_allclose(
        xw.over_patches(xw.es, obs, fcst, size={"lon": 1}), xw.crps(obs, fcst)
    )


def test_a_global_longitude_wraps():
    obs, fcst = fields(lon=np.arange(0.0, 360, 60))
    result = xw.over_patches(xw.es, obs, fcst, size=SIZE)
    np.testing.assert_allclose(result[:, 1, 0], cut_out(xw.es, obs, fcst, [0, 1, 2], [5, 0, 1]))
    assert result[:, 1:-1].notnull().all()


def test_neighbours_follow_labels_across_the_seam():
    obs, fcst = fields(lon=[0.0, 1.0, 2.0, 358.0, 359.0])
    result = xw.over_patches(xw.es, obs, fcst, size=SIZE)
    np.testing.assert_allclose(result[:, 1, 0], cut_out(xw.es, obs, fcst, [0, 1, 2], [4, 0, 1]))
    assert result[0, 1].isnull().values.tolist() == [False, False, True, True, False]
    shuffled = xw.over_patches(xw.es, obs, fcst.isel(lat=[2, 0, 3, 1]), size=SIZE)
    xr.testing.assert_allclose(shuffled.sel(lat=result.lat), result)


def test_lazy_datasets_of_integers():
    obs, fcst = (xr.Dataset({"x": (9 * array).astype(np.int8), "crs": 0}) for array in fields())
    with no_compute():
        lazy = xw.over_patches(xw.vs, obs, fcst.chunk(lon=2, member=1), size=SIZE)
    assert (lazy.x.dtype, lazy.x.patch) == (np.float64, "3 x 3")
    xr.testing.assert_allclose(lazy.x, xw.over_patches(xw.vs, obs.x * 1.0, fcst.x * 1.0, size=SIZE))


@pytest.mark.parametrize(
    ("size", "message"),
    [({"lat": 2}, "odd number"), ({"lat": 5}, "1 to 4"), ({"x": 3}, "size names"), (3, "by dim")],
)
def test_bad_sizes(size, message):
    with pytest.raises(ValueError, match=message):
        xw.over_patches(xw.es, *fields(), size=size)


def test_observations_on_another_grid():
    obs, fcst = fields()
    with pytest.raises(ValueError, match="obs lacks"):
        xw.over_patches(xw.es, obs.assign_coords(lon=obs.lon + 1), fcst, size=SIZE)
