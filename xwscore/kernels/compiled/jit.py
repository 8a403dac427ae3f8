"""How the kernels are compiled, stored and loaded."""

from __future__ import annotations

import contextlib
import functools
import gc
import hashlib
import inspect
import pickle
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba.core import serialize
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock

from xwscore.kernels import cache

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",  # Division by 0 gives infinity or NaN, with no branch to raise.
    "no_cfunc_wrapper": True,  # One entry point less to compile.
    # Kernels allocate nothing, so they go without reference counts, which threads contend for.
    "_nrt": False,
}


def routine(function: Callable[..., Any]) -> Any:
    """A function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Any:
    """A `routine` for an inner loop."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def kernel(function: Callable[..., None]) -> Callable[..., None]:
    """A function that Python calls. It compiles once for each set of dtypes, whatever the layouts.

    A branch on whether an argument is None costs nothing: the other side is not compiled. The code
    is kept on disk, so it may call only routines of its own module or of this package.
    """
    dispatcher = numba.njit(**_OPTIONS)(function)
    source = hashlib.sha256(Path(inspect.getfile(function)).read_bytes()).hexdigest()
    entry_points: dict[tuple[Any, ...], Any] = {}

    def prepared(signature: tuple[Any, ...], arguments: tuple[Any, ...]) -> Any:
        with global_compiler_lock, _without_collection():
            if signature not in entry_points:  # Or another thread has just done it.
                context, types = dispatcher.targetctx, tuple(map(_numba_type, arguments))
                name = f"{function.__module__}.{function.__qualname__}"
                key = name, source, str(types), context.codegen().magic_tuple()
                entry_point = _loaded(key, context) or _compiled(key, dispatcher, types)
                entry_points[signature] = entry_point
            return entry_points[signature]

    @functools.wraps(function)
    def call(*arguments: Any) -> None:
        signature = tuple(map(_kind_of, arguments))
        (entry_points.get(signature) or prepared(signature, arguments))(*arguments)

    return call


def _compiled(key: object, dispatcher: Any, types: tuple[Any, ...]) -> Any:
    entry_point = dispatcher.compile(types)
    # Storing leans on numba's internals. If they change, kernels are merely compiled each time.
    with contextlib.suppress(Exception):
        result = dispatcher.overloads[types]
        if not result.library.has_dynamic_globals:  # Addresses that hold in this process only.
            module = result.library._final_module
            used = [
                one.name
                for one in (*module.functions, *module.global_variables)
                if one.is_declaration and not one.name.startswith("llvm.")
            ]
            cache.store(key, serialize.dumps((used, result._reduce())))
    return entry_point


def _loaded(key: object, context: Any) -> Any:
    """The entry point of a stored kernel, or None."""
    if (stored := cache.load(key)) is None:
        return None
    try:
        used, reduced = pickle.loads(stored)
        # numba's own cache always refreshes, which takes twice as long as importing numba. It is
        # needed only for symbols that are still unknown, at which LLVM would end the process.
        if not all(map(binding.address_of_symbol, used)):
            context.refresh()
        return CompileResult._rebuild(context, *reduced).entry_point
    except Exception:
        return None


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Looking for garbage would take a quarter of the time of compiling."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def _kind_of(value: Any) -> Any:
    """What decides a value's `_numba_type`. Those are slow to make and to hash, under the GIL."""
    if isinstance(value, np.ndarray):
        if not (value.flags.aligned and value.dtype.isnative):
            raise TypeError("A compiled kernel needs aligned arrays in native byte order.")
        return "array", value.dtype, value.ndim
    return tuple(map(_kind_of, value)) if isinstance(value, tuple) else type(value)


def _numba_type(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return numba.types.Array(numba.from_dtype(value.dtype), value.ndim, "A")  # Any layout.
    return numba.typeof(value)
