"""Call libdeflate by its address, so that code on disk is tied to no copy of the library."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_POINTER, _SIZE = cgutils.voidptr_t, cgutils.intp_t
_SIGNATURE = ir.FunctionType(ir.IntType(32), [_POINTER, _POINTER, _SIZE, _POINTER, _SIZE, _POINTER])


@intrinsic
def zlib_decompress(
    typing: Any, address: Any, decompressor: Any, source: Any, size: Any, target: Any, length: Any
) -> Any:
    """The status of ``libdeflate_zlib_decompress``: 0 if just ``length`` sound bytes came out."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        function = builder.inttoptr(values[0], _SIGNATURE.as_pointer())
        state = builder.inttoptr(values[1], _POINTER)
        # Given no place to note how many bytes came out, it takes too few for an error.
        return builder.call(function, [state, *values[2:], _POINTER(None)])

    memory = types.voidptr, types.intp
    return types.int32(address, decompressor, *memory, *memory), generate
