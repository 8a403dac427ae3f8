"""The complement, kernels, directions, own categories, and the score of many quantiles."""

import numpy as np
import pytest
import scipy
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy import inf, nan
from numpy.testing import assert_allclose
from pytest import approx

import xwscore as xw
from tests.helpers import members
from tests.scores import oracle
from tests.scores.catalogue import ALL_SCORES, KERNEL_SCORES, TRAITS, random_cases, score
from xwscore import ess, wis
from xwscore.weights import above, below, custom, norm_cdf, norm_pdf, outside

OUTCOME = [name for name in KERNEL_SCORES if TRAITS[name].weighting == "outcome"]


@pytest.mark.parametrize("weight", [("above", 0.2), ("norm_cdf", 0.3, 0.8)])
@pytest.mark.parametrize("name", OUTCOME)
def test_the_complement(engine, name, weight):
    obs, fcst = random_cases(name, count=40, members=4, size=2)
    w, v = oracle.weight_functions(*weight)
    expected = []
    for y, x in zip(obs.values, fcst.values, strict=True):
        wy, p = w(y).prod(), w(x).reshape(4, -1).prod(axis=1).mean()
        first = oracle.kernel_score(name, y, x, w, v) if wy else 0.0
        expected.append(first + wy * (1 - p) ** 2 + (1 - wy) * p**2)
    made = getattr(xw.weights, weight[0])(*weight[1:])
    found = score(name, obs, fcst, made, complement=True)
    assert_allclose(found, expected, rtol=1e-9)
    assert found.complement == "true"
    assert "complement" not in score(name, obs, fcst, made).attrs


def test_the_complement_where_something_is_missing_or_has_no_weight(engine):
    obs = xr.DataArray([0, 9, 0, nan], dims="case")
    fcst = xr.DataArray([[1, 2], [1, 2], [1, nan], [1, 2]], dims=["case", "member"])
    assert_allclose(xw.owcrps(obs, fcst, above(5), complement=True), [0, nan, nan, nan])
    with pytest.raises(ValueError, match="complement=True needs a weight of at most 1"):
        xw.owcrps(1, fcst, norm_pdf(1, 0.1), complement=True)


@pytest.mark.parametrize("y", [-1.0, 2.0])
def test_the_complement_of_a_distribution(y):
    fcst, p = xw.dist.Normal(0, 2), scipy.stats.norm.sf(0.5)
    expected = xw.owcrps(y, fcst, above(1)) + (p - (y > 1)) ** 2
    assert_allclose(xw.owcrps(y, fcst, above(1), complement=True), expected, rtol=1e-12)
    assert xw.owcrps(0.5, xw.dist.Uniform(0, 1), above(2), complement=True) == 0


@pytest.mark.parametrize(("count", "size"), [(20, 2), (3, 12)])
@pytest.mark.parametrize("name", ["mmds", "twmmds", "owmmds", "vrmmds"])
def test_the_inverse_multiquadric_kernel(engine, name, count, size):
    obs, fcst = random_cases(name, count, size=size)
    settings = {"kernel": "inverse_multiquadric", "scale": 1.7}
    functions = oracle.weight_functions("norm_cdf", -1, 1)
    for fair in {False, name in ("mmds", "twmmds")}:
        settings |= {"fair": True} if fair else {}
        expected = [
            oracle.kernel_score(name, y, x, *functions, **settings)
            for y, x in zip(obs.values, fcst.values, strict=True)
        ]
        found = score(name, obs, fcst, norm_cdf(-1, 1), **settings)
        assert_allclose(found, expected, rtol=1e-9)
    assert found.kernel == "inverse_multiquadric"
    with pytest.raises(ValueError, match="inverse_multiquadric"):
        score(name, obs, fcst, kernel="laplace")


@given(seed=st.integers(0, 2**32 - 1), fair=st.booleans(), period=st.sampled_from([360, 24, 6.25]))
def test_directions(engine, seed, fair, period):
    rng = np.random.default_rng(seed)
    # Steps of an eighth of a turn make ties, and members that are exactly opposite.
    values = rng.integers(-16, 16, (6, 6)) / 8 if seed % 2 else rng.normal(size=(6, 6))
    y, x, q = (
        values[:, 0] * period,
        values[:, 1:] * period,
        rng.integers(0, 3, (6, 5)) + np.eye(6, 5),
    )
    q[5, 0] = 1
    expected = [
        oracle.kernel_score("crps", *case[:2], q=case[2], fair=fair, circular=period)
        for case in zip(y, x, q, strict=True)
    ]
    dims = ["case", "member"]
    fcst = xr.DataArray(np.where(q > 0, x, nan), dims=dims)
    options = {"fair": fair, "circular": period, "member_weights": xr.DataArray(q, dims=dims)}
    found = xw.crps(xr.DataArray(y, dims="case"), fcst, **options)
    assert_allclose(found, expected, atol=1e-11)


@pytest.mark.parametrize(
    ("name", "attrs"),
    [
        ("x", {"standard_name": "wind_from_direction", "units": "degree"}),
        ("10wdir", {}),
        ("wind_direction_10m", {}),
        ("x", {"long_name": "Mean wave direction", "units": "Degree true"}),
    ],
)
def test_a_direction_on_a_line_warns(name, attrs):
    fcst = members([350.0, 355, 5, 10]).rename(name).assign_attrs(attrs)
    for one in (fcst, fcst.to_dataset()):
        with pytest.warns(UserWarning, match="circular=360.*circular=False"):
            xw.crps(0, one)
    assert xw.crps(0, fcst, circular=360).item() == approx(3.125)
    assert xw.crps(0, fcst, circular=False).item() == approx(93.125)


def test_what_is_no_direction():
    xw.crps(0, members([1]).rename("u").assign_attrs(long_name="wind in the x direction"))
    xw.crps(0, members([1]).rename("wd").assign_attrs(units="mm"))
    assert np.isnan(xw.crps(0, members([1, nan]), circular=360))
    assert xw.crps(0, members([359, nan]), circular=360, skipna=True) == 1
    for wrong in (True, 0, -360, "360"):
        with pytest.raises(ValueError, match="circular"):
            xw.crps(0, members([1]), circular=wrong)
    with pytest.raises(TypeError, match="circular applies only to an ensemble"):
        xw.crps(0, xw.dist.Normal(0, 1), circular=360)


@pytest.mark.parametrize("fair", [False, True])
def test_the_forecast_has_its_own_event(engine, rain, fair):
    obs, fcst = rain
    found = xw.brier(obs, fcst, [1, 2], fcst_event=outside([-1, 0.5], [3, 4]), fair=fair)
    for t, low, high in [(1, -1, 3), (2, 0.5, 4)]:
        p = ((fcst < low) | (fcst > high)).mean("member")
        assert_allclose(
            found.sel(threshold=t), (p - (obs > t)) ** 2 - fair * p * (1 - p) / 6, 0, 1e-12
        )
    assert (found.weight, found.fcst_event) == ("above([1, 2])", "outside([-1.0, 0.5], [3, 4])")
    with pytest.raises(ValueError, match="fcst_event has 3 values and event has 2"):
        xw.brier(obs, fcst, [1, 2], fcst_event=[1, 2, 3])


def test_own_categories_remove_a_bias(engine):
    obs, fcst = random_cases("rps", count=30)
    edges = obs.quantile([1 / 3, 2 / 3], "case")
    expected = xw.rps(obs, fcst, edges)
    shifted = edges + 5
    for own in (shifted, shifted[::-1], shifted.values.tolist(), shifted.rename(quantile="k")):
        assert_allclose(xw.rps(obs, fcst + 5, edges, fcst_edges=own), expected)
    assert_allclose(xw.rps(obs, fcst + 5, edges.values, fcst_edges=shifted), expected)
    lazy = xw.rps(obs, (fcst + 5).to_dataset(name="a").chunk(), edges, fcst_edges=shifted.chunk())
    assert_allclose(lazy.a, expected)
    gap = xr.DataArray([nan] + [0] * 29, dims="case")
    assert_allclose(xw.rps(obs, fcst + 5, edges, fcst_edges=shifted + gap), expected + gap)
    normal = xw.rps(obs, xw.dist.Normal(5, 1), edges, fcst_edges=shifted)
    assert_allclose(normal, xw.rps(obs, xw.dist.Normal(0, 1), edges))
    with pytest.raises(ValueError, match="quantile"):
        xw.rps(obs, fcst, edges, fcst_edges=obs.quantile([0.2, 0.8], "case"))
    with pytest.raises(ValueError, match="as many of each"):
        xw.rps(obs, fcst, edges, fcst_edges=[1, 2, 3])


def test_the_weighted_interval_score_is_the_published_sum(rain):
    obs, fcst = rain
    levels = [0.05, 0.25, 0.5, 0.75, 0.95]
    given = fcst.quantile(levels, "member")
    expected = 0.5 * abs(obs - given[2])
    for alpha, low, high in [(0.1, given[0], given[4]), (0.5, given[1], given[3])]:
        beyond = (low - obs).clip(0) + (obs - high).clip(0)
        expected = expected.variable + alpha / 2 * (high - low + 2 / alpha * beyond).variable
        expected = xr.DataArray(expected)
    found = wis(obs, given)
    assert_allclose(found, expected / 2.5)
    assert (found.units, found.levels, set(found.coords)) == ("mm", str(levels), {"time", "lat"})
    assert_allclose(wis(obs, given, [0.5]), abs(obs - given[2]))
    assert_allclose(wis(obs, fcst, (np.arange(7) + 0.5) / 7), xw.crps(obs, fcst), atol=1e-12)
    assert wis(obs, given.where(given["quantile"] != 0.5)).isnull().all()
    with pytest.raises(ValueError, match="Give the level,"):
        wis(obs, fcst)


def test_equal_members_that_miss_are_infinitely_wrong(engine):
    obs = xr.DataArray([10, 0, nan, 10], dims="case")
    fcst = xr.DataArray([[0, 0, 0]] * 3 + [[0, 0, nan]], dims=["case", "member"])
    for function in (xw.logs, xw.dss):
        assert_allclose(function(obs, fcst), [inf, nan, nan, nan])
        assert_allclose(function(obs, fcst, skipna=True), [inf, nan, nan, inf])
        assert function(10, xw.dist.Normal(0, 0)) == inf
    for censored in (False, True):
        assert_allclose(xw.clogs(obs, fcst, above(5), censored=censored), [inf, nan, nan, nan])
    assert xw.clogs(10, fcst[0], below(5)) == inf
    assert np.isnan(xw.logs(10, fcst[0], bandwidth=nan))


def test_far_tails_keep_their_digits():
    wind = xw.dist.from_scipy("weibull_min", c=2, scale=8)
    t = np.array([32, 40, 56])
    expected = 4 * np.sqrt(np.pi / 2) * scipy.special.erfc(t * np.sqrt(2) / 8)
    assert_allclose(xw.twcrps(5.0, wind, above(t)), expected, rtol=1e-9)
    pareto = xw.clogs(1.0, xw.dist.GPD(0.3, 0, 1), above(1e5))
    assert_allclose(pareto, (1 + 0.3e5) ** (-1 / 0.3), rtol=1e-9)
    rain = xw.dist.Normal(-1, 2).censored(0)
    for weight in (above(20), custom(weight=lambda z: z > 20)):
        assert_allclose(xw.clogs(1.0, rain, weight), scipy.special.ndtr(-10.5), rtol=1e-7)


def test_a_kernel_density_of_equal_members_misses_as_they_do():
    obs = xr.DataArray([10, 0, 10], dims="case")
    fcst = xr.DataArray([[0, 0, 0], [0, 0, 0], [0, 1, 9]], dims=["case", "member"])
    for censored in (False, True):
        found, expected = (
            xw.clogs(obs, one, above([5, 7]), censored=censored)
            for one in (xw.dist.kde(fcst), fcst)
        )
        assert_allclose(found, expected)
    assert np.isnan(xw.logs(10, xw.dist.kde(fcst[0], bandwidth=nan)))


def test_refusals_name_cures_that_work(rain):
    with pytest.raises(ValueError, match="fcst_edges="):
        xw.rps(*rain, ([0, 1], [1, 2]))
    with pytest.raises(ValueError, match="strictly between"):
        xw.quantile_score(5, xr.DataArray([1.0, 5, 9], {"quantile": [0, 0.5, 1]}))
    p = xr.DataArray([0.7], dims="case")
    with pytest.raises(ValueError, match="Binomial"):
        xw.brier(1, p, 0.5)
    assert_allclose(xw.brier(1, xw.dist.Binomial(1, p), 0.5), 0.09)


@pytest.mark.parametrize("name", ALL_SCORES)
def test_trees_and_pooled_members(name):
    obs, fcst = random_cases(name, members=6)
    expected = score(name, obs, fcst)
    tree = xr.DataTree.from_dict(
        {"a": (fcst + 1).to_dataset(name="x"), "b": fcst.to_dataset(name="x")}
    )
    assert_allclose(score(name, obs.to_dataset(name="x"), tree)["b"].x, expected)
    chains = fcst.coarsen(member=3).construct(member=("chain", "draw"))
    assert_allclose(score(name, obs, chains, member_dim=["chain", "draw"]), expected)


def test_the_error_spread_score_of_sample_moments():
    obs, fcst = random_cases("ess")
    e, s = fcst.mean("member") - obs, fcst.std("member", ddof=1)
    g = scipy.stats.skew(fcst, axis=1, bias=False)
    assert_allclose(ess(obs, fcst, unbiased=True), (s**2 - e**2 - e * s * g) ** 2)
    assert np.isnan(ess(0, members([1, 2]), unbiased=True))
    assert ess(2.1, members([0.1] * 7)) == ess(2.1, xw.dist.Normal(0.1, 0)) == 16
    assert ess(0, members([1, 2]).assign_attrs(units="K")).units == "K^4"


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (xw.dist.Normal(1e4, 2), scipy.stats.norm(1e4, 2)),
        (xw.dist.Gamma(0.3, 2), scipy.stats.gamma(0.3, scale=2)),
        (xw.dist.GPD(0.3, 0, 1), scipy.stats.genpareto(0.3)),
        (xw.dist.GEV(-0.4, 0, 1), scipy.stats.genextreme(0.4)),
        (xw.dist.LogNormal(0, 1.5), scipy.stats.lognorm(1.5)),
        (xw.dist.StudentT(3.5, 0, 1), scipy.stats.t(3.5)),
        (xw.dist.Poisson(3), scipy.stats.poisson(3)),
        (xw.dist.Normal(0, 1).truncated(0.5, 3), scipy.stats.truncnorm(0.5, 3)),
        (xw.dist.Poisson(1).censored(upper=1), scipy.stats.bernoulli(1 - np.exp(-1))),
        (xw.dist.from_scipy("weibull_min", c=2), scipy.stats.weibull_min(2)),
    ],
)
def test_the_error_spread_score_of_distributions(ours, theirs):
    mean, variance, g = theirs.stats("mvs")
    e = np.array([-1.5, 0.25])
    expected = (variance - e**2 - e * np.sqrt(variance) * g) ** 2
    assert_allclose(ess(xr.DataArray(mean - e, dims="case"), ours), expected, rtol=1e-7)


@pytest.mark.parametrize("df", [1, 2, 2.5, 3])
def test_the_error_spread_score_without_a_third_moment(df):
    assert ess(1, xw.dist.StudentT(df, 0, 1)) == ess(1, xw.dist.GPD(1 / df, 0, 1)) == inf
