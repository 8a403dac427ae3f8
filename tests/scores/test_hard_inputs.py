"""Inputs on which verification libraries have gone wrong."""

import numpy as np
import pytest
import xarray as xr
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy.stats import norm

import xwscore as xw
from tests.benchmarks.harness import extra_memory
from tests.helpers import members
from tests.scores.catalogue import SCORES, WEIGHTED, can_be_fair, is_weighted, random_cases, score
from xwscore.weights import above, below, between, custom, norm_cdf, outside

pytestmark = pytest.mark.usefixtures("engine")


def test_three_members():
    assert xw.crps(3, members([1, 2, 4])).item() == approx(2 / 3)
    assert xw.crps(3, members([1, 2, 4]), fair=True).item() == approx(1 / 3)


def test_a_missing_member_is_not_counted():
    x = members([2, 6, nan])
    assert np.isnan(xw.crps(3, x))
    assert xw.crps(3, x, skipna=True).item() == approx(1)
    assert xw.crps(3, x, skipna=True, fair=True).item() == approx(0)


@pytest.mark.parametrize("skipna", [False, True])
@pytest.mark.parametrize("name", SCORES)
def test_missing_input_is_never_scored(name, skipna):
    obs, fcst = random_cases(name, count=20)
    fcst[0], obs[1], fcst[2, 3] = nan, nan, -nan
    # The observations have no weight under some of these, which tempts a score of 0.
    weights = [between(-9, 9), outside(-9, 9), norm_cdf(0, 1), custom(weight=lambda z: z > -9)]
    for weight in weights if is_weighted(name) else [None]:
        if name.startswith("ow") and "outside" in repr(weight):
            assert score(name, obs, fcst, weight, skipna=skipna).isnull().all()
        else:
            lost = score(name, obs, fcst, weight, skipna=skipna).isnull()
            assert_array_equal(lost, [True, True, not skipna] + [False] * 17, err_msg=str(weight))


@pytest.mark.parametrize("name", WEIGHTED)
def test_a_missing_threshold_gives_nan(name):
    obs, fcst = random_cases(name, count=3)
    t = xr.DataArray([-9, nan, -9], dims="case")
    for weight in (above(t), outside(-10, t), norm_cdf(t, 1)):
        for skipna in (False, True):
            found = score(name, obs, fcst, weight, skipna=skipna)
            assert_array_equal(found.isnull(), t.isnull(), err_msg=str(weight))


def test_an_infinite_member():
    x = members([1, 3, inf])
    assert xw.crps(2, x) == inf
    assert xw.crps(2, x, fair=True) == inf
    assert xw.crps(2, -x) == inf
    assert xw.twcrps(2, x, below(5)).item() == approx(7 / 9)
    assert xw.twcrps(2, x, custom(weight=lambda z: z < 5)).item() == approx(7 / 9)
    assert xw.owcrps(2, x, below(5)).item() == approx(1 / 2)
    assert xw.crps(2, x, member_weights=[1, 1, 0]).item() == approx(1 / 2)
    assert xw.es(2, x.expand_dims("site"), vector_dims="site") == inf


def test_integers_neither_wrap_nor_round():
    assert xw.crps(np.uint8(2), members([1, 3, 200], np.uint8)).item() == approx(202 / 9)
    found = xw.owcrps(3, members([1.0, 2.0, 4.0]), above(0))
    assert found.dtype == np.float64
    assert found.item() == approx(2 / 3)


@pytest.mark.parametrize("name", SCORES)
def test_unsigned_data_score_as_their_values(name):
    obs, fcst = ((a * 40 + 128).clip(0, 255).astype(np.uint8) for a in random_cases(name, 20))
    found = score(name, obs, fcst, above(60))
    assert found.dtype == np.float64
    assert_allclose(found, score(name, obs.astype(float), fcst.astype(float), above(60)))


@pytest.mark.parametrize("name", SCORES)
def test_float32_pressures(name):
    obs, fcst = ((a + 101_325).astype(np.float32) for a in random_cases(name, 40, 50))
    found = score(name, obs, fcst, above(101_324.0))
    exact = score(name, obs.astype(float), fcst.astype(float), above(101_324.0))
    assert found.dtype == np.float32
    assert_allclose(found, exact, rtol=1e-5)


def test_a_threshold_for_each_case():
    fcst = members([1, 3, 5]).expand_dims(case=3)
    found = xw.twcrps(2, fcst, above(xr.DataArray([0, 2, 4], dims="case")))
    assert_allclose(found, [7 / 9, 2 / 3, 1 / 9])


@pytest.mark.parametrize("name", WEIGHTED)
def test_above_minus_infinity_is_the_plain_score(name):
    obs, fcst = random_cases(name)
    plain = score("logs" if name == "clogs" else name[2:], obs, fcst)
    assert_allclose(score(name, obs, fcst, above(-inf)), plain, rtol=1e-12)


def test_dry_members_lie_outside_the_open_interval():
    assert xw.owcrps(3, members([0, 0, 2, 4]), above(0)).item() == approx(0.5)


def test_float32_data_on_a_threshold_are_not_beyond_it():
    x = members([0.1, 0.1, 2, 4], np.float32)
    assert xw.owcrps(3, x, above(0.1)).item() == approx(0.5)
    assert xw.owcrps(-3, -x, below(-0.1)).item() == approx(0.5)
    assert xw.owcrps(np.float32(0.1), x, above(0.1)) == 0
    assert xw.owcrps(3, x, above(0.1), member_weights=[1, 1, 1, 1]).item() == approx(0.5)
    assert xw.owes(3, x.expand_dims("site"), above(0.1), vector_dims="site").item() == approx(0.5)


def test_a_huge_ensemble():
    x = members(np.arange(1, 100_001))
    assert xw.crps(0, x).item() == approx(33333.833335, rel=1e-12)
    assert extra_memory(lambda: xw.crps(0, x)) < 20


def test_a_far_tail_stays_finite():
    x = members([0, 1])
    assert xw.logs(50, x, bandwidth=1).item() == approx(1202.112086, abs=1e-6)
    assert xw.clogs(50, x, above(49), bandwidth=1).item() == approx(1202.112086, abs=1e-6)
    # Beyond 49 the density is that of the nearer member, whose log tail is known.
    conditional = norm.logsf(48) - norm.logpdf(49)
    for weight in (above(49), custom(weight=lambda z: z > 49)):
        found = xw.clogs(50, x, weight, bandwidth=1, censored=False)
        assert found.item() == approx(conditional, rel=1e-8)


def test_the_default_bandwidth_without_spread():
    assert xw.logs(0, members([1, 1, 1])) == inf
    assert np.isnan(xw.logs(1, members([1, 1, 1])))
    x = members([0] * 8 + [3])
    assert xw.logs(1, x).item() == approx(xw.logs(1, x, bandwidth=1.06 * 9**-0.2).item())


def test_pair_weights_count_in_owvs():
    obs, fcst = random_cases("vs")
    tripled = score("owvs", obs, fcst, above(-2), pair_weights=np.full((3, 3), 3))
    assert tripled.max() > 0
    assert_allclose(tripled, 3 * score("owvs", obs, fcst, above(-2)))


def test_the_weight_of_a_large_field_does_not_underflow():
    obs, fcst = random_cases("es", count=1, size=3000)
    obs = obs + 40
    weight = norm_cdf(0, 1)
    assert weight.weight(fcst).prod("component").max() == 0
    likeliest = np.log(weight.weight(fcst)).sum("component").argmax("member")
    expected = np.sqrt(((fcst.isel(member=likeliest) - obs) ** 2).sum("component"))
    assert_allclose(score("owes", obs, fcst, weight), expected, rtol=1e-3)


def test_one_member_gives_the_absolute_error():
    assert xw.crps(5, members([2])) == 3


@pytest.mark.parametrize("name", SCORES)
def test_odd_shapes_and_layouts(name):
    obs, fcst = random_cases(name, count=20)
    expected = score(name, obs, fcst)
    assert score(name, obs[:0], fcst[:0]).shape == (0,)
    assert score(name, obs[:0].chunk(), fcst[:0].chunk()).compute().shape == (0,)
    assert score(name, obs[0], fcst[0]).item() == approx(expected[0].item(), nan_ok=True)
    assert_allclose(score(name, obs.astype(">f8"), fcst.astype(">f8")), expected)
    assert score(name, obs.astype(">f4"), fcst.astype(">f4")).dtype == np.float32
    obs.values.flags.writeable = fcst.values.flags.writeable = False
    assert_array_equal(score(name, obs, fcst), expected)
    if can_be_fair(name):
        assert score(name, obs, fcst[:, :1]).notnull().all()
        assert score(name, obs, fcst[:, :1], fair=True).isnull().all()
