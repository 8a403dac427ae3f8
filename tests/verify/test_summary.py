"""Weighted means and their counts."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xwscore as xw
from tests.archives import DAY
from tests.helpers import no_compute


def test_many_float32_ones():
    ones = xr.DataArray(np.broadcast_to(np.float32(1), 2**25), dims="case")
    result = xw.summarize(ones, "case")
    assert (result.score, result.n_scored) == (1, 2**25)


def test_weights_are_normalised_over_the_scored_cases():
    score = xr.DataArray([1.0, np.nan, 1.0], {"lat": [0, 30, 60]})
    result = xw.summarize(score, "lat", weights=xw.area_weights(score))
    assert (result.score, result.n_scored, result.n_missing) == (1, 2, 1)


def test_weights_on_float32_labels_in_another_order():
    lat = np.array([0, 0.1, 0.2, 0.3])
    weights = xr.DataArray([1, 2, 3, 4], {"lat": lat.astype(np.float32)})[::-1]
    result = xw.summarize(xr.DataArray([4.0, 3, 2, 1], {"lat": lat}), "lat", weights=weights)
    assert (result.score, result.n_scored) == (2, 4)


def test_grouped_by_the_valid_month():
    days = pd.date_range("2021-01-31", periods=3)
    fcst = xr.DataArray([[0.0]], {"init": days[:1], "lead": [2 * DAY]})
    obs = xw.match(xr.DataArray([1.0, 2, 3], {"time": days}), fcst)
    result = xw.summarize(obs, ["init", "lead"], by=obs.valid_time.dt.month)
    assert result.score.to_series().to_dict() == {2: 3}


@given(st.integers(0, 1000), st.booleans())
def test_against_loops(seed, lazy):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((3, 8)) < 0.3, np.nan, rng.normal(size=(3, 8)))
    weights, groups = rng.integers(0, 3, 8), rng.integers(0, 2, 8)
    score = xr.DataArray(values, dims=("lead", "x"))
    with no_compute():
        result = xw.summarize(
            score.chunk(x=3) if lazy else score,
            "x",
            weights=xr.DataArray(weights, dims="x"),
            by=xr.DataArray(groups, dims="x", name="zone"),
        )
    result = result.compute()
    for lead, row in enumerate(values):
        for zone in set(groups):
            inside = (groups == zone) & (weights > 0)
            scored = inside & ~np.isnan(row)
            mean = np.average(row[scored], weights=weights[scored]) if scored.any() else np.nan
            found = result.isel(lead=lead).sel(zone=zone)
            np.testing.assert_allclose(found.score, mean)
            assert (found.n_scored, found.n_missing) == (scored.sum(), (inside & ~scored).sum())


def test_cell_areas_of_a_curvilinear_grid():
    lat, lon = np.meshgrid(np.arange(0.0, 70), np.arange(10.0), indexing="ij")
    field = xr.Dataset(coords={"lat": (("y", "x"), lat), "lon": (("y", "x"), lon)})
    np.testing.assert_allclose(xw.area_weights(field), np.cos(np.radians(lat)), rtol=1e-3)


def test_bad_weights():
    score = xr.DataArray([1.0, 2.0], dims="x")
    with pytest.raises(ValueError, match="not negative"):
        xw.summarize(score, "x", weights=-score)
    with pytest.raises(ValueError, match="need a latitude"):
        xw.area_weights(score)
