"""Plain threads for serial kernels. No pool outlives a call, so a process can fork at will."""

from __future__ import annotations

import contextlib
import functools
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

Item = TypeVar("Item")

_blas_lock = threading.Lock()
_blas_users = 0
_blas_limit: Any = None


def run_all(function: Callable[[Item], None], items: Sequence[Item], threads: int) -> None:
    """Call ``function`` on every item. The calling thread takes its share."""
    queue = deque(items)

    def work() -> None:
        try:
            while True:
                try:
                    item = queue.popleft()
                except IndexError:
                    return
                function(item)
        finally:
            queue.clear()  # After an error or Ctrl-C the other threads stop too.

    others = min(threads, len(items)) - 1
    if others < 1:
        return work()
    with ThreadPoolExecutor(others, thread_name_prefix="xwscore") as pool:
        futures = [pool.submit(work) for _ in range(others)]
        work()
        for future in futures:
            future.result()


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS from starting threads of its own on top of ours or dask's.

    The limit is one for the whole process, so the last thread to leave lifts it.
    """
    global _blas_users, _blas_limit
    with _blas_lock:
        if not _blas_users:
            _blas_limit = _controller().limit(limits=1, user_api="blas")
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if not _blas_users:
                _blas_limit.restore_original_limits()


@functools.cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
