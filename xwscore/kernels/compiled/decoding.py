"""Kernels that turn the bytes of a file into values. All their arrays are C-contiguous."""

from __future__ import annotations

from typing import Any

import numpy as np

from xwscore.kernels.compiled.intrinsics import address_of, contiguous, zlib_decompress
from xwscore.kernels.compiled.jit import kernel


@kernel
def inflate(
    function: int, decompressor: int, data: Any, starts: Any, sizes: Any, out: Any, statuses: Any
) -> None:
    """The loop of `xwscore.kernels.inflate.inflate_all`. ``data`` is one row of bytes."""
    for row in range(len(out)):
        source, target = address_of(data, 0, starts[row]), address_of(out, row, 0)
        statuses[row] = zlib_decompress(
            function, decompressor, source, sizes[row], target, out.shape[1]
        )


@kernel
def interleave(planes: Any, rows: tuple[int, ...], out: Any) -> None:
    """The twin of `xwscore.kernels.shuffle.interleave`.

    ``rows`` counts the planes. As a tuple its length is compiled in, which unrolls the loop.
    """
    planes, out = contiguous(planes), contiguous(out)
    for i in range(len(out)):
        value = np.uint64(0)
        for row in range(len(rows)):
            value |= np.uint64(planes[row, i]) << np.uint64(8 * row)
        out[i] = value


@kernel
def unpack(
    numbers: Any, swapped: bool, flags: Any, limits: Any, terms: Any, rounded: Any, out: Any
) -> None:
    """The twin of `xwscore.io.masking.Packing`'s steps for integers of 16 bits, in one pass.

    ``terms`` are the scale, the offset and the divisor, in the type of the arithmetic. The values
    pass through the type of the array ``rounded``. ``flags`` is a tuple, so its loop unrolls.
    """
    numbers, out = contiguous(numbers), contiguous(out)
    scale, offset, divisor = terms[0], terms[1], terms[2]
    low, high = np.int32(limits[0]), np.int32(limits[1])
    for i in range(len(out)):
        bits = np.uint16(numbers[i])
        if swapped:
            bits = np.uint16(bits >> 8) | np.uint16(bits << 8)
        number = np.int32(numbers.dtype.type(bits))
        is_gap = (number < low) | (number > high)
        for flag in flags:
            is_gap |= number == np.int32(flag)
        value = terms.dtype.type(number) * scale + offset
        if divisor != 1:
            value /= divisor
        out[i] = rounded.dtype.type(np.nan) if is_gap else rounded.dtype.type(value)
