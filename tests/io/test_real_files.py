"""Unchanged files from other projects, with scores from R."""

import shutil

import numpy as np
import pytest
import xarray as xr

import xwscore as xw
from tests.archives import assert_close, brute_crps, call

AREA_WEIGHTED = {
    "crps": [1.057545, 1.329348, 1.175476],
    "frost": [0.023888, 0.185581, 0.211164],
    "twcrps": [0.237672, 0.474914, 0.510566],
    "owcrps": [0.688880, 0.943303, 0.920563],
}
PLAIN = {
    "crps": [1.057357, 1.327705, 1.177165],
    "frost": [0.027111, 0.207457, 0.231752],
    "twcrps": [0.263382, 0.517474, 0.545230],
    "owcrps": [0.702259, 0.992794, 0.956483],
}
FIELDS = {
    "es": [45.04647, 56.23907, 50.73980],
    "twes": [23.66428, 37.22341, 37.82932],
    "vs": [262201.4, 408969.1, 327899.9],
}


def test_the_command_on_seas5(shared, tmp_path, capsys):
    folder, output = shared / "data/seas5", tmp_path / "scores.nc"
    status, text = call(
        *(capsys, "score", folder / "forecasts/*.nc", "--obs", folder / "era5.nc"),
        *("--variable", "tas", "--obs-variable", "t2m", "--score", "crps", "--score", "twcrps"),
        *("--below", "273.15,280", "--mean-over", "lat,lon", "--output", output),
    )
    assert status == 0
    expected = np.array([AREA_WEIGHTED[name] for name in ("crps", "frost", "twcrps")]).T
    scores = xr.load_dataset(output).mean("init")
    np.testing.assert_allclose(np.c_[scores.tas_crps, scores.tas_twcrps], expected, atol=1e-6)
    rows = [line.split() for line in text.splitlines()]
    printed = [row[2:] for row in rows if len(row) == 5 and row[1] == "days"]
    np.testing.assert_allclose(np.array(printed, float), expected, atol=1e-6)


@pytest.mark.parametrize(("weighted", "expected"), [(True, AREA_WEIGHTED), (False, PLAIN)])
def test_every_mean_of_seas5(shared, run, weighted, expected):
    cold, field = {"weight": {"below": 280}}, {"vector_dims": ["lat", "lon"]}
    scores = run(
        {
            "forecasts": shared / "data/seas5/forecasts",
            "observations": shared / "data/seas5/era5.nc",
            "variables": [{"name": "tas", "obs_name": "t2m"}],
            "mean_over": ["init", "lat", "lon"],
            "area_weighted": weighted,
            "scores": [
                "crps",
                {"score": "twcrps", "name": "frost", "weight": {"below": 273.15}},
                *({"score": name, **cold} for name in ("twcrps", "owcrps")),
                *({"score": name, **field} for name in ("es", "vs") if not weighted),
                {"score": "twes", **cold, **field},
            ],
        }
    )
    for name, means in expected.items():
        np.testing.assert_allclose(scores[f"tas_{name}"], means, atol=1e-6)
    for name in ["twes"] if weighted else FIELDS:
        np.testing.assert_allclose(scores[f"tas_{name}"], FIELDS[name], rtol=1e-6)
    assert scores.tas_owcrps_n_missing.sum() == 12_311


def test_rmm1(shared, run):
    paths = shared / "data/rmm1/GMAO-GEOS-V2p1.RMM1.nc"
    job = {
        "forecasts": {"paths": paths},
        "observations": shared / "data/rmm1/RMM1.observed*.nc",
        "variables": [{"name": "RMM1", "obs_name": "rmm1"}],
        "scores": ["crps"],
        "mean_over": "init",
    }
    with pytest.raises(ValueError, match="12 hours"):
        xw.match(xw.open_observations(job["observations"]), xw.open_forecasts(paths))
    with pytest.raises(ValueError, match=r"12 hours.*lead_offset"):
        run(job)
    job["forecasts"]["lead_offset"] = "-0.5 days"
    np.testing.assert_allclose(run(job).RMM1_crps[[0, 9, 44]], [0.3558, 0.5103, 0.8125], atol=5e-5)


def test_nmme(shared, run):
    paths = [shared / f"data/nmme/{name}.PRCP.nc" for name in ("CCSM4", "UCSB")]
    fcst, obs = xw.open_forecasts(paths[0]).prec, xw.open_observations(paths[1]).prcp
    matched = xw.match(obs, fcst, method="linear").compute()
    assert matched.notnull().any(["lead", "Y", "X"]).sum() == 30
    # The files hold one observation for each start, in the same order.
    raw = xr.load_dataset(paths[1], decode_times=False).prcp[0].interp(Y=fcst.Y, X=fcst.X)
    np.testing.assert_allclose(matched[:, 0], raw, rtol=1e-5)
    variable = {"name": "prec", "obs_name": "prcp", "obs_scale": 1}
    job = {"forecasts": paths[0], "observations": paths[1], "variables": [variable]}
    scores = run({**job, "scores": ["crps"], "method": "linear"})
    assert_close(scores.prec_crps, brute_crps(matched, fcst.astype(float)), rtol=1e-5)


def test_ecmwf_seasonal(shared):
    paths = sorted((shared / "data/ecmwf-seasonal").glob("*.nc"))
    fcst = xw.open_forecasts(paths[2:], init_from_name="%Y%m%d").t2m
    for one, path in zip(fcst, paths[2:], strict=True):
        raw = xr.load_dataset(path).t2m
        one = one.dropna("lead", how="all")
        np.testing.assert_array_equal(one.init + one.lead, raw.time)
        np.testing.assert_array_equal(one, raw.transpose("time", "number", ...))
    with pytest.raises(ValueError, match=r"20181001.* differs"):
        xw.open_forecasts(paths, init_from_name="%Y%m%d")


def test_grib(shared, tmp_path, run):
    pytest.importorskip("cfgrib")
    folder = shutil.copytree(shared / "data/grib", tmp_path / "grib", copy_function=shutil.copyfile)
    folder.chmod(0o755)
    before = sorted(folder.iterdir())
    levels = xw.open_forecasts(folder / "era5-levels-members.grib")
    assert levels.sizes["member"] == 10 and np.isfinite(levels.t[0]).all()
    lagged = xw.open_forecasts(folder / "forecast_monthly_ukmo.grib").t2m.compute()
    assert 0.95 < lagged.isnull().mean() < 0.97
    times = np.unique(lagged.init + lagged.lead)
    obs = xr.full_like(lagged[0, 0, 0], 280).reset_coords(drop=True).expand_dims(time=times)
    obs.to_netcdf(tmp_path / "obs.nc")
    job = {"forecasts": folder / "forecast_monthly_ukmo.grib", "observations": tmp_path / "obs.nc"}
    scores = run({**job, "scores": ["crps"], "skipna": True}).t2m_crps
    assert (scores.notnull() == lagged.notnull().any("member")).all()
    assert_close(scores, xw.crps(280.0, lagged, skipna=True), rtol=1e-5)
    assert sorted(folder.iterdir()) == before
