"""Each compiled kernel against its NumPy twin, on values and layouts that are hard for it."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import xwscore as xw
from tests.scores.catalogue import SCORES, can_be_fair, is_multivariate, score
from xwscore.kernels.ensemble.sorting import comparators
from xwscore.weights import above, below, between, logis_pdf, norm_cdf, norm_surv, outside

pytest.importorskip("numba")

WEIGHTS = [
    *(above(0), below([0.5, 1.0]), between(-1, 2), outside(-0.5, 0)),
    *(norm_cdf(0, 1), norm_surv(1, 0.5), logis_pdf(0, 2)),
]
SPECIAL = [[], [np.nan, -np.nan], [np.inf, -np.inf], [np.nan, np.inf, -np.inf, -0.0]]


def awkward(rng, sizes, dtype, special, tied):
    """Values with the dimensions in any order in memory, some of them strided or reversed."""
    dims = rng.permutation(list(sizes)).tolist()
    steps = rng.choice([1, 1, 1, 2, -1], len(dims))
    values = rng.normal(
        size=[sizes[dim] * abs(step) for dim, step in zip(dims, steps, strict=True)]
    )
    values = (np.round(2 * values) / 2 if tied else values).astype(dtype)
    if special:
        chosen = rng.random(values.shape) < 0.5 * sizes["case"] / np.prod(list(sizes.values()))
        chosen &= rng.random(values.shape) < 0.5
        values[chosen] = rng.choice(special, chosen.sum())
    view = values[tuple(slice(None, None, step) for step in steps)]
    return xr.DataArray(view, dims=dims).transpose(*sizes)


@pytest.mark.slow
@pytest.mark.parametrize("name", SCORES)
@settings(max_examples=40)
@given(seed=st.integers(0, 2**32 - 1))
def test_the_engines_agree(name, seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    vector = {"component": pick(2, 2, 9, 17, 67)} if is_multivariate(name) else {}
    cases, size = {"case": pick(1, 15, 16, 17, 35)}, pick(1, 2, 7, 16, 51)
    kind = pick(np.float32, np.float64), pick(*SPECIAL), pick(False, True)
    obs = awkward(rng, cases | vector, *kind)
    fcst = awkward(rng, cases | {"member": size} | vector, *kind)
    options = {"skipna": pick(False, True), "weight": pick(*WEIGHTS)}
    if pick(False, False, True):
        options["member_weights"] = xr.DataArray(
            rng.integers(0, 3, fcst.shape[:2]), dims=fcst.dims[:2]
        )
    if can_be_fair(name):
        options["fair"] = pick(False, True)
    if name.endswith("logs"):
        options["bandwidth"] = pick(None, 0.3)
    if name == "clogs":
        options["censored"] = pick(False, True)
    with xw.set_options(engine="numpy"):
        expected = score(name, obs, fcst, **options)
    with xw.set_options(engine="numba"):
        found = score(name, obs, fcst, **options)
    tolerance = 1e-5 if kind[0] == np.float32 else 1e-10
    assert found.dtype == expected.dtype == kind[0]
    assert_allclose(found, expected, rtol=tolerance, atol=tolerance / 100, err_msg=str(options))


@pytest.mark.slow
@pytest.mark.parametrize("family", [xw.dist.Normal, xw.dist.Logistic])
@settings(max_examples=12)
@given(seed=st.integers(0, 2**32 - 1))
def test_the_engines_agree_on_distributions(family, seed):
    rng = np.random.default_rng(seed)
    sizes = {"case": rng.choice([1, 16, 35])}
    obs = awkward(rng, sizes, np.float64, SPECIAL[-1], False) * 10.0 ** rng.integers(3)
    loc, scale = (awkward(rng, sizes, np.float64, [np.nan, 0], True) for _ in range(2))
    plain, soft = family(loc, scale**2), WEIGHTS[rng.integers(4, 6)]
    bounded = [plain.censored(0.0), family(loc, 1).truncated(rng.uniform(-10, 10))][seed % 2]
    results = []
    for engine in ("numpy", "numba"):
        with xw.set_options(engine=engine):
            weighted = [one(obs, bounded, soft) for one in (xw.twcrps, xw.owcrps, xw.clogs)]
            results.append([xw.crps(obs, plain), xw.crps(obs, bounded), plain.sf(obs), *weighted])
    assert_allclose(*results, rtol=1e-8, atol=1e-300)


@pytest.mark.parametrize("family", [xw.dist.Normal, xw.dist.Logistic])
def test_the_compiled_crps_of_a_family_skips_no_check(family):
    def crps(engine, *columns):
        obs, loc, scale = (xr.DataArray(column, dims="case").chunk() for column in columns)
        with xw.set_options(engine=engine):
            return xw.crps(obs, family(loc, scale)).values

    ordinary = np.stack([np.sinh(np.linspace(-8, 8, 999)), np.full(999, 0.25), np.full(999, 1.5)])
    assert_allclose(crps("numba", *ordinary), crps("numpy", *ordinary), rtol=1e-12)
    allowed = [[np.nan, np.inf, -np.inf, 1e308], [np.nan, -1e308], [np.nan, 0, 5e-324, 1e300]]
    for row, values in enumerate(allowed):
        for value in values:
            columns = ordinary.copy()
            columns[row, -1] = value
            assert_allclose(crps("numba", *columns), crps("numpy", *columns), rtol=1e-12)
    for row, value in [(1, np.inf), (1, -np.inf), (2, np.inf), (2, -np.inf), (2, -1e-9)]:
        columns = ordinary.copy()
        columns[row, -1] = value
        with pytest.raises(ValueError, match=f"{['loc', 'scale'][row - 1]} holds"):
            crps("numba", *columns)


@pytest.mark.parametrize("members", [1, 2, 5, 11, 16, 17])
@pytest.mark.parametrize("options", [{}, {"fair": True}, {"skipna": True}])
def test_many_small_ensembles_score_as_a_few_do(members, options):
    """NumPy sorts many short rows with a network, and a few with its own sort."""
    rng = np.random.default_rng(members)
    obs = awkward(rng, {"case": 600}, np.float64, SPECIAL[-1], True)
    fcst = awkward(rng, {"case": 600, "member": members}, np.float64, SPECIAL[-1], True)
    before = fcst.copy()
    for one, weight in [(xw.crps, ()), (xw.twcrps, [above(0)])]:
        with xw.set_options(engine="numpy"):
            halves = [
                one(obs[i : i + 300], fcst[i : i + 300], *weight, **options) for i in (0, 300)
            ]
            found = one(obs, fcst, *weight, **options)
        assert_allclose(found, np.concatenate(halves), rtol=1e-12, atol=1e-14)
    xr.testing.assert_identical(fcst, before)


@pytest.mark.slow
@pytest.mark.parametrize("members", [*range(1, 70), 100, 127, 128])
def test_the_network_sorts(members):
    values = np.random.default_rng(members).random((members, 2000))
    wires = list(values)
    pairs, ranking = comparators(members)
    for low, high in pairs:
        wires[low], wires[high] = np.sort([wires[low], wires[high]], axis=0)
    assert np.array_equal([wires[wire] for wire in ranking], np.sort(values, axis=0))


@pytest.mark.parametrize("fair", [False, True])
def test_ensembles_on_one_side_of_a_threshold_score_as_any_do(fair):
    """The compiled CRPS skips its sum where all 16 cases of a vector allow it."""
    rng = np.random.default_rng(0)
    values = np.linspace(-30, 30, 640) + rng.normal(size=(8, 640))
    values[0, ::97] *= -1
    values[3, 5] = np.nan
    both = xr.DataArray(values.astype(np.float32), dims=["member", "case"])
    weight = between([-np.inf, -20, -10, 0.1, 25], [np.inf, 20, np.inf, 9, 26])
    shuffled = rng.permutation(640)
    with xw.set_options(engine="numba"):
        found = xw.twcrps(both[0], both[1:], weight, fair=fair)
        apart = xw.twcrps(both[0, shuffled], both[1:, shuffled], weight, fair=fair)
    np.testing.assert_array_equal(apart, found[shuffled])
    with xw.set_options(engine="numpy"):
        assert_allclose(found, xw.twcrps(both[0], both[1:], weight, fair=fair), 1e-5, 1e-7)


@settings(max_examples=60)
@given(seed=st.integers(0, 2**32 - 1), members=st.sampled_from([1, 7]), fair=st.booleans())
def test_ensembles_that_need_no_sorting_score_as_any_do(seed, members, fair):
    """The compiled CRPS skips its sort in a run of cases that are missing or far from the event."""
    rng = np.random.default_rng(seed)
    count = rng.integers(200, 400)
    special = SPECIAL[rng.integers(len(SPECIAL))]
    obs = awkward(rng, {"case": count}, np.float32, special, False)
    fcst = awkward(rng, {"case": count, "member": members}, np.float32, special, False)
    for one in (obs, fcst):
        first = rng.integers(count)
        one[first : first + 50] = np.nan
    obs[rng.integers(count, size=5)] = 7
    fcst[rng.integers(count, size=2), rng.integers(members)] = [7, -7]
    weight = [above([5, 6]), below(-5), between(4, 6), above(-np.inf)][rng.integers(4)]
    with xw.set_options(engine="numba"):
        found = xw.twcrps(obs, fcst, weight, fair=fair and members > 1)
        # The first tile of a call is always sorted.
        tiles = [slice(first, first + 16) for first in range(0, count, 16)]
        alone = [xw.twcrps(obs[t], fcst[t], weight, fair=fair and members > 1) for t in tiles]
    np.testing.assert_array_equal(found, xr.concat(alone, "case"))
    with xw.set_options(engine="numpy"):
        assert_allclose(found, xw.twcrps(obs, fcst, weight, fair=fair and members > 1), 1e-5, 1e-7)
