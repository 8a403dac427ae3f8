"""What must hold for any input."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import xwscore as xw
from tests.scores.catalogue import SCORES, WEIGHTED, can_be_fair, random_cases, score
from xwscore.weights import above, below, between, custom, norm_cdf, outside

seeds = st.integers(0, 2**32 - 1)
levels = st.floats(-2, 2).map(lambda value: round(value, 1))
weights = st.one_of(
    levels.map(above),
    levels.map(below),
    levels.map(lambda t: between(t - 2, t + 1)),
    levels.map(lambda t: outside(t, t + 0.5)),
    levels.map(lambda t: norm_cdf(t, 0.7)),
)
sizes = st.sampled_from([2, 7, 9])
few = settings(max_examples=8)


def tied_cases(name, seed, members=7):
    return [values.round(1) for values in random_cases(name, 10, members, 2, seed)]


def assert_same(found, expected):
    assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", SCORES)
@few
@given(seed=seeds, weight=weights)
def test_the_order_of_members_and_dimensions_does_not_matter(engine, name, seed, weight):
    obs, fcst = (
        values.coarsen(case=2).construct(case=("a", "b")) for values in tied_cases(name, seed)
    )
    rng = np.random.default_rng(seed)
    shuffled = fcst.isel(member=rng.permutation(7)).transpose(*rng.permutation(fcst.dims).tolist())
    found = score(name, obs.T, shuffled.copy(data=shuffled.values.copy()), weight)
    assert_same(found.transpose("a", "b"), score(name, obs, fcst, weight))


@pytest.mark.slow
@pytest.mark.parametrize("name", SCORES)
@few
@given(seed=seeds, weight=weights, counts=st.permutations([0, 0, 1, 1, 1, 2, 4]))
def test_integer_member_weights_repeat_members(engine, name, seed, weight, counts):
    obs, fcst = tied_cases(name, seed)
    options = {"bandwidth": 0.5} if name.endswith("logs") else {}
    repeated = fcst.isel(member=np.repeat(np.arange(7), counts))
    found = score(name, obs, fcst, weight, member_weights=counts, **options)
    assert_same(found, score(name, obs, repeated, weight, **options))


@pytest.mark.parametrize("name", WEIGHTED)
@few
@given(seed=seeds)
def test_a_weight_of_one_gives_the_plain_score(engine, name, seed):
    obs, fcst = random_cases(name, seed=seed)
    plain = score("logs" if name == "clogs" else name[2:], obs, fcst)
    assert_same(score(name, obs, fcst, custom(weight=np.ones_like)), plain)


@given(seed=seeds, t=levels, members=sizes, fair=st.booleans())
def test_the_two_sides_of_a_threshold_add_up_to_the_crps(engine, seed, t, members, fair):
    pair = tied_cases("crps", seed, members)
    sides = xw.twcrps(*pair, above(t), fair=fair) + xw.twcrps(*pair, below(t), fair=fair)
    assert_same(sides, xw.crps(*pair, fair=fair))


@pytest.mark.parametrize("form", ["", "tw", "ow", "vr"])
@few
@given(seed=seeds, weight=weights, members=sizes)
def test_the_energy_score_of_one_component_is_the_crps(engine, form, seed, weight, members):
    pair = tied_cases("crps", seed, members)
    vectors = [values.expand_dims("component") for values in pair]
    assert_same(score(form + "es", *vectors, weight), score(form + "crps", *pair, weight))


@given(seed=seeds, t=levels)
def test_the_rescaled_crps_centred_on_its_threshold_is_twcrps(engine, seed, t):
    pair = tied_cases("crps", seed)
    for weight in (above(t), below(t)):
        assert_same(xw.vrcrps(*pair, weight, centre=t), xw.twcrps(*pair, weight))


@pytest.mark.slow
@pytest.mark.parametrize("name", WEIGHTED)
@few
@given(seed=seeds, thresholds=st.lists(levels, min_size=1, max_size=3, unique=True))
def test_a_sweep_equals_its_thresholds_one_by_one(engine, name, seed, thresholds):
    pair = tied_cases(name, seed)
    for make in (below, lambda t: outside(-2.5, t), lambda t: norm_cdf(t, 1)):
        swept = score(name, *pair, make(thresholds))
        for t in thresholds:
            assert_same(swept.sel(threshold=t), score(name, *pair, make(t)))


@pytest.mark.slow
@pytest.mark.parametrize("name", SCORES)
def test_the_true_distribution_has_the_best_mean_score(name):
    rng = np.random.default_rng(0)
    count, correlation = 6000, 0.7

    def draws(members, correlation):
        common, own = (rng.normal(size=(count, members, size)) for size in (1, 2))
        values = np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own
        return xr.DataArray(values, dims=["case", "member", "component"])

    obs, truth = draws(1, correlation).isel(member=0), draws(60, correlation)
    rivals = {"narrow": 0.4 * truth, "wide": 2 * truth}
    if name.endswith("vs"):
        rivals["independent"] = draws(60, 0)
    else:
        rivals["shifted"] = truth + 1
    options = {"fair": True} if can_be_fair(name) else {}

    def mean(fcst):
        return score(name, obs, fcst, norm_cdf(0, 1), **options).mean().item()

    best = mean(truth)
    assert {rival: mean(fcst) > best for rival, fcst in rivals.items()} == dict.fromkeys(
        rivals, True
    )
