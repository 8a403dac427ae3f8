"""Plain threads for serial kernels. No pool outlives a call, so a process can fork at will."""

from __future__ import annotations

import contextlib
import functools
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

Item = TypeVar("Item")

STEPS_IN_A_CALL = 2**30
"""Compiled code is deaf to Ctrl-C, so one call gets no more work than this fraction of a second."""

_blas_lock = threading.Lock()
_blas_users = 0
_blas_limit: Any = None


class _Stopped(Exception):
    """Another thread of the same call has failed, and its error is the one to report."""


class _ThreadState(threading.local):
    errors: tuple[list[BaseException], ...] = ()
    """Those of each `run_all` that this thread works for, from the outermost inwards."""


_state = _ThreadState()


def stop_if_interrupted() -> None:
    """For long loops. Ctrl-C reaches only the main thread, which must wait for the others."""
    if any(_state.errors):
        raise _Stopped


def run_all(function: Callable[[Item], None], items: Sequence[Item], threads: int) -> None:
    """Call ``function`` on every item. The calling thread takes its share."""
    queue, outer = deque(items), _state.errors
    errors: list[BaseException] = []

    def work() -> None:
        _state.errors = (*outer, errors)
        try:
            while True:
                stop_if_interrupted()
                try:
                    item = queue.popleft()
                except IndexError:
                    return
                function(item)
        except BaseException as error:
            errors.append(error)

    # Not concurrent.futures, which refuses all work once the main thread has ended.
    helpers = []
    try:
        for _ in range(min(threads, len(items)) - 1):
            helper = threading.Thread(target=work, name="xwscore")
            try:
                helper.start()
            except RuntimeError:  # The system gives no more threads, so fewer do the work.
                break
            helpers.append(helper)
        work()
        for helper in helpers:
            helper.join()
    except BaseException as error:  # Ctrl-C, while this thread started or awaited the others.
        errors.append(error)
        raise
    finally:
        _state.errors = outer
    if errors:
        raise errors[0]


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
