import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import xwscore as xw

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
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(params=["numpy", "numba"])
def engine(request):
    """Run the test in each engine."""
    if request.param == "numba":
        pytest.importorskip("numba")
    with xw.set_options(engine=request.param):
        yield request.param
