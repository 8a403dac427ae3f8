"""Small archives, real clusters and brute-force scores for the tests of jobs."""

import contextlib
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil
import xarray as xr

LAT, LON = [60.0, 40.0, 20.0, 0.0], [0.0, 10.0, 20.0, 340.0, 350.0]
DAY = np.timedelta64(1, "D").astype("m8[ns]")


def small_data(starts=3, members=5, seed=0):
    """Daily observations, and forecasts at leads of 1, 2 and 3 days, of the variable ``t``."""
    rng = np.random.default_rng(seed)
    days = pd.date_range("2020-01-29", periods=starts + 3, unit="ns")

    def field(**coords):
        coords.update(lat=LAT, lon=LON)
        values = rng.normal(size=[len(labels) for labels in coords.values()])
        return xr.DataArray(values, coords, name="t", attrs={"units": "K"})

    leads = DAY * np.array([1, 2, 3])
    return field(time=days), field(init=days[:starts], lead=leads, member=np.arange(members))


def write_archive(folder, obs, fcst):
    """One file for each start, and observations on other labels. Returns the least job."""
    (folder / "ens").mkdir(parents=True, exist_ok=True)
    for start in fcst.indexes["init"]:
        fcst.sel(init=[start]).to_netcdf(folder / "ens" / f"{start:%Y%m%d}.nc")
    other_labels(obs).to_netcdf(folder / "obs.nc")
    return {
        "forecasts": f"{folder}/ens/*.nc",
        "observations": f"{folder}/obs.nc",
        "scores": ["crps"],
    }


def other_labels(field):
    """The same field with other axis names, latitude order and longitude convention."""
    field = field.assign_coords(lon=(field.lon + 180) % 360 - 180).sortby(["lat", "lon"])
    return field.rename(lat="latitude", lon="longitude")


def at_valid_times(obs, fcst):
    """The observations of each forecast, without `xwscore.match`."""
    return obs.sel(time=fcst.init + fcst.lead).drop_vars("time")


def brute_crps(obs, fcst):
    """The CRPS from its definition."""
    spread = abs(fcst - fcst.rename(member="other")).mean(["member", "other"], skipna=False)
    return abs(fcst - obs).mean("member", skipna=False) - spread / 2


def area_mean(score, dims=("lat", "lon"), mask=1):
    return score.weighted(np.cos(np.radians(score.lat)) * mask).mean(dims)


def assert_close(actual, expected, rtol=1e-10):
    """The same dimensions, labels and values."""
    assert set(actual.dims) == set(expected.dims)
    for dim in actual.indexes.keys() & expected.indexes.keys():
        np.testing.assert_array_equal(actual[dim], expected[dim])
    np.testing.assert_allclose(actual, expected.transpose(*actual.dims), rtol=rtol, atol=1e-12)


def wait_until(condition, seconds=120):
    """The first true value of ``condition()``."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)
    return value


def listening(process):
    """The addresses on which a process and its descendants accept connections."""
    family = [process, *process.children(recursive=True)]
    sockets = [socket for one in family for socket in one.net_connections("inet")]
    return [socket.laddr.ip for socket in sockets if socket.status == psutil.CONN_LISTEN]


@contextlib.contextmanager
def real_cluster(folder, workers=2, options=()):
    """``dask scheduler`` and ``dask worker`` as processes, on 127.0.0.1."""
    from distributed import Client

    file = folder / "scheduler.json"
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    common += ["--scheduler-file", str(file)]
    worker = ["worker", "--nthreads", "1", "--no-nanny", "--local-directory", str(folder), *options]
    with open(folder / "dask.log", "w") as log:
        processes = [
            psutil.Popen([sys.executable, "-m", "dask", *words, *common], stdout=log, stderr=log)
            for words in (["scheduler", "--port", "0"], *[worker] * workers)
        ]
    try:
        wait_until(file.exists)
        with Client(scheduler_file=str(file), set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=120)
            yield SimpleNamespace(
                client=client, file=file, scheduler=processes[0], workers=processes[1:]
            )
    finally:
        for process in processes:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
            process.wait()


def command(*words, **options):
    """Start ``xwscore`` as a process."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    return psutil.Popen([sys.executable, "-m", "xwscore", *map(str, words)], **pipes, **options)


def call(capsys, *words):
    """Run the command line in this process. Returns its status and all that it printed."""
    from xwscore.cli import main

    try:
        main([str(word) for word in words])
    except SystemExit as end:
        printed = capsys.readouterr()
        return end.code, printed.err + printed.out
    raise AssertionError("the command did not exit")
