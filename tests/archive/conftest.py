import itertools

import pytest
import xarray as xr

import xwscore as xw
from tests.archive.tools import real_cluster, small_data, write_archive


@pytest.fixture(scope="package")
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
