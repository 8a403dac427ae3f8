import dataclasses
import pickle

import numpy as np
import pytest
import xarray as xr
from dask.base import tokenize
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xwscore as xw
from tests.helpers import members
from tests.scores import oracle
from tests.scores.catalogue import random_cases, score
from xwscore import weights
from xwscore.weights import above, between, custom, joint, mvnorm_cdf, mvnorm_pdf, norm_cdf

Z = np.linspace(-4, 4, 33)
COV = np.array([[1.0, 0.6, -0.2], [0.6, 2.0, 0.3], [-0.2, 0.3, 0.5]])


@pytest.mark.parametrize("spec", oracle.WEIGHTS, ids=lambda spec: spec[0])
def test_each_constructor(spec):
    name, *parameters = spec
    weight, (w, v) = getattr(weights, name)(*parameters), oracle.weight_functions(*spec)
    z = np.append(Z, parameters)
    assert_allclose(weight.weight(z), w(z), rtol=1e-12)
    assert_allclose(weight.chain(z), v(z), rtol=1e-9, atol=1e-14)
    assert np.isnan([weight.weight(np.nan), weight.chain(np.nan)]).all()
    assert np.isfinite(weight.chain([-1e300, 1e300])).all()
    assert repr(weight) == f"{name}({', '.join(map(str, parameters))})"
    copy = pickle.loads(pickle.dumps(weight))
    assert_array_equal(copy.chain(z), weight.chain(z))
    other = getattr(weights, name)(*np.add(parameters, 0.01))
    assert tokenize(copy) == tokenize(weight) != tokenize(other)
    with pytest.raises(dataclasses.FrozenInstanceError):
        weight.text = ""


@pytest.mark.parametrize("spec", oracle.WEIGHTS, ids=lambda spec: spec[0])
def test_a_chaining_function_is_derived_from_the_weight(spec):
    w, v = oracle.weight_functions(*spec)
    assert_allclose(custom(weight=w).chain(Z), v(Z) - v(0), atol=1e-9)
    for name in ("twcrps", "twes"):
        pair = random_cases(name)
        exact = score(name, *pair, getattr(weights, spec[0])(*spec[1:]))
        assert_allclose(score(name, *pair, custom(weight=w)), exact, rtol=1e-8, atol=1e-10)
        assert_allclose(score(name, *pair, custom(chain=v)), exact, rtol=1e-9, atol=1e-12)


def test_lambdas_pickle_and_differ_in_their_tokens():
    def steps(t):
        return custom(weight=lambda z: z > t)

    assert pickle.loads(pickle.dumps(steps(1))).weight(2) == 1
    assert tokenize(steps(1)) == tokenize(steps(1)) != tokenize(steps(2))


def test_lists_make_a_threshold_dimension():
    x = members([1, 3, 5])
    found = xw.twcrps(2, x, above([0, 2, 4]))
    assert_array_equal(found.threshold, [0, 2, 4])
    assert_allclose(found, [7 / 9, 2 / 3, 1 / 9])
    bands = xw.twcrps(2, x, between([0, 2], [2, 9]))
    assert_array_equal(bands.threshold_upper, [2, 9])
    assert bands.sum().item() == pytest.approx(7 / 9)


def test_thresholds_by_case_and_by_quantile_at_once(engine):
    obs, fcst = random_cases("crps", count=20)
    t = fcst.quantile([0.2, 0.9], "member")
    for function in (xw.twcrps, xw.owcrps, xw.vrcrps):
        found = function(obs, fcst, above(t))
        assert found.dims == ("case", "quantile")
        single = function(obs[7], fcst[7], above(t[1, 7].item()))
        assert_allclose(found.sel(quantile=0.9)[7], single)


def test_a_bound_for_each_component(engine):
    obs, fcst = random_cases("es")
    t = xr.DataArray([-1.0, 0.0, 0.5], dims="component")
    expected = score("es", np.maximum(obs, t), np.maximum(fcst, t))
    assert_allclose(score("twes", obs, fcst, above(t)), expected)


def test_multivariate_normal_weights():
    mean, z = [0.5, 0, -0.5], np.random.default_rng(0).normal(size=(6, 3))
    normal = stats.multivariate_normal(mean, COV, seed=0)
    assert_allclose(mvnorm_pdf(mean, COV).weight(z), normal.pdf(z), rtol=1e-12)
    assert_allclose(mvnorm_cdf(mean, COV).weight(z), normal.cdf(z), atol=3e-5)
    # The mass of a trivariate normal's orthant has a closed form.
    correlation = COV / np.sqrt(np.outer(np.diag(COV), np.diag(COV)))
    orthant = 1 / 8 + np.arcsin(correlation[np.triu_indices(3, 1)]).sum() / (4 * np.pi)
    assert mvnorm_cdf(mean, COV).weight(mean) == pytest.approx(orthant, rel=1e-7)
    assert mvnorm_cdf(0, 0.5 + 0.5 * np.eye(5)).weight(np.zeros(5)) == pytest.approx(
        1 / 6, rel=1e-4
    )
    for make, name in ((mvnorm_cdf, "norm_cdf"), (mvnorm_pdf, "norm_pdf")):
        _, v = oracle.weight_functions(name, np.array(mean), np.sqrt(np.diag(COV)))
        assert_allclose(make(mean, COV).chain(z), v(z), rtol=1e-9)


@pytest.mark.parametrize("name", ["owes", "twvs", "vrmmds"])
def test_weights_on_whole_vectors(engine, name):
    pair = random_cases(name)
    w, v = oracle.weight_functions("norm_cdf", 0.2, 1.5)
    expected = score(name, *pair, norm_cdf(0.2, 1.5))
    for weight in (joint(lambda z: w(z).prod(axis=-1), v), mvnorm_cdf(0.2, 2.25 * np.eye(3))):
        assert_allclose(score(name, *pair, weight), expected, rtol=1e-9)


def test_a_decreasing_chain_gives_a_warning():
    with pytest.warns(UserWarning, match="decreasing"):
        xw.twcrps(2, members([1, 3, 5]), custom(chain=np.negative))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: between(2, 2), "lower = 2 and upper = 2"),
        (lambda: weights.outside([1, 5], [2, 3]), "lower = 5 and upper = 3"),
        (lambda: between([1, 2], [3, 4, 5]), "side by side"),
        (lambda: norm_cdf(0, 0), "scale = 0"),
        (lambda: above("30"), "type str"),
        (lambda: above([]), "one or more numbers"),
        (lambda: custom(), "no function"),
        (lambda: custom(weight=1), "type int"),
        (lambda: custom(weight=lambda z: z - 4), "negative value"),
        (lambda: custom(weight=lambda z: 1.0), "returned shape"),
        (lambda: custom(weight=lambda z: np.sqrt(z - 2)), "returned NaN"),
        (lambda: custom(chain=np.exp), "no weight function"),
        (lambda: joint(weight=np.sum), "whole vectors"),
        (lambda: mvnorm_pdf([0, 0], [[1, 2], [2, 1]]), "positive definite"),
        (lambda: mvnorm_pdf([0, 0], COV), r"shape \(2,\)"),
    ],
)
def test_bad_weights_are_refused(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        xw.owcrps(2, members([1, 3, 5]), make())
