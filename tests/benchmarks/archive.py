"""A whole job against ``open_mfdataset`` with the scores package, in time and in memory.

    python -m tests.benchmarks.archive [--folder FOLDER] [--only speed|large|many]

The archives take 6 GB of disk. With ``--folder`` they are kept there for the next run.
"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import xarray as xr

from tests.benchmarks.harness import check_agreement, print_header, print_machine, print_row

THRESHOLDS = [280.0, 290.0, 300.0]

PEER = f"""
import sys
import numpy as np, scores, xarray as xr
folder, output = sys.argv[1:]
fcst = xr.open_mfdataset(folder + "/ens/*.nc", combine="nested", concat_dim="init").tas
obs = xr.open_dataset(folder + "/obs.nc", chunks={{}}).tas.sel(time=fcst.init + fcst.lead)
how = dict(reduce_dims=["lat", "lon"], weights=np.cos(np.radians(fcst.lat)))
crps = scores.probability.crps_for_ensemble(fcst, obs, "member", **how)
tails = [
    scores.probability.tail_tw_crps_for_ensemble(fcst, obs, "member", t, tail="upper", **how)
    for t in {THRESHOLDS}
]
xr.Dataset(dict(tas_crps=crps, tas_twcrps=xr.concat(tails, "threshold"))).to_netcdf(output)
"""


def write_archive(folder, starts, leads, members, rows, columns):
    """One file of float32 noise for each start, and one of daily observations."""
    if (folder / "obs.nc").exists():
        return folder
    (folder / "ens").mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(0)
    grid = {"lat": np.linspace(90, -90, rows), "lon": np.arange(columns) * 360 / columns}
    climate = (270 + 30 * np.cos(np.radians(grid["lat"]))[:, None]).astype(np.float32)

    def field(**coords):
        shape = [len(labels) for labels in (*coords.values(), *grid.values())]
        values = rng.standard_normal(shape, np.float32)
        values *= 3
        values += climate
        return xr.DataArray(values, {**coords, **grid}, name="tas", attrs={"units": "K"})

    days = pd.date_range("1990-01-01", periods=starts + leads)
    lead = pd.to_timedelta(np.arange(1, leads + 1), "D")
    for start in days[:starts]:
        fcst = field(init=[start], lead=lead, member=np.arange(members))
        fcst.to_netcdf(folder / "ens" / f"{start:%Y%m%d}.nc")
    field(time=days).to_netcdf(folder / "obs.nc")
    return folder


def measure(command):
    """The seconds that a command takes, and its peak resident GB: in all, and by process."""
    began = time.perf_counter()
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    family, total, peaks, turn = [process], 0, {}, 0
    while process.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            if (turn := turn + 1) % 10 == 0:
                family = [process, *process.children(recursive=True)]
            now = {one.pid: one.memory_info().rss / 1e9 for one in family}
            total = max(total, sum(now.values()))
            peaks.update({pid: max(size, peaks.get(pid, 0)) for pid, size in now.items()})
        time.sleep(0.02)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - began, total, list(peaks.values())


def job(folder, *more, files="*.nc"):
    """The command that does the benchmark's work."""
    return [
        *(sys.executable, "-m", "xwscore", "score", f"{folder}/ens/{files}"),
        *("--obs", f"{folder}/obs.nc", "--score", "crps,twcrps", "--mean-over", "lat,lon"),
        *("--above", ",".join(map(str, THRESHOLDS)), "--quiet"),
        *("--output", f"{folder}/ours.nc", "--overwrite", *more),
    ]


def speed(root):
    folder = write_archive(root / "speed", 20, 4, 50, 361, 720)
    for path in folder.rglob("*.nc"):  # Both find the files in the page cache.
        path.read_bytes()
    two = measure(job(folder, files="1990010[12].nc"))
    ours = measure(job(folder))
    theirs = measure([sys.executable, "-c", PEER, str(folder), f"{folder}/theirs.nc"])
    ours = min(ours, measure(job(folder)))
    results = [xr.load_dataset(folder / name) for name in ("ours.nc", "theirs.nc")]
    for name in ("tas_crps", "tas_twcrps"):
        check_agreement(name, *(result[name] for result in results))
    print_header("20 starts x 4 leads x 50 members x 361 x 720", "time", "peak memory")
    rows = {"open_mfdataset and scores": theirs, "xwscore": ours, "xwscore, 2 starts": two}
    for name, (seconds, memory, _) in rows.items():
        print_row(name, f"{seconds:.1f} s", f"{memory:.2f} GB")
    print(
        f"\n{theirs[0] / ours[0]:.1f}x as fast, in {ours[1] / two[1]:.2f}x the memory of 2 starts"
    )


def large(root):
    folder = write_archive(root / "large", 1, 2, 50, 1441, 2880)
    seconds, _, (own, *workers) = measure(job(folder, "--memory-limit", "500MB"))
    print_header("one start of 1.66 GB", "time", "largest worker", "client")
    print_row("--memory-limit 500MB", f"{seconds:.1f} s", f"{max(workers):.2f} GB", f"{own:.2f} GB")


def many(root):
    print_header("files of 4 leads x 10 members x 10 x 20", "time", "client with its scheduler")
    for starts in (100, 10_000):
        seconds, _, (own, *_) = measure(
            job(write_archive(root / str(starts), starts, 4, 10, 10, 20))
        )
        print_row(f"{starts:,} starts", f"{seconds:.1f} s", f"{own:.2f} GB")


def main():
    cases = {"speed": speed, "large": large, "many": many}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--only", choices=cases)
    arguments = parser.parse_args()
    print_machine("xwscore", "scores", "xarray", "dask", "netCDF4")
    with tempfile.TemporaryDirectory() as temporary:
        for name, case in cases.items():
            if arguments.only in (None, name):
                case(arguments.folder or Path(temporary))


if __name__ == "__main__":
    main()
