"""Run a job's tasks on a dask cluster: the user's, or one of its own on the loopback address."""

from __future__ import annotations

import contextlib
import itertools
import logging
import os
import pickle
import queue
import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from xwscore.io.files import PathLike
from xwscore.jobs.execution.workers import LOOPBACK, LocalWorkers
from xwscore.options import usable_cores
from xwscore.version import __version__

_MEMORY_A_WORKER = 2**30
_SMALL_BYTES = 2**15
_LEAST_IN_FLIGHT = 64
_POLL_SECONDS = 0.5
_PATIENCE_SECONDS = 10


class ClusterError(OSError):
    """The cluster failed, through no fault of the job's input."""


class Cluster:
    """A context that connects when it is first needed, and ends only what it started."""

    def __init__(
        self,
        scheduler: Any = None,
        scheduler_file: PathLike | None = None,
        workers: int | None = None,
        memory_limit: str | int | None = None,
    ) -> None:
        from dask.utils import parse_bytes

        given = [one for one in (scheduler, scheduler_file) if one is not None]
        if len(given) > 1:
            raise ValueError("Both scheduler and scheduler_file are given. Choose one.")
        if given and (workers is not None or memory_limit is not None):
            raise ValueError(
                "A running cluster has its own workers. Leave out the number of workers and "
                "memory_limit, which are for those that the job starts."
            )
        if workers is not None and (not isinstance(workers, int) or workers < 1):
            raise ValueError(f"The number of workers is {workers!r}. Give a positive integer.")
        try:
            self._memory = None if memory_limit is None else parse_bytes(memory_limit)
        except ValueError:
            self._memory = 0
        if self._memory is not None and self._memory < 2**20:
            raise ValueError(f"memory_limit is {memory_limit!r}; expected a size, such as '2GB'.")
        self._scheduler, self._file, self._count = scheduler, scheduler_file, workers
        self._local = None if given else LocalWorkers(self._memory)
        self._client: Any = None
        self._fetch_seconds = 1
        self._exit = contextlib.ExitStack()

    def __enter__(self) -> Cluster:
        return self

    def __exit__(self, *exception: object) -> None:
        with _quiet():
            if self._local is not None:
                self._local.close()
            self._exit.close()

    @property
    def is_own(self) -> bool:
        """Whether the workers are started for this job alone."""
        return self._local is not None

    def prepare(self, useful: int) -> None:
        """Let enough workers of its own for ``useful`` tasks at a time load their libraries."""
        if self._local is not None:
            most = 1 if useful == 1 else self._most_workers()
            self._local.grow(self._count or min(useful, most))

    def start(self, useful: int) -> None:
        """`prepare`, and be connected."""
        self.prepare(useful)
        if self._client is None:
            self._client = self._connect()

    def _most_workers(self) -> int:
        import psutil

        memory = min(psutil.virtual_memory().available, _container_memory())
        return max(min(usable_cores(), memory // (self._memory or _MEMORY_A_WORKER)), 1)

    def _connect(self) -> Any:
        import dask
        import distributed

        if isinstance(self._scheduler, distributed.Client):
            return self._scheduler
        target = self._scheduler
        if self._local is not None:
            self._exit.enter_context(_quiet())
            self._exit.enter_context(dask.config.set({"distributed.worker.profile.enabled": False}))
            cluster = distributed.LocalCluster(
                n_workers=0,
                host=LOOPBACK,
                scheduler_port=0,
                protocol="tcp://",
                dashboard_address=f"{LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
            target = self._exit.enter_context(cluster).scheduler_address
            self._local.connect(target)
        elif self._file is not None:
            target = _address_in(self._file)
        try:
            client = distributed.Client(target, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ValueError(
                f"No dask scheduler answers at {target}: {str(error).rstrip('.')}. Check its "
                "address, or leave it out to work on this machine."
            ) from None
        self._exit.callback(client.close)
        return client

    def threads(self) -> int:
        """How many tasks can run at once, as far as is known yet."""
        if self._local is not None:
            return len(self._local)
        return max(self._running_threads(), 1)

    def _running_threads(self) -> int:
        return sum(self._client.sync(self._client.scheduler.ncores_running).values())

    def share(self, value: Any) -> Any:
        """What stands for a value as the first argument of many calls, so that it is sent once.

        Unlike scattered data, the future outlives a worker. A small value just goes with each call.
        """
        payload = pickle.dumps(value)
        return value if len(payload) < _SMALL_BYTES else self._submit(pickle.loads, payload)

    def _submit(self, function: Callable[..., Any], *arguments: Any, name: str = "share") -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            key = f"xwscore_{name}-{uuid.uuid4().hex}"
            return self._client.submit(function, *arguments, key=key)

    def run(
        self,
        function: Callable[..., Any],
        calls: Iterable[tuple[Any, ...]],
        tick: Callable[[str | None], None],
    ) -> Iterator[tuple[Any, Any]]:
        """Each call with its result as it finishes, or with the error that bad input gave it.

        Only a few calls for each thread are on the scheduler at a time. ``tick`` is called while
        waiting, with any news.
        """
        from distributed import Future

        calls = iter(calls)
        flying: dict[Any, tuple[Any, ...]] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        room, asked, idle = _LEAST_IN_FLIGHT, time.monotonic(), False
        try:
            while True:
                for call in itertools.islice(calls, max(room - len(flying), 0)):
                    shared = [one for one in call if isinstance(one, Future)]
                    # As bytes, they are nothing that dask would look into or the scheduler load.
                    payload = pickle.dumps((function, call[len(shared) :]))
                    future = self._submit(
                        _attempt, __version__, payload, *shared, name=function.__name__
                    )
                    flying[future] = call
                    future.add_done_callback(finished.put)
                if not flying:
                    return
                try:
                    future = finished.get(timeout=_POLL_SECONDS)
                    result = self._result(future, finished)
                except queue.Empty:
                    tick(None)
                else:
                    yield flying.pop(future), result
                if self._local is not None:
                    self._local.check()
                    room = max(room, 4 * len(self._local))
                elif time.monotonic() > asked + _PATIENCE_SECONDS:
                    threads, asked = self._running_threads(), time.monotonic()
                    if not threads and not idle:
                        tick("Waiting: the cluster has no workers, or all have paused for memory.")
                    room, idle = max(room, 4 * threads), not threads
        finally:
            if flying and self._local is None and self._client.status == "running":
                self._client.cancel(list(flying))

    def _result(self, future: Any, finished: queue.SimpleQueue[Any]) -> Any:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        try:
            return future.result(timeout=self._fetch_seconds)
        except TimeoutError:  # The network is slow, or the worker died and must be replaced.
            self._fetch_seconds = min(2 * self._fetch_seconds, 60)
            finished.put(future)
            raise queue.Empty from None
        except KilledWorker:
            return ClusterError(
                "A task ended every worker that tried it: memory is short, or a file is damaged."
            )
        except (CancelledError, ConnectionError) as error:
            raise ClusterError(f"The connection to the cluster was lost. {error}") from None


def _attempt(version: str, payload: bytes, *shared: Any) -> Any:
    """Make one call on a worker. What is wrong with the input is returned, and so not logged."""
    if version != __version__:
        return ClusterError(
            f"A worker has xwscore {__version__}, and the job has {version}. Start the workers in "
            "the job's environment."
        )
    function, arguments = pickle.loads(payload)
    try:
        return function(*shared, *arguments)
    except (ValueError, OSError, ImportError, MemoryError) as error:
        return error


def _container_memory() -> int:
    """The limit of this process's control group, as a batch system or a container sets it."""
    from distributed.system import MEMORY_LIMIT

    return int(MEMORY_LIMIT)


def _address_in(path: PathLike) -> str:
    """The address in a scheduler file, which a scheduler that is just starting may yet write."""
    import json

    import dask
    from dask.utils import parse_timedelta

    patience = parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
    deadline = time.monotonic() + patience
    while True:
        try:
            with open(os.path.expanduser(path), "rb") as file:
                return str(json.load(file)["address"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            if time.monotonic() > deadline:
                reason = getattr(error, "strerror", None) or "it holds no address"
                raise ValueError(
                    f"Cannot use the scheduler file {path}: {reason}. Give the file that "
                    "'dask scheduler --scheduler-file' writes."
                ) from None
        time.sleep(0.1)


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Keep dask from logging what the job reports itself, or what is no news."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
