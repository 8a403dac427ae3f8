"""How the kernels are compiled."""

from __future__ import annotations

import functools
import gc
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

# Kernels allocate nothing, so they go without numba's reference counts, which threads contend for.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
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

    A branch on whether an argument is None costs nothing: the other side is not compiled.
    """
    dispatcher = numba.njit(**_OPTIONS)(function)

    @functools.cache
    def compiled(types: tuple[Any, ...]) -> Any:
        collecting = gc.isenabled()
        gc.disable()  # Looking for garbage would take a quarter of the time.
        try:
            return dispatcher.compile(types)
        finally:
            if collecting:
                gc.enable()

    @functools.wraps(function)
    def call(*arguments: Any) -> None:
        compiled(tuple(map(_type_of, arguments)))(*arguments)

    return call


def _type_of(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        if not (value.flags.aligned and value.dtype.isnative):
            raise TypeError("A compiled kernel needs aligned arrays in native byte order.")
        return _array_type(value.dtype, value.ndim)
    return numba.typeof(value)


@functools.cache
def _array_type(dtype: np.dtype, ndim: int) -> Any:
    return numba.types.Array(numba.from_dtype(dtype), ndim, "A")
