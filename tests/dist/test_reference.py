"""Values from R scoringRules and from the definitions, and inputs that break other libraries."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xwscore as xw

CASES = json.loads(Path(__file__).with_name("reference.json").read_text())["cases"]


def name_of(case):
    return "-".join([case["score"], case["family"], *(case.keys() & {"censored", "truncated"})])


def test_no_case_is_lost():
    assert len(CASES) == 119


@pytest.mark.parametrize("case", CASES, ids=name_of)
def test_reference_case(case):
    fcst = getattr(xw.dist, case["family"])(**case["params"])
    for change in case.keys() & {"censored", "truncated"}:
        fcst = getattr(fcst, change)(**case[change])
    name, *arguments = case.get("weight", [None])
    weight = [] if name is None else [getattr(xw.weights, name)(*arguments)]
    obs = xr.DataArray(np.array(case["obs"], float), dims="case")
    result = getattr(xw, case["score"])(obs, fcst, *weight)
    np.testing.assert_allclose(result, np.array(case["expected"], float), rtol=1e-7, atol=1e-10)


def test_truncation_six_deviations_out():
    fcst = xw.dist.Normal(-6, 1).truncated(lower=0)
    assert float(xw.crps(0.5, fcst)) == pytest.approx(0.2752085, abs=5e-8)


def test_large_poisson_mean():
    assert float(xw.crps(1000, xw.dist.Poisson(400))) == pytest.approx(588.7179718, abs=5e-8)


def test_scale_of_zero_is_a_point_and_a_negative_one_an_error():
    assert float(xw.crps(1, xw.dist.Normal(0, 0))) == 1
    with pytest.raises(ValueError, match="Normal's scale holds -1"):
        xw.dist.Normal(0, -1)


@pytest.mark.parametrize("family", [xw.dist.GEV, xw.dist.GPD])
@pytest.mark.parametrize("shape", [1e-12, -1e-12, 1e-200])
@pytest.mark.parametrize("score", [xw.crps, xw.logs])
def test_shape_near_zero(family, shape, score):
    obs = xr.DataArray([-3.0, -1.0, 0.1, 0.5, 2.0, 30.0], dims="case")
    near, at_zero = (score(obs, family(value, 0, 1)) for value in (shape, 0))
    np.testing.assert_allclose(near, at_zero, rtol=1e-9)
