"""The figures that Allen (2024) prints, and those that R scoringRules gives on SEAS5."""

import numpy as np
import pytest
import xarray as xr
from distributed import Client
from numpy.testing import assert_allclose

import xwscore as xw
from xwscore.weights import above, below, custom, norm_cdf, outside


def assert_printed(found, printed):
    """To the digits shown, and exactly where a bare 0 is."""
    for value, text in zip(np.ravel(found), printed.split(), strict=True):
        digits = len(text.partition(".")[2])
        assert value == 0 if text == "0" else f"{value:.{digits}f}" == text, (found.values, printed)


@pytest.fixture(params=[False, True], ids=["in memory", "chunked"])
def paper(request, shared, engine):
    def read(name):
        data = xr.load_dataset(shared / "paper" / f"{name}.nc")
        halves = {dim: size // 2 for dim, size in data.sizes.items()}
        return data.chunk(halves) if request.param else data

    return read


@pytest.mark.slow
def test_examples(paper):
    data = paper("examples")
    pair = data.obs, data.fcst
    assert_printed(xw.crps(*pair), "0.275 1.230 0.246 0.764 1.355")
    assert_printed(xw.owcrps(*pair, above(0)), "0 0 0 0.306 0.809")
    assert_printed(xw.twcrps(*pair, above(0)), "0.120 0.115 0.119 0.645 1.235")
    assert_printed(xw.owcrps(*pair, norm_cdf(0, 1)), "0.2002 0.0703 0.1868 0.3524 0.8788")
    assert_printed(xw.twcrps(*pair, norm_cdf(0, 1)), "0.135 0.263 0.123 0.528 1.082")
    assert_printed(xw.twes(*pair, above(0), vector_dims="case"), "1.34")
    weight = norm_cdf(data.owes_mean, data.owes_std)
    assert_printed(xw.owes(*pair, weight, vector_dims="case"), "0.0418")
    weight = norm_cdf(data.twes_mean, data.twes_std)
    assert_printed(xw.twes(*pair, weight, vector_dims="case"), "1.48")


@pytest.mark.slow
def test_gdp(paper):
    data = paper("gdp")
    pair = data.obs, data.fcst
    assert_printed(xw.crps(*pair), "3.454 1.322 1.711 0.719")
    assert_printed(xw.logs(*pair), "4.05 2.25 2.51 1.96")
    assert_printed(xw.owcrps(*pair, below(0)), "0.653 0 0 0")
    assert_printed(xw.twcrps(*pair, below(0)), "1.8714 0.0303 0.0501 0.0586")
    assert_printed(xw.clogs(*pair, below(0), censored=False), "1.97 0 0 0")
    assert_printed(xw.clogs(*pair, below(0)), "4.049 0.210 0.258 0.278")
    assert_printed(xw.owcrps(*pair, outside(0, 9)), "0.739 0 0 0")
    assert_printed(xw.twcrps(*pair, outside(0, 9)), "1.8715 0.0306 0.0504 0.0592")
    half = data.isel(quarter=slice(2))
    for score, printed in ((xw.twes, "1.77"), (xw.twvs, "2.62"), (xw.twmmds, "0.242")):
        assert_printed(score(half.obs, half.fcst, below(0), vector_dims="quarter"), printed)


def test_innsbruck(paper):
    data = paper("innsbruck")
    pair = data.obs, data.fcst
    assert_printed(xw.crps(*pair).mean(), "1.321")
    assert_printed(xw.twcrps(*pair, above(30**0.5)).mean(), "0.0774")
    assert_printed(xw.twcrps(*pair, norm_cdf(30**0.5, 1)).mean(), "0.1079")


@pytest.mark.slow
@pytest.mark.parametrize("processes", [False, True], ids=["threads", "cluster of processes"])
def test_seas5_table(shared, processes):
    pytest.importorskip("numba")
    with xr.open_dataset(shared / "data/seas5/paired.nc", chunks={}) as whole:
        data = whole.chunk(init=2)
        pair, grid = (data.obs, data.fcst), ["lat", "lon"]
        with xw.set_options(engine="numba"):
            scores = xr.Dataset(
                {
                    "crps": xw.crps(*pair),
                    "twcrps": xw.twcrps(*pair, below([273.15, 280])),
                    "custom": xw.twcrps(*pair, custom(weight=lambda z: z < 280)),
                    "owcrps": xw.owcrps(*pair, below(280)),
                    "es": xw.es(*pair, vector_dims=grid),
                    "twes": xw.twes(*pair, below(280), vector_dims=grid),
                    "vs": xw.vs(*pair, vector_dims=grid),
                }
            )
        if processes:
            local = {"host": "127.0.0.1", "dashboard_address": None}
            with Client(n_workers=2, threads_per_worker=1, **local):
                scores = scores.compute()
        else:
            scores = scores.compute(scheduler="threads")
    scores = scores.astype(float)
    plain = scores.mean(["init", *grid])
    maps = scores.drop_vars(["es", "twes", "vs"])
    area = maps.weighted(np.cos(np.deg2rad(scores.lat))).mean(["init", *grid])
    table = [
        (plain.crps, [1.057357, 1.327705, 1.177165]),
        (area.crps, [1.057545, 1.329348, 1.175476]),
        (plain.twcrps.sel(threshold=273.15), [0.027111, 0.207457, 0.231752]),
        (area.twcrps.sel(threshold=273.15), [0.023888, 0.185581, 0.211164]),
        (plain.twcrps.sel(threshold=280), [0.263382, 0.517474, 0.545230]),
        (area.twcrps.sel(threshold=280), [0.237672, 0.474914, 0.510566]),
        (plain.custom, [0.263382, 0.517474, 0.545230]),
        (area.custom, [0.237672, 0.474914, 0.510566]),
        (plain.owcrps, [0.702259, 0.992794, 0.956483]),
        (area.owcrps, [0.688880, 0.943303, 0.920563]),
        (plain.es, [45.04647, 56.23907, 50.73980]),
        (plain.twes, [23.66428, 37.22341, 37.82932]),
        (plain.vs, [262201.4, 408969.1, 327899.9]),
    ]
    for found, expected in table:
        assert_allclose(found, expected, rtol=3e-7, atol=5e-7, err_msg=found.name)
    assert scores.owcrps.isnull().sum() == 12_311
