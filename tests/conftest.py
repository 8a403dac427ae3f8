import itertools
import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, settings

import xwscore as xw
from tests.archives import real_cluster, small_data, write_archive

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")

# dask's monitoring keeps even an idle cluster busy. Subprocesses inherit these.
os.environ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"
os.environ["DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL"] = "1s"
os.environ["DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL"] = "5s"
os.environ["DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__GIL__ENABLED"] = "False"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep on one worker the tests that share compiled kernels, and those that share a cluster."""
    for item in items:
        if "client" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("cluster"))
        elif "numba" in item.name or item.path.stem == "test_twins":
            item.add_marker(pytest.mark.xdist_group("compiled"))


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party data beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        reason = "the third-party data in ../shared is absent"
        if os.environ.get("XWSCORE_REQUIRE_SHARED") == "1":
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(params=["numpy", pytest.param("numba", marks=pytest.mark.slow)])
def engine(request):
    """Run the test in each engine. Compiling is slow, for every new type of input."""
    if request.param == "numba":
        pytest.importorskip("numba")
    with xw.set_options(engine=request.param):
        yield request.param


@pytest.fixture
def rain():
    """Observations and a seven-member ensemble of whole millimetres, full of ties."""
    rng = np.random.default_rng(0)
    values = np.maximum(rng.normal(1, 3, (12, 8, 3)).round(), 0)
    coords = {"time": np.arange(12), "member": np.arange(8), "lat": [0.0, 30.0, 60.0]}
    both = xr.DataArray(values, coords, attrs={"units": "mm"})
    return both.isel(member=0, drop=True), both.isel(member=slice(1, None))


@pytest.fixture(scope="session")
def client(tmp_path_factory):
    """A client of a real scheduler with two worker processes."""
    with real_cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster.client


@pytest.fixture
def data():
    """Observations and forecasts in memory."""
    return small_data()


@pytest.fixture
def job(tmp_path, data):
    """The least job on those data in files."""
    return write_archive(tmp_path, *data)


@pytest.fixture
def run(client, tmp_path):
    """Run a job on the cluster, and load its output."""
    numbers = itertools.count()

    def run(job, **options):
        options.setdefault("output", tmp_path / f"scores_{next(numbers)}.nc")
        path = xw.run_job(job, scheduler=client, **{"quiet": True, **options})
        return xr.load_dataset(path, decode_timedelta=True)

    return run
