"""Fair and partly fair scores, of independent members and of groups."""

import itertools

import numpy as np
import pytest
import xarray as xr
from numpy import inf, nan
from numpy.testing import assert_allclose
from pytest import approx

import xwscore as xw
from tests.helpers import members
from tests.scores import oracle
from tests.scores.catalogue import (
    ALL_SCORES,
    KERNEL_SCORES,
    TRAITS,
    can_be_fair,
    random_cases,
    score,
)
from xwscore.weights import above, mvnorm_cdf, norm_cdf

pytestmark = pytest.mark.usefixtures("engine")

FAIR = [name for name in ALL_SCORES if can_be_fair(name)]
RESCALED = [name for name in FAIR if TRAITS[name].weighting == "rescaled"]
WEIGHTS = [("above", -0.8), ("norm_cdf", 0.3, 0.8)]


def grouped(fcst, groups):
    groups = np.asarray(groups)
    return fcst.assign_coords(member_group=(["case", "member"][-groups.ndim :], groups))


@pytest.mark.parametrize("name", FAIR)
def test_a_number_blends_the_two_estimators(name):
    pair = random_cases(name)
    plain, fair, blend = (score(name, *pair, fair=share) for share in (0, 1.0, 0.95))
    assert plain.identical(score(name, *pair))
    assert fair.identical(score(name, *pair, fair=True))
    assert_allclose(blend, 0.05 * plain + 0.95 * fair, rtol=1e-12)
    assert blend.estimator == "partly fair (0.95)"


def test_the_almost_fair_crps():
    assert xw.crps(3, members([1, 2, 4]), fair=0.95).item() == approx(0.95 / 3 + 0.05 * 2 / 3)
    assert np.isnan(xw.crps(3, members([1]), fair=0.95))
    with pytest.raises(TypeError, match="fair applies only to an ensemble"):
        xw.crps(3, xw.dist.Normal(0, 1), fair=0.95)


@pytest.mark.parametrize("fair", [-0.1, 1.5, 95, nan, "yes", [0.5]])
def test_fair_is_a_share(fair):
    with pytest.raises(ValueError, match="from 0 to 1"):
        xw.crps(3, members([1, 2, 4]), fair=fair)


@pytest.mark.parametrize("weight", WEIGHTS)
@pytest.mark.parametrize("member_weights", [None, [1, 2, 4]])
@pytest.mark.parametrize("name", RESCALED)
def test_fair_rescaled_scores_are_unbiased(name, weight, member_weights):
    """Over every ensemble of three that a distribution on four points can give."""
    obs, points = random_cases(name, count=2, members=4, seed=3)
    chances = np.array([0.1, 0.2, 0.3, 0.4])
    draws = np.array(list(itertools.product(range(4), repeat=3)))
    ensembles = points.isel(member=xr.DataArray(draws, dims=["draws", "member"]))
    options = {"weight": getattr(xw.weights, weight[0])(*weight[1:])}
    if name != "vrmmds":
        options["centre"] = 0.4
    found = score(name, obs, ensembles, fair=True, member_weights=member_weights, **options)
    expected = score(name, obs, points, member_weights=chances, **options)
    mean = found.dot(xr.DataArray(chances[draws].prod(axis=1), dims="draws"))
    assert_allclose(mean, expected, rtol=1e-11, atol=1e-14)


def test_the_fair_rescaled_crps_above_its_centre_is_the_fair_twcrps():
    obs, fcst = random_cases("crps", 40, dtype=np.float32)
    options = {"weight": above([-0.5, 0.5]), "fair": True, "member_weights": np.arange(7)}
    found = xw.vrcrps(obs, fcst, centre=xr.DataArray([-0.5, 0.5], dims="threshold"), **options)
    assert_allclose(found, xw.twcrps(obs, fcst, **options), rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("layout", ["even", "uneven", "by case", "weighted", "gaps"])
@pytest.mark.parametrize("name", [name for name in KERNEL_SCORES if can_be_fair(name)])
def test_only_members_of_different_groups_pair(name, layout):
    rng = np.random.default_rng(1)
    obs, fcst = random_cases(name, count=3, members=6)
    groups = {"even": np.arange(6) // 2, "uneven": np.array([7, 2, 7, 7, 4, 2])}.get(
        layout, rng.integers(0, 3, (3, 6))
    )
    q, options = np.ones((3, 6)), {}
    if layout == "weighted":
        q = rng.integers(0, 4, (3, 6)).astype(float)
        options["member_weights"] = xr.DataArray(q, dims=["case", "member"])
    if layout == "gaps":
        fcst[0, 1], fcst[2, :3], options["skipna"] = nan, nan, True
        q[0, 1] = q[2, :3] = 0
    weight = WEIGHTS[layout in ("uneven", "gaps")]
    made = getattr(xw.weights, weight[0])(*weight[1:])
    found = score(name, obs, grouped(fcst, groups), made, fair=True, **options)
    functions = oracle.weight_functions(*weight)
    expected = [
        oracle.fair_score(name, *case[:2], *functions, q=case[2], groups=case[3])
        for case in zip(obs.values, fcst.values, q, np.broadcast_to(groups, q.shape), strict=True)
    ]
    assert_allclose(found, expected, rtol=1e-9, atol=1e-12)
    assert "member_group" not in found.coords


@pytest.mark.slow
@pytest.mark.parametrize("name", FAIR)
def test_copies_of_a_member_in_its_group_change_nothing(name):
    obs, fcst = random_cases(name, count=20, members=4, dtype=np.float32)
    copies = np.tile(np.arange(4), 3)
    tripled = grouped(fcst.isel(member=copies), copies)
    weight = above([-1.0, 0.0])
    for fair in (False, 0.5, True):
        expected = score(name, obs, fcst, weight, fair=fair)
        assert_allclose(score(name, obs, tripled, weight, fair=fair), expected, 1e-5, 1e-6)
    lazy = score(name, obs, tripled.chunk(case=7), weight, fair=True)
    assert_allclose(lazy, expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("name", ["crps", "vrcrps", "es"])
def test_groups_with_missing_and_infinite_values(name):
    obs, fcst = random_cases(name, count=4, members=5)
    fcst[0, 0], fcst[1, 0], obs[2] = nan, inf, nan
    found = score(name, obs, grouped(fcst, [0, 0, 0, 1, 1]), norm_cdf(0, 1), fair=True)
    assert_allclose(found[:3], [nan, inf, nan])
    assert np.isfinite(found[3])
    assert score(name, obs, grouped(fcst, [3] * 5), fair=True).isnull().all()


def test_vectors_with_gaps_and_joint_weights_in_one_case():
    obs, fcst = random_cases("vres", count=1, members=5, size=3)
    options = {"weight": mvnorm_cdf([0, 0], [[1, 0.5], [0.5, 1]]), "fair": True}
    copies = np.arange(10) // 2
    found = score("vres", obs[:, :2], grouped(fcst[:, copies, :2], copies), **options)
    assert_allclose(found, score("vres", obs[:, :2], fcst[..., :2], **options))
    obs[0, 2] = nan
    found = score("es", obs, grouped(fcst[:, copies], copies), fair=True, skipna=True)
    assert_allclose(found, score("es", obs[:, :2], fcst[..., :2], fair=True))


def test_groups_that_vary_along_a_patch_are_kept():
    obs, fcst = random_cases("crps", count=5, members=3)
    copies = np.arange(6) // 2
    doubled = grouped(fcst[:, copies], copies + np.arange(5)[:, None])
    found, expected = (
        xw.over_patches(xw.es, obs, one, size={"case": 3}, fair=True) for one in (doubled, fcst)
    )
    assert_allclose(found, expected)
