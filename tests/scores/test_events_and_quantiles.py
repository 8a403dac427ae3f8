"""The Brier, ranked probability, quantile, interval, quantile-weighted and moment scores."""

from functools import partial

import numpy as np
import pytest
import scipy.integrate
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xwscore as xw
from tests.helpers import members, no_compute
from xwscore.weights import above, below, between, custom, norm_cdf, outside


def quantile(x, q, level):
    return min(value for value in x if q[x <= value].sum() >= level - 1e-12)


def pinball(y, x, q, level):
    return ((y < quantile(x, q, level)) - level) * (quantile(x, q, level) - y)


def interval(y, x, q, coverage):
    alpha = 1 - coverage
    low, high = quantile(x, q, alpha / 2), quantile(x, q, 1 - alpha / 2)
    return high - low + 2 / alpha * (max(low - y, 0) + max(y - high, 0))


def over_levels(y, x, q, w):
    steps = [0.2, 0.7, *np.cumsum(q[np.argsort(x)])[:-1]]
    return scipy.integrate.quad(lambda a: 2 * pinball(y, x, q, a) * w(a), 0, 1, points=steps)[0]


def fair_brier(y, x, q, t):
    disagree = (x > t) != (x > t)[:, None]
    return q @ ((x > t) != (y > t)) - q @ disagree @ q / 2 / (1 - q @ q)


def dawid_sebastiani(y, x, q, ddof=0):
    variance = np.cov(x, aweights=q, ddof=ddof)
    return (y - q @ x) ** 2 / variance + np.log(variance)


def error_spread(y, x, q):
    e, s = q @ x - y, np.sqrt(q @ (x - q @ x) ** 2)
    skewness = q @ ((x - q @ x) / s) ** 3 if s > 1e-9 else 0.0
    return (s**2 - e**2 - e * s * skewness) ** 2


DEFINITIONS = {
    "brier": (partial(xw.brier, event=2), lambda y, x, q: (q @ (x > 2) - (y > 2)) ** 2),
    "brier below": (
        partial(xw.brier, event=below(2)),
        lambda y, x, q: (q @ (x < 2) - (y < 2)) ** 2,
    ),
    "brier outside": (
        partial(xw.brier, event=outside(1, 3)),
        lambda y, x, q: (q @ (abs(x - 2) > 1) - (abs(y - 2) > 1)) ** 2,
    ),
    "brier between": (
        partial(xw.brier, event=between(0, 4)),
        lambda y, x, q: (q @ (abs(x - 2) < 2) - (abs(y - 2) < 2)) ** 2,
    ),
    "fair brier": (partial(xw.brier, event=2, fair=True), partial(fair_brier, t=2)),
    "rps": (
        partial(xw.rps, edges=[0, 2, 5]),
        lambda y, x, q: sum((q @ (x <= t) - (y <= t)) ** 2 for t in (0, 2, 5)),
    ),
    "fair rps": (
        partial(xw.rps, edges=[0, 2], fair=True),
        lambda y, x, q: fair_brier(y, x, q, 0) + fair_brier(y, x, q, 2),
    ),
    "quantile": (partial(xw.quantile_score, level=0.8), partial(pinball, level=0.8)),
    "interval": (partial(xw.interval_score, coverage=0.6), partial(interval, coverage=0.6)),
    "dss": (xw.dss, dawid_sebastiani),
    "ess": (xw.ess, error_spread),
    "unbiased dss": (partial(xw.dss, unbiased=True), partial(dawid_sebastiani, ddof=1)),
}
LEVEL_WEIGHTS = {
    "centre": lambda a: a * (1 - a),
    "tails": lambda a: (2 * a - 1) ** 2,
    "left": lambda a: (1 - a) ** 2,
    "right": lambda a: a**2,
    above(0.7): lambda a: a > 0.7,
    outside(0.2, 0.7): lambda a: not 0.2 <= a <= 0.7,
    norm_cdf(0.7, 0.1): lambda a: scipy.special.ndtr((a - 0.7) / 0.1),
    custom(lambda a: (a > 0.2) * a): lambda a: (a > 0.2) * a,
}
DEFINITIONS |= {
    f"qwcrps {weight}": (partial(xw.qwcrps, weight=weight), partial(over_levels, w=w))
    for weight, w in LEVEL_WEIGHTS.items()
}
ONE_OF_EACH = ["brier", "rps", "quantile", "interval", "dss", "qwcrps tails"]
each_score = pytest.mark.parametrize(
    "score", [DEFINITIONS[name][0] for name in ONE_OF_EACH], ids=ONE_OF_EACH
)


@pytest.mark.parametrize("name", DEFINITIONS)
@pytest.mark.parametrize("variant", ["plain", "member_weights", "skipna"])
def test_the_definition(rain, name, variant):
    score, definition = DEFINITIONS[name]
    obs, fcst = (array.isel(lat=0, time=slice(6)) for array in rain)
    q, options = np.ones(fcst.shape), {}
    if variant == "member_weights":
        q = q * [1, 2, 0, 3, 1, 0.5, 2]
        options = {"member_weights": q[0]}
    elif variant == "skipna":
        q = 1 - np.eye(*fcst.shape) - np.eye(*fcst.shape, 4)
        options = {"skipna": True}
    expected = [
        definition(y, x[p > 0], p[p > 0] / p.sum())
        for y, x, p in zip(obs.values, fcst.values, q, strict=True)
    ]
    np.testing.assert_allclose(score(obs, fcst.where(q > 0), **options), expected, 1e-9, 1e-12)


@each_score
def test_missing_values(score, engine):
    assert np.isnan(score(np.nan, members([1, 2, 4])))
    assert np.isnan(score(3, members([1, np.nan, 4])))
    assert np.isnan(score(3, members([np.nan, np.nan]), skipna=True))


@each_score
def test_lazy_datasets(rain, score):
    obs, fcst = (xr.Dataset({"a": array, "b": array * 2, "crs": 0}) for array in rain)
    with no_compute():
        lazy = score(obs.isel(lat=[2, 1, 0]).chunk(time=5), fcst.chunk(member=1, lat=2))
    assert list(lazy) == ["a", "b"]
    assert lazy.a.chunks is not None
    xr.testing.assert_allclose(lazy.b, score(obs.b, fcst.b))
    assert lazy.a.attrs == score(*rain).attrs


@each_score
def test_types_and_empty_input(rain, score):
    obs, fcst = rain
    expected = score(obs, fcst)
    xr.testing.assert_allclose(score(obs.astype(np.uint8), fcst.astype(np.uint8)), expected)
    xr.testing.assert_allclose(score(obs.astype(">f8"), fcst.astype(">f8")), expected)
    assert score(obs.astype(np.float32), fcst.astype(np.float32)).dtype == np.float32
    assert score(obs[:0], fcst[:0]).shape == (0, 3)
    with pytest.raises(ValueError, match=r"swapped|members"):
        score(fcst, obs)


@pytest.mark.parametrize("name", ["quantile", "interval", "dss", "qwcrps tails"])
def test_float32_pressures(name):
    both = xr.DataArray(np.random.default_rng(0).normal(101325, 1, (50, 21)), dims=("x", "member"))
    obs, fcst, score = both[:, 0].astype("f4"), both[:, 1:].astype("f4"), DEFINITIONS[name][0]
    np.testing.assert_allclose(score(obs, fcst), score(obs.astype("f8"), fcst.astype("f8")), 1e-5)


def test_names_and_units(rain):
    scores = [DEFINITIONS[name][0](*rain) for name in ONE_OF_EACH]
    assert {score.name: score.units for score in scores} == {
        **dict.fromkeys(["brier", "rps", "dss"], "1"),
        **dict.fromkeys(["quantile_score", "interval_score", "qwcrps"], "mm"),
    }


ensembles = st.lists(st.integers(0, 9), min_size=2, max_size=8).map(members)


@given(fcst=ensembles, obs=st.integers(0, 9), fair=st.booleans())
def test_brier_scores_integrate_to_the_twcrps(fcst, obs, fair):
    """On whole numbers the integrand is constant from one to the next."""
    integral = xw.brier(obs, fcst, np.arange(3, 10), fair=fair).sum()
    assert integral == pytest.approx(xw.twcrps(obs, fcst, above(3), fair=fair).item())
    assert xw.rps(obs, fcst, range(10), fair=fair) == pytest.approx(
        xw.crps(obs, fcst, fair=fair).item()
    )


@given(fcst=ensembles, obs=st.floats(-2, 11))
def test_quantile_scores_integrate_to_the_crps(fcst, obs):
    """The integrand is linear on each member's stretch of levels, so midpoints are exact."""
    crps = pytest.approx(xw.crps(obs, fcst).item())
    assert 2 * xw.quantile_score(obs, fcst, (np.arange(fcst.size) + 0.5) / fcst.size).mean() == crps
    assert xw.qwcrps(obs, fcst, between([0, 0.35], [0.35, 1])).sum() == crps
    assert xw.qwcrps(obs, fcst, "tails") + 4 * xw.qwcrps(obs, fcst, "centre") == crps


def test_thresholds_by_place(rain):
    obs, fcst = rain
    edges = obs.quantile([1 / 3, 2 / 3], "time")
    expected = (((fcst > edges).mean("member") - (obs > edges)) ** 2).transpose(..., "quantile")
    np.testing.assert_allclose(xw.brier(obs, fcst, edges), expected)
    np.testing.assert_allclose(xw.rps(obs, fcst, edges), expected.sum("quantile"))
    edges[0, 1] = np.nan
    assert xw.rps(obs, fcst, edges).isnull().all("time").values.tolist() == [False, True, False]
    with pytest.raises(ValueError, match="edge_dim"):
        xw.rps(obs, fcst, edges.expand_dims(model=2))
    assert "model" in xw.rps(obs, fcst, edges.expand_dims(model=2), edge_dim="quantile").dims


@pytest.mark.slow
@pytest.mark.parametrize("dtypes", ["f4 f4", "f8 f8", "f8 f4"])
@pytest.mark.parametrize("skipna", [False, True])
def test_the_engines_agree(dtypes, skipna):
    pytest.importorskip("numba")
    rng = np.random.default_rng(0)
    values = rng.normal(size=(37, 19)).round(1)
    values[rng.random(values.shape) < 0.01] = np.inf
    values[rng.random(values.shape) < 0.02] = values[3, 1:] = values[4, 2:] = np.nan
    both = xr.DataArray(values, dims=("x", "member"))
    obs, fcst = map(xr.DataArray.astype, (both[:, 0], both[:, 1:]), dtypes.split())
    events = [above([0.1, np.nan, -np.inf]), outside([-1, 0], 0.3), below(obs.roll(x=1))]
    calls = [partial(xw.brier, event=e, fair=fair) for e in events for fair in (False, True)]
    for call in [*calls, xw.dss]:
        for ensemble in (fcst, fcst.copy(data=np.asfortranarray(fcst)), fcst[:, :1]):
            with xw.set_options(engine="numpy"):
                expected = call(obs, ensemble, skipna=skipna)
            with xw.set_options(engine="numba"):
                found = call(obs, ensemble, skipna=skipna)
            np.testing.assert_allclose(found, expected, 1e-6 if dtypes == "f4 f4" else 1e-11)


def test_small_and_large_ensembles(engine):
    assert np.isnan(xw.brier(1, members([2]), 0, fair=True))
    assert xw.brier(0, members(np.arange(1000)), 249) == 0.75**2
    assert xw.brier(0, members([0.1], np.float32), 0.1) == 0
    assert xw.quantile_score(0, members(np.arange(1, 11)), 0.1 * 3) == pytest.approx(0.7 * 3)
    assert xw.dss(1, members([0.1] * 7)) == np.inf
    assert np.isnan(xw.dss(0.1, members([0.1] * 7)))


def test_an_infinite_member_counts_only_where_it_has_weight():
    fcst, finite = members([1, 3, 4, np.inf]), members([1, 3, 4, 9])
    assert xw.qwcrps(2, fcst, "right") == np.inf
    assert xw.qwcrps(2, fcst, below(0.75)) == pytest.approx(
        xw.qwcrps(2, finite, below(0.75)).item()
    )
    assert xw.quantile_score(2, fcst, [0.5, 0.9]).values.tolist() == [0.5, np.inf]
    assert xw.brier(2, fcst, 5) == 1 / 16


def test_given_quantiles(rain):
    obs, fcst = rain
    quantiles = fcst.quantile([0.95, 0.05, 0.25, 0.75], "member", method="inverted_cdf")
    expected = xw.quantile_score(obs, fcst, quantiles["quantile"])
    xr.testing.assert_allclose(
        xw.quantile_score(obs, quantiles).transpose(*expected.dims), expected
    )
    for one in (quantiles, quantiles[2], quantiles[2].drop_vars("quantile")):
        xr.testing.assert_allclose(xw.quantile_score(obs, one, 0.25), expected.sel(quantile=0.25))
    expected = xw.interval_score(obs, fcst, [0.5, 0.9])
    with no_compute():
        lazy = xw.interval_score(obs, quantiles.chunk(quantile=1), [0.5, 0.9])
    xr.testing.assert_allclose(lazy.transpose(*expected.dims), expected)
    ends = xw.interval_score(obs, (quantiles[1], quantiles[0]), 0.9)
    xr.testing.assert_allclose(ends, expected.sel(coverage=0.9))
    assert xw.interval_score(5, (1, 4), 0.5) == 7


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y, x: xw.brier(y, x, norm_cdf(0, 1)), "is no event"),
        (lambda y, x: xw.rps(y, x, []), "edges is empty"),
        (lambda y, x: xw.quantile_score(y, x), "No level"),
        (lambda y, x: xw.quantile_score(y, x, 90), "between 0 and 1"),
        (lambda y, x: xw.quantile_score(y, x.quantile(0.5, "member"), 0.9), "no quantile at"),
        (lambda y, x: xw.interval_score(y, x.rename(member="m"), 0.9), "member_dim="),
        (lambda y, x: xw.interval_score(y, (y, y), [0.5, 0.9]), "the one coverage"),
        (lambda y, x: xw.qwcrps(y, x, above(30)), "use twcrps"),
        (lambda y, x: xw.qwcrps(y, x, norm_cdf(30, 1)), "use twcrps"),
        (lambda y, x: xw.qwcrps(y, x, norm_cdf([0.1, 0.2], 1)), "single numbers"),
        (lambda y, x: xw.qwcrps(y, x, "upper"), "choose among"),
    ],
)
def test_bad_arguments(rain, call, message):
    with pytest.raises(ValueError, match=message):
        call(*rain)
