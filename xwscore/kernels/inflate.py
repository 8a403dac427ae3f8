"""Inflate many short zlib streams, which is how a file holds small compressed chunks.

Each call of libdeflate from Python gives up the GIL. For 16 kB, handing it over takes as long as
the work, and two threads are slower than one. So a compiled loop makes all the calls without it.
"""

from __future__ import annotations

import ctypes
import functools
from typing import Any

import numpy as np

from xwscore.kernels.engine import Twin, run_faster
from xwscore.options import current_execution

# In seconds, as `Twin` has them: the saving on each stream, and the time to compile.
_SAVING, _COMPILING = 10e-6, 0.2


def inflate_all(data: np.ndarray, starts: np.ndarray, sizes: np.ndarray, out: np.ndarray) -> None:
    """Fill each row of ``out`` from the stream of so many bytes at that place in ``data``.

    All arrays are contiguous. A stream that is damaged, or does not just fill its row, is an error.
    """
    # The twin checks no bounds, and these numbers come from a file.
    if min(starts.min(), sizes.min()) < 0 or (sizes > data.size - starts).any():
        raise ValueError("it lies outside the bytes that were read")
    twin = None
    if _library() is not None:
        twin = Twin(
            code="inflate",
            saving=_SAVING * len(out),
            compiling=_COMPILING,
            values=out.size,
            exact=True,
        )
    arguments = data, starts, sizes, out.view(np.uint8)
    run_faster(
        lambda compiled: (_in_one_call if compiled else _one_by_one)(*arguments),
        twin,
        current_execution(),
    )


def _one_by_one(data: np.ndarray, starts: np.ndarray, sizes: np.ndarray, out: np.ndarray) -> None:
    from deflate import zlib_decompress

    source, target, length = data.data, out.reshape(-1).data, out.shape[1]
    for row, (start, size) in enumerate(zip(starts.tolist(), sizes.tolist(), strict=True)):
        inflated = zlib_decompress(source[start : start + size], length)
        if len(inflated) != length:
            raise ValueError(f"it holds {len(inflated):,} bytes in place of {length:,}")
        target[row * length : (row + 1) * length] = inflated


def _in_one_call(data: np.ndarray, starts: np.ndarray, sizes: np.ndarray, out: np.ndarray) -> None:
    from xwscore.kernels.compiled.decoding import inflate

    library, statuses = _library(), np.empty(len(out), np.int32)
    function = ctypes.cast(library.libdeflate_zlib_decompress, ctypes.c_void_p).value
    decompressor = library.libdeflate_alloc_decompressor()
    if not decompressor:
        raise MemoryError
    try:
        inflate(function, decompressor, data[None], starts, sizes, out, statuses)
    finally:
        library.libdeflate_free_decompressor(ctypes.c_void_p(decompressor))
    if statuses.any():
        raise ValueError("libdeflate refused a stream")  # `_one_by_one` then says why.


@functools.cache
def _library() -> Any:
    """The libdeflate within the package deflate, or None where its build hides the functions."""
    try:
        from deflate import _deflate

        found = ctypes.CDLL(_deflate.__file__)
        found.libdeflate_alloc_decompressor.restype = ctypes.c_void_p
    except (ImportError, OSError, AttributeError):
        return None
    return found
