"""What the first release wrote stays readable. Never write the files in format_1 anew.

They are a job file with its inputs, the parts of two of its three starts, and its finished output.
"""

import json
import shutil
from pathlib import Path

import pytest
import xarray as xr

import xwscore as xw
from xwscore.io import files
from xwscore.report import write_report

FIXTURES = Path(__file__).parent / "format_1"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FIXTURES, tmp_path / "format_1")


def test_an_unfinished_job_resumes_and_gives_the_same_file(folder, run, monkeypatch, capsys):
    # A checkout gives files new paths and times, so here their contents stand for those.
    monkeypatch.setattr(files, "_state", Path.read_bytes)
    scores = run(folder / "job.toml", output=None, quiet=False)
    assert "2 of 3 pieces" in capsys.readouterr().err
    stored = xr.load_dataset(folder / "finished.nc", decode_timedelta=True)
    xr.testing.assert_allclose(scores[list(stored)], stored, rtol=1e-12)
    assert set(scores.attrs) >= set(stored.attrs)
    for name, variable in stored.variables.items():
        # Older releases of xarray leave the encoding of timedeltas among the attributes.
        assert scores[name].attrs.keys() >= variable.attrs.keys() - {"dtype"}


def test_a_score_file_is_reported_and_its_job_is_understood(folder, monkeypatch, capsys):
    write_report(folder / "finished.nc", folder / "report.html")
    assert "warm" in (folder / "report.html").read_text(encoding="utf-8")
    monkeypatch.chdir(folder)
    xw.run_job(json.loads(xr.load_dataset("finished.nc").xwscore_job), dry_run=True)
    assert "t_warm (init, lead, threshold, region)" in capsys.readouterr().out
