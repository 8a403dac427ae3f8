"""The worker processes that a job starts for itself, and the program that each one runs.

They are plain subprocesses. So a script that runs a job needs no ``__main__`` guard, no nanny
process stands beside each, and they end with the job even if that is killed.
"""

from __future__ import annotations

import contextlib
import os
import subprocess
import sys
import threading

LOOPBACK = "127.0.0.1"

_RESTARTS = 10
_ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    # A worker holds no results to spill, so a pause for memory would never end.
    "DASK_DISTRIBUTED__WORKER__MEMORY__TARGET": "False",
    "DASK_DISTRIBUTED__WORKER__MEMORY__SPILL": "False",
    "DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False",
}


class LocalWorkers:
    """Workers of one thread each, since the netCDF library reads on one thread at a time."""

    def __init__(self) -> None:
        self._processes: list[subprocess.Popen[bytes]] = []
        self._address: str | None = None
        self._memory: int | None = None
        self._deaths = 0

    def __len__(self) -> int:
        return len(self._processes)

    def grow(self, count: int, memory: int | None) -> None:
        """Have at least ``count`` workers, which plan for ``memory`` bytes each."""
        self._memory = memory
        while len(self) < count:
            self._processes.append(self._spawn())

    def connect(self, address: str) -> None:
        """Tell the workers, now and later, where the scheduler is."""
        self._address = address
        for process in self._processes:
            self._introduce(process)

    def check(self) -> None:
        """Replace the workers that have died, unless they keep dying."""
        for index, process in enumerate(self._processes):
            if process.poll() is not None:
                self._deaths += 1
                if self._deaths > _RESTARTS + len(self):
                    raise ChildProcessError(
                        f"The job's workers keep ending, the last with status {process.returncode}."
                        " If memory is short, use fewer workers."
                    )
                _end(process)
                self._processes[index] = self._spawn()

    def close(self) -> None:
        """End them all. Whatever they were writing has a temporary name."""
        for process in self._processes:
            process.kill()
        while self._processes:
            _end(self._processes.pop())

    def _spawn(self) -> subprocess.Popen[bytes]:
        paths = os.pathsep.join(path or os.getcwd() for path in sys.path)
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(self._memory or 0)],
            stdin=subprocess.PIPE,
            bufsize=0,
            env={**os.environ, **_ENVIRONMENT, "PYTHONPATH": paths},
            start_new_session=True,  # Ctrl-C is for the job, which then ends them.
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._introduce(process)
        return process

    def _introduce(self, process: subprocess.Popen[bytes]) -> None:
        if self._address is not None and process.stdin is not None:
            with contextlib.suppress(OSError):  # One that has died will be replaced.
                process.stdin.write(f"{self._address}\n".encode())


def _end(process: subprocess.Popen[bytes]) -> None:
    process.wait()
    if process.stdin is not None:
        process.stdin.close()


def _serve(memory: int) -> None:
    """Work for the scheduler whose address comes on the standard input, until that closes."""
    import asyncio
    import logging

    from distributed import Worker

    import xwscore.archive.streams  # noqa: F401  Loaded while the job is still starting.

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    address = sys.stdin.readline().strip()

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

    if address:
        threading.Thread(target=end_with_job, daemon=True).start()
        asyncio.run(work())


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
