"""Dimensions that would cross, members along several dimensions, and trees."""

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xwscore as xw
from tests.helpers import members, no_compute
from xwscore.labels.apply import Argument, apply_kernel
from xwscore.weights import above


@pytest.mark.parametrize(("ours", "theirs"), [("time", "dim_0"), ("station", "site")])
@pytest.mark.parametrize("function", ["crps", "logs", "spread_error"])
def test_one_axis_under_two_names_warns(ours, theirs, function):
    fcst = xr.DataArray([[-1.0, 0, 1], [9, 10, 11]], dims=(ours, "member"))
    obs = xr.DataArray([0.0, 10], dims=theirs)
    with pytest.warns(UserWarning, match=f"obs has the dimension '{theirs}' and fcst has '{ours}'"):
        getattr(xw, function)(obs, fcst)
    with pytest.warns(UserWarning, match="every forecast along the one"):
        xw.crps(obs, xw.dist.Normal(fcst.mean("member"), 1))
    assert xw.crps(obs.rename({theirs: ours}), fcst).mean() == pytest.approx(2 / 9)
    assert xw.crps(obs.broadcast_like(fcst[ours]), fcst).shape == (2, 2)


def test_leads_in_hours_warn_as_timedeltas_do():
    obs = xr.DataArray([0.0, 10, 20], {"time": pd.date_range("2022", periods=3, freq="12h")})
    coords = {"time": obs.time[:2], "step": ("step", [0, 12], {"units": "hours"})}
    fcst = xr.DataArray([[0.0, 10], [10, 20]], coords).expand_dims("member")
    with pytest.warns(UserWarning, match=r"every lead is scored against.*xwscore.match"):
        xw.crps(obs, fcst)
    assert (xw.crps(xw.match(obs, fcst), fcst) == 0).all()
    assert xw.crps(obs.rename(time="valid_time"), fcst.rename(time="valid_time")).max() == 10


@pytest.fixture
def models():
    """Observations, and forecasts by two models of three members."""
    rng = np.random.default_rng(0)
    coords = {"model": ["a", "b"], "case": np.arange(4), "member": [1, 2, 3]}
    fcst = xr.DataArray(rng.normal(size=(2, 4, 3)), coords)
    return xr.DataArray(rng.normal(size=4), {"case": fcst.case}), fcst


@pytest.mark.parametrize(
    "call",
    [
        lambda *both, **k: xw.crps(*both, fair=True, **k),
        lambda *both, **k: xw.twes(*both, above(0), vector_dims="case", **k),
        lambda *both, **k: xw.brier(*both, above(0), **k),
        lambda *both, **k: xw.quantile_score(*both, 0.3, **k),
        lambda *both, **k: xw.spread_error(*both, **k).to_dataarray(),
    ],
)
def test_several_member_dimensions_are_pooled(models, call):
    obs, fcst = models
    by_hand = xr.concat(list(fcst.drop_vars(["model", "member"])), "member")
    with no_compute():
        lazy = call(obs, fcst.chunk(model=1), member_dim=["model", "member"])
    assert_allclose(lazy, call(obs, by_hand))
    assert_allclose(call(obs, fcst, member_dim=["member"]), call(obs, fcst))


def test_pooled_members_take_weights_by_label(models):
    obs, fcst = models
    only_b = xr.DataArray([1, 0], {"model": ["b", "a"]})
    data = [array.to_dataset(name="v") for array in models]
    score = xw.crps(*data, member_dim=["member", "model"], member_weights=only_b)
    assert_allclose(score.v, xw.crps(obs, fcst.sel(model="b")))
    with pytest.raises(ValueError, match="obs has 2 members along 'model'"):
        xw.crps(fcst.isel(member=0), fcst, member_dim=["model", "member"])
    with pytest.raises(ValueError, match="member_dim names 'run'"):
        xw.crps(obs, fcst, member_dim=["run", "member"])


def test_chains_of_draws_warn_until_member_dim_settles_them(models):
    obs, fcst = models[0], models[1].rename(model="chain", member="draw")
    with pytest.warns(UserWarning, match=r"2 chains.*member_dim=\['chain', 'draw'\]"):
        apart = xw.crps(obs, fcst)
    assert_allclose(xw.crps(obs, fcst, member_dim="draw"), apart)
    assert xw.crps(obs, fcst, member_dim=["chain", "draw"]).dims == ("case",)


def test_a_tree_goes_node_by_node(models):
    obs, fcst = models[0].to_dataset(name="v"), models[1].to_dataset(name="v")
    tree = xr.DataTree.from_dict({"a": fcst.sel(model="a"), "more/b": fcst.sel(model="b")[["v"]]})
    doubled = xr.DataTree.from_dict({"/": obs, "more": 2 * obs})
    matched = xw.match(doubled, tree)
    assert_allclose(matched["a"].v, obs.v)
    assert_allclose(matched["more/b"].v, 2 * obs.v)
    assert_allclose(xw.match(obs, fcst=tree)["more/b"].v, obs.v)
    assert_allclose(xw.crps(matched, tree)["more/b"].v, xw.crps(2 * obs, fcst.sel(model="b")).v)
    with pytest.raises(ValueError, match="obs has no data at the node 'more/b'"):
        xw.match(xr.DataTree.from_dict({"a": obs}), tree)


@pytest.mark.parametrize("value", [[1.0], [[1], [1, 2]], {"a": 1}, "1", pd.Series([1.0]), None])
def test_other_containers_are_refused(value):
    with pytest.raises(TypeError, match=f"obs is of type {type(value).__name__}"):
        xw.crps(value, members([1, 2]))
    with pytest.raises(TypeError, match=f"fcst is of type {type(value).__name__}"):
        xw.crps(1.0, value)


def test_polars_is_refused_as_pandas_is():
    polars = pytest.importorskip("polars")
    with pytest.raises(TypeError, match="obs is of type Series"):
        xw.crps(polars.Series([1.0]), polars.DataFrame([[1.0]]))


def test_probabilities_are_pointed_to_the_binomial():
    chance = xr.DataArray([0.7], dims="case")
    with pytest.raises(ValueError, match=r"xwscore\.dist\.Binomial\(1, p\)"):
        xw.brier(1, chance, 0.5)
    assert_allclose(xw.brier(1, xw.dist.Binomial(1, chance), 0.5), 0.09)


def test_a_lazy_kernel_gets_each_chunk_without_a_copy():
    values = np.zeros((4, 3))
    chunks = dask.array.map_blocks(lambda: values, chunks=((4,), (3,)), meta=values[:0])

    def is_the_chunk(block, execution):
        return np.full(len(block), np.shares_memory(block, values))

    argument = Argument("fcst", xr.DataArray(chunks, dims=("case", "member")), ("member",))
    assert apply_kernel(is_the_chunk, [argument], dtype=bool).compute(scheduler="sync").all()


def test_pair_weights_at_an_odd_address(engine):
    odd = np.zeros(73, "u1")[1:].view("f8").reshape(3, 3)
    odd[:] = 1
    fcst = xr.DataArray(np.arange(12.0).reshape(4, 3), dims=("member", "d"))
    score = xw.vs(fcst[0] * 2, fcst, vector_dims="d", pair_weights=odd)
    assert_allclose(score, xw.vs(fcst[0] * 2, fcst, vector_dims="d"))
