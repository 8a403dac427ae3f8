"""Which engine runs the kernels, and on how many threads."""

from __future__ import annotations

import functools
import importlib.util
import numbers
import os
import sys
from dataclasses import dataclass, replace
from typing import Any, Literal

Engine = Literal["auto", "numpy", "numba"]

# Below this many elementary steps NumPy has finished long before numba has been imported.
_WORTH_COMPILING = 1_000_000
_UNCHANGED: Any = object()


@dataclass(frozen=True)
class Execution:
    """How one call runs. Kernels receive it as an argument, so it travels with a dask graph."""

    engine: Engine = "auto"
    threads: int | None = None
    chunks: int = 1
    """How many kernel calls share the job, so that all chunks of a large job are compiled."""

    def compiles(self, work: float) -> bool:
        """Whether a kernel call of about ``work`` elementary steps takes the compiled path."""
        if self.engine == "numba":
            _require_numba()
            return True
        return self.engine == "auto" and work * self.chunks >= _WORTH_COMPILING and has_numba()

    def thread_count(self) -> int:
        """The threads to use here and now."""
        if self.threads is not None:
            return self.threads
        return 1 if _inside_worker_task() else usable_cores()


_current = Execution()


def current_execution() -> Execution:
    """The options in force."""
    return _current


class set_options:
    """Choose the engine and the number of threads, for good or inside a ``with`` block.

    A lazy score keeps the engine that was chosen when it was built. An option that is not
    given keeps its value.

    Parameters
    ----------
    engine : {"auto", "numpy", "numba"}
        ``"auto"``, the initial value, uses compiled kernels for large inputs if numba is
        installed. The engines agree to rounding.
    threads : int or None
        Threads for in-memory arrays. ``None``, the initial value, means every core that the
        process may use. A dask task always uses one.

    Examples
    --------
    >>> with xw.set_options(engine="numpy", threads=1):
    ...     float(xw.crps(3.0, xr.DataArray([1.0, 5.0], dims="member")))
    1.0
    """

    def __init__(self, *, engine: Engine = _UNCHANGED, threads: int | None = _UNCHANGED) -> None:
        global _current
        self._previous = chosen = _current
        if engine is not _UNCHANGED:
            if engine not in ("auto", "numpy", "numba"):
                raise ValueError(f"engine is {engine!r}; choose 'auto', 'numpy' or 'numba'.")
            if engine == "numba":
                _require_numba()
            chosen = replace(chosen, engine=engine)
        if threads is not _UNCHANGED:
            if threads is not None and (not isinstance(threads, numbers.Integral) or threads < 1):
                raise ValueError(
                    f"threads is {threads!r}; give a positive integer, or None for all cores."
                )
            chosen = replace(chosen, threads=threads)
        _current = chosen

    def __enter__(self) -> None:
        return None

    def __exit__(self, *exception: object) -> None:
        global _current
        _current = self._previous


def usable_cores() -> int:
    """The cores that this process may use, within its CPU affinity and container quota."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(allowed or 1, _quota())


@functools.cache
def _quota() -> int:
    from dask.system import cpu_count

    return int(cpu_count())


@functools.cache
def has_numba() -> bool:
    """Whether numba is installed and imports; it refuses a NumPy that is newer than it knows."""
    try:
        importlib.import_module("numba")
    except ImportError:
        return False
    return True


def _require_numba() -> None:
    if not has_numba():
        raise ImportError(
            "engine='numba' needs numba, which cannot be imported. Install xwscore with its "
            "'fast' extra, or choose engine='auto'."
        )


def _inside_worker_task() -> bool:
    worker = sys.modules.get("distributed.worker")
    return hasattr(getattr(worker, "thread_state", None), "key")
