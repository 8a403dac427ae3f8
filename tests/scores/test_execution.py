"""Engines, threads, processes and memory."""

import os
import subprocess
import sys
import textwrap
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xwscore as xw
from tests.benchmarks.harness import extra_memory
from tests.scores.catalogue import random_cases, score
from xwscore.kernels import threads
from xwscore.options import current_execution, usable_cores
from xwscore.weights import above, custom


def run_python(code, folder, **environment):
    start = "import sys, numpy as np, xarray as xr, xwscore as xw\n"
    command = [sys.executable, "-c", start + textwrap.dedent(code)]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_options_are_checked_and_restored():
    before = current_execution()
    with xw.set_options(engine="numpy"), xw.set_options(threads=3):
        assert (current_execution().engine, current_execution().threads) == ("numpy", 3)
    for wrong in ({"engine": "fortran"}, {"threads": 0}, {"threads": 1.5}):
        with pytest.raises(ValueError, match=next(iter(wrong))):
            xw.set_options(**wrong)
    assert current_execution() == before


@pytest.mark.parametrize("first_to_end", [0, 1])
def test_blocks_in_two_threads_end_in_any_order(first_to_end):
    before = current_execution()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        blocks = [
            one.submit(xw.set_options, threads=5).result(),
            other.submit(xw.set_options, threads=7).result(),
        ]
        blocks.pop(first_to_end).__exit__()
        assert current_execution().threads == (7, 5)[first_to_end]
        blocks.pop().__exit__()
    assert current_execution() == before


def test_threads_work_after_the_main_thread_has_ended(tmp_path):
    code = """
        import threading
        xw.set_options(engine="numpy", threads=2)
        fcst = xr.DataArray([1.0, 5.0], dims="member").expand_dims(case=10**5)
        xw.crps(3, fcst)

        def work():
            threading.main_thread().join()
            print(xw.crps(3, fcst).mean().item())

        threading.Thread(target=work).start()
    """
    assert run_python(code, tmp_path) == ["1.0"]


def test_an_interrupt_stops_the_inner_loops_of_other_threads():
    caller, begun, done = threading.get_ident(), threading.Event(), []

    def outer(_):
        if threading.get_ident() == caller:
            begun.wait(60)
            raise KeyboardInterrupt
        threads.run_all(inner, range(6000), 1)

    def inner(item):
        begun.set()
        done.append(item)
        time.sleep(0.01)

    with pytest.raises(KeyboardInterrupt):
        threads.run_all(outer, range(2), 2)
    assert 0 < len(done) < 6000


@pytest.mark.parametrize(("name", "members", "size"), [("es", 200, 3), ("vs", 3, 150)])
def test_one_big_case_takes_many_short_calls(engine, monkeypatch, name, members, size):
    pair = random_cases(name, 1, members, size)
    expected = score(name, *pair)
    for module in ("ensemble.variogram", *(["compiled.distance"] if engine == "numba" else [])):
        monkeypatch.setattr(f"xwscore.kernels.{module}.STEPS_IN_A_CALL", 2000)
    assert_allclose(score(name, *pair), expected, rtol=1e-12)


def test_nothing_heavy_is_imported_for_a_small_call(tmp_path):
    code = """
        print(xw.crps(3, xr.DataArray([1, 5], dims="member")).item())
        print(*{"numba", "matplotlib", "distributed", "scipy.stats"} & set(sys.modules))
    """
    assert run_python(code, tmp_path) == ["1.0"]


def test_everything_works_without_numba(tmp_path):
    code = """
        sys.modules["numba"] = None
        fcst = xr.DataArray([1, 5], dims="member").expand_dims(case=10**6)
        print(xw.crps(3, fcst).mean().item())
        try:
            xw.set_options(engine="numba")
        except ImportError as error:
            print("'fast'" in str(error))
    """
    assert run_python(code, tmp_path) == ["1.0", "True"]


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_lazy_score_keeps_its_engine_needs_no_cache_and_survives_a_fork(tmp_path):
    pytest.importorskip("numba")
    (tmp_path / "file").touch()
    nowhere = str(tmp_path / "file" / "cache")  # Not even root can make a folder inside a file.
    code = """
        import multiprocessing
        fcst = xr.DataArray([1.0, 5.0], dims="member").expand_dims(case=10**6)
        with xw.set_options(engine="numba"):
            lazy = xw.crps(3, fcst[:8].chunk(case=1))
        xw.set_options(engine="numpy")
        print("xwscore.kernels.compiled.crps" in sys.modules)
        print(lazy.mean().compute(scheduler="threads", num_workers=4).item())
        print("xwscore.kernels.compiled.crps" in sys.modules)

        def mean(y):
            return xw.crps(y, fcst).mean().item()

        xw.set_options(engine="numba", threads=2)
        mean(0)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(*pool.map_async(mean, [3, 7]).get(120))
    """
    caches = dict.fromkeys(
        ["HOME", "XDG_CACHE_HOME", "XWSCORE_CACHE_DIR", "NUMBA_CACHE_DIR"], nowhere
    )
    assert run_python(code, tmp_path, **caches) == ["False", "1.0", "True", "1.0", "3.0"]


def test_arrays_use_every_core_and_tasks_one():
    obs, fcst = random_cases("crps", count=10_000 * usable_cores(), members=50)
    seen, expected = set(), usable_cores()

    def chain(z):
        if threading.get_ident() not in seen:
            seen.add(threading.get_ident())
            everyone.wait(60)  # No thread may finish the work before the others have begun.
        return z

    everyone = threading.Barrier(expected)
    xw.twcrps(obs, fcst, custom(chain=chain))
    assert len(seen) == expected
    seen.clear()
    everyone = threading.Barrier(1)
    xw.twcrps(obs, fcst.chunk(), custom(chain=lambda z: chain(z))).compute(scheduler="synchronous")
    assert seen == {threading.get_ident()}


@pytest.mark.parametrize(
    ("name", "count", "size"), [("crps", 70_001, 1), ("es", 3, 999), ("vs", 1, 700)]
)
def test_threads_do_not_change_the_answer(engine, name, count, size):
    pair = random_cases(name, count, size=size)
    with xw.set_options(threads=1):
        expected = score(name, *pair)
    with xw.set_options(threads=3):
        assert_allclose(score(name, *pair), expected, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "count", "members", "size", "options", "most"),
    [
        ("crps", 300_000, 51, 1, {}, 10),
        ("twcrps", 60_000, 51, 1, {"weight": above(np.linspace(-1, 1, 20))}, 20),
        ("owcrps", 1, 20_000, 1, {}, 10),
        ("es", 1, 20_000, 2, {}, 10),
        ("es", 1, 10, 10**6, {}, 30),
        ("vs", 1, 10, 10**6, {"max_lag": 2}, 100),
        ("vs", 1, 50, 1000, {}, 10),
    ],
)
def test_memory_beyond_input_and_output(engine, name, count, members, size, options, most):
    obs, fcst = random_cases(name, count, members, size, dtype=np.float32)
    few = {"case": slice(16), "member": slice(51), "component": slice(99)}
    score(name, *(a.isel(few, missing_dims="ignore") for a in (obs, fcst)), **options)
    with xw.set_options(threads=1):
        assert extra_memory(lambda: score(name, obs, fcst, **options)) < most
