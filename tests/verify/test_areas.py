"""The areas of cells on every kind of grid, and regions."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import xwscore as xw
from tests.grids import octahedral
from xwscore.verify.areas import cell_areas, doubt_on_areas, with_cell_areas


def shares(weights):
    return np.asarray(weights / weights.sum())


def regular(lat, lon):
    return xr.DataArray(np.zeros((len(lat), len(lon))), {"lat": lat, "lon": lon})


@given(st.integers(0, 99), st.booleans(), st.sampled_from([1, 0.6]))
def test_a_stacked_grid_keeps_its_weights(seed, indexed, kept):
    grid = regular(np.arange(-85.0, 90, 10), np.arange(-30.0, 60, 5))
    flat = grid.stack(point=("lon", "lat"))
    flat = flat if indexed else flat.reset_index("point")
    flat = flat[np.random.default_rng(seed).permutation(flat.size)[: int(kept * flat.size)]]
    assert_allclose(xw.area_weights(flat), np.cos(np.radians(flat.lat)))


def test_a_stacked_curvilinear_grid():
    y, x = np.mgrid[:4, :5]
    coords = {"lat": (("y", "x"), 50 + 5 * y + x), "lon": (("y", "x"), 7.0 * x)}
    grid = xr.DataArray(np.zeros((4, 5)), coords, ("y", "x"))
    assert_allclose(xw.area_weights(grid.stack(point=("y", "x"))).unstack(), xw.area_weights(grid))


def test_a_reduced_gaussian_grid_and_a_part_of_one():
    exact = octahedral(24)
    assert_allclose(shares(xw.area_weights(exact)), exact, rtol=1e-9)
    europe = exact[(exact.latitude > 35) & (exact.latitude < 70) & (exact.longitude < 45)]
    assert_allclose(shares(xw.area_weights(europe)), shares(europe), rtol=1e-3)


def test_a_real_octahedral_grid(shared):
    pytest.importorskip("eccodes")
    data = xw.open_observations(shared / "data/centres/earthkit/O32_global.grib2")
    assert_allclose(shares(xw.area_weights(data)), octahedral(32), rtol=1e-9)


def test_rows_of_different_lengths():
    counts = np.array([8, 8, 4])
    lat = np.repeat([0.0, 40, 80], counts)
    lon = np.concatenate([np.arange(n) * 360 / n for n in counts])
    points = xr.Dataset(coords={"lat": ("values", lat), "lon": ("values", lon)})
    expected = np.cos(np.radians(lat)) / np.repeat(counts, counts)
    assert_allclose(shares(xw.area_weights(points)), shares(expected))


@pytest.mark.parametrize("decimals", [0, 1, 4])
def test_scattered_points_are_told_and_stations_are_not(decimals):
    rng = np.random.default_rng(0)
    places = {"lat": rng.uniform(-60, 70, 2000), "lon": rng.uniform(0, 360, 2000)}
    cells = xr.Dataset(coords={n: ("ncells", one.round(decimals)) for n, one in places.items()})
    with pytest.warns(UserWarning, match="cannot be known.*'cell_area'.*'station'"):
        assert (xw.area_weights(cells) == 1).all()
    assert cell_areas(cells) is None
    assert "cannot be known" in doubt_on_areas(cells)
    assert (xw.area_weights(cells.rename(ncells="station")) == 1).all()
    areas = rng.random(2000)
    stated = xw.area_weights(cells.assign_coords(cell_area=("ncells", areas)))
    assert_allclose(shares(stated), shares(areas))


def test_stations_on_a_lattice_are_no_grid():
    flat = regular([0.0, 30, 60], [0.0, 1, 2]).stack(station=("lat", "lon")).reset_index("station")
    assert (xw.area_weights(flat) == 1).all()


def test_cell_measures():
    data = (
        regular([0.0, 60], [0.0, 1])
        .assign_attrs(cell_measures="area: areacello")
        .to_dataset(name="v")
    )
    data["areacello"] = ("lat", "lon"), [[1, 2], [4, np.nan]]
    assert_array_equal(xw.area_weights(data), [[0.25, 0.5], [1, 0]])
    assert_array_equal(xw.area_weights(data.set_coords("areacello").v), xw.area_weights(data))


def test_the_bounds_of_a_regular_grid():
    data = regular([-90.0, -30, 30, 90], [0.0, 120, 240]).to_dataset(name="v")
    edges = np.array([-90, -60, 0, 60, 90])
    data["lat_bnds"] = ("lat", "nv"), np.stack([edges[:-1], edges[1:]], -1)
    data.lat.attrs["bounds"] = "lat_bnds"
    exact = shares(np.diff(np.sin(np.radians(edges))))
    assert_allclose(shares(xw.area_weights(data)), exact)
    assert_allclose(xw.area_weights(data)[1:3], np.cos(np.radians([30, 30])))
    assert_allclose(shares(xw.area_weights(with_cell_areas(data).v)), exact)
    assert "cell_area" not in with_cell_areas(data.isel(lat=[1, 2])).coords
    data["lon_bnds"] = ("lon", "nv"), [[330, 30], [30, 180], [180, 330]]
    data.lon.attrs["bounds"] = "lon_bnds"
    assert_allclose(shares(xw.area_weights(data)), np.outer(exact, [60, 150, 150]) / 360)


def test_the_corners_of_an_unstructured_grid_come_through_a_file(tmp_path):
    # An eighth, a twelfth and a twenty-fourth of the globe, the first with a corner to spare.
    corners = {
        "clat": [[90, 0, 0, np.nan], [90, 0, 0, 0], [-90, 0, 0, 0]],
        "clon": [[0, 0, 90, np.nan], [0, 150, 180, 210], [0, 10, 20, 40]],
    }
    data = xr.Dataset(
        {"v": (("time", "ncells"), [[1.0, 2, 3]])}, {"time": [np.datetime64("2020", "ns")]}
    )
    for (name, values), role in zip(corners.items(), ("latitude", "longitude"), strict=True):
        attrs = {"standard_name": role, "units": "radian", "bounds": f"{name}_bnds"}
        data.coords[name] = "ncells", np.radians(np.nanmean(values, -1)), attrs
        data[f"{name}_bnds"] = ("ncells", "nv"), np.radians(values)
    data.to_netcdf(tmp_path / "icon.nc")
    opened = xw.open_observations(tmp_path / "icon.nc").v
    assert_allclose(opened.cell_area / (4 * np.pi * 6.371e6**2), [1 / 8, 1 / 12, 1 / 24])
    score = xw.crps(0, opened.expand_dims("member"))
    assert_allclose(xw.area_weights(score), [1, 2 / 3, 1 / 3])


@pytest.fixture
def score():
    grid = regular(np.arange(60.0, -61, -30), np.arange(0.0, 360, 45))
    return grid.copy(data=np.random.default_rng(0).random(grid.shape))


def test_regions_give_the_means_of_their_places(score):
    labels = (score.lon // 90 + 0 * score.lat).rename(lat="latitude")[:, ::-1]
    regions = {
        "globe": {},
        "pacific": {"lat": (0, 30), "lon": [135, -135]},
        "wet": score > 0.5,
        "basins": {"mask": labels, "mask_values": [0, 3], "lat": [-90, 0]},
    }
    inside = [
        score > -1,
        score.lat.isin([0, 30]) & score.lon.isin([135, 180, 225]),
        score > 0.5,
        (score.lat <= 0) & score.lon.isin([0, 45, 270, 315]),
    ]
    for area_weighted, area in ((True, np.cos(np.radians(score.lat))), (False, score.lat**0)):
        weights = xw.region_weights(score, regions, area_weighted=area_weighted)
        means = xw.summarize(score, ["lat", "lon"], weights=weights).score
        assert means.region.values.tolist() == list(regions)
        assert_allclose(means, [score.where(one).weighted(area).mean() for one in inside])


def test_regions_in_a_diagnostic(score):
    fcst = xr.concat([score - 1, score + score.lat / 30], "member")
    weights = xw.region_weights(fcst, {"north": {"lat": [10, 90]}, "south": {"lat": [-90, -10]}})
    north = {"lat": [60, 30]}
    alone = xw.spread_error(score.sel(north), fcst.sel(north), weights=xw.area_weights(score))
    assert_allclose(xw.spread_error(score, fcst, weights=weights).ratio[0], alone.ratio)


def test_regions_of_stations():
    score = xr.DataArray([1.0, 2, 4], {"station": ["007", "11", "5"]})
    assert_array_equal(xw.region_weights(score, {"two": {"stations": [7, "5"]}}), [[1, 0, 1]])
    with pytest.raises(ValueError, match="unknown station '12'"):
        xw.region_weights(score, {"one": {"stations": "12"}})


def test_a_mask_on_a_finer_grid(score):
    land = regular(np.arange(-67.5, 70, 15), np.arange(-11.25, 340, 22.5))
    land = (land + (land.lon < 30)).expand_dims(time=[np.datetime64("1979", "ns")])
    with pytest.raises(ValueError, match="method='conservative'"):
        xw.region_weights(score, {"land": land})
    weights = xw.region_weights(score, {"land": land}, method="conservative", area_weighted=False)
    assert_allclose(weights[0, 0], [1, 0, 0, 0, 0, 0, 0, 0])


@pytest.mark.parametrize(
    ("region", "message"),
    [
        ({"lats": [0, 1]}, "Did you mean 'lat'"),
        ({"lat": [0]}, r"\[south, north\]"),
        ({"lat": [0, 100]}, "-90 to 90"),
        ({"lat": [1, 2]}, "is empty"),
        ({"mask_values": [1]}, "needs its mask"),
        ({"mask": xr.DataArray(3)}, "mask_values"),
        ({"mask": xr.DataArray([1, 0], dims="month")}, "one fixed mask"),
        ([0, 30], "dict of conditions"),
    ],
)
def test_bad_regions_are_named(score, region, message):
    with pytest.raises((TypeError, ValueError), match=message):
        xw.region_weights(score, {"mine": region})


def test_cell_measures_go_along_with_a_score(tmp_path):
    cells = {"lat": ("cell", [0.0, 10, 20]), "lon": ("cell", [0.0, 5, 1])}
    data = xr.Dataset({"t": ("cell", [0.0, 1, 3], {"cell_measures": "area: a"})}, cells)
    data = data.expand_dims(time=[np.datetime64("2024-01-01")]).assign(a=("cell", [1.0, 1, 2]))
    data.to_netcdf(tmp_path / "t.nc")
    score = xw.crps(0, xw.open_observations(tmp_path / "t.nc").t.expand_dims("member"))
    assert xw.summarize(score, "cell", weights=xw.area_weights(score)).score == 1.75
