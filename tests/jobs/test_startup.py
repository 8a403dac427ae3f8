"""What a job's processes load, and how many cores they take themselves to have."""

import math
import os
import re
import subprocess
import sys

import pytest
import xarray as xr

import xwscore as xw
from tests.archives import (
    area_mean,
    assert_close,
    at_valid_times,
    brute_crps,
    small_data,
    write_archive,
)
from xwscore.options import _quota


@pytest.mark.slow
def test_the_command_and_its_workers_load_neither_dask_nor_pint(tmp_path):
    obs, fcst = small_data()
    job = write_archive(tmp_path, obs, fcst)
    words = ["score", job["forecasts"], "--obs", job["observations"], "--score", "crps,twcrps"]
    words += ["--above", "0", "--mean-over", "lat,lon", "--output", tmp_path / "scores.nc"]
    done = subprocess.run(
        [sys.executable, "-m", "xwscore", *words],
        env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"},
        capture_output=True,
        text=True,
        check=True,
    )
    loaded = re.findall(r"^import time:.*\| +([\w.]+)$", done.stderr, re.MULTILINE)
    assert loaded.count("xarray.core.variable") >= 2  # By the job, and by its workers.
    assert not [name for name in loaded if name.startswith(("dask.", "pint."))]
    expected = area_mean(brute_crps(at_valid_times(obs, fcst), fcst))
    assert_close(xr.load_dataset(tmp_path / "scores.nc").t_crps, expected)


@pytest.mark.slow
def test_own_workers_take_a_weight_with_a_lazy_threshold(tmp_path):
    obs, fcst = small_data()
    weight = xw.weights.above(obs.mean("time").chunk())
    job = write_archive(tmp_path, obs, fcst) | {"scores": [{"score": "twcrps", "weight": weight}]}
    path = xw.run_job(job, output=tmp_path / "scores.nc", workers=1, quiet=True)
    expected = xw.twcrps(at_valid_times(obs, fcst), fcst, weight)
    assert_close(xr.load_dataset(path).t_twcrps, expected)


V1 = "sys/fs/cgroup/cpu,cpuacct/cpu.cfs"


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"proc/self/cgroup": "0::/a/b\n", "sys/fs/cgroup/a/b/cpu.max": "250000 100000\n"}, 3),
        ({"proc/self/cgroup": "0::/\n", "sys/fs/cgroup/cpu.max": "max 100000\n"}, math.inf),
        ({f"{V1}_quota_us": "50000\n", f"{V1}_period_us": "100000\n"}, 1),
        ({f"{V1}_quota_us": "-1\n", f"{V1}_period_us": "100000\n"}, math.inf),
        ({}, math.inf),
    ],
)
def test_the_cores_that_a_container_allows(tmp_path, files, cores):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert _quota(str(tmp_path)) == cores
