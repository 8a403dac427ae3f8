"""Distributions under the rules for labelled data."""

import pickle

import numpy as np
import pytest
import xarray as xr
from dask.base import tokenize
from distributed import Client
from numpy.testing import assert_allclose
from scipy import stats

import xwscore as xw
from tests.helpers import no_compute
from xwscore import dist
from xwscore.weights import above, custom, joint, norm_cdf

SCORES = {
    "crps": xw.crps,
    "logs": xw.logs,
    "twcrps": lambda *pair: xw.twcrps(*pair, above([0.5, 1])),
    "owcrps": lambda *pair: xw.owcrps(*pair, norm_cdf(1, 1)),
    "vrcrps": lambda *pair: xw.vrcrps(*pair, above(1), centre=1),
    "clogs": lambda *pair: xw.clogs(*pair, above(1)),
}
METHODS = {
    "cdf": lambda obs, fcst: fcst.cdf(obs),
    "quantile": lambda _, fcst: fcst.quantile([0.1, 0.9]),
    "mean": lambda _, fcst: fcst.mean(),
    "std": lambda _, fcst: fcst.std(),
    "sample": lambda _, fcst: fcst.sample(3, seed=1),
}
every_result = pytest.mark.parametrize("result", [*SCORES, *METHODS])
RESULTS = SCORES | METHODS


@pytest.fixture
def data():
    random, dims = np.random.default_rng(0), ("time", "station")
    return xr.Dataset(
        {
            "obs": (dims, random.normal(1, 1, (6, 3)).clip(0), {"units": "mm"}),
            "mu": (dims, random.normal(1, 1, (6, 3)), {"units": "mm", "standard_name": "x"}),
            "sigma": ("station", random.uniform(0.5, 2, 3)),
            "ens": ((*dims, "member"), random.normal(1, 1, (6, 3, 7))),
        },
        {"time": xr.date_range("2020-01-01", periods=6), "station": ["a", "b", "c"]},
    )


def rain(data):
    return dist.Normal(data.mu, data.sigma).censored(lower=0)


@every_result
def test_labels_pair_in_any_order(data, result):
    expected = RESULTS[result](data.obs, rain(data))
    backward = data.isel(station=[2, 0, 1], time=slice(None, None, -1))
    fcst = dist.Normal(data.mu, backward.sigma).censored(lower=0 * backward.sigma)
    xr.testing.assert_equal(RESULTS[result](backward.obs.T, fcst), expected)
    assert expected.dims[:2] == fcst.dims == ("time", "station")
    assert expected.name == result


@every_result
def test_lazy_results_compute_nothing_and_agree(data, result):
    lazy = data.chunk(time=4, station=1)
    with no_compute():
        built = RESULTS[result](lazy.obs, rain(lazy))
    assert built.chunks is not None
    xr.testing.assert_allclose(built.compute(), RESULTS[result](data.obs, rain(data)), rtol=1e-9)


@every_result
def test_nan_in_a_parameter_gives_nan_in_that_case_only(data, result):
    expected = RESULTS[result](data.obs, rain(data))
    data.mu[0, 0] = data.sigma[1] = np.nan
    bound = xr.DataArray([0, 0, 0, 0, 0, np.nan], {"time": data.time})
    fcst = dist.Normal(data.mu, data.sigma).censored(lower=bound)
    known = (data.mu + data.sigma + bound).notnull()
    xr.testing.assert_allclose(RESULTS[result](data.obs, fcst), expected.where(known))


@pytest.mark.parametrize("score", [xw.twcrps, xw.owcrps, xw.vrcrps, xw.clogs])
def test_nan_observation_or_threshold(score):
    fcst = dist.Poisson(2)
    assert np.isnan([score(np.nan, fcst, above(1)), score(0, fcst, above(np.nan))]).all()


@every_result
def test_float32_stays_and_empty_works(data, result):
    single = data.astype("f4")
    narrow = RESULTS[result](single.obs, rain(single))
    assert narrow.dtype == np.float32
    assert_allclose(narrow, RESULTS[result](data.obs, rain(data)), rtol=1e-4, atol=1e-5)
    none = data.isel(time=slice(0))
    assert RESULTS[result](none.obs, rain(none)).sizes["time"] == 0


@every_result
def test_datasets_go_variable_by_variable(data, result):
    obs, mu = (xr.Dataset({"a": data[name], "b": 2 * data[name]}) for name in ("obs", "mu"))
    both = RESULTS[result](obs, dist.Normal(mu, data.sigma).censored(lower=0))
    assert list(both) == ["a", "b"]
    xr.testing.assert_equal(both.a, RESULTS[result](data.obs, rain(data)))


def test_unsigned_big_endian_and_read_only_arrays():
    obs = xr.DataArray(np.array([0, 200], "u1"), dims="case")
    mean = xr.DataArray(np.array([3, 250], ">i4"), dims="case")
    mean.values.flags.writeable = False
    expected = xw.crps(obs.astype(float), dist.Poisson(mean.astype(float)))
    xr.testing.assert_equal(xw.crps(obs, dist.Poisson(mean)), expected)


def test_threads_change_nothing():
    mu = xr.DataArray(np.linspace(-3, 3, 20_000), dims="case")
    results = []
    for threads in (1, 2):
        with xw.set_options(threads=threads):
            fcst = dist.Logistic(mu, 1).censored(0)
            results.append([xw.crps(1, fcst), fcst.sample(2, seed=3).sum("member")])
    np.testing.assert_array_equal(*results)


def test_results_describe_themselves_in_netcdf(data, tmp_path):
    xw.twcrps(data.obs, rain(data), above(1)).to_netcdf(tmp_path / "score.nc")
    with xr.open_dataarray(tmp_path / "score.nc") as score:
        assert score.attrs == {
            "long_name": "threshold-weighted continuous ranked probability score",
            "units": "mm",
            "xwscore_score": "twcrps",
            "estimator": "exact",
            "distribution": "Normal(loc=<mu (time: 6, station: 3)>, scale=<sigma (station: 3)>)"
            ".censored(lower=0, upper=inf)",
            "weight": "above(1)",
            "data_units": "mm",
        }
    assert xw.logs(data.obs, rain(data)).units == "1"
    with pytest.warns(UserWarning, match="units differ"):
        xw.crps(data.obs.assign_attrs(units="m"), rain(data))
    with pytest.warns(UserWarning, match="units differ: fcst's censored upper"):
        rain(data).censored(upper=data.sigma.assign_attrs(units="m"))


@pytest.mark.slow
def test_pickles_tokens_and_a_cluster(data):
    def build(data, c=2.0):
        return dist.from_scipy(stats.weibull_min, c=c, scale=data.sigma).truncated(upper=9)

    copy = pickle.loads(pickle.dumps(build(data)))
    assert tokenize(copy) == tokenize(build(data)) != tokenize(build(data, 3.0))
    lazy, ramp = data.chunk(station=2), custom(lambda z: np.clip(z, 0, 1))
    assert xw.crps(lazy.obs, build(lazy)).data.name == xw.crps(lazy.obs, build(lazy)).data.name
    assert xw.crps(lazy.obs, build(lazy)).data.name != xw.crps(lazy.obs, build(lazy, 3.0)).data.name
    with Client(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None):
        result = xw.twcrps(lazy.obs, build(lazy), ramp).compute()
    xr.testing.assert_allclose(result, xw.twcrps(data.obs, copy, ramp))


def test_no_case_is_dropped(data):
    short = data.isel(station=[0, 1])
    for call in (
        lambda: xw.crps(short.obs, rain(data)),
        lambda: dist.Normal(data.mu, short.sigma),
        lambda: dist.Normal(short.mu, abs(data.mu)),
        lambda: rain(data).censored(upper=short.sigma),
        lambda: xw.twcrps(data.obs, rain(data), above(short.sigma)),
    ):
        with pytest.raises(ValueError, match=r"lacks 1 of .* 'station'"):
            call()
    assert xw.crps(data.obs, dist.Normal(short.mu, data.sigma)).sizes["station"] == 2


def test_start_time_is_not_valid_time(data):
    sigma = xr.DataArray([1.0, 2.0], {"lead": np.array([1, 2], "m8[D]").astype("m8[ns]")})
    with pytest.raises(ValueError, match="match"):
        xw.crps(data.obs, dist.Normal(data.mu.rename(time="init"), sigma))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dist.Normal(np.inf, 1), "loc holds inf"),
        (lambda: dist.StudentT(0, 0, 1), "df holds 0"),
        (lambda: dist.Gamma(0, 1), "shape holds 0"),
        (lambda: dist.Beta(1, -2), "b holds -2"),
        (lambda: dist.Uniform(2, 1), "lower = 2, upper = 1"),
        (lambda: dist.LogNormal(0, -1), "sigma holds -1"),
        (lambda: dist.TwoPieceNormal(0, 1, -1), "scale_right holds -1"),
        (lambda: dist.Poisson(-1), "mean holds -1"),
        (lambda: dist.NegativeBinomial(1, 0), "p holds 0"),
        (lambda: dist.Binomial(2.5, 0.5), "n holds 2.5"),
        (lambda: dist.Binomial(2, 1.5), "p holds 1.5"),
        (lambda: dist.Hypergeometric(2, 3, 6), "draws = 6"),
        (lambda: dist.NormalMixture([0, 1], [1, 0], dim="k"), "scale holds 0"),
        (lambda: dist.NormalMixture([0, 1], 1, [1, -1], dim="k"), "weights holds -1"),
        (lambda: dist.NormalMixture(0, 1, dim="k"), "no components along 'k'"),
        (lambda: dist.from_scipy("gamma", a=-1), "a = -1"),
        (lambda: dist.from_scipy("gama", a=1), "'gama'"),
        (lambda: dist.kde(xr.DataArray([1.0, 2.0], dims="member"), 0), "bandwidth holds 0"),
        (lambda: dist.Normal(0, 1).censored(1, 1), "lower = 1, upper = 1"),
        (lambda: dist.Normal(0, 1).truncated(0, 1, 0.6, 0.6), "sum to at most 1"),
        (lambda: dist.Normal(0, 1).truncated(lower_mass=0.1), "needs a finite bound"),
        (lambda: dist.Uniform(0, 1).truncated(2, 3).mean(), "no mass between"),
        (lambda: dist.Normal(0, 1).quantile(50), "p holds 50"),
        (lambda: dist.Normal(0, 1).sample(0), "size is 0"),
        (lambda: xw.clogs(0, dist.Normal(0, 1), custom(lambda z: 0.5 + z * z)), "at most 1"),
        (lambda: xw.twcrps(0, dist.Normal(0, 1), joint(chain=abs)), "whole vectors"),
    ],
)
def test_bad_values_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_bad_lazy_values_are_named_when_computed(data):
    lazy = data.chunk()
    for fcst, message in (
        (dist.Normal(0, -lazy.sigma), "scale holds -"),
        (dist.Uniform(lazy.sigma, 0), "Give lower < upper"),
    ):
        with pytest.raises(ValueError, match=message):
            xw.crps(0, fcst).compute()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: xw.crps(0, f, fair=True), "fair applies only to an ensemble"),
        (lambda f: xw.twcrps(0, f, above(0), fair=True), "fair applies"),
        (lambda f: xw.crps(0, f, member_dim="member"), "member_dim applies"),
        (lambda f: xw.owcrps(0, f, above(0), member_weights=[1, 2]), "member_weights applies"),
        (lambda f: xw.vrcrps(0, f, above(0), skipna=True), "skipna applies"),
        (lambda f: xw.clogs(0, f, above(0), bandwidth=1), "bandwidth applies"),
        (lambda f: xw.crps(f, 0), "swapped"),
        (lambda f: xw.crps(xr.Dataset({"a": 1.0}), f), "obs is a Dataset"),
        (lambda f: xw.twcrps(0, f, 1.0), "expected a weight"),
        (lambda f: dist.Normal(np.zeros(3), 1), "loc is of type ndarray"),
        (lambda f: dist.from_scipy("gamma", shape=1), r"needs \['a'\]"),
        (lambda f: dist.from_scipy(stats.norm(0, 1)), "parameters given apart"),
    ],
)
def test_what_makes_no_sense_is_refused(call, message):
    with pytest.raises(TypeError, match=message):
        call(dist.Normal(0, 1))


@pytest.mark.parametrize(
    "keywords", [{}, {"bandwidth": 0.3, "member_weights": [1, 2, 3, 0, 1, 1, 1]}, {"skipna": True}]
)
def test_kde_is_the_density_of_the_log_score(data, keywords):
    data.ens[0, 0, 3], data.ens[1, 1] = np.nan, 1.0
    with no_compute():
        smooth = dist.kde(data.ens.chunk(member=2), **keywords)
    xr.testing.assert_allclose(xw.logs(data.obs, smooth), xw.logs(data.obs, data.ens, **keywords))
    for weight in (above(1), norm_cdf(1, 1), xw.weights.logis_cdf(1, 1)):
        expected = xw.clogs(data.obs, data.ens, weight, **keywords)
        xr.testing.assert_allclose(xw.clogs(data.obs, smooth, weight), expected, rtol=1e-7)


def test_a_narrow_kde_scores_like_its_ensemble(data):
    many = dist.Normal(0, 1).sample(600, seed=0)
    for members in (data.ens, many):
        assert_allclose(xw.crps(1, dist.kde(members, 1e-7)), xw.crps(1, members), rtol=1e-6)
    both = dist.kde(xr.Dataset({"a": data.ens, "crs": 0})).sample(4, seed=1)
    assert dict(both.sizes) == {"time": 6, "station": 3, "member": 4}


def test_samples_are_independent_and_seeded():
    fcst = dist.Normal(xr.DataArray(np.zeros((2, 3)), dims=("a", "b")), 1)
    draws = fcst.sample(20_000, seed=7).values.reshape(6, -1)
    assert abs(np.corrcoef([*draws[:, 1:], draws[0, :-1]]) - np.eye(7)).max() < 0.03
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.001
    assert not fcst.sample(2).equals(fcst.sample(2))
    assert not fcst.sample(2, seed=1).equals(fcst.sample(2, seed=2))
    with pytest.raises(ValueError, match="already has a dimension 'a'"):
        fcst.sample(2, dim="a")


def test_a_lazy_sample_keeps_its_chunks_small():
    mu = xr.DataArray(np.zeros((1000, 1000)), dims=("lat", "lon")).chunk()
    assert np.prod(dist.Normal(mu, 1).sample(1000).data.chunksize) <= 2**24
