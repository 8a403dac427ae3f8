"""Have numba turn a kernel into machine code that runs without it."""

from __future__ import annotations

import contextlib
import ctypes
import gc
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba import types

from xwscore.kernels.compiled.machine_code import MachineCode

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",  # Division by 0 gives infinity or NaN, with no branch to raise.
    # ctypes calls the function itself. numba's entry points would need its run-time library.
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    # Kernels allocate nothing, so they go without reference counts, which threads contend for.
    "_nrt": False,
}
_SCALARS = {"b": types.boolean, "i": types.int64, "f": types.float64, None: types.none}
_IN_LLVM = {ctypes.c_bool: "i8", ctypes.c_int64: "i64", ctypes.c_double: "double"}


def as_routine(function: Callable[..., Any], **options: Any) -> Any:
    """A function that compiled functions can call."""
    return numba.njit(**_OPTIONS, **options)(function)


def compile_kernel(function: Any, kinds: Sequence[Any], c_types: Sequence[Any]) -> MachineCode:
    """The code for arguments of these kinds, once it is seen to take ``c_types``. See `jit`."""
    dispatcher, signature = as_routine(function), tuple(map(_numba_type, kinds))
    with _without_collection():
        dispatcher.compile(signature)
    result = dispatcher.overloads[signature]
    module, name = binding.parse_assembly(result.library.get_llvm_str()), result.fndesc.mangled_name

    # Either fault would end the process, or worse. Raised here, they make NumPy serve.
    taken = [a.type for a in module.get_function(name).arguments]
    if [None if one.is_pointer else str(one) for one in taken] != list(map(_IN_LLVM.get, c_types)):
        raise RuntimeError("numba passes arguments in a way that is not known here")
    outside = [
        one.name
        for one in (*module.functions, *module.global_variables)
        if one.is_declaration and not one.name.startswith("llvm.")
    ]
    if outside or result.library.has_dynamic_globals:  # Addresses that hold in this process only.
        raise RuntimeError(f"{function.__qualname__} depends on more than its own code: {outside}")
    _, _, (content, _) = result.library.serialize_using_object_code()
    return MachineCode(name, content)


def _numba_type(kind: Any) -> Any:
    if not isinstance(kind, tuple):
        return _SCALARS[kind]
    if isinstance(kind[0], np.dtype):
        return types.Array(numba.from_dtype(kind[0]), kind[1], "A")  # Any layout.
    return types.Tuple([_numba_type(one) for one in kind[1]])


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
