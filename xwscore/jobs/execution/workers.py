"""The worker processes that a job starts for itself, and the program that they run.

They are plain subprocesses. So a script that runs a job needs no ``__main__`` guard, and they end
with the job even if that is killed. On Linux one process loads the libraries and then forks a
team of workers, which spares each of them some seconds.
"""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator

from xwscore.options import Engine, current_execution, set_options

LOOPBACK = "127.0.0.1"

_FORKS = sys.platform == "linux"
_RESTARTS = 10
_MEMORY_TO_COMPILE = 600e6  # With numba loaded a worker takes 300 MB, and dask pauses it at 80%.
_ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    # glibc then reuses the memory of one block for the next, and spares its page faults.
    "MALLOC_ARENA_MAX": "1",
    "MALLOC_MMAP_MAX_": "0",
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
    # A worker holds no results to spill, so a pause for memory would never end.
    "DASK_DISTRIBUTED__WORKER__MEMORY__TARGET": "False",
    "DASK_DISTRIBUTED__WORKER__MEMORY__SPILL": "False",
    "DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False",
}


class LocalWorkers:
    """Workers of one thread each, since the netCDF library reads on one thread at a time.

    Each plans for ``memory`` bytes.
    """

    def __init__(self, memory: int | None) -> None:
        self._teams: dict[subprocess.Popen[bytes], int] = {}
        self._address: str | None = None
        self._memory = memory
        self._deaths = 0

    def __len__(self) -> int:
        return sum(self._teams.values())

    def grow(self, count: int) -> None:
        """Have at least ``count`` workers."""
        while len(self) < count:
            self._start(count - len(self) if _FORKS else 1)

    def connect(self, address: str) -> None:
        """Tell the workers, now and later, where the scheduler is."""
        self._address = address
        for process in self._teams:
            self._introduce(process)

    def check(self) -> None:
        """Replace the processes that have died, unless they keep dying."""
        for process in [process for process in self._teams if process.poll() is not None]:
            self._deaths += 1
            if self._deaths > _RESTARTS + len(self):
                raise ChildProcessError(
                    f"The job's workers keep ending, the last with status {process.returncode}. "
                    "If memory is short, use fewer workers."
                )
            _end(process)
            self._start(self._teams.pop(process))

    def close(self) -> None:
        """End them all. Whatever they were writing has a temporary name."""
        while self._teams:
            _end(self._teams.popitem()[0])

    def _start(self, size: int) -> None:
        paths = os.pathsep.join(path or os.getcwd() for path in sys.path)
        arguments = [
            str(size),
            str(self._memory or 0),
            _affordable(current_execution().engine, self._memory),
        ]
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *arguments],
            stdin=subprocess.PIPE,
            bufsize=0,
            env={**os.environ, **_ENVIRONMENT, "PYTHONPATH": paths},
            start_new_session=True,  # Ctrl-C is for the job, which then ends them.
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._teams[process] = size
        self._introduce(process)

    def _introduce(self, process: subprocess.Popen[bytes]) -> None:
        if self._address is not None and process.stdin is not None:
            with contextlib.suppress(OSError):  # One that has died will be replaced.
                process.stdin.write(f"{self._address}\n".encode())


def _end(process: subprocess.Popen[bytes]) -> None:
    """A process that has forked ends its workers first. Without it, they see their input close."""
    process.terminate()
    process.wait()
    if process.stdin is not None:
        process.stdin.close()


_tasks: list[object] = []
_options = contextlib.ExitStack()
_tasks_lock = threading.Lock()


@contextlib.contextmanager
def task_setting(engine: Engine) -> Iterator[float]:
    """Choose the engine on any dask worker, and give the bytes that the present task may use.

    The choice is the whole process's, so it holds from the first task until none is running.
    """
    from distributed import get_worker

    worker = get_worker()
    memory = float(worker.memory_manager.memory_limit or "inf")
    with _tasks_lock:
        if not _tasks:
            _options.enter_context(set_options(engine=_affordable(engine, memory)))
        _tasks.append(engine)
    try:
        yield memory / worker.state.nthreads
    finally:
        with _tasks_lock:
            _tasks.pop()
            if not _tasks:
                _options.close()


def _affordable(engine: Engine, memory: float | None) -> Engine:
    return "numpy" if engine == "auto" and memory and memory < _MEMORY_TO_COMPILE else engine


def _main(size: int, memory: int, engine: str) -> None:
    """Work for the scheduler whose address comes on the standard input, until that closes."""
    _load(compile_now=size > 1 and engine != "numpy")
    address = sys.stdin.readline().strip()
    if address and (size == 1 or _fork_team(size)):
        _serve(address, memory)


def _load(compile_now: bool) -> None:
    """Load what tasks need, while the job is still starting."""
    import gc
    import logging

    gc.disable()  # Loading and compiling make many objects, and little garbage.
    import dask.array  # noqa: F401
    import distributed  # noqa: F401
    import netCDF4  # noqa: F401
    import numpy as np
    import xarray as xr

    import xwscore.jobs.execution.task  # noqa: F401
    from xwscore.options import has_numba
    from xwscore.scores.univariate import crps

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    if compile_now and has_numba():  # Once for the team. Most of it serves any other score too.
        fcst = xr.DataArray(np.zeros((8, 8), np.float32), dims=("member", "case"))
        with set_options(engine="numba", threads=1):
            crps(fcst[0], fcst)
    gc.freeze()
    gc.enable()


def _fork_team(size: int) -> bool:
    """Keep ``size`` workers alive. Returns True in each of them, and False here at the end."""
    team: set[int] = set()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    try:
        for _ in range(2 * size + _RESTARTS):
            if len(team) == size:
                pid, status = os.wait()
                team.remove(pid)
                if status == 0:  # The job has gone.
                    break
            if (pid := os.fork()) == 0:
                team.clear()
                signal.signal(signal.SIGTERM, signal.SIG_DFL)
                return True
            team.add(pid)
    finally:
        for pid in team:
            os.kill(pid, signal.SIGKILL)
        for pid in team:
            os.waitpid(pid, 0)
    return False


def _serve(address: str, memory: int) -> None:
    import asyncio

    from distributed import Worker

    def end_with_job() -> None:
        while os.read(sys.stdin.fileno(), 1):
            pass
        os._exit(0)

    async def work() -> None:
        async with Worker(
            address,
            host=LOOPBACK,
            nthreads=1,
            memory_limit=memory,
            dashboard=False,
            dashboard_address=f"{LOOPBACK}:0",
        ) as worker:
            await worker.finished()

    threading.Thread(target=end_with_job, daemon=True).start()
    asyncio.run(work())
    os._exit(1)


if __name__ == "__main__":
    with contextlib.suppress(SystemExit):
        _main(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3])
    os._exit(0)  # Unloading the libraries would only keep the job waiting.
