"""A forecast has no skill against itself, whatever else its two jobs differ in."""

import sys

import pytest

import xwscore as xw
from tests.report.pages import Page
from xwscore.report import write_report


def _above(file):
    weight = {"above": {"file": file, "variable": "q"}}
    return {"scores": [{"score": "twcrps", "weight": weight}]}


def _box(south, north):
    return {"regions": {"europe": {"lat": [south, north]}}}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unlike")
    obs, fcst = (one[["pr"]].isel(lon=[0, 1]) for one in xw.tutorial.synthetic(starts=6, members=3))
    obs = obs.sel(time="2021")
    fcst.isel(lead=[0]).to_netcdf(folder / "fcst.nc")
    for name, data in {
        "obs": obs,
        "copy": obs,
        "doubled": obs.copy(data={"pr": 2 * obs.pr}),
    }.items():
        data.to_netcdf(folder / f"{name}.nc")
    for name, level in {"a": 0.99, "b": 0.8}.items():
        (folder / name).mkdir()
        obs.pr.quantile(level, "time").drop_vars("quantile").rename("q").to_netcdf(
            folder / name / "q.nc"
        )
    return folder


@pytest.mark.parametrize(
    ("ours", "theirs", "reason"),
    [
        ({}, {"observations": "doubled.nc"}, "it was scored against other observations"),
        (_box(37, 45.5), _box(52, 60.5), "its region 'europe' covers other places"),
        (_above("a/q.nc"), _above("b/q.nc"), "its thresholds have other values"),
        ({}, {"observations": "copy.nc"}, None),
    ],
)
def test_unlike_scores_are_left_out(folder, run, monkeypatch, ours, theirs, reason):
    monkeypatch.chdir(folder)
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    job = {"forecasts": "fcst.nc", "observations": "obs.nc", "mean_over": ["lat", "lon"]}
    job["scores"] = ["crps"]
    page = Page(write_report(run(job | ours), "report.html", reference=run(job | theirs)))
    if reason is None:
        assert [cell[-5:] for cells in page.card.values() for cell in cells] == ["+0.0%"]
    else:
        assert f"is not compared: {reason}" in page.text
        assert "The forecast against the reference" not in page.tables
