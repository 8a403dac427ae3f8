"""Values from R scoringRules 1.1.3 or, where it lacks a score, from the definition."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xwscore as xw

REFERENCE = json.loads((Path(__file__).parent / "reference.json").read_text())


def arguments(case):
    data = {key: np.array(v, float) for key, v in REFERENCE["datasets"][case["data"]].items()}
    vector = ["component"] * (case["data"] == "vector")
    obs = xr.DataArray(data["obs"], dims=["case", *vector])
    fcst = xr.DataArray(data["fcst"], dims=["case", "member", *vector])
    options = dict(case.get("options", {}))
    if vector:
        options["vector_dims"] = "component"
    for key in case.get("use", []):
        by_member = key == "member_weights"
        options[key] = xr.DataArray(data[key], dims=["case", "member"]) if by_member else data[key]
    weight = case.get("weight")
    return obs, fcst, [getattr(xw.weights, weight[0])(*weight[1:])] if weight else [], options


def test_no_case_is_lost():
    assert len(REFERENCE["cases"]) == 224


@pytest.mark.parametrize("chunked", [False, True], ids=["in memory", "chunked"])
@pytest.mark.parametrize("score", sorted({case["score"] for case in REFERENCE["cases"]}))
@pytest.mark.parametrize(
    "engine", ["numpy", "numba"], indirect=True
)  # Both, among the quick tests.
def test_reference_cases(engine, score, chunked):
    for case in (case for case in REFERENCE["cases"] if case["score"] == score):
        obs, fcst, weight, options = arguments(case)
        if chunked:
            obs, fcst = obs.chunk(case=4), fcst.chunk(dict.fromkeys(fcst.dims, 3))
        result = getattr(xw, score)(obs, fcst, *weight, **options)
        assert (result.chunks is not None) == chunked
        expected = np.array(case["expected"], float)
        np.testing.assert_allclose(result, expected, rtol=1e-9, atol=1e-10, err_msg=str(case))
