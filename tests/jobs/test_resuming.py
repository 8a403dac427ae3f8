"""Nothing is lost, and nothing stale is reused: crashes, changed inputs and bad files."""

import json
import os
import re
import signal
import subprocess
import sys
from functools import partial

import numpy as np
import psutil
import pytest
import xarray as xr

import xwscore as xw
from tests.archives import (
    area_mean,
    assert_close,
    at_valid_times,
    brute_crps,
    call,
    command,
    listening,
    real_cluster,
    small_data,
    wait_until,
    write_archive,
)

pytestmark = pytest.mark.slow

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


@pytest.fixture(scope="module")
def long_job(tmp_path_factory):
    """The words of a command that takes a second or two, and the scores that it must give."""
    folder = tmp_path_factory.mktemp("long") / "prévisions d'été [1]"
    obs, fcst = small_data(starts=32)
    job = write_archive(folder, obs, fcst)
    words = ["score", job["forecasts"], "--obs", job["observations"], "--mean-over", "lat,lon"]
    words += ["--score", "crps,twcrps", "--above", "0"]
    return words, area_mean(brute_crps(at_valid_times(obs, fcst), fcst))


def parts_of(output):
    return sorted(output.with_name(output.name + ".parts").glob("*.npz"))


def reused(text):
    found = re.search(r"Reused +(\d+) of (\d+)", text)
    return int(found[1]) if found else 0


def are_gone(processes):
    def is_gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(is_gone, processes))


@posix
@pytest.mark.parametrize(("stop", "workers"), [("SIGKILL", 2), ("SIGINT", 1)])
def test_a_rerun_does_only_the_rest(tmp_path, long_job, client, capsys, stop, workers):
    words, expected = long_job
    output = tmp_path / "résultats finaux.nc"
    words = [*words, "--output", output]
    # Tests that run in the background would pass on their deafness to Ctrl-C.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    process = command(*words, "--workers", workers, start_new_session=True, preexec_fn=heed)
    wait_until(lambda: parts_of(output) or process.poll() is not None)
    process.suspend()
    try:
        addresses, family = listening(process), process.children(recursive=True)
        second = call(capsys, *words)
    finally:
        os.killpg(process.pid, getattr(signal, stop))
        if stop == "SIGINT":
            process.resume()
    _, errors = process.communicate(timeout=120)
    assert addresses and set(addresses) == {"127.0.0.1"}
    assert second[0] == 2 and "Another job is writing" in second[1]
    assert "Traceback" not in errors and not output.exists()
    if stop == "SIGINT":
        assert process.returncode == 1 and "run the same command" in errors
    wait_until(lambda: are_gone(family))

    saved = {path: path.stat().st_mtime_ns for path in parts_of(output)}
    status, text = call(capsys, *words, "--scheduler", client.scheduler.address, "--keep-parts")
    assert status == 0 and 0 < reused(text) < 32
    assert all(path.stat().st_mtime_ns == written for path, written in saved.items())
    assert_close(xr.load_dataset(output).t_crps, expected)


def test_workers_that_are_killed_midway(tmp_path, long_job):
    """One of a cluster's two, and the only one of a job's own."""
    words, expected = long_job
    outputs = [tmp_path / "cluster.nc", tmp_path / "local.nc"]
    with real_cluster(tmp_path) as cluster:
        for output, flags in zip(outputs, [["--scheduler-file", cluster.file], []], strict=True):
            process = command(*words, "--output", output, *flags)
            wait_until(lambda: parts_of(output) or process.poll() is not None)  # noqa: B023
            (cluster.workers if flags else process.children())[0].kill()
            assert not output.exists()
            _, errors = process.communicate(timeout=120)
            assert process.returncode == 0 and "Traceback" not in errors
        assert len(cluster.client.nthreads()) == 1
    on_cluster, local = map(xr.load_dataset, outputs)
    xr.testing.assert_equal(on_cluster, local)
    assert_close(local.t_crps, expected)
    assert not list(tmp_path.glob("*.parts"))


@pytest.fixture
def rerun(run, tmp_path, capsys):
    """Run a job on one output, keeping its parts. Returns the scores and the pieces reused."""

    def rerun(job):
        options = {"overwrite": True, "keep_parts": True, "quiet": False}
        scores = run(job, output=tmp_path / "scores.nc", **options)
        return scores, reused(capsys.readouterr().err)

    return rerun


def test_a_growing_archive(tmp_path, rerun):
    obs, fcst = small_data(starts=4)
    job = {**write_archive(tmp_path, obs, fcst[1:3, 1:, :4]), "mean_over": "init"}
    assert rerun(job)[1] == 0
    assert rerun(job)[1] == 2
    fcst[::3].to_netcdf(tmp_path / "ens/with more leads and members.nc")
    scores, count = rerun(job)
    truth = at_valid_times(obs, fcst)
    crps = brute_crps(truth, fcst)
    crps[1:3] = brute_crps(truth, fcst[:, :, :4])[1:3]
    crps[1:3, 0] = np.nan
    assert count == 2
    assert_close(scores.t_crps, crps.mean("init"))


def test_inputs_that_changed(tmp_path, job, rerun, data):
    obs, fcst = data

    def rewrite(path, values):
        """With the size and the time that it had, as a copying tool would leave them."""
        before = path.stat()
        values.to_netcdf(path)
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    job["observations"] = tmp_path / "day*.nc"
    for index in range(obs.time.size):
        obs[[index]].to_netcdf(tmp_path / f"day{index}.nc")
    rerun(job)
    fcst[1] += 1
    rewrite(tmp_path / "ens/20200130.nc", fcst[[1]])
    assert rerun(job)[1] == 2
    obs[4] += 1
    rewrite(tmp_path / "day4.nc", obs[[4]])
    scores, count = rerun(job)
    assert count == 1 and len(parts_of(tmp_path / "scores.nc")) == 3
    assert_close(scores.t_crps, brute_crps(at_valid_times(obs, fcst), fcst))


def test_settings_that_changed(tmp_path, job, rerun, data):
    limit = tmp_path / "limit.nc"
    data[0][0].to_netcdf(limit)
    job["scores"] = [{"score": "twcrps", "weight": {"above": {"file": limit}}}]
    rerun(job)
    data[0][1].to_netcdf(limit)
    changes = [
        {},
        {"fair": True},
        {"mean_over": "lat"},
        {"area_weighted": False},
        {"regions": {"a": {"lat": [0, 20]}, "b": {}}},
        {"regions": {"b": {}, "a": {"lat": [0, 20]}}},
        {"variables": [{"name": "t", "obs_offset": 1}]},
        {"scores": [{"score": "twcrps", "weight": xw.weights.custom(chain=np.tanh)}]},
        {},
    ]
    for change in changes:
        job.update(change)
        assert rerun(job)[1] == 0, change


def test_damaged_parts_are_done_again(tmp_path, job, rerun):
    scores, _ = rerun(job)
    cut, flipped, _ = parts_of(tmp_path / "scores.nc")
    cut.write_bytes(cut.read_bytes()[:100])
    content = bytearray(flipped.read_bytes())
    content[content.index(b"values/") + 300] ^= 1
    flipped.write_bytes(content)
    again, count = rerun(job)
    assert count == 1 and again.equals(scores)


def test_an_input_that_changes_while_the_job_runs(tmp_path, job, run):
    def touching(z, path=str(tmp_path / "obs.nc")):
        os.utime(path)
        return z

    job["scores"] = [{"score": "twcrps", "weight": xw.weights.custom(chain=touching)}]
    with pytest.raises(ValueError, match=r"obs\.nc changed while the job ran"):
        run(job, output=tmp_path / "scores.nc")
    assert not (tmp_path / "scores.nc").exists()


def test_what_is_replaced(tmp_path, job, run):
    output = tmp_path / "scores.nc"
    output.write_text("precious")
    with pytest.raises(FileExistsError, match="overwrite"):
        run(job, output=output)
    with pytest.raises(ValueError, match="no dimension"):
        run({**job, "mean_over": "height"}, output=output, overwrite=True)
    assert output.read_text() == "precious"
    assert "t_crps" in run(job, output=output, overwrite=True)
    os.link(tmp_path / "obs.nc", tmp_path / "twin.nc")
    for name in ("obs.nc", "ens/../ens/20200129.nc", "twin.nc"):
        with pytest.raises(ValueError, match="an input is never replaced"):
            run(job, output=tmp_path / name, overwrite=True)
    assert sorted(os.listdir(tmp_path)) == ["ens", "obs.nc", "scores.nc", "twin.nc"]


@pytest.mark.parametrize("damage", ["truncated NetCDF 3", "no NetCDF", "a broken chunk"])
def test_bad_files(tmp_path, job, data, client, capsys, damage):
    obs, fcst = data
    bad, output = tmp_path / "ens/20200130.nc", tmp_path / "scores.nc"
    if damage == "a broken chunk":
        fcst[[1]].to_netcdf(bad, encoding={"t": {"fletcher32": True}})
        bad.write_bytes(bad.read_bytes().replace(fcst.values[1, 0, 0, 0].tobytes(), bytes(40)))
    else:
        fcst[[1]].to_netcdf(bad, format="NETCDF3_CLASSIC", engine="netcdf4")
        bad.write_bytes(b"<html>" if damage == "no NetCDF" else bad.read_bytes()[:-100])
    words = ["score", job["forecasts"], "--obs", job["observations"], "--output", output]
    words += ["--scheduler", client.scheduler.address]
    status, text = call(capsys, *words)
    assert status == 2 and f"Cannot read {bad}" in text and "--skip-bad-files" in text
    assert not output.exists()
    status, text = call(capsys, *words, "--skip-bad-files")
    scores = xr.load_dataset(output)
    assert status == 0 and list(json.loads(scores.xwscore_skipped_files)) == [str(bad)]
    assert_close(scores.t_crps, brute_crps(at_valid_times(obs, fcst), fcst)[::2])


@posix
@pytest.mark.parametrize(("limit", "message"), [(1000, "save a part"), (6000, "Cannot write")])
def test_a_full_disk(tmp_path, job, client, capsys, data, limit, message):
    """The kernel refuses to write past a size: that of a part, or only that of the output."""
    import resource

    output = tmp_path / "scores.nc"
    output.write_text("the old scores")
    words = ["score", job["forecasts"], "--obs", job["observations"], "-o", output, "--overwrite"]
    on_cluster = ["--scheduler", client.scheduler.address]
    process = command(
        *(words if message == "save a part" else words + on_cluster),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    _, errors = process.communicate(timeout=120)
    assert process.returncode == 1 and message in errors and "Traceback" not in errors
    assert output.read_text() == "the old scores" and not list(tmp_path.glob("*.parts/*.tmp"))
    status, text = call(capsys, *words, *on_cluster)
    assert status == 0 and reused(text) == (0 if message == "save a part" else 3)
    assert_close(xr.load_dataset(output).t_crps, brute_crps(at_valid_times(*data), data[1]))


def test_a_start_larger_than_a_workers_memory_from_a_plain_script(tmp_path):
    """The script has no ``__main__`` guard. Its start is cut along lead, latitude and longitude."""
    rng = np.random.default_rng(0)
    obs, fcst = small_data(starts=1, members=10)
    grid = {"lat": np.linspace(60, 0, 3), "lon": np.linspace(0, 170, 1500)}
    obs, fcst = (one.reindex(grid, method="nearest") for one in (obs, fcst))
    fcst += rng.normal(size=fcst.shape)
    assert fcst.nbytes > 2**20
    job = write_archive(tmp_path, obs, fcst)
    job["regions"] = {"north": {"lat": [20, 90]}}
    script = tmp_path / "script.py"
    script.write_text(
        f"import xwscore\nxwscore.run_job({job!r}, output='scores.nc', memory_limit='1MiB')"
    )
    subprocess.run([sys.executable, script], cwd=tmp_path, check=True, capture_output=True)
    crps = brute_crps(at_valid_times(obs, fcst), fcst)
    assert_close(xr.load_dataset(tmp_path / "scores.nc").t_crps[..., 0], area_mean(crps[:, :, :2]))
