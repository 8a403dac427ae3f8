"""Fields on other grids. Area means are checked against sums over cells, written out."""

import dask.array
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import xwscore as xw
from tests.grids import octahedral
from tests.helpers import no_compute
from xwscore.labels.matching.space import horizontal_steps
from xwscore.prepare.regridding import regular_grid


def random_field(lat, lon, seed=0):
    values = np.random.default_rng(seed).gamma(0.5, 4, (len(lat), len(lon)))
    return xr.DataArray(values, {"lat": lat, "lon": lon}, ("lat", "lon"))


def conservative(data, target):
    return xw.regrid(data, target, method="conservative")


@st.composite
def global_grids(draw):
    """A field on the whole globe, and the half steps of its rows and columns."""
    rows, columns = draw(st.integers(2, 13)), draw(st.integers(3, 17))
    on_poles = draw(st.booleans())
    lat = np.linspace(-90, 90, rows + 1)
    lat = lat if on_poles else (lat[1:] + lat[:-1]) / 2
    lon = draw(st.sampled_from([0, -180, 0.3, 170])) + np.arange(columns) * 360 / columns
    lon = lon % 360 if draw(st.booleans()) else lon
    field = random_field(lat[:: draw(st.sampled_from([1, -1]))], lon, draw(st.integers(0, 9)))
    return field, 90 / rows, 180 / columns


def area_mean(field, half):
    top, bottom = (np.radians(np.clip(field.lat + side * half, -90, 90)) for side in (1, -1))
    return float(field.weighted(np.sin(top) - np.sin(bottom)).mean())


@given(global_grids(), global_grids())
def test_the_area_mean_is_kept(old, new):
    result = conservative(old[0], new[0])
    assert not result.isnull().any()
    assert area_mean(result, new[1]) == pytest.approx(area_mean(old[0], old[1]), rel=1e-9)


@given(global_grids(), global_grids())
def test_each_cell_is_the_mean_of_what_it_overlaps(old, new):
    field = old[0].where(old[0] < 3)
    lat, lon = field.lat.values, field.lon.values
    expected = np.empty(new[0].shape)
    for i, j in np.ndindex(expected.shape):
        y, x = new[0].lat.values[i], new[0].lon.values[j]
        top, bottom = min(y + new[1], 90), max(y - new[1], -90)
        sines = [np.sin(np.radians(np.clip(lat + s * old[1], bottom, top))) for s in (1, -1)]
        apart = (lon - x + 180) % 360 - 180
        ends = [np.clip(apart + s * old[2], -new[2], new[2]) for s in (1, -1)]
        areas = np.outer(sines[0] - sines[1], ends[0] - ends[1])
        held = areas[field.notnull().values].sum()
        enough = held >= (0.5 - 1e-6) * areas.sum()
        expected[i, j] = np.nansum(areas * field.values) / held if enough else np.nan
    assert_allclose(conservative(field, new[0]), expected, rtol=1e-9)


def test_a_region_across_the_date_line():
    field = random_field([-1.5, -0.5, 0.5, 1.5], [178.5, 179.5, -179.5, -178.5])
    target = xr.Dataset(coords={"latitude": [-1, 1], "longitude": [179, 181, 183]})
    result = conservative(field, target)
    weights = np.cos(np.radians(field.lat)) * xr.ones_like(field)
    sums = [one.coarsen(lat=2, lon=2).sum().values for one in (field * weights, weights)]
    assert_allclose(result[:, :2], sums[0] / sums[1])
    assert result[:, 2].isnull().all()
    assert result.dims == ("latitude", "longitude")


def test_a_column_at_both_0_and_360_counts_once():
    field = random_field([-45, 45], [0, 90, 180, 270])
    closed = xr.concat([field, field[:, :1].assign_coords(lon=[360])], "lon")
    target = random_field([-45, 45], [10, 130, 250])
    assert_allclose(conservative(closed, target), conservative(field, target))


def test_rounded_coordinates_leak_nothing_and_constants_stay():
    lat, lon = 40 + np.arange(12) / 10, 350 + np.arange(12) / 10
    field = random_field(lat, lon).astype(np.float32)
    field = field.where(field > 1, 0)
    rounded = field.assign_coords(lat=lat.astype(np.float32), lon=lon.astype(np.float32))
    assert_array_equal(conservative(rounded, field), field)
    result = conservative(xr.full_like(field, 273.15), field[1::3, 1::3])
    assert result.dtype == np.float32
    assert (result == np.float32(273.15)).all()


def test_no_cell_reaches_across_a_gap():
    field = random_field(np.arange(40.0, 50), np.arange(12.0))
    parted = field.drop_sel(lat=[43, 44, 45, 46], lon=[5, 6])
    assert_allclose(conservative(field, parted), parted)
    assert_allclose(conservative(parted, field), parted.reindex_like(field))


def test_a_dataset_says_what_it_leaves_out():
    field = random_field([0.0, 1], [0.0, 1])
    with pytest.warns(UserWarning, match=r"\['zonal'\] lack"):
        assert list(conservative(xr.Dataset({"v": field, "zonal": field.mean("lon")}), field)) == [
            "v"
        ]


def test_stated_bounds_count():
    field = xr.Dataset({"v": (("lat", "lon"), [[1.0, 5]] * 2)}, {"lat": [-5, 5], "lon": [0, 20]})
    field["edges"] = ("lon", "two"), [[355, 5], [5, 35]]
    field.lon.attrs["bounds"] = "edges"
    target = xr.Dataset(coords={"lat": [-5, 5], "lon": [15, 55]})
    assert_allclose(conservative(field, target).v[:, 0], 0.25 * 1 + 0.75 * 5)


def test_from_a_reduced_gaussian_grid():
    areas = octahedral(16)
    field = areas.copy(data=np.random.default_rng(0).random(areas.size))
    field += np.cos(np.radians(field.longitude)) + np.sin(np.radians(field.latitude)) ** 2
    result = conservative(field, regular_grid(30, field))
    assert result.shape == (7, 12)
    assert area_mean(result, 15) == pytest.approx(float(field.weighted(areas).mean()), rel=1e-9)
    wave = conservative(np.cos(np.radians(field.longitude)), result).sel(lat=0)
    assert_allclose(wave, np.cos(np.radians(wave.lon)) * np.sinc(1 / 12), atol=2e-3)


@pytest.mark.parametrize("method", ["nearest", "linear", "conservative"])
@pytest.mark.parametrize("chunks", [{"member": 2}, {"lat": 4, "lon": 5, "time": 1}])
def test_lazy_fields_of_any_layout(method, chunks):
    field = random_field(np.arange(-80, 81, 20), np.arange(0, 360, 30))
    factors = xr.DataArray(np.arange(6.0).reshape(2, 3), dims=("time", "member"))
    data = (field * factors).transpose("lon", "time", "lat", "member").assign_attrs(units="mm")
    target = random_field([-33, 2, 37], [-20, 25, 70])
    with no_compute():
        lazy = xw.regrid(data.chunk(chunks), target, method=method)
    assert isinstance(lazy.data, dask.array.Array)
    assert lazy.attrs == {"units": "mm"}
    expected = xw.regrid(field, target, method=method) * factors
    assert_allclose(lazy.transpose(*expected.dims), expected)


@pytest.mark.parametrize("method", ["nearest", "linear", "conservative"])
def test_a_cropped_step_needs_only_its_box(method):
    field = random_field(np.arange(-80, 81, 5), np.arange(0, 360, 5))
    target = random_field([31, 43, 55], [21, 33, 45])
    values = field.variable
    for step in horizontal_steps(field, target, method, ("", "")):
        spans, cropped = step.cropped(field.sizes)
        assert all(span.size < 10 for span in spans.values())
        values = cropped.apply(values.isel(spans))
    assert_array_equal(values, xw.regrid(field, target, method=method))


def test_match_takes_area_means_even_where_the_points_coincide():
    obs = random_field(np.arange(-3.0, 4), np.arange(9.0))
    fcst = obs[1:-1:2, 1:-1:2]
    assert_array_equal(xw.match(obs, fcst), fcst)
    means = xw.match(obs, fcst, method="conservative")
    weights = np.outer([0.5, 1, 0.5], [0.5, 1, 0.5])
    assert means.sel(lat=0, lon=3) == pytest.approx(np.average(obs[2:5, 2:5], None, weights), 1e-3)


def test_what_has_no_cells_is_told_to_interpolate():
    field = random_field(np.arange(5.0), np.arange(5.0))
    towns = xr.Dataset(coords={"lat": ("town", [1.0, 2]), "lon": ("town", [1.0, 3])})
    with pytest.raises(ValueError, match=r"stations has no such cells.*method='linear'"):
        xw.at_stations(field, towns, method="conservative")
    projected = xr.DataArray(field.values, {"y": np.arange(5.0), "x": np.arange(5.0)})
    with pytest.raises(ValueError, match="method='linear'"):
        conservative(projected, projected[::2, ::2])
    assert_array_equal(conservative(projected, projected[1:, 1:]), projected[1:, 1:])
    with pytest.raises(ValueError, match="method='linear'"):
        conservative(*(one.stack(point=["lat", "lon"]) for one in (field, field[::2, ::2])))
    with pytest.raises(ValueError, match="Give both a latitude"):
        xw.regrid(projected, field, method="linear")
    with pytest.raises(ValueError, match="method is None"):
        xw.regrid(field, field, method=None)


def test_a_regular_grid_of_a_given_step():
    globe = random_field(np.arange(-89.5, 90), np.arange(-180, 180))
    assert dict(regular_grid(1.5, globe).sizes) == {"lat": 121, "lon": 240}
    europe = random_field(np.arange(35, 41), np.r_[355:360, 0:4])
    shared = regular_grid(1.5, globe, europe)
    assert shared.lat.values.tolist() == [36, 37.5, 39]
    assert shared.lon.values.tolist() == [-4.5, -3, -1.5, 0, 1.5, 3]
    with pytest.raises(ValueError, match="smaller step"):
        regular_grid(10, europe)
