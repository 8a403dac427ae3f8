"""The chunks of an opened archive suit how it is stored."""

import collections

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwscore as xw
from tests.io.grib.messages import MEMBER, message, write
from xwscore.io import chunks, lazy


@pytest.fixture
def decodes(tmp_path_factory, monkeypatch):
    """How often each stored chunk has been decoded, with no cache to make up for bad chunks."""
    log = tmp_path_factory.mktemp("log") / "decodes"
    log.touch()
    monkeypatch.setenv("XWSCORE_DECODE_LOG", str(log))
    monkeypatch.setattr(chunks, "CACHE_BYTES", 0)
    return lambda: collections.Counter(log.read_text().splitlines())


@pytest.mark.parametrize("stored", [(1, 96, 96), (5, 96, 96), (28, 16, 32)])
def test_files_of_unequal_length(tmp_path, monkeypatch, decodes, stored):
    """The stored chunks are large enough to be decoded one by one, and not in groups."""
    monkeypatch.setattr(lazy, "BLOCK_BYTES", 600_000)
    days = pd.date_range("2023-01-01", "2023-04-30")
    labels = {"time": days, "lat": np.arange(96) / 2, "lon": np.arange(96.0)}
    obs = xr.DataArray(np.arange(120.0 * 96 * 96).reshape(120, 96, 96), labels, name="t")
    for month, one in obs.groupby("time.month"):
        encoding = {"t": {"zlib": True, "complevel": 1, "chunksizes": stored}}
        one.to_netcdf(tmp_path / f"{month}.nc", encoding=encoding)
    opened = xw.open_observations(tmp_path).t
    assert opened.data.npartitions > 8
    np.testing.assert_array_equal(opened, obs)
    assert set(decodes().values()) == {1}


def test_members_whose_stored_chunks_are_too_large_to_read_together(tmp_path, monkeypatch, decodes):
    monkeypatch.setattr(lazy, "BLOCK_BYTES", 2000)
    monkeypatch.setattr(lazy, "LARGEST_BLOCK_BYTES", 4000)
    labels = {"init": pd.date_range("2024", periods=15), "lead": pd.to_timedelta([1, 2], "D")}
    labels |= {"member": range(6), "lat": np.arange(4.0), "lon": np.arange(4.0)}
    fcst = xr.DataArray(np.random.default_rng(0).random((15, 2, 6, 4, 4)), labels, name="t")
    fcst.to_netcdf(
        tmp_path / "f.nc", encoding={"t": {"zlib": True, "chunksizes": (10, 1, 1, 4, 4)}}
    )
    opened = xw.open_forecasts(tmp_path).t
    assert opened.chunksizes["member"] == (6,) and 8 * np.prod(opened.data.chunksize) <= 4000
    np.testing.assert_array_equal(opened, fcst)
    assert set(decodes().values()) == {1}


def test_small_files_share_a_chunk(tmp_path, monkeypatch):
    for day in range(12):
        write(tmp_path / f"{day}.grib2", message(day, **MEMBER, dataDate=20240101 + day))
    assert xw.open_forecasts(tmp_path).t2m.chunksizes["init"] == (1,) * 12
    monkeypatch.setattr(lazy, "_FEW_CHUNKS", 3)
    fcst = xw.open_forecasts(tmp_path).t2m
    assert fcst.chunksizes["init"] == (4, 4, 4)
    np.testing.assert_array_equal(fcst[:, 0, 0, 0, 0], range(12))


def test_stations_from_grib_decode_each_message_once(tmp_path, decodes):
    made = [
        message(np.arange(6) + number, **MEMBER | {"step": step}, number=number)
        for step in (6, 12)
        for number in range(3)
    ]
    fcst = xw.open_forecasts(write(tmp_path / "f.grib2", *made)).t2m
    assert not decodes()
    places = {"lat": ("station", [50.0, 49, 49.5]), "lon": ("station", [2.0, 0, 0.5])}
    at = xw.at_stations(fcst, xr.Dataset(coords=places), method="linear")
    np.testing.assert_allclose(at.mean("member").transpose(..., "station")[0], [[3, 4, 3]] * 2)
    assert list(decodes().values()) == [1] * 6


def test_changing_a_coordinate_does_not_reach_the_next_dataset(shared):
    pytest.importorskip("eccodes")
    path = shared / "data/centres/earthkit/O32_global.grib2"
    xw.open_forecasts(path).longitude.values[:] -= 180
    assert xw.open_forecasts(path).longitude.min() == 0
