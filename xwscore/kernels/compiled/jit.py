"""The decorators of compiled functions, and how Python calls a kernel. Neither needs numba."""

from __future__ import annotations

import ctypes
import functools
import hashlib
import inspect
from collections.abc import Callable, Hashable
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from xwscore.kernels.compiled import machine_code

_SCALARS: dict[str, Any] = {"b": ctypes.c_bool, "i": ctypes.c_int64, "f": ctypes.c_double}


class Deferred:
    """Stands for something of numba's, until a function that names it is compiled."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self.made = functools.cache(make)


def routine(function: Callable[..., Any]) -> Any:
    """A function that only kernels call."""
    return Deferred(lambda: _compiler().as_routine(_resolved(function)))


def inline(function: Callable[..., Any]) -> Any:
    """A `routine` for an inner loop."""
    return Deferred(lambda: _compiler().as_routine(_resolved(function), forceinline=True))


def kernel(function: Callable[..., None]) -> Callable[..., None]:
    """A function that Python calls. It compiles once for each set of dtypes, whatever the layouts.

    It takes arrays, numbers, tuples and None. A branch on whether an argument is None costs
    nothing: the other side is not compiled. The code is kept on disk, so it may call only routines
    of its own module or of this package.
    """

    @functools.cache
    def entry_point(kinds: tuple[Hashable, ...]) -> Any:
        source = hashlib.sha256(Path(inspect.getfile(function)).read_bytes()).hexdigest()
        key = function.__module__, function.__qualname__, source, kinds
        # numba's functions first take a place for their result, and one for an exception.
        types = [ctypes.c_void_p, ctypes.c_void_p, *_c_types(kinds)]
        address = machine_code.address(
            key, lambda: _compiler().compile_kernel(_resolved(function), kinds, types)
        )
        return ctypes.CFUNCTYPE(ctypes.c_int32, *types)(address)  # Its calls release the GIL.

    @functools.wraps(function)
    def call(*arguments: Any) -> None:
        result, exception = ctypes.c_void_p(), ctypes.c_void_p()
        flat = [ctypes.addressof(result), ctypes.addressof(exception)]
        kinds = _take_apart(arguments, flat)
        if entry_point(kinds)(*flat) not in (0, -2):  # numba's codes for a value, and for None.
            raise RuntimeError(f"The kernel {function.__qualname__} raised an exception.")

    return call


def _take_apart(values: tuple[Any, ...], flat: list[Any]) -> tuple[Hashable, ...]:
    """Add values to ``flat`` as numba's functions take them, and give what decides their types.

    That is a dtype and the number of axes, a letter of `_SCALARS`, None, or ``"tuple"`` and more.
    """
    kinds: list[Hashable] = []
    for value in values:
        if isinstance(value, np.ndarray):
            if not (value.flags.aligned and value.dtype.isnative):
                raise TypeError("A compiled kernel needs aligned arrays in native byte order.")
            # The two owners of its memory are left out, since the caller holds on to the array.
            flat += (None, None, value.size, value.itemsize, value.ctypes.data)
            flat += value.shape + value.strides
            kinds.append((value.dtype, value.ndim))
        elif isinstance(value, tuple):
            kinds.append(("tuple", _take_apart(value, flat)))
        else:
            flat.append(value.item() if isinstance(value, np.generic) else value)
            kinds.append(None if value is None else np.dtype(type(value)).kind)
    return tuple(kinds)


def _c_types(kinds: Any) -> list[Any]:
    """The types of what `_take_apart` adds."""
    pointer, size = ctypes.c_void_p, ctypes.c_ssize_t
    types = []
    for kind in kinds:
        if not isinstance(kind, tuple):
            types.append(pointer if kind is None else _SCALARS[kind])
        elif isinstance(kind[0], np.dtype):
            types += [pointer, pointer, size, size, pointer, *[size] * (2 * kind[1])]
        else:
            types += _c_types(kind[1])
    return types


def _resolved(function: Any) -> Any:
    """A copy of a function, among whose global names each `Deferred` that it uses is made."""
    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        if isinstance(names.get(name), Deferred):
            names[name] = names[name].made()
    return FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)


def _compiler() -> ModuleType:
    from xwscore.kernels.compiled import compiler

    return compiler
