"""Each score against its definition by brute force, on every path through the kernels."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xwscore as xw
from tests.scores import oracle
from tests.scores.catalogue import (
    KERNEL_SCORES,
    can_be_fair,
    is_multivariate,
    is_weighted,
    random_cases,
    score,
)
from tests.scores.oracle import WEIGHTS

MULTIVARIATE = [name for name in KERNEL_SCORES if is_multivariate(name)]


def check(name, obs, fcst, weight=("norm_cdf", -2.0, 1.0), options=(), rtol=1e-9, **settings):
    """``options`` go to xwscore, and ``settings`` say the same to the oracle."""
    options = dict(options)
    found = score(name, obs, fcst, getattr(xw.weights, weight[0])(*weight[1:]), **options)
    functions, q = oracle.weight_functions(*weight), options.get("member_weights")
    expected = [
        oracle.kernel_score(name, y, x, *functions, q=q if q is None else q.values[n], **settings)
        for n, (y, x) in enumerate(zip(obs.values, fcst.values, strict=True))
    ]
    assert np.isfinite(expected).any()
    assert_allclose(found, expected, rtol=rtol, atol=1e-13, err_msg=f"{weight} {list(options)}")


def member_weights(fcst):
    q = np.random.default_rng(1).integers(0, 4, fcst.shape[:2]) * 0.7
    q[:, :2] += 0.1
    return xr.DataArray(q, dims=["case", "member"])


@pytest.mark.slow
@pytest.mark.parametrize("name", KERNEL_SCORES)
def test_every_weight(engine, name):
    obs, fcst = random_cases(name, count=19, members=9, size=2)
    obs, fcst = obs.round(1), fcst.round(1)  # Ties, and values on the thresholds.
    for weight in WEIGHTS if is_weighted(name) else WEIGHTS[:1]:
        for q in (None, member_weights(fcst)):
            check(name, obs, fcst, weight, {"member_weights": q})
            if can_be_fair(name):
                check(name, obs, fcst, weight, {"member_weights": q, "fair": True}, fair=True)


@pytest.mark.parametrize("members", [1, 2, 16, 51, 129, 300])
@pytest.mark.parametrize("name", ["crps", "twcrps", "owcrps", "vrcrps"])
def test_univariate_ensemble_sizes(engine, name, members):
    obs, fcst = random_cases(name, count=17, members=members)
    check(name, obs, fcst, ("above", -0.5))
    check(name, obs, fcst, ("above", -0.5), {"member_weights": member_weights(fcst)})


@pytest.mark.parametrize(
    ("count", "members", "size"), [(2, 1, 9), (3, 17, 70), (2, 64, 17), (2, 65, 9), (1, 270, 12)]
)
@pytest.mark.parametrize("name", ["es", "owes", "vres", "mmds", "vrmmds", "vs", "vrvs"])
def test_multivariate_sizes(engine, name, count, members, size):
    obs, fcst = random_cases(name, count, members, size)
    settings = {"scale": 4.0} if name.endswith("mmds") else {}
    check(name, obs, fcst, ("norm_cdf", -3.0, 1.0), settings, **settings)


@pytest.mark.parametrize(("count", "size"), [(29, 2), (3, 20)])
@pytest.mark.parametrize("name", MULTIVARIATE)
def test_own_keywords(engine, name, count, size):
    obs, fcst = random_cases(name, count, size=size)
    rng = np.random.default_rng(2)
    common = {"centre": rng.normal(size=size)} if name in ("vres", "vrvs") else {}
    if name.endswith("vs"):
        h = rng.integers(0, 3, (size, size)) + np.eye(size, k=1)
        for p in (0.5, 1, 1.3, 2):
            options = {"pair_weights": h, "p": p, **common}
            check(name, obs, fcst, options=options, h=h, p=p, **common)
    else:
        c = np.arange(size) % 3 * 0.6
        common |= {"scale": 2.5} if name.endswith("mmds") else {}
        check(name, obs, fcst, options={"component_weights": c, **common}, c=c, **common)


def test_centre_of_vrcrps(engine):
    obs, fcst = random_cases("vrcrps", 20)
    check("vrcrps", obs, fcst, options={"centre": 0.7}, centre=0.7)
    check("vrcrps", obs, fcst, ("between", -1, 0.5), {"centre": 0.2}, centre=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("name", KERNEL_SCORES)
def test_skipna_scores_what_is_left(engine, name):
    obs, fcst = random_cases(name, count=29, size=4)
    rng = np.random.default_rng(3)
    gappy = fcst.where(rng.random(fcst.shape) > (0.05 if is_multivariate(name) else 0.2))
    kept = {}
    if is_multivariate(name):
        obs[:, 0], gappy[:, :, 1], kept = np.nan, np.nan, {"component": [2, 3]}
    for weight in (("above", -1.5), ("logis_cdf", 0, 1)):
        for options in [{}, {"fair": True}][: 1 + can_be_fair(name)]:
            made = getattr(xw.weights, weight[0])(*weight[1:])
            found = score(name, obs, gappy, made, skipna=True, **options)
            left = [x.dropna("member").values for x in gappy.isel(kept)]
            functions = oracle.weight_functions(*weight)
            expected = [
                oracle.kernel_score(name, y, x, *functions, **options)
                for y, x in zip(obs.isel(kept).values, left, strict=True)
            ]
            assert_allclose(found, expected, rtol=1e-9, atol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("offset", [0, 101_325])
@pytest.mark.parametrize(("count", "size"), [(28, 2), (3, 80)])
@pytest.mark.parametrize("name", KERNEL_SCORES)
def test_float32_is_near_float64(engine, name, count, size, offset):
    obs, fcst = (a + offset for a in random_cases(name, count, 51, size, dtype=np.float32))
    assert score(name, obs, fcst).dtype == np.float32
    for weight in (("above", offset - 3.123), ("norm_cdf", offset - 3.0, 1.0)):
        check(name, obs, fcst, weight, rtol=1e-5)


@pytest.mark.parametrize("name", ["es", "mmds"])
def test_nearly_equal_members_far_from_the_observation(engine, name):
    obs, fcst = random_cases(name, 2, 10, 40)
    fcst = fcst.isel(member=0) + 1e-9 * fcst
    settings = {"scale": 9.0} if name == "mmds" else {}
    check(
        name, obs, fcst.transpose("case", "member", ...), options=settings, rtol=1e-12, **settings
    )


@pytest.mark.parametrize("bandwidth", [None, 0.4])
@pytest.mark.parametrize("weight", WEIGHTS, ids=lambda weight: weight[0])
def test_log_scores(engine, weight, bandwidth):
    obs, fcst = random_cases("logs", count=4, members=9)
    w, _ = oracle.weight_functions(*weight)
    q = member_weights(fcst) + 0.1
    cases = list(zip(obs.values, fcst.values, q.values, strict=True))
    options = {"bandwidth": bandwidth, "member_weights": q}
    expected = [oracle.log_score(y, x, q=own, bandwidth=bandwidth) for y, x, own in cases]
    assert_allclose(xw.logs(obs, fcst, **options), expected, rtol=1e-10)
    for censored in (False, True):
        settings = {"bandwidth": bandwidth, "censored": censored, "kinks": weight[1:]}
        expected = [oracle.log_score(y, x, w, q=own, **settings) for y, x, own in cases]
        for made in (getattr(xw.weights, weight[0])(*weight[1:]), xw.weights.custom(weight=w)):
            found = xw.clogs(obs, fcst, made, censored=censored, **options)
            assert_allclose(found, expected, rtol=1e-7, atol=1e-9, err_msg=f"{made} {censored}")


@pytest.mark.parametrize("longitudes", [np.arange(9) * 40.0, np.arange(9) * 10.0])
@pytest.mark.parametrize(
    "max_lag", [1, {"lat": 1, "lon": 2}, {"lon": 1}, {"lat": 0, "lon": 4}, {"lat": 2}, 20]
)
def test_max_lag_keeps_the_near_pairs(engine, max_lag, longitudes):
    rng = np.random.default_rng(4)
    dims = ["case", "member", "lat", "lon"]
    fcst = xr.DataArray(rng.normal(size=(2, 6, 4, 9)), dims=dims, coords={"lon": longitudes})
    obs = fcst.isel(member=0) + rng.normal(size=(2, 4, 9))
    limits = max_lag if isinstance(max_lag, dict) else {"lat": max_lag, "lon": max_lag}
    rows, columns = (abs(index[:, None] - index) for index in np.indices((4, 9)).reshape(2, -1))
    if longitudes[-1] == 320:
        columns = np.minimum(columns, 9 - columns)
    h = (rows <= limits.get("lat", 99)) & (columns <= limits.get("lon", 99))
    expected = [
        oracle.kernel_score("vs", y.ravel(), x, h=h)
        for y, x in zip(obs.values, fcst.values, strict=True)
    ]
    for order in (["lat", "lon"], ["lon", "lat"]):
        assert_allclose(xw.vs(obs, fcst, vector_dims=order, max_lag=max_lag), expected, rtol=1e-10)


@pytest.mark.parametrize("longitudes", [np.arange(-3, 6), np.arange(-160, 180, 40)])
def test_max_lag_finds_neighbours_by_their_labels(engine, longitudes):
    """Also on a regional grid that is stored as 0 to 5 and then 357 to 359."""
    rng = np.random.default_rng(6)
    coords = {"member": range(5), "lat": [0, 1, 2, 3], "lon": longitudes}
    fcst = xr.DataArray(rng.normal(size=(5, 4, 9)), coords)
    obs = (fcst.mean("member") + rng.normal(size=(4, 9))).where(fcst[0] > -1.5)
    pairs = abs(obs.fillna(1) * obs.fillna(1).rename(lat="lat_2", lon="lon_2")).drop_vars("member")

    def scores(fcst, obs, pairs):
        options = {"vector_dims": ["lat", "lon"], "max_lag": 1, "skipna": True}
        weighted = xw.vrvs(obs, fcst, xw.weights.above(-9), **options)
        return xw.vs(obs, fcst, pair_weights=pairs, **options), weighted

    moved = [a.assign_coords(lon=a.lon % 360).sortby("lon") for a in (fcst, obs, pairs)]
    moved[2] = moved[2].assign_coords(lon_2=pairs.lon_2 % 360)
    assert_allclose(scores(*moved), scores(fcst, obs, pairs), rtol=1e-12)
    shuffled = fcst.isel(lat=[2, 0, 3, 1], lon=rng.permutation(9))
    assert_allclose(scores(shuffled, obs, pairs), scores(fcst, obs, pairs), rtol=1e-12)


def test_max_lag_on_a_large_field(engine):
    rng = np.random.default_rng(5)
    x, y = rng.normal(size=(3, 400, 301)), rng.normal(size=(400, 301))
    obs, fcst = xr.DataArray(y, dims=["y", "x"]), xr.DataArray(x, dims=["member", "y", "x"])
    with pytest.raises(ValueError, match=r"120,400 components.*max_lag"):
        xw.vs(obs, fcst.chunk(), vector_dims=["y", "x"])
    expected = 2 * np.sum((abs(np.diff(x)).mean(axis=0) - abs(np.diff(y))) ** 2)
    found = xw.vs(obs, fcst, vector_dims=["y", "x"], p=1, max_lag={"y": 0, "x": 1})
    assert_allclose(found, expected, rtol=1e-10)
